//! Whatever could be read in two ways gets the right one, a warning or an error.

use super::*;

#[test]
fn each_spelling_gives_its_table() {
    for (input, table) in [
        ("10.0.0.0/24\n10.0.1.0 - 10.0.3.255\n", "10.0.0.0/24\n10.0.1.0/24\n10.0.2.0/23\n"),
        ("0.0.0.0-255.255.255.255 a\n::-::1 b\n", "0.0.0.0/0 a\n::/127 b\n"),
        ("10.0.0.0,10.0.0.255,XA\n", "10.0.0.0/24 XA\n"),
        ("Start IP;End IP\n10.0.0.1;10.0.0.3\n", "10.0.0.1/32\n10.0.0.2/31\n"),
        ("10.0.0.1 10.0.0.9\n10.0.0.2 10.0.0.9\n", "10.0.0.1/32 10.0.0.9\n10.0.0.2/32 10.0.0.9\n"),
        ("ip;cidr;gw\n10.0.0.0;8,0;a\n", "10.0.0.0/8 a\n"),
        ("network,prefix,hop\nlab,10.0.0.0/8,a\n", "10.0.0.0/8 a\n"),
        (",prefix\n0,10.0.0.0/8\n", "10.0.0.0/8\n"),
        (
            "10.0.0.0/8 NULL0\n11.0.0.0/8 Discard\n12.0.0.0/8 a\n",
            "10.0.0.0/8 drop\n11.0.0.0/8 drop\n12.0.0.0/8 a\n",
        ),
        (
            "x|XA|ipv4|10.0.0.0|768|1|allocated\nx||ipv4|11.0.0.0|256||available\n",
            "10.0.0.0/23 XA\n10.0.2.0/24 XA\n",
        ),
        ("policy-options {\nreplace:\n prefix-list A {\n    10.0.0.0/8;\n }\n}\n", "10.0.0.0/8\n"),
        ("A = [\n    10.0.0.0/8{8,24},\n    11.0.0.0/8\n];\n", "10.0.0.0/8\n11.0.0.0/8\n"),
        ("no ip prefix-list A\nip prefix-list A\n   seq 1 permit 10.0.0.0/8\n", "10.0.0.0/8\n"),
        ("U|A|1|p|c|1|192.0.2.1|10.0.0.0/8|192.0.2.9|1 2|2|||\n", "10.0.0.0/8 192.0.2.9\n"),
        ("a 10.0.0.0/8 x\na 11.0.0.0/8 y\nw 10.0.0.0/8\n", "11.0.0.0/8 y\n"),
        (
            "default via 10.0.0.2 dev a\ndefault via 10.0.0.1 dev a\nthrow 10.0.0.0/8\n",
            "0.0.0.0/0 10.0.0.2\n10.0.0.0/8 drop\n",
        ),
        (
            "fd00::/8 dev a metric 1 pref low\nfd00::/8 dev b metric 1 pref high\n",
            "fd00::/8 dev:b\n",
        ),
        (
            "default dev a metric 5\n10.0.0.0/8 dev a\nfd00::/8 dev b metric 1\ndefault dev b metric 5\n",
            "0.0.0.0/0 dev:a\n10.0.0.0/8 dev:a\n::/0 dev:b\nfd00::/8 dev:b\n",
        ),
        (
            "10.0.0.0/8 nhid 1 proto boot\n\tnh_info id 1 via 10.0.0.1 dev a scope link\n",
            "10.0.0.0/8 10.0.0.1\n",
        ),
    ] {
        assert_eq!(read(input).as_deref(), Ok(table), "{input}");
    }
}

#[test]
fn a_guess_comes_with_a_warning() {
    for (input, warning) in [
        ("prefix,cost\n10.0.0.0/8,5\n", "`cost` is taken"),
        ("default dev a metric 1024\n", "::/0"),
        ("10.0.0.0/8 192.0.2.25\n11.0.0.0/8 192.0.2.2", "may be cut"),
        ("S 10.0.0.0 [1/0] via 192.0.2.1\n", "its class"),
        (
            "10.0.0.0/8 via 192.0.2.1\n11.0.0.0/8 via 192.0.2.1\n10.0.0.0/8 via 192.0.2.1\n",
            "several listings",
        ),
    ] {
        assert!(notes(input).contains(warning), "{input}: {}", notes(input));
    }
}

#[test]
fn what_cannot_be_told_is_an_error() {
    for (input, cause) in [
        ("10.0.0.0 10.0.0.255\n10.0.4.0 10.0.6.255\n", "line 1: this may be a range"),
        ("2001:db8::,2001:db8::ffff\n", "may be a range"),
        ("10.0.0.9-10.0.0.1\n", "backwards"),
        ("10.0.0.0/8,a\n#N/A,b\n", "line 2: #N/A is a spreadsheet's error"),
        ("10.0.0.0/8,#VALUE!\n", "spreadsheet's error"),
        ("ip prefix-list A deny 10.0.0.0/8\n", "takes space out"),
    ] {
        assert!(read(input).unwrap_err().contains(cause), "{input}: {:?}", read(input));
    }
}

#[test]
fn skipping_makes_no_table_of_an_unknown_format() {
    let options = ReadOptions { skip_bad: true, ..ReadOptions::default() };
    let foreign = "Flags Dst Gateway\n10.0.0.0/8 Static 60 0 RD 192.0.2.1 eth0\n11.0.0.0/8 OSPF 10 2 D 192.0.2.1 eth0\n192.0.2.2 eth1\n";
    assert!(read_with(foreign, &options).unwrap_err().contains("unknown format"));
    assert_eq!(read_with("Our list\n10.0.0.0/8 a\n", &options).unwrap(), "10.0.0.0/8 a\n");
}

#[test]
fn a_last_line_that_may_be_cut_is_left_out_on_request() {
    let options = ReadOptions { allow_truncated: true, ..ReadOptions::default() };
    assert_eq!(read_with("10.0.0.0/8 ab\n11.0.0.0/8 a", &options).unwrap(), "10.0.0.0/8 ab\n");
}

#[test]
fn xz_and_zstd_are_read_joined_and_refused_when_cut_or_damaged() {
    for name in ["xz", "zstd"] {
        let packed =
            std::fs::read(format!("{}/fuzz/seeds/packed/{name}", env!("CARGO_MANIFEST_DIR")))
                .unwrap();
        assert_eq!(read(packed.repeat(2)).unwrap(), "10.0.0.0/8 a\n11.0.0.0/8 b\n");
        assert!(read(&packed[..packed.len() - 3]).unwrap_err().contains("cut short"), "{name}");
        let mut damaged = packed.clone();
        damaged[packed.iter().rposition(|&byte| byte == b'a').unwrap()] = b'c';
        assert!(read(damaged).is_err(), "{name}");
    }
}

#[test]
fn updates_from_another_peer_come_with_a_warning() {
    let file = updates_to_dump("BGP4MP|5|W|192.0.2.8|8|10.0.0.0/8\n");
    assert!(file.notes[0].contains("192.0.2.8, and not 192.0.2.1"));
}
