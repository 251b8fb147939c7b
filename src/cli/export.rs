//! `cfca run --collect`: the flags of the hot set in a Linux table.

use std::net::{SocketAddr, ToSocketAddrs};

use anyhow::{Context, Result, ensure};
use clap::value_parser;

use super::daemon::with_host;
use super::flows::Flows;
use crate::export::{Collector, Export, HotSet};
use crate::linux::ExportedTable;
use crate::net::NextHop;

const LOCAL_TABLE: u32 = 255;

#[derive(clap::Args)]
#[command(next_help_heading = "The hot set in a Linux table")]
pub(super) struct ExportArgs {
    /// Take sFlow, NetFlow and IPFIX on this UDP port, in place of a P4 switch. A bare port is on loopback
    #[arg(
        long,
        value_name = "[HOST:]PORT",
        groups = ["exports", "follows"],
        requires = "export_table",
        conflicts_with_all = ["switch", "interface", "spread", "config", "l2", "device_id", "election_id"]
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
    pub fn open(&self, followed: Option<u32>) -> Result<Option<(Collector, ExportedTable)>> {
        let Some((text, table)) = self.collect.as_deref().zip(self.export_table) else {
            return Ok(None);
        };
        ensure!(table != LOCAL_TABLE, "table {table} is Linux's own, for its local addresses");
        ensure!(
            Some(table) != followed,
            "table {table} is the one that the routes come from, so the hot set would feed on itself. Choose another --export-table"
        );
        let cannot_listen = || format!("cannot listen on {text}");
        let addresses = with_host(text).to_socket_addrs().with_context(cannot_listen)?;
        let address = addresses.min_by_key(SocketAddr::is_ipv6).with_context(cannot_listen)?;
        let options = self.flows.options();
        ensure!(
            address.ip().to_canonical().is_loopback() || !options.exporters.is_empty(),
            "{text} is beyond loopback, where anyone could steer the hot set. List your routers with --exporter"
        );
        Ok(Some((
            Collector::bind(address, &options).with_context(cannot_listen)?,
            ExportedTable::open(table)?,
        )))
    }
}

/// Runs `work`, and then removes the exported routes, however it ends.
pub(super) fn while_exporting(
    (collector, table): (Collector, ExportedTable),
    fallback: Vec<NextHop>,
    work: impl FnOnce(&Export) -> Result<()>,
) -> Result<()> {
    tracing::info!(address = %collector.address, table = table.number, "collecting flows");
    let export = Export::start(collector, HotSet::new(table, fallback))?;
    let result = work(&export);
    let routes = export.stop().context("cannot remove the exported routes")?;
    tracing::info!(routes, "removed the exported routes");
    result
}
