//! Numbers on the command line. Each parser refuses NaN and infinity.

use std::time::Duration;

fn number(text: &str, range: std::ops::RangeInclusive<f64>, wanted: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|number| range.contains(number))
        .ok_or_else(|| format!("expected {wanted}"))
}

pub(crate) fn share(text: &str) -> Result<f64, String> {
    number(text, 0.0..=1.0, "a number from 0 to 1")
}

pub(crate) fn percent(text: &str) -> Result<f64, String> {
    number(text.trim_end_matches('%'), 0.0..=100.0, "a percentage from 0 to 100")
}

pub(crate) fn positive(text: &str) -> Result<f64, String> {
    number(text, 1e-6..=1e10, "a number from 1e-6 to 1e10")
}

pub(crate) fn not_negative(text: &str) -> Result<f64, String> {
    number(text, 0.0..=1e10, "a number from 0 to 1e10")
}

/// One size of a list, in which `15,000` would be 15 and 0.
pub(crate) fn size(text: &str) -> Result<usize, String> {
    let size = text.parse().ok().filter(|_| text == "0" || !text.starts_with('0'));
    size.ok_or_else(|| "expected a size such as 15000; commas separate the sizes of a list".into())
}

/// The controller looks at its clock twenty times a second.
pub(crate) fn window(text: &str) -> Result<Duration, String> {
    number(text, 0.1..=1e6, "a number of seconds from 0.1 to 1e6").map(Duration::from_secs_f64)
}

pub(crate) fn seconds(text: &str) -> Result<Duration, String> {
    not_negative(text).map(Duration::from_secs_f64)
}
