//! A sender that is as fast as one thread can be with a system call for each frame.

use std::net::IpAddr;
use std::time::Instant;

use anyhow::Result;
use etherparse::PacketBuilder;
use serde_json::{Value, json};

use super::Input;
use crate::generate::{Traffic, TrafficSpec};
use crate::os;

const FRAMES: usize = 3_000_000;
const ROUTER: [u8; 6] = [2, 0, 0, 0, 0, 1];

/// Synthetic traffic to the table's IPv4 prefixes, in 60-byte frames, out of a lab host's `eth0`.
pub(super) fn flood(Input { file, .. }: &Input) -> Result<Value> {
    let spec = TrafficSpec { seconds: Some(200.0), ..TrafficSpec::default() };
    let mut frames = Vec::new();
    let hosts = Traffic::new(&file.table, &spec, 1).map(|packet| packet.1.address());
    for host in hosts
        .filter_map(|host| if let IpAddr::V4(host) = host { Some(host) } else { None })
        .take(FRAMES)
    {
        let headers =
            PacketBuilder::ethernet2([2; 6], ROUTER).ipv4([10, 0, 1, 2], host.octets(), 64);
        headers.udp(9, 9).write(&mut frames, &[0; 18])?;
    }
    let (socket, _ring) = os::packet_socket("eth0")?;
    let started = Instant::now();
    frames.chunks(60).for_each(|frame| _ = socket.send(frame));
    Ok(json!({ "count": frames.len() / 60, "seconds": started.elapsed().as_secs_f64() }))
}
