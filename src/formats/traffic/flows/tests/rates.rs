use super::*;

/// The weights of one message's records, and where the first one's rate came from.
fn weigh(sets: &[Vec<u8>]) -> (Vec<u64>, String) {
    let mut collector = Collector::new();
    let weights = weights(&collector.take(&ipfix(1, sets)));
    (weights, collector.only_exporter().rates.swap_remove(0).source)
}

#[test]
fn every_algorithm_gives_its_rate_in_a_record_and_in_options() {
    for (elements, values, rate) in [
        (&[34][..], &[100][..], 100),
        (&[50], &[100], 100),
        (&[34], &[0], 1),
        (&[34, 50], &[0, 100], 100),
        (&[305], &[100], 100),
        (&[305, 306], &[2, 198], 100),
        (&[34, 305, 306], &[1, 1, 99], 100),
        (&[307, 308], &[10, 990], 100),
        (&[309, 310], &[2, 10], 5),
        (&[311], &[0.125f32.to_bits()], 8),
        (&[304, 305, 309, 310], &[3, 1, 2, 200], 100),
        (&[304, 305, 306, 309, 310], &[3, 1, 0, 2, 200], 100),
        (&[304, 305, 306, 309, 310], &[1, 1, 9, 2, 200], 10),
        (&[304, 305, 306], &[5, 1, 9], 1),
        (&[304, 329, 330, 331, 332, 331, 332], &[6, 0, 999, 0, 9, 100, 139], 20),
        (&[390, 396, 397], &[1, 1, 99], 100),
        (&[390, 398, 399], &[2, 5, 45], 10),
        (&[390, 309, 310], &[3, 1, 50], 50),
        (&[34, 396, 397], &[10, 1, 4], 50),
    ] {
        assert_eq!(
            weigh(&[flows(elements, &[&[1, 3], values].concat())]).0,
            [3 * rate],
            "{elements:?}"
        );
        let stated = options(&[&[302], elements].concat(), &[&[7], values].concat());
        assert_eq!(weigh(&[stated, flows(&[302], &[1, 3, 7])]).0, [3 * rate], "{elements:?}");
    }
}

#[test]
fn each_scope_gives_its_records_their_rate() {
    for (scope, named, source) in [
        (48, 48, "sampler"),
        (302, 302, "sampler"),
        (302, 48, "sampler"),
        (301, 301, "selection sequence"),
        (10, 10, "interface"),
        (14, 14, "interface"),
        (138, 138, "metering process"),
        (141, 141, "metering process"),
        (143, 143, "metering process"),
    ] {
        let sets = [
            options(&[scope, 34], &[1, 10, 2, 20]),
            flows(&[named], &[1, 1, 1, 2, 1, 2, 3, 1, 2, 4, 1, 3]),
        ];
        assert_eq!(weigh(&sets), (vec![10, 20, 20, 1], source.into()), "{scope}");
    }
    assert_eq!(
        weigh(&[options(&[145, 34], &[256, 10, 257, 20]), flows(&[], &[1, 1])]),
        (vec![10], "template".into())
    );
    assert_eq!(
        weigh(&[options(&[144, 34], &[9, 10]), flows(&[], &[1, 1])]),
        (vec![10], "domain".into())
    );
    // A record may have both ids, of which the options use one.
    assert_eq!(
        weigh(&[options(&[302, 34], &[14, 10, 15, 20]), flows(&[48, 302], &[1, 1, 15, 14])]).0,
        [10]
    );
}

#[test]
fn netflow_v9_has_scopes_of_its_own_and_the_flag_fills_in() {
    let by_sampler =
        [set(1, &words(&[300, 4, 8, 1, 4, 48, 4, 50, 4])), set(300, &longs(&[0, 1, 10, 0, 2, 20]))];
    let by_interface =
        [set(1, &words(&[300, 4, 4, 2, 4, 34, 4])), set(300, &longs(&[1, 10, 2, 20]))];
    for (element, options) in [(48, by_sampler), (10, by_interface)] {
        let flows = [set(0, &template(&[element])), set(256, &longs(&[1, 1, 1, 2, 1, 2, 3, 1, 3]))];
        let mut collector =
            Collector::with(FlowOptions { sampling: Some(7), ..FlowOptions::default() });
        assert_eq!(weights(&collector.take(&v9(0, &[options, flows].concat()))), [10, 20, 7]);
    }
}

#[test]
fn a_flow_gets_the_rate_of_the_interface_that_saw_it() {
    let records = flows(&[10, 14, 61], &[1, 1, 3, 8, 0, 2, 1, 3, 8, 1]);
    assert_eq!(weigh(&[options(&[10, 34], &[3, 10, 8, 20]), records.clone()]).0, [10, 20]);
    let by_direction =
        [options(&[10, 34], &[3, 10, 8, 20]), options(&[14, 34], &[8, 30, 3, 40]), records];
    assert_eq!(weigh(&by_direction).0, [10, 30]);
}

#[test]
fn a_sequence_or_an_interface_leads_to_its_selectors() {
    let selectors = options(&[302, 304, 305, 306], &[5, 1, 1, 9, 6, 1, 1, 19, 7, 5, 0, 0]);
    let sequences = options(&[301, 302, 302], &[1, 7, 5, 2, 5, 6, 3, 5, 99]);
    let records = flows(&[301], &[1, 1, 1, 2, 1, 2, 3, 1, 3]);
    assert_eq!(weigh(&[sequences, selectors.clone(), records]).0, [10, 200, 1]);
    let interfaces = options(&[10, 48], &[3, 6, 4, 5]);
    assert_eq!(weigh(&[selectors, interfaces, flows(&[10], &[1, 1, 3, 2, 1, 4])]).0, [20, 10]);
}

#[test]
fn another_domains_rate_counts_only_if_it_can_be_meant() {
    let in_domain_2 = |stated: &[(u32, Vec<u8>)]| {
        let mut collector = Collector::new();
        for (domain, sets) in stated {
            collector.take(&ipfix(*domain, std::slice::from_ref(sets)));
        }
        weights(&collector.take(&ipfix(2, &[flows(&[], &[1, 1])])))[0]
    };
    let sampler = |rate| options(&[48, 34], &[1, rate]);
    assert_eq!(in_domain_2(&[(6, sampler(10))]), 10);
    assert_eq!(in_domain_2(&[(6, sampler(10)), (7, sampler(10))]), 10);
    assert_eq!(in_domain_2(&[(6, sampler(10)), (7, sampler(20))]), 1);
    assert_eq!(in_domain_2(&[(6, sampler(10)), (2, sampler(20))]), 20);
    assert_eq!(in_domain_2(&[(0, options(&[149, 34], &[2, 10, 1, 20]))]), 10);
    assert_eq!(in_domain_2(&[(1, options(&[149, 34], &[1, 10]))]), 1);
}

#[test]
fn a_rate_belongs_to_its_exporting_process() {
    let mut collector = Collector::new();
    collector.take_from("192.0.2.1:1", &ipfix(1, &[options(&[144, 34], &[0, 10])]));
    collector.take_from("192.0.2.1:2", &ipfix(1, &[options(&[144, 34], &[0, 20])]));
    for (port, weight) in [(1, 10), (2, 20), (3, 1)] {
        let records =
            collector.take_from(&format!("192.0.2.1:{port}"), &ipfix(1, &[flows(&[], &[1, 1])]));
        assert_eq!(weights(&records), [weight]);
    }
}

#[test]
fn in_a_file_the_first_rate_reaches_back_and_a_changed_one_does_not() {
    let record = |to, interface| ipfix_at(NOW, to, 1, &[flows(&[10], &[to, 1, interface])]);
    let rate = |interface, rate| ipfix(1, &[options(&[10, 34], &[interface, rate])]);
    let messages =
        [record(1, 3), rate(3, 10), record(2, 4), rate(4, 20), rate(3, 30), record(3, 3)];
    assert_eq!(weights(&read(messages.concat()).unwrap().records), [10, 20, 30]);
}

#[test]
fn a_rate_that_cannot_be_believed_is_not_and_a_forced_one_always_is() {
    let datagram = |rate: u32| ipfix(1, &[flows(&[34], &[1, 1, rate])]);
    let mut collector =
        Collector::with(FlowOptions { sampling: Some(7), ..FlowOptions::default() });
    assert_eq!(weights(&collector.take(&datagram(1000u32.swap_bytes()))), [7]);
    let alarm = &collector.decoder.alarms(0)[0];
    assert_eq!(alarm.kind.name(), "sampling_rate_invalid");
    assert!(alarm.text.contains("it is 1000 with its bytes swapped"));
    assert!(collector.decoder.alarms(1).is_empty());
    assert_eq!(weigh(&[flows(&[309, 310], &[1, 1, 10, 2])]), (vec![1], "not stated".into()));

    let mut collector = Collector::new();
    assert_eq!(weights(&collector.take(&datagram(8192u32.swap_bytes()))), [1 << 21]);
    assert!(collector.only_exporter().warnings[0].contains("unusually sparse"));

    let forced_rates = ["192.0.2.1=10", "192.0.2.0/24=20", "30"].map(|text| text.parse().unwrap());
    let mut collector = Collector::with(FlowOptions {
        forced_rates: forced_rates.into(),
        ..FlowOptions::default()
    });
    for (from, weight) in [("192.0.2.1:1", 10), ("[::ffff:192.0.2.2]:1", 20), ("192.0.3.1:1", 30)] {
        assert_eq!(weights(&collector.take_from(from, &datagram(u32::MAX))), [weight]);
    }
    assert!(collector.decoder.alarms(0).is_empty());
}

#[test]
fn two_scopes_count_together_and_a_templates_rate_is_for_it_alone() {
    for place in [10, 141, 143] {
        let stated = options(&[place, 302, 34], &[1, 1, 100, 2, 1, 1000]);
        assert_eq!(
            weigh(&[stated, flows(&[place, 302], &[1, 1, 1, 1, 2, 1, 2, 1])]).0,
            [100, 1000]
        );
    }
    assert_eq!(weigh(&[options(&[145, 34], &[257, 10]), flows(&[], &[1, 1])]).0, [1]);
}

#[test]
fn the_only_rate_follows_its_changes() {
    let (sampler, record) = (|id, rate| options(&[48, 34], &[id, rate]), flows(&[], &[1, 1]));
    let changes = [sampler(1, 10), sampler(1, 20), sampler(2, 30), sampler(1, 30)];
    assert_eq!(weigh(&changes.map(|change| [change, record.clone()].concat())).0, [10, 20, 1, 30]);
}

#[test]
fn a_rate_with_a_fraction_adds_up_rightly() {
    let records = flows(&[309, 310], &[1, 1, 2, 3].repeat(100));
    assert_eq!(weigh(&[records]).0.iter().sum::<u64>(), 150);
}
