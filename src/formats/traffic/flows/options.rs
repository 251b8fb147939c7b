//! The choices that a user has in counting flows.

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::str::FromStr;

use clap::ValueEnum;
use serde::Serialize;

use super::flow::Direction;
use crate::net::Prefix;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Weight {
    #[default]
    Packets,
    Bytes,
}

impl Weight {
    pub fn noun(self) -> &'static str {
        ["packets", "bytes"][self as usize]
    }
}

/// `[IP=]N`: a rate that overrides the stated one, for the listed exporters or for all.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ForcedRate {
    pub exporters: Option<Prefix>,
    pub one_in: NonZeroU32,
}

impl FromStr for ForcedRate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (exporters, rate) = match text.split_once('=') {
            Some((exporters, rate)) => (Some(exporters.parse::<Prefix>()), rate),
            None => (None, text),
        };
        Ok(Self {
            exporters: exporters.transpose().map_err(|error| error.to_string())?,
            one_in: rate.parse().map_err(|_| "expected a rate such as 1000, or 192.0.2.1=1000")?,
        })
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct FlowOptions {
    /// The rate of records that state none.
    pub sampling: Option<u32>,
    pub forced_rates: Vec<ForcedRate>,
    /// If empty, every exporter counts.
    pub exporters: Vec<Prefix>,
    /// Records of the other direction are skipped.
    pub direction: Option<Direction>,
    pub weight: Weight,
}

fn contains(listed: Prefix, exporter: IpAddr) -> bool {
    listed.contains(Prefix::host(exporter.to_canonical()))
}

impl FlowOptions {
    pub fn selects(&self, exporter: IpAddr) -> bool {
        self.exporters.is_empty() || self.exporters.iter().any(|&listed| contains(listed, exporter))
    }

    /// Of the forced rates that list one of an exporter's addresses, the longest prefix wins.
    pub(super) fn forced_rate(&self, addresses: &[Option<IpAddr>]) -> Option<NonZeroU32> {
        let names = |listed| addresses.iter().flatten().any(|&address| contains(listed, address));
        let matching = self.forced_rates.iter().filter(|rate| rate.exporters.is_none_or(names));
        matching.max_by_key(|rate| rate.exporters.map(Prefix::length)).map(|rate| rate.one_in)
    }
}
