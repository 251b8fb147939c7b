//! The rate that the parameters of a sampling algorithm come to: RFC 5476, section 6.5.2, for
//! packets, and RFC 7014 for flows.

use super::elements::{Element, ElementSet};
use super::record::DataRecord;

/// The N of a rate of 1 in N.
#[inline]
pub(super) fn stated_rate(record: &DataRecord) -> Option<f64> {
    if !record.present.has_any(ElementSet::SAMPLING) {
        return None;
    }
    let of_flows = systematic(record, Element::FlowsTaken, Element::FlowsSkipped)
        .or_else(|| systematic(record, Element::FlowTimeTaken, Element::FlowTimeSkipped));
    let of_packets = by_algorithm(record).or_else(|| by_any_parameter(record));
    match (of_packets, of_flows) {
        (Some(packets), Some(flows)) => Some(packets * flows),
        _ => of_packets.or(of_flows),
    }
}

/// Exporters also fill in parameters that their algorithm does not use.
fn by_algorithm(record: &DataRecord) -> Option<f64> {
    match record.get(Element::Algorithm)? {
        1 => systematic(record, Element::PacketsTaken, Element::PacketsSkipped),
        2 => systematic(record, Element::TimeTaken, Element::TimeSkipped),
        3 => n_out_of_n(record),
        4 => probabilistic(record),
        // A filter on properties takes all of the traffic that it reports.
        5 => Some(1.0),
        6..=8 => hashed(record),
        _ => None,
    }
}

/// The first parameter that shows sampling wins, since a rate of 1 may be only a default.
fn by_any_parameter(record: &DataRecord) -> Option<f64> {
    let one_in = |value| record.nonzero(value).map(|number| number as f64);
    let rates = [
        one_in(Element::Interval),
        one_in(Element::RandomInterval),
        n_out_of_n(record),
        systematic(record, Element::PacketsTaken, Element::PacketsSkipped),
        systematic(record, Element::TimeTaken, Element::TimeSkipped),
        probabilistic(record),
        hashed(record),
        // Without its partner field, exporters mean each of these as "1 in N".
        one_in(Element::PacketsTaken).filter(|_| !record.present.has(Element::PacketsSkipped)),
        one_in(Element::SampleSize).filter(|_| !record.present.has(Element::Population)),
    ];
    let stated = || rates.into_iter().flatten();
    stated().find(|&rate| rate > 1.0).or_else(|| stated().next())
}

/// A run of packets, flows or time is `taken`, and then a run is `skipped`.
fn systematic(record: &DataRecord, taken: Element, skipped: Element) -> Option<f64> {
    let (taken, skipped) = (record.nonzero(taken)? as f64, record.get(skipped)? as f64);
    Some((taken + skipped) / taken)
}

/// Some exporters give the size of the sample as an interval.
fn n_out_of_n(record: &DataRecord) -> Option<f64> {
    let population = record.nonzero(Element::Population)?;
    let size = record.nonzero(Element::SampleSize).or(record.nonzero(Element::PacketsTaken))?;
    Some(population as f64 / size as f64)
}

fn probabilistic(record: &DataRecord) -> Option<f64> {
    let rate = f64::from_bits(record.nonzero(Element::Probability)?).recip();
    rate.is_finite().then_some(rate)
}

/// Packets are taken whose hash falls into any of the selected ranges.
fn hashed(record: &DataRecord) -> Option<f64> {
    let width = |(min, max): (u64, u64)| Some(max.checked_sub(min)? as f64 + 1.0);
    let all = width((record.get(Element::HashMin)?, record.nonzero(Element::HashMax)?))?;
    let ranges = record.all(Element::SelectedHashMin).zip(record.all(Element::SelectedHashMax));
    let selected: f64 = ranges.map(width).sum::<Option<_>>()?;
    (selected > 0.0).then(|| all / selected)
}
