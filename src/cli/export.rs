//! `cfca run --collect`: the flags of the hot set, and where it goes.

use std::net::SocketAddr;

use anyhow::{Context, Result, ensure};
use clap::value_parser;

use super::addresses::HostNames;
use super::flag_error::{FlagError, ensure_flag};
use super::flows::FlowArgs;
use crate::export::{Backend, Collector, ToBgp, ToNowhere};
use crate::hot_set::ExitInterfaces;
use crate::linux::ExportedTable;

const LOCAL_TABLE: u32 = 255;

#[derive(clap::Args)]
#[command(next_help_heading = "Hot set (the routes that a BGP switch gets)")]
pub(super) struct ExportArgs {
    /// Learn the traffic from sFlow, NetFlow or IPFIX on this UDP port, and drive no P4 switch. With no HOST, it listens on 127.0.0.1. With --dry-run, or with neither --announce-to nor --export-table, cfca only measures
    #[arg(
        long,
        value_name = "[HOST:]PORT",
        groups = ["exports", "follows"],
        conflicts_with_all = ["switch", "interface", "spread", "host", "l2", "device_id", "election_id"]
    )]
    pub collect: Option<String>,
    /// Write the hot set to this Linux routing table, as routes of protocol 207. They must never reach the Internet
    #[arg(long, value_name = "NUMBER", requires = "collect", value_parser = value_parser!(u32).range(1..))]
    pub export_table: Option<u32>,
    /// The SNMP index of the interface that leads to a next hop, to a prefix of them or to an --exit-group; may be repeated [default: learnt from the records]
    #[arg(long, value_name = "HOP=INDEX,...", requires = "collect")]
    pub exit_interface: Vec<ExitInterfaces>,
    #[command(flatten)]
    pub flows: FlowArgs,
}

impl ExportArgs {
    pub fn is_on(&self) -> bool {
        self.collect.is_some()
    }

    /// Checks the flags, and says where the collector is to listen.
    pub fn address(&self, followed: Option<u32>, names: HostNames) -> Result<Option<SocketAddr>> {
        let Some(text) = &self.collect else { return Ok(None) };
        if let Some(table) = self.export_table {
            ensure!(table != LOCAL_TABLE, "table {table} is Linux's own, for its local addresses");
            ensure!(
                Some(table) != followed,
                "table {table} is the one that the routes come from, so cfca would read its own routes back. Choose another --export-table"
            );
        }
        let address = names.resolve_collector(text).context(FlagError::new("--collect", ""))?;
        self.check_exporters(address)?;
        Ok(Some(address))
    }

    pub fn check_exporters(&self, listening_on: SocketAddr) -> Result<()> {
        ensure_flag!(
            listening_on.ip().to_canonical().is_loopback()
                || !self.flows.options().exporters.is_empty(),
            "--collect",
            "{} is not a loopback address, so anyone could send exports to it and steer the hot set. List your routers with --exporter",
            self.collect.as_deref().unwrap_or_default()
        );
        Ok(())
    }

    /// Takes the port and the table. Nothing is written yet.
    pub fn open(
        &self,
        address: SocketAddr,
        to_bgp: Option<ToBgp>,
    ) -> Result<(Collector, Box<dyn Backend>)> {
        let collector = Collector::bind(address, &self.flows.options())
            .with_context(|| format!("cannot listen on {address}"))?;
        let backend: Box<dyn Backend> = match (self.export_table, to_bgp) {
            (Some(table), _) => Box::new(ExportedTable::open(table)?),
            (None, Some(to_bgp)) => Box::new(to_bgp),
            (None, None) => Box::new(ToNowhere::default()),
        };
        Ok((collector, backend))
    }
}
