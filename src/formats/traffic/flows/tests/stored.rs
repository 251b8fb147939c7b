use super::*;
use crate::formats::{DateOrder, DecimalMark};

const NEW_CSV: &str = "2023-11-14 22:13:17.000,1.500,6,192.0.2.1,1,2001:db8::1,2,30,4000,1\n";
const OBJECT: &str = r#"{"label": "}", "last": "2023-11-14T22:13:18.500", "in_packets": 30, "dst6_addr": "2001:db8::1"}"#;

#[test]
fn each_of_nfdumps_layouts_gives_the_same_records() {
    let fast =
        "1,10,1699999997000,1699999998500,6,::1,1,2001:db8::1,2,0,0,1,2,........,0,30,4000\n";
    for text in [
        NEW_CSV.to_owned(),
        format!("firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows\n{NEW_CSV}"),
        fast.into(),
        format!("cnt,af,firstSeen,lastSeen,proto,srcAddr,srcPort,dstAddr,dstPort,srcAS,dstAS,input,output,flags,srcTos,packets,bytes\n{fast}"),
        "\u{feff}ts;te;da;ipkt\r\n2023-11-14 22:13:00;2023-11-14 22:13:18.5;\"2001:db8::1\";30\r\nSummary\r\na;b;c;d;e;f\r\n".into(),
        format!("[\n{}]\n", OBJECT.replace(", ", ",\n\t")),
        format!("{OBJECT}\n"),
    ] {
        let read = read(text.clone()).unwrap();
        assert_eq!((&read.records[..], &read.millis[..]), (&["2001:db8::1 30".into()][..], &[-1500][..]), "{text}");
        assert_eq!(read.exporters[0].protocol, "nfdump");
    }
    for (text, message) in [
        (format!("[{OBJECT},"), "in, line 2: the file is cut short"),
        (format!("{NEW_CSV}{}", &NEW_CSV[..40]), "in, line 2: the file is cut short"),
        (
            format!("{NEW_CSV}{}", NEW_CSV.replace(",30,", ",1.2 M,")),
            "in, line 2: \"1.2 M\" is not a count",
        ),
        (
            format!("{NEW_CSV}{}", NEW_CSV.replace(",30,", ",")),
            "in, line 2: 9 fields, but the header has 10",
        ),
        ("0.5 192.0.2.1\n".into(), "in, line 1: unknown format"),
        (r#"{"prefix": "10.0.0.0/8"}"#.into(), "in: no record has a key for its destination"),
    ] {
        let error = read(text).unwrap_err();
        assert!(error.starts_with(message), "{error}");
    }
}

#[test]
fn nfdumps_counts_are_not_scaled_twice_in_silence() {
    let flows = FlowOptions { sampling: Some(10), ..FlowOptions::default() };
    let with_flag = |text: String| read_with(text, &ReadOptions::default(), &flows).unwrap();
    let sampled = OBJECT.replace("{\"", "{\"sampled\": 1, \"");
    assert_eq!(weights(&with_flag(format!("[{sampled},{OBJECT}]")).records), [30, 300]);
    assert!(with_flag(NEW_CSV.into()).notes.contains("--sampling multiplies them again"));
    assert!(!read(NEW_CSV).unwrap().notes.contains("--sampling"));
}

#[test]
fn nfdumps_outgoing_counts_are_an_egress_record_or_a_reverse_half() {
    let rows = "sa,da,ipkt,opkt,dir\n1.0.0.9,1.0.0.1,7,280,0\n1.0.0.9,1.0.0.2,0,14,1\n1.0.0.9,1.0.0.3,5,5,0\n0.0.0.0,0.0.0.0,9,0,0\n";
    assert_eq!(
        read(rows).unwrap().records,
        ["1.0.0.1 7", "1.0.0.9 280", "1.0.0.2 14", "1.0.0.3 5"]
    );
}

#[test]
fn the_other_collectors_give_rate_time_and_exporter() {
    for text in [
        r#"{"type":"IPFIX","time_received_ns":1700000005000000000,"time_flow_end_ns":1700000001000000000,"sampling_rate":1000,"sampler_address":"192.0.2.1","packets":7,"dst_addr":"10.0.0.1","as_path":[1]}
           {"type":"SFLOW_5","sampler_address":"192.0.2.1","packets":1,"dst_addr":""}"#,
        r#"{"event_type": "purge_init", "writer_id": "a/1"}
           {"event_type": "purge", "peer_ip_src": "192.0.2.1", "ip_dst": "10.0.0.1", "sampling_rate": 1000, "timestamp_end": "2023-11-14 22:13:21.000000", "packets": 7}"#,
        "DST_IP,PEER_SRC_IP,SAMPLING_RATE,TIMESTAMP_END,PACKETS\n10.0.0.1,192.0.2.1,1000,1700000001.000000,7\n",
        "\"TimeReceived\",\"SamplingRate\",\"ExporterAddress\",\"DstAddr\",\"Packets\",\"DstASPath\"\n\
         \"2023-11-14 22:13:21\",1000,\"::ffff:192.0.2.1\",\"::ffff:10.0.0.1\",7,\"[1,2]\"\n",
        r#"{"TimeReceived":"2023-11-14 22:13:21","SamplingRate":"1000","ExporterAddress":"::ffff:192.0.2.1","DstAddr":"::ffff:10.0.0.1","Packets":"7"}"#,
    ] {
        let read = read(text).unwrap();
        assert_eq!(
            (read.records, read.millis),
            (vec!["10.0.0.1 7000".into()], vec![1000]),
            "{text}"
        );
        assert_eq!(read.exporters[0].exporter, "192.0.2.1");
    }
}

#[test]
fn a_spreadsheet_changes_nothing() {
    let clean =
        "te,da,ipkt\n2023-11-14 22:13:20,10.0.0.1,1200\n2023-11-14 22:13:21,10.0.0.2,7000\n";
    let utf16: Vec<_> = format!("\u{feff}{}", clean.replace(',', "\t"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for saved in [
        format!("Border flows,,\nNovember; by hour,,\n,,\n{clean},,\nTotal,,8200\n").into_bytes(),
        format!("sep=;\r\n{}", clean.replace(',', ";").replace('\n', ";;\r\n")).into(),
        format!("{clean}te,da,ipkt\n").replace(',', " | ").into(),
        clean.replace("ipkt\n", "ipkt\n(UTC),,(packets)\n").into(),
        clean.replace("2023-11-14 22", "11/14/2023 10").replace(",10.0", " PM,10.0").replace("7000", "\"7,000\"").into(),
        "te;da;ipkt\n14.11.2023 22:13:20;10.0.0.1;1.200\n14.11.2023 22:13:21;10.0.0.2;7.000\n".into(),
        "te;da;ipkt\n45244,9259259259;10.0.0.1;1,2E+03\n45244,9259375;10.0.0.2;7\u{a0}000\n".into(),
        b",Ipkt,Note,DA,TE\n0,1200.0,\"two\nlines, caf\xe9\",10.0.0.1,1700000000\n1,7000.0,\"5\"\" #2\",10.0.0.2,1700000001\n".into(),
        "[draft] flows\n#,te,da,Packets %,Packets,tr\n1,1700000000,10.0.0.1,15,1200,03:44.2\n2,1700000001,10.0.0.2,85,7000,03:45.2\nSubtotal,,,,8200,\n".into(),
        "End time;da;ipkt\n1700000000;10.0.0.1;1\u{202f}200\n1700000001;10.0.0.2;7 000\n".into(),
        "note\tte\tda\tipkt\tmore\n\t1700000000\t10.0.0.1\t1200\t\nx\t1700000001\t10.0.0.2\t7000\ty\n".into(),
        format!("\"Border\nflows\",,\n{}", clean.replace("ipkt", "\"In\npackets\"")).into(),
        utf16,
    ] {
        let text = String::from_utf8_lossy(&saved).into_owned();
        let read = read(saved).unwrap_or_else(|error| panic!("{text}: {error}"));
        assert_eq!(read.records, ["10.0.0.1 1200", "10.0.0.2 7000"], "{text}");
        assert_eq!(read.millis, [0, 1000], "{text}");
    }
    let windows_1252 = read(b"te;da;ipkt\n1700000000;10.0.0.1;1\xa0200\n").unwrap_err();
    assert!(
        windows_1252.starts_with("in, line 2: \"1\u{fffd}200\" is not UTF-8"),
        "{windows_1252}"
    );
}

#[test]
fn a_flag_settles_what_a_file_leaves_open() {
    let text = "te;da;ipkt\n12/01/2023 23:59:59;10.0.0.1;7,000\n12/02/2023 00:00:00;10.0.0.1;1\n";
    assert!(read(text).unwrap_err().starts_with("in, line 2: 7,000 is ambiguous"));
    let mut options =
        ReadOptions { decimal_mark: Some(DecimalMark::Point), ..ReadOptions::default() };
    let error = read_with(text, &options, &FlowOptions::default()).unwrap_err();
    assert!(error.starts_with("in, line 3: the dates are ambiguous"));
    options.date_order = Some(DateOrder::MonthFirst);
    let read = read_with(text, &options, &FlowOptions::default()).unwrap();
    assert_eq!((weights(&read.records), read.millis[1] - read.millis[0]), (vec![7000, 1], 1000));
}

#[test]
fn what_cannot_be_used_is_named() {
    for (text, note) in [
        ("when,da\n1,10.0.0.1\n", "records that have no time: 1"),
        ("te,da\n1,10.0.0.1\n########,10.0.0.2\n", "line 3: skipped a row that starts with `#`"),
        ("te,da,ibyt\n,,MB\n1,10.0.0.1,5\n", "Any units in it are not applied"),
        ("DST_NET,PACKETS\n10.0.0.0,5\n", "name only a prefix"),
        ("da,ipkt\n10.0.0.0/8,5\n", "name only a prefix"),
        ("te,da\n40000,10.0.0.1\n", "40000 is taken for seconds"),
    ] {
        let read = read(text).unwrap();
        assert!(read.records.len() == 1 && read.notes.contains(note), "{text}: {}", read.notes);
    }
    let flows = FlowOptions {
        forced_rates: vec!["192.0.2.77=10".parse().unwrap()],
        ..FlowOptions::default()
    };
    let notes =
        read_with("ra,da\n192.0.2.1,10.0.0.1\n", &ReadOptions::default(), &flows).unwrap().notes;
    assert!(notes.contains("--force-sampling names none of its exporters: 192.0.2.77"));
}

#[test]
fn a_broken_line_of_json_costs_only_itself() {
    let line = "{\"dst_addr\":\"10.0.0.1\",\"packets\":7}\n";
    let lenient = ReadOptions { skip_bad: true, ..ReadOptions::default() };
    for (text, place) in [
        (format!("{}{line}{line}", &line[9..]), "in, line 1"),
        (format!("{line}{}\n{line}", &line[..26]), "in, line 3: the record on the line before"),
    ] {
        assert!(read(text.clone()).unwrap_err().starts_with(place), "{text}");
        assert_eq!(read_with(text, &lenient, &FlowOptions::default()).unwrap().records.len(), 2);
    }
}
