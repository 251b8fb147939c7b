//! A piece of address space, its class, and what becomes of its traffic.

use crate::net::{NextHop, Prefix};

/// Address space is in the first of these that fits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub(crate) enum Class {
    /// It never gets an entry, since an invented route would do harm there.
    Barred,
    /// It needs no entry, since a miss leaves by a best exit.
    Served,
    /// It gets an entry whatever its traffic.
    Required,
    /// It gets an entry if its traffic earns one.
    Candidate,
}

impl Class {
    pub const ALL: [Self; 4] = [Self::Barred, Self::Served, Self::Required, Self::Candidate];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ClassReason {
    Unrouted,
    /// It is inside a route that the switch originates. An entry would change an aggregate, or take a LAN's traffic.
    Originated,
    Blackhole,
    /// It is inside a route that cfca cannot read, which may be anything.
    Unreadable,
    KeptOut,
    /// It is on the link of a next hop or of a BGP session.
    Link,
    /// The next router might lack the entry, and send the traffic back.
    BehindRouter,
    /// It is a real route, which an entry would lose to, and it has no halves.
    HostRoute,
    /// A miss leaves by a best exit.
    RightExit,
    Pinned,
    /// A miss would follow a resident route, which leads elsewhere.
    InsideResident,
    /// A miss would go to an upstream that has no route to it.
    UpstreamHasNoRoute,
    /// A miss arrives, but not by a best exit.
    WrongExit,
}

impl ClassReason {
    /// Space that has no route is in no class.
    pub fn class(self) -> Option<Class> {
        Some(match self {
            Self::Unrouted => return None,
            Self::Originated
            | Self::Blackhole
            | Self::Unreadable
            | Self::KeptOut
            | Self::Link
            | Self::BehindRouter
            | Self::HostRoute => Class::Barred,
            Self::RightExit => Class::Served,
            Self::Pinned | Self::InsideResident | Self::UpstreamHasNoRoute => Class::Required,
            Self::WrongExit => Class::Candidate,
        })
    }
}

/// What the switch does with a piece's traffic while it has no entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Miss {
    /// A resident route other than a default delivers it. It would take that way without cfca.
    OwnRoute,
    /// The default route takes it to a best exit.
    BestExit,
    /// It arrives by another way, or cfca cannot tell.
    Detour,
    Lost,
}

/// A prefix whose addresses are all alike to the planner. Pieces never overlap, and each is fit to be an entry.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Piece {
    pub prefix: Prefix,
    /// `None` if it has no route.
    pub next_hop: Option<NextHop>,
    pub reason: ClassReason,
    pub miss: Miss,
}

impl Piece {
    pub fn is_required(&self) -> bool {
        self.reason.class() == Some(Class::Required)
    }

    pub fn is_candidate(&self) -> bool {
        self.reason.class() == Some(Class::Candidate)
    }

    pub fn may_have_entry(&self) -> bool {
        matches!(self.reason.class(), Some(Class::Required | Class::Candidate))
    }

    /// Its traffic does not arrive, and cfca may not help.
    pub fn is_stranded(&self) -> bool {
        self.miss == Miss::Lost && self.reason.class() == Some(Class::Barred)
    }

    #[inline]
    pub fn delivery(&self, has_entry: bool) -> Delivery {
        match (self.reason.class(), self.miss) {
            (None, _) => Delivery::Unrouted,
            (_, Miss::OwnRoute) => Delivery::OwnRoute,
            (Some(class), _) if has_entry => Delivery::Entry(class),
            (Some(class), Miss::BestExit) => Delivery::Default(class),
            (Some(class), Miss::Detour | Miss::Lost) => Delivery::Missed(class),
        }
    }
}

/// How a packet is predicted to leave the switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Delivery {
    Unrouted,
    /// By one of the switch's own routes. Such traffic is in no share, or inbound traffic would flatter the hot set.
    OwnRoute,
    Entry(Class),
    /// By the default route, and by a best exit.
    Default(Class),
    Missed(Class),
}

/// Packets or bytes, by their [`Delivery`]. A flow record can claim any weight, so the sums saturate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct TrafficCounts {
    pub unrouted: u64,
    pub by_own_route: u64,
    pub by_entry: u64,
    pub by_default: u64,
    pub missed: u64,
    /// `by_entry`, `by_default` and `missed` together, by [`Class`].
    pub by_class: [u64; 4],
}

impl TrafficCounts {
    #[inline]
    pub fn add(&mut self, delivery: Delivery, weight: u64) {
        let (sum, class) = match delivery {
            Delivery::Unrouted => (&mut self.unrouted, None),
            Delivery::OwnRoute => (&mut self.by_own_route, None),
            Delivery::Entry(class) => (&mut self.by_entry, Some(class)),
            Delivery::Default(class) => (&mut self.by_default, Some(class)),
            Delivery::Missed(class) => (&mut self.missed, Some(class)),
        };
        *sum = sum.saturating_add(weight);
        if let Some(class) = class {
            self.by_class[class as usize] = self.by_class[class as usize].saturating_add(weight);
        }
    }

    /// The traffic that leaves by a best exit.
    pub fn served(&self) -> u64 {
        self.by_entry.saturating_add(self.by_default)
    }
}
