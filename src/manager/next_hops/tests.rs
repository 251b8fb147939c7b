use super::*;
use crate::net::Prefix;
use crate::switch::{Action, Op, Write};
use crate::testing::object;

/// The next-hop table alone, on a switch that takes every row.
struct Bench {
    next_hops: SwitchNextHops,
    rows: ShadowRows,
}

fn port(number: i64) -> Port {
    number.try_into().unwrap()
}

fn interface(number: u8) -> (Port, Interface) {
    let subnet: Prefix = format!("10.0.{number}.0/24").parse().unwrap();
    let (name, mac) = (format!("sw{number}"), Mac([2, 0, 0, 0, 0, number]));
    (port(number.into()), Interface { name, mac, subnets: vec![subnet], mtu: 1500, is_up: true })
}

impl Bench {
    fn new() -> Self {
        let mut rows = ShadowRows::default();
        let mut next_hops = SwitchNextHops::new(Adjacencies::default(), &mut rows);
        next_hops.set_interfaces([interface(1), interface(2)].into(), BTreeSet::new(), &mut rows);
        let mut bench = Self { next_hops, rows };
        bench.write();
        bench
    }

    fn add(&mut self, hop: u32, keyed: &KeyedNextHop) -> NextHopId {
        self.next_hops.add_entries(HopId::at(hop), keyed, 1, &mut self.rows);
        self.next_hops.id(HopId::at(hop))
    }

    fn remove(&mut self, hop: u32) {
        self.next_hops.remove_entries(HopId::at(hop), 1);
        self.next_hops.forget(HopId::at(hop));
    }

    fn write(&mut self) -> Vec<String> {
        let mut written = Vec::new();
        loop {
            self.next_hops.release_unused(&mut self.rows);
            let batch: Vec<_> = self.rows.ready().map(|(_, write)| write).collect();
            if batch.is_empty() {
                return written;
            }
            for write in batch {
                written.push(write.to_string());
                let Write::Row { op, key, row } = write else { unreachable!() };
                self.rows.record(key, (op != Op::Delete).then_some(row));
                if let Some(id) = key.next_hop().filter(|_| op == Op::Delete) {
                    self.next_hops.record_deleted_row(id);
                }
            }
        }
    }
}

#[test]
fn an_id_is_used_again_only_once_nothing_can_point_at_it() {
    let mut bench = Bench::new();
    let first = bench.add(2, &object(1, "10.0.1.2"));
    bench.write();
    bench.next_hops.record_entry(None, Some(first));
    bench.remove(2);
    assert_eq!(bench.write(), [""; 0], "an entry in the switch still points at it");
    assert_ne!(bench.add(2, &object(2, "10.0.1.2")), first);

    bench.next_hops.record_entry(Some(first), None);
    bench.next_hops.release_unused(&mut bench.rows);
    assert_ne!(bench.add(3, &object(3, "10.0.1.2")), first, "its row is still there");
    assert!(bench.write().contains(&"delete next hop 1".into()));
    assert_eq!(bench.add(4, &object(4, "10.0.1.2")), first);
}

#[test]
fn groups_that_come_and_go_leave_nothing_behind() {
    let mut bench = Bench::new();
    for number in 0..200 {
        let id = bench.add(2, &object(number, &format!("10.0.1.{number}+10.0.2.{number}")));
        assert_eq!((id, bench.write().len()), (NextHopId(1), 32 + 3));
        bench.remove(2);
        bench.write();
    }
    let SwitchNextHops { states, by_key, .. } = &bench.next_hops;
    assert_eq!((states.len(), by_key.len(), bench.next_hops.gateways().count()), (0, 0, 0));
}

#[test]
fn a_change_of_one_link_concerns_only_the_next_hops_through_it() {
    let mut bench = Bench::new();
    let names = ["10.0.1.2", "dev:sw1", "10.0.2.2", "fe80::2%sw2", "10.0.9.2"];
    let ids: Vec<_> =
        (2..).zip(names).map(|(hop, name)| bench.add(hop, &object(hop, name))).collect();
    bench.write();
    let mut concerned = |change: fn(&mut Interface)| {
        let (port, mut second) = interface(2);
        change(&mut second);
        let (resolver, rows) = (&mut bench.next_hops.resolver, &mut bench.rows);
        let concerned =
            resolver.set_interfaces([interface(1), (port, second)].into(), BTreeSet::new(), rows);
        resolver.set_interfaces([interface(1), interface(2)].into(), BTreeSet::new(), rows);
        Vec::from_iter(concerned)
    };
    assert_eq!(concerned(|link| link.mtu = 1400), []);
    assert_eq!(concerned(|link| link.name = "other".into()), [ids[3]]);
    assert_eq!(
        concerned(|link| link.subnets = vec!["10.0.9.0/24".parse().unwrap()]),
        [ids[2], ids[4]]
    );
}

#[test]
fn a_gateway_follows_its_subnet_to_another_port() {
    let mut bench = Bench::new();
    let id = bench.add(2, &object(1, "10.0.3.2"));
    assert_eq!(bench.rows.wanted_or_installed(RowKey::NextHop(id)), Some(Action::Punt));
    bench.next_hops.set_interfaces(
        [interface(1), interface(3)].into(),
        BTreeSet::new(),
        &mut bench.rows,
    );
    let gateway = "10.0.3.2".parse().unwrap();
    assert_eq!(
        bench.rows.wanted_or_installed(RowKey::NextHop(id)),
        Some(Action::Via { port: port(3), gateway })
    );
    assert_eq!(Vec::from_iter(bench.next_hops.gateways()), [(port(3), gateway)]);
}
