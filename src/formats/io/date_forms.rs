//! The forms of a date and time that `docs/formats.md` promises, as `strptime` patterns.

use jiff::civil::Date;
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::Offset;

use super::options::DateOrder;

/// These can be read in only one way.
const DATES: &[&str] = &[
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%d.%m.%Y",
    "%d.%m.%y",
    "%d %b %Y",
    "%d %B %Y",
    "%d-%b-%Y",
    "%d-%b-%y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%A, %B %d, %Y",
    "%A, %d %B %Y",
];
const DAY_FIRST: &[&str] = &["%d/%m/%Y", "%d/%m/%y", "%d-%m-%Y"];
const MONTH_FIRST: &[&str] = &["%m/%d/%Y", "%m/%d/%y", "%m-%d-%Y"];
const TIMES: &[&str] =
    &["%H:%M:%S%.f", "%H:%M:%S,%f", "%I:%M:%S%.f %p", "%I:%M:%S,%f %p", "%H:%M", "%I:%M %p"];
const OFFSETS: &[&str] = &["%:z", "%z", "%:::z"];
/// As Windows writes AM and PM in Spanish, and in Canada.
const DOTTED_HALVES: [(&str, &str); 4] =
    [("a. m.", "AM"), ("p. m.", "PM"), ("a.m.", "AM"), ("p.m.", "PM")];

pub(super) struct Stamp {
    pub date: Date,
    /// Since 1970. A time with no offset is taken as UTC.
    pub nanos: i128,
    pub has_seconds: bool,
    /// Such as `CEST`, if there is no offset beside it.
    pub zone_name: Option<String>,
}

/// With no `order`, only the dates that need none are read.
pub(super) fn parse(text: &str, order: Option<DateOrder>) -> Option<Stamp> {
    if let Some((dotted, half)) = DOTTED_HALVES.iter().find(|(dotted, _)| text.contains(dotted)) {
        return parse(&text.replace(dotted, half), order);
    }
    let forms = match order {
        None => DATES,
        Some(DateOrder::DayFirst) => DAY_FIRST,
        Some(DateOrder::MonthFirst) => MONTH_FIRST,
    };
    starts(forms, text).find_map(|(date, rest)| {
        // `%Y` takes a year of one or two digits too.
        let date = date.to_date().ok().filter(|date| date.year() >= 1900)?;
        if rest.is_empty() {
            return stamp(date, &BrokenDownTime::default(), "");
        }
        let time = rest.strip_prefix(['T', ' ', ','])?.trim_start();
        starts(TIMES, time).find_map(|(time, zone)| stamp(date, &time, zone.trim_start()))
    })
}

/// Each reading of the start of `text`, with what follows it.
fn starts<'a>(
    forms: &'static [&str],
    text: &'a str,
) -> impl Iterator<Item = (BrokenDownTime, &'a str)> {
    forms.iter().filter_map(move |form| {
        let (parsed, length) = BrokenDownTime::parse_prefix(form, text).ok()?;
        Some((parsed, text.get(length..)?))
    })
}

/// `zone` may have an offset, a name in capitals, both or neither.
fn stamp(date: Date, time: &BrokenDownTime, zone: &str) -> Option<Stamp> {
    let is_name = |word: &str| {
        word.bytes().all(|byte| byte.is_ascii_uppercase()) && !["AM", "PM"].contains(&word)
    };
    let (offset, zone_name) = if is_name(zone) {
        (Offset::UTC, (!zone.is_empty()).then(|| zone.into()))
    } else {
        let numbers = zone.trim_start_matches("UTC").trim_start_matches("GMT");
        (starts(OFFSETS, numbers).find(|(_, name)| is_name(name.trim_start()))?.0.offset()?, None)
    };
    let instant = offset.to_timestamp(date.to_datetime(time.to_time().unwrap_or_default())).ok()?;
    Some(Stamp {
        date,
        nanos: instant.as_nanosecond(),
        has_seconds: time.second().is_some(),
        zone_name,
    })
}
