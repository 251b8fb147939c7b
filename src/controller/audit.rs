//! An audit: the controller's routes against Linux's and BGP's, and then the switch against the controller's.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::task::spawn_blocking;
use tonic::Status;

use super::daemon::{Admin, Daemon, internal};
use super::findings::Findings;
use crate::linux::KernelChanges;
use crate::manager::Adjacencies;
use crate::net::{HopId, Prefix};
use crate::proto::admin::AuditReport;
use crate::rib::{NextHopTable, RibOwner, Source};
use crate::switch::RowKey;

const MAX_FINDINGS: usize = 100;
/// A difference from Linux may be a change that is on its way. It is a fault if it is there at each look.
const LOOKS: u32 = 3;
const PAUSE: Duration = Duration::from_millis(400);

/// What the controller believes of Linux.
struct ControllerView {
    routes: Vec<(Prefix, HopId)>,
    next_hops: NextHopTable,
    /// Only a P4 switch has these.
    adjacencies: Option<Adjacencies>,
}

impl ControllerView {
    fn of(router: &mut impl Daemon) -> Self {
        let adjacencies = router.adjacencies().cloned();
        let rib = router.parts().1.rib();
        Self {
            routes: rib.routes_of(Source::Linux),
            next_hops: rib.next_hops().clone(),
            adjacencies,
        }
    }

    /// `linux` is a step from nothing to all that Linux has.
    fn differences(&self, linux: KernelChanges) -> BTreeSet<String> {
        let mut found = BTreeSet::new();
        let theirs = linux
            .routes
            .iter()
            .filter_map(|(prefix, keyed)| Some((*prefix, &keyed.as_ref()?.next_hop)));
        let ours = self.routes.iter().map(|&(prefix, hop)| (prefix, self.next_hops.next_hop(hop)));
        compare(theirs, ours, |prefix| prefix.to_string(), &mut found);
        let Some(adjacencies) = &self.adjacencies else { return found };

        let theirs: BTreeMap<_, _> =
            linux.neighbours.into_iter().filter_map(|(key, mac)| Some((key, mac?))).collect();
        let name = |(port, address)| RowKey::Neighbour(port, address).to_string();
        compare(theirs.into_iter(), adjacencies.neighbours.clone().into_iter(), name, &mut found);

        let (interfaces, addresses) = linux.interfaces.unwrap_or_default();
        let [theirs, ours] = [&interfaces, &adjacencies.interfaces]
            .map(|all| all.iter().map(|(&port, interface)| (port, format!("{interface:?}"))));
        compare(theirs, ours, |port| format!("port {port}"), &mut found);

        let [theirs, ours] = [&addresses, &adjacencies.local_addresses]
            .map(|all| all.iter().map(|&address| (address, "it")));
        compare(theirs, ours, |address| format!("local address {address}"), &mut found);
        found
    }
}

/// Both are sorted by their keys.
fn compare<K: Ord + Copy, V: PartialEq + ToString>(
    linux: impl Iterator<Item = (K, V)>,
    ours: impl Iterator<Item = (K, V)>,
    name: impl Fn(K) -> String,
    found: &mut BTreeSet<String>,
) {
    let (mut linux, mut ours) = (linux.peekable(), ours.peekable());
    while let Some(key) = linux.peek().into_iter().chain(ours.peek()).map(|next| next.0).min() {
        let values = [linux.next_if(|next| next.0 == key), ours.next_if(|next| next.0 == key)];
        if values[0] != values[1] {
            let [linux, ours] =
                values.map(|value| value.map_or("none".into(), |value| value.1.to_string()));
            found
                .insert(format!("{}: Linux has {linux}, but the controller has {ours}", name(key)));
        }
    }
}

impl<D: Daemon> Admin<D> {
    pub(super) async fn check(&self, repair: bool) -> Result<AuditReport, Status> {
        let first = self.shared_audit().await?;
        if !repair {
            return Ok(first);
        }
        // Even a switch that forwards correctly may not be as the controller has it on record.
        let (reply, has_read_linux) = oneshot::channel();
        let read_linux_again = |router: &mut D| {
            if let Some(linux) = &router.parts().0.linux {
                linux.host.read_again(reply);
            }
        };
        self.call(read_linux_again).await?;
        _ = has_read_linux.await;
        let start_again = |router: &mut D| {
            router.repair();
            router.parts().0.bgp.as_ref().inspect(|bgp| bgp.speaker.refresh());
        };
        self.call(start_again).await?;
        let second = self.shared_audit().await?;
        Ok(AuditReport { repaired: first.faults.saturating_sub(second.faults), ..second })
    }

    /// One audit answers all the clients that have asked before it started.
    async fn shared_audit(&self) -> Result<AuditReport, Status> {
        let (admin, started_before) = (self.clone(), self.audits.started.load(Ordering::SeqCst));
        // In a task of its own, it keeps its turn even if its client goes away.
        let audit = tokio::spawn(async move {
            let mut last = admin.audits.last.lock().await;
            if let Some((_, report)) = last.as_ref().filter(|last| last.0 > started_before) {
                return report.clone();
            }
            let number = admin.audits.started.fetch_add(1, Ordering::SeqCst) + 1;
            last.insert((number, admin.audit_once().await)).1.clone()
        });
        audit.await.map_err(internal)?
    }

    async fn differences_from_linux(&self) -> Result<BTreeSet<String>, Status> {
        let mut lasting = BTreeSet::new();
        for look in 0..LOOKS {
            let reader = |router: &mut D| Some(router.parts().0.linux.as_ref()?.host.read_afresh());
            let Some(read_afresh) = self.call(reader).await? else { break };
            let linux = spawn_blocking(read_afresh).await.map_err(internal)?.map_err(internal)?;
            let view = self.call(|router| ControllerView::of(router)).await?;
            let found = spawn_blocking(move || view.differences(linux)).await.map_err(internal)?;
            lasting = if look == 0 { found } else { &lasting & &found };
            if lasting.is_empty() {
                break;
            }
            tokio::time::sleep(PAUSE).await;
        }
        Ok(lasting)
    }

    async fn audit_once(&self) -> Result<AuditReport, Status> {
        let mut findings = Findings::keeping(MAX_FINDINGS);
        for difference in self.differences_from_linux().await? {
            findings.add(difference);
        }
        let check_bgp = |router: &mut D, page, findings: &mut Findings| {
            let (sources, owner) = router.parts();
            for finding in sources.bgp.iter().flat_map(|bgp| bgp.audit(owner.rib(), page)) {
                findings.add(finding);
            }
        };
        D::audit(self, self.each_page(findings, check_bgp).await?).await
    }
}
