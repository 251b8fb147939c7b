use super::*;

fn tagged(format: u32, body: &[u8]) -> Vec<u8> {
    let padding = vec![0; body.len().next_multiple_of(4) - body.len()];
    [longs(&[format, body.len() as u32]), body.to_vec(), padding].concat()
}

fn ip(to: u32) -> Vec<u8> {
    longs(&[0x4500_0014, 0, 0, 0, to])
}

fn header(protocol: u32, link: &[u8], to: u32) -> Vec<u8> {
    let bytes = [link, &ip(to)].concat();
    tagged(1, &[longs(&[protocol, 600, 4, bytes.len() as u32]), bytes].concat())
}

/// Taken at interface `source`, on its way from interface 3 to 8.
fn sample_at(source: u32, records: &[Vec<u8>]) -> Vec<u8> {
    tagged(
        1,
        &[longs(&[0, source, 100, 0, 0, 3, 8, records.len() as u32]), records.concat()].concat(),
    )
}

pub(super) fn sample(to: u32) -> Vec<u8> {
    sample_at(3, &[header(11, &[], to)])
}

/// From a sub-agent of 192.0.2.99.
pub(super) fn datagram(sub_agent: u32, number: u32, samples: &[Vec<u8>]) -> Vec<u8> {
    [longs(&[5, 1, 0xc000_0263, sub_agent, number, 0, samples.len() as u32]), samples.concat()]
        .concat()
}

#[test]
fn a_destination_is_found_under_each_link_and_in_each_record() {
    let ethernet = [&[0; 12][..], &[8, 0]].concat();
    for record in [
        header(1, &ethernet, 1),
        header(7, &[0xff, 3, 0, 0x21], 1),
        header(7, &[0x21], 1),
        header(13, &[0, 1, 0, 64, 0, 2, 1, 64], 1),
        header(14, &[0x0f, 0, 8, 0], 1),
        tagged(3, &longs(&[600, 17, 9, 1, 0, 0, 0, 0])),
    ] {
        let expanded =
            tagged(3, &[longs(&[0, 0, 3, 100, 0, 0, 0, 3, 0, 8, 1]), record.clone()].concat());
        assert_eq!(
            decode_alone(&datagram(0, 0, &[sample_at(3, &[record]), expanded])),
            ["0.0.0.1 100"; 2]
        );
    }
}

#[test]
fn what_is_not_used_cannot_cost_a_sample_or_the_stack() {
    let nested =
        (0..3000).fold(Vec::new(), |inner, _| tagged(1016, &[longs(&[1, 1]), inner].concat()));
    let samples = [
        tagged(2, &[longs(&[0, 0, 1]), tagged(1, &[0; 8])].concat()),
        sample_at(3, &[nested, tagged(1004, b"caf\xe9!"), header(11, &[], 1)]),
        tagged(4413 << 12 | 1, &[0xff; 12]),
        sample_at(3, &[header(99, &[], 2)]),
        sample_at(3, &[tagged(1, &[0; 4]), header(11, &[], 3), vec![0xff; 4]]),
    ];
    let small_stack = std::thread::Builder::new().stack_size(128 << 10);
    let decoding = small_stack.spawn(move || decode_alone(&datagram(0, 0, &samples)));
    assert_eq!(decoding.unwrap().join().unwrap(), ["0.0.0.1 100", "0.0.0.3 100"]);
}

#[test]
fn a_bad_sample_is_counted_and_the_others_stand() {
    for bad in [tagged(1, &[0; 8]), sample_at(3, &[longs(&[1, 9999])])] {
        let mut collector = Collector::new();
        let (records, result) =
            collector.try_from("192.0.2.1:1", &datagram(0, 0, &[sample(1), bad, sample(2)]));
        assert!(weights(&records) == [100, 100] && result.is_err());
        assert_eq!(collector.only_exporter().bad_datagrams, 1);
    }
    let (records, result) =
        Collector::new().try_from("192.0.2.1:1", &datagram(0, 0, &[sample(1), vec![]]));
    assert_eq!((weights(&records), result), (vec![100], Err("it has fewer samples than it says")));
}

#[test]
fn a_samples_direction_is_that_of_the_port_that_took_it() {
    let samples = [(3, 1), (8, 1), (0, 2), (1 << 24 | 8, 3)]
        .map(|(source, to)| sample_at(source, &[header(11, &[], to)]));
    let mut collector = Collector::new();
    assert_eq!(collector.take(&datagram(0, 0, &samples)).len(), 4);
    assert!(
        collector.decoder.alarms(0)[0].text.starts_with("exporter 192.0.2.99: it reports the same")
    );
    let mut collector = Collector::with(FlowOptions {
        direction: Some(Direction::Ingress),
        ..FlowOptions::default()
    });
    assert_eq!(
        collector.take(&datagram(0, 0, &samples)),
        ["0.0.0.1 100", "0.0.0.2 100", "0.0.0.3 100"]
    );
}
