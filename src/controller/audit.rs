//! An audit: the controller's routes against Linux's and BGP's, and the switch against the controller's.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tokio::task::spawn_blocking;
use tonic::Status;

use super::router::AuditQuery;
use super::{Admin, Router};
use crate::linux::KernelChanges;
use crate::manager::Adjacencies;
use crate::net::{HopId, Prefix};
use crate::proto::admin::AuditReport;
use crate::rib::{NextHopTable, Source};
use crate::switch::RowKey;

const MAX_FINDINGS: usize = 100;
/// A difference from Linux may be a change that is on its way. It is a fault if it is there at each look.
const LOOKS: u32 = 3;
const PAUSE: Duration = Duration::from_millis(400);

/// What the controller believes of Linux.
struct ControllerView {
    routes: Vec<(Prefix, HopId)>,
    next_hops: NextHopTable,
    adjacencies: Adjacencies,
}

fn internal(error: impl ToString) -> Status {
    Status::internal(error.to_string())
}

impl ControllerView {
    fn of(router: &mut Router) -> Self {
        let rib = router.manager.rib();
        Self {
            routes: rib.routes_of(Source::Linux),
            next_hops: rib.next_hops().clone(),
            adjacencies: router.manager.next_hops().adjacencies().clone(),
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
        if self.adjacencies.is_export {
            return found;
        }

        let theirs: BTreeMap<_, _> =
            linux.neighbours.into_iter().filter_map(|(key, mac)| Some((key, mac?))).collect();
        let name = |(port, address)| RowKey::Neighbour(port, address).to_string();
        compare(
            theirs.into_iter(),
            self.adjacencies.neighbours.clone().into_iter(),
            name,
            &mut found,
        );

        let (interfaces, addresses) = linux.interfaces.unwrap_or_default();
        let [theirs, ours] = [&interfaces, &self.adjacencies.interfaces]
            .map(|all| all.iter().map(|(&port, interface)| (port, format!("{interface:?}"))));
        compare(theirs, ours, |port| format!("port {port}"), &mut found);

        let [theirs, ours] = [&addresses, &self.adjacencies.local_addresses]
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

impl Admin {
    pub(super) async fn check(&self, repair: bool) -> Result<AuditReport, Status> {
        let first = self.audit_once().await?;
        if !repair {
            return Ok(first);
        }
        // Even a switch that forwards correctly may not be as the controller has it on record.
        let read_linux_again = |router: &mut Router, reply| {
            if let Some(linux) = &router.linux {
                linux.host.read_again(reply);
            }
        };
        _ = self.ask(read_linux_again).await;
        let start_again = |router: &mut Router| {
            router.must_read_again = true;
            router.bgp.as_ref().inspect(|bgp| bgp.speaker.refresh());
        };
        self.call(start_again).await?;
        let second = self.audit_once().await?;
        Ok(AuditReport { repaired: first.faults.saturating_sub(second.faults), ..second })
    }

    async fn differences_from_linux(&self) -> Result<BTreeSet<String>, Status> {
        let mut lasting = BTreeSet::new();
        for look in 0..LOOKS {
            let Some(read_afresh) = self
                .call(|router| router.linux.as_ref().map(|linux| linux.host.read_afresh()))
                .await?
            else {
                break;
            };
            let linux = spawn_blocking(read_afresh).await.map_err(internal)?.map_err(internal)?;
            let view = self.call(ControllerView::of).await?;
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
        let of_linux = self.differences_from_linux().await?;
        let check_bgp =
            |router: &mut Router| router.bgp.as_ref().map(|bgp| bgp.audit(&router.manager));
        let of_bgp = self.call(check_bgp).await?.unwrap_or_default();
        let leave = |router: &mut Router, reply| {
            let asked = router.now();
            router.queries.audits.push_back(AuditQuery { asked, reply });
        };
        let (expected, rest, written) = self.ask(leave).await?;
        let check = move || {
            let mut report = AuditReport { routes: expected.routes() as u64, ..Default::default() };
            let mut add = |finding: String| {
                report.faults += 1;
                report.findings.extend((report.findings.len() < MAX_FINDINGS).then_some(finding));
            };
            for difference in of_linux.into_iter().chain(of_bgp) {
                add(difference);
            }
            let sizes = expected.audit(&rest, &written, |finding| add(finding.to_string()));
            let [l1_entries, l2_entries, dram_entries] = sizes.0.map(|size| size as u64);
            AuditReport {
                clean: report.faults == 0,
                l1_entries,
                l2_entries,
                dram_entries,
                ..report
            }
        };
        spawn_blocking(check).await.map_err(internal)
    }
}
