//! `cfca run --collect`: the flags of the hot set, and where it goes.

use std::net::{SocketAddr, ToSocketAddrs};

use anyhow::{Context, Result, ensure};
use clap::value_parser;

use super::daemon::with_host;
use super::flows::Flows;
use crate::export::{Backend, Collector, Export, HotSet, ToBgp, ToNowhere};
use crate::linux::ExportedTable;
use crate::net::NextHop;

const LOCAL_TABLE: u32 = 255;

#[derive(clap::Args)]
#[command(next_help_heading = "The hot set for a BGP switch")]
pub(super) struct ExportArgs {
    /// Take sFlow, NetFlow and IPFIX on this UDP port, in place of a P4 switch. A bare port is on loopback. With neither --announce-to nor --export-table, cfca only measures
    #[arg(
        long,
        value_name = "[HOST:]PORT",
        groups = ["exports", "follows"],
        conflicts_with_all = ["switch", "interface", "spread", "host", "l2", "device_id", "election_id"]
    )]
    collect: Option<String>,
    /// Keep L1 in this Linux routing table, as routes of protocol 207. They must never reach the Internet
    #[arg(long, value_name = "NUMBER", requires = "collect", value_parser = value_parser!(u32).range(1..))]
    export_table: Option<u32>,
    #[command(flatten)]
    flows: Flows,
}

impl ExportArgs {
    pub fn is_on(&self) -> bool {
        self.collect.is_some()
    }

    /// Checks the flags, and takes the port and the table. Nothing is written yet.
    pub fn open(&self, followed: Option<u32>, to_bgp: Option<ToBgp>) -> Result<Option<Opened>> {
        let Some(text) = &self.collect else { return Ok(None) };
        if let Some(table) = self.export_table {
            ensure!(table != LOCAL_TABLE, "table {table} is Linux's own, for its local addresses");
            ensure!(
                Some(table) != followed,
                "table {table} is the one that the routes come from, so the hot set would feed on itself. Choose another --export-table"
            );
        }
        let cannot_listen = || format!("cannot listen on {text}");
        let addresses = with_host(text).to_socket_addrs().with_context(cannot_listen)?;
        let address = addresses.min_by_key(SocketAddr::is_ipv6).with_context(cannot_listen)?;
        let options = self.flows.options();
        ensure!(
            address.ip().to_canonical().is_loopback() || !options.exporters.is_empty(),
            "{text} is beyond loopback, where anyone could steer the hot set. List your routers with --exporter"
        );
        let collector = Collector::bind(address, &options).with_context(cannot_listen)?;
        let backend: Box<dyn Backend> = match (self.export_table, to_bgp) {
            (Some(table), _) => Box::new(ExportedTable::open(table)?),
            (None, Some(to_bgp)) => Box::new(to_bgp),
            (None, None) => Box::new(ToNowhere::default()),
        };
        Ok(Some(Opened { collector, backend }))
    }
}

/// The two ends of an export that has not started.
pub(super) struct Opened {
    collector: Collector,
    pub backend: Box<dyn Backend>,
}

/// Runs `work`, and then removes the exported routes, however it ends.
pub(super) fn while_exporting(
    Opened { collector, backend }: Opened,
    fallback: Vec<NextHop>,
    work: impl FnOnce(&Export) -> Result<()>,
) -> Result<()> {
    tracing::info!(address = %collector.address, "collecting flows");
    let export = Export::start(collector, HotSet::new(backend, fallback))?;
    let result = work(&export);
    export.stop().context("cannot remove the exported routes")?;
    result
}
