//! Tells the text formats apart by a file's first lines. A guess that could be wrong is an error.

use std::collections::BTreeSet;

use super::cells::starts_with_address;
use super::format::Format;
use super::header::TableHeader;
use super::record::{Context, unknown};
use super::{bgpdump, bgpreader, columns, iproute, json, listing, plain_updates, prefix_list, rir};
use crate::formats::io::csv::{Comments, CsvReader, SAMPLE_ROWS, find_delimiter};
use crate::formats::io::fields;
use crate::formats::io::sheet::MAX_TITLE;
use crate::formats::io::{Place, Problem, Result, Text, excerpt};

/// One of a file's first rows.
struct SampledRow {
    line: u64,
    text: String,
    is_header: bool,
    /// The format whose shape it has, if any.
    format: Option<Format>,
    end_of_range: Option<String>,
}

pub(super) fn format_of(text: &Text, context: &mut Context<'_>) -> Result<Format> {
    if json::start(&text.head).is_some() {
        return Ok(Format::Json);
    }
    let lines = first_lines(text);
    if let Some(format) = listing::format_of(&lines) {
        return Ok(format);
    } else if lines.iter().any(|line| prefix_list::recognises(fields::content(line))) {
        return Ok(Format::PrefixList);
    }
    let rows = first_rows(text);
    let is_data = |row: &SampledRow| row.format.is_some() || starts_with_address(&row.text);
    let titles = rows.iter().position(is_data).unwrap_or(rows.len());
    if rows[..titles].iter().take(MAX_TITLE + 1).any(|row| row.is_header) {
        return Ok(Format::Plain);
    }
    let format = rows.get(titles).and_then(|row| row.format).unwrap_or(Format::Plain);
    let Some(first) = rows.first() else { return Ok(format) };
    context.place = Place::Line(first.line);

    let fitting = rows.iter().filter(|row| row.format == Some(format)).count();
    let is_foreign = first.format.is_none() && 2 * fitting < rows.len();
    if is_foreign || (titles > 0 && !context.options.skip_bad) {
        let line = excerpt(&first.text);
        return Err(unknown(&format!("{line} is not a prefix and one next hop, nor a header")));
    }
    // Hosts share their next hops, and ranges do not share their ends.
    let ends: BTreeSet<_> = rows.iter().filter_map(|row| row.end_of_range.as_ref()).collect();
    if 2 * ends.len() > rows.len() - titles {
        return Err(Problem::Other("this may be a range of addresses, or a host and its next hop. Say which with --format ranges or --format plain".into()));
    }
    Ok(format)
}

/// Comments are among them, since to a listing what starts with `#` may be a prompt or a route.
fn first_lines(text: &Text) -> Vec<String> {
    let (mut lines, mut sample, mut with_content) = (text.first_lines(), Vec::new(), 0);
    while with_content < SAMPLE_ROWS
        && let Ok(Some(line)) = lines.next()
    {
        with_content += usize::from(!fields::content(&line.text).is_empty());
        sample.push(line.text.into_owned());
    }
    sample
}

fn first_rows(text: &Text) -> Vec<SampledRow> {
    let (delimiter, mut rows) = (find_delimiter(text, Comments::AlsoAfterRows), Vec::new());
    CsvReader::new(text.first_lines(), delimiter, Comments::AlsoAfterRows).sample(|row| {
        rows.push(SampledRow {
            line: row.line,
            text: row.text.into(),
            is_header: TableHeader::of(row).is_some(),
            format: format_of_line(row.text).or(columns::fits(row).then_some(Format::Plain)),
            end_of_range: columns::end_of_range(row),
        });
    });
    rows
}

/// The formats that one line is enough to tell.
fn format_of_line(line: &str) -> Option<Format> {
    let all = [
        (Format::Bgpdump, bgpdump::recognises as fn(&str) -> bool),
        (Format::Bgpreader, bgpreader::recognises),
        (Format::Rir, rir::recognises),
        (Format::Updates, plain_updates::recognises),
        (Format::IpRoute, iproute::recognises),
    ];
    all.into_iter().find(|(_, recognises)| recognises(line)).map(|(format, _)| format)
}
