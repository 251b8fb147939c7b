//! Tells the text formats apart by their first line of data, and reads plain updates.

use super::bgpdump;
use super::columns::{Columns, route_from};
use super::error::{Place, Problem, excerpt};
use super::fields::{self, micros};
use super::iproute::IpRoute;
use super::lines::Lines;
use super::record::{Context, Event, Record, Sink};
use super::source::Bytes;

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
        } else if is_update(line) {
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
            return Err(Problem::UnknownFormat(format!("{line} is neither a route nor a header")));
        }
        context.note("skipped text before the first route", &line);
        context.place = here;
        Ok(())
    }
}

pub(super) fn read(
    bytes: Bytes,
    context: &mut Context<'_>,
    sink: &mut impl Sink,
) -> Result<(), Problem> {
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
            Some(Format::Updates) => parse_update(&text, &mut scratch, context).map(Some),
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

fn is_update(line: &str) -> bool {
    let words: Vec<_> = line.split_ascii_whitespace().take(3).collect();
    match words[..] {
        ["A" | "W", prefix, ..] => Columns::recognises(prefix),
        [time, "A" | "W", _] => time.parse::<f64>().is_ok(),
        _ => false,
    }
}

/// `[SECONDS] A PREFIX NEXT-HOP` or `[SECONDS] W PREFIX`.
fn parse_update(
    line: &str,
    scratch: &mut Vec<u8>,
    context: &mut Context<'_>,
) -> Result<Record, Problem> {
    let fields = fields::split(line, None, scratch)?;
    let (micros, fields) = match &fields[..] {
        [time, rest @ ..] if matches!(rest, ["A" | "W", ..]) => (Some(micros(time)?), rest),
        fields => (None, fields),
    };
    let malformed = || {
        let line = excerpt(line);
        Problem::bad(format!("{line} is not `[SECONDS] A PREFIX NEXT-HOP` or `[SECONDS] W PREFIX`"))
    };
    let (&kind, rest) = fields
        .split_first()
        .filter(|(kind, _)| matches!(**kind, "A" | "W"))
        .ok_or_else(malformed)?;
    let event = match (kind, route_from(rest, context)?) {
        ("A", (prefix, hop)) => Event::Update(prefix, Some(context.hop(hop)?)),
        (_, (prefix, "")) => Event::Update(prefix, None),
        _ => return Err(malformed()),
    };
    Ok(Record { micros, ..event.into() })
}
