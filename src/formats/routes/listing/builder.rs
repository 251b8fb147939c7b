//! What the dialects share: a route is opened, gets its paths, and goes to its VRF.

use super::unselected::{Rank, Unselected};
use crate::formats::io::{Place, Problem, Result, excerpt};
use crate::formats::routes::record::{Context, is_address_like};
use crate::formats::routes::vrfs::{self, ListedRoute, Vrfs, WeightedName};
use crate::net::Prefix;

/// One router's way of listing routes. Its lines have no outer spaces.
pub(super) trait Dialect {
    /// Whether a line begins a route or a path, and so is not the rest of a wrapped line.
    fn begins(&self, line: &str) -> bool;

    /// Whether a line needs no more to follow it, if the dialect's lines show that.
    fn is_whole(&self, _line: &str) -> Option<bool> {
        None
    }

    /// Whether runs of spaces have a meaning. Otherwise each becomes one space.
    fn has_columns(&self) -> bool {
        false
    }

    fn read(
        &mut self,
        line: &str,
        builder: &mut RouteBuilder,
        context: &mut Context<'_>,
    ) -> Result<()>;
}

struct OpenRoute {
    place: Place,
    prefix: Prefix,
    paths: Vec<WeightedName>,
    /// The best of the paths that are eligible and not in use.
    candidate: Option<(Rank, WeightedName)>,
    /// Some path was listed, in use or not.
    is_whole: bool,
}

#[derive(Default)]
pub(super) struct RouteBuilder {
    vrfs: Vrfs,
    unselected: Unselected,
    open: Option<OpenRoute>,
    last: Option<ListedRoute>,
    /// Paths are left out until the next route.
    is_skipping: bool,
}

impl RouteBuilder {
    pub fn enter(
        &mut self,
        vrf: &str,
        is_side_table: bool,
        context: &mut Context<'_>,
    ) -> Result<()> {
        self.close(context)?;
        self.vrfs.enter(vrf, is_side_table);
        self.unselected.enter(vrf, is_side_table);
        self.last = None;
        Ok(())
    }

    pub fn open(&mut self, prefix: &str, context: &mut Context<'_>) -> Result<()> {
        self.skip(context)?;
        let prefix = context.prefix(prefix.parse())?;
        let place = context.place;
        self.open =
            Some(OpenRoute { place, prefix, paths: Vec::new(), candidate: None, is_whole: false });
        self.is_skipping = false;
        Ok(())
    }

    /// In place of a route that does not count.
    pub fn skip(&mut self, context: &mut Context<'_>) -> Result<()> {
        self.close(context)?;
        self.is_skipping = true;
        Ok(())
    }

    /// A route with a bad line goes whole. So do the paths after that line, which may be another's.
    pub fn discard(&mut self, is_path: bool, context: &mut Context<'_>) -> Result<()> {
        self.open.take_if(|open| is_path || !open.is_whole);
        self.skip(context)
    }

    /// `None` is a path that is not in use.
    pub fn path(&mut self, path: Option<WeightedName>) -> Result<()> {
        match &mut self.open {
            Some(open) => {
                open.is_whole = true;
                open.paths.extend(path);
            }
            None if self.is_skipping => {}
            None => return Err(Problem::bad("a path comes before any prefix")),
        }
        Ok(())
    }

    /// A path that is not in use, and could be. Its name is only made if it is the best so far.
    pub fn candidate(&mut self, rank: Rank, name: impl FnOnce() -> Result<String>) -> Result<()> {
        if let Some(open) = &mut self.open
            && open.candidate.as_ref().is_none_or(|(best, _)| rank < *best)
        {
            open.candidate = Some((rank, (name()?, 1)));
        }
        self.path(None)
    }

    pub fn is_half_done(&self) -> bool {
        self.open.as_ref().is_some_and(|open| !open.is_whole)
    }

    pub fn close(&mut self, context: &mut Context<'_>) -> Result<()> {
        self.is_skipping = false;
        let Some(open) = self.open.take() else { return Ok(()) };
        context.back_at(open.place, |context| self.file(open, context))
    }

    fn file(
        &mut self,
        OpenRoute { place, prefix, mut paths, candidate, is_whole }: OpenRoute,
        context: &mut Context<'_>,
    ) -> Result<()> {
        if paths.is_empty() {
            return match candidate {
                Some((rank, path)) => self.unselected.add(prefix, rank, path, context),
                None if is_whole => Ok(()),
                None => Err(Problem::bad(format!("{prefix} has no path"))),
            };
        }
        paths.sort();
        paths.dedup_by(|a, b| a.0 == b.0);
        let route =
            ListedRoute { place, prefix, hop: vrfs::next_hop(paths, context)?, metric: None };
        match self.last.replace(route).filter(|last| last.prefix == prefix) {
            None => return self.vrfs.add(route),
            Some(last) if last.hop != route.hop => {
                context.note("took the first of two selected routes", &prefix.to_string())
            }
            Some(_) => {}
        }
        Ok(())
    }

    /// Hands on the routes of one VRF.
    pub fn finish(&mut self, context: &mut Context<'_>) -> Result<()> {
        self.unselected.stand_in_for(&mut self.vrfs, context)?;
        self.vrfs.finish(context)
    }
}

/// The network of class A, B or C that an IPv4 address is in.
pub(super) fn classful(address: Prefix) -> Prefix {
    address.shortened([8, 16, 24, 32, 32][(address.bits().leading_ones() as usize).min(4)])
}

/// The length of an IPv4 network that is printed without one.
pub(super) fn implied_length(address: Prefix) -> u8 {
    if address.bits() == 0 { 0 } else { classful(address).length() }
}

pub(super) fn unreadable(line: &str) -> Problem {
    Problem::bad(format!("{} is not a route or path that cfca can read", excerpt(line)))
}

/// For a line that a dialect does not know. With no address in it, it cannot hide a route.
pub(super) fn skip_unless_route(line: &str) -> Result<()> {
    let mut words = line.split(|char: char| !char.is_ascii_hexdigit() && !".:/".contains(char));
    if words.any(is_address_like) { Err(unreadable(line)) } else { Ok(()) }
}

pub(super) fn is_prefix_like(word: &str) -> bool {
    word.contains('/') && is_address_like(word)
}

pub(super) fn first_word(text: &str) -> (&str, &str) {
    text.split_once([' ', '\t']).map_or((text, ""), |(word, rest)| (word, rest.trim_start()))
}

pub(super) fn note_labels(context: &mut Context<'_>) {
    context.note("labels and tunnel identifiers are not kept as part of a next hop", "");
}
