//! Numbers and lists on the screen.

use std::fmt::Display;

use itertools::Itertools;

/// `1,234,567`, of any unsigned integer.
pub(crate) fn grouped(count: impl TryInto<u64>) -> String {
    indicatif::HumanCount(count.try_into().unwrap_or(u64::MAX)).to_string()
}

/// `1 route`, or `1,234 routes`.
pub(crate) fn count_of(count: impl TryInto<u64>, noun: &str) -> String {
    let count = grouped(count);
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}

/// `a, b, c`.
pub(crate) fn listed(items: impl IntoIterator<Item = impl Display>) -> String {
    items.into_iter().join(", ")
}

/// A ratio with enough digits to tell small ones apart.
pub(crate) fn percent(ratio: f64) -> String {
    format!("{:.*}%", if ratio < 0.01 { 3 } else { 2 }, 100.0 * ratio)
}

/// `part` of `whole`, or a dash where there is no whole.
pub(crate) fn share(part: u64, whole: u64) -> String {
    if whole == 0 { "-".into() } else { percent(part as f64 / whole as f64) }
}

/// `1.2 Gbit/s`.
pub(crate) fn bit_rate(bits_per_second: f64) -> String {
    let units = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
    let (size, prefix) =
        units.into_iter().find(|&(size, _)| bits_per_second >= size).unwrap_or((1.0, ""));
    format!("{:.1} {prefix}bit/s", bits_per_second / size)
}
