//! The flags for a switch that has only a hot set and a default route. They are the same in `simulate` and `run`.

use anyhow::Result;
use clap::value_parser;

use super::flag_error::ensure_flag;
use super::given::GivenFlags;
use super::output::say;
use crate::export::MAX_EXPORTED;
use crate::hot_set::{Capacity, ClassRules, ExitGroup, ExitRules, PlannerOptions};
use crate::net::{NextHop, NextHops, Prefix, Table};
use crate::text::parse;

/// Each is a prefix in a BGP message. A switch's FIB takes several times as many.
const MAX_MOVES: f64 = 1000.0;

#[derive(clap::Args)]
#[command(next_help_heading = "A switch with a default route")]
pub(super) struct HotSetArgs {
    /// The next hop of a default route that cfca cannot see over BGP. Give it for each family, and for each path of a multipath default
    #[arg(long, value_name = "HOP", value_delimiter = ',')]
    pub fallback: Vec<String>,
    /// Make at most this many installs and evictions a second in the hot set [default: 1000 with flows]
    #[arg(long, value_name = "N", value_parser = parse::positive)]
    max_moves: Option<f64>,
    /// Split each entry that equals a real route into its two halves. --announce-to does so for the switch's routes, so give this to simulate that
    #[arg(long)]
    pub halve: bool,
    /// Put nothing that overlaps this prefix into the hot set; may be repeated
    #[arg(long, value_name = "PREFIX", value_delimiter = ',')]
    pub keep_out: Vec<Prefix>,
    /// How many of the places of --l1 an IPv6 entry takes [default: 1]
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(1..=64))]
    ipv6_cost: Option<u8>,
    /// The switch has a separate table for IPv6, with room for this many entries. --l1 is then for IPv4 alone
    #[arg(long, value_name = "N", value_parser = parse::size)]
    pub l1_ipv6: Option<usize>,
    /// Show these next hops as one exit. A prefix stands for all the next hops in it; may be repeated
    #[arg(long, value_name = "NAME=HOP,...")]
    exit_group: Vec<ExitGroup>,
    /// A next hop that could be a default route, for the advice on which would serve best; may be repeated [default: those that seem to be upstreams]
    #[arg(long, value_name = "HOP", value_delimiter = ',')]
    upstream: Vec<String>,
}

impl HotSetArgs {
    /// Those that no policy but `hot-set` can follow.
    pub const PLANNER_FLAGS: &[&str] =
        &["max-moves", "ipv6-cost", "l1-ipv6", "exit-group", "upstream"];

    pub fn is_given(&self) -> bool {
        !self.fallback.is_empty()
            || self.cuts_entries()
            || self.max_moves.is_some()
            || self.ipv6_cost.is_some()
            || self.l1_ipv6.is_some()
            || !self.exit_group.is_empty()
            || !self.upstream.is_empty()
    }

    pub fn cuts_entries(&self) -> bool {
        self.halve || !self.keep_out.is_empty()
    }

    pub fn warn_of_unused_flags(&self, given: &GivenFlags) {
        let when = "with --l1-ipv6, which counts IPv6 entries in a table of their own";
        given.warn_unless(self.l1_ipv6.is_none(), &["ipv6-cost"], when);
    }

    pub fn options(&self, l1: usize, pins: &[Prefix], with_flows: bool) -> Result<PlannerOptions> {
        ensure_flag!(
            self.fallback.iter().all(|name| !name.trim().is_empty()),
            "--fallback",
            "needs a next hop"
        );
        for name in &self.upstream {
            ensure_flag!(
                !name.trim().is_empty() && !name.contains('/'),
                "--upstream",
                "{name}: expected one next hop, such as 192.0.2.1"
            );
        }
        let l1_ipv6 = self.l1_ipv6.unwrap_or(0);
        ensure_flag!(
            l1_ipv6 <= MAX_EXPORTED.saturating_sub(l1),
            "--l1-ipv6",
            "{l1_ipv6}: with --l1, the hot set can have at most {MAX_EXPORTED} entries"
        );
        Ok(PlannerOptions {
            capacity: Capacity {
                l1,
                l1_ipv6: self.l1_ipv6,
                ipv6_cost: self.ipv6_cost.unwrap_or(1).into(),
            },
            moves_per_second: self.max_moves.or(with_flows.then_some(MAX_MOVES)),
            rules: ClassRules {
                pins: pins.to_vec(),
                keep_out: self.keep_out.clone(),
                fallback: next_hops(&self.fallback).collect(),
                halves_every_route: self.halve,
                keeps_off_links: self.cuts_entries(),
                ..ClassRules::default()
            },
            exits: ExitRules {
                groups: self.exit_group.clone(),
                upstreams: next_hops(&self.upstream).collect(),
                ..ExitRules::default()
            },
        })
    }

    /// The next hops that should be those of routes, each with its flag.
    pub fn named_next_hops(&self) -> impl Iterator<Item = (&'static str, NextHop)> {
        [("--fallback", &self.fallback), ("--upstream", &self.upstream)]
            .into_iter()
            .flat_map(|(flag, names)| next_hops(names).map(move |next_hop| (flag, next_hop)))
    }

    /// A mistyped next hop would otherwise just serve no traffic.
    pub fn warn_of_unused_next_hops(&self, routes: &Table, names: &NextHops) {
        let known: Vec<_> = names.typed().collect();
        for (flag, named) in self.named_next_hops().filter(|_| !routes.is_empty()) {
            let has_it = |next_hop: &NextHop| {
                *next_hop == named || next_hop.paths().iter().any(|&(path, _)| *path == named)
            };
            if !known.iter().any(has_it) {
                say(format_args!("{flag} {named}: no route of the table has that next hop"));
            }
        }
    }
}

fn next_hops(names: &[String]) -> impl Iterator<Item = NextHop> {
    names.iter().map(|name| NextHop::from_name(name.trim()))
}
