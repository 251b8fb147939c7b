//! Reads a file in whichever format it is.

use super::format::Format;
use super::iproute::IpRoute;
use super::listing::Listing;
use super::prefix_list::PrefixList;
use super::record::{Context, LineReader, Sink, unknown};
use super::{bgpdump, bgpreader, columns, guess, json, mrt, plain_updates, rir};
use crate::formats::io::fields;
use crate::formats::io::{
    InputFile, Lines, NOT_TEXT, Place, Problem, ReadError, ReadOptions, Reading, Result, Text,
};
use crate::net::NextHops;

/// Returns the reading, for the notes that it has gathered.
pub(super) fn read(
    source: InputFile,
    format: Format,
    options: &ReadOptions,
    hops: &mut NextHops,
    sink: &mut dyn Sink,
) -> Result<Reading, ReadError> {
    let mut reading = Reading::new(&source.name, options);
    let context = &mut Context { reading: &mut reading, hops, sink, is_unfinished: false };
    let result = source.content().and_then(|content| match format {
        Format::Mrt => mrt::read(content.bytes, context),
        Format::Auto if content.is_binary() && mrt::is_mrt(&content.head) => {
            mrt::read(content.bytes, context)
        }
        _ if content.is_binary() => {
            Err(unknown(&format!("{NOT_TEXT}, and is not being read as MRT")))
        }
        _ => read_text(content.into_text()?, format, context),
    });
    reading.finish(result).map(|()| reading)
}

fn read_text(text: Text, asked: Format, context: &mut Context<'_>) -> Result<()> {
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
        Format::Updates => Box::new(plain_updates::parse),
        Format::Bgpdump => Box::new(bgpdump::parse),
        Format::Bgpreader => Box::new(bgpreader::parse),
        Format::IpRoute => Box::new(IpRoute::default()),
        Format::Rir => Box::new(rir::parse),
        Format::PrefixList => Box::new(PrefixList::default()),
        Format::Json => return json::read(text, context),
        _ => match Listing::new(format) {
            Some(listing) => Box::new(listing),
            None => return columns::read(text, format == Format::Ranges, context),
        },
    };
    let result = read_lines(text.into_lines(), &mut *reader, context);
    let is_cut = matches!(result, Err(Problem::CutShort)) && context.options.allow_truncated;
    if result.is_ok() || is_cut {
        let last_line = context.place;
        reader.end(is_cut, context)?;
        context.place = last_line;
    }
    result
}

fn read_lines(
    mut lines: Lines,
    reader: &mut dyn LineReader,
    context: &mut Context<'_>,
) -> Result<()> {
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
        let result = reader.line(text, context);
        context.is_unfinished = false;
        context.tolerate(result)?;
    }
}
