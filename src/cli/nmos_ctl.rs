//! `gccg-nmos-ctl`: an NMOS controller for the shell.

use super::options::{Verbosity, parse_address};
use super::{Console, Tool, Verdict};
use crate::nmos::config::{DiscoveryConfig, Url};
use crate::nmos::controller::{Access, ConnectOptions, Controller, Credentials, Filter, Settings};
use crate::pipeline::flow_output::with_output;
use crate::time::{Nanos, parse_duration};
use crate::user_notes::Notes;
use serde::Serialize;
use serde_json::json;
use std::fmt::Display;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

/// Stands in for `--at`, with the URLs parted by spaces.
const PLACES_VARIABLE: &str = "GCCG_NMOS_AT";

/// List, connect and watch the senders and receivers of any NMOS node or registry
///
/// It reads IS-04 and connects by IS-05. A sender or a receiver is named by its label, by NODE/LABEL, or by its id or
/// the start of that. With no --at, it finds a registry by DNS-SD, or else the nodes that advertise themselves by mDNS.
#[derive(clap::Parser)]
#[command(
    name = "gccg-nmos-ctl",
    version,
    after_help = "Examples:
  gccg-nmos-ctl list
  gccg-nmos-ctl connect 'Camera 1' 'Monitor 3'
  gccg-nmos-ctl --at http://192.0.2.5:8080 status
  gccg-ingest <(gccg-nmos-ctl sdp 'Camera 1') -o camera.gccg"
)]
pub struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// A node, or a registry's Query API; repeatable [default: $GCCG_NMOS_AT, else found by DNS-SD]
    #[arg(long, global = true, value_name = "URL", value_parser = parse_place)]
    at: Vec<Url>,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
    /// How long to wait for each answer
    #[arg(long, global = true, value_name = "DURATION", value_parser = parse_duration, default_value = "10s")]
    timeout: Nanos,
    /// The DNS server to ask, in place of those in /etc/resolv.conf
    #[arg(long, global = true, value_name = "ADDR:PORT", value_parser = parse_address, help_heading = "DNS-SD")]
    dns: Option<SocketAddr>,
    /// The domain to look in, in place of the search list of /etc/resolv.conf
    #[arg(long, global = true, value_name = "NAME", help_heading = "DNS-SD")]
    domain: Option<String>,
    #[command(flatten)]
    security: Security,
    #[command(flatten)]
    verbosity: GlobalVerbosity,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Show the senders and receivers, with their formats and what each receiver takes
    List {
        /// Show only those with these words in their label, or in that of their node or device
        words: Option<String>,
        /// Show only this sender, and the receivers that can take it
        #[arg(long, value_name = "SENDER", conflicts_with = "for_receiver")]
        for_sender: Option<String>,
        /// Show only this receiver, and the senders that it can take
        #[arg(long, value_name = "RECEIVER")]
        for_receiver: Option<String>,
    },
    /// Have a receiver take a sender; one that is idle is started, and one that is running is left alone
    Connect {
        /// Its label or id
        sender: String,
        /// Its label or id
        receiver: String,
        /// Have an idle sender send to the receiver's own address, for a network with no multicast
        #[arg(long)]
        unicast: bool,
        /// Connect even if the receiver's capabilities don't admit the sender
        #[arg(long)]
        force: bool,
    },
    /// Make a receiver idle; its sender goes on
    Disconnect {
        /// Its label or id
        receiver: String,
    },
    /// Print a sender's SDP, or its other transport file
    Sdp {
        /// Its label or id
        sender: String,
        /// Start the sender if it is idle
        #[arg(long)]
        start: bool,
    },
    /// Show what is active, and the health that gccg nodes report
    Status {
        /// Exit with 1 if anything is degraded or unhealthy
        #[arg(long)]
        check: bool,
    },
}

#[derive(clap::Args)]
#[command(next_help_heading = "TLS and tokens")]
struct Security {
    /// The certificate authority that servers must have, in PEM [default: the system's]
    #[arg(long, global = true, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// Send the access token in this file, over https only
    #[arg(long, global = true, value_name = "FILE", conflicts_with = "client_id")]
    token_file: Option<PathBuf>,
    /// Get a token as this client
    #[arg(long, global = true, value_name = "ID")]
    client_id: Option<String>,
    /// The file of that client's secret
    #[arg(long, global = true, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// The authorization server [default: the first --at]
    #[arg(long, global = true, value_name = "URL")]
    issuer: Option<Url>,
    /// The scopes to ask for, such as 'query connection' [default: whatever the server gives]
    #[arg(long, global = true, value_name = "WORDS")]
    scope: Option<String>,
}

/// The flags of [`Verbosity`], which here may follow the subcommand.
#[derive(clap::Args)]
#[command(next_help_heading = "Messages")]
struct GlobalVerbosity {
    /// Print errors only
    #[arg(short, long, global = true, conflicts_with = "verbose")]
    quiet: bool,
    /// Print more detail
    #[arg(short, long, global = true)]
    verbose: bool,
}

/// `host:8080` means plain HTTP.
fn parse_place(text: &str) -> Result<Url, String> {
    if text.contains("://") { text.parse() } else { format!("http://{text}").parse() }
}

impl Security {
    fn credentials(&self) -> anyhow::Result<Option<Credentials>> {
        match (&self.client_id, &self.secret_file) {
            (Some(id), Some(secret_file)) => Ok(Some(Credentials::Client {
                id: id.clone(),
                secret_file: secret_file.clone(),
                issuer: self.issuer.clone(),
                scope: self.scope.clone().unwrap_or_default(),
            })),
            (None, None) if self.issuer.is_none() && self.scope.is_none() => {
                Ok(self.token_file.clone().map(Credentials::Token))
            }
            _ => anyhow::bail!("getting a token takes both --client-id and --secret-file"),
        }
    }
}

impl Arguments {
    fn places(&self) -> anyhow::Result<Vec<Url>> {
        if !self.at.is_empty() {
            return Ok(self.at.clone());
        }
        let listed = std::env::var(PLACES_VARIABLE).unwrap_or_default();
        let places: Result<Vec<Url>, String> = listed.split_whitespace().map(parse_place).collect();
        places.map_err(|why| anyhow::anyhow!("{PLACES_VARIABLE}: {why}"))
    }

    fn settings(&self) -> anyhow::Result<Settings> {
        let access = Access {
            ca: self.security.ca.clone(),
            credentials: self.security.credentials()?,
            patience: Duration::from_nanos(self.timeout.unsigned_abs()),
        };
        let discovery = DiscoveryConfig { dns: self.dns, domain: self.domain.clone(), ..DiscoveryConfig::default() };
        Ok(Settings { places: self.places()?, discovery, access })
    }

    fn print(&self, result: &(impl Serialize + Display)) -> crate::Result<()> {
        let text = if self.json { format!("{:#}\n", json!(result)) } else { result.to_string() };
        with_output(None, &[], false, |output| {
            output.outlives_reader = true;
            output.write(text.as_bytes())
        })
    }

    fn carry_out(&self, console: &Console, notes: &mut Notes) -> anyhow::Result<Verdict> {
        let controller = Controller::open(&self.settings()?, notes)?;
        console.report(notes);
        console.detail(|| controller.summary());

        match &self.command {
            Command::List { words, for_sender, for_receiver } => {
                let filter = Filter {
                    words: words.as_deref().unwrap_or_default(),
                    for_sender: for_sender.as_deref(),
                    for_receiver: for_receiver.as_deref(),
                };
                self.print(&controller.list(filter, notes)?)?;
            }
            Command::Connect { sender, receiver, unicast, force } => {
                let options = ConnectOptions { unicast: *unicast, force: *force };
                self.print(&controller.connect(sender, receiver, options, notes)?)?;
            }
            Command::Disconnect { receiver } => self.print(&controller.disconnect(receiver, notes)?)?,
            Command::Sdp { sender, start } => self.print(&controller.transport_file(sender, *start, notes)?)?,
            Command::Status { check } => {
                let status = controller.status(notes);
                self.print(&status)?;
                anyhow::ensure!(
                    !check || status.has_health(),
                    "no node tells its health, so there is nothing to check"
                );
                if *check && status.needs_attention() {
                    return Ok(Verdict::CheckFailed);
                }
            }
        }
        Ok(Verdict::Done)
    }
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        Verbosity { quiet: self.verbosity.quiet, verbose: self.verbosity.verbose }
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        let mut notes = Notes::default();
        let outcome = self.carry_out(console, &mut notes);
        console.report(&mut notes);
        outcome
    }
}
