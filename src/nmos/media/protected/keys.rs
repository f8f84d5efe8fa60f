//! Agrees the keys of one flow.
//!
//! The consumer posts an X25519 public key (RFC 7748) to the Sender's `key` resource, and gets the offering gateway's
//! in answer. TLS and the access token prove who is who. The secret itself never crosses the link, is never stored,
//! and is gone when either gateway ends. HKDF-SHA256 (RFC 5869) makes the AES-256-GCM keys from it.

use crate::error::{Result, invalid};
use crate::nmos::config::Peer;
use crate::text::hex;
use crate::time::{MILLISECOND, Nanos};
use base64::{Engine, engine::general_purpose::STANDARD};
use ring::agreement::{self, EphemeralPrivateKey, UnparsedPublicKey, X25519};
use ring::{aead, digest, hkdf};
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const CONTEXT: &[u8] = b"gccg protected media 1";
const ID_BYTES: usize = 8;

/// The body of a POST to a Sender's `key`.
#[derive(Deserialize, Serialize)]
pub struct KeyOffer {
    /// In base64.
    pub public_key: String,
    /// How long the consumer waits for a lost packet, and so how long the sender keeps each.
    pub buffer_ms: u32,
}

#[derive(Deserialize, Serialize)]
pub struct KeyAnswer {
    pub public_key: String,
}

/// What a GET of it shows.
#[derive(Deserialize, Serialize)]
pub struct KeyState {
    pub key_id: Option<String>,
}

/// The keys of one flow. It outlives a job, so that a job that starts again never uses a nonce again.
pub struct Session {
    /// Public: the two gateways compare it.
    pub id: String,
    pub(super) buffer: Nanos,
    secret: hkdf::Prk,
    /// The number of the next media packet: to be sealed at one end, and to be passed on at the other.
    pub(super) next_media: AtomicU64,
    /// Of the next pulse or report that this end sends.
    next_control: AtomicU64,
    /// The least that the other end's next pulse or report on each leg may have.
    least_control: [AtomicU64; 2],
}

/// One end's half of an agreement.
pub struct Agreement {
    private_key: EphemeralPrivateKey,
    public_key: Vec<u8>,
    buffer: Nanos,
}

impl Agreement {
    pub fn new(buffer: Nanos) -> Result<Agreement> {
        let failed = |_| invalid!("the system gave no random numbers for a key");
        let private_key = EphemeralPrivateKey::generate(&X25519, &ring::rand::SystemRandom::new()).map_err(failed)?;
        let public_key = private_key.compute_public_key().map_err(failed)?.as_ref().to_vec();
        Ok(Agreement { private_key, public_key, buffer })
    }

    /// The consumer's first step.
    pub fn offer(&self) -> KeyOffer {
        KeyOffer { public_key: STANDARD.encode(&self.public_key), buffer_ms: (self.buffer / MILLISECOND) as u32 }
    }

    /// The offering gateway's only step.
    pub fn answer(offer: &KeyOffer) -> Result<(Arc<Session>, KeyAnswer)> {
        let buffer = Nanos::from(offer.buffer_ms) * MILLISECOND;
        if !Peer::BUFFERS.contains(&buffer) {
            return Err(invalid!("buffer_ms is from 20 to 2000"));
        }
        let own = Agreement::new(buffer)?;
        let answer = KeyAnswer { public_key: STANDARD.encode(&own.public_key) };

        let theirs = STANDARD.decode(&offer.public_key).unwrap_or_default();
        let both = [&theirs[..], &own.public_key].concat();
        Ok((own.conclude(&theirs, &both)?, answer))
    }

    /// The consumer's second step.
    pub fn accept(self, answer: &KeyAnswer) -> Result<Arc<Session>> {
        let theirs = STANDARD.decode(&answer.public_key).unwrap_or_default();
        let both = [&self.public_key[..], &theirs].concat();
        self.conclude(&theirs, &both)
    }

    /// `both` is the consumer's public key, and then the offering gateway's.
    fn conclude(self, theirs: &[u8], both: &[u8]) -> Result<Arc<Session>> {
        let extract = |shared: &[u8]| hkdf::Salt::new(hkdf::HKDF_SHA256, both).extract(shared);
        let secret = agreement::agree_ephemeral(self.private_key, &UnparsedPublicKey::new(&X25519, theirs), extract)
            .map_err(|_| invalid!("public_key is not an X25519 key in base64"))?;

        Ok(Arc::new(Session {
            id: hex(&digest::digest(&digest::SHA256, both).as_ref()[..ID_BYTES]),
            buffer: self.buffer,
            secret,
            next_media: AtomicU64::new(0),
            next_control: AtomicU64::new(0),
            least_control: Default::default(),
        }))
    }
}

impl Session {
    /// Both ends at once: the offering gateway's, and the consumer's.
    pub(super) fn pair() -> Result<(Arc<Session>, Arc<Session>)> {
        let consumer = Agreement::new(*Peer::BUFFERS.end())?;
        let (offering, answer) = Agreement::answer(&consumer.offer())?;
        Ok((offering, consumer.accept(&answer)?))
    }

    /// Each kind of datagram has keys of its own, and each epoch a new one.
    pub(super) fn key(&self, kind: u8, epoch: u64) -> Option<aead::LessSafeKey> {
        let info = [CONTEXT, &[kind], &epoch.to_be_bytes()];
        let material = self.secret.expand(&info, &aead::AES_256_GCM).ok()?;
        Some(aead::LessSafeKey::new(material.into()))
    }

    pub(super) fn take_control_number(&self) -> u64 {
        self.next_control.fetch_add(1, Relaxed)
    }

    /// Whether an authentic pulse or report is newer than all before it on its leg, and so is no replay.
    pub(super) fn is_fresh(&self, leg: usize, number: u64) -> bool {
        self.least_control[leg].fetch_max(number + 1, Relaxed) <= number
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_offer_that_is_no_key_or_asks_for_too_much_memory_is_refused() {
        let good = Agreement::new(100 * MILLISECOND).unwrap().offer();
        assert!(Agreement::answer(&good).is_ok());
        assert!(Agreement::answer(&KeyOffer { buffer_ms: 60_000, ..good }).is_err());

        // With a key of zeros, the secret would be zero whatever ours is.
        for public_key in [STANDARD.encode([0; 32]), STANDARD.encode([9; 31]), "?".into()] {
            assert!(Agreement::answer(&KeyOffer { public_key, buffer_ms: 100 }).is_err());
        }
    }
}
