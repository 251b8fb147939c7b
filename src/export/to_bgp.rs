//! The hot set as announcements to the switch. They go with the session, so nothing is left to remove.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use super::backend::{Backend, BackendKind, ReadPurpose, RouteRefusal};
use super::to_nowhere::ToNowhere;
use crate::alarm::{Alarm, AlarmKind};
use crate::bgp::{Negotiated, SharedAdjRibOut};
use crate::hot_set::EntryChange;
use crate::linux::{Disturbances, ExportedRoutes};
use crate::net::{Family, NextHop, Prefix, is_link_local};

/// Announcements that have waited for less than this are on their way, and count as sent in an audit.
const IN_TRANSIT: Duration = Duration::from_secs(2);
const FAR_BEHIND: Duration = Duration::from_secs(10);

pub(crate) struct ToBgp {
    switch: String,
    out: SharedAdjRibOut,
    /// In a dry run the routes go here, and never into `out`.
    dry_run: Option<ToNowhere>,
}

impl ToBgp {
    pub fn new(switch: String, out: SharedAdjRibOut, is_dry_run: bool) -> Self {
        Self { switch, out, dry_run: is_dry_run.then(ToNowhere::default) }
    }
}

/// Without ADD-PATH a prefix has one path, so a group has its first.
fn address_of(next_hop: &NextHop) -> Result<IpAddr, String> {
    match next_hop.gateways().next() {
        Some(address) if is_link_local(address) => {
            Err("a link-local address means nothing on the switch's links".into())
        }
        Some(address) => Ok(address),
        None => Err("BGP needs an address as a next hop".into()),
    }
}

fn address_for(family: Family, next_hop: &NextHop, session: &Negotiated) -> Result<IpAddr, String> {
    match (family, address_of(next_hop)?) {
        _ if !session.has(family) => Err(format!("the session does not carry {family}")),
        (Family::V4, IpAddr::V6(_)) if !session.has_extended_next_hops => {
            Err("the switch does not take IPv6 next hops for IPv4 (RFC 8950)".into())
        }
        (Family::V6, IpAddr::V4(_)) => Err("an IPv6 route needs an IPv6 next hop".into()),
        (_, address) => Ok(address),
    }
}

impl Backend for ToBgp {
    fn destination(&self) -> BackendKind {
        self.dry_run.as_ref().map_or(BackendKind::Bgp, ToNowhere::destination)
    }

    fn name(&self) -> String {
        format!("{}{}", self.switch, if self.dry_run.is_some() { " (dry run)" } else { "" })
    }

    fn check(&self, next_hop: &NextHop) -> Result<NextHop, String> {
        address_of(next_hop).map(NextHop::from)
    }

    fn write(&mut self, changes: &[EntryChange]) -> io::Result<Vec<(usize, RouteRefusal)>> {
        let (mut out, mut failures) = (self.out.lock(), Vec::new());
        let are_down = out.negotiated.map(|session| session.is_none());
        if let Some(dry_run) = &mut self.dry_run {
            // The routes go with the session, and no UPDATE would withdraw them.
            for family in Family::among(are_down) {
                dry_run.routes.forget(family);
            }
        }
        for (index, EntryChange { prefix, new, .. }) in changes.iter().enumerate() {
            // With no session, the planner is about to hear so and withdraw everything.
            let announcement = new.as_ref().zip(out.negotiated[prefix.family()]);
            let address =
                announcement.map(|(to, session)| address_for(prefix.family(), to, &session));
            match (address.transpose(), &mut self.dry_run) {
                (Ok(address), Some(dry_run)) => {
                    dry_run.routes.set(*prefix, address.map(NextHop::from))
                }
                (Ok(address), None) => out.routes.set(*prefix, address),
                (Err(cause), _) => {
                    failures.push((index, RouteRefusal { cause, blames_next_hop: true }))
                }
            }
        }
        Ok(failures)
    }

    fn has_sent(&self, prefix: Prefix) -> bool {
        !self.out.lock().routes.is_announcing(prefix)
    }

    fn read(&mut self, purpose: ReadPurpose) -> io::Result<ExportedRoutes> {
        if let Some(dry_run) = &mut self.dry_run {
            return dry_run.read(purpose);
        }
        let out = self.out.lock();
        let routes = match purpose {
            ReadPurpose::ToAudit if out.behind_for() > IN_TRANSIT => out.routes.sent(),
            _ => out.routes.wanted(),
        };
        let routes = routes.into_iter().map(|(prefix, address)| (prefix, address.into())).collect();
        Ok(ExportedRoutes { routes, strays: Vec::new() })
    }

    fn disturbances(&mut self) -> Disturbances {
        let is_new_session = std::mem::take(&mut self.out.lock().is_new);
        Disturbances { may_differ: is_new_session, may_reach_more: is_new_session }
    }

    fn tick(&mut self) {
        if let Some(dry_run) = &mut self.dry_run {
            dry_run.tick();
        }
    }

    fn bgp_messages(&self) -> u64 {
        self.dry_run.as_ref().map_or_else(|| self.out.lock().updates_sent, ToNowhere::bgp_messages)
    }

    fn alarm(&self) -> Option<Alarm> {
        (self.out.lock().behind_for() > FAR_BEHIND).then(|| {
            AlarmKind::BgpSwitchSlow.raise(format!(
                "{} reads more slowly than cfca announces, so its routes may be out of date. Lower --max-moves",
                self.switch
            ))
        })
    }
}
