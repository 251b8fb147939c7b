use super::*;

fn data(number: u32, domain: u32) -> Vec<u8> {
    ipfix_at(NOW, number, domain, &[set(256, &longs(&[1, 2]))])
}

#[test]
fn a_template_belongs_to_its_exporter_domain_and_port() {
    let mut collector = Collector::new();
    collector.take_from("192.0.2.1:1", &ipfix(1, &[set(2, &template(&[]))]));
    collector.take_from("192.0.2.1:2", &ipfix(1, &[set(2, &words(&[256, 2, 2, 4, 12, 4]))]));
    assert_eq!(collector.take_from("192.0.2.1:1", &data(0, 1)), ["0.0.0.1 2"]);
    assert_eq!(collector.take_from("192.0.2.1:2", &data(0, 1)), ["0.0.0.2 1"]);
    assert!(collector.take_from("192.0.2.1:3", &data(0, 1)).is_empty());
    assert!(collector.take_from("192.0.2.1:1", &data(0, 2)).is_empty());
    assert!(collector.take_from("192.0.2.2:1", &data(0, 1)).is_empty());
    assert_eq!(collector.decoder.tally().flow_sets_without_template, 3);

    // Nothing that other ports send takes it away.
    for port in 3..20 {
        collector.take_from(&format!("192.0.2.1:{port}"), &ipfix(1, &[set(2, &template(&[8]))]));
    }
    assert!(
        collector
            .try_from("192.0.2.1:2", &ipfix(1, &[set(2, &words(&[256, 1, 12, 0]))]))
            .1
            .is_err()
    );
    assert_eq!(collector.take_from("192.0.2.1:1", &data(1, 1)), ["0.0.0.1 2"]);
}

#[test]
fn a_withdrawal_counts_in_a_file_and_not_over_udp() {
    for withdrawn in [256, 2] {
        let messages = [
            ipfix(1, &[set(2, &template(&[]))]),
            ipfix(1, &[set(2, &words(&[withdrawn, 0]))]),
            data(0, 1),
        ];
        let mut collector = Collector::new();
        assert_eq!(messages.iter().flat_map(|message| collector.take(message)).count(), 1);
        assert!(read(messages.concat()).unwrap().records.is_empty());
    }
}

#[test]
fn records_wait_for_their_template_for_half_an_hour() {
    let mut collector = Collector::new();
    collector.take(&data(0, 1));
    collector.now = 1000 * SECOND;
    collector.take(&ipfix_at(NOW, 1, 1, &[set(256, &longs(&[3, 4]))]));
    collector.now = 2000 * SECOND;
    let late = ipfix_at(NOW, 2, 1, &[set(256, &longs(&[5, 6])), set(2, &template(&[]))]);
    assert_eq!(collector.take(&late), ["0.0.0.3 4", "0.0.0.5 6"]);
    assert!(collector.take(&ipfix_at(NOW, 3, 1, &[set(2, &template(&[]))])).is_empty());
    let tally = collector.decoder.tally();
    assert_eq!(
        (tally.flow_sets_without_template, tally.flow_sets_read_late, tally.lost_records),
        (1, 2, 0)
    );
}

#[test]
fn a_flood_of_templates_pushes_out_only_those_that_are_not_in_use() {
    let mut collector = Collector::new();
    for domain in 0..20_000 {
        collector.take(&ipfix(domain, &[set(2, &template(&[]))]));
        assert_eq!(collector.take(&data(domain, 0)).len(), 1);
    }
    assert!(collector.take(&data(0, 1)).is_empty());
}

#[test]
fn variable_private_and_two_family_fields_are_stepped_over() {
    let template =
        [words(&[256, 5, 0x8002, 0xffff]), longs(&[9]), words(&[12, 4, 28, 16, 82, 0xffff, 2, 1])]
            .concat();
    let record =
        [&[2, 7, 7][..], &longs(&[0, 0x2001_0db8, 0, 0, 1]), &[255, 0, 1, 7, 5, 0, 0]].concat();
    assert_eq!(decode_alone(&ipfix(1, &[set(2, &template), set(256, &record)])), ["2001:db8::1 5"]);
}

#[test]
fn a_bad_datagram_is_counted_and_its_template_is_not_used() {
    let mut collector = Collector::new();
    collector.take(&ipfix(1, &[set(2, &template(&[]))]));
    for bad in [
        b"hello".to_vec(),
        ipfix(1, &[words(&[256, 99])]),
        ipfix(1, &[set(2, &words(&[256, 1, 12, 0]))]),
    ] {
        assert!(collector.try_from("192.0.2.1:1", &bad).1.is_err());
    }
    assert!(collector.take(&data(0, 1)).is_empty());
    assert_eq!(collector.decoder.tally().bad_datagrams, 3);
}

#[test]
fn a_reserved_or_bad_set_costs_no_other() {
    let (reserved, record) = (set(4, &[0; 8]), set(256, &longs(&[1, 2])));
    for datagram in [
        ipfix(1, &[reserved.clone(), flows(&[], &[1, 2])]),
        v9(0, &[reserved, set(0, &template(&[])), record]),
    ] {
        let mut collector = Collector::new();
        assert_eq!(collector.take(&datagram), ["0.0.0.1 2"]);
        assert_eq!(collector.only_exporter().reserved_sets, 1);
    }
    let datagram = ipfix(1, &[set(2, &words(&[257, 9, 12, 4])), flows(&[], &[1, 2])]);
    let (records, result) = Collector::new().try_from("192.0.2.1:1", &datagram);
    assert!(records == ["0.0.0.1 2"] && result.is_err());
}

#[test]
fn records_that_have_waited_get_a_rate_that_comes_with_their_template() {
    let mut collector = Collector::new();
    collector.take(&data(0, 1));
    let described = ipfix_at(NOW, 1, 1, &[set(2, &template(&[])), options(&[144, 34], &[0, 1000])]);
    assert_eq!(collector.take(&described), ["0.0.0.1 2000"]);
}
