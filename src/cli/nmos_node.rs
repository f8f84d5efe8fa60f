//! `gccg-nmos-node`: its flags, and the reading of its configuration file. The node is `nmos/service/`.

use super::options::{Verbosity, parse_address, read_small};
use super::{Console, Tool, Verdict};
use crate::nmos::config::{Config, Text, Url};
use crate::nmos::gateway::init::{self, Pair, WanAddress};
use crate::nmos::{self, Reread};
use crate::text;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

const NAME: &str = "gccg-nmos-node";

/// Run an NMOS node whose senders and receivers move real media, or a TR-09-2 WAN gateway
///
/// It serves the IS-04 Node API and the IS-05 Connection API, and a status page at /. It finds its registry and the
/// System resource by DNS-SD. With no --config it has idle pattern senders and receivers for video, audio and ancillary
/// data over RTP, and one of each for the GCCG transport.
///
/// /status, /health and /metrics tell how it is doing. SIGHUP reloads the configuration, and leaves unchanged ports playing.
#[derive(clap::Parser)]
#[command(
    name = "gccg-nmos-node",
    version,
    args_conflicts_with_subcommands = true,
    after_help = "Examples:
  gccg-nmos-node --listen 127.0.0.1:8080
  gccg-nmos-node --config edge.toml --state-dir /var/lib/gccg
  gccg-nmos-node --config edge.toml --check-config
  gccg-nmos-node gateway init pair --wan 127.0.0.1:8443"
)]
pub struct Arguments {
    /// Where the APIs listen [default: the configuration's, else 127.0.0.1:8080]
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_address)]
    listen: Option<SocketAddr>,
    /// A TOML file that describes the node; docs/nmos.md lists its keys
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Check the configuration and the files that it names, and end; it is safe beside a running node
    #[arg(long, value_name = "FILE", num_args = 0..=1)]
    check_config: Option<Option<PathBuf>>,
    /// Keep settings and bookings in this folder, and take them up again at the next start
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// Register here, and look for no other registry; repeatable, the best first
    #[arg(long, value_name = "URL")]
    registry: Vec<Url>,
    /// The address or name to give others, on a host that has several
    #[arg(long, value_name = "HOST")]
    advertise: Option<String>,
    #[command(flatten)]
    verbosity: Verbosity,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Set up TR-09-2 gateways
    #[command(subcommand)]
    Gateway(Gateway),
}

#[derive(clap::Subcommand)]
enum Gateway {
    /// Write offering.toml and consuming.toml, with a sample booking, certificates and credentials
    Init {
        /// The folder to write them in
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        /// The WAN face of the offering gateway, by address or name
        #[arg(long, value_name = "ADDR:PORT")]
        wan: WanAddress,
        /// The WAN face of the consuming gateway [default: the port after --wan]
        #[arg(long, value_name = "ADDR:PORT")]
        consumer_wan: Option<WanAddress>,
        /// The addresses are public ones, and the gateways are behind 1:1 NAT
        #[arg(long)]
        nat: bool,
    },
}

fn read_config_text(path: &Path, console: &Console) -> crate::Result<String> {
    let file = read_small(path)?;
    if let Some(line) = text::guessed_line(&file.bytes) {
        let guess = "so the file is read as Windows-1252; save it as UTF-8";
        console.warn(&format!("{}: line {line} is not UTF-8, {guess}", file.name));
    }
    Ok(text::decode(&file.bytes))
}

impl Arguments {
    fn config_path(&self) -> Option<&Path> {
        self.check_config.iter().flatten().chain(&self.config).next().map(PathBuf::as_path)
    }

    /// The file, with the flags in place of its keys.
    fn read_config(&self, console: &Console) -> crate::Result<Config> {
        let mut config = match self.config_path() {
            Some(path) => Config::read(path, read_config_text(path, console)?)?,
            None => Config::with_idle_ports()?,
        };
        config.listen = self.listen.or(config.listen);
        config.state_dir = self.state_dir.clone().or(config.state_dir);
        config.advertise = self.advertise.clone().or(config.advertise);
        if !self.registry.is_empty() {
            config.discovery.registries = self.registry.iter().cloned().map(Text).collect();
        }
        Ok(config)
    }

    fn into_reread(self) -> Reread {
        Arc::new(move || match self.config_path() {
            // A pipe would now be empty, which reads as a node with no ports.
            Some(path) if path.exists() && !path.is_file() || path == Path::new("-") => {
                Err(crate::error::invalid!("{}: only a plain file can be read again", path.display()))
            }
            _ => self.read_config(&Console::new(NAME, self.verbosity)),
        })
    }
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        if let Some(Command::Gateway(Gateway::Init { folder, wan, consumer_wan, nat })) = self.command {
            let consuming = consumer_wan.unwrap_or_else(|| wan.next_port());
            init::write(&folder, &Pair { offering: wan, consuming, is_behind_nat: nat })?;
            console.info(&format!(
                "start one gateway with --config {0}/offering.toml, and the other with --config {0}/consuming.toml",
                folder.display()
            ));
            return Ok(Verdict::Done);
        }

        let config = self.read_config(console)?;
        let own_console = Console::new(NAME, self.verbosity);
        if self.check_config.is_some() {
            let name = config.name().to_string();
            nmos::check(config, own_console)?;
            console.info(&format!("{name} is sound"));
        } else {
            nmos::run(config, self.into_reread(), own_console)?;
        }
        Ok(Verdict::Done)
    }
}
