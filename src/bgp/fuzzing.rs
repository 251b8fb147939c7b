//! The fuzzer's way in.

use std::net::Ipv4Addr;
use std::time::Duration;

use super::session::Session;
use super::{BGP_PORT, Event, Paths, Peer, PeerId, Settings};

/// Plays a peer's bytes through a session and into its table, a few at a time.
pub(crate) fn follow_stream(bytes: &[u8]) {
    let address = ([192, 0, 2, 1], BGP_PORT).into();
    let peer = Peer { address, is_feed: true, is_switch: bytes.len() % 2 == 1, password: None };
    let settings = Settings { multipath: true, ..Settings::with(vec![peer.clone()]) };
    let (mut paths, id, own) = (Paths::new(&settings), PeerId(0), Ipv4Addr::new(192, 0, 2, 2));
    let Ok(mut session) = Session::new(&settings, &peer, (own.into(), own), Default::default())
    else {
        return;
    };
    for (second, chunk) in (0..).map(Duration::from_secs).zip(bytes.chunks(200)) {
        session.input.extend_from_slice(chunk);
        if session.receive(second).and_then(|()| session.tick(second, true)).is_err() {
            break;
        }
    }
    for event in session.events {
        match event {
            Event::Up(negotiated) => paths.open(id, negotiated),
            Event::Route(change) => _ = paths.apply(id, change),
            Event::TableComplete | Event::Down => {}
        }
    }
    paths.complete(id);
    assert_eq!(
        paths.prefixes().filter_map(|prefix| paths.route(prefix)).count(),
        paths.table(id).prefixes().count()
    );
}
