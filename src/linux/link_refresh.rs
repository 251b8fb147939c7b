//! Brings the routes and next-hop objects of some links up to date, from a dump of only those links.
//!
//! When a link goes down or comes up, Linux removes its routes, or marks their paths dead or live,
//! and mostly sends no message. A dump of everything would cost as much for a spare link as for the
//! busiest.

use std::collections::BTreeSet;
use std::io;

use netlink_packet_route::route::RouteAttribute;
use rustc_hash::FxHashMap;

use super::index::Resource;
use super::kernel::{Dirty, KernelState};
use super::message::{KernelMessage, RouteAttributes, RouteEdit, RouteTarget};
use super::netlink::{Netlink, route_message};
use super::routes::is_same_route;
use crate::net::{Family, Prefix};

#[derive(Default)]
pub(super) struct LinkListing {
    links: BTreeSet<u32>,
    /// The routes with a path of their own through the links, and their metrics.
    routes: FxHashMap<Prefix, Vec<(i64, RouteAttributes)>>,
    /// The objects that used the links, each with its present target.
    objects: FxHashMap<u32, Option<RouteTarget>>,
    /// How many datagrams the IPv6 routes came in.
    ipv6_datagrams: usize,
}

impl LinkListing {
    pub fn read(links: BTreeSet<u32>, kernel: &KernelState, netlink: &Netlink) -> io::Result<Self> {
        let mut listing = Self { links, ..Self::default() };
        for link in listing.links.clone() {
            for id in kernel.objects.using(Resource::Link(link).into_range()) {
                listing.objects.insert(id, netlink.object(id)?);
            }
            for family in Family::ALL {
                let filter = route_message(family, RouteAttribute::Oif(link));
                netlink.dump_routes(filter, |datagram| listing.add(datagram, kernel))?;
            }
        }
        Ok(listing)
    }

    fn add(&mut self, datagram: Vec<KernelMessage>, kernel: &KernelState) {
        let mut has_ipv6 = false;
        for message in datagram {
            let KernelMessage::Route(_, route) = message else { continue };
            has_ipv6 |= route.prefix.family() == Family::V6;
            if let Some(metric) = kernel.metric(&route).filter(|_| self.covers(&route.attributes)) {
                self.routes.entry(route.prefix).or_default().push((metric, route.attributes));
            }
        }
        self.ipv6_datagrams += usize::from(has_ipv6);
    }

    fn covers(&self, route: &RouteAttributes) -> bool {
        route.own_paths().iter().any(|path| self.links.contains(&path.interface))
    }

    /// Whether a notification that came while the listing was read makes the listing unreliable.
    pub fn is_disturbed_by(&self, message: &KernelMessage, kernel: &KernelState) -> bool {
        match message {
            KernelMessage::Route(edit, route) => {
                // See `dump_boundaries.rs`.
                let may_hide_another = *edit == RouteEdit::Delete
                    && route.prefix.family() == Family::V6
                    && self.ipv6_datagrams > 1;
                let held = kernel.routes.of(route.prefix);
                may_hide_another
                    || self.covers(&route.attributes)
                    || held.iter().any(|held| self.covers(&held.attributes))
            }
            KernelMessage::Object(id, _) => self.objects.contains_key(id),
            KernelMessage::Link(index, _) => self.links.contains(index),
            KernelMessage::Address(address, _) => self.links.contains(&address.interface),
            _ => false,
        }
    }

    pub fn apply(self, kernel: &mut KernelState, dirty: &mut Dirty) {
        for (&id, target) in &self.objects {
            if kernel.objects.get(id) != target.as_ref() {
                kernel.set_object(id, target.clone(), dirty);
            }
        }
        let of_link = |&link| kernel.routes.index.using(Resource::Link(link).into_range());
        let prefixes: BTreeSet<_> = self.links.iter().flat_map(of_link).collect();
        for &prefix in &prefixes {
            let listed = self.routes.get(&prefix).map_or(&[][..], Vec::as_slice);
            kernel.routes.update_each(prefix, |route| {
                if !self.covers(&route.attributes) {
                    return Some(RouteAttributes::clone(&route.attributes));
                }
                let mut same_metric =
                    listed.iter().filter(|(metric, _)| *metric == route.metric).map(|(_, now)| now);
                let now =
                    same_metric.find(|now| is_same_route(now, &route.attributes, prefix.family()));
                // An IPv6 route that has lost its paths through the links keeps its other paths.
                let rest =
                    || route.attributes.without_paths(|path| self.links.contains(&path.interface));
                now.cloned().or_else(|| rest().filter(|_| prefix.family() == Family::V6))
            });
        }
        dirty.is_ambiguous |= self.routes.keys().any(|prefix| !prefixes.contains(prefix));
        dirty.routes.extend(prefixes);
    }
}
