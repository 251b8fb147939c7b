//! The thesis's policy and its baselines, against a plain model of its text.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;

use super::*;
use crate::cache::{self, Parameters};
use crate::net::Prefix;

const LTHD: SimPolicy = SimPolicy::Live(cache::Policy::Lthd);
const RANDOM: SimPolicy = SimPolicy::Live(cache::Policy::Random);

/// Algorithm 7, over prefixes.
struct PlainLthd(Vec<Vec<Option<(Prefix, u32)>>>);

impl PlainLthd {
    fn offer(&mut self, prefix: Prefix, count: u32) {
        let (mut carried, mut is_stored) = (Some((prefix, count)), false);
        for (number, stage) in self.0.iter_mut().enumerate() {
            if is_stored {
                Self::remove_from(stage, prefix);
            }
            let Some((carried_prefix, carried_count)) = carried else { continue };
            let mut hasher = DefaultHasher::new();
            (number, carried_prefix).hash(&mut hasher);
            let column = hasher.finish() as usize % stage.len();
            let held = stage[column].filter(|held| held.0 != carried_prefix);
            if held.is_none_or(|held| carried_count < held.1) {
                (stage[column], carried, is_stored) = (carried, held, true);
            }
        }
    }

    fn remove_from(stage: &mut [Option<(Prefix, u32)>], prefix: Prefix) {
        for cell in stage {
            cell.take_if(|held| held.0 == prefix);
        }
    }
}

/// Sections 4.3.2 and 4.6.2, with no controller in between. It shares no code with the Route Manager or the twin.
struct PlainSwitch {
    setup: Setup,
    caches: [Vec<Prefix>; 2],
    lthd: [PlainLthd; 2],
    /// 0 for L1 and 1 for L2.
    levels: HashMap<Prefix, usize>,
    counts: HashMap<Prefix, u32>,
    last_hits: HashMap<Prefix, u64>,
    random: Xoshiro256PlusPlus,
    l1_installs: u64,
}

impl PlainSwitch {
    /// Returns the level that served the packet.
    fn hit(&mut self, prefix: Prefix, nanos: u64) -> usize {
        let level = self.levels.get(&prefix).copied().unwrap_or(2);
        let count = *self.counts.entry(prefix).and_modify(|count| *count += 1).or_insert(1);
        self.last_hits.insert(prefix, nanos);
        if let Some(lthd) = self.lthd.get_mut(level) {
            lthd.offer(prefix, count);
        }
        let Some(above) = level.checked_sub(1) else { return level };
        if self.caches[above].len() < self.setup.caches[above] {
            if count >= [15, 1][above] {
                self.migrate(prefix, above);
            }
        } else if count >= self.setup.parameters.thresholds[above].into()
            && let Some(victim) = self.victim(above)
        {
            self.migrate(prefix, above);
            self.migrate(victim, level);
        }
        level
    }

    fn victim(&mut self, cache: usize) -> Option<Prefix> {
        match self.setup.policy {
            LTHD => {
                let cells: Vec<_> = self.lthd[cache].0.iter().flatten().flatten().collect();
                cells.choose(&mut self.random).map(|cell| cell.0)
            }
            RANDOM => self.caches[cache].choose(&mut self.random).copied(),
            _ => self.caches[cache].iter().copied().min_by_key(|prefix| self.last_hits[prefix]),
        }
    }

    fn migrate(&mut self, prefix: Prefix, to: usize) {
        if let Some(from) = self.levels.remove(&prefix) {
            self.caches[from].retain(|&held| held != prefix);
            for stage in &mut self.lthd[from].0 {
                PlainLthd::remove_from(stage, prefix);
            }
        }
        if let Some(cache) = self.caches.get_mut(to) {
            cache.push(prefix);
            self.levels.insert(prefix, to);
        }
        self.counts.remove(&prefix);
        self.l1_installs += u64::from(to == 0);
    }
}

/// L1's miss ratio and installs.
fn run_plainly(scenario: &Scenario, spec: &TrafficSpec, setup: Setup) -> (f64, u64) {
    let fib = crate::fib::Fib::new(&scenario.routes, setup.scheme, &SchemeOptions::default());
    let (entries, Parameters { stages, columns, window, .. }) =
        (fib.unwrap().entries(), setup.parameters);
    let (caches, levels, counts, last_hits, l1_installs) = Default::default();
    let lthd = [(); 2].map(|()| PlainLthd(vec![vec![None; columns.into()]; stages.into()]));
    let random = Xoshiro256PlusPlus::seed_from_u64(7);
    let mut switch =
        PlainSwitch { setup, caches, lthd, levels, counts, last_hits, random, l1_installs };

    let (mut entry_of, mut misses, mut window_ends) = (HashMap::new(), 0, window);
    for (nanos, host) in Traffic::new(&scenario.routes, spec, 1) {
        if Duration::from_nanos(nanos) >= window_ends {
            switch.counts.clear();
            window_ends += window;
        }
        let entry = *entry_of.entry(host).or_insert_with(|| {
            let mut around = (0..=host.length()).map(|length| host.shortened(length));
            around.find(|&prefix| entries.get(prefix).is_some()).unwrap()
        });
        misses += u32::from(switch.hit(entry, nanos) > 0);
    }
    (f64::from(misses) / spec.len() as f64, switch.l1_installs)
}

/// Nearly all of L1's entries reach the threshold, so a wrong victim soon comes back.
fn contested(drift: f64) -> TrafficSpec {
    TrafficSpec { hosts: 480, zipf: 1.0, drift, ..traffic(600_000) }
}

fn tuned(policy: SimPolicy) -> Setup {
    let window = Duration::from_secs(10);
    let parameters = Parameters { thresholds: [50, 20], window, stages: 3, columns: 4 };
    Setup { parameters, ..setup(policy) }
}

fn run_tuned(spec: TrafficSpec) -> [Outcome; 3] {
    let scenario = scenario(spec, 0);
    [LTHD, RANDOM, SimPolicy::HEAP].map(|policy| scenario.run(tuned(policy), &|| ()).unwrap())
}

#[test]
fn each_choice_of_victim_does_what_a_plain_model_of_the_text_does() {
    for spec in [contested(0.0), contested(10.0)] {
        let scenario = scenario(spec.clone(), 0);
        for (policy, ours) in
            [LTHD, RANDOM, SimPolicy::HEAP].into_iter().zip(run_tuned(spec.clone()))
        {
            let (misses, installs) = run_plainly(&scenario, &spec, tuned(policy));
            let ratios = [ours.l1_miss_ratio / misses, ours.l1_installs as f64 / installs as f64];
            println!(
                "{policy}, drift {}: {misses:.4} and {installs}, ours {ratios:.3?} times that",
                spec.drift
            );
            assert!(
                ratios.iter().all(|ratio| (0.95..1.05).contains(ratio)),
                "{policy}: {ratios:?}"
            );
        }
    }
}

#[test]
fn lthd_beats_random_victims_until_entries_fall_idle() {
    let [lthd, random, _] = run_tuned(contested(0.0));
    assert!(lthd.l1_miss_ratio < 0.85 * random.l1_miss_ratio, "the plain model has 0.81");
    assert_eq!(lthd.l1_idle_entries, Some(0));

    let [lthd, random, heap] = run_tuned(contested(10.0));
    assert!(heap.l1_miss_ratio < random.l1_miss_ratio && random.l1_miss_ratio < lthd.l1_miss_ratio);
    assert!(
        heap.l1_idle_entries < random.l1_idle_entries
            && random.l1_idle_entries < lthd.l1_idle_entries
    );
}

#[test]
fn l2_stays_full_while_l1_fills_from_it_and_routes_change() {
    let scenario = Scenario { series_interval: 100, ..scenario(traffic(600_000), 4000) };
    for policy in [LTHD, RANDOM, SimPolicy::HEAP] {
        let run = scenario.run(Setup { caches: [500, 600], ..setup(policy) }, &|| ()).unwrap();
        let filled = run.series.iter().position(|point| point.l2_entries == 600).unwrap();
        assert!(run.series[filled].l1_entries < 250 && run.l1_filled == Some(true));
        let fewest = run.series[filled..].iter().map(|point| point.l2_entries).min().unwrap();
        assert!(fewest * 100 >= 97 * 600, "{policy}: {fewest}");
    }
}

#[test]
fn a_small_l2_stays_full_while_many_entries_move() {
    let fast = TrafficSpec { rate: 1e6, hosts: 8000, zipf: 1.0, ..traffic(2_000_000) };
    let slower = TrafficSpec { rate: 1e5, ..traffic(500_000) };
    for (spec, caches, thresholds) in
        [(fast, [500, 1000], [300, 100]), (slower, [100, 100], [10, 100])]
    {
        let scenario = Scenario { series_interval: 500, check: false, ..scenario(spec, 0) };
        for policy in [LTHD, RANDOM, SimPolicy::HEAP] {
            let parameters = Parameters { thresholds, ..Parameters::default() };
            let run = scenario.run(Setup { caches, parameters, ..setup(policy) }, &|| ()).unwrap();
            let entries = run.series.iter().map(|point| point.l2_entries);
            let fewest = entries.skip_while(|&count| count < caches[1]).min().unwrap();
            assert!(run.l1_evictions > 100 && fewest * 100 >= 97 * caches[1], "{policy}: {fewest}");
        }
    }
}

#[test]
fn an_entry_below_the_threshold_of_a_full_cache_evicts_nothing() {
    let scenario = scenario(TrafficSpec { zipf: 0.0, ..traffic(100_000) }, 0);
    let run = run(&scenario, LTHD);
    assert_eq!((run.l2_entries, run.l2_installs - run.l1_installs), (600, 600));
}
