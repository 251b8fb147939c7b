//! Reports on each exporter, for `show exporters` and `simulate`.

use std::cmp::Reverse;
use std::time::Duration;

use itertools::Itertools;

use super::account::Account;
use super::clock::FlowTimes;
use super::exporters::{Exporter, Exporters};
use super::flow::{Rate, RateSource};
use super::options::FlowOptions;
use super::protocol::{ExporterId, Protocol};
use crate::alarm::{Alarm, AlarmKind};
use crate::formats::traffic::sample::Egress;
use crate::proto::admin as api;
use crate::text::grouped;

/// The sparsest rate that a switch has by default. Some small rates with their bytes swapped are above it.
const MAX_USUAL_RATE: f64 = (1 << 20) as f64;
/// The most alarms of one kind.
const MAX_ALARMS: usize = 5;

pub(super) fn by_exporter(
    exporters: &Exporters,
    options: &FlowOptions,
    times_matter: bool,
) -> api::Exporters {
    let known = exporters.iter().sorted_by_key(|&(id, _)| id);
    let lines = known.map(|(id, exporter)| exporter_line(id, exporter, options, times_matter));
    api::Exporters { exporters: lines.collect(), forgotten_exporters: exporters.forgotten }
}

pub(super) fn alarms(exporters: &Exporters, since: u64) -> Vec<Alarm> {
    let mut faults = Vec::new();
    for (id, exporter) in exporters.iter() {
        faults.extend(wrong_weights(&exporter.account, since).map(|fault| (id, fault)));
    }
    faults.sort_by_key(|(id, fault)| (*id, fault.kind));
    let mut alarms: Vec<Alarm> = Vec::new();
    for (id, Alarm { kind, text }) in faults {
        if alarms.iter().filter(|alarm| alarm.kind == kind).count() < MAX_ALARMS {
            alarms.push(kind.raise(format!("exporter {id}: {text}")));
        }
    }
    alarms
}

fn exporter_line(
    id: ExporterId,
    exporter: &Exporter,
    options: &FlowOptions,
    times_matter: bool,
) -> api::Exporter {
    let Account { tally, datagrams, reserved_sets, last_fault, ref rates, .. } = exporter.account;
    let rates = rates.iter().sorted_by_key(|&&(_, records)| Reverse(records));
    let rates = rates.map(|&(rate, records)| api::SamplingRate {
        one_in: rate.one_in,
        source: rate.source.as_ref().into(),
        records,
    });
    let mut warnings: Vec<_> =
        wrong_weights(&exporter.account, 0).map(|alarm| alarm.text).collect();
    warnings.extend(other_rate_than_given(&exporter.account, options));
    warnings.extend(doubts(id, exporter));
    if times_matter {
        warnings.extend(wrong_times(exporter));
    }
    api::Exporter {
        exporter: id.to_string(),
        protocol: id.protocol.as_ref().into(),
        datagrams,
        records: tally.flow_records,
        rates: rates.collect(),
        lost_datagrams: tally.lost_datagrams,
        lost_records: tally.lost_records,
        repeated_datagrams: tally.repeated_datagrams,
        bad_datagrams: tally.bad_datagrams,
        last_fault: last_fault.map(|fault| fault.to_string()),
        sets_without_template: tally.flow_sets_without_template,
        reserved_sets,
        records_without_destination: tally.flow_records_without_destination,
        records_in_other_direction: tally.flow_records_in_other_direction,
        warnings,
        records_dropped: tally.flow_records_dropped,
        exits: named_exits(&exporter.account),
    }
}

fn named_exits(account: &Account) -> Vec<api::NamedExit> {
    let named = account.egresses.iter().filter(|it| *it.0 != Egress::default());
    let line = |(egress, &records): (&Egress, &u64)| api::NamedExit {
        interface: egress.interface.map(u32::from),
        next_hop: egress.next_hop.map(|address| address.to_string()),
        bgp_next_hop: egress.bgp_next_hop.map(|address| address.to_string()),
        records,
    };
    named.sorted_by_key(|&(egress, records)| (Reverse(records), egress)).map(line).collect()
}

pub(super) fn rate_warnings(exporters: &Exporters, options: &FlowOptions) -> Vec<String> {
    let mut warnings = Vec::new();
    for (id, exporter) in exporters.iter() {
        warnings.extend(other_rate_than_given(&exporter.account, options).map(|text| (id, text)));
    }
    warnings.sort();
    let first = warnings.into_iter().take(MAX_ALARMS);
    first.map(|(id, text)| format!("exporter {id}: {text}")).collect()
}

/// `--sampling` gives way to a stated rate, but shows what the operator expects.
fn other_rate_than_given(account: &Account, options: &FlowOptions) -> Option<String> {
    let given = options.sampling.filter(|_| account.forced_rate.is_none())?;
    let stated =
        account.rates.iter().filter(|used| used.0.source.is_stated()).map(|used| used.0.one_in);
    let stated = stated.filter(|rate| rate.round() != f64::from(given)).reduce(f64::max)?;
    Some(format!(
        "it states a sampling rate of 1 in {stated}{}, but --sampling is {given}. The stated rate \
         counts. If it is wrong, --force-sampling overrides it",
        byte_swap_hint(stated)
    ))
}

/// The faults seen since `since` that make weights wrong, and that a flag can mend.
fn wrong_weights(account: &Account, since: u64) -> impl Iterator<Item = Alarm> + use<> {
    let rate = account.unbelievable_rate.filter(|&(_, seen)| seen >= since).map(|(one_in, _)| {
        AlarmKind::SamplingRateInvalid.raise(format!(
            "it states a sampling rate of 1 in {one_in}, which cannot be believed{}. Those records \
             count as having none. --force-sampling gives the right rate",
            byte_swap_hint(one_in)
        ))
    });
    let directions = account.both_directions.filter(|&seen| seen >= since).map(|_| {
        AlarmKind::FlowsInBothDirections.raise(
            "it reports the same destinations in both directions, so their traffic counts twice. \
         Choose one with --direction ingress or --direction egress",
        )
    });
    rate.into_iter().chain(directions)
}

fn byte_swap_hint(one_in: f64) -> String {
    let meant = (one_in as u32).swap_bytes();
    match f64::from(meant.swap_bytes()) == one_in && meant <= u16::MAX.into() {
        true => format!(" (it is {meant} with its bytes swapped)"),
        false => String::new(),
    }
}

fn doubts(id: ExporterId, exporter: &Exporter) -> Vec<String> {
    let (account, mut doubts) = (&exporter.account, Vec::new());
    let (given, stated): (Vec<_>, Vec<_>) = (account.rates.iter().map(|&(rate, _)| rate))
        .partition(|rate: &Rate| matches!(rate.source, RateSource::Flag | RateSource::Forced));
    if let Some(rate) = stated.iter().find(|rate| rate.one_in > MAX_USUAL_RATE) {
        doubts.push(format!(
            "its sampling rate of 1 in {} is unusually sparse{}. If it is wrong, --force-sampling overrides it",
            rate.one_in,
            byte_swap_hint(rate.one_in)
        ));
    }
    if let Some(rate) = given.iter().find(|rate| rate.one_in > 1.0)
        && id.protocol == Protocol::Nfdump
    {
        doubts.push(format!(
            "nfcapd has already scaled these counts by any sampling rate that it knew. {} multiplies \
             them again, which is right only if it knew none",
            rate.source.as_ref()
        ));
    }
    if exporter.streams.has_stuck_numbers() {
        doubts.push(
            "its sequence numbers do not advance, so lost and repeated datagrams cannot be detected".into(),
        );
    }
    for (count, what, outcome) in [
        (
            account.aggregates,
            "that name only a prefix",
            "Each counts for the prefix's first address",
        ),
        (
            account.impossible_sizes,
            "whose count is impossibly large",
            "Each counts as one with no size",
        ),
        (
            account.more_out_than_in,
            "with more packets going out than coming in",
            "Only the incoming ones count. If the others are a biflow's reverse half, export one-way flows, or IPFIX",
        ),
    ] {
        if count > 0 {
            doubts.push(format!("records {what}: {}. {outcome}", grouped(count)));
        }
    }
    doubts
}

fn wrong_times(Exporter { clock, account, .. }: &Exporter) -> Vec<String> {
    let mut faults = Vec::new();
    if clock.worst_shift != 0 {
        let seconds = Duration::from_nanos(clock.worst_shift.unsigned_abs()).as_secs();
        faults.push(format!(
            "its clock is up to {} {} the time at which its records arrived. They are shifted to match",
            humantime::format_duration(Duration::from_secs(seconds)),
            if clock.worst_shift > 0 { "behind" } else { "ahead of" }
        ));
    }
    if account.stray_times > 0 {
        faults.push(format!(
            "records with a stray time, after their export or over an hour before it: {}. They count at their export",
            grouped(account.stray_times)
        ));
    }
    let outcome = match clock.flow_times {
        FlowTimes::Sound => return faults,
        FlowTimes::Wrong => "They count at their export",
        FlowTimes::OfAnOldCapture => {
            "They seem to be read from an old capture, and keep their own times"
        }
    };
    faults.push(format!("most of its flows end far from the time of their export. {outcome}"));
    faults
}
