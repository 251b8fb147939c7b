//! Made-up exports with known answers. `tests/test_flows.py` has real ones, with tshark and nfdump as the judges.

use std::io::Cursor;

use super::*;
use crate::formats::{ReadOptions, Source, read_trace};

const NOW: u32 = 1_700_000_000;

fn words(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn longs(longs: &[u32]) -> Vec<u8> {
    longs.iter().flat_map(|long| long.to_be_bytes()).collect()
}

fn set(id: u16, body: &[u8]) -> Vec<u8> {
    [&words(&[id, 4 + body.len() as u16]), body].concat()
}

fn ipfix(domain: u32, sets: &[Vec<u8>]) -> Vec<u8> {
    [words(&[10, 16 + sets.concat().len() as u16]), longs(&[NOW, 0, domain]), sets.concat()]
        .concat()
}

fn v9(uptime: u32, sets: &[Vec<u8>]) -> Vec<u8> {
    [words(&[9, 1]), longs(&[uptime, NOW, 0, 7]), sets.concat()].concat()
}

/// Template 256: destination and packets, then these elements of four bytes each.
fn template(more: &[u16]) -> Vec<u8> {
    let fields: Vec<_> = [12, 2].iter().chain(more).flat_map(|&element| [element, 4]).collect();
    [words(&[256, fields.len() as u16 / 2]), words(&fields)].concat()
}

/// Each record as `DESTINATION WEIGHT MILLISECONDS-BEFORE-NOW`.
fn describe(sample: crate::formats::Sample) -> String {
    let age = (i128::from(NOW) * 1_000_000_000 - i128::from(sample.nanos.unwrap_or(0))) / 1_000_000;
    format!("{} {} {age}", sample.destination.unwrap().address(), sample.weight)
}

fn decode(decoder: &mut Decoder, from: &str, datagram: &[u8]) -> Vec<String> {
    let mut seen = Vec::new();
    decoder.decode(from.parse().unwrap(), datagram, |sample| seen.push(describe(sample))).unwrap();
    seen
}

fn decode_alone(datagram: &[u8]) -> Vec<String> {
    decode(&mut Decoder::new(&FlowOptions::default()), "192.0.2.1:1", datagram)
}

fn read(bytes: impl Into<Vec<u8>>, flows: &FlowOptions) -> Result<(Vec<String>, String), String> {
    let (source, mut seen) = (Source::new("in", Cursor::new(bytes.into())), Vec::new());
    let result =
        read_flows(source, &ReadOptions::default(), flows, |sample| seen.push(describe(sample)));
    result.map(|(_, notes)| (seen, notes.join("\n"))).map_err(|error| error.to_string())
}

#[test]
fn a_template_belongs_to_its_exporter_domain_and_port() {
    let mut decoder = Decoder::new(&FlowOptions::default());
    let data = |domain| ipfix(domain, &[set(256, &longs(&[1, 2]))]);
    decode(&mut decoder, "192.0.2.1:1", &ipfix(1, &[set(2, &template(&[]))]));
    decode(&mut decoder, "192.0.2.1:2", &ipfix(1, &[set(2, &words(&[256, 2, 2, 4, 12, 4]))]));
    assert_eq!(decode(&mut decoder, "192.0.2.1:1", &data(1)), ["0.0.0.1 2 0"]);
    assert_eq!(decode(&mut decoder, "192.0.2.1:2", &data(1)), ["0.0.0.2 1 0"]);
    assert_eq!(decode(&mut decoder, "192.0.2.1:3", &data(1)), ["0.0.0.2 1 0"]);
    assert!(decode(&mut decoder, "192.0.2.1:1", &data(2)).is_empty());
    assert!(decode(&mut decoder, "192.0.2.2:1", &data(1)).is_empty());
    decode(&mut decoder, "192.0.2.1:1", &ipfix(1, &[set(2, &words(&[256, 0]))]));
    assert!(decode(&mut decoder, "192.0.2.1:1", &data(1)).is_empty());
    assert_eq!(decoder.tally().flow_sets_without_template, 3);
}

#[test]
fn a_flood_of_templates_pushes_out_only_those_that_are_not_in_use() {
    let mut decoder = Decoder::new(&FlowOptions::default());
    let data = |domain| ipfix(domain, &[set(256, &longs(&[1, 2]))]);
    for domain in 0..20_000 {
        decode(&mut decoder, "192.0.2.1:1", &ipfix(domain, &[set(2, &template(&[]))]));
        assert_eq!(decode(&mut decoder, "192.0.2.1:1", &data(0)).len(), 1);
    }
    assert!(decode(&mut decoder, "192.0.2.1:1", &data(1)).is_empty());
}

#[test]
fn every_form_of_a_sampling_rate_is_understood() {
    for (elements, values, weight) in [
        (&[34][..], &[100][..], 300),
        (&[50], &[100], 300),
        (&[34], &[0], 3),
        (&[305, 306], &[2, 198], 300),
        (&[309, 310], &[2, 5], 8),
        (&[311], &[0.125f32.to_bits()], 24),
    ] {
        let record = longs(&[&[1, 3], values].concat());
        let seen = decode_alone(&ipfix(1, &[set(2, &template(elements)), set(256, &record)]));
        assert_eq!(seen, [format!("0.0.0.1 {weight} 0")], "{elements:?}");
    }
}

#[test]
fn options_give_the_rate_of_a_sampler_an_interface_or_a_domain() {
    let by_sampler =
        [set(1, &words(&[300, 4, 8, 1, 4, 48, 4, 50, 4])), set(300, &longs(&[0, 1, 10, 0, 2, 20]))];
    let by_interface =
        [set(1, &words(&[300, 4, 4, 2, 4, 34, 4])), set(300, &longs(&[1, 10, 2, 20]))];
    for (element, options) in [(48, by_sampler), (10, by_interface)] {
        let flows = [set(0, &template(&[element])), set(256, &longs(&[1, 1, 1, 2, 1, 2, 3, 1, 3]))];
        let mut decoder =
            Decoder::new(&FlowOptions { sampling: Some(7), ..FlowOptions::default() });
        let seen = decode(&mut decoder, "192.0.2.1:1", &v9(0, &[options, flows].concat()));
        assert_eq!(seen, ["0.0.0.1 10 0", "0.0.0.2 20 0", "0.0.0.3 7 0"]);
    }
    let mut decoder = Decoder::new(&FlowOptions::default());
    let options = [set(3, &words(&[300, 2, 1, 149, 4, 34, 4])), set(300, &longs(&[1, 1000]))];
    let flows = [set(2, &template(&[])), set(256, &longs(&[1, 2]))];
    decode(&mut decoder, "192.0.2.1:1", &ipfix(1, &options));
    assert_eq!(decode(&mut decoder, "192.0.2.1:1", &ipfix(1, &flows)), ["0.0.0.1 2000 0"]);
    assert_eq!(decode(&mut decoder, "192.0.2.1:1", &ipfix(2, &flows)), ["0.0.0.1 2 0"]);
    assert_eq!(decoder.tally().flow_records_without_destination, 0);
}

#[test]
fn a_record_comes_at_the_end_of_its_flow_in_every_form_of_time() {
    let millis = u64::from(NOW) * 1000;
    let ntp = u64::from(NOW - 2 + 2_208_988_800) << 32 | 1 << 31;
    for (fields, values) in [
        (&[152, 8, 153, 8][..], &[5, millis - 1500][..]),
        (&[155, 8], &[ntp]),
        (&[159, 8], &[1_500_000]),
        (&[160, 8, 21, 8], &[millis - 9000, 7500]),
    ] {
        let template = [words(&[256, 1 + fields.len() as u16 / 2, 12, 4]), words(fields)].concat();
        let record =
            longs(&[1]).into_iter().chain(values.iter().flat_map(|value| value.to_be_bytes()));
        let datagram = ipfix(1, &[set(2, &template), set(256, &record.collect::<Vec<_>>())]);
        assert_eq!(decode_alone(&datagram), ["0.0.0.1 1 1500"], "{fields:?}");
    }
    // The uptime has wrapped since the flow ended.
    let datagram = v9(500, &[set(0, &template(&[21])), set(256, &longs(&[1, 1, u32::MAX - 999]))]);
    assert_eq!(decode_alone(&datagram), ["0.0.0.1 1 1500"]);
}

#[test]
fn variable_private_and_two_family_fields_are_stepped_over() {
    let template =
        [words(&[256, 5, 0x8002, 0xffff]), longs(&[9]), words(&[12, 4, 28, 16, 82, 0xffff, 2, 1])]
            .concat();
    let record =
        [&[2, 7, 7][..], &longs(&[0, 0x2001_0db8, 0, 0, 1]), &[255, 0, 1, 7, 5, 0, 0]].concat();
    assert_eq!(
        decode_alone(&ipfix(1, &[set(2, &template), set(256, &record)])),
        ["2001:db8::1 5 0"]
    );
}

#[test]
fn a_bad_datagram_is_counted_and_its_template_is_not_used() {
    let (mut decoder, from) = (Decoder::new(&FlowOptions::default()), "192.0.2.1:1");
    decode(&mut decoder, from, &ipfix(1, &[set(2, &template(&[]))]));
    for bad in [
        b"hello".to_vec(),
        ipfix(1, &[words(&[256, 99])]),
        ipfix(1, &[set(2, &words(&[256, 1, 12, 0]))]),
    ] {
        assert!(decoder.decode(from.parse().unwrap(), &bad, drop).is_err());
    }
    assert!(decode(&mut decoder, from, &ipfix(1, &[set(256, &longs(&[1, 2]))])).is_empty());
    assert_eq!(decoder.tally().bad_datagrams, 3);
}

/// A raw-IP capture of one UDP datagram from 192.0.2.1, in these of its 64-byte fragments.
fn capture(datagram: &[u8], fragments: &[usize]) -> Vec<u8> {
    let udp = [&words(&[1, 4444, 8 + datagram.len() as u16, 0]), datagram].concat();
    let parts: Vec<_> = udp.chunks(64).collect();
    let mut file = longs(&[0xa1b2_c3d4, 0x0002_0004, 0, 0, 65_535, 101]);
    for &index in fragments {
        let (length, place) = (
            20 + parts[index].len() as u16,
            index as u16 * 8 + 0x2000 * u16::from(index + 1 < parts.len()),
        );
        file.extend(longs(&[NOW, 0, length.into(), length.into()]));
        file.extend(
            [
                &words(&[0x4500, length, 1, place, 0x4011, 0, 0xc000, 0x0201, 0xc000, 0x0202]),
                parts[index],
            ]
            .concat(),
        );
    }
    file
}

#[test]
fn fragments_are_joined_and_records_are_put_in_order() {
    let datagram = ipfix(
        1,
        &[
            set(2, &template(&[151])),
            set(256, &longs(&[1, 1, NOW - 1, 2, 1, NOW - 3, 3, 1, NOW - 2])),
        ],
    );
    let expected = ["0.0.0.2 1 3000", "0.0.0.3 1 2000", "0.0.0.1 1 1000"];
    let all = FlowOptions::default();
    assert_eq!(read(capture(&datagram, &[1, 0]), &all).unwrap().0, expected);
    assert_eq!(read(datagram.clone(), &all).unwrap().0, expected);
    assert!(read(capture(&datagram, &[0]), &all).unwrap().1.contains("lack a fragment: 1"));
    assert!(
        read(&datagram[..50], &all)
            .unwrap_err()
            .contains("record 1 at byte 0: the file is cut short")
    );

    let other = FlowOptions { exporters: vec!["192.0.2.9".parse().unwrap()], ..all };
    assert!(
        read(capture(&datagram, &[0, 1]), &other)
            .unwrap_err()
            .ends_with("its exporters: 192.0.2.1")
    );
    for file in [capture(&datagram, &[0, 1]), datagram] {
        let error = read_trace(Source::new("in", Cursor::new(file)), &ReadOptions::default(), drop);
        assert!(error.unwrap_err().to_string().contains("Use --flows"));
    }
    assert!(read(capture(b"no export", &[0]), &other).unwrap_err().contains("use --trace"));
}

#[test]
fn each_of_nfdumps_layouts_gives_the_same_records() {
    let new = "2023-11-14 22:13:17.000,1.500,6,192.0.2.1,1,2001:db8::1,2,30,4000,1\n";
    let object = r#"{"label": "}", "last": "2023-11-14T22:13:18.500", "in_packets": 30, "dst6_addr": "2001:db8::1"}"#;
    for text in [
        new.to_owned(),
        format!("firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows\n{new}"),
        "\u{feff}ts;te;da;ipkt\r\n2023-11-14 22:13:00;2023-11-14 22:13:18.5;\"2001:db8::1\";30\r\nSummary\r\na;b;c;d;e;f\r\n".into(),
        format!("[\n{}]\n", object.replace(", ", ",\n\t")),
        format!("{object}\n"),
    ] {
        assert_eq!(read(text.clone(), &FlowOptions::default()).unwrap().0, ["2001:db8::1 30 1500"], "{text}");
    }
    // nfdump has scaled a record that it calls sampled.
    let (sampled, options) = (
        object.replace("{\"", "{\"sampled\": 1, \""),
        FlowOptions { sampling: Some(10), ..FlowOptions::default() },
    );
    assert_eq!(
        read(format!("[{sampled},{object}]"), &options).unwrap().0,
        ["2001:db8::1 30 1500", "2001:db8::1 300 1500"]
    );
    for (text, message) in [
        (format!("[{object},"), "in, line 2: the file is cut short"),
        (format!("{new}{}", &new[..40]), "in, line 2: the file is cut short"),
        (
            format!("{new}{}", new.replace(",30,", ",1.2 M,")),
            "in, line 2: \"1.2 M\" is not a count",
        ),
        ("0.5 192.0.2.1\n".into(), "in, line 1: unknown format"),
    ] {
        let error = read(text, &options).unwrap_err();
        assert!(error.starts_with(message), "{error}");
    }
}
