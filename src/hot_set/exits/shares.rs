//! The predicted and the verified share of the recent traffic.

use super::interfaces::ExitVerdict;
use super::watch::ExitWatch;
use crate::hot_set::sighting::{Certainty, Sighting, Volume, share_by_best_exit};
use crate::hot_set::space::AddressSpace;

/// With more than this share of the traffic unclear, the rest says too little of the whole.
pub(super) const MAX_UNCLEAR: f64 = 0.02;
/// Until there are so many records, the interfaces may just not have been learnt yet.
const MIN_RECORDS_FOR_WARNING: f64 = 200.0;

pub(crate) struct Shares {
    pub predicted: Option<f64>,
    pub verified: Option<f64>,
    /// Why there is no verified share, or why it may mislead.
    pub warning: Option<String>,
}

/// The recent traffic, by what is expected and what is known of its way.
#[derive(Default)]
struct ShareTotals<'a> {
    all: Volume,
    predicted: Volume,
    judged: Volume,
    by_best_exit: Volume,
    unclear: Volume,
    unnamed: Volume,
    /// With its weight.
    most_unclear: Option<(&'a Sighting, f64)>,
}

impl ExitWatch {
    pub fn shares(&self, space: &AddressSpace) -> Shares {
        let totals @ ShareTotals { all, predicted, judged, by_best_exit, unclear, .. } =
            self.totals(space);
        let is_clear =
            judged.weight > 0.0 && unclear.weight <= MAX_UNCLEAR * (judged.weight + unclear.weight);
        Shares {
            predicted: (all.weight > 0.0).then(|| predicted.weight / all.weight),
            verified: is_clear.then(|| by_best_exit.weight / judged.weight),
            warning: self.warning_about(&totals, is_clear),
        }
    }

    fn totals(&self, space: &AddressSpace) -> ShareTotals<'_> {
        let mut totals = ShareTotals::default();
        for (sighting, volume, way) in self.reviewed() {
            totals.all += volume;
            totals.predicted += volume * predicted_share_of(sighting, space);
            match way {
                _ if sighting.certainty == Certainty::Rerouted
                    || self.is_foreign(sighting.exporter) => {}
                ExitVerdict::Unnamed => totals.unnamed += volume,
                ExitVerdict::Unclear => {
                    totals.unclear += volume;
                    if totals.most_unclear.is_none_or(|(_, most)| most < volume.weight) {
                        totals.most_unclear = Some((sighting, volume.weight));
                    }
                }
                ExitVerdict::Left { is_best, .. } => {
                    totals.judged += volume;
                    totals.by_best_exit += volume * f64::from(*is_best);
                }
            }
        }
        totals
    }

    fn warning_about(&self, totals: &ShareTotals<'_>, is_clear: bool) -> Option<String> {
        let ShareTotals { judged, unclear, unnamed, most_unclear, .. } = *totals;
        if judged.records + unclear.records + unnamed.records < MIN_RECORDS_FOR_WARNING {
            None
        } else if self.review.is_switch_unknown {
            Some("there is no verified share: several exporters name exits, and none has an address of the switch. \
                  Give the switch's with --switch-address, or leave the others out of --exporter".into())
        } else if let Some((sighting, _)) = most_unclear.filter(|_| !is_clear) {
            let cause = self.map_of(sighting).why_unclear(sighting);
            Some(format!("the exits cannot be told apart, so there is no verified share: {cause}"))
        } else if !is_clear {
            Some("the flow records name no exit, so cfca cannot verify what the switch does. Have the exporter give \
                  the output interface".into())
        } else {
            (unnamed.weight > judged.weight / 10.0).then(|| {
                "the records of over a tenth of the traffic name no exit, so the verified share is only of the rest".into()
            })
        }
    }
}

/// A multipath default may get a part of the misses right.
fn predicted_share_of(Sighting { course, certainty, .. }: &Sighting, space: &AddressSpace) -> f64 {
    if course.has_entry || course.is_served {
        1.0
    } else if *certainty == Certainty::KeptOut {
        0.0
    } else {
        let defaults = space.default_next_hops(course.family);
        share_by_best_exit(course.miss_exits(defaults), &course.best)
    }
}
