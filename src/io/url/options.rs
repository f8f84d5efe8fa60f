//! What follows the `?` of a URL, spelt as FFmpeg, `srt-live-transmit` and libRIST spell it.

use super::{Passphrase, Scheme, parse_senders};
use crate::error::{Result, invalid};
use crate::time::{MILLISECOND, Nanos, SECOND};
use std::net::IpAddr;

const USUAL_BUFFER: Nanos = SECOND;
/// FFmpeg counts `latency=` in microseconds. A value above this was meant for it.
const MOST_MILLISECONDS: u32 = 15_000;
const LONGEST_STREAM_ID: usize = 512;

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

fn one_of<T: Copy>(key: &str, value: &str, choices: &[(&str, T)]) -> Result<T> {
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

fn stream_id(value: &str) -> Result<String> {
    // The decoder is one for forms, in which a plus is a space and an equals sign ends the name.
    let escaped = value.replace('+', "%2B").replace('=', "%3D");
    let decoded: String = form_urlencoded::parse(escaped.as_bytes()).map(|(text, _)| text).collect();
    if decoded.len() > LONGEST_STREAM_ID {
        return Err(invalid!("streamid= has at most {LONGEST_STREAM_ID} bytes"));
    }
    Ok(decoded)
}

fn known_options(scheme: Scheme) -> &'static str {
    match scheme {
        Scheme::Srt => "SRT takes mode, latency, passphrase, pbkeylen, kmrefreshrate and streamid",
        Scheme::Rist => "RIST takes profile, buffer, secret, aes-type, key-rotation and npd",
        Scheme::Udp | Scheme::Rtp => "but for block, options are flags, not part of the address; see --help",
        Scheme::Tcp => "options are flags, not part of the address; see --help",
    }
}

impl LinkOptions {
    pub(super) fn parse(scheme: Scheme, query: &str) -> Result<LinkOptions> {
        let mut options = LinkOptions::default();
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (key, value) = pair.split_once('=').unwrap_or((pair, ""));
            if options.set(scheme, &key.to_ascii_lowercase(), value)? {
                continue;
            }
            // What follows a passphrase may be the rest of it.
            return Err(match options.passphrase {
                Some(_) => invalid!(
                    "an option after the passphrase is unknown: {}. A passphrase with & in it goes in --passphrase-file",
                    known_options(scheme)
                ),
                None => invalid!("'{key}' is unknown: {}", known_options(scheme)),
            });
        }
        Ok(options)
    }

    /// Tells whether the scheme has such an option.
    fn set(&mut self, scheme: Scheme, key: &str, value: &str) -> Result<bool> {
        use Scheme::{Rist, Rtp, Srt, Udp};
        match (scheme, key) {
            (Srt | Rist, "passphrase" | "secret") => self.passphrase = Some(Passphrase::new(value)?),
            (Srt | Rist, "mode") => {
                let modes = [("caller", false), ("listener", true), ("client", false), ("server", true)];
                self.listens = Some(one_of(key, value, &modes)?);
            }
            (Srt, "latency" | "rcvlatency" | "peerlatency") | (Rist, "buffer") => {
                self.buffer = self.buffer.max(Some(milliseconds(key, value)?));
            }
            (Srt, "kmrefreshrate") | (Rist, "key-rotation") => {
                let packets = value.parse().map_err(|_| invalid!("{key}= takes a number of packets"))?;
                self.key_rotation = if packets > 0 { Some(packets) } else { None };
            }

            (Srt, "pbkeylen") => self.key_bits = Some(one_of(key, value, &[("16", 128), ("24", 192), ("32", 256)])?),
            (Srt, "streamid") => self.stream_id = Some(stream_id(value)?),
            // These are in many published URLs, and ask for what gccg does anyway.
            (Srt, "transtype") => one_of(key, value, &[("live", ())])?,
            (Srt | Rist, "pkt_size" | "payload_size" | "payloadsize") => one_of(key, value, &[("1316", ())])?,

            (Rist, "aes-type") => self.key_bits = Some(one_of(key, value, &[("128", 128), ("256", 256)])?),
            (Rist, "npd") => self.deletes_null_packets = one_of(key, value, &[("0", false), ("1", true)])?,
            (Rist, "profile") => {
                let names = [
                    ("simple", Profile::Simple),
                    ("main", Profile::Main),
                    ("0", Profile::Simple),
                    ("1", Profile::Main),
                ];
                self.profile = Some(one_of(key, value, &names)?);
            }

            (Udp | Rtp, "block") => {
                self.excluded = parse_senders(value).ok_or_else(|| invalid!("block= takes senders' addresses"))?;
            }
            _ => return Ok(false),
        }
        Ok(true)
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
