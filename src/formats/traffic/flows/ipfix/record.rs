//! The fields of one record that matter here.

use std::net::IpAddr;

use super::elements::{Element, ElementSet};
use crate::formats::traffic::flows::flow::Direction;
use crate::formats::traffic::sample::Egress;

pub(super) struct DataRecord {
    pub destination: Option<IpAddr>,
    pub destination_prefix: Option<IpAddr>,
    pub source: Option<IpAddr>,
    /// The IP next hop, and the BGP next hop.
    pub next_hops: [Option<IpAddr>; 2],
    /// The record holds the first bytes of one packet.
    pub is_sample: bool,
    /// A hash of the fields that only tell flows apart.
    pub flow_key: u64,
    /// The elements that the record's template has.
    pub present: ElementSet,
    pub numbers: [u64; Element::COUNT],
    /// The second and later values of an element that [repeats](Element::repeats).
    pub repeats: Vec<(Element, u64)>,
}

impl DataRecord {
    pub fn new(present: ElementSet) -> Self {
        Self {
            destination: None,
            destination_prefix: None,
            source: None,
            next_hops: [None; 2],
            is_sample: false,
            flow_key: 0,
            present,
            numbers: [0; Element::COUNT],
            repeats: Vec::new(),
        }
    }

    #[inline]
    pub fn get(&self, value: Element) -> Option<u64> {
        self.present.has(value).then_some(self.numbers[value as usize])
    }

    /// Exporters put 0 into a field that they do not fill.
    #[inline]
    pub fn nonzero(&self, value: Element) -> Option<u64> {
        self.get(value).filter(|&number| number != 0)
    }

    #[inline]
    pub fn has_address(&self) -> bool {
        self.destination.or(self.destination_prefix).or(self.source).is_some()
    }

    #[inline]
    pub fn direction(&self) -> Option<Direction> {
        match self.get(Element::Direction)? {
            0 => Some(Direction::Ingress),
            1 => Some(Direction::Egress),
            _ => None,
        }
    }

    #[inline]
    pub fn egress(&self) -> Egress {
        let output = self.get(Element::Output).and_then(|index| u32::try_from(index).ok());
        Egress::stated(output.unwrap_or(0), self.next_hops)
    }

    pub fn all(&self, value: Element) -> impl Iterator<Item = u64> {
        let repeats = self.repeats.iter().filter(move |repeat| repeat.0 == value);
        self.get(value).into_iter().chain(repeats.map(|repeat| repeat.1))
    }
}
