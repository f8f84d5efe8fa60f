//! SRT's keys, from the message that carries them and the passphrase (draft-sharabayko-srt, 3.2.2 and section 6).
//!
//! ```text
//! | 0x12 0x20 0x29 | 0 (6) | which keys (2) | 0 (32) | cipher = 2 (8) | ... (40) | salt words (8) | key words (8) |
//! | salt (128) | the even key, the odd key or both, wrapped as in RFC 3394
//! ```
//!
//! The wrapping key is PBKDF2-HMAC-SHA1 of the passphrase, salted with the second half of the salt.

use crate::io::url::Passphrase;
use crate::rtp::rist::counter_mode::CounterMode;
use aes_kw::{KeyInit, KwAes128, KwAes192, KwAes256};
use std::num::NonZero;

const SIGNATURE: [u8; 3] = [0x12, 0x20, 0x29];
const AES_COUNTER_MODE: u8 = 2;
const ROUNDS: NonZero<u32> = NonZero::new(2048).unwrap();
/// What wrapping adds, and by which a wrong passphrase is known.
const CHECK_BYTES: usize = 8;
const EVEN: u8 = 1;
const ODD: u8 = 2;

pub struct KeyMessage<'a> {
    which: u8,
    key_bytes: usize,
    salt: &'a [u8; 16],
    wrapped: &'a [u8],
}

impl KeyMessage<'_> {
    pub fn parse(bytes: &[u8]) -> Option<KeyMessage<'_>> {
        let (header, rest) = bytes.split_first_chunk::<16>()?;
        let (salt, wrapped) = rest.split_first_chunk()?;
        let which = header[3] & (EVEN | ODD);
        let key_bytes = 4 * usize::from(header[15]);
        let is_sound = header.starts_with(&SIGNATURE)
            && header[8] == AES_COUNTER_MODE
            && which != 0
            && matches!(key_bytes, 16 | 24 | 32)
            && wrapped.len() == CHECK_BYTES + which.count_ones() as usize * key_bytes;
        is_sound.then_some(KeyMessage { which, key_bytes, salt, wrapped })
    }

    pub fn key_bits(&self) -> u16 {
        8 * self.key_bytes as u16
    }

    /// `None` for a wrong passphrase.
    fn unwrap_keys(&self, passphrase: &Passphrase) -> Option<Vec<u8>> {
        let mut wrapping_key = vec![0; self.key_bytes];
        let algorithm = ring::pbkdf2::PBKDF2_HMAC_SHA1;
        ring::pbkdf2::derive(algorithm, ROUNDS, &self.salt[8..], passphrase.reveal().as_bytes(), &mut wrapping_key);

        let mut keys = vec![0; self.wrapped.len() - CHECK_BYTES];
        match self.key_bytes {
            16 => KwAes128::new_from_slice(&wrapping_key).ok()?.unwrap_key(self.wrapped, &mut keys).ok()?,
            24 => KwAes192::new_from_slice(&wrapping_key).ok()?.unwrap_key(self.wrapped, &mut keys).ok()?,
            _ => KwAes256::new_from_slice(&wrapping_key).ok()?.unwrap_key(self.wrapped, &mut keys).ok()?,
        };
        Some(keys)
    }
}

#[derive(Clone)]
struct Key {
    cipher: CounterMode,
    salt: u128,
}

/// The two keys that a sender changes between.
#[derive(Clone, Default)]
pub struct Keys {
    even: Option<Key>,
    odd: Option<Key>,
}

impl Keys {
    /// Tells whether the passphrase is right.
    pub fn learn(&mut self, message: &KeyMessage, passphrase: &Passphrase) -> bool {
        let Some(unwrapped) = message.unwrap_keys(passphrase) else { return false };
        let salt = u128::from_be_bytes(*message.salt);
        let mut keys =
            unwrapped.chunks(message.key_bytes).filter_map(CounterMode::new).map(|cipher| Key { cipher, salt });
        if message.which & EVEN != 0 {
            self.even = keys.next();
        }
        if message.which & ODD != 0 {
            self.odd = keys.next();
        }
        true
    }

    /// Tells whether the key is known.
    pub fn decrypt(&self, which: u8, sequence: u32, payload: &mut [u8]) -> bool {
        let Some(key) = (if which == EVEN { &self.even } else { &self.odd }) else { return false };
        // The last 16 bits count a packet's blocks.
        let first_counter = (key.salt >> 16 ^ u128::from(sequence)) << 16;
        key.cipher.apply(first_counter, payload);
        true
    }
}
