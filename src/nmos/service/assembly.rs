//! Makes the parts of a node from its configuration. Nothing is started here, and no request is made.

use crate::error::{Result, invalid};
use crate::nmos::auth::gate::Gate;
use crate::nmos::config::Config;
use crate::nmos::gateway::Bookings;
use crate::nmos::gateway::consumer::Consumer;
use crate::nmos::log::Log;
use crate::nmos::node::{Node, Side};
use crate::nmos::routes::Site;
use crate::nmos::security::Security;
use crate::nmos::web::tls;
use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;

/// A face's routes, ready to be served.
pub struct PreparedSite {
    pub router: axum::Router,
    pub tls: Option<tokio_rustls::TlsAcceptor>,
    pub gate: Option<Arc<Gate>>,
}

pub struct Assembly<'a> {
    pub node: Arc<Node>,
    /// Of each face, the inside one first.
    pub securities: Vec<Security<'a>>,
    pub sites: Vec<PreparedSite>,
    pub bookings: Option<Arc<Bookings>>,
    pub consumer: Option<Consumer>,
}

impl<'a> Assembly<'a> {
    pub fn new(config: &'a Config, bound: &[SocketAddr], log: Log) -> Result<Assembly<'a>> {
        check_plain_requests(config, &log)?;
        let node = Node::new(config, bound, log)?;
        let bookings = config.gateway().map(|wan| Bookings::open(node.clone(), config, wan)).transpose()?;

        let mut securities = Vec::new();
        let mut sites = Vec::new();
        for face in &node.faces {
            let security = Security::new(config, face.side)?;
            sites.push(prepare_site(config, &node, face.side, &security, bookings.clone())?);
            securities.push(security);
        }

        let mut consumer = None;
        if let Some(peer) = config.gateway().and_then(|wan| wan.peer.as_ref()) {
            let security = &securities[Side::Wan as usize];
            consumer = Some(Consumer::new(node.clone(), peer, security.client.clone(), security.peer_tokens(peer)?));
        }
        Ok(Assembly { node, securities, sites, bookings, consumer })
    }
}

fn check_plain_requests(config: &Config, log: &Log) -> Result<()> {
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

/// The id of the consumer that each client acts for.
fn consumers_by_client(config: &Config) -> HashMap<String, String> {
    let consumers = config.gateway().into_iter().flat_map(|wan| &wan.consumer);
    consumers.map(|one| (one.client_id.clone().unwrap_or(one.id.clone()), one.id.clone())).collect()
}

fn prepare_site(
    config: &Config,
    node: &Arc<Node>,
    side: Side,
    security: &Security,
    bookings: Option<Arc<Bookings>>,
) -> Result<PreparedSite> {
    let gate = security.gate(node, side)?.map(Arc::new);
    let site = Site {
        node: node.clone(),
        side,
        gate: gate.clone(),
        client: security.client.clone(),
        revocations: tls::revocations(config, security.tls)?.first().map(|list| list.to_vec()),
        own_keys: security.own_key.as_ref().map(|key| key.set.clone()),
        consumers: if side == Side::Wan { consumers_by_client(config) } else { HashMap::new() },
        bookings,
        subscriptions: Default::default(),
    };
    let tls = security.tls.map(|table| tls::acceptor(config, table)).transpose()?;
    Ok(PreparedSite { router: site.router(), tls, gate })
}
