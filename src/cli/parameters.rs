//! The flags for the thesis's parameters. `run` takes one value for each, and `simulate` a list.

use std::time::Duration;

use anyhow::Result;
use clap::value_parser;
use itertools::{Itertools, iproduct};

use super::flag_error::ensure_flag;
use super::given::GivenFlags;
use crate::cache::{Parameters, UsedParameters};
use crate::switch::{LTHD_COLUMNS, LTHD_STAGES};
use crate::text::parse;

#[derive(clap::Args)]
#[command(next_help_heading = "The thesis's parameters (`cfca simulate` takes a list for each)")]
pub(super) struct ParameterArgs {
    /// The hits in a window that get an entry into L1 while it is full. While it has room, 15 are enough [default: 300]
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = value_parser!(u16).range(1..))]
    l1_threshold: Vec<u16>,
    /// The hits in a window that get an entry into L2 while it is full. While it has room, 1 is enough [default: 100]
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = value_parser!(u16).range(1..))]
    l2_threshold: Vec<u16>,
    /// How often the hit counts start again from zero [default: 60]
    #[arg(long, value_name = "SECONDS", value_delimiter = ',', value_parser = parse::window)]
    lthd_window: Vec<Duration>,
    /// How many hash tables LTHD has for each cache, from 1 to 8 [default: 4]
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = value_parser!(u8).range(1..=LTHD_STAGES as i64))]
    lthd_stages: Vec<u8>,
    /// How many cells each of those tables has, from 1 to 1024 [default: 10]
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = value_parser!(u16).range(1..=i64::from(LTHD_COLUMNS)))]
    lthd_columns: Vec<u16>,
}

impl ParameterArgs {
    /// Every combination of the values that were given. A parameter that is not `used` stays as published.
    pub fn combinations(&self, used: UsedParameters) -> impl Iterator<Item = Parameters> + use<> {
        fn values<T: Copy + Eq + std::hash::Hash>(
            given: &[T],
            is_used: bool,
            published: T,
        ) -> Vec<T> {
            if is_used && !given.is_empty() {
                given.iter().copied().unique().collect()
            } else {
                vec![published]
            }
        }
        let published = Parameters::default();
        iproduct!(
            values(&self.l1_threshold, used.thresholds[0], published.thresholds[0]),
            values(&self.l2_threshold, used.thresholds[1], published.thresholds[1]),
            values(&self.lthd_window, used.window, published.window),
            values(&self.lthd_stages, used.lthd_size, published.stages),
            values(&self.lthd_columns, used.lthd_size, published.columns)
        )
        .map(|(l1, l2, window, stages, columns)| Parameters {
            thresholds: [l1, l2],
            window,
            stages,
            columns,
        })
    }

    /// For a controller, which cannot sweep.
    pub fn only_combination(&self, used: UsedParameters) -> Result<Parameters> {
        let lengths = [
            ("--l1-threshold", self.l1_threshold.len()),
            ("--l2-threshold", self.l2_threshold.len()),
            ("--lthd-window", self.lthd_window.len()),
            ("--lthd-stages", self.lthd_stages.len()),
            ("--lthd-columns", self.lthd_columns.len()),
        ];
        for (flag, length) in lengths {
            ensure_flag!(
                length <= 1,
                flag,
                "takes one value here. Only `cfca simulate` takes a list"
            );
        }
        Ok(self.combinations(used).next().unwrap_or_default())
    }
}

/// `runs` has what each run uses.
pub(super) fn warn_of_unused_parameters(given: &GivenFlags, runs: &[UsedParameters]) {
    let any = |uses: fn(&UsedParameters) -> bool| runs.iter().any(uses);
    if any(|used| used.window) {
        given.warn_unless(any(|used| used.thresholds[0]), &["l1-threshold"], "without an L1");
        given.warn_unless(any(|used| used.thresholds[1]), &["l2-threshold"], "without an L2");
    } else {
        let flags = ["l1-threshold", "l2-threshold", "lthd-window"];
        given.warn_unless(
            false,
            &flags,
            "without a cache under --policy lthd, or under one of its baselines",
        );
    }
    let flags = ["lthd-stages", "lthd-columns"];
    given.warn_unless(any(|used| used.lthd_size), &flags, "without a cache under --policy lthd");
}
