//! What the user is told of a whole file of flows. `report.rs` has what concerns one exporter.

use super::account::FlowTally;
use super::datagrams::SkippedPackets;
use super::flow::RateSource;
use super::order::TimeSorter;
use super::protocol::Protocol;
use crate::formats::io::Reading;
use crate::proto::admin as api;

/// Each note is a count, what it counts, and advice. A count of 0 is left out.
fn counted(counts: &[(u64, &'static str, &str)], reading: &mut Reading) {
    for &(count, what, advice) in counts.iter().filter(|note| note.0 > 0) {
        reading.note(what, &format!("{count}{advice}"));
    }
}

pub(super) fn of_skipped(tally: &FlowTally, skipped: &SkippedPackets, reading: &mut Reading) {
    let unseen = ". The traffic in them is missing";
    let counts = [
        (
            skipped.incomplete,
            "skipped datagrams that lack a fragment",
            ". A capture filter on a port lets only the first fragment through",
        ),
        (skipped.not_exports, "skipped packets that are not complete exports", ""),
        (tally.repeated_datagrams, "skipped datagrams that are repeats", ""),
        (tally.lost_datagrams, "datagrams that were lost, by the sequence numbers", unseen),
        (tally.lost_records, "records that were lost, by the sequence numbers", unseen),
        (
            tally.flow_sets_without_template,
            "skipped sets of records that have no template",
            ". It did not come from the same address and port, or came too late",
        ),
        (tally.flow_records_without_destination, "skipped records that have no IP destination", ""),
        (tally.flow_records_in_other_direction, "skipped records of the other --direction", ""),
        (tally.flow_records_dropped, "skipped records of packets that the router has dropped", ""),
        (tally.flow_records_without_size, "records that state no size", ". Each counts as 1"),
    ];
    counted(&counts, reading);
}

pub(super) fn of_missing_rates(report: &api::Exporters, reading: &mut Reading) {
    let unstated = |is_nfdumps: bool| -> u64 {
        let is_meant =
            |line: &&api::Exporter| (line.protocol == Protocol::Nfdump.as_ref()) == is_nfdumps;
        let rates = report.exporters.iter().filter(is_meant).flat_map(|line| &line.rates);
        let unstated = rates.filter(|rate| rate.source == RateSource::Unstated.as_ref());
        unstated.map(|rate| rate.records).sum()
    };
    let counts = [
        (
            unstated(false),
            "records that state no sampling rate",
            ". They count as they stand, unless --sampling gives one",
        ),
        (
            unstated(true),
            "records of nfdump's that count as they stand",
            ". nfcapd has already scaled them by any sampling rate that it knew",
        ),
    ];
    counted(&counts, reading);
}

pub(super) fn of_order<F>(order: &TimeSorter<F>, reading: &mut Reading) {
    let counts = [
        (
            order.untimed,
            "records that have no time",
            ". Each comes with the one before it, or at --rate if none has one. A column of times is named `te`, `lastSeen` or `time`",
        ),
        (
            order.early,
            "records whose times are long before the others",
            ". They count as coming at the start",
        ),
        (
            order.late,
            "records that are too far out of order",
            ". They count as coming with the latest before them",
        ),
    ];
    counted(&counts, reading);
    if order.has_gap {
        reading.note(
            "a day or more goes by with no record",
            "is an exporter's clock wrong? --exporter picks one",
        );
    }
}
