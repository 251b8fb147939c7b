//! Takes flow exports from one UDP socket.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::ops::Range;
use std::time::{Duration, Instant};

use socket2::SockRef;

use crate::alarm::{Alarm, AlarmKind};
use crate::formats::{Decoder, Departure, FlowOptions, FlowTally, Sample, Weight};
use crate::os;

/// It holds about 7,000 full datagrams.
const RECEIVE_BUFFER: usize = 8 << 20;
/// Datagrams are left to gather, since waking for each costs more than reading it. With the whole
/// buffer that is for the longer of these times, and with a smaller one for less.
const GATHER_TIME: Range<Duration> = Duration::from_millis(4)..Duration::from_millis(20);
/// The most datagrams that are taken before anything else gets a turn.
const BURST: usize = 256;
/// Exporters send at least this often, unless something is wrong.
const SILENCE: Duration = Duration::from_secs(600);
/// An alarm about an exporter's records ends once none has been at fault for this long.
const ALARM_TIME: Duration = Duration::from_secs(600);

/// What the collector has to tell the operator.
#[derive(Clone, Debug)]
pub(crate) struct CollectorStatus {
    pub address: SocketAddr,
    pub weight: Weight,
    pub datagrams: u64,
    /// Of those: from an address that is not listed.
    pub unlisted: u64,
    /// Not among them: those that Linux dropped because the socket was full.
    pub dropped: u64,
    pub flows: FlowTally,
    pub alarms: Vec<Alarm>,
    pub warnings: Vec<String>,
}

pub(crate) struct Collector {
    pub(super) socket: UdpSocket,
    pub address: SocketAddr,
    pub(super) gather_time: Duration,
    pub(super) decoder: Decoder,
    buffer: Box<[u8]>,
    datagrams: u64,
    unlisted: u64,
    bad: u64,
    started: Instant,
    /// The count of records, and when it was first seen to be that.
    last_record: (u64, Instant),
}

impl Collector {
    pub fn bind(address: SocketAddr, options: &FlowOptions) -> io::Result<Self> {
        let socket = UdpSocket::bind(address)?;
        socket.set_nonblocking(true)?;
        os::enlarge_receive_buffer(&socket, RECEIVE_BUFFER)?;
        // Linux reports twice what it has granted.
        let granted = SockRef::from(&socket).recv_buffer_size()? / 2;
        let gather_time = GATHER_TIME.end.mul_f64(granted as f64 / RECEIVE_BUFFER as f64);
        Ok(Self {
            gather_time: gather_time.clamp(GATHER_TIME.start, GATHER_TIME.end),
            address: socket.local_addr()?,
            socket,
            decoder: Decoder::new(options),
            buffer: vec![0; 1 << 16].into(),
            datagrams: 0,
            unlisted: 0,
            bad: 0,
            started: Instant::now(),
            last_record: (0, Instant::now()),
        })
    }

    /// Visits the records of the datagrams that are waiting. Returns whether it took them all.
    pub(super) fn drain(&mut self, mut visit: impl FnMut(Sample, Departure)) -> bool {
        let now = Some(self.started.elapsed().as_nanos() as u64);
        for _ in 0..BURST {
            let Ok((length, from)) = self.socket.recv_from(&mut self.buffer) else { return true };
            self.datagrams += 1;
            // A flood of either fault is logged ever more rarely.
            if !self.decoder.options().selects(from.ip()) {
                self.unlisted += 1;
                if self.unlisted.is_power_of_two() {
                    tracing::warn!(%from, so_far = self.unlisted, "skipped a datagram: --exporter does not list its sender");
                }
            } else if let Err(cause) =
                self.decoder.decode(Some(from), now, &self.buffer[..length], &mut visit)
            {
                self.bad += 1;
                if self.bad.is_power_of_two() {
                    tracing::warn!(%from, so_far = self.bad, "a datagram is bad: {cause}");
                }
            }
        }
        false
    }

    pub(super) fn status(&mut self) -> CollectorStatus {
        let flows = self.decoder.tally();
        if flows.flow_records != self.last_record.0 {
            self.last_record = (flows.flow_records, Instant::now());
        }
        let silent = (self.last_record.1.elapsed() > SILENCE).then(|| {
            AlarmKind::NoFlowRecords.raise(format!(
                "no flow record has come to {} for ten minutes, so the hot set is not following \
                 the traffic",
                self.address
            ))
        });
        let lately = self.started.elapsed().saturating_sub(ALARM_TIME).as_nanos() as u64;
        CollectorStatus {
            address: self.address,
            weight: self.decoder.options().weight,
            datagrams: self.datagrams,
            unlisted: self.unlisted,
            dropped: os::dropped_datagrams(&self.socket).unwrap_or(0).into(),
            flows,
            alarms: silent.into_iter().chain(self.decoder.alarms(lately)).collect(),
            warnings: self.decoder.rate_warnings(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ten_minutes_without_a_record_raise_an_alarm_and_a_record_ends_it() {
        let loopback = SocketAddr::from(([127, 0, 0, 1], 0));
        let mut collector = Collector::bind(loopback, &FlowOptions::default()).unwrap();
        collector.last_record.1 -= Duration::from_secs(540);
        assert_eq!(collector.status().alarms, []);
        collector.last_record.1 -= Duration::from_secs(61);
        assert_eq!(collector.status().alarms[0].kind.name(), "no_flow_records");

        let mut netflow_v5 = [0; 24 + 48];
        (netflow_v5[1], netflow_v5[3]) = (5, 1);
        netflow_v5[28..32].copy_from_slice(&[192, 0, 2, 1]);
        // One packet, of 64 bytes.
        (netflow_v5[43], netflow_v5[47]) = (1, 64);
        collector.decoder.decode(Some(loopback), Some(0), &netflow_v5, &mut |_, _| ()).unwrap();
        assert_eq!(collector.status().alarms, []);
    }
}
