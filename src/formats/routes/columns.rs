//! Tables with a route or a range on each row: the plain format, bare lists, CSV and TSV.

use std::borrow::Cow;

use super::cells::{check_unambiguous, is_netmask, route_from, starts_with_address, with_length};
use super::header::{TableHeader, names_next_hop};
use super::ranges;
use super::record::{Context, check_bare};
use crate::formats::io::csv::{Comments, CsvRow, DASHES};
use crate::formats::io::fields::{self, Fields, check_cell};
use crate::formats::io::sheet::{self, Header, RowReader};
use crate::formats::io::{Lines, Place, Problem, Reading, Result, Text, excerpt};
use crate::net::{HopId, NextHops, Prefix, PrefixError, leading_prefix, parse_address};

struct RouteRows<'r, 'a> {
    context: &'r mut Context<'a>,
    header: Option<TableHeader>,
    /// Two addresses are a range, and not a host and its next hop.
    has_ranges: bool,
    /// Whether the routes lack next hops, once there has been one.
    is_bare: Option<bool>,
    /// The last row was in the plain format, so the next ones probably are.
    is_plain: bool,
}

pub(super) fn read(text: Text, has_ranges: bool, context: &mut Context<'_>) -> Result<()> {
    let mut rows = RouteRows { context, header: None, has_ranges, is_bare: None, is_plain: false };
    sheet::read(text, &mut rows).map(drop)
}

/// The cells of a row whose tabs may only be there to line it up.
fn unpadded_cells<'a>(row: &CsvRow<'a>) -> Fields<'a> {
    let is_padding = |cell: &str| cell.is_empty() && row.delimiter == Some(b'\t');
    row.used_cells().iter().copied().filter(|cell| !is_padding(cell)).collect()
}

/// Whether a row with no header has the shape of a route, right or wrong.
pub(super) fn fits(row: &CsvRow<'_>) -> bool {
    starts_with_address(row.text)
        && match unpadded_cells(row)[..] {
            [_, second, ..] if second.starts_with(DASHES) => true,
            [address, _, _] if address.contains('/') => false,
            [_, second, _] if parse_address(second).is_some() => true,
            [address, length, _] => {
                !matches!(with_length(address, length), Err(PrefixError::Length(..)))
            }
            ref cells => cells.len() <= 2,
        }
}

/// The second of a row's two addresses, if they could well be a range.
pub(super) fn end_of_range(row: &CsvRow<'_>) -> Option<String> {
    match unpadded_cells(row)[..] {
        [first, last] if !is_netmask(first, last) && ranges::is_likely(first, last) => {
            Some(last.into())
        }
        _ => None,
    }
}

/// `prefix ; hop` would make every next hop under it a comment.
fn loses_hops(row: &CsvRow<'_>) -> bool {
    row.comment.starts_with(';')
        && names_next_hop(&Header::new(row.comment.split(';')))
        && Header::of(row).is_some_and(|header| !names_next_hop(&header))
}

/// The route at the start of `bytes`, if it is written in the usual way, and what follows it.
#[inline(always)]
fn usual_route<'a>(
    bytes: &'a [u8],
    is_bare: bool,
    hops: &NextHops,
) -> Option<((Prefix, HopId), &'a [u8])> {
    let (prefix, rest) = leading_prefix(bytes)?;
    if is_bare {
        return Some(((prefix, HopId::BARE), rest));
    }
    let is_usual = |byte: &u8| byte.is_ascii_alphanumeric() || b".:-_".contains(byte);
    let rest = rest.strip_prefix(b" ")?;
    let length = rest.iter().position(|byte| !is_usual(byte)).filter(|&length| length > 0)?;
    Some(((prefix, hops.known(str::from_utf8(&rest[..length]).ok()?)?), &rest[length..]))
}

impl RouteRows<'_, '_> {
    fn take_cells(&mut self, cells: &[&str]) -> Result<()> {
        let route = match &mut self.header {
            Some(header) => header.route(cells, self.context),
            None => self.route_without_header(cells),
        };
        let (prefixes, name) = route.or_else(|problem| {
            cells.iter().try_for_each(|cell| check_cell(cell)).and(Err(problem))
        })?;
        let hop = self.context.hop(name)?;
        // A bare list may have null routes too, which ORTC uses for holes.
        if let Some(&prefix) = prefixes.first().filter(|_| hop != HopId::DROP) {
            self.is_bare = self.is_bare.or(self.header.as_ref().map(|header| !header.has_hops()));
            check_bare(&mut self.is_bare, prefix, Some(hop))?;
        }
        for prefix in prefixes {
            self.context.route(prefix, hop)?;
        }
        Ok(())
    }

    fn route_without_header<'c>(&mut self, fields: &[&'c str]) -> Result<(Vec<Prefix>, &'c str)> {
        let (first, last, rest) = match *fields {
            [range, ref rest @ ..]
                if starts_with_address(range)
                    && let Some((first, last)) = range.split_once(DASHES) =>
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
                return route_from(fields, self.context).map(|(prefix, hop)| (vec![prefix], hop));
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

impl RowReader for RouteRows<'_, '_> {
    const COMMENTS: Comments = Comments::AlsoAfterRows;

    fn reading(&mut self) -> &mut Reading {
        self.context
    }

    fn header(&self) -> Option<&Header> {
        self.header.as_ref().map(|header| &header.columns)
    }

    /// Among the routes only the same header may come again, as in files that were joined.
    fn take_header(&mut self, row: &CsvRow<'_>) -> bool {
        let Some(header) = TableHeader::of(row).filter(|_| !loses_hops(row)) else { return false };
        if self.is_bare.is_some() {
            return self.header() == Some(&header.columns);
        }
        self.header = Some(header);
        true
    }

    fn take_row(&mut self, row: &CsvRow<'_>) -> Result<()> {
        if loses_hops(row) {
            return Err(Problem::Other(format!(
                "a `;` after a space starts a comment, so only {} is left of the header: remove those spaces",
                excerpt(row.text)
            )));
        }
        self.context.is_unfinished = row.is_unfinished;
        self.is_plain = row.delimiter.is_none() && self.header.is_none() && !self.has_ranges;
        if row.delimiter.is_none()
            && let Cow::Owned(joined) = ranges::join_range(row.text)
        {
            self.take_cells(&fields::words(&joined, &mut None)?)
        } else if self.header().is_some_and(|header| row.used_cells().len() <= header.names.len()) {
            self.take_cells(row.used_cells())
        } else {
            self.take_cells(&unpadded_cells(row))
        }
    }

    fn take_usual_lines(&mut self, lines: &mut Lines) -> Result<()> {
        let Some(is_bare) = self.is_bare.filter(|_| self.is_plain) else { return Ok(()) };
        while let Some((prefix, hop)) =
            lines.next_if(|bytes| usual_route(bytes, is_bare, self.context.hops))
        {
            self.context.place = Place::Line(lines.number);
            self.context.route(prefix, hop)?;
        }
        Ok(())
    }
}
