//! Each text format, clean and messy, and each fault with its message.

mod bgp_tables;
mod guesses;
mod listings;
mod mrt;
mod spreadsheets;

use std::io::{Cursor, Write};

use super::*;
use crate::formats::{InputFile, ReadOptions};
use crate::net::NextHops;

fn read_with(bytes: impl Into<Vec<u8>>, options: &ReadOptions) -> Result<String, String> {
    let mut hops = NextHops::default();
    let source = InputFile::new("in", Cursor::new(bytes.into()));
    let file = RouteFile::read(source, Format::Auto, options, &mut hops)
        .map_err(|error| error.to_string())?;
    let mut text = Vec::new();
    file.table.iter().for_each(|(prefix, hop)| write_route(&mut text, prefix, hops.name(hop)));
    Ok(String::from_utf8(text).unwrap())
}

fn read(bytes: impl Into<Vec<u8>>) -> Result<String, String> {
    read_with(bytes, &ReadOptions::default())
}

fn notes(bytes: impl Into<Vec<u8>>) -> String {
    let source = InputFile::new("in", Cursor::new(bytes.into()));
    RouteFile::read(source, Format::Auto, &ReadOptions::default(), &mut NextHops::default())
        .unwrap()
        .notes
        .join("\n")
}

/// Updates to the sample of `bgpdump -m`.
fn updates_to_dump(text: &'static str) -> UpdateFile {
    let (options, mut hops) = (ReadOptions::default(), NextHops::default());
    let table = InputFile::new("table", SAMPLES[7].as_bytes());
    let base = RouteFile::read(table, Format::Auto, &options, &mut hops).unwrap();
    read_updates(
        InputFile::new("updates", text.as_bytes()),
        Format::Auto,
        &base,
        &options,
        &mut hops,
    )
    .unwrap()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

const CLEAN: &str =
    "0.0.0.0/0 192.0.2.1\n10.0.0.0/8 192.0.2.2\n10.1.2.3/32 192.0.2.1\n2001:db8::/32 2001:db8::1\n";

const SAMPLES: [&str; 9] = [
    CLEAN,
    "2001:0DB8:0::/32\t2001:db8:0:0:0:0:0:1\n10.1.2.3 192.0.2.1\n10.0.0.0 255.0.0.0 192.0.2.2\n0.0.0.0/0.0.0.0 192.0.2.1\n",
    "0.0.0.0/0,192.0.2.1\n10.0.0.0/8, 192.0.2.2\n10.1.2.3,192.0.2.1,\n,\n2001:db8::/32,2001:db8::1\n",
    "0.0.0.0,0,192.0.2.1\n10.0.0.0,8,192.0.2.2\n10.1.2.3,32,192.0.2.1\n2001:db8::,32,2001:db8::1\n",
    "Our routes, May 2026\n\n\"Next Hop\";\"Prefix\";Note\n\"192.0.2.1\";\"0.0.0.0/0\";\"a ; b\"\n192.0.2.2;10.0.0.0/8\n192.0.2.1;10.1.2.3/32\n2001:db8::1;2001:db8::/32\n",
    "network\tlength\thop\n0.0.0.0\t0\t192.0.2.1\n10.0.0.0\t255.0.0.0\t192.0.2.2\nnetwork\tlength\thop\n10.1.2.3\t32\t192.0.2.1\n2001:db8::\t32\t2001:db8::1\n",
    "default via 192.0.2.9 dev b metric 600\ndefault via 192.0.2.1 dev a proto dhcp metric 100\n10.0.0.0/8 nhid 4 via 192.0.2.2 dev a\n10.1.2.3 via 192.0.2.1 dev a\n2001:db8::/32 via 2001:db8::1 dev a metric 1024 pref medium\n",
    "TABLE_DUMP2|1|B|192.0.2.1|1|0.0.0.0/0|1 2|IGP|192.0.2.1|0|0||NAG||\nTABLE_DUMP2|1|B|192.0.2.7|7|9.0.0.0/8|7|IGP|192.0.2.7|0|0||NAG||\nBGP4MP|2|A|192.0.2.1|1|10.0.0.0/8|1 3|IGP|192.0.2.2|0|0||NAG||\nBGP4MP|2|A|192.0.2.1|1|10.1.2.3/32|1 1 3|IGP|192.0.2.1|0|0||NAG||\nBGP4MP|2|A|192.0.2.1|1|2001:db8::/32|1|IGP|2001:db8::1|0|0||NAG||\n",
    "A 0.0.0.0/0 x\n1.5 A 0.0.0.0/0 192.0.2.1\nA 9.0.0.0/8 x\nW 9.0.0.0/8\nA 10.0.0.0/8 192.0.2.2\nA 10.1.2.3 192.0.2.1\nA 2001:db8::/32 2001:db8::1\n",
];

#[test]
fn every_format_and_every_messy_copy_gives_the_same_table() {
    for sample in SAMPLES {
        let utf16 =
            |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        let mut bzip2 = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
        bzip2.write_all(sample.as_bytes()).unwrap();
        let (front, back) = sample.as_bytes().split_at(20);
        let copies: [Vec<u8>; 11] = [
            sample.into(),
            format!("\u{feff}# a comment\n{sample}").into(),
            sample.replace('\n', "\r\n").into(),
            sample.replace('\n', "\r").into(),
            sample.replace('\n', "  # why\n\n; because\n").into(),
            sample.trim_end().into(),
            [b"# caf\xe9\n", sample.as_bytes()].concat(),
            utf16(&format!("\u{feff}{sample}"), u16::to_le_bytes),
            utf16(&format!("\u{feff}{sample}"), u16::to_be_bytes),
            [gzip(front), gzip(back)].concat(),
            bzip2.finish().unwrap(),
        ];
        for (index, copy) in copies.into_iter().enumerate() {
            assert_eq!(read(copy).as_deref(), Ok(CLEAN), "copy {index} of {sample}");
        }
        assert!(
            read(utf16(sample, u16::to_le_bytes))
                .unwrap_err()
                .contains("UTF-16 with no byte-order mark")
        );
    }
}

#[test]
fn a_bare_list_stays_bare_and_odd_labels_read_back() {
    assert_eq!(
        read("10.0.0.0/8 ; SBL1\n1.2.3.4\n9.0.0.0 255.0.0.0").unwrap(),
        "1.2.3.4/32\n9.0.0.0/8\n10.0.0.0/8\n"
    );
    let written = read("10.0.0.0/8\tISP A\n11.0.0.0/8\tisp#2\n").unwrap();
    assert_eq!(written, "10.0.0.0/8 \"ISP A\"\n11.0.0.0/8 isp#2\n");
    assert_eq!(read(written.clone()).unwrap(), written);
}

#[test]
fn ip_route_knows_its_kinds_of_route() {
    let text = "default dev ppp0 scope link\nblackhole 10.0.0.0/8 proto bird\n\
        11.0.0.0/8 proto bgp metric 20\n\tnexthop via 192.0.2.2 dev b weight 1\n\tnexthop via 192.0.2.1 dev a weight 1\n\
        12.0.0.0/8 via inet6 fe80::1 dev a\nlocal 127.0.0.1 dev lo table local\n\
        fe80::/64 dev a metric 256 pref medium\nfe80::/64 dev b metric 256 pref medium\n\
        unreachable default dev lo metric 1024 pref medium\n";
    let expected = "0.0.0.0/0 dev:ppp0\n10.0.0.0/8 drop\n11.0.0.0/8 192.0.2.1+192.0.2.2\n\
        12.0.0.0/8 fe80::1%a\n::/0 drop\nfe80::/64 dev:a\n";
    assert_eq!(read(text).unwrap(), expected);
}

#[test]
fn the_neighbour_as_skips_the_peer_and_its_prepends() {
    let options = ReadOptions { as_next_hop: true, ..ReadOptions::default() };
    let expected = "0.0.0.0/0 AS2\n10.0.0.0/8 AS3\n10.1.2.3/32 AS3\n2001:db8::/32 AS1\n";
    assert_eq!(read_with(SAMPLES[7], &options).unwrap(), expected);
}

#[test]
fn faults_name_their_place_and_cause() {
    let long = format!("10.0.0.0/8 a\n{}", "x".repeat(2 << 20));
    for (input, message) in [
        ("10.0.0.0/8 a\r\n\r\n10.0.0.1/8 b", "in, line 3: 10.0.0.1/8 has host bits set"),
        ("10.0.0.0/8 a\n9.0.0.0/8 a\n10.0.0.0/8 b", "in, line 3: 10.0.0.0/8 has two next hops"),
        ("10.0.0.256/8 a", "in, line 1: \"10.0.0.256\" is not an IPv4"),
        ("10.0.0.0/8 a\n11.0.0.0/8", "in, line 2: 11.0.0.0/8 has no next hop"),
        (
            "10.0.0.0/8 a b",
            "in, line 1: unknown format: \"10.0.0.0/8 a b\" is not a prefix and one next hop",
        ),
        ("10.0.0.0,8", "in, line 1: 8 may be a length or a next hop"),
        ("network,size,hop\n10.0.0.0,8,a", "in, line 2: 10.0.0.0 has no length"),
        ("10.0.0.0/8 proto bgp\n9.0.0.0/8 dev a", "in, line 1: 10.0.0.0/8 has no `via`"),
        (
            "Destination Gateway Genmask Flags\n10.0.0.0 0.0.0.0 255.0.0.0 U",
            "in, line 1: unknown format",
        ),
        ("\0\x01\x02\x03\x04\x05\x06\x07", "in: unknown format"),
        ("# nothing\n", "in: it has no routes"),
        (
            "TABLE_DUMP2|1|B|192.0.2.1|1|0.0.0.0/0|1 2|IGP|192.0.2.1",
            "in, line 1: the file is cut short",
        ),
        (&long, "in, line 2: the line is longer than 1 MiB"),
    ] {
        let error = read(input).unwrap_err();
        assert!(error.starts_with(message), "{error}");
    }
}

#[test]
fn each_flag_goes_on_past_its_fault() {
    let text = "10.0.0.1/8 a\n10.0.0.0/8 b\nnonsense\n";
    let options = ReadOptions {
        clear_host_bits: true,
        keep_last: true,
        skip_bad: true,
        ..ReadOptions::default()
    };
    assert_eq!(read_with(text, &options).unwrap(), "10.0.0.0/8 b\n");

    let packed = gzip(CLEAN.repeat(100).as_bytes());
    let cut = &packed[..packed.len() - 9];
    assert!(read(cut).unwrap_err().contains("cut short"));
    let options = ReadOptions { allow_truncated: true, ..ReadOptions::default() };
    assert_eq!(read_with(cut, &options).unwrap(), CLEAN);
}

#[test]
fn a_session_that_goes_down_withdraws_its_routes() {
    let text = "BGP4MP|5|W|192.0.2.7|7|9.0.0.0/8\nBGP4MP|6|W|192.0.2.1|1|10.0.0.0/8\nBGP4MP|7|STATE|192.0.2.1|1|6|1\n";
    let file = updates_to_dump(text);
    let seen: Vec<_> = file
        .updates
        .iter()
        .map(|update| format!("{} {} {:?}", update.time().as_secs(), update.prefix, update.hop))
        .collect();
    assert_eq!(
        seen,
        ["6 10.0.0.0/8 None", "7 0.0.0.0/0 None", "7 10.1.2.3/32 None", "7 2001:db8::/32 None"]
    );
}
