//! Times as collectors and spreadsheets write them. Only their differences matter, so a time with
//! no zone is taken as UTC.

use std::ops::Range;

use jiff::civil::Date;

use super::date_forms::{self, Stamp};
use super::error::{Problem, Result, excerpt};
use super::fields::{check_cell, micros};
use super::numbers::decimal;
use super::options::DateOrder;
use super::reading::Reading;

/// A spreadsheet numbers its days from the end of 1899. These are the years 2000 to 2099.
const SERIAL_DAYS: Range<f64> = 36_526.0..73_051.0;
const SERIAL_1970: f64 = 25_569.0;

/// Reads the times of one file, which all have their day and month in one order.
pub(crate) struct TimeReader {
    /// A flow's time is a date. A packet's may be the seconds since the trace began.
    expects_dates: bool,
    /// Whether plain numbers are a spreadsheet's days. The first number decides.
    are_serial: Option<bool>,
    order: Option<DateOrder>,
    /// The one date so far, if it could be read both ways. It was read with its day first.
    guessed: Option<Date>,
    /// The name of the last time's zone, which is not read.
    zone: Option<String>,
}

impl TimeReader {
    pub fn new(order: Option<DateOrder>, expects_dates: bool) -> Self {
        Self { expects_dates, are_serial: None, order, guessed: None, zone: None }
    }

    /// In nanoseconds since 1970. A time before then is 0.
    pub fn parse(&mut self, text: &str, reading: &mut Reading) -> Result<u64> {
        let plain = if text.contains(':') { text.into() } else { decimal(text) };
        match plain.parse() {
            Ok(number) => self.parse_number(&plain, number, reading),
            Err(_) => self.parse_date(text, reading),
        }
    }

    fn parse_date(&mut self, text: &str, reading: &mut Reading) -> Result<u64> {
        let stamp = match date_forms::parse(text, None) {
            Some(stamp) => stamp,
            None => self.parse_in_order(text, reading)?,
        };
        if let Some(zone) = stamp.zone_name
            && self.zone.replace(zone.clone()).is_some_and(|last| last != zone)
        {
            reading.note("the time zone changes, and its name is not read", &excerpt(text));
        }
        if !stamp.has_seconds {
            reading.note("a time has lost its seconds, which distorts the results", &excerpt(text));
        }
        stamp.nanos.max(0).try_into().map_err(|_| self.not_a_time(text))
    }

    /// Reads a date whose day and month are both numbers. The first date that can be read in only
    /// one way shows the file's order. A file that stays within one day gives the same result either way.
    fn parse_in_order(&mut self, text: &str, reading: &mut Reading) -> Result<Stamp> {
        let parse = |order| date_forms::parse(text, Some(order));
        if let Some(order) = self.order {
            return parse(order).ok_or_else(|| self.not_a_time(text));
        }
        match (parse(DateOrder::DayFirst), parse(DateOrder::MonthFirst), self.guessed) {
            (None, None, _) => Err(self.not_a_time(text)),
            // A collector's "unknown" shows nothing of the order.
            (Some(stamp), ..) | (_, Some(stamp), _) if stamp.date.year() <= 1970 => Ok(stamp),
            (Some(stamp), None, _) => {
                self.order = Some(DateOrder::DayFirst);
                Ok(stamp)
            }
            (None, Some(stamp), None) => {
                self.order = Some(DateOrder::MonthFirst);
                Ok(stamp)
            }
            (Some(stamp), Some(_), None) => {
                let detail = format!(
                    "{text} is read with its day first, unless --date-order says otherwise"
                );
                reading.note("a date is ambiguous", &detail);
                self.guessed = Some(stamp.date);
                Ok(stamp)
            }
            (Some(stamp), Some(_), Some(guessed)) if stamp.date == guessed => Ok(stamp),
            (_, Some(_), Some(guessed)) => Err(Problem::Other(format!(
                "the dates are ambiguous: {}, before {text}, may have its day or its month first. \
                 Say which with --date-order day-first or --date-order month-first",
                guessed.strftime("%d/%m/%Y")
            ))),
        }
    }

    fn not_a_time(&self, text: &str) -> Problem {
        let order = match self.order {
            Some(DateOrder::DayFirst) => ", where dates have their day first",
            Some(DateOrder::MonthFirst) => ", where dates have their month first",
            None => "",
        };
        let has_only_a_time = text.contains(':') && !text.contains(['-', '/', ' ']);
        let fault = if has_only_a_time { "has no date, unlike" } else { "is not a time such as" };
        check_cell(text).err().unwrap_or(Problem::bad(format!(
            "{} {fault} 2026-05-11 09:30:00{order}. In a spreadsheet, give the column the format \
             yyyy-mm-dd hh:mm:ss.000",
            excerpt(text)
        )))
    }

    /// Seconds, or since 1970 any unit down to nanoseconds: the size of the number tells which.
    fn parse_number(&mut self, text: &str, number: f64, reading: &mut Reading) -> Result<u64> {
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
            1e12..1e13 => Ok(whole() * 1_000_000),
            1e15..1e16 => Ok(whole() * 1000),
            1e18..1e19 => Ok(whole()),
            _ => Ok(micros(text)? * 1000),
        }
    }

    fn as_serial_day(&mut self, text: &str, number: f64, reading: &mut Reading) -> Option<u64> {
        // A collector's "unknown" decides nothing.
        let is_unknown = number == 0.0 || (number - SERIAL_1970).abs() < 1.0;
        if is_unknown && self.expects_dates && self.are_serial != Some(false) {
            return Some(0);
        }
        let could_be = SERIAL_DAYS.contains(&number);
        let are_serial = *self.are_serial.get_or_insert_with(|| {
            let are_days = could_be && self.expects_dates && number.fract() != 0.0;
            if could_be {
                let [taken, other] =
                    if are_days { ["days", "seconds"] } else { ["seconds", "days"] };
                let detail =
                    format!("{text} is taken for {taken}, not {other}. A spreadsheet counts days");
                reading.note("its times are ambiguous", &detail);
            }
            are_days
        });
        (are_serial && could_be)
            .then(|| ((number - SERIAL_1970) * 86_400_000.0).round() as u64 * 1_000_000)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::ReadOptions;

    /// Milliseconds since 2026-05-28 00:00, and the notes.
    fn read(cells: &[&str], order: Option<DateOrder>) -> Result<(Vec<i64>, String), String> {
        let options = ReadOptions::default();
        let (mut times, mut reading) = (TimeReader::new(order, true), Reading::new("in", &options));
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
            "May 28, 2026 13:00:01.500000000 UTC",
            "Thursday, May 28, 2026 1:00:01.5 PM",
            "2026-05-28 13:00:01.5 AMT",
            "2026-05-28 09:00:01.5-04",
            "2026-05-28 18:30:01.5 UTC+05:30",
            "28-05-2026 13:00:01.5",
            "5/28/2026 1:00:01,5 p.m. EST",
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
            (&["martes, 26 de mayo de 2026 00:00:10"], "not a time such as 2026-05-11 09:30:00"),
            (&["26-05-28 10:00:00"], "not a time"),
            (&["2026-05-28 13:00:00 PM"], "not a time"),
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
        for (cells, since_1970) in [
            (["25569", "46170.25"], 0),
            (["01/01/1970 00:00:00", "5/28/2026 6:00:00"], 0),
            (["12/31/69 7:00:00 PM", "28/05/26 6:00:00"], 0),
            (["01.01.70 01:00", "28.05.26 6:00:00"], 3_600_000),
        ] {
            assert_eq!(read(&cells, None).unwrap().0, [since_1970 - 1_779_926_400_000, 21_600_000]);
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
