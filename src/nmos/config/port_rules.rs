//! What makes the keys of a sender or receiver sound together, and what they imply.

use super::kinds::{Codec, Format, Pattern, Role};
use super::port::PortConfig;
use super::require;
use crate::error::{Result, invalid};
use crate::ts::mux::MIN_RATE;
use serde_json::Value;
use std::collections::HashMap;
use std::path::Path;

const HIGHEST_DSCP: u8 = 63;

impl PortConfig {
    /// The same with its format and paths filled in, if it is sound. `receivers` has the format of each by name.
    pub(super) fn settled(&self, role: Role, receivers: &HashMap<String, Format>, folder: &Path) -> Result<PortConfig> {
        if let Some(key) = self.misplaced_key(role) {
            return Err(invalid!("{key} is not a key of a {}", role.name()));
        }
        if let Some(name) = self.from.iter().find(|name| !receivers.contains_key(*name)) {
            return Err(invalid!("no receiver is named \"{name}\""));
        }

        let mut settled = PortConfig {
            format: self.format.or(self.implied_format(receivers)),
            file: self.file.as_ref().map(|file| folder.join(file)),
            passphrase_file: self.passphrase_file.as_ref().map(|file| folder.join(file)),
            folder: folder.into(),
            ..self.clone()
        };
        // A transport stream can't hold uncompressed pictures, and this encoder needs no other program.
        if settled.is_transport_stream() && settled.pattern == Some(Pattern::Bars) {
            settled.encode.get_or_insert(Codec::JpegXs);
        }

        settled.check_names()?;
        self.check_ends(role)?;
        settled.check_transport(role)?;
        settled.check_coding()?;
        settled.check_capabilities()?;
        settled.declared_video().check()?;
        settled.declared_audio().check()?;
        Ok(settled)
    }

    fn implied_format(&self, receivers: &HashMap<String, Format>) -> Option<Format> {
        if !self.is_rtp() {
            return Some(Format::Mux);
        }
        match self.pattern {
            Some(pattern) => Some(pattern.format()),
            None => self.from.first().map(|name| receivers[name]).filter(|&format| format != Format::Mux),
        }
    }

    /// The first key that is set and belongs to the other role.
    fn misplaced_key(&self, role: Role) -> Option<&'static str> {
        let foreign = match role {
            Role::Sender => vec![
                ("media_types", !self.media_types.is_empty()),
                ("constraint_sets", !self.constraint_sets.is_empty()),
            ],
            Role::Receiver => vec![
                ("pattern", self.pattern.is_some()),
                ("from", !self.from.is_empty()),
                ("essence", self.essence.is_some()),
                ("size", self.size.is_some()),
                ("rate", self.rate.is_some()),
                ("scan", self.scan.is_some()),
                ("pixel_format", self.pixel_format.is_some()),
                ("channels", self.channels.is_some()),
                ("margin", self.margin.is_some() && self.url.is_none()),
                ("ts_rate", self.ts_rate.is_some() && self.url.is_none()),
                ("sender_type", self.sender_type.is_some()),
                ("ttl", self.ttl.is_some()),
                ("dscp", self.dscp.is_some()),
            ],
        };
        foreign.into_iter().find(|(_, is_set)| *is_set).map(|(key, _)| key)
    }

    fn check_names(&self) -> Result<()> {
        require(!self.name.is_empty(), "it needs a name")?;
        let is_group = |group: &String| !group.is_empty() && !group.contains(':');
        require(self.group.iter().all(is_group), "a group is a name with no colon")
    }

    /// A sender has one feed, and a receiver at most one output.
    fn check_ends(&self, role: Role) -> Result<()> {
        let ends = [
            self.pattern.is_some(),
            self.file.is_some(),
            self.command.is_some(),
            self.url.is_some(),
            !self.from.is_empty(),
        ];
        let ends = ends.into_iter().filter(|is_set| *is_set).count();
        match role {
            Role::Sender => require(ends == 1, "it needs one of pattern, file, command, url and from")?,
            Role::Receiver => require(ends <= 1, "it can feed a file, a command or a url, and only one of them")?,
        }

        require(self.command.iter().all(|words| !words.list().is_empty()), "the command is empty")?;
        let is_link = |file: &Path| ["srt:", "rist:"].iter().any(|scheme| file.starts_with(scheme));
        require(!self.file.as_deref().is_some_and(is_link), "a link goes under the key url, not file")?;
        require(
            self.url.is_some() || (self.passphrase_file.is_none() && self.buffer.is_none()),
            "passphrase_file and buffer go with url",
        )
    }

    fn check_transport(&self, role: Role) -> Result<()> {
        let most_legs = if self.is_rtp() { 2 } else { 1 };
        require((1..=most_legs).contains(&self.legs()), "legs is 1, or for RTP 2")?;
        require(self.is_rtp() || self.format() == Format::Mux, "the format of a GCCG transport is mux")?;
        require(self.dscp.is_none_or(|dscp| dscp <= HIGHEST_DSCP), "dscp is at most 63")?;
        require(self.ts_rate.is_none_or(|rate| rate.bits() >= MIN_RATE), "ts_rate is at least 300k")?;
        if role == Role::Receiver {
            return Ok(());
        }

        require(self.ts_rate.is_none() || self.is_transport_stream(), "ts_rate needs RTP and format = \"mux\"")?;
        require(
            !self.is_wide() || (self.is_rtp() && self.format() == Format::Video && self.encode.is_none()),
            "sender_type = \"wide\" is for uncompressed video over RTP",
        )?;
        if self.format() != Format::Mux {
            require(
                self.from.len() <= 1,
                "an RTP sender has one essence; a multiplex needs format = \"mux\", or transport = \"tcp\" or \"shm\"",
            )?;
            let fits = self.pattern.is_none_or(|pattern| pattern.format() == self.format());
            require(fits, "that pattern is not of that format")?;
        }
        Ok(())
    }

    fn check_coding(&self) -> Result<()> {
        let Some(codec) = self.encode else {
            let is_plain = self.bitrate.is_none() && self.bpp.is_none() && self.keyframes.is_none();
            return require(is_plain, "bitrate, bpp and keyframes go with encode");
        };
        require(matches!(self.format(), Format::Video | Format::Mux), "encode is for video")?;
        require(self.bitrate.is_none() || self.bpp.is_none(), "it has a bitrate or a bpp, not both")?;
        require(self.bpp.is_none_or(|bpp| bpp.is_finite() && bpp > 0.0), "bpp is a number above 0, such as 3")?;

        match codec {
            Codec::JpegXs => require(self.keyframes.is_none(), "JPEG XS has no keyframes"),
            Codec::H264 | Codec::H265 => require(self.bpp.is_none(), "bpp is for JPEG XS; set a bitrate"),
        }
    }

    fn check_capabilities(&self) -> Result<()> {
        let is_taken = |name: &String| self.is_rtp() && self.format().rtp_media_types().contains(&name.as_str());
        require(self.media_types.iter().all(is_taken), "a media type is not one that gccg takes in that format")?;

        let is_constraint = |(key, value): (&String, &Value)| {
            key.starts_with("urn:x-nmos:cap:meta:") || (key.starts_with("urn:") && value.is_object())
        };
        require(
            self.constraint_sets.iter().flatten().all(is_constraint),
            "a constraint is like \"urn:x-nmos:cap:format:frame_width\" = { maximum = 1920 }",
        )
    }
}
