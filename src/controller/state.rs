//! The routes that were added and deleted from the CLI, and the file that keeps them.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use crate::formats::Output;
use crate::limits;
use crate::net::{NextHop, Prefix};
use crate::rib::{Rib, RibOwner, Source};

const VERSION: u64 = 1;

#[derive(Debug, thiserror::Error)]
#[error("state file {}: {cause}", path.display())]
pub(crate) struct StateError {
    path: PathBuf,
    cause: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SavedRoutes {
    version: u64,
    routes: BTreeMap<Prefix, NextHop>,
    /// The prefixes whose route from `--rib` or `--updates` is struck out.
    deleted: BTreeSet<Prefix>,
}

/// The format version of a state file or a traffic file. It is read first.
pub(super) fn version_of(json: &[u8]) -> serde_json::Result<u64> {
    #[derive(Deserialize)]
    struct FileVersion {
        version: u64,
    }
    // The parser's errors make several copies of a string, however long it is.
    let quotes = memchr::memchr_iter(b'"', json).filter(|&at| !json[..at].ends_with(b"\\"));
    for (start, end) in [0].into_iter().chain(quotes).chain([json.len()]).tuple_windows() {
        let checked = limits::SAVED_VALUE.check(end - start);
        checked.map_err(|error| {
            serde::de::Error::custom(format!("the value at byte {start}: {error}"))
        })?;
    }
    serde_json::from_slice(json).map(|FileVersion { version }| version)
}

pub(crate) struct StateFile {
    /// `None` keeps the routes in memory only.
    path: Option<PathBuf>,
    /// What the RIB has been given.
    contents: SavedRoutes,
}

impl SavedRoutes {
    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        let advice = |error| {
            format!(
                "it is damaged, or is no state file: {error}. Mend it, or move it away to start without its routes"
            )
        };
        match version_of(bytes).map_err(advice)? {
            VERSION => serde_json::from_slice(bytes).map_err(advice),
            other => {
                Err(format!("it has format version {other}, and this cfca knows only {VERSION}"))
            }
        }
    }
}

impl StateFile {
    pub fn new(path: Option<PathBuf>) -> Self {
        Self { path, contents: SavedRoutes { version: VERSION, ..SavedRoutes::default() } }
    }

    fn error(&self, cause: impl ToString) -> StateError {
        StateError { path: self.path.clone().unwrap_or_default(), cause: cause.to_string() }
    }

    pub fn load(&mut self, owner: &mut impl RibOwner) -> Result<(), StateError> {
        let contents = match self.path.as_ref().map(|path| limits::STATE_FILE.read(path)) {
            Some(Ok(bytes)) => SavedRoutes::parse(&bytes).map_err(|cause| self.error(cause))?,
            Some(Err(error)) if error.kind() != ErrorKind::NotFound => {
                return Err(self.error(error));
            }
            _ => return Ok(()),
        };
        owner.edit_rib(|rib| self.apply(contents, rib))
    }

    fn apply(&mut self, new: SavedRoutes, rib: &mut Rib) -> Result<(), StateError> {
        let old = &self.contents;
        let prefixes = old
            .routes
            .keys()
            .chain(new.routes.keys())
            .chain(old.deleted.symmetric_difference(&new.deleted));
        let mut result = Ok(());
        for &prefix in prefixes.collect::<BTreeSet<_>>() {
            if old.routes.get(&prefix) != new.routes.get(&prefix) {
                let hop = new.routes.get(&prefix).map(|hop| hop.clone().into());
                result = result.and(rib.set_route(Source::Cli, prefix, hop.as_ref()));
            }
            if old.deleted.contains(&prefix) != new.deleted.contains(&prefix) {
                result = result.and(rib.hide_file_route(prefix, new.deleted.contains(&prefix)));
            }
        }
        self.contents = new;
        result.map_err(|error| self.error(error))
    }

    fn save(&self) -> io::Result<()> {
        let Some(path) = &self.path else { return Ok(()) };
        let text = serde_json::to_string_pretty(&self.contents)? + "\n";
        limits::STATE_FILE.check(text.len())?;
        let mut output = Output::create(Some(path))?;
        output.write_all(text.as_bytes())?;
        output.finish()
    }

    /// Nothing reaches the switch before this returns, so a change that fails leaves no trace.
    fn change(
        &mut self,
        rib: &mut Rib,
        edit: impl FnOnce(&mut SavedRoutes),
    ) -> Result<(), StateError> {
        let (old, mut new) = (self.contents.clone(), self.contents.clone());
        edit(&mut new);
        let result =
            self.apply(new, rib).and_then(|()| self.save().map_err(|error| self.error(error)));
        if result.is_err() {
            self.apply(old, rib)?;
        }
        result
    }

    pub(super) fn add(
        &mut self,
        rib: &mut Rib,
        prefix: Prefix,
        hop: NextHop,
    ) -> Result<(), StateError> {
        self.change(rib, |contents| {
            contents.deleted.remove(&prefix);
            contents.routes.insert(prefix, hop);
        })
    }

    /// Removes the CLI's own route, or else strikes out the files'.
    pub(super) fn delete(&mut self, rib: &mut Rib, prefix: Prefix) -> Result<(), StateError> {
        self.change(rib, |contents| {
            if contents.routes.remove(&prefix).is_none() {
                contents.deleted.insert(prefix);
            }
        })
    }
}
