//! Tells the protocols apart, and turns datagrams into samples.

use std::net::{IpAddr, SocketAddr};

use super::netflow::{NetFlow, V5_HEADER, V5_RECORD};
use super::scale::{FlowOptions, FlowTally, Scale};
use super::sflow;
use crate::formats::traffic::sample::Sample;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Protocol {
    SFlow,
    NetFlow5,
    NetFlow9,
    Ipfix,
}

impl Protocol {
    /// By the start of a datagram of `length` bytes. Exports come on any port, so the version alone
    /// would not tell them from other UDP.
    pub fn of(head: &[u8], length: usize) -> Option<Self> {
        let number =
            |at: usize| Some(usize::from(u16::from_be_bytes(*head.get(at..)?.first_chunk()?)));
        match head {
            [0, 0, 0, 5, 0, 0, 0, 0..=2, ..] => Some(Self::SFlow),
            [0, 5, ..] if length == V5_HEADER + V5_RECORD * number(2)? => Some(Self::NetFlow5),
            [0, 9, ..]
                if length == 20
                    || (!(2..256).contains(&number(20)?) && 20 + number(22)? <= length) =>
            {
                Some(Self::NetFlow9)
            }
            [0, 10, ..] if length == number(2)? && length >= 16 => Some(Self::Ipfix),
            _ => None,
        }
    }
}

/// The router that an sFlow datagram is about, which a relay leaves as it is.
pub(super) fn agent(datagram: &[u8]) -> Option<IpAddr> {
    match datagram {
        [0, 0, 0, 5, 0, 0, 0, 1, rest @ ..] => rest.first_chunk::<4>().copied().map(IpAddr::from),
        [0, 0, 0, 5, 0, 0, 0, 2, rest @ ..] => rest.first_chunk::<16>().copied().map(IpAddr::from),
        _ => None,
    }
}

/// Keeps what exporters have said of themselves. Its memory is bounded, whatever they say.
pub(crate) struct Decoder {
    netflow: NetFlow,
    pub(super) scale: Scale,
}

impl Decoder {
    pub fn new(options: &FlowOptions) -> Self {
        Self { netflow: NetFlow::new(), scale: Scale::new(options) }
    }

    pub fn options(&self) -> &FlowOptions {
        &self.scale.options
    }

    pub fn tally(&self) -> FlowTally {
        self.scale.tally
    }

    /// Visits the records that have a destination. A bad datagram is counted, and its error says
    /// why it is bad. The records before the fault stand.
    pub fn decode(
        &mut self,
        from: SocketAddr,
        datagram: &[u8],
        mut visit: impl FnMut(Sample),
    ) -> Result<(), String> {
        let take = |flow| self.scale.weigh(flow).map_or((), &mut visit);
        let unknown_sets = match Protocol::of(datagram, datagram.len()) {
            Some(Protocol::SFlow) => sflow::decode(datagram, take).map(|()| 0),
            Some(Protocol::NetFlow5) => {
                NetFlow::decode_v5(datagram, take).map(|()| 0).map_err(String::from)
            }
            Some(Protocol::NetFlow9 | Protocol::Ipfix) => {
                self.netflow.decode(from, datagram, take).map_err(String::from)
            }
            None => Err("it is no whole datagram of sFlow v5, NetFlow v5 or v9, or IPFIX".into()),
        };
        let tally = &mut self.scale.tally;
        tally.flow_sets_without_template +=
            unknown_sets.inspect_err(|_| tally.bad_datagrams += 1)?;
        Ok(())
    }
}
