//! What a table's header says of its columns.

use super::cells::{check_unambiguous, starts_with_address, with_length};
use super::ranges;
use super::record::Context;
use crate::formats::io::csv::{CsvRow, DASHES};
use crate::formats::io::sheet::Header;
use crate::formats::io::{Problem, Result};
use crate::net::{Prefix, PrefixError};

/// Column names, as `column_name` spells them.
const PREFIX_NAMES: &str = "prefix prefixes network networks net destination dest dst cidr route \
    subnet address ip ipaddress ipprefix networkaddress destinationprefix range iprange";
const LENGTH_NAMES: &str =
    "length len prefixlength prefixlen masklength masklen mask netmask subnetmask bits";
const HOP_NAMES: &str = "nexthop hop nh gateway gw via nexthopip nexthopaddress label";
const FIRST_NAMES: &str = "start first from startip firstip fromip ipstart ipfrom rangestart iprangestart startaddress firstaddress begin";
const LAST_NAMES: &str =
    "end last to endip lastip toip ipend ipto rangeend iprangeend endaddress lastaddress";

#[derive(Clone, Copy)]
enum PrefixColumns {
    Whole(usize),
    WithLength(usize, usize),
    Range(usize, usize),
}

/// Which column is what.
#[derive(Clone, Copy)]
struct TableLayout {
    destination: PrefixColumns,
    hop: Option<usize>,
    /// No column has a next hop's name, so the only one that is left is taken for it.
    hop_is_guessed: bool,
}

pub(super) struct TableHeader {
    pub columns: Header,
    destination: PrefixColumns,
    /// Known from the first row on, since `prefix` or `cidr` may head either a prefix or a length.
    layout: Option<TableLayout>,
}

pub(super) fn names_next_hop(header: &Header) -> bool {
    header.find(HOP_NAMES).is_some()
}

impl TableHeader {
    pub fn of(row: &CsvRow<'_>) -> Option<Self> {
        let mut columns =
            Header::of(row).filter(|_| !row.cells.iter().any(|cell| starts_with_address(cell)))?;
        if row.delimiter.is_none() {
            columns =
                Header::new(columns.names.join(" ").replace("next hop", "nexthop").split(' '));
        }
        let find = |known| columns.find(known);
        let destination =
            match (find(PREFIX_NAMES), find(LENGTH_NAMES), find(FIRST_NAMES).zip(find(LAST_NAMES)))
            {
                (Some(address), Some(length), _) => PrefixColumns::WithLength(address, length),
                (Some(prefix), None, _) => PrefixColumns::Whole(prefix),
                (None, _, ends) => ends.map(|(first, last)| PrefixColumns::Range(first, last))?,
            };
        let header = Self { columns, destination, layout: None };
        // Words with only spaces between them may be any sentence.
        let is_sentence = row.delimiter.is_none()
            && header
                .others(destination)
                .any(|other| Some(other) != header.named_hop() && !header.is_prefix(other));
        (!is_sentence).then_some(header)
    }

    fn named_hop(&self) -> Option<usize> {
        self.columns.find(HOP_NAMES)
    }

    fn is_prefix(&self, column: usize) -> bool {
        PREFIX_NAMES.split_whitespace().any(|name| name == self.columns.names[column])
    }

    fn others(&self, destination: PrefixColumns) -> impl Iterator<Item = usize> + use<> {
        let used = match destination {
            PrefixColumns::Whole(column) => [column; 2],
            PrefixColumns::WithLength(one, other) | PrefixColumns::Range(one, other) => {
                [one, other]
            }
        };
        (0..self.columns.names.len()).filter(move |column| !used.contains(column))
    }

    fn lay_out(&self, row: &[&str], context: &mut Context<'_>) -> Result<TableLayout> {
        let (field, mut destination) =
            (|column: usize| row.get(column).copied().unwrap_or_default(), self.destination);
        if let PrefixColumns::Whole(first) = destination
            && !field(first).trim_start_matches('/').contains('/')
        {
            let fits = |address, length| {
                matches!(
                    with_length(field(address), field(length)),
                    Ok(_) | Err(PrefixError::HostBits { .. })
                )
            };
            let with = |other: usize| {
                if starts_with_address(field(other)) && field(other).contains('/') {
                    return Some(PrefixColumns::Whole(other));
                }
                let (address, length) =
                    if fits(other, first) { (other, first) } else { (first, other) };
                fits(address, length).then_some(PrefixColumns::WithLength(address, length))
            };
            let mut named_alike = self.others(destination).filter(|&other| self.is_prefix(other));
            destination = named_alike.find_map(with).unwrap_or(destination);
        }
        // An empty name is that of a spreadsheet's or a data frame's row numbers.
        let others: Vec<_> = self
            .others(destination)
            .filter(|&column| column > 0 || !self.columns.names[0].is_empty())
            .collect();
        match (self.named_hop(), &others[..]) {
            (hop @ Some(_), _) | (hop, []) => {
                Ok(TableLayout { destination, hop, hop_is_guessed: false })
            }
            (None, &[only]) => {
                context.note(
                    "no column is named as a next hop",
                    &format!("`{}` is taken for it", self.columns.names[only]),
                );
                Ok(TableLayout { destination, hop: Some(only), hop_is_guessed: true })
            }
            _ => Err(Problem::Other("the header names no next-hop column: call it `hop`".into())),
        }
    }

    /// Whether the rows have next hops.
    pub fn has_hops(&self) -> bool {
        self.layout.is_some_and(|layout| layout.hop.is_some())
    }

    pub fn route<'a>(
        &mut self,
        row: &[&'a str],
        context: &mut Context<'_>,
    ) -> Result<(Vec<Prefix>, &'a str)> {
        if row.len() > self.columns.names.len() {
            return Err(self.columns.misfit(row));
        }
        let layout = self.layout.map_or_else(|| self.lay_out(row, context), Ok)?;
        let field = |column: usize| row.get(column).copied().unwrap_or_default();
        let hop = layout.hop.map_or("", field);
        let prefixes = match layout.destination {
            PrefixColumns::Range(first, last) => ranges::parse(field(first), field(last))?,
            PrefixColumns::WithLength(address, length) => {
                vec![context.prefix(with_length(field(address), field(length)))?]
            }
            PrefixColumns::Whole(column) => match field(column) {
                "" => return Err(Problem::bad("the row has no prefix")),
                text if starts_with_address(text)
                    && let Some((first, last)) = text.split_once(DASHES) =>
                {
                    ranges::parse(first, last)?
                }
                text if self.columns.names.len() > 2
                    && !text.contains('/')
                    && starts_with_address(text) =>
                {
                    return Err(Problem::bad(format!(
                        "{text} has no length: call that column `length`"
                    )));
                }
                text if layout.hop_is_guessed && ranges::is_likely(text, hop) => {
                    return Err(Problem::Other("this may be a range of addresses, or a host and its next hop. Head the columns `start,end` or `prefix,hop`".into()));
                }
                text => {
                    layout
                        .hop_is_guessed
                        .then(|| check_unambiguous(text, hop, true))
                        .transpose()?;
                    vec![context.prefix(text.parse())?]
                }
            },
        };
        self.layout = Some(layout);
        Ok((prefixes, hop))
    }
}
