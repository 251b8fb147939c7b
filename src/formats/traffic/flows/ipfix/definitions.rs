//! One exporter's templates, sampling rates and boot times.

use std::num::NonZeroUsize;

use lru::LruCache;

use super::rates::Rates;
use super::template::Template;

/// Limits for one exporter. Beyond them, the least recently used entry is forgotten.
const MAX_TEMPLATES: NonZeroUsize = NonZeroUsize::new(4096).unwrap();
const MAX_BOOT_TIMES: NonZeroUsize = NonZeroUsize::new(256).unwrap();

/// By observation domain and id.
pub(super) struct Templates {
    known: LruCache<(u32, u16), Template>,
    size: usize,
    /// The peak number of templates, since the cache never shrinks.
    peak_count: usize,
}

impl Templates {
    pub fn get(&mut self, domain: u32, id: u16) -> Option<&Template> {
        self.known.get(&(domain, id))
    }

    pub fn insert(&mut self, domain: u32, id: u16, template: Template) {
        self.size += template.size();
        self.size -= self.known.push((domain, id), template).map_or(0, |(_, old)| old.size());
        self.peak_count = self.peak_count.max(self.known.len());
    }

    pub fn remove(&mut self, domain: u32, id: u16) {
        self.size -= self.known.pop(&(domain, id)).map_or(0, |old| old.size());
    }

    pub fn remove_all(&mut self, domain: u32, is_options: bool) {
        let meant =
            self.known.iter().filter(|(key, it)| key.0 == domain && it.is_options == is_options);
        for id in meant.map(|(key, _)| key.1).collect::<Vec<_>>() {
            self.remove(domain, id);
        }
    }
}

pub(in crate::formats::traffic::flows) struct Definitions {
    pub(super) templates: Templates,
    pub rates: Rates,
    /// The first rate that a file states for each scope, for the records that come before it.
    pub surveyed_rates: Rates,
    /// By observation domain, in milliseconds since 1970.
    pub(super) boot_times: LruCache<u32, u64>,
}

impl Definitions {
    pub fn new() -> Self {
        Self {
            templates: Templates { known: LruCache::sparse(MAX_TEMPLATES), size: 0, peak_count: 0 },
            rates: Rates::default(),
            surveyed_rates: Rates::default(),
            boot_times: LruCache::sparse(MAX_BOOT_TIMES),
        }
    }

    /// Heap memory in bytes, roughly.
    pub fn size(&self) -> usize {
        let rates = self.rates.size() + self.surveyed_rates.size();
        let places = self.templates.peak_count + self.boot_times.len();
        self.templates.size + rates + 64 * places
    }
}
