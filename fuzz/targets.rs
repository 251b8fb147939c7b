//! One fuzz target for each parser. None may panic, whatever its input. `fuzz/run` drives them,
//! and the tests play the inputs in `fuzz/seeds` through them.

use std::io::Cursor;
use std::path::Path;
use std::time::Duration;

use crate::controller::{Config, SavedRoutes};
use crate::export::STACK_SIZE;
use crate::fib::{Fib, Scheme, SchemeOptions};
use crate::formats::{self, Decoder, FlowOptions, Format, InputFile, ReadOptions, RouteFile};
use crate::hot_set::{Capacity, Planner, PlannerOptions};
use crate::net::{Family, HopId, Mac, NextHops, Port, Prefix, Table};
use crate::pipeline::Pipeline;
use crate::rib::{self, Rib};
use crate::sim::HitScale;
use crate::switch::{Action, Entry, Level, NextHopId, Op, RowKey, Write};

/// A target's name, and the function that takes one input.
pub type Target = (&'static str, fn(&[u8]));

/// Every target.
pub const TARGETS: [Target; 16] = [
    ("text", text),
    ("listing", listing),
    ("json", json),
    ("packed", packed),
    ("mrt", mrt),
    ("trace", trace),
    ("flows", flows),
    ("collector", collector),
    ("sflow", sflow),
    ("netflow5", netflow5),
    ("netflow9", netflow9),
    ("ipfix", ipfix),
    ("netlink", netlink),
    ("bgp", bgp),
    ("switch", switch),
    ("settings", settings),
];

/// The options come from the input's length, so that any file is an input as it stands.
fn options(bytes: &[u8]) -> ReadOptions {
    let lenient = bytes.len() % 2 == 1;
    ReadOptions {
        as_next_hop: bytes.len() % 3 == 2,
        clear_host_bits: lenient,
        keep_last: lenient,
        allow_truncated: lenient,
        skip_bad: lenient,
        ..ReadOptions::default()
    }
}

fn source(bytes: &[u8]) -> InputFile {
    InputFile::new("input", Cursor::new(bytes.to_vec()))
}

/// Whatever is read as a table must also print, and read back as the same.
fn routes(bytes: &[u8], format: Format) {
    let mut hops = NextHops::default();
    let file =
        RouteFile::read(source(bytes), format, &options(bytes), &mut hops).unwrap_or_default();
    _ = formats::read_updates(source(bytes), format, &file, &options(bytes), &mut hops);
    if !file.table.is_empty() {
        let mut printed = Vec::new();
        file.table
            .iter()
            .for_each(|(prefix, hop)| formats::write_route(&mut printed, prefix, hops.name(hop)));
        let again =
            RouteFile::read(source(&printed), Format::Auto, &ReadOptions::default(), &mut hops)
                .map(|file| file.table);
        assert!(
            again.as_ref().is_ok_and(|table| *table == file.table),
            "{:?} reads as {again:?}",
            String::from_utf8_lossy(&printed)
        );
    }
}

/// Every text format, as it is guessed.
fn text(bytes: &[u8]) {
    if bytes.iter().take(16).all(|&byte| byte != 0) || bytes.starts_with(&[0xff, 0xfe]) {
        routes(bytes, Format::Auto);
    }
}

/// Each router's dialect.
fn listing(bytes: &[u8]) {
    [Format::Ios, Format::Nxos, Format::Junos, Format::Frr, Format::Bird, Format::ShowIpBgp]
        .into_iter()
        .for_each(|format| routes(bytes, format));
}

fn json(bytes: &[u8]) {
    routes(bytes, Format::Json);
}

/// xz and zstd.
fn packed(bytes: &[u8]) {
    if matches!(bytes, [0xfd | 0x28, ..]) {
        routes(bytes, Format::Auto);
    }
}

fn mrt(bytes: &[u8]) {
    if bytes.get(4) == Some(&0) {
        routes(bytes, Format::Auto);
    }
}

/// pcap, pcapng and text.
fn trace(bytes: &[u8]) {
    _ = formats::read_trace(source(bytes), &options(bytes), drop);
}

/// Captures of exports, IPFIX files, CSV and JSON.
fn flows(bytes: &[u8]) {
    _ = formats::read_flows(source(bytes), &options(bytes), &FlowOptions::default(), drop);
}

/// Its routes cover all addresses, in more pieces than it has places for.
fn small_planner() -> Planner {
    let routes: Table = Family::ALL.into_iter().map(|it| (Prefix::root(it), HopId::DROP)).collect();
    let Ok(fib) = Fib::with_lazy_defaults(&routes, Scheme::Cfca, &SchemeOptions::default()) else {
        unreachable!("two routes always fit")
    };
    let capacity = Capacity { l1: 1, ..Capacity::default() };
    let options = PlannerOptions { capacity, ..PlannerOptions::default() };
    Planner::new(Rib::new(fib, &NextHops::default(), rib::Source::File), options)
}

/// Datagrams, each after its length in two bytes, as the collector takes them and on a stack of its
/// size. `mend` may make each pass for one protocol, so that the fuzzer spends its time inside that.
fn collect(mut bytes: &[u8], mend: fn(&mut Vec<u8>)) {
    let work = move || {
        let mut decoder = Decoder::new(&FlowOptions::default());
        let (mut hit_scale, mut planner) = (HitScale::default(), small_planner());
        let (mut now, mut records) = (0, 0);
        while let Some((&length, rest)) = bytes.split_first_chunk() {
            let given;
            (given, bytes) = rest.split_at(rest.len().min(u16::from_be_bytes(length).into()));
            let mut datagram = given.to_vec();
            mend(&mut datagram);
            let from = ([192, 0, 2, 1], u16::from(given.len() % 8 == 7)).into();
            now += given.len() as u64 * 1_000_000_000;
            _ = decoder.decode(Some(from), Some(now), &datagram, |sample, departure| {
                assert!(hit_scale.hits(sample.weight.max(1)) > 0);
                if let Some(address) = sample.destination.filter(|_| sample.weight > 0) {
                    assert!(planner.count(address, sample.weight).prefix.contains(address));
                    planner.count_record(address, sample.weight, sample.bytes, &departure);
                }
                records += 1;
            });
            planner.plan(Duration::from_nanos(now), |_| true);
            planner.review_exits(Duration::from_nanos(now));
            assert!(planner.shares().verified.is_none_or(|share| (0.0..=1.0).contains(&share)));
            assert!(planner.entry_uses().all(|entry| entry.score.is_finite()));
        }
        assert_eq!(decoder.tally().flow_records, records);
        assert_eq!(
            decoder.report().exporters.iter().map(|line| line.records).sum::<u64>(),
            records
        );
    };
    std::thread::scope(|scope| {
        assert!(
            std::thread::Builder::new().stack_size(STACK_SIZE).spawn_scoped(scope, work).is_ok()
        );
    });
}

fn start_with(datagram: &mut Vec<u8>, start: &[u8]) {
    datagram.splice(..start.len().min(datagram.len()), start.iter().copied());
}

/// Any protocol, or none.
fn collector(bytes: &[u8]) {
    collect(bytes, |_| ());
}

fn sflow(bytes: &[u8]) {
    collect(bytes, |datagram| start_with(datagram, &[0, 0, 0, 5, 0, 0, 0]));
}

fn netflow5(bytes: &[u8]) {
    collect(bytes, |datagram| {
        let count = datagram.len().saturating_sub(24) / 48;
        datagram.resize(24 + 48 * count, 0);
        start_with(datagram, &[[0, 5], (count as u16).to_be_bytes()].concat());
    });
}

fn netflow9(bytes: &[u8]) {
    collect(bytes, |datagram| start_with(datagram, &[0, 9]));
}

fn ipfix(bytes: &[u8]) {
    collect(bytes, |datagram| {
        let length = datagram.len() as u16;
        start_with(datagram, &[[0, 10], length.to_be_bytes()].concat());
    });
}

fn netlink(bytes: &[u8]) {
    crate::linux::follow(bytes);
}

/// All that a peer sends in one session, from its OPEN on.
fn bgp(bytes: &[u8]) {
    crate::bgp::follow_stream(bytes);
}

/// A frame through the twin, and the same bytes as each message from or to a switch.
fn switch(bytes: &[u8]) {
    let ports = || (1..3).filter_map(|number| Port::try_from(number).ok());
    let mut pipeline = Pipeline::default();
    for write in crate::p4runtime::decode_anything(bytes) {
        _ = pipeline.write(&write);
    }
    let (next_hop, mac) = (NextHopId(1), Mac([2; 6]));
    for (family, port) in Family::ALL.into_iter().zip(ports()) {
        let (prefix, entry) = (Prefix::root(family), Entry { next_hop, ..Entry::default() });
        _ = pipeline.write(&Write::Entry { op: Op::Insert, level: Level::Dram, prefix, entry });
        let row = Action::Forward { port, source: mac, destination: mac }.into();
        _ = pipeline.write(&Write::Row { op: Op::Insert, key: RowKey::NextHop(next_hop), row });
    }
    for port in ports() {
        pipeline.process(port, &mut bytes.to_vec(), Duration::ZERO);
    }
}

/// The configuration and the state file.
fn settings(bytes: &[u8]) {
    _ = SavedRoutes::parse(bytes);
    // `[tls]` would read files.
    if let Some(text) =
        std::str::from_utf8(bytes).ok().filter(|text| !text.contains("ca") && !text.contains('\\'))
    {
        _ = Config::parse(text, Path::new("input"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_seed_and_every_past_finding_passes_whole_and_cut_short() {
        for (name, target) in TARGETS {
            let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/seeds").join(name);
            let inputs: Vec<_> = folder
                .read_dir()
                .unwrap()
                .map(|entry| std::fs::read(entry.unwrap().path()).unwrap())
                .collect();
            assert!(!inputs.is_empty(), "{name} has no seeds");
            inputs
                .iter()
                .for_each(|input| (0..=input.len()).for_each(|length| target(&input[..length])));
        }
    }
}
