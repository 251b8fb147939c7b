//! Reads a file in whichever format it is.

use super::format::Format;
use super::iproute::IpRoute;
use super::listing::Listing;
use super::prefix_list::PrefixList;
use super::record::{Context, EachLine, LineReader, Sink, unknown};
use super::{bgpdump, bgpreader, columns, guess, json, mrt, plain_updates, rir};
use crate::formats::io::error::{Place, Problem, ReadError};
use crate::formats::io::fields;
use crate::formats::io::lines::Lines;
use crate::formats::io::source::{NOT_TEXT, Source, Text};

pub(super) fn read(
    source: Source,
    format: Format,
    context: &mut Context<'_>,
    sink: &mut impl Sink,
) -> Result<(), ReadError> {
    let result = source.content().and_then(|content| match format {
        Format::Mrt => mrt::read(content.bytes, context, sink),
        Format::Auto if content.is_binary() && mrt::is_mrt(&content.head) => {
            mrt::read(content.bytes, context, sink)
        }
        _ if content.is_binary() => {
            Err(unknown(&format!("{NOT_TEXT}, and is not being read as MRT")))
        }
        _ => read_text(content.into_text(), format, context, sink),
    });
    context.finish(result)
}

fn read_text(
    text: Text,
    asked: Format,
    context: &mut Context<'_>,
    sink: &mut impl Sink,
) -> Result<(), Problem> {
    let format = if asked == Format::Auto { guess::format_of(&text, context)? } else { asked };
    context.place = Place::Whole;
    let has_as_paths = matches!(format, Format::Bgpdump | Format::Bgpreader | Format::ShowIpBgp);
    if context.options.as_next_hop && !has_as_paths {
        context.note(
            "--next-hop as does nothing here, since only BGP dumps are read for AS paths",
            "",
        );
    }
    let mut reader: Box<dyn LineReader> = match format {
        Format::Updates => Box::new(EachLine(plain_updates::parse)),
        Format::Bgpdump => Box::new(EachLine(bgpdump::parse)),
        Format::Bgpreader => Box::new(EachLine(bgpreader::parse)),
        Format::IpRoute => Box::new(IpRoute::default()),
        Format::Rir => Box::new(rir::Rir),
        Format::PrefixList => Box::new(PrefixList::default()),
        Format::Json => return json::read(text, context, sink),
        _ => match Listing::new(format) {
            Some(listing) => Box::new(listing),
            None => return columns::read(text, format == Format::Ranges, context, sink),
        },
    };
    let result = read_lines(text.into_lines(), &mut *reader, context, sink);
    let is_cut = matches!(result, Err(Problem::CutShort)) && context.options.allow_truncated;
    if result.is_ok() || is_cut {
        let last_line = context.place;
        reader.end(is_cut, context, sink)?;
        context.place = last_line;
    }
    result
}

fn read_lines(
    mut lines: Lines,
    reader: &mut dyn LineReader,
    context: &mut Context<'_>,
    sink: &mut dyn Sink,
) -> Result<(), Problem> {
    loop {
        context.place = Place::Line(lines.number + 1);
        let Some(line) = lines.next()? else { return Ok(()) };
        if line.is_unfinished
            && context.options.allow_truncated
            && !fields::content(&line.text).is_empty()
        {
            return Err(Problem::CutShort);
        }
        let Some(text) = reader.content(&line.text) else { continue };
        context.is_unfinished = line.is_unfinished;
        let result = reader.line(text, context, sink);
        context.is_unfinished = false;
        context.tolerate(result)?;
    }
}
