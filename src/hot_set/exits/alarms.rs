//! The alarms that say that the switch does not forward as the planner expects.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::interfaces::ExitVerdict;
use super::watch::ExitWatch;
use super::window::RECENT;
use crate::alarm::{Alarm, AlarmKind};
use crate::hot_set::exit_rules::Installing;
use crate::hot_set::sighting::{Certainty, LastSeen, Sighting};
use crate::hot_set::space::AddressSpace;
use crate::net::{NextHop, Prefix};
use crate::text::{grouped, listed, percent};

/// An alarm names this many routes or next hops.
pub(crate) const EXAMPLES: usize = 5;
/// Fewer records than this prove nothing.
const MIN_RECORDS: f64 = 20.0;
/// Where few entries have had traffic lately, the latest so many are judged.
const MIN_ENTRIES: usize = 100;
/// This share of the entries, or of a next hop's, may be an exception.
const FEW: f64 = 0.02;
/// Those exceptions may have this share of the entries' traffic.
const LITTLE: f64 = 0.05;
/// This share of the misses may leave by other exits, as by routes that only the switch knows.
const FEW_MISSES: f64 = 0.05;

pub(super) struct SeenEntry {
    pub prefix: Prefix,
    pub hits: u64,
    pub last: LastSeen,
}

#[derive(Clone, Copy, Default)]
struct UseCounts {
    used: f64,
    unused: f64,
}

impl UseCounts {
    fn add(&mut self, is_used: bool, count: f64) {
        *if is_used { &mut self.used } else { &mut self.unused } += count;
    }

    fn used_share(self) -> f64 {
        self.used / (self.used + self.unused)
    }
}

/// `entries` is the size of the hot set.
pub(super) fn entries_not_used(
    watch: &ExitWatch,
    mut seen: Vec<SeenEntry>,
    entries: usize,
) -> Option<Alarm> {
    let (mut unused_records, mut traffic) =
        (BTreeMap::<&NextHop, f64>::new(), UseCounts::default());
    for (sighting, volume, way) in watch.reviewed() {
        if let ExitVerdict::Left { is_best, .. } = *way
            && watch.tells_of_entry(sighting)
        {
            traffic.add(is_best, volume.weight);
            *unused_records.entry(&sighting.course.best).or_default() +=
                if is_best { 0.0 } else { volume.records };
        }
    }
    if unused_records.values().sum::<f64>() < MIN_RECORDS {
        return None;
    }
    keep_latest(&mut seen);
    seen.sort_unstable_by_key(|entry| (Reverse(entry.hits), entry.prefix));

    let (mut all, mut by_next_hop, mut unused) =
        (UseCounts::default(), BTreeMap::<_, UseCounts>::new(), Vec::new());
    for entry in &seen {
        if let Some((sighting, _, ExitVerdict::Left { by, is_best, .. })) =
            watch.review.ways.get(&entry.last.sighting)
        {
            all.add(*is_best, 1.0);
            by_next_hop.entry(&sighting.course.best).or_default().add(*is_best, 1.0);
            unused.extend((!is_best).then_some((entry.prefix, sighting, by)));
        }
    }
    let &(_, sighting, via) = unused.first()?;
    let examples = listed(unused.iter().take(EXAMPLES).map(|(prefix, ..)| prefix));
    let evidence = format!(
        "Among them are {examples}, the first of which leaves by {}",
        watch.map_of(sighting).describe(via)
    );

    by_next_hop.retain(|next_hop, uses| {
        uses.used_share() <= FEW
            && unused_records.get(next_hop).is_some_and(|&it| it >= MIN_RECORDS)
    });
    let of_failed_next_hops: f64 = by_next_hop.values().map(|uses| uses.unused).sum();
    let of_the_others = UseCounts { used: all.used, unused: all.unused - of_failed_next_hops };
    let text = if all.used_share() <= FEW {
        format!(
            "the switch uses none of the announced entries. {evidence}. Check that it accepts and installs \
             cfca's routes. If these exits share one port, as VLANs do, say so with --exit-interface"
        )
    } else if !by_next_hop.is_empty() && of_the_others.used_share() >= 1.0 - FEW {
        format!(
            "the switch does not use the entries for the next hop {}, though it uses the others. {evidence}. \
             Check that it can reach that next hop, and that its filters admit it",
            listed(by_next_hop.keys().take(EXAMPLES))
        )
    } else if all.used_share() < 1.0 - FEW {
        format!(
            "the switch uses only a part of the announced entries: about {} of {} fit. {} of those with recent \
             traffic are not used. {evidence}. Lower --l1, or check the switch's limits and its install filter",
            grouped((all.used_share() * entries as f64).round() as u64),
            grouped(entries),
            grouped(all.unused as u64),
        )
    } else if traffic.used_share() < 1.0 - LITTLE {
        format!(
            "the switch does not use a few of the announced entries, which have {} of the entries' traffic. \
             {evidence}. Check its install filter, and whether it has routes of its own inside them",
            percent(1.0 - traffic.used_share())
        )
    } else {
        return None;
    };
    Some(AlarmKind::EntriesNotUsed.raise(text))
}

/// An entry that was used a while ago may no longer be.
fn keep_latest(seen: &mut Vec<SeenEntry>) {
    seen.sort_unstable_by_key(|entry| Reverse(entry.last.second));
    let start =
        seen.first().map_or(0, |latest| latest.last.second.saturating_sub(RECENT.as_secs() as u32));
    seen.truncate(seen.partition_point(|entry| entry.last.second >= start).max(MIN_ENTRIES));
}

pub(super) fn unexpected_exit(watch: &ExitWatch, space: &AddressSpace) -> Option<Alarm> {
    let (mut misses, mut strays) =
        (BTreeMap::<_, f64>::new(), BTreeMap::<_, (f64, &Sighting)>::new());
    for (sighting, volume, way) in watch.reviewed() {
        let is_miss = !watch.is_announced(sighting) && sighting.certainty == Certainty::Settled;
        let ExitVerdict::Left { by, is_best, is_miss_exit } = way else { continue };
        // While cfca only measures, the switch may well have no install filter yet.
        let is_expected =
            *is_miss_exit || (*is_best && watch.rules.installing == Installing::Nothing);
        if is_miss {
            *misses.entry(sighting.course.family).or_default() += volume.records;
        }
        if is_miss && !is_expected {
            strays.entry((sighting.course.family, by)).or_insert((0.0, sighting)).0 +=
                volume.records;
        }
    }
    misses.into_iter().find_map(|(family, misses)| {
        let of_family = || strays.iter().filter(move |(key, _)| key.0 == family);
        let records: f64 = of_family().map(|(_, (records, _))| records).sum();
        let (&(_, via), &(_, sighting)) = of_family().max_by(|a, b| a.1.0.total_cmp(&b.1.0))?;
        // With no default that it knows of, cfca expects nothing of a miss.
        let defaults = Some(space.default_next_hops(family)).filter(|known| !known.is_empty())?;
        (records >= MIN_RECORDS && records > FEW_MISSES * misses).then(|| {
            AlarmKind::UnexpectedExit.raise(format!(
                "{} of the {family} misses leave by an exit that cfca does not expect, most of them by {}, and not by \
                 {}. If the default route has more paths than cfca can see, give them all with --fallback. \
                 Otherwise the switch installs routes that cfca does not know of: try `cfca audit --fib`",
                percent(records / misses),
                watch.map_of(sighting).describe(via),
                listed(sighting.course.miss_exits(defaults))
            ))
        })
    })
}
