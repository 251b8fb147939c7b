//! The fuzzer's way in.

use std::net::Ipv4Addr;
use std::time::Duration;

use super::session::BgpSession;
use super::{BGP_PORT, BgpSettings, PathTable, Peer, PeerEvent, PeerId};
use crate::net::{Family, Page};

/// Plays a peer's bytes through a session and into its table, a few at a time. The peer then
/// restarts gracefully, and sends the first half of its changes again.
pub(crate) fn follow_stream(bytes: &[u8]) {
    let address = ([192, 0, 2, 1], BGP_PORT).into();
    let peer = Peer { is_feed: true, is_switch: bytes.len() % 2 == 1, ..Peer::at(address) };
    let settings = BgpSettings { multipath: true, ..BgpSettings::with(vec![peer.clone()]) };
    let (mut paths, id, own) = (PathTable::new(&settings), PeerId(0), Ipv4Addr::new(192, 0, 2, 2));
    let Ok(mut session) = BgpSession::new(&settings, &peer, (own.into(), own), Default::default())
    else {
        return;
    };
    for (second, chunk) in (0..).map(Duration::from_secs).zip(bytes.chunks(200)) {
        session.input.extend_from_slice(chunk);
        if session.receive(second).and_then(|()| session.tick(second, true)).is_err() {
            break;
        }
    }
    let mut play = |events: &[PeerEvent], keeps| {
        for event in events {
            match *event {
                PeerEvent::Up(negotiated) => paths.of(id).open(negotiated),
                PeerEvent::Route(change) => _ = paths.of(id).apply(change),
                PeerEvent::EndOfRib(family) => _ = paths.of(id).end_restart(family),
                PeerEvent::TableComplete
                | PeerEvent::Down { .. }
                | PeerEvent::RestartFailed { .. } => {}
            }
        }
        paths.complete(id);
        let held: usize = Family::ALL.map(|it| paths.table(id).prefix_count(it)).iter().sum();
        assert_eq!(paths.prefixes(Page::all()).filter_map(|it| paths.route(it)).count(), held);
        assert_eq!(paths.table(id).stale_count(), 0);
        paths.of(id).close(keeps);
        assert_eq!(paths.table(id).stale_count(), paths.table(id).path_count());
    };
    play(&session.events, session.restart.families);
    play(&session.events[..session.events.len().div_ceil(2)], [false; 2]);
}
