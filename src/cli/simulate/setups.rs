//! The runs that the flags ask for.

use anyhow::{Result, ensure};
use itertools::iproduct;

use super::SimulateArgs;
use crate::cli::scheme::cache_sizes;
use crate::fib::{MAX_ENTRIES, Scheme};
use crate::manager::Order;
use crate::sim::{Setup, SimPolicy};

/// Each run's results stay in memory, and lists multiply quickly.
const MAX_RUNS: usize = 10_000;

impl SimulateArgs {
    /// A BGP switch has no L2 and no order of writes. It has flow exports, or one of the hot set's flags.
    fn describes_bgp_switch(&self) -> bool {
        let is_zero = |sizes: &[usize]| !sizes.is_empty() && sizes.iter().all(|&size| size == 0);
        let has_pins = self.flows.is_some() && !self.tuning.pin.is_empty();
        let has_its_flags = match &self.l2[..] {
            [] => self.hot_set.is_given() || has_pins,
            sizes => {
                is_zero(sizes)
                    && !is_zero(&self.l1)
                    && (self.hot_set.is_given() || self.flows.is_some())
            }
        };
        has_its_flags && !self.convergence && self.order == [Order::Traffic]
    }

    fn policies(&self) -> Vec<SimPolicy> {
        match &self.policy[..] {
            [] if self.describes_bgp_switch() => vec![SimPolicy::HotSet],
            [] => vec![SimPolicy::default()],
            given => given.to_vec(),
        }
    }

    pub(super) fn setups(&self) -> Result<Vec<Setup>> {
        ensure!(
            !self.hot_set.cuts_entries() || !self.policy.contains(&SimPolicy::TopN),
            "top-n caches plain routes, so it cannot go with --halve or --keep-out"
        );
        let (sizes, mut setups) = (self.sizes()?, Vec::new());
        for &scheme in &self.scheme {
            if !scheme.is_cacheable() {
                self.check_uncached(scheme)?;
                setups.push(Setup::uncached(scheme));
                continue;
            }
            for (policy, &asked) in iproduct!(self.policies(), &sizes) {
                let [l1, l2] = cache_sizes(scheme, asked)?;
                let caches = [l1, if policy == SimPolicy::HotSet { 0 } else { l2 }];
                for parameters in self.parameters.combinations(policy.uses(caches)) {
                    ensure!(setups.len() < MAX_RUNS, "these lists make more than {MAX_RUNS} runs");
                    setups.push(Setup {
                        scheme,
                        policy,
                        parameters,
                        order: Order::Traffic,
                        caches,
                    });
                }
            }
        }
        Ok(self.in_each_order(setups))
    }

    /// The pairs of `--l1` and `--l2`.
    fn sizes(&self) -> Result<Vec<[Option<usize>; 2]>> {
        let (lists, count) = ([&self.l1, &self.l2], self.l1.len().max(self.l2.len()).max(1));
        ensure!(
            lists.iter().all(|list| list.len() <= 1 || list.len() == count),
            "--l1 and --l2 are paired, so their lists must be equally long"
        );
        ensure!(
            lists.iter().copied().flatten().all(|&size| size <= MAX_ENTRIES),
            "a cache can have at most {MAX_ENTRIES} entries"
        );
        let pair = |index| lists.map(|list| list.get(index).or(list.first()).copied());
        Ok((0..count).map(pair).collect())
    }

    /// Beside a scheme that can be cached, the sizes are for that one.
    fn check_uncached(&self, scheme: Scheme) -> Result<()> {
        let has_cacheable = self.scheme.iter().any(|scheme| scheme.is_cacheable());
        let [l1, l2] =
            [&self.l1, &self.l2].map(|list| list.iter().copied().max().filter(|_| !has_cacheable));
        cache_sizes(scheme, [self.target_hit.map(|_| 1).or(l1), l2]).map(drop)
    }

    /// Only a run with a cache has a choice of order.
    fn in_each_order(&self, setups: Vec<Setup>) -> Vec<Setup> {
        let orders =
            if self.convergence { &[Order::Traffic, Order::Prefix][..] } else { &self.order };
        if let [order] = *orders {
            return setups.into_iter().map(|setup| Setup { order, ..setup }).collect();
        }
        let (cached, mut whole): (Vec<Setup>, _) =
            setups.iter().partition(|setup| setup.has_cache());
        if self.convergence && !self.scheme.contains(&Scheme::Faqs) {
            whole.push(Setup::uncached(Scheme::Faqs));
        }
        iproduct!(orders, cached)
            .map(|(&order, setup)| Setup { order, ..setup })
            .chain(whole)
            .collect()
    }
}
