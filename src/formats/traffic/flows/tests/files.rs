use std::io::Write;

use super::*;
use crate::formats::read_trace;

/// A capture of these of a datagram's 64-byte fragments.
fn fragments(datagram: &[u8], indices: &[usize]) -> Vec<u8> {
    let udp = udp(4444, datagram);
    let parts: Vec<_> = udp.chunks(64).collect();
    let fragment = |&index: &usize| {
        let has_more = 0x2000 * u16::from(index + 1 < parts.len());
        captured_fragment(NOW, 1, index as u16 * 8 + has_more, parts[index])
    };
    pcap().into_iter().chain(indices.iter().flat_map(fragment)).collect()
}

fn as_trace(file: Vec<u8>) -> String {
    read_trace(InputFile::new("in", Cursor::new(file)), &ReadOptions::default(), drop)
        .unwrap_err()
        .to_string()
}

#[test]
fn fragments_are_joined_and_records_are_put_in_order() {
    let datagram = ipfix(1, &[flows(&[151], &[1, 1, NOW - 1, 2, 1, NOW - 3, 3, 1, NOW - 2])]);
    for file in [fragments(&datagram, &[1, 0]), datagram.clone()] {
        assert!(as_trace(file.clone()).contains("Use --flows"));
        let read = read(file).unwrap();
        assert_eq!(read.records, ["0.0.0.2 1", "0.0.0.3 1", "0.0.0.1 1"]);
        assert_eq!(read.millis, [-3000, -2000, -1000]);
    }
    assert!(read(fragments(&datagram, &[0])).unwrap().notes.contains("lack a fragment: 1"));
    assert!(
        read(&datagram[..50]).unwrap_err().contains("record 1 at byte 0: the file is cut short")
    );
    for copies in [[0, 0, 1, 1], [1, 1, 0, 0]] {
        let read = read(fragments(&datagram, &copies)).unwrap();
        assert!(read.records.len() == 3 && !read.notes.contains("fragment"));
    }

    let other =
        FlowOptions { exporters: vec!["192.0.2.9".parse().unwrap()], ..FlowOptions::default() };
    let error = |file| read_with(file, &ReadOptions::default(), &other).unwrap_err();
    assert!(error(fragments(&datagram, &[0, 1])).ends_with("its exporters: 192.0.2.1"));
    assert!(error(fragments(b"no export", &[0])).contains("use --trace"));
}

#[test]
fn captures_of_either_kind_may_be_joined() {
    let old = |to| [pcap(), captured(NOW, 1, &v5(to, &[to]))].concat();
    let next_generation = |to| {
        let packet = captured(NOW, 1, &v5(to, &[to])).split_off(16);
        let (length, micros) = (packet.len() as u32, u64::from(NOW) * 1_000_000);
        let section = longs(&[0x0a0d_0d0a, 28, 0x1a2b_3c4d, 0x1_0000, !0, !0, 28]);
        let interface = longs(&[1, 20, 101 << 16, 0, 20]);
        let head =
            longs(&[6, 32 + length, 0, (micros >> 32) as u32, micros as u32, length, length]);
        [section, interface, head, packet, longs(&[32 + length])].concat()
    };
    let files = [old(1), pcap(), old(2), next_generation(3), next_generation(4), old(5)];
    assert_eq!(
        read(files.concat()).unwrap().records,
        [1, 2, 3, 4, 5].map(|to| format!("0.0.0.{to} 1"))
    );
}

#[test]
fn a_capture_of_two_collectors_is_called_so() {
    let to = |port, number| captured_fragment(NOW, 1, 0, &udp(port, &v5(number, &[1])));
    let read = read([pcap(), to(2055, 0), to(9995, 0), to(2055, 1)].concat()).unwrap();
    assert_eq!((read.records.len(), read.exporters[0].repeated_datagrams), (2, 1));
    assert!(read.notes.contains("192.0.2.1 sends to 192.0.2.254:2055 and to 192.0.2.254:9995"));
}

#[test]
fn a_compressed_pipe_that_is_cut_short_is_seen_to_be() {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    packer.write_all(&[pcap(), captured(NOW, 1, &v5(0, &[1]))].concat()).unwrap();
    let packed = packer.finish().unwrap();
    assert!(read(&packed[..packed.len() - 8]).unwrap_err().contains("cut short"));
}

#[test]
fn a_file_of_nfcapds_gets_the_command_that_converts_it() {
    let file = [0x0c, 0xa5, 2, 0, 0, 0, 0, 0];
    assert!(read(file).unwrap_err().contains("nfdump -r FILE -o csv | cfca simulate --flows -"));
    assert!(as_trace(file.into()).contains("Use --flows"));
}
