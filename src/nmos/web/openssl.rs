//! TLS to a syslog server through the `openssl` program, only where `cbc_suite` is set.
//!
//! Why it is here: RFC 5425 4.2 makes TLS_RSA_WITH_AES_128_CBC_SHA the one suite that every syslog sender must have,
//! and some old servers have no other. rustls leaves it out on purpose. The alternative is to link OpenSSL, which
//! every user would then need in order to build gccg.
//!
//! The program decides nothing about trust. A first connection only shows the certificate, which gccg checks as it
//! checks any other. The second connection, which carries the messages, is pinned to that certificate.

use crate::error::{Error, Result, invalid};
use crate::nmos::config::Url;
use crate::text::hex;
use ring::digest::{SHA256, digest};
use std::io;
use std::net::IpAddr;
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::process::Stdio;
use std::sync::Arc;
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::net::UnixStream;
use tokio::process::{Child, Command};
use tokio_rustls::rustls::client::danger::ServerCertVerifier;
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime, pem::PemObject};

/// TLS_RSA_WITH_AES_128_CBC_SHA comes last, as it has no forward secrecy.
const SUITES: &str = "ECDHE+AESGCM:ECDHE+CHACHA20:AES128-SHA";
/// What the program says on standard error after the handshake.
const CONNECTED: &[u8] = b"CONNECTION ESTABLISHED";
const MAX_OUTPUT_BYTES: usize = 1 << 20;
/// The fields of a TLSA record (RFC 6698 2.1) that mean: the server's own certificate, whole, by its SHA-256.
const TLSA_OF_CERTIFICATE: &str = "3 0 1";

/// A certificate chain and its key, in PEM.
pub struct IdentityFiles {
    pub chain: PathBuf,
    pub key: PathBuf,
}

pub struct OpenSsl {
    pub verifier: Arc<dyn ServerCertVerifier>,
    /// What the node shows the server.
    pub identity: Option<IdentityFiles>,
}

fn failed(cause: io::Error) -> Error {
    Error::io("openssl", cause)
}

/// As much as could be read.
async fn output_of(pipe: Option<impl AsyncRead + Unpin>) -> Vec<u8> {
    let mut output = Vec::new();
    if let Some(pipe) = pipe {
        let _ = pipe.take(MAX_OUTPUT_BYTES as u64).read_to_end(&mut output).await;
    }
    output
}

fn complaint(errors: &[u8]) -> Error {
    let errors = String::from_utf8_lossy(errors);
    let cause = errors.lines().find(|line| line.contains("error")).or(errors.lines().last());
    invalid!("openssl: {}", cause.unwrap_or("the connection ended"))
}

/// The program can't pin a certificate without naming a server, and RFC 6066 lets no address be that name.
fn name_of(server: &Url) -> &str {
    if server.host.parse::<IpAddr>().is_ok() { "syslog.invalid" } else { &server.host }
}

async fn await_handshake(program: &mut Child) -> Result<()> {
    let Some(pipe) = &mut program.stderr else { return Ok(()) };
    let mut errors = Vec::new();
    while memchr::memmem::find(&errors, CONNECTED).is_none() {
        let has_ended = pipe.read_buf(&mut errors).await.map_err(failed)? == 0;
        if has_ended || errors.len() > MAX_OUTPUT_BYTES {
            return Err(complaint(&errors));
        }
    }
    Ok(())
}

impl OpenSsl {
    /// The stream lasts as long as the program is kept.
    pub async fn connect(&self, server: &Url) -> Result<(UnixStream, Child)> {
        let certificate = self.checked_certificate(server).await?;
        let pin = format!("{TLSA_OF_CERTIFICATE} {}", hex(digest(&SHA256, &certificate).as_ref()));
        let flags = [
            "-verify_return_error",
            "-dane_ee_no_namechecks",
            "-dane_tlsa_rrdata",
            &pin,
            "-dane_tlsa_domain",
            name_of(server),
            "-brief",
        ];

        // One socket is the program's standard input and its standard output.
        let (ours, theirs) = std::os::unix::net::UnixStream::pair().map_err(failed)?;
        let output = OwnedFd::from(theirs);
        let input = output.try_clone().map_err(failed)?;
        let mut program = self.start(server, &flags, input.into(), output.into())?;
        await_handshake(&mut program).await?;

        ours.set_nonblocking(true).map_err(failed)?;
        Ok((UnixStream::from_std(ours).map_err(failed)?, program))
    }

    /// The server's own certificate, once gccg's usual checks have passed it.
    async fn checked_certificate(&self, server: &Url) -> Result<CertificateDer<'static>> {
        let name = ServerName::try_from(server.host.as_str()).map_err(|cause| invalid!("{cause}"))?;
        let mut program = self.start(server, &["-showcerts"], Stdio::null(), Stdio::piped())?;
        let (shown, errors) = tokio::join!(output_of(program.stdout.take()), output_of(program.stderr.take()));
        let has_connected = program.wait().await.is_ok_and(|status| status.success());

        let chain: Vec<_> = CertificateDer::pem_slice_iter(&shown).flatten().collect();
        let [own, others @ ..] = &chain[..] else { return Err(complaint(&errors)) };
        if !has_connected {
            return Err(complaint(&errors));
        }

        match self.verifier.verify_server_cert(own, others, &name, &[], UnixTime::now()) {
            Ok(_) => Ok(own.clone()),
            Err(cause) => Err(invalid!("{cause}")),
        }
    }

    fn start(&self, server: &Url, flags: &[&str], input: Stdio, output: Stdio) -> Result<Child> {
        let mut command = Command::new("openssl");
        command.args(["s_client", "-connect", &server.authority(), "-servername", name_of(server)]);
        command.args(["-min_protocol", "TLSv1.2", "-cipher", SUITES, "-nocommands"]).args(flags);
        if let Some(IdentityFiles { chain, key }) = &self.identity {
            // The program looks for the rest of its own chain among the authorities. The pin overrules those.
            command.arg("-cert").arg(chain).arg("-CAfile").arg(chain).arg("-key").arg(key);
        }

        // In a group of its own, so that Ctrl-C leaves it to carry the node's last messages.
        command.stdin(input).stdout(output).stderr(Stdio::piped()).process_group(0).kill_on_drop(true);
        command.spawn().map_err(|cause| invalid!("cbc_suite needs the program openssl: {cause}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nmos::web::fingerprint::{Pinned, fingerprints};
    use crate::nmos::web::tls::provider;
    use tokio::io::AsyncWriteExt;
    use tokio::net::TcpListener;
    use tokio_rustls::TlsAcceptor;
    use tokio_rustls::rustls::ServerConfig;

    type Certified = rcgen::CertifiedKey<rcgen::KeyPair>;

    fn acceptor(shown: &Certified) -> TlsAcceptor {
        let builder = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions().unwrap();
        let key = shown.signing_key.serialize_der().try_into().unwrap();
        Arc::new(builder.with_no_client_auth().with_single_cert(vec![shown.cert.der().clone()], key).unwrap()).into()
    }

    /// Takes a connection with each certificate, and gives what came over them.
    async fn serve(listener: TcpListener, certificates: [&Certified; 2]) -> Vec<u8> {
        let mut received = Vec::new();
        for shown in certificates {
            let (socket, _) = listener.accept().await.unwrap();
            if let Ok(mut stream) = acceptor(shown).accept(socket).await {
                let _ = stream.read_to_end(&mut received).await;
                let _ = stream.shutdown().await;
            }
        }
        received
    }

    /// What a server gets that shows one certificate to the first connection, and perhaps another to the next.
    async fn delivered(is_swapped: bool) -> Vec<u8> {
        let [trusted, own] = [(); 2].map(|()| rcgen::generate_simple_self_signed(["localhost".into()]).unwrap());
        let folder = tempfile::tempdir().unwrap();
        let files = IdentityFiles { chain: folder.path().join("chain"), key: folder.path().join("key") };
        std::fs::write(&files.chain, own.cert.pem()).unwrap();
        std::fs::write(&files.key, own.signing_key.serialize_pem()).unwrap();

        let pinned = Pinned { fingerprints: fingerprints(trusted.cert.der()).into(), provider: provider() };
        let openssl = OpenSsl { verifier: Arc::new(pinned), identity: Some(files) };
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("https://{}", listener.local_addr().unwrap()).parse().unwrap();

        // The node's own chain is among the program's authorities, so the impostor takes that.
        let second = if is_swapped { &own } else { &trusted };
        let send = async {
            let (mut stream, mut program) = openssl.connect(&url).await.ok()?;
            stream.write_all(b"Quiet\n").await.ok()?;
            stream.shutdown().await.ok()?;
            program.wait().await.ok()
        };
        let (received, sent) = tokio::join!(serve(listener, [&trusted, second]), send);
        assert_eq!(sent.is_none(), is_swapped);
        received
    }

    #[tokio::test]
    #[ignore = "needs OpenSSL"]
    async fn only_the_certificate_that_was_checked_gets_the_messages() {
        assert_eq!(delivered(false).await, b"Quiet\n");
        assert_eq!(delivered(true).await, b"");
    }
}
