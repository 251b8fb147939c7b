//! What a record says of its exit, of its age, and of packets that were dropped.

use super::*;

/// Each record as `WEIGHT INTERFACE NEXT-HOP BGP-NEXT-HOP AGE`.
fn departures(datagram: &[u8]) -> Vec<String> {
    let mut seen = Vec::new();
    let visit = |sample: Sample, crate::formats::Departure { egress, age, .. }| {
        let [next_hop, bgp] = [egress.next_hop, egress.bgp_next_hop]
            .map(|it| it.map_or("-".into(), |it| it.to_string()));
        seen.push(format!(
            "{} {} {next_hop} {bgp} {age}",
            sample.weight,
            egress.interface.map_or(0, u32::from)
        ));
    };
    Decoder::new(&FlowOptions::default()).decode(None, Some(0), datagram, visit).unwrap();
    seen
}

/// One sample of a packet to 0.0.0.9, with these words for its output and these further records.
fn sflow_sample(output: &[u32], more: &[&[u32]]) -> Vec<u8> {
    let is_expanded = output.len() == 2;
    let nothing = &[0, 0][..output.len()];
    let packet = [3, 32, 100, 17, 0, 9, 0, 0, 0, 0];
    let body = [
        &[1],
        nothing,
        &[1, 0, 0],
        nothing,
        output,
        &[1 + more.len() as u32],
        &packet,
        &more.concat(),
    ]
    .concat();
    let head = [5, 1, 1, 0, 0, 0, 1, if is_expanded { 3 } else { 1 }, 4 * body.len() as u32];
    longs(&[&head, &body[..]].concat())
}

#[test]
fn sflow_names_an_interface_only_if_the_packet_left_by_one() {
    let (router, gateway) = ([1002, 16, 1, 0x0a00_0102, 0, 0], [1003, 8, 1, 0x0a00_0202]);
    assert_eq!(departures(&sflow_sample(&[7], &[&router, &gateway])), ["1 7 10.0.1.2 10.0.2.2 0"]);
    assert_eq!(departures(&sflow_sample(&[0, 7], &[&[1003, 4, 1]])), ["1 7 - - 0"]);
    // Unknown, the router itself, and several interfaces.
    for output in [&[0][..], &[0x3fff_ffff], &[0x8000_0003], &[2, 3]] {
        assert_eq!(departures(&sflow_sample(output, &[])), ["1 0 - - 0"]);
    }
    for discarded in [&[0x4000_0102][..], &[1, 258]] {
        assert_eq!(departures(&sflow_sample(discarded, &[])), ["0 0 - - 0"]);
    }
}

#[test]
fn only_a_forwarding_status_of_dropped_takes_a_records_weight() {
    let statuses = [0, 64, 66, 128, 131, 191, 195];
    let records: Vec<_> = statuses.iter().flat_map(|&status| [9, 5, status]).collect();
    let mut collector = Collector::new();
    assert_eq!(
        weights(&collector.take(&ipfix(1, &[flows(&[89], &records)]))),
        [5, 5, 5, 0, 0, 0, 5]
    );
    assert_eq!(
        (collector.only_exporter().records, collector.only_exporter().records_dropped),
        (7, 3)
    );

    let stored =
        read("dstaddr,packets,forwarding_status\n1.1.1.1,5,64\n1.1.1.1,5,130\n1.1.1.1,5,Dropped\n");
    assert_eq!(weights(&stored.unwrap().records), [5, 0, 0]);
}

#[test]
fn a_flow_is_as_old_as_its_first_packet_or_else_a_minute_older_than_its_last() {
    let exit = departures(&ipfix(
        1,
        &[flows(&[14, 15, 18, 150, 151], &[9, 1, 7, 0, 0x0a00_0202, NOW - 50, NOW - 10])],
    ));
    assert_eq!(exit, ["1 7 - 10.0.2.2 50"]);
    for (elements, values, age) in [
        (&[151][..], &[NOW - 10][..], 70),
        (&[151, 161], &[NOW - 10, 2500], 13),
        (&[], &[], 60),
        (&[150, 151], &[NOW - 7300, NOW - 7200], 60),
    ] {
        let record = [&[9, 1], values].concat();
        assert_eq!(departures(&ipfix(1, &[flows(elements, &record)])), [format!("1 0 - - {age}")]);
    }
    let record = longs(&[0, 9, 0x0a00_0102, 0x0003_0007, 1, 100, 60_000, 80_000, 0, 0, 0, 0]);
    let v5 = [words(&[5, 1]), longs(&[90_000, NOW, 0, 0, 0]), record].concat();
    assert_eq!(departures(&v5), ["1 7 10.0.1.2 - 30"]);
}

#[test]
fn a_stated_rate_other_than_the_given_one_is_warned_of_until_it_is_forced() {
    let warnings = |stated: u32| {
        let mut collector =
            Collector::with(FlowOptions { sampling: Some(512), ..FlowOptions::default() });
        collector.take(&ipfix(1, &[flows(&[34], &[9, 1, stated])]));
        (collector.only_exporter().warnings, collector)
    };
    assert_eq!([warnings(512).0, warnings(0).0], [[""; 0]; 2]);
    let (found, mut collector) = warnings(512u32.swap_bytes());
    assert!(
        found[0].contains("1 in 131072 (it is 512 with its bytes swapped), but --sampling is 512"),
        "{found:?}"
    );

    let forced_rates = vec!["192.0.2.1=512".parse().unwrap()];
    collector.decoder.set_options(FlowOptions {
        sampling: Some(512),
        forced_rates,
        ..FlowOptions::default()
    });
    assert_eq!(
        collector.take(&ipfix_at(NOW, 1, 1, &[set(256, &longs(&[9, 1, 131_072]))])),
        ["0.0.0.9 512"]
    );
    assert_eq!(collector.decoder.rate_warnings(), [""; 0]);
}
