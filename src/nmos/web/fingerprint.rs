//! Trusts a server by the fingerprint of its certificate (RFC 5425 4.2.2), with no authority and no name.

use ring::digest::{Algorithm, SHA1_FOR_LEGACY_USE_ONLY, SHA256, digest};
use std::sync::Arc;
use tokio_rustls::rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use tokio_rustls::rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::{DigitallySignedStruct, Error, SignatureScheme};

static HASHES: [(&str, &Algorithm); 2] = [("sha-256", &SHA256), ("sha-1", &SHA1_FOR_LEGACY_USE_ONLY)];

/// Such as `sha-256:8C:00:...`, with each hash function.
pub fn fingerprints(certificate: &[u8]) -> [String; 2] {
    HASHES.map(|(name, hash)| {
        let bytes: Vec<String> = digest(hash, certificate).as_ref().iter().map(|byte| format!("{byte:02X}")).collect();
        format!("{name}:{}", bytes.join(":"))
    })
}

/// Takes a server whose certificate has one of these fingerprints, and that proves that it has the key.
#[derive(Debug)]
pub struct Pinned {
    pub fingerprints: Vec<String>,
    pub provider: Arc<CryptoProvider>,
}

impl ServerCertVerifier for Pinned {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let found = fingerprints(own);
        let is_found = |pinned: &String| found.iter().any(|one| one.eq_ignore_ascii_case(pinned));
        if self.fingerprints.iter().any(is_found) {
            Ok(ServerCertVerified::assertion())
        } else {
            Err(Error::General(format!("its fingerprint {} is not in the configuration", found[0])))
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, own, signed, &self.provider.signature_verification_algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, own, signed, &self.provider.signature_verification_algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}
