use super::*;

/// A BGP4MP_MESSAGE_AS4 record from 192.0.2.1, with that next hop.
fn mrt_update(prefixes: &[u8]) -> Vec<u8> {
    let update = [&[2, 0, 0, 0, 7, 0x40, 3, 4, 192, 0, 2, 1], prefixes].concat();
    let session = [0, 0, 0, 1, 0, 0, 0, 2, 0, 0, 0, 1, 192, 0, 2, 1, 192, 0, 2, 2];
    let body = [&session[..], &[0xff; 16], &[0, 18 + update.len() as u8], &update].concat();
    [&[0, 0, 0, 9, 0, 16, 0, 4, 0, 0, 0, body.len() as u8], &body[..]].concat()
}

#[test]
fn a_default_route_is_not_mistaken_for_a_path_identifier() {
    let expected = "0.0.0.0/0 192.0.2.1\n10.0.8.0/24 192.0.2.1\n";
    assert_eq!(read(mrt_update(&[0, 24, 10, 0, 8])).unwrap(), expected);
    assert_eq!(read(mrt_update(&[0, 0, 0, 1, 8, 10])).unwrap(), "10.0.0.0/8 192.0.2.1\n");
}

#[test]
fn a_corrupt_mrt_record_is_refused_or_skipped_whole() {
    let file = [mrt_update(&[8, 10]), mrt_update(&[8, 11, 33, 1, 2, 3, 4, 5])].concat();
    assert!(read(file.clone()).unwrap_err().starts_with("in, record 2 at byte 64: corrupt record"));
    let options = ReadOptions { skip_bad: true, ..ReadOptions::default() };
    assert_eq!(read_with(file.clone(), &options).unwrap(), "10.0.0.0/8 192.0.2.1\n");
    assert!(read(&file[..70]).unwrap_err().contains("record 2 at byte 64: the file is cut short"));
}

fn record(seconds: u32, kind: u8, subtype: u8, body: &[u8]) -> Vec<u8> {
    [&seconds.to_be_bytes()[..], &[0, kind, 0, subtype], &(body.len() as u32).to_be_bytes(), body]
        .concat()
}

#[test]
fn a_record_that_is_wrong_about_path_identifiers_is_read_right_with_a_warning() {
    let unlabelled = mrt_update(&[0, 2, 0, 2, 16, 10, 7]);
    assert_eq!(read(unlabelled.clone()).unwrap(), "10.7.0.0/16 192.0.2.1\n");
    let mut mislabelled = mrt_update(&[24, 10, 0, 1, 24, 10, 0, 2]);
    mislabelled[7] = 9;
    assert_eq!(
        read(mislabelled.clone()).unwrap(),
        "10.0.1.0/24 192.0.2.1\n10.0.2.0/24 192.0.2.1\n"
    );
    assert!([unlabelled, mislabelled].into_iter().all(|file| notes(file).contains("ADD-PATH")));
    assert_eq!(notes(mrt_update(&[24, 10, 0, 1, 24, 10, 0, 2])), "");
}

#[test]
fn the_types_from_before_bgp4mp_are_read() {
    let update = [
        &[0, 1, 192, 0, 2, 1, 0, 2, 192, 0, 2, 2][..],
        &[0, 0, 0, 7, 0x40, 3, 4, 192, 0, 2, 9, 8, 10],
    ]
    .concat();
    assert_eq!(
        read([record(1, 5, 7, &[]), record(1, 5, 1, &update)].concat()).unwrap(),
        "10.0.0.0/8 192.0.2.9\n"
    );
}

#[test]
fn of_two_joined_dumps_the_later_counts() {
    let routes = [(1000, 10), (1001, 11), (9000, 9), (9000, 12)];
    let binary = routes.map(|(seconds, first)| {
        record(
            seconds,
            12,
            1,
            &[
                0, 0, 0, 0, first, 0, 0, 0, 8, 1, 0, 0, 0, 0, 192, 0, 2, 1, 0, 1, 0, 7, 0x40, 3, 4,
                192, 0, 2, 1,
            ],
        )
    });
    let text = routes.map(|(seconds, first)| {
        format!("TABLE_DUMP2|{seconds}|B|192.0.2.1|1|{first}.0.0.0/8|1|IGP|192.0.2.1|0|0||NAG||\n")
    });
    for file in [binary.concat(), text.concat().into()] {
        assert_eq!(read(file.clone()).unwrap(), "9.0.0.0/8 192.0.2.1\n12.0.0.0/8 192.0.2.1\n");
        assert!(notes(file).contains("another dump"));
    }
}
