use super::*;

const MILLIS: u64 = NOW as u64 * 1000;

/// A record's time in milliseconds after its export. Its elements have eight bytes each.
fn time_of(elements: &[u16], values: &[u64]) -> i64 {
    let fields: Vec<_> = elements.iter().flat_map(|&element| [element, 8]).collect();
    let template = [words(&[256, 1 + elements.len() as u16, 12, 4]), words(&fields)].concat();
    let record: Vec<_> =
        longs(&[1]).into_iter().chain(values.iter().flat_map(|it| it.to_be_bytes())).collect();
    read(ipfix(1, &[set(2, &template), set(256, &record)])).unwrap().millis[0]
}

#[test]
fn a_record_comes_at_the_end_of_its_flow_in_every_form_of_time() {
    let ntp = u64::from(NOW - 2 + 2_208_988_800) << 32 | 1 << 31;
    for (elements, values) in [
        (&[152, 153][..], &[5, MILLIS - 1500][..]),
        (&[155], &[ntp]),
        (&[159], &[1_500_000]),
        (&[160, 21], &[MILLIS - 9000, 7500]),
        (&[323], &[MILLIS - 1500]),
        (&[152, 161], &[MILLIS - 1_801_500, 1_800_000]),
        (&[150, 162], &[MILLIS / 1000 - 1800, 1_798_500_000]),
    ] {
        assert_eq!(time_of(elements, values), -1500, "{elements:?}");
    }
    assert_eq!(time_of(&[152, 151], &[MILLIS - 1_800_000, MILLIS / 1000 - 2]), -2000);
    assert_eq!(time_of(&[152], &[MILLIS - 1_800_000]), 0);
    // The uptime has wrapped since the flow ended.
    let datagram = v9(500, &[set(0, &template(&[21])), set(256, &longs(&[1, 1, u32::MAX - 999]))]);
    assert_eq!(read([pcap(), captured(NOW, 1, &datagram)].concat()).unwrap().millis, [-1500]);
}

/// A message that is sent at `second` by its exporter's clock, of flows that ended at `ends`.
fn message(second: u32, ends: &[u32]) -> Vec<u8> {
    let values: Vec<_> = ends.iter().flat_map(|&end| [1, 1, end]).collect();
    ipfix_at(second, second, 1, &[flows(&[151], &values)])
}

#[test]
fn a_clock_that_is_off_or_steps_is_set_by_the_capture() {
    for skews in [[-3600; 3], [7200; 3], [-(NOW as i32) + 100, 0, 0], [0, 0, 900]] {
        let mut file = pcap();
        for (second, skew) in [NOW, NOW + 30, NOW + 90].into_iter().zip(skews) {
            let skewed = second.wrapping_add_signed(skew);
            file.extend(captured(second, 1, &message(second, &[second - 2])));
            file.extend(captured(second, 2, &message(skewed, &[skewed - 1])));
        }
        let read = read(file).unwrap();
        assert_eq!(read.millis, [-2000, -1000, 28_000, 29_000, 88_000, 89_000], "{skews:?}");
        assert!(
            read.notes.contains("exporter 192.0.2.2:1: its clock is")
                && !read.notes.contains("192.0.2.1:")
        );
    }
}

#[test]
fn a_stray_time_is_not_used_unless_the_probe_reads_an_old_capture() {
    for stray in [5, NOW - 18_000, NOW + 600] {
        let read = read([message(NOW, &[NOW, NOW]), message(NOW + 90, &[stray])].concat()).unwrap();
        assert_eq!(read.millis, [0, 0, 90_000]);
        assert!(read.notes.contains("stray time"));
    }
    let stuck = [message(NOW, &[5, 5]), message(NOW + 90, &[5, 6])];
    assert_eq!(read(stuck.concat()).unwrap().millis, [0, 0, 90_000, 90_000]);
    // A probe has read an old capture.
    let old = read(message(NOW + 1_000_000, &[NOW, NOW + 5])).unwrap();
    assert_eq!(old.millis, [0, 5000]);
}

#[test]
fn a_few_early_records_do_not_start_the_warm_up() {
    let mut file = message(NOW, &[NOW - 900, NOW - 100]);
    file.extend((0..60).flat_map(|second| message(NOW + second, &[NOW + second - 3; 5])));
    let read_early = read(file).unwrap();
    assert_eq!(read_early.millis[..3], [-3000; 3]);
    assert!(read_early.notes.contains("long before the others: 2"));

    // These are real: one was exported so early, and the others are too many.
    let sparse_start = [message(NOW - 900, &[NOW - 900]), message(NOW, &[NOW; 20])].concat();
    assert_eq!(read(sparse_start).unwrap().millis[0], -900_000);
    let flushed: Vec<_> = (0..20).map(|step| NOW - 30 * step).collect();
    assert_eq!(read(message(NOW, &flushed)).unwrap().millis[0], -570_000);
}

#[test]
fn stored_records_are_set_right_too() {
    let row = |exporter, end: u32, received: u32| {
        format!("192.0.2.{exporter},{end},{received},10.0.0.1\n")
    };
    let rows = [0, 90].map(|second| {
        row(1, NOW + second - 2, NOW + second) + &row(2, NOW + second - 3600, NOW + second)
    });
    assert_eq!(
        read(format!("ra,te,tr,da\n{}", rows.concat())).unwrap().millis,
        [-2000, 0, 88_000, 90_000]
    );
    let rows = [NOW, NOW - 18_000, NOW + 1, NOW + 2].map(|end| format!("{end},10.0.0.1\n"));
    assert_eq!(read(format!("te,da\n{}", rows.concat())).unwrap().millis, [0, 0, 1000, 2000]);
}

#[test]
fn a_header_and_its_flows_that_disagree_are_set_by_the_capture() {
    // What the header and the flows say at each true second.
    let clocks: [fn(u32) -> (u32, u32); 5] = [
        |second| (second + 3600, second),
        |second| (second, second - 3600),
        |second| (second, second - 1800),
        |second| (second, if second == NOW + 30 { 5 } else { second - 7200 }),
        |_| (0, 0),
    ];
    for clock in clocks {
        let seconds = [0, 30, 60, 90, 120];
        let mut file = pcap();
        for second in seconds.map(|second| NOW + second) {
            let (sent, end) = clock(second);
            file.extend(captured(
                second,
                1,
                &ipfix_at(sent, second, 1, &[flows(&[151], &[1, 1, end])]),
            ));
        }
        assert_eq!(
            read(file).unwrap().millis,
            seconds.map(|second| i64::from(second) * 1000),
            "{:?}",
            clock(NOW)
        );
    }
}
