//! The schemes' options, the same in every command.

use std::time::Duration;

use anyhow::{Result, bail};

use super::given::GivenFlags;
use super::output::say;
use crate::fib::{Scheme, SchemeOptions};
use crate::net::{Prefix, Table};
use crate::text::{listed, parse};

const DEFAULT_CACHES: [usize; 2] = [15_000, 20_000];

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Scheme options")]
pub(super) struct SchemeArgs {
    /// Never merge this route with others. With flows, also keep it and everything inside it in L1; may be repeated
    #[arg(long, value_name = "PREFIX")]
    pub pin: Vec<Prefix>,
    /// For fifa-t, fifa-h, basic-min-time and level1 to level4b: aggregate again once the table has grown by this much. The caches have --l1-threshold and --l2-threshold [default: 10]
    #[arg(long, value_name = "PERCENT")]
    threshold: Option<u32>,
    /// For fifa-h: the shortest prefix that an update may aggregate again [default: 12,24]
    #[arg(long, value_name = "V4[,V6]", value_parser = lengths)]
    cap: Option<PrefixLengths>,
    /// For level3, level4a and level4b: the shortest prefix that they may generate [default: 15,32]
    #[arg(long, value_name = "V4[,V6]", value_parser = lengths)]
    length_limit: Option<PrefixLengths>,
    /// For lfa: aggregate within each prefix of this length [default: 16,32]
    #[arg(long, value_name = "V4[,V6]", value_parser = lengths)]
    depth: Option<PrefixLengths>,
    /// For block and hims, and for the cost that `cfca aggregate` reports: one change costs as much as keeping one entry for this long [default: 30]
    #[arg(long, value_name = "SECONDS", value_parser = parse::seconds)]
    alpha: Option<Duration>,
    /// For lfa: aggregate a subtree once it has had no update for this long [default: 60]
    #[arg(long, value_name = "SECONDS", value_parser = parse::seconds)]
    beta: Option<Duration>,
}

#[derive(Clone, Copy)]
struct PrefixLengths(u8, Option<u8>);

fn lengths(text: &str) -> Result<PrefixLengths, String> {
    let length = |text: &str, most| {
        text.parse()
            .ok()
            .filter(|&length| length <= most)
            .ok_or(format!("expected a length from 0 to {most}"))
    };
    match text.split_once(',') {
        Some((v4, v6)) => Ok(PrefixLengths(length(v4, 32)?, Some(length(v6, 128)?))),
        None => Ok(PrefixLengths(length(text, 32)?, None)),
    }
}

impl SchemeArgs {
    /// Warns of pins that `routes` has no route for.
    pub fn options(&self, routes: &Table) -> SchemeOptions {
        for pin in self.pin.iter().filter(|&&pin| !routes.is_empty() && routes.get(pin).is_none()) {
            say(format_args!(
                "--pin {pin}: the table has no such route; it gets an entry of its own once one is announced"
            ));
        }
        let default = SchemeOptions::default();
        let pair = |given: Option<PrefixLengths>, default: [u8; 2]| {
            given.map_or(default, |PrefixLengths(v4, v6)| [v4, v6.unwrap_or(default[1])])
        };
        SchemeOptions {
            pins: self.pin.clone(),
            threshold: self.threshold.unwrap_or(default.threshold),
            cap: pair(self.cap, default.cap),
            length_limit: pair(self.length_limit, default.length_limit),
            depth: pair(self.depth, default.depth),
            alpha: self.alpha.unwrap_or(default.alpha),
            beta: self.beta.unwrap_or(default.beta),
        }
    }
}

/// `shows_cost` is whether the command reports a cost, which any scheme has and `--alpha` is a part of.
pub(super) fn warn_of_unused_scheme_options(
    given: &GivenFlags,
    chosen: &[Scheme],
    shows_cost: bool,
) {
    use Scheme::{
        BasicMinTime, Block, FifaH, FifaT, Hims, Level1, Level2, Level3, Level4a, Level4b, Lfa,
    };
    let warn_unless_chosen = |flags: &[&str], users: &[Scheme], hint: &str| {
        let is_used = chosen.iter().any(|scheme| users.contains(scheme));
        let when = format!("on the scheme {}. It is for {}{hint}", listed(chosen), listed(users));
        given.warn_unless(is_used, flags, when);
    };
    warn_unless_chosen(
        &["threshold"],
        &[FifaT, FifaH, BasicMinTime, Level1, Level2, Level3, Level4a, Level4b],
        ". The thresholds of the policy lthd are --l1-threshold and --l2-threshold",
    );
    warn_unless_chosen(&["cap"], &[FifaH], "");
    warn_unless_chosen(&["length-limit"], &[Level3, Level4a, Level4b], "");
    warn_unless_chosen(&["depth", "beta"], &[Lfa], "");
    if !shows_cost {
        warn_unless_chosen(&["alpha"], &[Block, Hims], "");
    }
    let merges = chosen.iter().any(|&scheme| scheme != Scheme::None);
    given.warn_unless(merges, &["pin"], "on the scheme none, which merges no routes");
}

pub(super) fn warn_if_weak(scheme: Scheme) {
    if scheme.is_weak() {
        say(format_args!(
            "{scheme} is only weakly correct: it forwards some addresses that have no route"
        ));
    }
}

/// The sizes of L1 and L2, given those that the user asked for.
pub(super) fn cache_sizes(scheme: Scheme, asked: [Option<usize>; 2]) -> Result<[usize; 2]> {
    if scheme.is_cacheable() {
        return Ok([0, 1].map(|index| asked[index].unwrap_or(DEFAULT_CACHES[index])));
    }
    if asked.into_iter().flatten().any(|size| size > 0) {
        bail!(
            "the entries of {scheme} overlap, so a cached one would hide longer ones that are not cached. \
             Leave out --l1 and --l2, or choose cfca, pfca or block"
        );
    }
    Ok([0, 0])
}
