//! Changes that cost the same however many routes they concern.

use super::*;
use crate::rib::Source;
use crate::testing::object;

/// With the gateways 10.0.0.2 to 10.0.0.4 resolved, and 200 routes through one object.
fn manager(definition: &str) -> Manager {
    let mut manager = testing::manager(&Table::default(), Scheme::Cfca, Policy::Adaptive);
    let interface = Interface {
        name: "sw1".into(),
        mac: Mac([2; 6]),
        subnets: vec!["10.0.0.0/24".parse().unwrap()],
        mtu: 1500,
        is_up: true,
    };
    manager.set_interfaces([(Port::try_from(1).unwrap(), interface)].into(), BTreeSet::new());
    (2..=4).for_each(|last| set_gateway(&mut manager, last, Some(last)));
    for number in 0..200 {
        let prefix = format!("20.{number}.0.0/24").parse().unwrap();
        manager
            .edit_rib(|rib| rib.set_route(Source::Linux, prefix, Some(&object(1, definition))))
            .unwrap();
    }
    manager.attach(PerLevel([3, 4, 1000]), TableDump::default());
    assert!(writes(&mut manager).len() > 200);
    manager
}

fn set_gateway(manager: &mut Manager, last: u8, mac: Option<u8>) {
    manager.set_neighbour(
        Port::try_from(1).unwrap(),
        IpAddr::from([10, 0, 0, last]),
        mac.map(|byte| Mac([byte; 6])),
    );
}

fn writes(manager: &mut Manager) -> Vec<String> {
    let mut writes = Vec::new();
    while let batch @ [_, ..] = &manager.next_batch(MAX_BATCH)[..] {
        writes.extend(batch.iter().map(Write::to_string));
        manager.acknowledge(batch, &[]).unwrap();
    }
    writes
}

#[test]
fn a_changed_mac_address_is_one_write_and_so_is_a_replaced_object() {
    let mut manager = manager("10.0.0.2");
    set_gateway(&mut manager, 2, Some(6));
    assert_eq!(writes(&mut manager), ["modify neighbour 10.0.0.2 on port 1"]);
    manager.edit_rib(|rib| rib.redefine(&object(1, "10.0.0.3")));
    assert_eq!(writes(&mut manager), ["modify next hop 1"]);
}

#[test]
fn a_gateway_that_stops_answering_leaves_its_set_and_comes_back() {
    let mut manager = manager("10.0.0.2+10.0.0.3+10.0.0.4");
    let buckets = |manager: &Manager| {
        (0..32)
            .map(|bucket| manager.action(RowKey::Path(NextHopId(1), bucket)).unwrap())
            .collect::<Vec<_>>()
    };
    let is_third = |action: &&Action| action.to_string().ends_with("10.0.0.4");
    let before = buckets(&manager);
    let share = before.iter().filter(is_third).count();
    set_gateway(&mut manager, 4, None);
    assert_eq!(writes(&mut manager).len(), 1 + share);
    assert!(before.iter().zip(buckets(&manager)).all(|(old, new)| is_third(&old) == (*old != new)));
    assert!(
        manager.next_hops().gateways().any(|(_, gateway)| gateway == IpAddr::from([10, 0, 0, 4]))
    );
    set_gateway(&mut manager, 4, Some(4));
    assert_eq!(
        (writes(&mut manager).len(), buckets(&manager).iter().filter(is_third).count()),
        (11, 10)
    );
}
