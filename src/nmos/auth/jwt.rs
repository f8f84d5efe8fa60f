//! Signed JSON Web Tokens and their keys (RFC 7515, 7517 and 7519).

use crate::descriptions::json::list;
use crate::error::{Result, invalid};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation, errors::ErrorKind, get_current_timestamp};
use rsa::pkcs1::{DecodeRsaPrivateKey, EncodeRsaPrivateKey};
use rsa::pkcs8::DecodePrivateKey;
use rsa::{RsaPrivateKey, traits::PublicKeyParts};
use serde_json::{Value, json};

/// A signer's clock may be this far ahead, and its tokens are used at once.
const CLOCK_ERROR_SECONDS: u64 = 60;

pub fn digest(bytes: &[u8]) -> String {
    crate::text::hex(ring::digest::digest(&ring::digest::SHA256, bytes).as_ref())
}

/// 256 random bits.
pub fn new_secret() -> Result<String> {
    let bytes = ring::rand::generate::<[u8; 32]>(&ring::rand::SystemRandom::new());
    Ok(crate::text::hex(&bytes.map_err(|_| invalid!("no random numbers"))?.expose()))
}

pub struct SigningKey {
    /// Its public half, as a key set.
    pub set: Value,
    key: EncodingKey,
    algorithm: Algorithm,
}

impl SigningKey {
    pub fn read(path: &std::path::Path, algorithm: Algorithm) -> Result<SigningKey> {
        let der = crate::nmos::web::tls::private_key(path)?;
        let key = RsaPrivateKey::from_pkcs8_der(der.secret_der())
            .ok()
            .or_else(|| RsaPrivateKey::from_pkcs1_der(der.secret_der()).ok());
        let (key, pkcs1) = key
            .and_then(|key| key.to_pkcs1_der().ok().map(|pkcs1| (key, pkcs1)))
            .filter(|(_, pkcs1)| ring::signature::RsaKeyPair::from_der(pkcs1.as_bytes()).is_ok())
            .ok_or_else(|| {
                invalid!(
                    "{}: tokens are signed with an RSA key of 2048 to 4096 bits, with an exponent of 65537 or more",
                    path.display()
                )
            })?;
        let [n, e] = [key.n(), key.e()].map(|number| URL_SAFE_NO_PAD.encode(number.to_bytes_be()));
        let set = json!({"keys": [{"kty": "RSA", "use": "sig", "alg": algorithm, "kid": digest(n.as_bytes())[..16], "n": n, "e": e}]});
        Ok(SigningKey { set, key: EncodingKey::from_rsa_der(pkcs1.as_bytes()), algorithm })
    }

    pub fn sign(&self, claims: &Value) -> Result<String> {
        let header =
            Header { kid: self.set["keys"][0]["kid"].as_str().map(String::from), ..Header::new(self.algorithm) };
        jsonwebtoken::encode(&header, claims, &self.key).map_err(|cause| invalid!("signing a token: {cause}"))
    }
}

/// The RSA keys of a set that are for signatures.
pub fn keys_of(set: &Value) -> Vec<DecodingKey> {
    let signs = |key: &&Value| {
        key.get("use").is_none_or(|purpose| purpose == "sig")
            && key["key_ops"].as_array().is_none_or(|uses| uses.iter().any(|one| one == "verify" || one == "sign"))
    };
    let key = |key: &Value| DecodingKey::from_rsa_components(key["n"].as_str()?, key["e"].as_str()?).ok();
    list(set, "keys").iter().filter(signs).filter_map(key).take(16).collect()
}

/// The header (0) or the claims (1) of a token, which nothing vouches for.
pub fn unverified(token: &str, part: usize) -> Option<Value> {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(token.split('.').nth(part)?).ok()?).ok()
}

pub fn audiences(claims: &Value) -> impl Iterator<Item = &str> {
    claims["aud"].as_array().into_iter().flatten().chain([&claims["aud"]]).filter_map(Value::as_str)
}

/// Its claims, or what is wrong with it. `None` if it is signed by none of `keys`.
pub fn verify(token: &str, keys: &[DecodingKey], algorithms: &[Algorithm]) -> Option<Result<Value, &'static str>> {
    let mut rules = Validation::new(algorithms[0]);
    (rules.algorithms, rules.validate_aud, rules.leeway) = (algorithms.into(), false, 0);
    let decoded =
        keys.iter().map(|key| jsonwebtoken::decode::<Value>(token, key, &rules).map_err(|error| error.into_kind()));
    Some(match decoded.into_iter().find(|decoded| !matches!(decoded, Err(ErrorKind::InvalidSignature)))? {
        // No extension is understood.
        Ok(_) if unverified(token, 0).is_none_or(|header| header.get("crit").is_some()) => Err("is not valid"),
        Ok(data) => {
            let latest = (get_current_timestamp() + CLOCK_ERROR_SECONDS) as f64;
            match ["iat", "nbf"]
                .iter()
                .filter_map(|key| data.claims.get(key))
                .find(|time| !time.as_f64().is_some_and(|time| time <= latest))
            {
                None => Ok(data.claims),
                Some(Value::Number(_)) => Err("was issued in the future"),
                Some(_) => Err("is not valid"),
            }
        }
        Err(ErrorKind::ExpiredSignature) => Err("has expired"),
        Err(_) => Err("is not valid"),
    })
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
