//! Turns a file's records into one peer's list of updates.

use std::collections::BTreeSet;

use super::detect;
use super::format::Format;
use super::peers::{Paths, Peers};
use super::record::{RouteEvent, RouteRecord, Sink, check_bare};
use super::table::RouteFile;
use crate::formats::io::{InputFile, Problem, ReadError, ReadOptions, Reading, Result};
use crate::net::{HopId, NextHops, Prefix, Update};

const MAX_UPDATES: usize = 100_000_000;
/// A first time past this, which is in 1973, is taken to be Unix time.
const UNIX_TIME: u64 = 100_000_000_000_000;

#[derive(Clone, Debug, Default)]
pub(crate) struct UpdateFile {
    /// Their times never go back. They count from `origin`.
    pub updates: Vec<Update>,
    /// The time at which the file starts, in microseconds, or `None` if it has no times.
    pub origin: Option<u64>,
    pub notes: Vec<String>,
}

impl UpdateFile {
    /// Gives updates that have no times of their own this many microseconds each.
    pub fn space_out(&mut self, interval: f64) {
        if self.origin.is_none() {
            for (index, update) in self.updates.iter_mut().enumerate() {
                update.micros = (index as f64 * interval) as u64;
            }
        }
    }
}

#[derive(Default)]
struct PeerUpdates {
    updates: Vec<Update>,
    /// Where in `updates` the session went down, and when.
    resets: Vec<(usize, u64)>,
    paths: Paths,
}

#[derive(Default)]
struct UpdateSink {
    peers: Peers<PeerUpdates>,
    /// Whether the table is a bare prefix list, unless it is empty.
    bare: Option<bool>,
    origin: Option<u64>,
    now: u64,
    count: usize,
}

impl Sink for UpdateSink {
    fn accept(&mut self, record: RouteRecord, reading: &mut Reading) -> Result<()> {
        if let Some(micros) = record.micros {
            let origin = *self.origin.get_or_insert(if micros > UNIX_TIME { micros } else { 0 });
            self.now = self.now.max(micros.saturating_sub(origin));
        }
        let (prefix, mut hop) = match record.event {
            RouteEvent::Route(..) if record.peer.is_none() => {
                return Err(Problem::Other(
                    "this is a route, not an update such as `A PREFIX NEXT-HOP`".into(),
                ));
            }
            RouteEvent::Route(prefix, hop) => (prefix, Some(hop)),
            RouteEvent::Update(prefix, hop) => (prefix, hop),
            RouteEvent::NewDump => return Ok(()),
            RouteEvent::SessionDown => {
                if let Some(peer) = self.peers.get(record.peer, reading.options.peer) {
                    peer.resets.push((peer.updates.len(), self.now));
                    peer.paths = Paths::default();
                }
                return Ok(());
            }
        };
        check_bare(&mut self.bare, prefix, hop)?;
        let Some(peer) = self.peers.get(record.peer, reading.options.peer) else { return Ok(()) };
        if let Some(path) = record.path {
            hop = peer.paths.set(prefix, path, hop);
        }
        peer.updates.push(Update { prefix, hop, micros: self.now });
        self.count += 1;
        if self.count > MAX_UPDATES {
            return Err(Problem::Other(format!(
                "more than {MAX_UPDATES} updates, which is the limit"
            )));
        }
        Ok(())
    }
}

/// Reads the updates that are to be applied to `base`.
pub(crate) fn read_updates(
    source: InputFile,
    format: Format,
    base: &RouteFile,
    options: &ReadOptions,
    hops: &mut NextHops,
) -> Result<UpdateFile, ReadError> {
    let bare = base.table.iter().next().map(|(_, hop)| hop == HopId::BARE);
    let mut sink = UpdateSink { bare, ..UpdateSink::default() };
    let mut reading = detect::read(source, format, options, hops, &mut sink)?;
    let chosen = sink.peers.choose(base.peer, "updates", |peer| peer.updates.len(), &mut reading);
    let (peer, found) = chosen.map_err(|problem| reading.error(problem))?;
    if found.updates.is_empty() && found.resets.is_empty() {
        reading.note("it has no updates", "");
    }
    if let Some((ours, theirs)) = base.peer.zip(peer).filter(|(ours, theirs)| ours != theirs) {
        reading.note(
            "the updates are from another peer than the table",
            &format!("{theirs}, and not {ours}. They are applied all the same"),
        );
    }
    let owns_table = base.peer.is_none() || base.peer == peer;
    let updates =
        spell_out_resets(found, base.table.iter().filter(|_| owns_table).map(|route| route.0));
    Ok(UpdateFile { updates, origin: sink.origin, notes: reading.take_notes() })
}

/// Replaces each loss of the session by withdrawals of all that the peer had announced.
fn spell_out_resets(peer: PeerUpdates, table: impl Iterator<Item = Prefix>) -> Vec<Update> {
    if peer.resets.is_empty() {
        return peer.updates;
    }
    let mut announced: BTreeSet<_> = table.collect();
    let (mut all, mut done) = (Vec::new(), 0);
    for (position, micros) in peer.resets {
        for &update in &peer.updates[done..position] {
            match update.hop {
                Some(_) => announced.insert(update.prefix),
                None => announced.remove(&update.prefix),
            };
            all.push(update);
        }
        let lost = std::mem::take(&mut announced).into_iter();
        all.extend(lost.map(|prefix| Update { prefix, hop: None, micros }));
        done = position;
    }
    all.extend(&peer.updates[done..]);
    all
}
