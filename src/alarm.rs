//! Alarms: conditions that last, and that need the operator.
//!
//! An alarm's text says what is wrong this time, and may be reworded. Its name, which is its kind in
//! snake case, is a promise: alerts match on it, and it is a heading of `docs/troubleshooting.md`.

use std::fmt;

use strum::{IntoStaticStr, VariantArray};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum AlarmKind {
    BgpSessionDown,
    BgpFeedEmpty,
    BgpTableIncomplete,
    BgpNextHopSelf,
    BgpFamilyMissing,
    BgpRouteLeak,
    BgpRoutesUnreadable,
    BgpSwitchSlow,
    BgpRoutesOutOfDate,

    DefaultRouteWithdrawn,
    FallbackMismatch,
    NextHopNotExportable,
    PinsDoNotFit,
    RequiredEntriesDoNotFit,
    RoutesStranded,
    EntriesNotUsed,
    UnexpectedExit,
    TrafficNotSaved,

    NoFlowRecords,
    SamplingRateInvalid,
    FlowsInBothDirections,

    SwitchUnreachable,
    CpuPortSilent,
    WriteRefused,
    DramFull,
    NextHopWithoutPort,
    MultipathUnbalanced,

    LinuxPolicyRule,
    LinuxIpv6RouteUnknown,
    LinuxSingleGateway,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Alarm {
    pub kind: AlarmKind,
    pub text: String,
}

impl AlarmKind {
    pub const ALL: &[Self] = Self::VARIANTS;

    pub fn name(self) -> &'static str {
        self.into()
    }

    pub fn raise(self, text: impl Into<String>) -> Alarm {
        Alarm { kind: self, text: text.into() }
    }
}

impl fmt::Display for Alarm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
