//! The sampling rates in one exporter's options records, and which of them applies to a flow record.
//!
//! A record gets the rate of the narrowest scope that it is in, or else its domain's only rate. Failing both, it gets
//! the rate that the other domains agree on, since some routers describe their samplers in a separate domain.

use std::collections::hash_map::Entry;

use itertools::Itertools;
use rustc_hash::FxHashMap;

use super::elements::{Element, ElementSet};
use super::record::DataRecord;
use super::sampling::stated_rate;
use crate::formats::traffic::flows::flow::{Direction, Rate, RateSource};

/// Limits for one exporter. Further rates are not kept.
const MAX_STATEMENTS: usize = 4096;
const MAX_DOMAINS: usize = 256;
const MAX_SELECTORS: usize = 8;

/// Matches the records whose element has this value.
type ScopeField = (Element, u64);

/// One field, or two that must both match (RFC 7011, section 3.4.2.1).
type Scope = (ScopeField, Option<ScopeField>);

const WHOLE_DOMAIN: ScopeField = (Element::Domain, 0);
const INTERFACES: [Element; 2] = [Element::Input, Element::Output];
const SAMPLERS: [Element; 2] = [Element::Selector, Element::Sampler];
/// Parts of a router that each meter traffic by themselves.
const METERS: [Element; 3] =
    [Element::ObservationPoint, Element::MeteringProcess, Element::LineCard];

#[derive(Clone, PartialEq)]
enum StatedRate {
    Rate(f64),
    /// The ids of selectors that packets pass in turn (RFC 5476, section 6.5.1).
    Selectors(Box<[u64]>),
}

#[derive(Default)]
struct DomainRates {
    statements: FxHashMap<Scope, StatedRate>,
    /// The first fields of all scopes.
    fields: ElementSet,
    /// The second fields of the scopes that have two.
    second_fields: ElementSet,
    /// How many statements give each rate, keyed by its bits. A template's rate is for it alone, and is left out.
    rates_in_use: FxHashMap<u64, usize>,
    /// Some packets pass several selectors, so no single selector's rate applies to them.
    has_chains: bool,
    /// An options record has named this domain as its scope, so its rates are no other's.
    is_confined: bool,
}

impl DomainRates {
    fn insert(&mut self, scope: Scope, statement: StatedRate) {
        let ((field, _), second) = scope;
        self.fields.insert(field);
        second.inspect(|&(field, _)| self.second_fields.insert(field));
        if field == Element::Template {
            self.statements.insert(scope, statement);
            return;
        }
        match statement {
            StatedRate::Rate(rate) => *self.rates_in_use.entry(rate.to_bits()).or_default() += 1,
            StatedRate::Selectors(ref ids) => self.has_chains |= ids.len() > 1,
        }
        if let Some(StatedRate::Rate(old)) = self.statements.insert(scope, statement)
            && let Entry::Occupied(mut users) = self.rates_in_use.entry(old.to_bits())
        {
            *users.get_mut() -= 1;
            if *users.get() == 0 {
                users.remove();
            }
        }
    }

    /// A sampler's id may mean another rate at each interface or meter.
    fn of_local_sampler(&self, record: &DataRecord) -> Option<f64> {
        let mut places =
            INTERFACES.into_iter().chain(METERS).filter(|&it| self.second_fields.has(it));
        places.find_map(|place| {
            let place = Some((place, record.get(place)?));
            let of_sampler = |field| self.statements.get(&((field, record.get(field)?), place));
            self.resolve(SAMPLERS.into_iter().find_map(of_sampler)?)
        })
    }

    /// Exporters mix NetFlow's samplers and PSAMP's selectors, so either stands in for the other.
    fn of_selector(&self, field: Element, id: u64) -> Option<f64> {
        let other = if field == Element::Sampler { Element::Selector } else { Element::Sampler };
        [field, other].into_iter().find_map(|field| {
            match self.statements.get(&((field, id), None))? {
                StatedRate::Rate(rate) => Some(*rate),
                StatedRate::Selectors(_) => None,
            }
        })
    }

    fn resolve(&self, statement: &StatedRate) -> Option<f64> {
        match statement {
            StatedRate::Rate(rate) => Some(*rate),
            StatedRate::Selectors(ids) => {
                ids.iter().map(|&id| self.of_selector(Element::Selector, id)).product()
            }
        }
    }

    #[inline]
    fn of_scope(&self, field: Element, id: Option<u64>) -> Option<f64> {
        let id = id.filter(|_| self.fields.has(field))?;
        self.resolve(self.statements.get(&((field, id), None))?)
    }

    /// A flow is sampled at the interface where it is seen. NetFlow v9 has one scope for either
    /// direction, which reads as an input's.
    fn of_interface(&self, record: &DataRecord) -> Option<f64> {
        let as_input = || self.of_scope(Element::Input, record.get(Element::Input));
        let output = record.get(Element::Output);
        let as_output = || {
            self.of_scope(Element::Output, output).or_else(|| self.of_scope(Element::Input, output))
        };
        match record.direction() {
            Some(Direction::Ingress) => as_input(),
            Some(Direction::Egress) => as_output(),
            None => as_input().or_else(as_output),
        }
    }

    /// `template` is `None` for another domain's record, since template ids are per domain.
    fn of_narrowest_scope(&self, record: &DataRecord, template: Option<u16>) -> Option<Rate> {
        let from = |source| move |one_in| Rate { one_in, source };
        let of_field = |field| self.of_scope(field, record.get(field));
        let of_selector = |field| self.of_selector(field, record.get(field)?);
        (of_field(Element::Sequence).map(from(RateSource::Sequence)))
            .or_else(|| self.of_local_sampler(record).map(from(RateSource::Sampler)))
            .or_else(|| SAMPLERS.into_iter().find_map(of_selector).map(from(RateSource::Sampler)))
            .or_else(|| self.of_interface(record).map(from(RateSource::Interface)))
            .or_else(|| METERS.into_iter().find_map(of_field).map(from(RateSource::Meter)))
            .or_else(|| {
                self.of_scope(Element::Template, template.map(u64::from))
                    .map(from(RateSource::Template))
            })
            .or_else(|| self.of_scope(Element::Domain, Some(0)).map(from(RateSource::Domain)))
    }

    /// A record that names a sampler never gets another sampler's rate.
    fn only_rate(&self, record: &DataRecord) -> Option<Rate> {
        let names_another = record.present.has_any(ElementSet::SELECTORS)
            && self.fields.has_any(ElementSet::SELECTORS);
        if names_another || self.has_chains || self.rates_in_use.len() != 1 {
            return None;
        }
        let one_in = f64::from_bits(*self.rates_in_use.keys().next()?);
        Some(Rate { one_in, source: RateSource::OnlyRate })
    }
}

#[derive(Default)]
pub(crate) struct Rates {
    domains: FxHashMap<u32, DomainRates>,
    statement_count: usize,
}

impl Rates {
    /// In bytes, roughly.
    pub fn size(&self) -> usize {
        192 * self.statement_count + 256 * self.domains.len()
    }

    /// With `keeps_first`, the options record replaces no rate that was stated before.
    pub(super) fn learn(&mut self, header_domain: u32, options: &DataRecord, keeps_first: bool) {
        let Some((statement, scopes)) = statement_in(options) else { return };
        // RFC 7011, section 3.1: domain 0 is no domain in particular.
        let named = options.nonzero(Element::Domain).map(|domain| domain as u32);
        let id = named.unwrap_or(header_domain);
        if self.domains.len() == MAX_DOMAINS && !self.domains.contains_key(&id) {
            return;
        }
        let domain = self.domains.entry(id).or_default();
        domain.is_confined |= named.is_some();
        for scope in scopes {
            match domain.statements.get(&scope) {
                Some(known) if keeps_first || *known == statement => continue,
                Some(_) => {}
                None if self.statement_count == MAX_STATEMENTS => continue,
                None => self.statement_count += 1,
            }
            domain.insert(scope, statement.clone());
        }
    }

    fn of_other_domains(&self, own: u32, record: &DataRecord) -> Option<Rate> {
        let others = self.domains.iter().filter(|&(&id, domain)| id != own && !domain.is_confined);
        let rates = others.filter_map(|(_, domain)| {
            domain.of_narrowest_scope(record, None).or_else(|| domain.only_rate(record))
        });
        let one_in = rates.map(|rate| rate.one_in).all_equal_value().ok()?;
        Some(Rate { one_in, source: RateSource::OtherDomain })
    }
}

pub(super) struct RateFinder<'a> {
    /// The rates stated so far, and those that the file states later.
    rates: [&'a Rates; 2],
    own: [Option<&'a DomainRates>; 2],
    domain: u32,
    template: u16,
}

impl<'a> RateFinder<'a> {
    pub fn new(rates: [&'a Rates; 2], domain: u32, template: u16) -> Self {
        Self { rates, own: rates.map(|rates| rates.domains.get(&domain)), domain, template }
    }

    /// An unbelievable rate in the record is returned only if no options record gives a rate.
    #[inline]
    pub fn rate(&self, record: &DataRecord) -> Option<Rate> {
        let own = stated_rate(record).map(|one_in| Rate { one_in, source: RateSource::Record });
        if own.is_some_and(Rate::is_believable) || self.rates.iter().all(|it| it.domains.is_empty())
        {
            return own;
        }
        self.in_options(record).or(own)
    }

    fn in_options(&self, record: &DataRecord) -> Option<Rate> {
        let own = || self.own.iter().flatten();
        (own().find_map(|domain| domain.of_narrowest_scope(record, Some(self.template))))
            .or_else(|| own().find_map(|domain| domain.only_rate(record)))
            .or_else(|| self.rates.iter().find_map(|it| it.of_other_domains(self.domain, record)))
    }
}

/// The rate that an options record states, and the scopes that it is for.
fn statement_in(options: &DataRecord) -> Option<(StatedRate, Vec<Scope>)> {
    let matching = |field| Some((field, options.get(field)?));
    // Interface 0 means no interface.
    let interface = INTERFACES.into_iter().filter_map(matching).filter(|&(_, index)| index != 0);
    let meter = METERS.into_iter().find_map(matching);
    let wider = meter.or(matching(Element::Template));
    let mut matches: Vec<_> =
        matching(Element::Sequence).into_iter().chain(interface.clone()).collect();
    let mut scopes = Vec::new();
    let statement = if let Some(rate) = stated_rate(options) {
        for sampler in SAMPLERS.into_iter().filter_map(matching) {
            scopes.extend(interface.clone().chain(meter).map(|place| (sampler, Some(place))));
            matches.push(sampler);
        }
        if matches.is_empty() {
            matches.push(wider.unwrap_or(WHOLE_DOMAIN));
        }
        StatedRate::Rate(rate)
    } else {
        let field = SAMPLERS.into_iter().find(|&field| options.present.has(field))?;
        let selectors: Box<[u64]> = options.all(field).collect();
        if matches.is_empty() {
            matches.push(wider?);
        }
        (selectors.len() <= MAX_SELECTORS).then_some(StatedRate::Selectors(selectors))?
    };
    scopes.extend(matches.into_iter().map(|only| (only, None)));
    Some((statement, scopes))
}
