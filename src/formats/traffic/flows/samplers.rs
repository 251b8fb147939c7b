//! Sampling rates: those in a record, and those that options records give for later ones.

use rustc_hash::FxHashMap;

use super::template::{Record, Value};

/// The most rates that one domain may have.
const MAX_SCOPES: usize = 512;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Scope {
    Sampler(u64),
    Interface(u64),
    Template(u64),
    Domain,
}

/// The rate that a record states. A field of 0 states none.
#[inline]
pub(super) fn stated_rate(record: &Record) -> Option<f64> {
    let number = |value| record.get(value).map(|number| number as f64);
    let sound = |rate: &f64| (1.0..=f64::from(u32::MAX)).contains(rate);
    let counted = || {
        let taken = number(Value::Taken)?;
        // With neither, exporters mean "one in so many".
        let all =
            number(Value::Skipped).map(|skipped| taken + skipped).or(number(Value::Population));
        Some(all.map_or(taken, |all| all / taken))
    };
    let drawn = || record.get(Value::Probability).map(|bits| f64::from_bits(bits).recip());
    number(Value::Interval)
        .filter(sound)
        .or_else(|| counted().filter(sound))
        .or_else(|| drawn().filter(sound))
}

/// What the options records of one observation domain have said.
#[derive(Default)]
pub(super) struct Samplers {
    rates: FxHashMap<Scope, f64>,
    /// The rate, if they all agree.
    only: Option<f64>,
}

impl Samplers {
    pub fn learn(&mut self, options: &Record) {
        let Some(rate) = stated_rate(options) else { return };
        let scope = (options.get(Value::Sampler).map(Scope::Sampler))
            .or(options.get(Value::Interface).map(Scope::Interface))
            .or(options.get(Value::Template).map(Scope::Template))
            .unwrap_or(Scope::Domain);
        let has_room = self.rates.len() < MAX_SCOPES || self.rates.contains_key(&scope);
        if has_room && self.rates.insert(scope, rate) != Some(rate) {
            self.only = self.rates.values().all(|&other| other == rate).then_some(rate);
        }
    }

    /// The rate of the sampler that a record names.
    pub fn named(&self, record: &Record) -> Option<f64> {
        self.rates.get(&Scope::Sampler(record.get(Value::Sampler)?)).copied()
    }

    /// The rate of the narrowest scope that a record is in.
    #[inline]
    pub fn rate(&self, record: &Record, template: u16) -> Option<f64> {
        let sampler = record.get(Value::Sampler);
        if self.rates.is_empty() || (sampler.is_none() && self.only.is_some()) {
            return self.only;
        }
        let scopes = [
            sampler.map(Scope::Sampler),
            record.get(Value::Interface).map(Scope::Interface),
            Some(Scope::Template(template.into())),
            Some(Scope::Domain),
        ];
        scopes.into_iter().flatten().find_map(|scope| self.rates.get(&scope)).copied()
    }
}
