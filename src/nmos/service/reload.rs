//! SIGHUP: takes up the label, the senders, the receivers and the bookings of the file, or if it is bad, nothing.

use super::Reread;
use crate::error::Result;
use crate::nmos::config::Config;
use crate::nmos::gateway::Bookings;
use crate::nmos::health::{Health, Verdict};
use crate::nmos::node::Node;
use std::sync::Arc;
use tokio::signal::unix::Signal;

pub struct Reloader {
    pub node: Arc<Node>,
    pub bookings: Option<Arc<Bookings>>,
    /// All that is not reloaded stays as it is here.
    pub started_with: Config,
    pub reread: Reread,
}

impl Reloader {
    pub async fn run(self, mut hangups: Signal) {
        while hangups.recv().await.is_some() {
            let verdict = tokio::task::block_in_place(|| self.reload());
            let refused =
                |error| Health::Degraded.because(format!("the new one is refused, and the old one stays: {error}"));
            self.node.report_configuration(verdict.unwrap_or_else(refused));
        }
    }

    fn reload(&self) -> Result<Verdict> {
        let config = (self.reread)()?;
        let ports = self.node.prepare_ports(&config)?;
        if let Some(bookings) = &self.bookings {
            bookings.configure(&config)?;
        }

        let changes = self.node.reconfigure(ports);
        let changed = [&changes.replaced[..], &changes.adjusted].concat();
        changed.iter().chain(&changes.removed).for_each(|&id| self.node.save_or_warn(id));

        let [added, changed, removed] = [&changes.added, &changed, &changes.removed].map(Vec::len);
        let done = format!("reloaded {}; ports: {added} added, {changed} changed, {removed} removed", config.name());
        let pending = self.started_with.keys_that_need_a_restart(&config);
        if pending.is_empty() {
            return Ok(Health::Healthy.because(done));
        }
        Ok(Health::Degraded.because(format!("{done}; a change of {} needs a restart", pending.join(", "))))
    }
}
