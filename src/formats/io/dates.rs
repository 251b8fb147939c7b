//! Times as collectors and spreadsheets write them. Only their differences matter, so a time with
//! no zone is taken as UTC.

use std::ops::Range;
use std::time::UNIX_EPOCH;

use super::error::{Problem, excerpt};
use super::fields::check_cell;
use super::numbers::decimal;
use super::options::DateOrder;
use super::reading::Reading;

const SECOND: u64 = 1_000_000_000;
const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
/// A spreadsheet numbers its days from the end of 1899. These are the years 2000 to 2099.
const SERIAL_DAYS: Range<f64> = 36_526.0..73_051.0;
const SERIAL_1970: f64 = 25_569.0;

/// Reads the times of one file, which all have their day and month in one order.
pub(in crate::formats) struct Times {
    /// Whether plain numbers are a spreadsheet's days. The first number decides, if it is left open.
    are_serial: Option<bool>,
    order: Option<DateOrder>,
    /// The one date so far, if it could be read both ways. It was read with its day first.
    guessed: Option<[u32; 3]>,
    /// The name of the last time's zone, which is not read.
    zone: Option<String>,
}

impl Times {
    /// For a file whose times are dates, so that a small number can only be a spreadsheet's day.
    pub fn of_dates(order: Option<DateOrder>) -> Self {
        Self { are_serial: None, order, guessed: None, zone: None }
    }

    /// For a file whose times may be seconds since its start.
    pub fn of_seconds(order: Option<DateOrder>) -> Self {
        Self { are_serial: Some(false), ..Self::of_dates(order) }
    }

    /// In nanoseconds since 1970. A time before then is 0.
    pub fn parse(&mut self, text: &str, reading: &mut Reading<'_>) -> Result<u64, Problem> {
        if let Ok(number) = text.parse() {
            return self.parse_number(text, number, reading);
        } else if let Some(nanos) = from_rfc3339(text) {
            return Ok(nanos);
        }
        let plain = decimal(text);
        match plain.parse() {
            Ok(number) => self.parse_number(&plain, number, reading),
            Err(_) => self.parse_date(text, reading),
        }
    }

    fn parse_date(&mut self, text: &str, reading: &mut Reading<'_>) -> Result<u64, Problem> {
        check_cell(text)?;
        let order = match self.order {
            Some(DateOrder::DayFirst) => ", where dates have their day first",
            Some(DateOrder::MonthFirst) => ", where dates have their month first",
            None => "",
        };
        let not_a_time = || {
            Problem::bad(format!(
                "{} is not a time such as 2026-05-11 09:30:00{order}",
                excerpt(text)
            ))
        };
        // A word in another script may be its AM or PM.
        if !text.is_ascii() {
            return Err(not_a_time());
        }
        let (date, time) = split_at_time(text);
        if date.is_empty() {
            return Err(Problem::bad(format!(
                "{} has no date. A spreadsheet saves a cell as it shows it: give the column the format \
                 yyyy-mm-dd hh:mm:ss.000",
                excerpt(text)
            )));
        }
        let time = TimeOfDay::parse(time).ok_or_else(not_a_time)?;
        let [year, month, day] = self.year_month_day(date, reading)?.ok_or_else(not_a_time)?;
        if !time.zone.is_empty()
            && self.zone.replace(time.zone.clone()).is_some_and(|last| last != time.zone)
        {
            reading.note("the time zone changes, and its name is not read", &excerpt(text));
        }
        if year < 1970 {
            return Ok(0);
        }
        let midnight = from_rfc3339(&format!("{year:04}-{month:02}-{day:02} 00:00:00"));
        let nanos = midnight.ok_or_else(not_a_time)?.saturating_add_signed(time.nanos);
        if !time.has_seconds {
            reading.note("a time has lost its seconds, which distorts the results", &excerpt(text));
        }
        Ok(nanos)
    }

    /// Seconds, or since 1970 any unit down to nanoseconds: the size of the number tells which.
    fn parse_number(
        &mut self,
        text: &str,
        number: f64,
        reading: &mut Reading<'_>,
    ) -> Result<u64, Problem> {
        if let Some(nanos) = self.as_serial_day(text, number, reading) {
            return Ok(nanos);
        }
        let has_few_digits = |(digits, _): (&str, &str)| digits.len() <= 10;
        if number >= 1e9 && text.split_once("E+").is_some_and(has_few_digits) {
            return Err(Problem::bad(format!(
                "the time {text} has lost its digits. Have the spreadsheet show the column as whole numbers"
            )));
        }
        let whole = || text.parse().unwrap_or(number as u64);
        match number {
            0.0..1e10 => Ok((number * 1e6).round() as u64 * 1000),
            1e12..1e13 => Ok(whole() * 1_000_000),
            1e15..1e16 => Ok(whole() * 1000),
            1e18..1e19 => Ok(whole()),
            _ => Err(Problem::bad(format!("{} is not a time in seconds", excerpt(text)))),
        }
    }

    fn as_serial_day(&mut self, text: &str, number: f64, reading: &mut Reading<'_>) -> Option<u64> {
        if self.are_serial == Some(false) {
            return None;
        } else if number == 0.0 || (number - SERIAL_1970).abs() < 1.0 {
            // A collector's "unknown" decides nothing.
            return Some(0);
        }
        let could_be = SERIAL_DAYS.contains(&number);
        let are_serial = *self.are_serial.get_or_insert_with(|| {
            let has_time_of_day = number.fract() != 0.0;
            if could_be {
                let [taken, other] =
                    if has_time_of_day { ["days", "seconds"] } else { ["seconds", "days"] };
                let detail =
                    format!("{text} is taken for {taken}, not {other}. A spreadsheet counts days");
                reading.note("its times are ambiguous", &detail);
            }
            could_be && has_time_of_day
        });
        (are_serial && could_be)
            .then(|| ((number - SERIAL_1970) * 86_400_000.0).round() as u64 * 1_000_000)
    }

    fn year_month_day(
        &mut self,
        date: &str,
        reading: &mut Reading<'_>,
    ) -> Result<Option<[u32; 3]>, Problem> {
        let words = || date.split(|char: char| !char.is_ascii_alphanumeric());
        let numbers: Vec<u32> = words()
            .filter_map(|word| word.trim_end_matches(char::is_alphabetic).parse().ok())
            .collect();
        let month_in = |word: &str| {
            (1..).zip(MONTHS).find(|(_, name)| word.to_ascii_lowercase().starts_with(name))
        };
        let in_full = |year| if year < 100 { year + 2000 } else { year };
        let starts_with_year = words().next().is_some_and(|first| first.len() == 4);
        Ok(match (words().find_map(month_in), &numbers[..]) {
            (Some((month, _)), &[year @ 100..=9999, day] | &[day, year]) => {
                Some([in_full(year), month, day])
            }
            (None, &[year, month, day]) if starts_with_year => Some([year, month, day]),
            // A collector's "unknown" shows nothing of the order.
            (None, &[_, _, 69 | 70 | 1969 | 1970]) => Some([0, 0, 0]),
            (None, &[0..=31, _, 0..=31]) if date.contains('-') && self.order.is_none() => {
                return Err(Problem::Other(format!(
                    "the date {date} is ambiguous: its year may be first or last. If it is last, give --date-order"
                )));
            }
            (None, &[first, second, year]) => {
                match self.order_of(date, [first, second, year], reading)? {
                    DateOrder::DayFirst => Some([in_full(year), second, first]),
                    DateOrder::MonthFirst => Some([in_full(year), first, second]),
                }
            }
            _ => None,
        })
    }

    /// A file that stays within one day gives the same result either way.
    fn order_of(
        &mut self,
        date: &str,
        numbers: [u32; 3],
        reading: &mut Reading<'_>,
    ) -> Result<DateOrder, Problem> {
        let shown = match (self.order, numbers) {
            (Some(order), _) => return Ok(order),
            (None, [_, 13..=31, _]) => Some(DateOrder::MonthFirst),
            (None, [13..=31, _, _]) => Some(DateOrder::DayFirst),
            (None, _) => date.contains('.').then_some(DateOrder::DayFirst),
        };
        match (shown, self.guessed) {
            (Some(DateOrder::DayFirst), _) | (Some(_), None) => self.order = shown,
            (None, None) => {
                self.guessed = Some(numbers);
                let detail = format!(
                    "{date} is read with its day first, unless --date-order says otherwise"
                );
                reading.note("a date is ambiguous", &detail);
            }
            (_, Some(guessed)) if guessed == numbers => {}
            (_, Some([first, second, year])) => {
                return Err(Problem::Other(format!(
                    "the dates are ambiguous: {first}/{second}/{year}, before {date}, may have its day or its \
                     month first. Say which with --date-order day-first or --date-order month-first"
                )));
            }
        }
        Ok(self.order.unwrap_or(DateOrder::DayFirst))
    }
}

/// `humantime` would pass over a zone's offset, so a time that has more than a fraction after its seconds is left alone.
fn from_rfc3339(text: &str) -> Option<u64> {
    let after_seconds = text.get("2026-05-11 09:30:00".len()..)?;
    if !after_seconds.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'.' | b'Z')) {
        return None;
    }
    let since = humantime::parse_rfc3339_weak(text).ok()?.duration_since(UNIX_EPOCH).ok()?;
    since.as_nanos().try_into().ok()
}

/// The time of day starts with the digits before the first colon.
fn split_at_time(text: &str) -> (&str, &str) {
    let Some(colon) = text.find(':') else { return (text, "") };
    let start = text[..colon].trim_end_matches(|char: char| char.is_ascii_digit()).len();
    (text[..start].trim_end_matches([' ', ',', 'T']), &text[start..])
}

struct TimeOfDay {
    /// Since midnight, UTC.
    nanos: i64,
    has_seconds: bool,
    /// Its name, if it has no offset.
    zone: String,
}

impl TimeOfDay {
    /// `H:MM[:SS[.FRACTION]] [AM|PM] [ZONE]`, or nothing, which is midnight.
    fn parse(text: &str) -> Option<Self> {
        if text.is_empty() {
            return Some(Self { nanos: 0, has_seconds: false, zone: String::new() });
        }
        let end = text.find(|char: char| !char.is_ascii_digit() && !":.,".contains(char));
        let (digits, rest) = text.split_at(end.unwrap_or(text.len()));
        let (mut parts, rest) = (digits.splitn(3, ':'), rest.replace(['.', ' '], ""));
        let (hour, minute) = (parts.next()?.parse::<u8>().ok()?, parts.next()?.parse::<u8>().ok()?);
        let seconds = parts.next().map(|seconds| seconds.replace(',', ".").parse::<f64>());
        let seconds = seconds.transpose().ok()?;
        let (hour, zone) = match rest.split_at_checked(2) {
            Some(("am" | "AM", zone)) => (hour % 12, zone),
            Some(("pm" | "PM", zone)) => (hour % 12 + 12, zone),
            _ => (hour, &*rest),
        };
        // Any other word may be AM or PM in another language.
        if zone.contains(char::is_lowercase) {
            return None;
        }
        if hour > 23 || minute > 59 || seconds.is_some_and(|seconds| seconds >= 61.0) {
            return None;
        }
        let minutes = i64::from(hour) * 60 + i64::from(minute) - zone_minutes(zone)?;
        let nanos = minutes * 60 * SECOND as i64 + (seconds.unwrap_or(0.0) * 1e9).round() as i64;
        let zone = if zone.contains(['+', '-']) { String::new() } else { zone.into() };
        Some(Self { nanos, has_seconds: seconds.is_some(), zone })
    }
}

/// From `+02:00`, `-0500` or `+02`. A zone's name is not read.
fn zone_minutes(text: &str) -> Option<i64> {
    let Some(at) = text.find(['+', '-']) else { return Some(0) };
    let digits = text[at + 1..].trim_end_matches(char::is_alphabetic).replace(':', "");
    let number = i64::from(digits.parse::<u16>().ok()?);
    let minutes = if digits.len() > 2 { number / 100 * 60 + number % 100 } else { number * 60 };
    Some(if text[at..].starts_with('-') { -minutes } else { minutes })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::ReadOptions;

    /// Milliseconds since 2026-05-28 00:00, and the notes.
    fn read(cells: &[&str], order: Option<DateOrder>) -> Result<(Vec<i64>, String), String> {
        let options = ReadOptions::default();
        let (mut times, mut reading) = (Times::of_dates(order), Reading::new("in", &options));
        let mut millis = Vec::new();
        for cell in cells {
            let nanos = times.parse(cell, &mut reading).map_err(|problem| problem.to_string())?;
            millis.push((nanos / 1_000_000) as i64 - 1_779_926_400_000);
        }
        Ok((millis, reading.take_notes().concat()))
    }

    #[test]
    fn every_spelling_of_a_time_gives_it() {
        for text in [
            "2026-05-28 13:00:01.500",
            "2026-05-28T13:00:01.5Z",
            "2026-05-28T15:00:01.5+02:00",
            "2026-05-28 08:00:01,5 -0500",
            "2026/05/28 13:00:01.5",
            "28/05/2026 13:00:01.5",
            "28.05.26 13:00:01,500",
            "5/28/2026 1:00:01.5 PM",
            "28/05/2026 1:00:01.5 p. m.",
            "2026-05-28 15:00:01.5 +0200 CEST",
            "28 May 2026 13:00:01.5",
            "28-May-26 13:00:01.5",
            "Thursday, May 28th, 2026 13:00:01.500000000 UTC",
            "46170.5416840278",
            "46170,5416840278",
            "1779973201.5",
            "1779973201500",
            "1,779,973,201,500",
            "1779973201500000",
            "1779973201500000000",
        ] {
            assert_eq!(read(&[text], None).unwrap().0, [46_801_500], "{text}");
        }
        assert_eq!(read(&["5/28/2026 12:00:01 AM"], None).unwrap().0, [1000]);
    }

    #[test]
    fn what_a_spreadsheet_has_lost_or_left_open_is_named() {
        for (cells, cause) in [
            (&["00:01.5"][..], "has no date"),
            (&["2026-05-28 1:00:00 nachm."], "not a time"),
            (&["2026/5/28 下午 1:00:00"], "not a time"),
            (&["26-05-28 10:00:00"], "its year may be first or last"),
            (&["1.78E+12"], "lost its digits"),
            (&["2026-05-28 25:00:00"], "not a time"),
            (&["30/02/2026 10:00:00"], "not a time"),
            (&["01/06/2026 23:59:59", "02/06/2026 00:00:00"], "--date-order"),
            (&["06/12/2026 23:59:59", "06/13/2026 00:00:00"], "--date-order"),
        ] {
            assert!(read(cells, None).unwrap_err().contains(cause), "{cells:?}");
        }
        assert!(read(&["28/05/2026 10:00"], None).unwrap().1.contains("lost its seconds"));
        assert!(
            read(&["2026-10-25 02:59:59 CEST", "2026-10-25 02:00:01 CET"], None)
                .unwrap()
                .1
                .contains("zone changes")
        );
        for cells in [
            ["25569", "46170.25"],
            ["01/01/1970 00:00:00", "5/28/2026 6:00:00"],
            ["01.01.70 01:00", "28.05.26 6:00:00"],
        ] {
            assert_eq!(read(&cells, None).unwrap().0, [-1_779_926_400_000, 21_600_000]);
        }
        assert!(read(&["01/06/2026 10:00:00"], None).unwrap().1.contains("ambiguous"));
        for (cells, order) in [
            (["12/06/2026 23:59:59", "13/06/2026 00:00:00"], None),
            (["05/31/2026 23:59:59", "06/01/2026 00:00:00"], None),
            (["06/01/2026 23:59:59", "06/02/2026 00:00:00"], Some(DateOrder::MonthFirst)),
        ] {
            let millis = read(&cells, order).unwrap().0;
            assert_eq!(millis[1] - millis[0], 1000, "{cells:?}");
        }
    }
}
