//! Why a session has not come up or has ended, in plain words and with what to do about it.

use std::io::{self, ErrorKind};
use std::net::IpAddr;

use rustbgpd_wire::notification::{
    NotificationCode, cease_subcode, decode_shutdown_communication, description, open_subcode,
};
use rustbgpd_wire::{NotificationMessage, OpenMessage};

use super::settings::{BgpSettings, Peer};

const NO_COMMON_FAMILY: &str =
    "there is no common address family. Enable IPv4 or IPv6 unicast for this neighbour on the peer";

pub(super) fn of_connecting(error: &io::Error, peer: &Peer) -> String {
    match error.kind() {
        ErrorKind::ConnectionRefused => {
            "the connection was refused. Is BGP running there, and on that port?".into()
        }
        // Either end drops a segment with a wrong or missing signature, and says nothing.
        ErrorKind::TimedOut if peer.password.is_some() => {
            "no answer to the connection. The password is wrong, or the peer has none, or it is out of reach"
                .into()
        }
        ErrorKind::TimedOut => {
            "no answer to the connection. The peer is out of reach, or it wants a password (--password-file), \
             or its TTL security allows fewer hops than there are"
                .into()
        }
        _ => format!("cannot connect: {error}"),
    }
}

/// The peer has closed the connection before any session.
pub(super) fn of_being_shut_out(earlier_cause: Option<&str>, our_address: IpAddr) -> String {
    match earlier_cause {
        Some(cause) => format!("{cause}. Since then the peer has refused the session"),
        None => format!(
            "the peer refused the session: it closed the connection. It needs {our_address} as a neighbour"
        ),
    }
}

pub(super) fn of_closing(error: Option<&io::Error>) -> String {
    match error {
        Some(error) => format!("the connection was lost: {error}"),
        None => "the peer closed the connection".into(),
    }
}

pub(super) fn of_received(notification: &NotificationMessage, settings: &BgpSettings) -> String {
    let NotificationMessage { code, subcode, ref data } = *notification;
    match (code, subcode) {
        (NotificationCode::OpenMessage, open_subcode::BAD_PEER_AS) => format!(
            "wrong AS: the peer does not expect AS {}. Set --asn to what it has for this neighbour",
            settings.asn
        ),
        (NotificationCode::OpenMessage, open_subcode::UNACCEPTABLE_HOLD_TIME) => format!(
            "the peer does not accept a hold time of {} s. Lower its minimum, or raise --hold-time",
            settings.hold_time
        ),
        (NotificationCode::OpenMessage, open_subcode::BAD_BGP_IDENTIFIER) => {
            "the peer does not accept our router id. Choose another with --router-id".into()
        }
        (NotificationCode::OpenMessage, open_subcode::UNSUPPORTED_CAPABILITY) => {
            format!("the peer needs a capability that cfca lacks, or {NO_COMMON_FAMILY}")
        }
        (NotificationCode::HoldTimerExpired, _) => {
            "the peer heard nothing from us for the hold time".into()
        }
        (NotificationCode::Cease, cease_subcode::MAX_PREFIXES) => {
            "cfca exceeded the peer's prefix limit. Raise that limit above --l1".into()
        }
        (
            NotificationCode::Cease,
            cease_subcode::ADMINISTRATIVE_SHUTDOWN | cease_subcode::ADMINISTRATIVE_RESET,
        ) if let Some(words) =
            decode_shutdown_communication(data).filter(|text| !text.is_empty()) =>
        {
            format!("the peer ended the session, saying {words:?}")
        }
        _ => format!("the peer ended the session: {}", description(code, subcode)),
    }
}

/// Our NOTIFICATION in answer to the peer's OPEN.
pub(super) fn of_refused_open(
    notification: &NotificationMessage,
    open: &OpenMessage,
    settings: &BgpSettings,
) -> String {
    let NotificationMessage { code, subcode, .. } = *notification;
    match (code, subcode) {
        (NotificationCode::OpenMessage, open_subcode::BAD_PEER_AS) => format!(
            "wrong AS: the peer is in AS {}, and --asn is {}. cfca announces only over iBGP, or its \
             invented routes could leave your network",
            open.four_byte_as(),
            settings.asn
        ),
        (NotificationCode::OpenMessage, open_subcode::UNACCEPTABLE_HOLD_TIME) => format!(
            "the peer offers a hold time of {} s. It must be 3 s or more, so that the switch drops cfca's routes if cfca freezes",
            open.hold_time
        ),
        (NotificationCode::OpenMessage, open_subcode::BAD_BGP_IDENTIFIER) => format!(
            "the peer's router id, {}, is invalid or is ours too. Choose another with --router-id",
            open.bgp_identifier
        ),
        (NotificationCode::OpenMessage, open_subcode::UNSUPPORTED_CAPABILITY) => {
            NO_COMMON_FAMILY.into()
        }
        _ => format!("the peer's OPEN was refused: {}", description(code, subcode)),
    }
}
