//! Tables with a route or a range on each line: the plain format, bare lists, CSV and TSV.

use super::cells::{check_unambiguous, is_netmask, route_from, starts_with_address, with_length};
use super::header::Header;
use super::ranges;
use super::record::{Context, Event, LineReader, Record, Sink};
use crate::formats::io::error::Problem;
use crate::formats::io::fields::{self, Fields};
use crate::net::{HopId, Prefix, PrefixError, is_null_name, leading_prefix, parse_address};

pub(super) struct Columns {
    delimiter: Option<u8>,
    header: Option<Header>,
    /// Two addresses are a range, and not a host and its next hop.
    pub has_ranges: bool,
    /// Whether the routes have next hops, once there has been one.
    has_hops: Option<bool>,
}

impl Columns {
    /// `line` is the first of the data.
    pub fn new(header: Option<Header>, line: &str) -> Self {
        let delimiter = header.as_ref().map_or_else(
            || fields::delimiter(&ranges::join_range(line)),
            |header| header.columns.delimiter,
        );
        Self { delimiter, header, has_ranges: false, has_hops: None }
    }

    fn split<'a>(&self, line: &'a str, scratch: &'a mut Vec<u8>) -> Result<Fields<'a>, Problem> {
        let fields = fields::split(line, self.delimiter, scratch)?;
        let tabs_only = self.delimiter.is_none()
            && line.contains('\t')
            && !line.contains(" \t")
            && !line.contains('"');
        if tabs_only
            && fields.len() > 2
            && line.split(['\t', ' ']).next() == line.split('\t').next()
        {
            // TSV with a space in its next hop.
            return Ok(line.split('\t').map(str::trim).filter(|field| !field.is_empty()).collect());
        }
        Ok(fields)
    }

    /// Whether a line has the shape of a route, right or wrong.
    pub fn fits(&self, line: &str) -> bool {
        let (line, mut scratch) = (ranges::join_range(line), Vec::new());
        self.header.is_some()
            || starts_with_address(&line)
                && self.split(&line, &mut scratch).is_ok_and(|fields| match fields[..] {
                    [address, _, _] if address.contains('/') => false,
                    [_, second, _] if parse_address(second).is_some() => true,
                    [address, length, _] => {
                        !matches!(with_length(address, length), Err(PrefixError::Length(..)))
                    }
                    _ => fields.len() <= 2,
                })
    }

    /// The second of a line's two addresses, if they could well be a range.
    pub fn end_of_range(&self, line: &str) -> Option<String> {
        match self.split(line, &mut Vec::new()).ok().filter(|_| self.header.is_none())?[..] {
            [first, last] if !is_netmask(first, last) && ranges::is_likely(first, last) => {
                Some(last.into())
            }
            _ => None,
        }
    }

    /// Whether its lines have next hops, if it is a plain table.
    pub fn plain_has_hops(&self) -> Option<bool> {
        self.has_hops
            .filter(|_| self.delimiter.is_none() && self.header.is_none() && !self.has_ranges)
    }

    /// Reads the usual line of a plain table quickly, and leaves any other to [`LineReader::line`].
    #[inline(always)]
    pub fn parse_usual(&self, line: &[u8], context: &mut Context<'_>) -> Option<Record> {
        let has_hops = self.plain_has_hops()?;
        let is_usual = |byte: &u8| byte.is_ascii_alphanumeric() || b".:-_".contains(byte);
        let (prefix, hop) = match leading_prefix(line)? {
            (prefix, []) if !has_hops => (prefix, HopId::BARE),
            (prefix, [b' ', hop @ ..])
                if has_hops && !hop.is_empty() && hop.iter().all(is_usual) =>
            {
                (prefix, context.hops.known(std::str::from_utf8(hop).ok()?)?)
            }
            _ => return None,
        };
        Some(Event::Route(prefix, hop).into())
    }

    fn route<'a>(
        &mut self,
        fields: &[&'a str],
        context: &mut Context<'_>,
    ) -> Result<(Vec<Prefix>, &'a str), Problem> {
        if let Some(header) = &mut self.header {
            return header.route(fields, context);
        }
        let (first, last, rest) = match *fields {
            [range, ref rest @ ..]
                if starts_with_address(range)
                    && let Some((first, last)) = range.split_once(ranges::DASHES) =>
            {
                (first, last, rest)
            }
            [first, last, ref rest @ ..] if self.has_ranges && !first.contains('/') => {
                (first, last, rest)
            }
            // With a next hop after it, the second address can only be a mask or the end of a range.
            [first, last, _]
                if !is_netmask(first, last)
                    && parse_address(first)
                        .zip(parse_address(last))
                        .is_some_and(|(first, last)| first <= last) =>
            {
                (first, last, &fields[2..])
            }
            _ => {
                if let [address, second] = *fields {
                    check_unambiguous(address, second, false)?;
                }
                return route_from(fields, context).map(|(prefix, hop)| (vec![prefix], hop));
            }
        };
        match *rest {
            [] | [_] => {
                Ok((ranges::parse(first, last)?, rest.first().copied().unwrap_or_default()))
            }
            _ => Err(Problem::bad("a range can have only one next hop after it")),
        }
    }
}

impl LineReader for Columns {
    fn line(
        &mut self,
        line: &str,
        context: &mut Context<'_>,
        sink: &mut dyn Sink,
    ) -> Result<(), Problem> {
        let (line, mut scratch) = (ranges::join_range(line), Vec::new());
        let fields = self.split(&line, &mut scratch)?;
        if fields.is_empty() {
            return Ok(());
        }
        let (prefixes, name) = match self.route(&fields, context) {
            Err(_) if self.header.as_ref().is_some_and(|header| header.is_repeated_in(&line)) => {
                return Ok(());
            }
            Err(problem) => {
                return fields
                    .iter()
                    .try_for_each(|field| fields::check_cell(field))
                    .and(Err(problem));
            }
            Ok(route) => route,
        };
        // A bare list may have null routes too, which ORTC uses for holes.
        if !is_null_name(name) {
            let expected = self.header.as_ref().map_or(!name.is_empty(), Header::has_hops);
            if let Some(prefix) = prefixes
                .first()
                .filter(|_| *self.has_hops.get_or_insert(expected) == name.is_empty())
            {
                let fault = if name.is_empty() {
                    "no next hop"
                } else {
                    "a next hop, but the lines above have none"
                };
                return Err(Problem::bad(format!("{prefix} has {fault}")));
            }
        }
        let hop = context.hop(name)?;
        prefixes
            .into_iter()
            .try_for_each(|prefix| sink.accept(Event::Route(prefix, hop).into(), context))
    }
}
