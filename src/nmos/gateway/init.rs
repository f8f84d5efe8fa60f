//! Writes a pair of gateways that trust each other: their configurations, an authority, certificates and credentials.

use crate::error::{Error, Result, invalid};
use crate::nmos::auth::jwt::{digest, new_secret};
use crate::nmos::config::Host;
use crate::nmos::store::write_private;
use crate::nmos::web::CRL_PATH;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, KeyUsagePurpose};
use rsa::pkcs8::EncodePrivateKey;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::Path;
use std::str::FromStr;
use time::{Duration, OffsetDateTime, format_description::well_known::Rfc3339};

const LIFETIME: Duration = Duration::days(825);
/// The other facility's clock may be behind.
const BACKDATING: Duration = Duration::days(1);
const SAMPLE_BOOKING: Duration = Duration::days(365);
const RSA_BITS: usize = 2048;

type Failure = Box<dyn std::error::Error + Send + Sync>;
type Authority = CertifiedIssuer<'static, KeyPair>;

/// Where the other gateway calls one.
#[derive(Clone)]
pub struct WanAddress {
    host: String,
    port: u16,
}

impl WanAddress {
    pub fn next_port(&self) -> WanAddress {
        WanAddress { host: self.host.clone(), port: self.port.wrapping_add(1) }
    }

    fn ip(&self) -> Option<IpAddr> {
        self.host.parse().ok()
    }

    /// The keys of `[gateway]` that say where it is. A name may stand for any address, and may move.
    fn face_keys(&self, is_behind_nat: bool) -> String {
        let any: IpAddr = match self.ip() {
            Some(_) if !is_behind_nat => return format!("listen = \"{self}\""),
            Some(IpAddr::V6(_)) => Ipv6Addr::UNSPECIFIED.into(),
            _ => Ipv4Addr::UNSPECIFIED.into(),
        };
        format!("listen = \"{}\"\nadvertise = \"{}\"", SocketAddr::new(any, self.port), self.host)
    }
}

impl FromStr for WanAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<WanAddress, String> {
        let parsed = text.rsplit_once(':').and_then(|(host, port)| {
            let host = match host {
                "" | "localhost" => Ipv4Addr::LOCALHOST.to_string(),
                _ if host.contains(':') => text.parse::<SocketAddr>().ok()?.ip().to_string(),
                _ => host.parse::<Host>().ok()?.name,
            };
            Some(WanAddress { host, port: port.parse().ok()? })
        });
        parsed.ok_or_else(|| format!("'{text}' is not a host and port such as 192.0.2.1:8443 or gw.example.com:8443"))
    }
}

impl fmt::Display for WanAddress {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.ip() {
            Some(ip) => SocketAddr::new(ip, self.port).fmt(f),
            None => write!(f, "{}:{}", self.host, self.port),
        }
    }
}

pub struct Pair {
    pub offering: WanAddress,
    pub consuming: WanAddress,
    /// The addresses are public ones, which the hosts themselves don't have.
    pub is_behind_nat: bool,
}

struct NewFile {
    name: String,
    text: String,
}

fn file(name: impl Into<String>, text: String) -> NewFile {
    NewFile { name: name.into(), text }
}

fn rsa_key() -> Result<KeyPair, Failure> {
    let key = rsa::RsaPrivateKey::new(&mut rsa::rand_core::OsRng, RSA_BITS)?;
    Ok(KeyPair::try_from(key.to_pkcs8_der()?.as_bytes())?)
}

fn certificate(name: &str, alternatives: Vec<String>, now: OffsetDateTime) -> Result<CertificateParams, Failure> {
    let mut certificate = CertificateParams::new(alternatives)?;
    certificate.distinguished_name.push(DnType::CommonName, name);
    certificate.not_before = now - BACKDATING;
    certificate.not_after = certificate.not_before + LIFETIME;
    Ok(certificate)
}

fn new_authority(now: OffsetDateTime) -> Result<Authority, Failure> {
    let mut own = certificate("gccg gateway authority", Vec::new(), now)?;
    own.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    own.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    Ok(CertifiedIssuer::self_signed(own, KeyPair::generate()?)?)
}

fn authority_files(authority: &Authority, now: OffsetDateTime) -> Result<Vec<NewFile>, Failure> {
    let revoked = rcgen::CertificateRevocationListParams {
        this_update: now - BACKDATING,
        next_update: now + LIFETIME,
        crl_number: 1.into(),
        issuing_distribution_point: None,
        revoked_certs: Vec::new(),
        key_identifier_method: rcgen::KeyIdMethod::Sha256,
    };
    Ok(vec![
        file("ca.pem", authority.pem()),
        file("ca.key", authority.key().serialize_pem()),
        file("ca.crl", revoked.signed_by(authority)?.pem()?),
    ])
}

/// BCP-003-01 has a server offer both RSA and ECDSA.
fn server_files(
    name: &str,
    address: &WanAddress,
    authority: &Authority,
    now: OffsetDateTime,
) -> Result<Vec<NewFile>, Failure> {
    let mut hosts = vec![address.host.clone()];
    if address.ip().is_some_and(|ip| ip.is_loopback()) {
        hosts.push("localhost".into());
    }
    let mut server = certificate(&address.host, hosts, now)?;
    server.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    server.extended_key_usages = vec![rcgen::ExtendedKeyUsagePurpose::ServerAuth];
    server.use_authority_key_identifier_extension = true;
    server.crl_distribution_points =
        vec![rcgen::CrlDistributionPoint { uris: vec![format!("https://{address}{CRL_PATH}")] }];

    let mut files = vec![file(format!("{name}-tokens.key"), rsa_key()?.serialize_pem())];
    for (suffix, key) in [("", rsa_key()?), ("-ecdsa", KeyPair::generate()?)] {
        files.push(file(format!("{name}{suffix}.pem"), server.signed_by(&key, authority)?.pem()));
        files.push(file(format!("{name}{suffix}.key"), key.serialize_pem()));
    }
    Ok(files)
}

fn configurations(pair: &Pair, secret: &str, now: OffsetDateTime) -> Result<[NewFile; 2], Failure> {
    let start = now.format(&Rfc3339)?;
    let end = (now + SAMPLE_BOOKING).format(&Rfc3339)?;
    let booking = format!(
        "[[booking]]\nconsumer = \"facility2\"\nid = \"sample\"\nstart = {start}\nend = {end}\n\
         elements = [{{ id = \"camera1\", label = \"Camera 1\", format = \"video\" }}]\n"
    );
    let values = [
        ("{offering}", pair.offering.to_string()),
        ("{offering_face}", pair.offering.face_keys(pair.is_behind_nat)),
        ("{consuming_face}", pair.consuming.face_keys(pair.is_behind_nat)),
        ("{consumer_address}", pair.consuming.host.clone()),
        ("{digest}", digest(secret.as_bytes())),
        ("{booking}", booking),
    ];

    let fill =
        |template: &str| values.iter().fold(template.to_string(), |text, (name, value)| text.replace(name, value));
    Ok([
        file("offering.toml", fill(include_str!("offering.toml"))),
        file("consuming.toml", fill(include_str!("consuming.toml"))),
    ])
}

fn all_files(pair: &Pair) -> Result<Vec<NewFile>, Failure> {
    let now = OffsetDateTime::now_utc().replace_nanosecond(0)?;
    let authority = new_authority(now)?;
    let secret = new_secret()?;

    let mut files = authority_files(&authority, now)?;
    files.extend(server_files("offering", &pair.offering, &authority, now)?);
    files.extend(server_files("consuming", &pair.consuming, &authority, now)?);
    files.extend(configurations(pair, &secret, now)?);
    files.push(file("facility2.secret", secret));
    Ok(files)
}

impl NewFile {
    fn write(&self, folder: &Path) -> Result<()> {
        let path = folder.join(&self.name);
        let is_secret = self.name.ends_with(".key") || self.name.ends_with(".secret");
        let written =
            if is_secret { write_private(&path, self.text.as_bytes()) } else { std::fs::write(&path, &self.text) };
        written.map_err(|cause| Error::io(path.display().to_string(), cause))
    }
}

/// Replaces no file: a key that is lost can't be made again.
pub fn write(folder: &Path, pair: &Pair) -> Result<()> {
    for address in [&pair.offering, &pair.consuming] {
        if address.ip().is_some_and(|ip| ip.is_unspecified()) || address.port == 0 {
            return Err(invalid!("{address}: give the address and port at which the other gateway will call"));
        }
    }
    let files = all_files(pair).map_err(|cause| invalid!("making the keys: {cause}"))?;
    let paths = || files.iter().map(|file| folder.join(&file.name));
    if let Some(path) = paths().find(|path| path.symlink_metadata().is_ok()) {
        return Err(invalid!("{} is there already; name another folder", path.display()));
    }

    std::fs::create_dir_all(folder).map_err(|cause| Error::io(folder.display().to_string(), cause))?;
    let outcome = files.iter().try_for_each(|file| file.write(folder));
    // Half a pair is of no use, and would be in the way of the next try.
    if outcome.is_err() {
        paths().for_each(|path| drop(std::fs::remove_file(path)));
    }
    outcome
}
