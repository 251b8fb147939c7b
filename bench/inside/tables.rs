//! Our tables beside `prefix-trie`'s, in turn.

use anyhow::{Result, ensure};
use prefix_trie::PrefixMap;
use serde_json::{Value, json};

use super::{Input, ROUNDS, timed};
use crate::fib::{self, Equivalence, Fib, Scheme, SchemeOptions};
use crate::generate::{Traffic, TrafficSpec};
use crate::net::{Bits, Family, HopId, Key, Prefix, Table, Update};
use crate::sim::{Amount, Caches, Run, Scenario, Setup, SimPolicy, Trace};

struct Peer {
    v4: PrefixMap<(u32, u8), HopId>,
    v6: PrefixMap<(u128, u8), HopId>,
}

fn key<A: Bits>(prefix: Prefix) -> (A, u8) {
    (A::narrow(prefix.bits()), prefix.length())
}

impl Peer {
    fn new(table: &Table) -> Self {
        Self {
            v4: table.v4.iter().map(|&(key, hop)| ((key.bits(), key.len()), hop)).collect(),
            v6: table.v6.iter().map(|&(key, hop)| ((key.bits(), key.len()), hop)).collect(),
        }
    }

    fn update(&mut self, Update { prefix, hop, .. }: Update) {
        match (prefix.family(), hop) {
            (Family::V4, Some(hop)) => self.v4.insert(key(prefix), hop),
            (Family::V4, None) => self.v4.remove(&key(prefix)),
            (Family::V6, Some(hop)) => self.v6.insert(key(prefix), hop),
            (Family::V6, None) => self.v6.remove(&key(prefix)),
        };
    }

    fn routes(&self, address: Prefix) -> bool {
        match address.family() {
            Family::V4 => self.v4.get_lpm(&key(address)).is_some(),
            Family::V6 => self.v6.get_lpm(&key(address)).is_some(),
        }
    }

    fn table(&self) -> Table {
        let v4 = self.v4.iter().map(|((bits, len), &hop)| (Key::new(bits, len).prefix(), hop));
        v4.chain(self.v6.iter().map(|((bits, len), &hop)| (Key::new(bits, len).prefix(), hop)))
            .collect()
    }
}

fn alike(ours: &Table, theirs: &Table) -> bool {
    fib::verify(&[ours, theirs], Equivalence::Strong, |_| std::ops::ControlFlow::Break(()))
}

pub(super) fn ortc(routes: &Table) -> Result<Value> {
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        let copy = routes.clone();
        let entries =
            timed(&mut ours, || fib::aggregate(copy, Scheme::Ortc, &SchemeOptions::default()))?;
        let peer = timed(&mut theirs, || {
            let mut peer = Peer::new(routes);
            peer.v4.aggregate_fill(|| HopId::DROP);
            peer.v6.aggregate_fill(|| HopId::DROP);
            peer
        });
        let expected: Table = peer
            .table()
            .iter()
            .filter(|&(prefix, hop)| prefix.length() > 0 || hop != HopId::DROP)
            .collect();
        ensure!(
            entries.len() == expected.len() && alike(&entries, &expected),
            "the two tables differ"
        );
    }
    Ok(json!({ "ours": ours, "peer": theirs }))
}

pub(super) fn updates(Input { file, updates, .. }: &Input) -> Result<Value> {
    let (schemes, mut seconds) =
        ([Scheme::Cfca, Scheme::Faqs, Scheme::FifaS], [const { Vec::new() }; 7]);
    for _ in 0..ROUNDS {
        let mut peer = Peer::new(&file.table);
        timed(&mut seconds[6], || updates.iter().for_each(|&update| peer.update(update)));
        let expected = peer.table();
        for (index, seconds) in seconds[..6].iter_mut().enumerate() {
            let (scheme, looks_ahead) = (schemes[index % 3], index < 3);
            let mut fib = Fib::new(&file.table, scheme, &SchemeOptions::default())?;
            let apply = |run: &[Update]| {
                if looks_ahead {
                    fib.look_ahead(run);
                }
                run.iter().try_for_each(|&update| fib.update(update).map(drop))
            };
            timed(seconds, || updates.chunks(fib::LOOK_AHEAD).try_for_each(apply))?;
            ensure!(alike(&fib.entries(), &expected), "{scheme} ends with another table");
        }
    }
    Ok(
        json!({ "replayed": seconds[..3], "singly": seconds[3..6], "peer": seconds[6], "count": updates.len() }),
    )
}

/// Both get the same packets from memory, and neither is charged for building its table.
pub(super) fn simulate(Input { file, names, .. }: Input) -> Result<Value> {
    let spec = TrafficSpec { seconds: Some(200.0), drift: 1000.0, ..TrafficSpec::default() };
    let (packets, peer): (Vec<_>, _) =
        (Traffic::new(&file.table, &spec, 1).collect(), Peer::new(&file.table));
    let scenario = Scenario::plain(file.table, names, Trace::Generated { spec, seed: 1 });
    let recorded =
        packets.iter().map(|&(nanos, host)| (nanos, Some(host), Amount::ONE_PACKET)).collect();
    _ = scenario.recording.kept.set((recorded, Default::default()));
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        let setup = Setup {
            scheme: Scheme::Cfca,
            policy: SimPolicy::default(),
            parameters: Default::default(),
            order: Default::default(),
            caches: [5000, 10_000],
        };
        let mut run = Run::new(&scenario, setup, Caches::new(&scenario, setup, None)?);
        timed(&mut ours, || run.play(&|| ()))?;
        let routed =
            timed(&mut theirs, || packets.iter().filter(|packet| peer.routes(packet.1)).count());
        ensure!(
            run.tally.counters.hits.0.iter().sum::<u64>() == routed as u64,
            "the two route different packets"
        );
    }
    Ok(json!({ "ours": ours, "peer": theirs, "count": packets.len() }))
}
