use super::*;

/// 50 templates that each keep 300 steps, and a large set that has none.
fn heavy(first_id: u16) -> Vec<u8> {
    let template = |id| [words(&[id, 300]), words(&[82, 0xffff]).repeat(300)].concat();
    let templates: Vec<_> = (first_id..first_id + 50).flat_map(template).collect();
    ipfix(1, &[set(2, &templates), set(60_000, &[1; 4000])])
}

#[test]
fn a_flood_of_exporters_pushes_out_the_silent_ones_and_no_count() {
    let mut collector = Collector::new();
    collector.take_from("192.0.2.1:1", &ipfix(1, &[flows(&[], &[1, 1])]));
    collector.take_from("192.0.2.2:1", &ipfix(1, &[flows(&[], &[1, 1])]));
    let data = |number| ipfix_at(NOW, number, 1, &[set(256, &longs(&[1, 2]))]);
    let flood = heavy(256);
    for port in 1..=600 {
        collector.take_from(&format!("192.0.2.3:{port}"), &flood);
        assert_eq!(collector.take_from("192.0.2.1:1", &data(port)).len(), 1);
    }
    assert!(collector.take_from("192.0.2.2:1", &data(1)).is_empty());
    let (report, tally) = (collector.decoder.report(), collector.decoder.tally());
    assert!(report.forgotten_exporters > 0);
    assert_eq!(report.exporters.len() as u64 + report.forgotten_exporters, 603);
    assert_eq!((tally.flow_records, tally.flow_sets_without_template), (602, 601));
}

#[test]
fn only_so_much_waits_for_a_template_and_the_newest_stays() {
    let mut collector = Collector::new();
    for number in 1..=400 {
        let record = [longs(&[number, 1]), vec![0; 59_992]].concat();
        collector.take(&ipfix_at(NOW, number, 1, &[set(256, &record)]));
    }
    let records = collector.take(&ipfix(1, &[set(2, &words(&[256, 3, 12, 4, 2, 4, 210, 59_992]))]));
    assert!((250..280).contains(&records.len()), "{}", records.len());
    assert_eq!(records.last().unwrap(), "0.0.1.144 1");
}

#[test]
fn the_room_of_templates_that_are_gone_still_counts() {
    let templates: Vec<_> = (256..4256).flat_map(|id| words(&[id, 1, 12, 4])).collect();
    let bad: Vec<_> = (256..4256).map(|id| set(0, &words(&[id, 0]))).collect();
    let (mut collector, datagrams) =
        (Collector::new(), [v9(0, &[set(0, &templates)]), v9(0, &bad)]);
    for port in 1..=300 {
        for datagram in &datagrams {
            _ = collector.try_from(&format!("192.0.2.3:{port}"), datagram);
        }
    }
    assert!(collector.decoder.report().forgotten_exporters > 0);
}
