//! The traffic by exit: with the default route alone, as predicted, as measured, and with a full table.

use std::collections::{BTreeMap, BTreeSet};

use super::interfaces::{ExitVerdict, InterfaceMap, SeenExit};
use super::shares::MAX_UNCLEAR;
use super::watch::ExitWatch;
use crate::hot_set::entries::Entries;
use crate::hot_set::exit_rules::{ExitRules, Installing};
use crate::hot_set::sighting::{Course, Sighting, Volume};
use crate::hot_set::space::AddressSpace;
use crate::net::{Family, NextHop};
use crate::proto::admin as api;

#[derive(Default)]
struct ExitRow {
    interfaces: BTreeSet<u32>,
    entries: u64,
    default_only: Volume,
    predicted: Volume,
    full_table: Volume,
    measured: Volume,
    /// The weight that may have left by this exit, or by another.
    in_doubt: f64,
}

struct ExitTable<'a> {
    rules: &'a ExitRules,
    /// By family.
    defaults: [Vec<NextHop>; 2],
    rows: BTreeMap<String, ExitRow>,
    all: Volume,
    /// The traffic whose records name an exit.
    named: Volume,
}

impl<'a> ExitTable<'a> {
    fn new(rules: &'a ExitRules, space: &AddressSpace, hot_set: &Entries) -> Self {
        let (rows, all, named) = Default::default();
        let defaults = Family::ALL.map(|family| space.default_exits(family));
        let mut table = Self { rules, defaults, rows, all, named };
        let mut entries = BTreeMap::<_, u64>::new();
        for next_hop in hot_set.all().values() {
            *entries.entry(next_hop).or_default() += 1;
        }
        for (next_hop, count) in entries {
            let paths = table.paths_of_entry(next_hop).into_iter().map(|(path, _)| path);
            for name in table.names_of(paths) {
                table.rows.entry(name).or_default().entries += count;
            }
        }
        table
    }

    fn names_of<'b>(&self, next_hops: impl IntoIterator<Item = &'b NextHop>) -> BTreeSet<String> {
        next_hops.into_iter().map(|next_hop| self.rules.name_of(next_hop)).collect()
    }

    fn paths_of_entry<'b>(&self, next_hop: &'b NextHop) -> Vec<(&'b NextHop, u32)> {
        let mut paths = next_hop.paths();
        if self.rules.installing != Installing::AllPaths {
            paths.truncate(1);
        }
        paths
    }

    fn add_course(&mut self, course: &Course, volume: Volume) {
        let defaults = self.defaults[course.family].clone();
        let miss: Vec<_> = course.miss_exits(&defaults).into_iter().map(|it| (it, 1)).collect();
        // A default route that the switch has sent with itself as the next hop names no exit.
        let best =
            if course.best == NextHop::the_switch() { miss.clone() } else { course.best.paths() };
        let predicted =
            if course.has_entry { self.paths_of_entry(&course.best) } else { miss.clone() };
        self.share_out(volume, &miss, |row| &mut row.default_only);
        self.share_out(volume, &predicted, |row| &mut row.predicted);
        self.share_out(volume, &best, |row| &mut row.full_table);
        self.all += volume;
    }

    fn share_out(
        &mut self,
        volume: Volume,
        paths: &[(&NextHop, u32)],
        column: fn(&mut ExitRow) -> &mut Volume,
    ) {
        let total: f64 = paths.iter().map(|&(_, weight)| f64::from(weight)).sum();
        for &(path, weight) in paths {
            *column(self.rows.entry(self.rules.name_of(path)).or_default()) +=
                volume * (f64::from(weight) / total);
        }
    }

    fn add_unclear(&mut self, map: &InterfaceMap, sighting: &Sighting, volume: Volume) {
        let via = sighting.egress.interface.map(|interface| SeenExit::Interface(interface.get()));
        let mut exits = sighting.course.best.exits();
        match via.as_ref().map(|via| map.next_hops_of(via)) {
            Some(owners @ [_, ..]) => exits.extend(owners),
            _ => exits.extend(sighting.course.miss_exits(&map.defaults)),
        }
        self.add_doubt(self.names_of(exits), volume);
    }

    fn add_doubt(&mut self, names: BTreeSet<String>, volume: Volume) {
        for name in names {
            self.rows.entry(name).or_default().in_doubt += volume.weight;
        }
        self.named += volume;
    }

    fn add_measured(&mut self, map: &InterfaceMap, via: &SeenExit, volume: Volume) {
        let mut names = self.names_of(map.next_hops_of(via));
        if names.len() > 1 {
            return self.add_doubt(names, volume);
        }
        let name = names.pop_first().unwrap_or_else(|| map.describe(via));
        self.rows.entry(name).or_default().measured += volume;
        self.named += volume;
    }

    /// The busiest first.
    fn finish(self, bytes_per_second: f64) -> Vec<api::Exit> {
        let traffic = |part: Volume, whole: Volume| {
            (whole.weight > 0.0).then(|| api::ExitTraffic {
                share: part.weight / whole.weight,
                bits_per_second: (whole.bytes > 0.0)
                    .then(|| 8.0 * bytes_per_second * part.bytes / whole.bytes),
            })
        };
        let busyness = |row: &ExitRow| {
            row.default_only.weight
                + row.predicted.weight
                + row.measured.weight
                + row.full_table.weight
        };
        let mut rows = Vec::from_iter(self.rows);
        rows.retain(|(_, row)| busyness(row) > 0.0 || row.entries > 0);
        rows.sort_by(|a, b| busyness(&b.1).total_cmp(&busyness(&a.1)));
        let line = |(name, row): (String, ExitRow)| {
            let is_clear =
                row.in_doubt <= MAX_UNCLEAR * row.measured.weight.max(row.predicted.weight);
            api::Exit {
                name,
                interfaces: row.interfaces.into_iter().collect(),
                entries: row.entries,
                default_only: traffic(row.default_only, self.all),
                predicted: traffic(row.predicted, self.all),
                measured: traffic(row.measured, self.named).filter(|_| is_clear),
                full_table: traffic(row.full_table, self.all),
            }
        };
        rows.into_iter().map(line).collect()
    }
}

impl ExitWatch {
    pub fn recent_exits(&self, space: &AddressSpace, entries: &Entries) -> (Vec<api::Exit>, f64) {
        let mut table = ExitTable::new(&self.rules, space, entries);
        let mut measured = BTreeMap::<_, Volume>::new();
        for (sighting, volume, way) in self.reviewed() {
            table.add_course(&sighting.course, volume);
            match way {
                ExitVerdict::Unnamed => {}
                ExitVerdict::Unclear => table.add_unclear(self.map_of(sighting), sighting, volume),
                ExitVerdict::Left { by, .. } => {
                    *measured.entry((sighting.course.family, by)).or_default() += volume
                }
            }
        }
        for ((family, via), volume) in measured {
            table.add_measured(&self.maps[family], via, volume);
        }
        for (next_hop, interfaces) in self.maps.iter().flat_map(|map| &map.interfaces) {
            let row = table.rows.entry(self.rules.name_of(next_hop)).or_default();
            row.interfaces.extend(interfaces);
        }
        (table.finish(self.review.bytes_per_second), self.review.seconds)
    }

    pub fn exits_of<'a>(
        &self,
        traffic: impl IntoIterator<Item = (&'a Course, &'a Volume)>,
        seconds: f64,
        space: &AddressSpace,
        entries: &Entries,
    ) -> Vec<api::Exit> {
        let mut table = ExitTable::new(&self.rules, space, entries);
        for (course, &volume) in traffic {
            table.add_course(course, volume);
        }
        if seconds <= 0.0 {
            table.all.bytes = 0.0;
        }
        let bytes_per_second = table.all.bytes / seconds;
        table.finish(bytes_per_second)
    }
}
