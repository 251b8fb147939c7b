//! The information elements that matter here, by their numbers in IANA's IPFIX registry. NetFlow v9
//! has the same numbers.

/// RFC 5103: the enterprise whose elements are IANA's, for the reverse half of a biflow.
const REVERSE: u32 = 29_305;

/// A number that a record may have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Value {
    /// Since the flow's last record: as they came in, and as they went out.
    Packets,
    Bytes,
    OutPackets,
    OutBytes,
    /// Since the flow began.
    TotalPackets,
    TotalBytes,
    ReversePackets,
    ReverseBytes,
    ReverseTotalPackets,
    ReverseTotalBytes,
    Direction,
    EndReason,
    ForwardingStatus,

    /// Times: in each of IPFIX's units, by the exporter's uptime in milliseconds, and in
    /// microseconds before the export.
    EndSeconds,
    EndMillis,
    EndNtp,
    EndUptime,
    EndAge,
    StartSeconds,
    StartMillis,
    StartNtp,
    StartUptime,
    StartAge,
    DurationMillis,
    DurationMicros,
    BootMillis,

    /// The parameters of sampling. `sampling.rs` says what each means.
    Algorithm,
    Interval,
    RandomInterval,
    PacketsTaken,
    PacketsSkipped,
    TimeTaken,
    TimeSkipped,
    SampleSize,
    Population,
    Probability,
    HashMin,
    HashMax,
    SelectedHashMin,
    SelectedHashMax,
    FlowsTaken,
    FlowsSkipped,
    FlowTimeTaken,
    FlowTimeSkipped,

    /// What a rate may be for.
    Sequence,
    Selector,
    Sampler,
    Input,
    Output,
    ObservationPoint,
    MeteringProcess,
    LineCard,
    Template,
    Domain,
}

impl Value {
    pub const COUNT: usize = Self::Domain as usize + 1;

    /// Whether each of several in one record means something.
    pub fn repeats(self) -> bool {
        matches!(self, Self::Selector | Self::SelectedHashMin | Self::SelectedHashMax)
    }
}

/// A set of values. Some are ranges, so the order of [`Value`] matters.
#[derive(Clone, Copy, Default)]
pub(super) struct Values(u64);

const _: () = assert!(Value::COUNT <= u64::BITS as usize);

impl Values {
    pub const TOTALS: Self = Self::of(&[
        Value::TotalPackets,
        Value::TotalBytes,
        Value::ReverseTotalPackets,
        Value::ReverseTotalBytes,
    ]);
    pub const REVERSE: Self = Self::from_to(Value::ReversePackets, Value::ReverseTotalBytes);
    pub const SAMPLING: Self = Self::from_to(Value::Algorithm, Value::FlowTimeSkipped);
    pub const SELECTORS: Self = Self::from_to(Value::Sequence, Value::Sampler);

    pub const fn of(values: &[Value]) -> Self {
        match values {
            [] => Self(0),
            [first, rest @ ..] => Self(1 << *first as u32 | Self::of(rest).0),
        }
    }

    const fn from_to(first: Value, last: Value) -> Self {
        Self((2 << last as u32) - (1 << first as u32))
    }

    pub fn insert(&mut self, value: Value) {
        self.0 |= 1 << value as u32;
    }

    #[inline]
    pub fn has(self, value: Value) -> bool {
        self.0 >> value as u32 & 1 == 1
    }

    #[inline]
    pub fn has_any(self, others: Self) -> bool {
        self.0 & others.0 != 0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Number(Value),
    Destination,
    DestinationPrefix,
    Source,
    /// The router's next hop, or BGP's. It may also help to tell flows apart.
    NextHop {
        is_bgps: bool,
        is_flow_key: bool,
    },
    /// The start of one sampled packet, from its Ethernet or its IP header on.
    Frame,
    Packet,
    /// It only helps to tell flows apart.
    FlowKey,
    Unused,
}

/// A field of a template.
#[derive(Clone, Copy)]
pub(super) struct Field {
    /// 0 is IANA.
    pub enterprise: u32,
    pub element: u16,
    pub length: u16,
}

impl Field {
    /// Its role and its rank: of several fields with one value, the lowest rank is read.
    pub fn role(self, template: &[Self]) -> (Role, u8) {
        // Where there are ports or a flow id, the routing fields only describe the flow, and may change while it lasts.
        let is_keyed_by_routing = || !has(template, 7) && !has(template, 11) && !has(template, 148);
        let role = match (self.enterprise, self.element, self.length) {
            (0, 12, 4) | (0, 28, 16) => Role::Destination,
            (0, 45, 4) | (0, 169, 16) => Role::DestinationPrefix,
            (0, 8 | 44, 4) | (0, 27 | 170, 16) => Role::Source,
            (0, 313, _) => Role::Packet,
            (0, 315, _) => Role::Frame,
            // Protocol, class of service, ports, ICMP type, VLAN, flow id and VRF.
            (0, 4 | 5 | 7 | 11 | 32 | 139 | 58 | 148 | 234, 1..=8) => Role::FlowKey,
            (0, element @ (15 | 62 | 18 | 63), _) => Role::NextHop {
                is_bgps: matches!(element, 18 | 63),
                is_flow_key: is_keyed_by_routing(),
            },
            // Masks, AS numbers, MAC addresses and the top label.
            (0, 9 | 13 | 29 | 30 | 16 | 17 | 56 | 57 | 80 | 81 | 70, _)
                if is_keyed_by_routing() =>
            {
                Role::FlowKey
            }
            (_, _, 1..=8) if let Some((value, rank)) = self.value(template) => {
                return (Role::Number(value), rank);
            }
            _ => Role::Unused,
        };
        (role, 0)
    }

    fn value(self, template: &[Self]) -> Option<(Value, u8)> {
        let is_long = self.length == 8;
        Some(match (self.enterprise, self.element) {
            (0, 2) => (Value::Packets, 0),
            (0, 298) => (Value::Packets, 1),
            (0, 1) => (Value::Bytes, 0),
            (0, 231 | 352 | 312) => (Value::Bytes, 1),
            (0, 24) => (Value::OutPackets, 0),
            (0, 23) => (Value::OutBytes, 0),
            (0, 86) => (Value::TotalPackets, 0),
            (0, 172) => (Value::TotalPackets, 1),
            (0, 85) => (Value::TotalBytes, 0),
            (0, 171 | 353) => (Value::TotalBytes, 1),
            (REVERSE, 2) => (Value::ReversePackets, 0),
            (REVERSE, 24) => (Value::ReversePackets, 1),
            (REVERSE, 1) => (Value::ReverseBytes, 0),
            (REVERSE, 23 | 352) => (Value::ReverseBytes, 1),
            (REVERSE, 86 | 172) => (Value::ReverseTotalPackets, 0),
            (REVERSE, 85 | 171 | 353) => (Value::ReverseTotalBytes, 0),
            // The responder's counts stand beside the initiator's. Alone, they are a vendor's own fields.
            (0, 299) if has(template, 298) => (Value::ReversePackets, 2),
            (0, 232) if has(template, 231) => (Value::ReverseBytes, 2),
            (0, 61) => (Value::Direction, 0),
            (0, 136) => (Value::EndReason, 0),
            (0, 89) => (Value::ForwardingStatus, 0),

            // The time at which something was observed stands in for an end.
            (0, 151) => (Value::EndSeconds, 0),
            (0, 322) => (Value::EndSeconds, 1),
            (0, 153) => (Value::EndMillis, 0),
            (0, 323) => (Value::EndMillis, 1),
            (0, 155 | 157) if is_long => (Value::EndNtp, 0),
            (0, 324 | 325) if is_long => (Value::EndNtp, 1),
            (0, 21) => (Value::EndUptime, 0),
            (0, 159) => (Value::EndAge, 0),
            (0, 150) => (Value::StartSeconds, 0),
            (0, 152) => (Value::StartMillis, 0),
            (0, 154 | 156) if is_long => (Value::StartNtp, 0),
            (0, 22) => (Value::StartUptime, 0),
            (0, 158) => (Value::StartAge, 0),
            (0, 161) => (Value::DurationMillis, 0),
            (0, 162) => (Value::DurationMicros, 0),
            (0, 160) => (Value::BootMillis, 0),

            (0, 304) => (Value::Algorithm, 0),
            (0, 390) => (Value::Algorithm, 1),
            (0, 34) => (Value::Interval, 0),
            (0, 50) => (Value::RandomInterval, 0),
            (0, 305) => (Value::PacketsTaken, 0),
            (0, 306) => (Value::PacketsSkipped, 0),
            (0, 307) => (Value::TimeTaken, 0),
            (0, 308) => (Value::TimeSkipped, 0),
            (0, 309) => (Value::SampleSize, 0),
            (0, 310) => (Value::Population, 0),
            (0, 311) if matches!(self.length, 4 | 8) => (Value::Probability, 0),
            (0, 329) => (Value::HashMin, 0),
            (0, 330) => (Value::HashMax, 0),
            (0, 331) => (Value::SelectedHashMin, 0),
            (0, 332) => (Value::SelectedHashMax, 0),
            (0, 396) => (Value::FlowsTaken, 0),
            (0, 397) => (Value::FlowsSkipped, 0),
            (0, 398) => (Value::FlowTimeTaken, 0),
            (0, 399) => (Value::FlowTimeSkipped, 0),

            (0, 301) => (Value::Sequence, 0),
            (0, 302) => (Value::Selector, 0),
            (0, 48) => (Value::Sampler, 0),
            (0, 10) => (Value::Input, 0),
            (0, 14) => (Value::Output, 0),
            (0, 138) => (Value::ObservationPoint, 0),
            (0, 143) => (Value::MeteringProcess, 0),
            (0, 141) => (Value::LineCard, 0),
            (0, 145) => (Value::Template, 0),
            (0, 149) => (Value::Domain, 0),
            _ => return None,
        })
    }
}

fn has(template: &[Field], element: u16) -> bool {
    template.iter().any(|field| (field.enterprise, field.element) == (0, element))
}

/// The element that a scope of NetFlow v9's stands for (RFC 3954, section 6.1).
pub(super) fn scope_element(scope: u16) -> u16 {
    match scope {
        2 => 10,
        3 => 141,
        5 => 145,
        _ => 0,
    }
}
