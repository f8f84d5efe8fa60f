//! Makes TLS servers and clients of the certificates, keys and secrets in their files (BCP-003-01, RFC 5425).

use super::fingerprint::{Pinned, fingerprints};
use super::openssl::{IdentityFiles, OpenSsl};
use crate::error::{Error, Result, invalid};
use crate::nmos::config::{Config, SyslogConfig, TlsConfig};
use crate::nmos::host::hostname;
use crate::nmos::log::Log;
use crate::nmos::store::write_private;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;
use tokio_rustls::rustls::client::danger::ServerCertVerifier;
use tokio_rustls::rustls::client::{Resumption, WebPkiServerVerifier};
use tokio_rustls::rustls::crypto::{self, CryptoProvider};
use tokio_rustls::rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer, pem::PemObject};
use tokio_rustls::rustls::server::{ClientHello, ResolvesServerCert};
use tokio_rustls::rustls::sign::CertifiedKey;
use tokio_rustls::rustls::{self, ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

/// Debian's and Red Hat's.
const SYSTEM_BUNDLES: [&str; 2] = ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt"];
/// The permissions of a file's group and of everyone else.
const RIGHTS_OF_OTHERS: u32 = 0o077;

type Verifier = Arc<dyn ServerCertVerifier>;
type Revocations = Vec<CertificateRevocationListDer<'static>>;

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but it needs no build tools beyond a C compiler")]
pub(super) fn provider() -> Arc<CryptoProvider> {
    crypto::ring::default_provider().into()
}

fn failure(cause: rustls::Error) -> Error {
    invalid!("TLS: {cause}")
}

fn read(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).map_err(|cause| Error::io(path.display().to_string(), cause))
}

/// Refuses a secret that other users can read.
fn read_private(path: &Path) -> Result<Vec<u8>> {
    if path.metadata().is_ok_and(|metadata| metadata.mode() & RIGHTS_OF_OTHERS != 0) {
        return Err(invalid!("{}: others can read this secret; chmod 600 it", path.display()));
    }
    read(path)
}

/// The text of a file that only its owner can read, without the white space around it.
pub fn read_secret(path: &Path) -> Result<String> {
    Ok(crate::text::decode(&read_private(path)?).trim().into())
}

pub fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    PrivateKeyDer::from_pem_slice(&read_private(path)?)
        .map_err(|_| invalid!("{}: it holds no private key in PEM", path.display()))
}

/// Every object of one kind in a PEM file, which must have some. `what` names the kind.
fn read_pem<T: PemObject>(path: &Path, what: &str) -> Result<Vec<T>> {
    match T::pem_slice_iter(&read(path)?).collect::<Result<Vec<T>, _>>() {
        Ok(all) if !all.is_empty() => Ok(all),
        _ => Err(invalid!("{}: it holds no {what} in PEM", path.display())),
    }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    read_pem(path, "certificate")
}

pub fn revocations(config: &Config, tls: Option<&TlsConfig>) -> Result<Revocations> {
    match tls.and_then(|tls| tls.crl.as_ref()) {
        Some(path) => read_pem(&config.path(path), "revocation list"),
        None => Ok(Vec::new()),
    }
}

/// A server's certificates, in order of preference. Each client gets the first that it can use.
#[derive(Debug)]
struct ServerCertificates(Vec<Arc<CertifiedKey>>);

fn can_use(hello: &ClientHello, certified: &CertifiedKey) -> bool {
    let key = &certified.key;
    let has_suite = provider().cipher_suites.iter().any(|suite| {
        hello.cipher_suites().contains(&suite.suite()) && suite.usable_for_signature_algorithm(key.algorithm())
    });
    has_suite && key.choose_scheme(hello.signature_schemes()).is_some()
}

impl ResolvesServerCert for ServerCertificates {
    fn resolve(&self, hello: ClientHello) -> Option<Arc<CertifiedKey>> {
        self.0.iter().find(|certified| can_use(&hello, certified)).or(self.0.last()).cloned()
    }
}

fn certified_key(config: &Config, chain: &Path, key: &Path) -> Result<Arc<CertifiedKey>> {
    let certificates = certificates(&config.path(chain))?;
    let private_key = private_key(&config.path(key))?;
    match CertifiedKey::from_der(certificates, private_key, &provider()) {
        Ok(certified) => Ok(Arc::new(certified)),
        Err(cause) => Err(invalid!("{} with {}: {cause}", chain.display(), key.display())),
    }
}

pub fn acceptor(config: &Config, tls: &TlsConfig) -> Result<TlsAcceptor> {
    let mut offered = match (&tls.ecdsa_certificate, &tls.ecdsa_key) {
        (Some(chain), Some(key)) => vec![certified_key(config, chain, key)?],
        (None, None) => Vec::new(),
        _ => return Err(invalid!("ecdsa_certificate and ecdsa_key go together")),
    };
    offered.push(certified_key(config, &tls.certificate, &tls.key)?);

    let builder =
        ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions().map_err(failure)?;
    let server = builder.with_no_client_auth().with_cert_resolver(Arc::new(ServerCertificates(offered)));
    Ok(Arc::new(server).into())
}

/// Trusts the authority in the file `ca`, or else the system's. `None` if there is neither.
fn verifier_of(ca: Option<&Path>, revocations: Revocations) -> Result<Option<Verifier>> {
    let authorities = match ca {
        Some(path) => certificates(path)?,
        None => SYSTEM_BUNDLES.iter().find_map(|path| certificates(Path::new(path)).ok()).unwrap_or_default(),
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(authorities);
    if roots.is_empty() {
        return Ok(None);
    }

    let verifier = WebPkiServerVerifier::builder_with_provider(roots.into(), provider())
        .with_crls(revocations)
        .allow_unknown_revocation_status()
        .build()
        .map_err(|cause| invalid!("the revocation list: {cause}"))?;
    Ok(Some(verifier))
}

fn configured_verifier(config: &Config, tls: Option<&TlsConfig>) -> Result<Option<Verifier>> {
    let ca = tls.and_then(|tls| tls.ca.as_ref()).map(|path| config.path(path));
    verifier_of(ca.as_deref(), revocations(config, tls)?)
}

/// What a client shows a server.
struct Identity {
    files: IdentityFiles,
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
}

fn connector_with(verifier: Option<Verifier>, identity: Option<Identity>) -> Result<Option<TlsConnector>> {
    let Some(verifier) = verifier else { return Ok(None) };
    let builder =
        ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions().map_err(failure)?;
    let builder = builder.dangerous().with_custom_certificate_verifier(verifier);

    let client = match identity {
        Some(Identity { chain, key, .. }) => {
            let mut client = builder.with_client_auth_cert(chain, key).map_err(failure)?;
            // OpenSSL servers that check a client often fail when it resumes a session.
            client.resumption = Resumption::disabled();
            client
        }
        None => builder.with_no_client_auth(),
    };
    Ok(Some(Arc::new(client).into()))
}

/// For a node's requests. `None` where no authority is known.
pub fn connector(config: &Config, tls: Option<&TlsConfig>) -> Result<Option<TlsConnector>> {
    connector_with(configured_verifier(config, tls)?, None)
}

/// Trusts the authority in the file `ca`, or else the system's. `None` if there is neither.
pub fn connector_trusting(ca: Option<&Path>) -> Result<Option<TlsConnector>> {
    connector_with(verifier_of(ca, Vec::new())?, None)
}

/// RFC 5425 4.2.1 has a sender make one, where it is given none.
fn write_self_signed(files: &IdentityFiles) -> Result<()> {
    let made =
        rcgen::generate_simple_self_signed([hostname()]).map_err(|cause| invalid!("making a certificate: {cause}"))?;

    for (path, pem) in [(&files.key, made.signing_key.serialize_pem()), (&files.chain, made.cert.pem())] {
        write_private(path, pem.as_bytes()).map_err(|cause| Error::io(path.display().to_string(), cause))?;
    }
    Ok(())
}

fn syslog_identity(config: &Config, syslog: &SyslogConfig, log: &Log) -> Result<Option<Identity>> {
    let (Some(chain), Some(key)) = (&syslog.certificate, &syslog.key) else { return Ok(None) };
    let files = IdentityFiles { chain: config.path(chain), key: config.path(key) };

    let is_missing = |path: &Path| path.symlink_metadata().is_err();
    if is_missing(&files.chain) && is_missing(&files.key) {
        write_self_signed(&files)?;
        log.info(format!("made {} and its key", files.chain.display()));
    }

    let chain = certificates(&files.chain)?;
    let key = private_key(&files.key)?;
    log.info(format!("its certificate for syslog is {}", fingerprints(&chain[0]).join(", or ")));
    Ok(Some(Identity { files, chain, key }))
}

/// How a syslog server is reached.
pub enum SyslogConnector {
    Own(Option<TlsConnector>),
    OpenSsl(OpenSsl),
}

pub fn syslog_connector(config: &Config, syslog: &SyslogConfig, log: &Log) -> Result<SyslogConnector> {
    let identity = syslog_identity(config, syslog, log)?;
    let verifier = if syslog.fingerprints.is_empty() {
        configured_verifier(config, config.tls.as_ref())?
    } else {
        Some(Arc::new(Pinned { fingerprints: syslog.fingerprints.clone(), provider: provider() }) as Verifier)
    };

    match verifier {
        Some(verifier) if syslog.cbc_suite => {
            Ok(SyslogConnector::OpenSsl(OpenSsl { verifier, identity: identity.map(|identity| identity.files) }))
        }
        verifier => Ok(SyslogConnector::Own(connector_with(verifier, identity)?)),
    }
}
