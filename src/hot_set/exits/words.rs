//! The figures by exit in words, for the terminal and for the simulator's page.

use crate::proto::admin as api;
use crate::text::{bit_rate, percent};

/// A smaller gain is within the error of the estimate.
const LEAST_GAIN: f64 = 0.005;

/// With the default alone, predicted, measured, and with a full table.
pub(crate) fn traffic_cells(exit: &api::Exit) -> [String; 4] {
    [exit.default_only, exit.predicted, exit.measured, exit.full_table].map(|traffic| match traffic
    {
        Some(api::ExitTraffic { share, bits_per_second: Some(rate) }) => {
            format!("{} {:>12}", percent(share), bit_rate(rate))
        }
        Some(api::ExitTraffic { share, .. }) => percent(share),
        None => "-".into(),
    })
}

/// A sentence for each family that could have another default route.
pub(crate) fn advice(choices: &[api::DefaultChoice]) -> Vec<String> {
    let serves = |choice: &api::DefaultChoice| {
        format!(
            "{} with the hot set, and {} alone",
            percent(choice.share_with_hot_set),
            percent(choice.share_alone)
        )
    };
    let sentence = |choices: &[api::DefaultChoice]| {
        let (best, present) = (choices.first()?, choices.iter().find(|it| it.is_current));
        let (family, name) = (&best.family, &best.next_hop);
        let Some(present) = present else {
            return Some(format!(
                "The best {family} default would be {name}. It would serve an estimated {}.",
                serves(best)
            ));
        };
        let (other, gain) = (
            choices.iter().find(|it| !it.is_current)?,
            best.share_with_hot_set - present.share_with_hot_set,
        );
        let verdict = match best.is_current {
            true => format!("The best {family} default is the present one, {name}"),
            false if gain < LEAST_GAIN => {
                format!("The {family} default {name} would gain little at this size")
            }
            false => format!(
                "The best {family} default would be {name}, which would gain {:.1} points",
                100.0 * gain
            ),
        };
        Some(format!(
            "{verdict}.\n  {} serves an estimated {}.\n  {} would serve {}.",
            present.next_hop,
            serves(present),
            other.next_hop,
            serves(other)
        ))
    };
    choices.chunk_by(|a, b| a.family == b.family).filter_map(sentence).collect()
}
