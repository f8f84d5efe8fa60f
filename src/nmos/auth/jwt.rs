//! Signed JSON Web Tokens and their keys (RFC 7515, 7517 and 7519).
//!
//! A token is three parts in Base64, parted by dots: `HEADER.CLAIMS.SIGNATURE`.

use crate::descriptions::json::list;
use crate::error::{Result, invalid};
use crate::nmos::web::tls::private_key;
use crate::text::hex;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation, errors::ErrorKind, get_current_timestamp};
use rsa::pkcs1::{DecodeRsaPrivateKey, EncodeRsaPrivateKey};
use rsa::pkcs8::DecodePrivateKey;
use rsa::{RsaPrivateKey, traits::PublicKeyParts};
use serde::Serialize;
use serde_json::{Value, json};
use std::path::Path;

/// A signer's clock may be this far ahead, and its tokens are used at once.
const CLOCK_ERROR_SECONDS: u64 = 60;
/// Of one set.
const MOST_KEYS: usize = 16;
const KEY_ID_DIGITS: usize = 16;

/// What is wrong with a token, in words that follow "the token".
pub type Fault = &'static str;
const NOT_VALID: Fault = "is not valid";

/// SHA-256, as `sha256sum` prints it.
pub fn digest(bytes: &[u8]) -> String {
    hex(ring::digest::digest(&ring::digest::SHA256, bytes).as_ref())
}

/// 256 random bits.
pub fn new_secret() -> Result<String> {
    let bytes = ring::rand::generate::<[u8; 32]>(&ring::rand::SystemRandom::new());
    Ok(hex(&bytes.map_err(|_| invalid!("no random numbers"))?.expose()))
}

/// A JSON Web Key (RFC 7518 section 6.3.1).
#[derive(Serialize)]
struct PublicKey<'a> {
    kty: &'static str,
    r#use: &'static str,
    alg: Algorithm,
    kid: &'a str,
    /// The modulus.
    n: &'a str,
    /// The exponent.
    e: &'a str,
}

/// RFC 7517 section 5.
#[derive(Serialize)]
struct KeySet<'a> {
    keys: [PublicKey<'a>; 1],
}

pub struct SigningKey {
    /// Its public half, as a key set.
    pub set: Value,
    key: EncodingKey,
    header: Header,
}

impl SigningKey {
    /// From a PEM file in PKCS #8 or PKCS #1.
    pub fn read(path: &Path, algorithm: Algorithm) -> Result<SigningKey> {
        let needed = "an RSA key of 2048 to 4096 bits, with an exponent of 65537 or more";
        SigningKey::of_der(private_key(path)?.secret_der(), algorithm)
            .ok_or_else(|| invalid!("{}: tokens are signed with {needed}", path.display()))
    }

    fn of_der(der: &[u8], algorithm: Algorithm) -> Option<SigningKey> {
        let key = RsaPrivateKey::from_pkcs8_der(der).ok().or_else(|| RsaPrivateKey::from_pkcs1_der(der).ok())?;
        let pkcs1 = key.to_pkcs1_der().ok()?;
        // ring does the signing, and has limits of its own.
        ring::signature::RsaKeyPair::from_der(pkcs1.as_bytes()).ok()?;

        let modulus = URL_SAFE_NO_PAD.encode(key.n().to_bytes_be());
        let exponent = URL_SAFE_NO_PAD.encode(key.e().to_bytes_be());
        let id = &digest(modulus.as_bytes())[..KEY_ID_DIGITS];
        let public = PublicKey { kty: "RSA", r#use: "sig", alg: algorithm, kid: id, n: &modulus, e: &exponent };

        Some(SigningKey {
            set: json!(KeySet { keys: [public] }),
            key: EncodingKey::from_rsa_der(pkcs1.as_bytes()),
            header: Header { kid: Some(id.into()), ..Header::new(algorithm) },
        })
    }

    pub fn sign(&self, claims: &impl Serialize) -> Result<String> {
        jsonwebtoken::encode(&self.header, claims, &self.key).map_err(|cause| invalid!("signing a token: {cause}"))
    }
}

fn is_for_signatures(key: &Value) -> bool {
    let signs = |operation: &Value| operation == "verify" || operation == "sign";
    key.get("use").is_none_or(|purpose| purpose == "sig")
        && key["key_ops"].as_array().is_none_or(|operations| operations.iter().any(signs))
}

/// The RSA keys of a set that are for signatures.
pub fn keys_of(set: &Value) -> Vec<DecodingKey> {
    let decode = |key: &Value| DecodingKey::from_rsa_components(key["n"].as_str()?, key["e"].as_str()?).ok();
    list(set, "keys").iter().filter(|key| is_for_signatures(key)).filter_map(decode).take(MOST_KEYS).collect()
}

fn decode_part(part: &str) -> Option<Value> {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(part).ok()?).ok()
}

/// The claims of a token, which nothing vouches for.
pub fn unverified_claims(token: &str) -> Option<Value> {
    decode_part(token.split('.').nth(1)?)
}

/// `aud` is a list, or one text.
pub fn audiences(claims: &Value) -> impl Iterator<Item = &str> {
    let listed = claims["aud"].as_array().into_iter().flatten();
    listed.chain([&claims["aud"]]).filter_map(Value::as_str)
}

/// Its claims, or what is wrong with it. `None` if it is signed by none of `keys`. The audience is not checked.
pub fn verify(token: &str, keys: &[DecodingKey], algorithms: &[Algorithm]) -> Option<Result<Value, Fault>> {
    let mut rules = Validation::new(algorithms[0]);
    rules.algorithms = algorithms.into();
    rules.validate_aud = false;
    rules.leeway = 0;

    for key in keys {
        match jsonwebtoken::decode::<Value>(token, key, &rules).map_err(|error| error.into_kind()) {
            Ok(decoded) => return Some(check_signed(token, decoded.claims)),
            Err(ErrorKind::InvalidSignature) => {}
            Err(ErrorKind::ExpiredSignature) => return Some(Err("has expired")),
            Err(_) => return Some(Err(NOT_VALID)),
        }
    }
    None
}

/// The checks that the crate leaves out.
fn check_signed(token: &str, claims: Value) -> Result<Value, Fault> {
    // RFC 7515 4.1.11: `crit` lists extensions that must be understood, and none is.
    let header = token.split('.').next().and_then(decode_part).ok_or(NOT_VALID)?;
    if header.get("crit").is_some() {
        return Err(NOT_VALID);
    }

    let latest = (get_current_timestamp() + CLOCK_ERROR_SECONDS) as f64;
    for time in ["iat", "nbf"].iter().filter_map(|key| claims.get(key)) {
        if time.as_f64().ok_or(NOT_VALID)? > latest {
            return Err("was issued in the future");
        }
    }
    Ok(claims)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_for_encryption_checks_no_signature() {
        for (key, value, count) in [
            ("kid", json!("any"), 1),
            ("use", json!("sig"), 1),
            ("use", json!("enc"), 0),
            ("key_ops", json!(["verify"]), 1),
            ("key_ops", json!(["encrypt"]), 0),
        ] {
            assert_eq!(keys_of(&json!({"keys": [{"n": "AQAB", "e": "AQAB", key: value}]})).len(), count, "{value}");
        }
    }
}
