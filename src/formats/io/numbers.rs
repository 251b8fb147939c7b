//! Numbers as spreadsheets write them: `1200`, `1,200`, `1.200`, `1 200`, `1200.0` or `1.2E+03`.

use std::borrow::Cow;

use super::error::{Problem, Result, excerpt};
use super::fields::check_cell;
use super::options::DecimalMark;

/// Marks that only ever group digits.
const GROUPING: [char; 4] = [' ', '\'', '’', '\u{2009}'];

/// What the points and commas in a number show by themselves.
enum Marks {
    None,
    Decimal(DecimalMark),
    /// This one stands once, before three digits.
    Either(DecimalMark),
}

fn marks(text: &str) -> Marks {
    let Some(at) = text.rfind(['.', ',']) else { return Marks::None };
    let last = if text[at..].starts_with('.') { DecimalMark::Point } else { DecimalMark::Comma };
    let (before, after) = (&text[..at], &text[at + 1..]);
    let is_group = |digits: &str| digits.bytes().all(|byte| byte.is_ascii_digit());
    if before.contains(last.char()) {
        Marks::Decimal(last.other())
    } else if matches!((before.len(), after.len()), (1..=3, 3))
        && is_group(before)
        && is_group(after)
        && !before.starts_with('0')
    {
        Marks::Either(last)
    } else {
        Marks::Decimal(last)
    }
}

/// The number as Rust would write it, if its groups are sound.
fn normalised(text: &str, decimal: DecimalMark) -> Option<String> {
    let (whole, fraction) = text.split_once(decimal.char()).unwrap_or((text, "0"));
    let mut groups = whole.split(|mark| mark == decimal.other().char() || GROUPING.contains(&mark));
    let mut plain = groups.next()?.to_owned();
    for group in groups {
        // India's groups have two digits, but for the last.
        (2..=3).contains(&group.len()).then(|| plain += group)?;
    }
    Some(if whole.contains(['e', 'E']) { plain } else { format!("{plain}.{fraction}") })
}

/// A number that may have a fraction, as Rust would write it. A mark that stands once is the decimal one.
pub(crate) fn decimal(text: &str) -> Cow<'_, str> {
    let mark = match marks(text) {
        _ if text.parse::<f64>().is_ok() => return text.into(),
        Marks::None => DecimalMark::Point,
        Marks::Decimal(mark) | Marks::Either(mark) => mark,
    };
    normalised(text, mark).map_or(text.into(), Cow::Owned)
}

/// The same, where the user has named the decimal mark.
pub(crate) fn decimal_with(text: &str, mark: Option<DecimalMark>) -> Cow<'_, str> {
    mark.and_then(|mark| normalised(text, mark)).map_or_else(|| decimal(text), Cow::Owned)
}

/// Reads the whole numbers of one file, which all have the same decimal mark.
pub(crate) struct CountReader {
    decimal_mark: Option<DecimalMark>,
}

impl CountReader {
    pub fn new(decimal_mark: Option<DecimalMark>) -> Self {
        Self { decimal_mark }
    }

    #[inline]
    pub fn parse(&mut self, text: &str, delimiter: Option<u8>) -> Result<u64> {
        text.parse().or_else(|_| self.parse_formatted(text, delimiter))
    }

    fn parse_formatted(&mut self, text: &str, delimiter: Option<u8>) -> Result<u64> {
        check_cell(text)?;
        let mark = match (self.decimal_mark, marks(text)) {
            (Some(mark), _) | (None, Marks::Decimal(mark)) => Some(mark),
            (None, Marks::None) => None,
            // A count has no fraction, and where commas part the cells they are no decimal marks.
            (None, Marks::Either(mark)) if !text.ends_with("000") => Some(mark.other()),
            (None, Marks::Either(DecimalMark::Comma)) if delimiter == Some(b',') => {
                Some(DecimalMark::Point)
            }
            (None, Marks::Either(mark)) => {
                let (units, thousands) = (&text[..text.len() - 4], text.replace(mark.char(), ""));
                return Err(Problem::Other(format!(
                    "{text} is ambiguous: it may be {units} or {thousands}. Say which with \
                     --decimal-mark point or --decimal-mark comma"
                )));
            }
        };
        let number = normalised(text, mark.unwrap_or(DecimalMark::Point))
            .and_then(|plain| plain.parse::<f64>().ok())
            .filter(|number| number.fract() == 0.0 && (0.0..u64::MAX as f64).contains(number));
        let Some(number) = number else {
            let known = self.decimal_mark.filter(|_| !matches!(marks(text), Marks::None));
            let why = known.map(|mark| format!(" where `{}` is the decimal mark", mark.char()));
            return Err(Problem::bad(format!(
                "{} is not a count{}",
                excerpt(text),
                why.unwrap_or_default()
            )));
        };
        self.decimal_mark = mark;
        Ok(number as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(cells: &[&str], delimiter: u8) -> Result<Vec<u64>, String> {
        let mut counts = CountReader::new(None);
        let parse = |cell: &&str| counts.parse(cell, Some(delimiter)).map_err(|it| it.to_string());
        cells.iter().map(parse).collect()
    }

    #[test]
    fn every_spelling_of_a_count_gives_it() {
        for text in [
            "1200", "1,200", "1.200", "1 200", "1'200", "1200.0", "1200,00", "1,200.00", "1.200,0",
            "1200.000", "1.2E+03", "1,20E+03", "12e2",
        ] {
            assert_eq!(read(&[text], b';'), Ok(vec![1200]), "{text}");
        }
        assert_eq!(read(&["7.000.000", "12.34.567"], b';'), Ok(vec![7_000_000, 1_234_567]));
        for text in ["1.5", "1.2 M", "-1", "1 2", "1,2,3", "NaN", "inf", "1e30", "#N/A", "."] {
            assert!(read(&[text], b';').is_err(), "{text}");
        }
    }

    #[test]
    fn a_count_that_can_be_read_two_ways_needs_another_to_show_the_decimal_mark() {
        assert!(read(&["7.000"], b';').unwrap_err().contains("it may be 7 or 7000"));
        assert!(read(&["7,000"], b'\t').unwrap_err().contains("ambiguous"));
        assert_eq!(read(&["7,000"], b','), Ok(vec![7000]));
        assert_eq!(read(&["3.500", "7.000", "7,000"], b';'), Ok(vec![3500, 7000, 7]));
        assert_eq!(read(&["3500.000", "7.000"], b';'), Ok(vec![3500, 7]));
        assert!(read(&["7.0", "3.500"], b';').unwrap_err().contains("`.` is the decimal mark"));
    }
}
