mod alarms;
mod bench;
mod next_hops;
mod order;
mod properties;
mod redefinitions;
mod reload;
mod starvation;

use bench::Bench;

use super::*;
use crate::cache::Policy;
use crate::fib::Scheme;
use crate::net::{HopId, Table, Update};
use crate::pipeline::Pipeline;
use crate::switch::{Entry, NextHopId};
use crate::testing::{self, Edit, HOPS, OBJECTS, Oracle};

#[test]
fn a_split_adds_before_it_removes_and_so_does_a_merge() {
    let mut bench = Bench::with("10.0.0.0/8 a, 20.0.0.0/8 b", 100);
    bench.packets("10.0.0.1".parse().unwrap(), 1);
    assert_eq!(bench.drain(), [["insert 10.0.0.0/8 in L1"]]);
    bench.change("10.128.0.0/9 b");
    let pieces =
        vec!["insert 10.0.0.0/9 in DRAM", "insert 10.128.0.0/9 in DRAM", "delete 10.0.0.0/8 in L1"];
    assert_eq!(bench.drain(), [pieces, vec!["delete 10.0.0.0/8 in DRAM"]]);
    bench.change("10.128.0.0/9");
    let mut writes = bench.drain();
    writes[1].sort();
    assert_eq!(
        writes,
        [
            vec!["insert 10.0.0.0/8 in DRAM"],
            vec!["delete 10.0.0.0/9 in DRAM", "delete 10.128.0.0/9 in DRAM"]
        ]
    );
}

#[test]
fn updates_to_one_prefix_merge_while_they_wait() {
    let mut bench = Bench::with("10.0.0.0/8 a, 20.0.0.0/8 b", 100);
    bench.change("10.0.0.0/8 c, 10.0.0.0/8, 10.0.0.0/8 b, 20.0.0.0/8 a, 20.0.0.0/8 b");
    assert_eq!(bench.drain(), [["modify 10.0.0.0/8 in DRAM"]]);
}

#[test]
fn after_a_switch_restart_the_hot_entries_go_back_first() {
    let mut bench = Bench::with("10.0.0.0/8 a, 20.0.0.0/8 b", 100);
    bench.packets("20.0.0.1".parse().unwrap(), 1);
    bench.drain();
    bench.pipeline = Pipeline::new(bench.capacity);
    bench.oracle.wipe();
    bench.reattach();
    assert_eq!(
        bench.drain().concat(),
        ["insert 20.0.0.0/8 in DRAM", "insert 10.0.0.0/8 in DRAM", "insert 20.0.0.0/8 in L1"]
    );
}

#[test]
fn a_new_controller_takes_over_the_next_hops_and_caches_and_writes_nothing() {
    let mut bench = Bench::with("10.0.0.0/8 c, 20.0.0.0/8 a+b, 30.0.0.0/8 a", 100);
    bench.packets("20.0.0.1".parse().unwrap(), 1);
    bench.drain();
    bench.restart_controller();
    assert!(bench.manager.is_settled());
    assert_eq!(bench.manager.tables()[Level::L1].len(), 1);
}

#[test]
fn an_audit_finds_each_kind_of_meddling_and_a_takeover_mends_it() {
    let mut bench = Bench::with("10.0.0.0/8 a, 20.0.0.0/8 b, 30.0.0.0/8 c", 100);
    let entry = |op, level, prefix: &str, next_hop| Write::Entry {
        op,
        level,
        prefix: prefix.parse().unwrap(),
        entry: Entry { next_hop: NextHopId(next_hop), slot: Slot(1), ..Entry::default() },
    };
    for write in [
        entry(Op::Insert, Level::L1, "0.0.0.0/4", 1),
        entry(Op::Delete, Level::Dram, "20.0.0.0/8", 0),
        entry(Op::Insert, Level::Dram, "40.0.0.0/8", 77),
        Write::Row { op: Op::Modify, key: RowKey::NextHop(NextHopId(3)), row: Action::Drop.into() },
    ] {
        bench.pipeline.write(&write).unwrap();
    }
    let expected = [
        "0.0.0.0/4: the routes give no route, but L1 hides that with a",
        "20.0.0.0/8: the routes give b, but DRAM gives no route",
        "40.0.0.0/8: the routes give no route, but DRAM gives the unknown next hop 77",
        "next hop 3: should be \"port 3, 02:00:00:01:00:03\", but is \"dropped\"",
    ];
    assert_eq!(bench.findings(), expected);
    bench.reattach();
    while let batch @ [_, ..] = &bench.manager.next_batch(MAX_BATCH)[..] {
        batch.iter().for_each(|write| bench.pipeline.write(write).unwrap());
        bench.manager.acknowledge(batch, &[]).unwrap();
    }
    assert_eq!(bench.findings(), [""; 0]);
}

#[test]
fn a_next_hop_that_nothing_uses_leaves_the_switch() {
    let mut bench = Bench::with("10.0.0.0/8 a+b, 20.0.0.0/8 c", 100);
    let rows = |bench: &Bench| bench.pipeline.rows().len() - 1;
    assert_eq!(rows(&bench), 32 + 4);
    bench.change("10.0.0.0/8 b");
    bench.drain();
    assert_eq!(rows(&bench), 2);
}
