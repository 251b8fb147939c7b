use super::*;

fn records(elements: &[u16], values: &[u32]) -> Vec<u8> {
    ipfix(1, &[set(2, &template_of(elements)), set(256, &longs(values))])
}

#[test]
fn a_running_total_counts_for_what_it_has_grown_by() {
    // Source port, start, total and the reason for the record.
    let reports = [
        ([80, NOW, 7, 2], 7),
        ([81, NOW, 5, 2], 5),
        ([80, NOW, 14, 2], 7),
        ([80, NOW + 1, 20, 2], 20),
        ([80, NOW, 21, 3], 7),
        ([80, NOW, 30, 2], 30),
        ([80, NOW, 4, 2], 4),
    ];
    let values: Vec<_> = reports.iter().flat_map(|report| [&[1][..], &report.0].concat()).collect();
    let datagram = records(&[7, 150, 86, 136], &values);
    let mut collector = Collector::new();
    for from in ["192.0.2.1:1", "192.0.2.2:1"] {
        assert_eq!(weights(&collector.take_from(from, &datagram)), reports.map(|report| report.1));
    }
    assert_eq!(weights(&decode_alone(&records(&[2, 86], &[1, 7, 7, 1, 7, 100]))), [7, 7]);
    let mut by_bytes =
        Collector::with(FlowOptions { weight: Weight::Bytes, ..FlowOptions::default() });
    assert_eq!(weights(&by_bytes.take(&records(&[85], &[1, 700, 1, 1000]))), [700, 300]);
}

#[test]
fn outgoing_counts_stand_in_for_incoming_ones() {
    assert_eq!(
        weights(&decode_alone(&records(&[2, 24], &[1, 7, 0, 1, 0, 14, 1, 5, 5]))),
        [7, 14, 5]
    );
    assert_eq!(weights(&decode_alone(&records(&[24], &[1, 14]))), [14]);
}

#[test]
fn the_reverse_half_of_a_biflow_goes_to_its_source() {
    for counts in [[2, REVERSE | 2], [298, 299], [86, REVERSE | 86]] {
        let datagram =
            records(&[&[8][..], &counts].concat(), &[1, 11, 7, 280, 2, 12, 0, 9, 3, 13, 4, 0]);
        assert_eq!(
            decode_alone(&datagram),
            ["0.0.0.1 7", "0.0.0.11 280", "0.0.0.12 9", "0.0.0.3 4"]
        );
    }
    // Huawei has a field of its own under the number of responderOctets.
    assert_eq!(decode_alone(&records(&[8, 2, 232], &[1, 11, 7, 280])), ["0.0.0.1 7"]);
}

#[test]
fn a_record_of_zeroes_has_no_destination_and_one_of_a_prefix_has() {
    let mut collector = Collector::new();
    assert_eq!(collector.take(&records(&[2], &[0, 9000, 1, 7])), ["0.0.0.1 7"]);
    assert_eq!(collector.take(&v5(0, &[0, 1])), ["0.0.0.1 1"]);
    assert_eq!(collector.decoder.tally().flow_records_without_destination, 2);

    let mut collector = Collector::new();
    let v4 = [set(2, &words(&[256, 2, 45, 4, 2, 4])), set(256, &longs(&[0xc633_6400, 7]))];
    let v6 =
        [set(2, &words(&[257, 2, 169, 16, 2, 4])), set(257, &longs(&[0x2001_0db8, 0, 0, 0, 8]))];
    assert_eq!(collector.take(&ipfix(1, &[v4, v6].concat())), ["198.51.100.0 7", "2001:db8:: 8"]);
    assert!(collector.only_exporter().warnings[0].contains("name only a prefix"));
}

#[test]
fn both_directions_are_a_fault_only_for_the_same_destination_and_either_can_be_chosen() {
    let mut collector = Collector::new();
    collector.take(&ipfix_at(NOW, 0, 1, &[flows(&[61], &[1, 7, 0, 2, 8, 1])]));
    assert!(collector.decoder.alarms(0).is_empty());
    let twice = ipfix_at(NOW, 2, 1, &[flows(&[61], &[1, 7, 0, 1, 8, 1, 1, 9, 255])]);
    assert_eq!(weights(&collector.take(&twice)), [7, 8, 9]);
    let alarm = &collector.decoder.alarms(0)[0];
    assert_eq!(alarm.kind.name(), "flows_in_both_directions");
    assert!(alarm.text.contains("both directions"));

    for (direction, weight) in [(Direction::Ingress, 7), (Direction::Egress, 8)] {
        let mut collector =
            Collector::with(FlowOptions { direction: Some(direction), ..FlowOptions::default() });
        assert_eq!(weights(&collector.take(&twice)), [weight, 9]);
        let exporter = collector.only_exporter();
        assert_eq!((exporter.records_in_other_direction, exporter.warnings.len()), (1, 0));
    }
}

#[test]
fn a_running_total_may_wrap_be_overtaken_or_belong_to_an_aggregate() {
    let wrapping = records(&[86, 85], &[1, 2000, u32::MAX - 99, 1, 4000, 200]);
    assert_eq!(weights(&decode_alone(&wrapping)), [2000, 2000]);
    let mut by_bytes =
        Collector::with(FlowOptions { weight: Weight::Bytes, ..FlowOptions::default() });
    assert_eq!(weights(&by_bytes.take(&wrapping))[1], 300);
    let overtaken = [1, 1000, NOW - 9, 1, 1020, NOW - 5, 1, 1010, NOW - 7, 1, 1030, NOW];
    assert_eq!(weights(&decode_alone(&records(&[86, 151], &overtaken))), [1000, 20, 0, 10]);
    let by_source_as = [1, 64_500, 100, 1, 64_501, 7, 1, 64_500, 150];
    assert_eq!(weights(&decode_alone(&records(&[16, 86], &by_source_as))), [100, 7, 50]);
}

#[test]
fn counts_that_make_no_sense_are_warned_of() {
    let huge = [set(2, &words(&[256, 2, 12, 4, 2, 8])), set(256, &longs(&[1, u32::MAX, u32::MAX]))];
    for (datagram, weight, warning) in [
        (ipfix(1, &huge), 1, "impossibly large"),
        (records(&[2, 24], &[1, 7, 100]), 7, "more packets going out"),
    ] {
        let mut collector = Collector::new();
        assert_eq!(weights(&collector.take(&datagram)), [weight]);
        assert!(collector.only_exporter().warnings[0].contains(warning));
    }
}

#[test]
fn biflows_a_links_own_traffic_and_a_rare_packet_are_not_both_directions() {
    let biflows = records(&[8, 2, REVERSE | 2, 61], &[1, 2, 5, 70, 0, 2, 1, 7, 80, 0]);
    let mut ingress = Collector::with(FlowOptions {
        direction: Some(Direction::Ingress),
        ..FlowOptions::default()
    });
    assert_eq!(weights(&ingress.take(&biflows)), [5, 70, 7, 80]);
    let ospf = records(&[2, 61], &[0xe000_0005, 1, 0, 0xe000_0005, 1, 1]);
    let rare = records(&[2, 61], &[[1, 1, 0].repeat(2000), vec![1, 1, 1]].concat());
    for datagram in [biflows, ospf, rare] {
        let mut collector = Collector::new();
        collector.take(&datagram);
        assert!(collector.decoder.alarms(0).is_empty());
    }
}

#[test]
fn a_collectors_age_does_not_make_a_new_flow_look_overtaken() {
    let report = |second, total| {
        ipfix_at(second, second, 1, &[set(2, &template_of(&[86])), set(256, &longs(&[1, total]))])
    };
    let mut collector = Collector::new();
    assert_eq!(weights(&collector.take(&report(NOW, 100))), [100]);
    collector.now = 100_000 * SECOND;
    assert_eq!(weights(&collector.take(&report(NOW + 100_000, 7))), [7]);
}
