//! The information elements that matter here, by their numbers in IANA's IPFIX registry. NetFlow v9
//! has the same numbers.

/// RFC 5103: the enterprise whose elements are IANA's, for the reverse half of a biflow.
const REVERSE: u32 = 29_305;

/// The numeric information elements in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Element {
    /// Counts since the flow's last record: incoming, then outgoing.
    Packets,
    Bytes,
    OutPackets,
    OutBytes,
    /// Counts since the flow began.
    TotalPackets,
    TotalBytes,
    ReverseTotalPackets,
    ReverseTotalBytes,
    /// Since the last record, like `Packets`.
    ReversePackets,
    ReverseBytes,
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

    /// The scopes that a sampling rate may have.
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

impl Element {
    pub const COUNT: usize = Self::Domain as usize + 1;

    /// Whether a record may have the element several times, each with a meaning.
    pub fn repeats(self) -> bool {
        matches!(self, Self::Selector | Self::SelectedHashMin | Self::SelectedHashMax)
    }
}

/// Some sets are ranges, so the order of [`Element`] matters.
#[derive(Clone, Copy, Default)]
pub(super) struct ElementSet(u64);

const _: () = assert!(Element::COUNT <= u64::BITS as usize);

impl ElementSet {
    pub const TOTALS: Self = Self::from_to(Element::TotalPackets, Element::ReverseTotalBytes);
    pub const REVERSE: Self = Self::from_to(Element::ReverseTotalPackets, Element::ReverseBytes);
    pub const SAMPLING: Self = Self::from_to(Element::Algorithm, Element::FlowTimeSkipped);
    pub const SELECTORS: Self = Self::from_to(Element::Sequence, Element::Sampler);

    const fn from_to(first: Element, last: Element) -> Self {
        Self((2 << last as u32) - (1 << first as u32))
    }

    pub fn insert(&mut self, value: Element) {
        self.0 |= 1 << value as u32;
    }

    #[inline]
    pub fn has(self, value: Element) -> bool {
        self.0 >> value as u32 & 1 == 1
    }

    #[inline]
    pub fn has_any(self, others: Self) -> bool {
        self.0 & others.0 != 0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FieldRole {
    Number(Element),
    Destination,
    DestinationPrefix,
    Source,
    /// The IP next hop, or the BGP next hop.
    NextHop {
        is_bgp: bool,
        is_flow_key: bool,
    },
    /// The start of one sampled packet, from its Ethernet or its IP header on.
    Frame,
    Packet,
    /// The field only helps to tell flows apart.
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
    /// The field's role and rank. Of several fields for one [`Element`], the lowest rank is read.
    pub fn role(self, template: &[Self]) -> (FieldRole, u8) {
        // Where there are ports or a flow id, the routing fields only describe the flow, and may change while it lasts.
        let is_keyed_by_routing = || !has(template, 7) && !has(template, 11) && !has(template, 148);
        let role = match (self.enterprise, self.element, self.length) {
            (0, 12, 4) | (0, 28, 16) => FieldRole::Destination,
            (0, 45, 4) | (0, 169, 16) => FieldRole::DestinationPrefix,
            (0, 8 | 44, 4) | (0, 27 | 170, 16) => FieldRole::Source,
            (0, 313, _) => FieldRole::Packet,
            (0, 315, _) => FieldRole::Frame,
            // Protocol, class of service, ports, ICMP type, VLAN, flow id and VRF.
            (0, 4 | 5 | 7 | 11 | 32 | 139 | 58 | 148 | 234, 1..=8) => FieldRole::FlowKey,
            (0, element @ (15 | 62 | 18 | 63), _) => FieldRole::NextHop {
                is_bgp: matches!(element, 18 | 63),
                is_flow_key: is_keyed_by_routing(),
            },
            // Masks, AS numbers, MAC addresses and the top label.
            (0, 9 | 13 | 29 | 30 | 16 | 17 | 56 | 57 | 80 | 81 | 70, _)
                if is_keyed_by_routing() =>
            {
                FieldRole::FlowKey
            }
            (_, _, 1..=8) if let Some((value, rank)) = self.value(template) => {
                return (FieldRole::Number(value), rank);
            }
            _ => FieldRole::Unused,
        };
        (role, 0)
    }

    fn value(self, template: &[Self]) -> Option<(Element, u8)> {
        let is_long = self.length == 8;
        Some(match (self.enterprise, self.element) {
            (0, 2) => (Element::Packets, 0),
            (0, 298) => (Element::Packets, 1),
            (0, 1) => (Element::Bytes, 0),
            (0, 231 | 352 | 312) => (Element::Bytes, 1),
            (0, 24) => (Element::OutPackets, 0),
            (0, 23) => (Element::OutBytes, 0),
            (0, 86) => (Element::TotalPackets, 0),
            (0, 172) => (Element::TotalPackets, 1),
            (0, 85) => (Element::TotalBytes, 0),
            (0, 171 | 353) => (Element::TotalBytes, 1),
            (REVERSE, 2) => (Element::ReversePackets, 0),
            (REVERSE, 24) => (Element::ReversePackets, 1),
            (REVERSE, 1) => (Element::ReverseBytes, 0),
            (REVERSE, 23 | 352) => (Element::ReverseBytes, 1),
            (REVERSE, 86 | 172) => (Element::ReverseTotalPackets, 0),
            (REVERSE, 85 | 171 | 353) => (Element::ReverseTotalBytes, 0),
            // The responder's counts stand beside the initiator's. Alone, they are a vendor's own fields.
            (0, 299) if has(template, 298) => (Element::ReversePackets, 2),
            (0, 232) if has(template, 231) => (Element::ReverseBytes, 2),
            (0, 61) => (Element::Direction, 0),
            (0, 136) => (Element::EndReason, 0),
            (0, 89) => (Element::ForwardingStatus, 0),

            // The time at which something was observed stands in for an end.
            (0, 151) => (Element::EndSeconds, 0),
            (0, 322) => (Element::EndSeconds, 1),
            (0, 153) => (Element::EndMillis, 0),
            (0, 323) => (Element::EndMillis, 1),
            (0, 155 | 157) if is_long => (Element::EndNtp, 0),
            (0, 324 | 325) if is_long => (Element::EndNtp, 1),
            (0, 21) => (Element::EndUptime, 0),
            (0, 159) => (Element::EndAge, 0),
            (0, 150) => (Element::StartSeconds, 0),
            (0, 152) => (Element::StartMillis, 0),
            (0, 154 | 156) if is_long => (Element::StartNtp, 0),
            (0, 22) => (Element::StartUptime, 0),
            (0, 158) => (Element::StartAge, 0),
            (0, 161) => (Element::DurationMillis, 0),
            (0, 162) => (Element::DurationMicros, 0),
            (0, 160) => (Element::BootMillis, 0),

            (0, 304) => (Element::Algorithm, 0),
            (0, 390) => (Element::Algorithm, 1),
            (0, 34) => (Element::Interval, 0),
            (0, 50) => (Element::RandomInterval, 0),
            (0, 305) => (Element::PacketsTaken, 0),
            (0, 306) => (Element::PacketsSkipped, 0),
            (0, 307) => (Element::TimeTaken, 0),
            (0, 308) => (Element::TimeSkipped, 0),
            (0, 309) => (Element::SampleSize, 0),
            (0, 310) => (Element::Population, 0),
            (0, 311) if matches!(self.length, 4 | 8) => (Element::Probability, 0),
            (0, 329) => (Element::HashMin, 0),
            (0, 330) => (Element::HashMax, 0),
            (0, 331) => (Element::SelectedHashMin, 0),
            (0, 332) => (Element::SelectedHashMax, 0),
            (0, 396) => (Element::FlowsTaken, 0),
            (0, 397) => (Element::FlowsSkipped, 0),
            (0, 398) => (Element::FlowTimeTaken, 0),
            (0, 399) => (Element::FlowTimeSkipped, 0),

            (0, 301) => (Element::Sequence, 0),
            (0, 302) => (Element::Selector, 0),
            (0, 48) => (Element::Sampler, 0),
            (0, 10) => (Element::Input, 0),
            (0, 14) => (Element::Output, 0),
            (0, 138) => (Element::ObservationPoint, 0),
            (0, 143) => (Element::MeteringProcess, 0),
            (0, 141) => (Element::LineCard, 0),
            (0, 145) => (Element::Template, 0),
            (0, 149) => (Element::Domain, 0),
            _ => return None,
        })
    }
}

fn has(template: &[Field], element: u16) -> bool {
    template.iter().any(|field| (field.enterprise, field.element) == (0, element))
}

/// The IPFIX element for a NetFlow v9 scope type (RFC 3954, section 6.1).
pub(super) fn scope_element(scope: u16) -> u16 {
    match scope {
        2 => 10,
        3 => 141,
        5 => 145,
        _ => 0,
    }
}
