//! The flags of `cfca run` that its mode, scheme or policy does not use.

use anyhow::Result;

use super::RunArgs;
use super::policy::RunPolicy;
use crate::cli::given::GivenFlags;
use crate::cli::input::InputArgs;
use crate::cli::parameters::warn_of_unused_parameters;
use crate::cli::scheme::warn_of_unused_scheme_options;
use crate::manager::Order;

const ANNOUNCING_FLAGS: &[&str] =
    &["installed-community", "full-table-at", "as-path-length", "as-path-asn", "switch-address"];

impl RunArgs {
    pub(super) fn warn_of_unused_flags(&self, given: &GivenFlags) -> Result<()> {
        warn_of_unused_scheme_options(given, &[self.scheme], false);
        warn_of_unused_parameters(given, &[self.used_parameters()?]);
        let reads_files = self.rib.is_some() || self.updates.is_some();
        given.warn_unless(reads_files, InputArgs::FLAGS, "without --rib or --updates");
        if self.exporting.is_on() {
            self.warn_of_flags_unused_by_hot_set(given);
            return Ok(());
        }
        given.warn_unless(
            false,
            &["announce-to", "export-table", "exit-interface"],
            "without --collect",
        );
        given.warn_unless(false, ANNOUNCING_FLAGS, "without --collect");
        given.warn_unless(self.caches()? != [0, 0], &["policy", "order"], "with the caches off");
        Ok(())
    }

    fn warn_of_flags_unused_by_hot_set(&self, given: &GivenFlags) {
        self.hot_set.warn_of_unused_flags(given);
        given.warn_unless(self.bgp.has_switch(), ANNOUNCING_FLAGS, "without --announce-to");
        given.warn_unless(
            self.policy == Some(RunPolicy::HotSet),
            &["policy"],
            "with --collect, where the policy is always hot-set",
        );
        given.warn_unless(
            self.order == Order::default(),
            &["order"],
            "with --collect, where a route change never waits in a queue. --order is for a P4 switch",
        );
        given.warn_unless(false, &["program"], "with --collect, which drives no P4 switch");
        given.warn_unless(
            false,
            &["grace"],
            "with --collect, since a hot set's routes go when cfca stops",
        );
    }
}
