//! Tells the formats apart: the text ones by their first line of data.

use super::columns::Columns;
use super::iproute::IpRoute;
use super::record::{Context, Sink};
use super::{bgpdump, mrt, plain_updates};
use crate::formats::io::error::{Place, Problem, ReadError, excerpt};
use crate::formats::io::fields;
use crate::formats::io::lines::Lines;
use crate::formats::io::source::{Bytes, Source};

/// How many lines of title may stand above a header.
const MAX_TITLE: u64 = 10;

enum Format {
    Columns(Columns),
    IpRoute(IpRoute),
    Bgpdump,
    Updates,
}

/// What came before the first line of data.
#[derive(Default)]
struct Preamble {
    header: Option<Columns>,
    /// The first line that is no data and has no header below it yet.
    title: Option<(Place, String)>,
    title_lines: u64,
}

impl Preamble {
    /// The format, once `line` is data.
    fn recognise(
        &mut self,
        line: &str,
        context: &mut Context<'_>,
    ) -> Result<Option<Format>, Problem> {
        let header = Columns::from_header(line)?;
        let format = if header.is_some() {
            *self = Self { header, ..Self::default() };
            return Ok(None);
        } else if line.starts_with("sep=") || line.bytes().all(|byte| b",;\" ".contains(&byte)) {
            return Ok(None);
        } else if let Some(columns) = self.header.take() {
            Format::Columns(columns)
        } else if bgpdump::recognises(line) {
            Format::Bgpdump
        } else if plain_updates::recognises(line) {
            Format::Updates
        } else if IpRoute::recognises(line) {
            Format::IpRoute(IpRoute::default())
        } else if Columns::recognises(line) {
            Format::Columns(Columns::without_header(line))
        } else {
            self.title.get_or_insert_with(|| (context.place, excerpt(line)));
            self.title_lines += 1;
            return if self.title_lines > MAX_TITLE {
                self.reject(context).map(|()| None)
            } else {
                Ok(None)
            };
        };
        self.reject(context)?;
        let is_bgp = matches!(format, Format::Bgpdump);
        if context.options.as_next_hop && !is_bgp {
            context.note("--next-hop as does nothing here, since the file has no AS paths", "");
        }
        Ok(Some(format))
    }

    /// Fails if there is text that turned out to be no title.
    fn reject(&mut self, context: &mut Context<'_>) -> Result<(), Problem> {
        let Some((place, line)) = self.title.take() else { return Ok(()) };
        let here = std::mem::replace(&mut context.place, place);
        if !context.options.skip_bad {
            return Err(unknown(&format!("{line} is neither a route nor a header")));
        }
        context.note("skipped text before the first route", &line);
        context.place = here;
        Ok(())
    }
}

fn unknown(why: &str) -> Problem {
    Problem::Other(format!(
        "unknown format: {why}. cfca reads `PREFIX NEXT-HOP` lines, prefix lists, CSV and TSV, and \
         the output of `ip route` and `bgpdump -m`, and MRT; not a router's `show` output"
    ))
}

/// Reads the whole source, in whichever format it is.
pub(super) fn read(
    source: Source,
    context: &mut Context<'_>,
    sink: &mut impl Sink,
) -> Result<(), ReadError> {
    let result = source.content().and_then(|content| match content.is_binary() {
        true if mrt::is_mrt(&content.head) => mrt::read(content.bytes, context, sink),
        true => Err(unknown("it is binary, and not MRT")),
        false => read_text(content.into_text(), context, sink),
    });
    context.finish(result)
}

fn read_text(bytes: Bytes, context: &mut Context<'_>, sink: &mut impl Sink) -> Result<(), Problem> {
    let mut lines = Lines::new(bytes);
    let mut preamble = Preamble::default();
    let mut format = None;
    let mut scratch = Vec::new();
    loop {
        context.place = Place::Line(lines.number + 1);
        let Some(line) = lines.next()? else { break };
        if let Some(Format::Columns(columns)) = &format
            && let Some(record) = columns.parse_usual(line.bytes, context)
        {
            sink.accept(record, context)?;
            continue;
        }
        let text = fields::content(line.bytes);
        if text.is_empty() {
            continue;
        }
        if format.is_none() {
            if Columns::names_a_hop(&String::from_utf8_lossy(line.bytes))
                && !Columns::names_a_hop(&text)
                && line.bytes.contains(&b';')
            {
                return Err(Problem::Other("a `;` after a space starts a comment, so the next hops would be lost: remove those spaces".into()));
            }
            format = preamble.recognise(&text, context)?;
        }
        let record = match &mut format {
            None => continue,
            Some(Format::Columns(columns)) => columns.parse(&text, &mut scratch, context),
            Some(Format::Updates) => plain_updates::parse(&text, &mut scratch, context).map(Some),
            Some(Format::Bgpdump) => bgpdump::parse(&text, line.unfinished, context),
            Some(Format::IpRoute(routes)) => routes.parse(&text, context, sink).map(|()| None),
        };
        let result =
            record.and_then(|record| record.map_or(Ok(()), |record| sink.accept(record, context)));
        context.tolerate(result)?;
    }
    match &mut format {
        Some(Format::IpRoute(routes)) => routes.flush(context, sink),
        _ => preamble.reject(context),
    }
}
