//! What follows the `?` of a URL, spelt as FFmpeg, `srt-live-transmit` and libRIST spell it. Each transport
//! says which options it has.

use super::Passphrase;
use crate::error::{Result, invalid};
use crate::io::network::Transport;
use crate::time::{MILLISECOND, Nanos, SECOND};
use std::net::IpAddr;

const USUAL_BUFFER: Nanos = SECOND;
/// FFmpeg counts `latency=` in microseconds. A value above this was meant for it.
const MOST_MILLISECONDS: u32 = 15_000;

/// The profiles of RIST: VSF TR-06-1 and TR-06-2.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Profile {
    Simple,
    Main,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct LinkOptions {
    /// From `mode=`.
    pub listens: Option<bool>,
    /// How long a lost packet is waited for.
    pub buffer: Option<Nanos>,
    pub passphrase: Option<Passphrase>,
    /// The size of the AES key that is sent with.
    pub key_bits: Option<u16>,
    /// After how many packets a sender changes its key.
    pub key_rotation: Option<u32>,
    pub stream_id: Option<String>,
    pub profile: Option<Profile>,
    pub deletes_null_packets: bool,
    /// Senders whose datagrams are left out.
    pub excluded: Vec<IpAddr>,
}

/// What `value` means, among the names that the option `key` takes.
pub fn one_of<T: Copy>(key: &str, value: &str, choices: &[(&str, T)]) -> Result<T> {
    match choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(value)) {
        Some((_, meaning)) => Ok(*meaning),
        None => {
            let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
            Err(invalid!("{key}= takes one of {}", names.join(", ")))
        }
    }
}

fn milliseconds(key: &str, value: &str) -> Result<Nanos> {
    match value.parse::<u32>() {
        Ok(count @ ..=MOST_MILLISECONDS) => Ok(Nanos::from(count) * MILLISECOND),
        _ => Err(invalid!(
            "{key}= counts milliseconds, up to {MOST_MILLISECONDS}, where FFmpeg's latency= counts microseconds; \
             --buffer takes a unit"
        )),
    }
}

impl LinkOptions {
    pub(super) fn parse(transport: &Transport, query: &str) -> Result<LinkOptions> {
        let mut options = LinkOptions::default();
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (key, value) = pair.split_once('=').unwrap_or((pair, ""));
            if (transport.set_option)(&mut options, &key.to_ascii_lowercase(), value)? {
                continue;
            }
            // What follows a passphrase may be the rest of it.
            return Err(match options.passphrase {
                Some(_) => invalid!(
                    "an option after the passphrase is unknown: {}. A passphrase with & in it goes in --passphrase-file",
                    transport.known_options
                ),
                None => invalid!("'{key}' is unknown: {}", transport.known_options),
            });
        }
        Ok(options)
    }

    /// Takes an option that every WAN link has, and tells whether it is one.
    pub fn set_common(&mut self, key: &str, value: &str) -> Result<bool> {
        match key {
            "passphrase" | "secret" => self.passphrase = Some(Passphrase::new(value)?),
            "mode" => {
                let modes = [("caller", false), ("listener", true), ("client", false), ("server", true)];
                self.listens = Some(one_of(key, value, &modes)?);
            }
            // These are in many published URLs, and ask for what gccg does anyway.
            "pkt_size" | "payload_size" | "payloadsize" => one_of(key, value, &[("1316", ())])?,
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// Of several, the longest counts.
    pub fn set_buffer(&mut self, key: &str, value: &str) -> Result<()> {
        self.buffer = self.buffer.max(Some(milliseconds(key, value)?));
        Ok(())
    }

    pub fn set_key_rotation(&mut self, key: &str, value: &str) -> Result<()> {
        let packets = value.parse().map_err(|_| invalid!("{key}= takes a number of packets"))?;
        self.key_rotation = if packets > 0 { Some(packets) } else { None };
        Ok(())
    }

    /// Adds what `--buffer` and `--passphrase-file` say.
    pub fn add_flags(&mut self, buffer: Option<Nanos>, passphrase: Option<Passphrase>) -> Result<()> {
        if passphrase.is_some() && self.passphrase.is_some() {
            return Err(invalid!("the URL and --passphrase-file both give a passphrase"));
        }
        self.buffer = buffer.or(self.buffer);
        self.passphrase = passphrase.or(self.passphrase.take());
        Ok(())
    }

    /// Refuses a link that would be in the clear although it looks encrypted.
    pub fn check_key(&self) -> Result<()> {
        if self.key_bits.is_some() && self.passphrase.is_none() {
            return Err(invalid!("a key size is given, but no passphrase; see --passphrase-file"));
        }
        Ok(())
    }

    pub fn buffer(&self) -> Nanos {
        self.buffer.unwrap_or(USUAL_BUFFER)
    }
}
