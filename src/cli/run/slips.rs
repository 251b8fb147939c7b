//! Settings that `cfca run` accepts, but that are probably not what the user meant.

use std::net::SocketAddr;

use super::RunArgs;
use crate::bgp::BgpSettings;
use crate::cli::output::warn;
use crate::net::NextHop;

impl RunArgs {
    /// `l1` is the size that the hot set will have.
    pub(super) fn warn_of_slips(
        &self,
        collector: SocketAddr,
        l1: usize,
        bgp: Option<&BgpSettings>,
    ) {
        self.warn_of_unreachable_collector(collector, bgp);
        self.warn_of_odd_size(l1);
        self.warn_of_barred_pins();
        if let Some(settings) = bgp {
            self.warn_of_switch_as_fallback(settings);
        }
    }

    fn warn_of_unreachable_collector(&self, collector: SocketAddr, bgp: Option<&BgpSettings>) {
        let address = collector.ip().to_canonical();
        let text = self.exporting.collect.as_deref().unwrap_or_default();
        if address.is_loopback() {
            let options = self.exporting.flows.options();
            let takes_local_exports = options.selects(collector.ip())
                || options.exporters.iter().any(|prefix| prefix.address().is_loopback());
            if !takes_local_exports {
                warn(format_args!(
                    "--collect {text} listens only on loopback, which the exporters in --exporter cannot reach. Give HOST:PORT"
                ));
            }
        } else if bgp.is_some_and(|bgp| bgp.peers.iter().any(|peer| peer.address.ip() == address)) {
            warn(format_args!(
                "--collect {text} has the address of a BGP peer. --collect takes this server's address, and --routes-from and --announce-to take the router's"
            ));
        }
    }

    fn warn_of_odd_size(&self, l1: usize) {
        if l1 == 0 && self.hot_set.l1_ipv6.is_none() {
            warn("with --l1 0, the hot set stays empty");
        } else if self.l1.is_none() && self.bgp.has_switch() && !self.bgp.dry_run {
            warn(format_args!(
                "without --l1, the switch gets up to {l1} routes. Check that it has room for them"
            ));
        }
    }

    fn warn_of_barred_pins(&self) {
        for &pin in &self.tuning.pin {
            if let Some(barred) = self.hot_set.keep_out.iter().find(|barred| barred.contains(pin)) {
                warn(format_args!(
                    "--pin {pin} has no effect, since --keep-out {barred} covers it"
                ));
            }
        }
    }

    fn warn_of_switch_as_fallback(&self, bgp: &BgpSettings) {
        for name in &self.hot_set.fallback {
            let next_hop = NextHop::from_name(name.trim());
            if bgp.switch_addresses.iter().any(|&address| next_hop == address.into()) {
                warn(format_args!(
                    "--fallback {name} has no effect, since that is the switch itself. Give the next hop of the switch's default route"
                ));
            }
        }
    }
}
