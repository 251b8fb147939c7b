//! What is kept of a flow record: the exit that it names, beside the exits that the planner expects.

use std::net::IpAddr;
use std::ops::{AddAssign, Mul};

use super::piece::{Miss, Piece};
use super::space::AddressSpace;
use crate::formats::Egress;
use crate::net::{Family, NextHop};

/// The ways by which a piece's traffic should and may leave.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Course {
    pub(super) family: Family,
    pub(super) best: NextHop,
    /// Where a miss goes, if not to the default route.
    pub(super) resident: Option<NextHop>,
    /// A miss leaves by a best exit.
    pub(super) is_served: bool,
    pub(super) has_entry: bool,
}

impl AddressSpace {
    /// `None` for traffic that is in no share: it has no route, or the switch's own routes deliver it.
    pub fn course_of(&self, piece: &Piece, has_entry: bool) -> Option<Course> {
        let resident = match piece.miss {
            Miss::OwnRoute => return None,
            Miss::Lost => self.landmarks.resident_around(piece.prefix).map(|(_, to)| to.clone()),
            Miss::BestExit | Miss::Detour => None,
        };
        Some(Course {
            family: piece.prefix.family(),
            best: piece.next_hop.clone()?,
            resident,
            is_served: piece.miss == Miss::BestExit,
            has_entry,
        })
    }

    /// The next hops of a family's default route. One that cfca does not know has a name too.
    pub(super) fn default_exits(&self, family: Family) -> Vec<NextHop> {
        match self.default_next_hops(family) {
            [] => vec![NextHop::Label("unknown default".into())],
            known => known.to_vec(),
        }
    }
}

impl Course {
    pub(super) fn miss_exits<'a>(&'a self, defaults: &'a [NextHop]) -> Vec<&'a NextHop> {
        match &self.resident {
            Some(resident) => resident.exits(),
            None => defaults.iter().collect(),
        }
    }
}

/// The part of the traffic that takes a best exit, if some paths share it evenly.
pub(super) fn share_by_best_exit<'a>(
    paths: impl IntoIterator<Item = &'a NextHop, IntoIter: ExactSizeIterator>,
    best: &NextHop,
) -> f64 {
    let (paths, best) = (paths.into_iter(), best.exits());
    let count = paths.len().max(1);
    paths.filter(|path| best.contains(path)).count() as f64 / count as f64
}

/// How much of a piece's present state held when a record's packets left.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Certainty {
    /// Its route has changed since, so the record's exit cannot be judged.
    Rerouted,
    /// cfca keeps out of it, and the switch may have routes there that cfca does not know.
    KeptOut,
    /// Its route is the same, but its entry may have come or gone.
    SameRoute,
    Settled,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Sighting {
    pub exporter: Option<IpAddr>,
    pub egress: Egress,
    pub course: Course,
    pub certainty: Certainty,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SightingId(pub u32);

/// A piece's latest record.
#[derive(Clone, Copy, Debug)]
pub(super) struct LastSeen {
    pub(super) sighting: SightingId,
    pub(super) second: u32,
    /// Ids are given out afresh whenever the window is emptied.
    pub(super) generation: u32,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Volume {
    pub(super) records: f64,
    /// Packets or bytes, as `--weight` says.
    pub(super) weight: f64,
    pub(super) bytes: f64,
}

impl Volume {
    #[inline]
    pub fn of_record(weight: u64, bytes: u64) -> Self {
        Self { records: 1.0, weight: weight as f64, bytes: bytes as f64 }
    }
}

impl AddAssign for Volume {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.records += other.records;
        self.weight += other.weight;
        self.bytes += other.bytes;
    }
}

impl Mul<f64> for Volume {
    type Output = Self;

    fn mul(self, share: f64) -> Self {
        Self {
            records: self.records * share,
            weight: self.weight * share,
            bytes: self.bytes * share,
        }
    }
}
