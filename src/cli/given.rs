//! Which flags the user gave, so that one that will have no effect gets a warning.
//!
//! clap's `requires` is not enough for that. It cannot look at a value, such as the scheme, and it is
//! waived when the flag that is needed conflicts with one that is given.

use std::collections::BTreeMap;
use std::fmt::Display;

use clap::parser::ValueSource;
use clap::{ArgMatches, Command};

use super::output::warn;

/// Each flag of the subcommand by its long name, and whether it is on the command line or in the configuration.
pub(super) struct GivenFlags(BTreeMap<String, bool>);

impl GivenFlags {
    pub fn new(mut command: &Command, mut matches: &ArgMatches) -> Self {
        while let Some((name, inner)) = matches.subcommand()
            && let Some(subcommand) = command.find_subcommand(name)
        {
            (command, matches) = (subcommand, inner);
        }
        let flags = command.get_arguments().filter_map(|arg| {
            let source = matches.value_source(arg.get_id().as_str());
            Some((arg.get_long()?.to_owned(), source == Some(ValueSource::CommandLine)))
        });
        Self(flags.collect())
    }

    /// Unless `are_used`, warns of each of `flags` that was given. `when` ends "--flag has no effect".
    pub fn warn_unless(&self, are_used: bool, flags: &[&str], when: impl Display) {
        for &flag in flags {
            debug_assert!(self.0.contains_key(flag), "this command has no --{flag}");
            if !are_used && self.0.get(flag) == Some(&true) {
                warn(format_args!("--{flag} has no effect {when}"));
            }
        }
    }
}
