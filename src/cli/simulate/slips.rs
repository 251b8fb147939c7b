//! Flags that none of the runs uses, and other likely slips.

use super::SimulateArgs;
use crate::cli::generate::warn_of_unused_traffic_flags;
use crate::cli::given::GivenFlags;
use crate::cli::hot_set::HotSetArgs;
use crate::cli::output::warn;
use crate::cli::parameters::warn_of_unused_parameters;
use crate::cli::scheme::warn_of_unused_scheme_options;
use crate::net::{Family, Prefix, Table};
use crate::sim::{Setup, SimPolicy};

/// The policies of the runs that have a cache.
fn policies(setups: &[Setup]) -> Vec<SimPolicy> {
    setups.iter().filter(|setup| setup.has_cache()).map(|setup| setup.policy).collect()
}

impl SimulateArgs {
    pub(super) fn warn_of_unused_flags(&self, given: &GivenFlags, setups: &[Setup]) {
        warn_of_unused_scheme_options(given, &self.scheme, false);
        let used: Vec<_> = setups.iter().map(|setup| setup.policy.uses(setup.caches)).collect();
        warn_of_unused_parameters(given, &used);
        warn_of_unused_traffic_flags(given, &self.traffic);
        self.hot_set.warn_of_unused_flags(given);

        given.warn_unless(self.flows.is_some(), &["decimal-mark"], "without --flows");
        given.warn_unless(!self.synthetic, &["date-order"], "on synthetic traffic");
        let has_series = self.series.is_some() || self.json;
        given.warn_unless(has_series, &["series-interval"], "without --series or --json");
        match &policies(setups)[..] {
            [] => {
                let flags = ["policy", "order", "interval", "fallback", "halve", "keep-out"];
                given.warn_unless(
                    false,
                    &[&flags, HotSetArgs::PLANNER_FLAGS].concat(),
                    "with the caches off",
                );
            }
            policies => self.warn_of_flags_unused_by(policies, given),
        }
    }

    fn warn_of_flags_unused_by(&self, policies: &[SimPolicy], given: &GivenFlags) {
        let any = |test: fn(&SimPolicy) -> bool| policies.iter().any(test);
        // A comparison is unfair if only some of its runs follow these.
        let has_other = any(|policy| *policy != SimPolicy::HotSet);
        given.warn_unless(!has_other, HotSetArgs::PLANNER_FLAGS, "on any policy but hot-set");
        given.warn_unless(
            policies.contains(&SimPolicy::TopN),
            &["interval"],
            "on any policy but top-n",
        );
        given.warn_unless(
            any(|policy| !matches!(policy, SimPolicy::HotSet | SimPolicy::TopN))
                || self.l2.iter().all(|&size| size == 0),
            &["l2"],
            "on hot-set or top-n, since a BGP switch has no second cache",
        );
        given.warn_unless(
            any(|policy| matches!(policy, SimPolicy::Live(_))),
            &["order"],
            "on this policy, which sends the Route Manager no reports of traffic",
        );
        given.warn_unless(
            any(|policy| matches!(policy, SimPolicy::Live(_) | SimPolicy::HotSet))
                || self.updates.is_some(),
            &["delay", "write-budget"],
            "without --updates on this policy, whose moves are instant and free",
        );
    }

    pub(super) fn warn_of_unnamed_default(&self, setups: &[Setup], routes: &Table) {
        let policies = policies(setups);
        let is_for_hot_set =
            !policies.is_empty() && policies.iter().all(|&it| it == SimPolicy::HotSet);
        let has_default = Family::ALL.into_iter().any(|it| routes.get(Prefix::root(it)).is_some());
        if has_default && is_for_hot_set && self.hot_set.fallback.is_empty() {
            warn(
                "the table has a default route. If it is the switch's, give its next hop with --fallback",
            );
        }
    }
}
