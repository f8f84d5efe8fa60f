//! An NMOS node whose activations move media, and the TR-09-2 gateway. Each module depends only on those after it.

pub mod controller;
mod routes;

mod facility;
pub mod gateway;
mod security;

mod node;

mod auth;
mod media;
mod web;

mod catalog;
pub mod config;
mod health;
mod host;
mod log;
mod refusal;
mod store;

use crate::error::{Error, Result, invalid};
use crate::io::stop::SAME_REQUEST;
use crate::pipeline::console::Console;
use config::Config;
use facility::discovery::Discovery;
use facility::registration::Registration;
use facility::system::SystemReader;
use facility::{advert::Advertiser, ancestry::Ancestry};
use futures_util::future::OptionFuture;
use gateway::{Bookings, consumer::Consumer};
use node::{Node, Side};
use security::Security;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{Instant, timeout, timeout_at};

const USUAL_PORT: u16 = 8080;
/// How long stored settings wait for the System resource, and how long the end waits for media and for the registry.
const LONGEST_WAIT: Duration = Duration::from_secs(4);
const BETWEEN_LOOKS_AT_THE_HOST: Duration = Duration::from_secs(5);

/// A face's routes, ready to be served.
struct Served {
    router: axum::Router,
    tls: Option<tokio_rustls::TlsAcceptor>,
}

fn prepare(
    config: &Config,
    node: &Arc<Node>,
    side: Side,
    security: &Security,
    bookings: Option<Arc<Bookings>>,
) -> Result<Served> {
    let gate = security.gate(node, side)?.map(Arc::new);
    gate.clone().map(|gate| tokio::spawn(async move { gate.keep_keys_fresh().await }));
    let consumers = config
        .gateway()
        .filter(|_| side == Side::Wan)
        .into_iter()
        .flat_map(|wan| &wan.consumer)
        .map(|one| (one.client_id.clone().unwrap_or(one.id.clone()), one.id.clone()));
    let site = routes::Site {
        node: node.clone(),
        side,
        gate,
        client: security.client.clone(),
        revocations: web::tls::revocations(config, security.tls)?.first().map(|list| list.to_vec()),
        own_keys: security.own_key.as_ref().map(|key| key.set.clone()),
        consumers: consumers.collect(),
        bookings,
        subscriptions: Default::default(),
    };
    Ok(Served { router: site.router(), tls: security.tls.map(|tls| web::tls::acceptor(config, tls)).transpose()? })
}

fn check_plain_requests(config: &Config, log: &log::Log) -> Result<()> {
    let Some(tls) = &config.tls else { return Ok(()) };
    let named = config.discovery.registries.iter().chain(&config.discovery.system).chain(&config.discovery.query);
    for url in named.map(|url| &url.0).filter(|url| !url.is_tls) {
        if tls.https_only {
            return Err(invalid!("{url}: https_only under [tls] forbids a plain URL; name it by https"));
        }
        log.warn(format!("{url} is asked in the clear, which BCP-003-01 forbids a node with TLS; name it by https"));
    }
    Ok(())
}

async fn watch_host(node: Arc<Node>) {
    loop {
        tokio::time::sleep(BETWEEN_LOOKS_AT_THE_HOST).await;
        look_at_host(&node).await;
    }
}

async fn look_at_host(node: &Node) {
    let domain = node.system.borrow().ptp_domain();
    node.set_surroundings(host::Surroundings::read(domain).await);
}

async fn serve(config: Config, log: log::Log) -> Result<()> {
    let failed = |what: String| move |cause| Error::io(what, cause);
    let [interrupt, terminate] =
        [SignalKind::interrupt(), SignalKind::terminate()].map(|kind| signal(kind).map_err(failed("signals".into())));
    let (mut interrupt, mut terminate, mut listeners, mut bound) = (interrupt?, terminate?, Vec::new(), Vec::new());
    check_plain_requests(&config, &log)?;
    let inside = config.listen.unwrap_or(SocketAddr::new(Ipv4Addr::LOCALHOST.into(), USUAL_PORT));
    for address in [inside].into_iter().chain(config.gateway().map(|wan| wan.listen)) {
        let listener = TcpListener::bind(address).await.map_err(failed(format!("listening on {address}")))?;
        bound.push(listener.local_addr().unwrap_or(address));
        listeners.push(listener);
    }
    let node = Node::new(&config, &bound, log)?;
    let bookings = config.gateway().map(|wan| Bookings::open(node.clone(), &config, wan)).transpose()?;
    let securities = node.faces.iter().map(|face| Security::new(&config, face.side)).collect::<Result<Vec<_>>>()?;
    let served =
        node.faces.iter().zip(&securities).map(|(face, own)| prepare(&config, &node, face.side, own, bookings.clone()));
    let served = served.collect::<Result<Vec<_>>>()?;
    let consumer = config.gateway().and_then(|wan| wan.peer.as_ref()).zip(securities.last()).map(|(peer, wan)| {
        let tokens = wan.peer_tokens(peer)?;
        Ok::<_, Error>(Consumer {
            node: node.clone(),
            peer: peer.url.get_ref().root(),
            client: wan.client.clone(),
            tokens,
        })
    });
    let (consumer, inside) = (consumer.transpose()?, &securities[0]);
    let (client, tokens, discovery) =
        (inside.client.clone(), inside.own_tokens(&node)?, Arc::new(Discovery::new(&config.discovery, &node)));
    let advertiser =
        Advertiser::new(&node, &discovery, inside.auth.is_some_and(|auth| !auth.token_audience.is_empty()));
    if inside.auth.is_some_and(|auth| auth.discover) {
        tokio::spawn(facility::issuers::follow(discovery.clone(), inside.servers.clone()));
    }
    let syslog_connector = match &config.syslog {
        Some(syslog) => web::tls::syslog_connector(&config, syslog.get_ref(), &node.log)?,
        None => web::tls::SyslogConnector::Own(client.tls.clone()),
    };
    let end_syslog = facility::syslog::forward(&node, syslog_connector);

    let fixed = config.discovery.system.clone().map(|url| url.0);
    let mut system =
        SystemReader { node: node.clone(), discovery: discovery.clone(), fixed, client: client.clone(), failure: None };
    let stored = node.stored_settings()?;
    // TR-1001-1 11.2: nothing is sent until it is known whether this is still the same facility.
    if !stored.is_empty() || !node.store.read("registry")?.is_null() {
        drop(timeout(LONGEST_WAIT, system.read()).await);
    }
    look_at_host(&node).await;
    let registries: Vec<_> = config.discovery.registries.iter().map(|url| url.0.clone()).collect();
    let fixed = config.discovery.query.clone().map(|url| url.0);
    let ancestry = Ancestry {
        node: node.clone(),
        discovery: discovery.clone(),
        fixed,
        client: client.clone(),
        tokens: tokens.clone(),
    };
    let mut registration = Registration::new(node.clone(), discovery.clone(), &registries, client, tokens)?;
    node.restore(&stored);
    drop(securities);
    drop((config, stored));

    tokio::spawn(system.follow());
    tokio::spawn(ancestry.follow());
    tokio::spawn(watch_host(node.clone()));
    bookings.map(|bookings| tokio::spawn(bookings.follow_the_clock()));
    consumer.map(|consumer| tokio::spawn(consumer.run()));
    for ((listener, Served { router, tls }), face) in listeners.into_iter().zip(served).zip(&node.faces) {
        tokio::spawn(web::server::serve(listener, tls, router));
        node.log.info(format!(
            "{}listening on {}",
            if face.side == Side::Wan { "the WAN face is " } else { "" },
            face.url
        ));
    }
    let mut signalled = async || tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} };
    let advertising = OptionFuture::from(advertiser.as_ref().map(Advertiser::run));
    tokio::select! { _ = async { tokio::join!(registration.run(), advertising) } => {}, _ = signalled() => {} }

    let jobs = node.close();
    let media = tokio::task::spawn_blocking(|| jobs.into_iter().for_each(|job| drop(job.join())));
    let ending = async {
        drop(tokio::join!(
            media,
            registration.leave(),
            OptionFuture::from(advertiser.as_ref().map(Advertiser::withdraw))
        ));
        drop(timeout(Duration::from_secs(1), end_syslog).await);
    };
    let insisted = async {
        let until = Instant::now() + SAME_REQUEST;
        while timeout_at(until, signalled()).await.is_ok() {}
        signalled().await
    };
    tokio::select! { _ = timeout(LONGEST_WAIT, ending) => {}, _ = insisted => {} }
    Ok(())
}

/// Tries a PATCH on each port of a node that is never served, and as a client's registration, for fuzzing.
pub fn rehearse(patch: &serde_json::Value) {
    auth::issuer::rehearse(patch.to_string().as_bytes());
    static NODE: std::sync::LazyLock<Result<Arc<Node>>> = std::sync::LazyLock::new(|| {
        let console = Console::new("gccg", crate::pipeline::console::Verbosity { quiet: true, verbose: false });
        Node::new(&Config::read(None)?, &[(Ipv4Addr::LOCALHOST, USUAL_PORT).into()], log::Log::new(console))
    });
    for (node, state) in NODE.iter().map(|node| (node, node.state())) {
        state.ports.values().for_each(|port| drop(node.rehearse(&state, port, patch)));
    }
}

/// Runs until SIGINT or SIGTERM.
pub fn run(config: Config, console: Console) -> Result<()> {
    // Every active port has sockets, and the usual soft limit is 1024.
    let files = rustix::process::getrlimit(rustix::process::Resource::Nofile);
    let _ = rustix::process::setrlimit(
        rustix::process::Resource::Nofile,
        rustix::process::Rlimit { current: files.maximum, ..files },
    );
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build();
    let runtime = runtime.map_err(|cause| Error::io("starting", cause))?;
    let log = log::Log::new(console);
    let outcome = runtime.block_on(serve(config, log.clone()));
    // Long enough for its tasks to be dropped, which ends the programs that they started.
    runtime.shutdown_timeout(Duration::from_millis(200));
    log.flush();
    outcome
}
