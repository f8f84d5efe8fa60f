//! The life of a node: it is put together, started, reloaded at SIGHUP, and ended at SIGINT or SIGTERM.

mod assembly;
mod reload;
mod surroundings;

use super::config::Config;
use super::facility::advert::Advertiser;
use super::facility::ancestry::Ancestry;
use super::facility::discovery::Discovery;
use super::facility::registration::Registration;
use super::facility::system::SystemReader;
use super::facility::{issuers, syslog};
use super::log::Log;
use super::node::{Node, Side};
use super::security::Security;
use super::web::{server, tls};
use crate::error::{Error, Result, invalid};
use crate::io::stop::SAME_REQUEST;
use crate::pipeline::console::Console;
use assembly::Assembly;
use futures_util::future::OptionFuture;
use reload::Reloader;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{Instant, timeout, timeout_at};

/// How long stored settings wait for the System resource, and how long the end waits for media and for the registry.
const LONGEST_WAIT: Duration = Duration::from_secs(4);
const LONGEST_SYSLOG_WAIT: Duration = Duration::from_secs(1);

/// Reads the configuration again.
pub type Reread = Arc<dyn Fn() -> Result<Config> + Send + Sync>;

/// Runs until SIGINT or SIGTERM.
pub fn run(config: Config, reread: Reread, console: Console) -> Result<()> {
    // Every active port has sockets, and the usual soft limit is 1024.
    let files = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files });

    with_runtime(console, async |log| serve(config, reread, log).await)
}

/// Does all that a start does with the configuration and the files that it names, but opens no port and leaves the
/// state folder alone. So it can be used beside a node that is running.
pub fn check(mut config: Config, console: Console) -> Result<()> {
    config.state_dir = None;
    with_runtime(console, async |log| {
        let assembly = Assembly::new(&config, &config.listen_addresses(), log)?;
        assembly.securities[0].own_tokens(&assembly.node).map(drop)
    })
}

fn with_runtime(console: Console, work: impl AsyncFnOnce(Log) -> Result<()>) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build();
    let runtime = runtime.map_err(|cause| Error::io("starting", cause))?;
    let log = Log::new(console)?;
    let outcome = runtime.block_on(work(log.clone()));

    // Long enough for its tasks to be dropped, which ends the programs that they started.
    runtime.shutdown_timeout(Duration::from_millis(200));
    log.flush();
    outcome
}

fn catch(kind: SignalKind) -> Result<Signal> {
    signal(kind).map_err(|cause| Error::io("signals", cause))
}

struct EndSignals {
    interrupt: Signal,
    terminate: Signal,
}

impl EndSignals {
    fn catch() -> Result<EndSignals> {
        Ok(EndSignals { interrupt: catch(SignalKind::interrupt())?, terminate: catch(SignalKind::terminate())? })
    }

    async fn next(&mut self) {
        tokio::select! { _ = self.interrupt.recv() => {}, _ = self.terminate.recv() => {} }
    }

    /// One that is not just an echo of the first.
    async fn insistence(&mut self) {
        let until = Instant::now() + SAME_REQUEST;
        while timeout_at(until, self.next()).await.is_ok() {}
        self.next().await
    }
}

async fn listen(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).await.map_err(|cause| match cause.kind() {
        ErrorKind::AddrNotAvailable => invalid!(
            "listening on {address}: this host has no such address; behind NAT, listen on its own or on 0.0.0.0, \
             and set advertise to the public one"
        ),
        _ => Error::io(format!("listening on {address}"), cause),
    })
}

async fn serve(config: Config, reread: Reread, log: Log) -> Result<()> {
    let mut signals = EndSignals::catch()?;
    let hangups = catch(SignalKind::hangup())?;

    let mut listeners = Vec::new();
    let mut bound = Vec::new();
    for address in config.listen_addresses() {
        let listener = listen(address).await?;
        bound.push(listener.local_addr().unwrap_or(address));
        listeners.push(listener);
    }
    let Assembly { node, securities, sites, bookings, consumer } = Assembly::new(&config, &bound, log)?;

    let inside = &securities[0];
    let syslog_connector = match &config.syslog {
        Some(table) => tls::syslog_connector(&config, table.get_ref(), &node.log)?,
        None => tls::SyslogConnector::Own(inside.client.tls.clone()),
    };
    let end_syslog = syslog::forward(&node, syslog_connector);
    let mut membership = Membership::start(&config, &node, inside).await?;
    drop(securities);

    tokio::spawn(node.clone().keep_watch());
    if let Some(bookings) = &bookings {
        tokio::spawn(bookings.clone().follow_the_clock());
    }
    if let Some(consumer) = consumer {
        tokio::spawn(consumer.run());
    }
    tokio::spawn(Reloader { node: node.clone(), bookings, started_with: config, reread }.run(hangups));

    for ((listener, site), face) in listeners.into_iter().zip(sites).zip(&node.faces) {
        if let Some(gate) = site.gate {
            tokio::spawn(async move { gate.keep_keys_fresh().await });
        }
        tokio::spawn(server::serve(listener, site.tls, site.router));
        let subject = if face.side == Side::Wan { "the WAN face is " } else { "" };
        node.log.info(format!("{subject}listening on {}", face.url));
    }
    tokio::select! { _ = membership.keep() => {}, _ = signals.next() => {} }

    let jobs = node.close();
    let media = tokio::task::spawn_blocking(|| jobs.into_iter().for_each(|job| drop(job.join())));
    let ending = async {
        drop(tokio::join!(media, membership.leave()));
        drop(timeout(LONGEST_SYSLOG_WAIT, end_syslog).await);
    };
    tokio::select! { _ = timeout(LONGEST_WAIT, ending) => {}, _ = signals.insistence() => {} }
    Ok(())
}

/// How the facility knows of the node.
struct Membership {
    registration: Registration,
    advertiser: Option<Advertiser>,
}

impl Membership {
    /// Finds out where the node is, and then takes up its stored settings.
    async fn start(config: &Config, node: &Arc<Node>, security: &Security<'_>) -> Result<Membership> {
        let client = security.client.clone();
        let tokens = security.own_tokens(node)?;
        let discovery = Arc::new(Discovery::new(&config.discovery, node));
        let issues_tokens = security.auth.is_some_and(|auth| !auth.token_audience.is_empty());
        let advertiser = Advertiser::new(node, &discovery, issues_tokens);
        if security.auth.is_some_and(|auth| auth.discover) {
            tokio::spawn(issuers::follow(discovery.clone(), security.servers.clone()));
        }

        let mut system = SystemReader {
            node: node.clone(),
            discovery: discovery.clone(),
            fixed: config.discovery.system.as_deref().cloned(),
            client: client.clone(),
            failure: None,
        };
        // TR-1001-1 11.2: nothing is sent until it is known whether this is still the same facility.
        let stored = node.stored_settings()?;
        if !stored.is_empty() || !node.store.read("registry")?.is_null() {
            drop(timeout(LONGEST_WAIT, system.read()).await);
        }
        surroundings::follow(config, node).await;

        let ancestry = Ancestry {
            node: node.clone(),
            discovery: discovery.clone(),
            fixed: config.discovery.query.as_deref().cloned(),
            client: client.clone(),
            tokens: tokens.clone(),
        };
        let registries: Vec<_> = config.discovery.registries.iter().map(|url| url.0.clone()).collect();
        let registration = Registration::new(node.clone(), discovery, &registries, client, tokens)?;
        node.restore(&stored);

        tokio::spawn(system.follow());
        tokio::spawn(ancestry.follow());
        Ok(Membership { registration, advertiser })
    }

    async fn keep(&mut self) {
        tokio::join!(self.registration.run(), OptionFuture::from(self.advertiser.as_ref().map(Advertiser::run)));
    }

    async fn leave(&mut self) {
        tokio::join!(self.registration.leave(), OptionFuture::from(self.advertiser.as_ref().map(Advertiser::withdraw)));
    }
}
