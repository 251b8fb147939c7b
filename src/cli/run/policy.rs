//! The values of `cfca run --policy`.

use std::sync::LazyLock;

use clap::ValueEnum;
use clap::builder::PossibleValue;

use crate::cache::Policy;
use crate::hot_set::POLICY_NAME;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::cli) enum RunPolicy {
    P4(Policy),
    HotSet,
}

impl ValueEnum for RunPolicy {
    fn value_variants<'a>() -> &'a [Self] {
        static ALL: LazyLock<Vec<RunPolicy>> = LazyLock::new(|| {
            let of_p4 = Policy::value_variants().iter().copied().map(RunPolicy::P4);
            of_p4.chain([RunPolicy::HotSet]).collect()
        });
        &ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        match self {
            Self::P4(policy) => policy.to_possible_value(),
            Self::HotSet => {
                Some(PossibleValue::new(POLICY_NAME).help("The one policy of --collect"))
            }
        }
    }
}
