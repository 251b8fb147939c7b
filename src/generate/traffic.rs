//! Traffic to hosts whose popularity follows Zipf's law.

use clap::Args;
use rand::RngExt;
use rand_distr::Distribution;
use rand_distr::weighted::WeightedAliasIndex;

use super::spells::Spells;
use super::{Random, any_route, seeded};
use crate::net::{Prefix, Table};
use crate::text::parse;

const RATE: f64 = 100_000.0;
const HOSTS: u32 = 200_000;
const ZIPF: f64 = 1.3;
const ON_PACKETS: u32 = 100;
const DAILY_SWING: f64 = 0.6;

#[derive(Args, Clone, Debug)]
pub(crate) struct TrafficSpec {
    /// How many packets [default: 1000000]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub packets: Option<u64>,
    /// How long the traffic lasts. It replaces --packets
    #[arg(long, conflicts_with = "packets", value_parser = parse::positive)]
    pub seconds: Option<f64>,
    /// Packets a second
    #[arg(long, value_name = "N", default_value_t = RATE, value_parser = parse::positive)]
    pub rate: f64,
    /// How many destinations. Each lies in a randomly chosen route
    #[arg(long, value_name = "N", default_value_t = HOSTS, value_parser = clap::value_parser!(u32).range(1..=50_000_000))]
    pub hosts: u32,
    /// How unequal the destinations' popularity is, as a Zipf exponent. 0 makes them equal
    #[arg(long, value_name = "EXPONENT", default_value_t = ZIPF, value_parser = parse::not_negative)]
    pub zipf: f64,
    /// The mean number of packets in a row to one host
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    pub train: u32,
    /// Replace this many destinations with new ones each second
    #[arg(long, value_name = "N", default_value_t = 0.0, value_parser = parse::not_negative)]
    pub drift: f64,
    /// Replace all destinations at this time
    #[arg(long, value_name = "SECONDS", value_parser = parse::not_negative)]
    pub shift_at: Option<f64>,
    /// Send this share of the packets to a new address each, as a scan does
    #[arg(long, value_name = "SHARE", default_value_t = 0.0, value_parser = parse::share)]
    pub scan: f64,
    /// Make each destination busy for spells of about this long, and idle in between. --zipf then sets how often
    #[arg(long, value_name = "SECONDS", conflicts_with = "train", value_parser = parse::positive)]
    pub on_off: Option<f64>,
    /// The mean number of packets in a busy spell. The distribution is heavy-tailed
    #[arg(long, value_name = "N", requires = "on_off", default_value_t = ON_PACKETS, value_parser = clap::value_parser!(u32).range(1..))]
    pub on_packets: u32,
    /// How far the rate of spells rises above its mean by day, and falls below it by night
    #[arg(long, value_name = "SHARE", requires = "on_off", default_value_t = DAILY_SWING, value_parser = parse::share)]
    pub daily_swing: f64,
}

impl Default for TrafficSpec {
    fn default() -> Self {
        Self {
            packets: None,
            seconds: None,
            rate: RATE,
            hosts: HOSTS,
            zipf: ZIPF,
            train: 1,
            drift: 0.0,
            shift_at: None,
            scan: 0.0,
            on_off: None,
            on_packets: ON_PACKETS,
            daily_swing: DAILY_SWING,
        }
    }
}

impl TrafficSpec {
    /// For spells that last `seconds`, it is what to expect.
    pub fn len(&self) -> u64 {
        self.packets
            .or(self.seconds.map(|seconds| (seconds * self.rate).ceil() as u64))
            .unwrap_or(1_000_000)
    }
}

/// Each packet's time in nanoseconds, and its destination.
pub(crate) struct Traffic<'a> {
    table: &'a Table,
    spec: TrafficSpec,
    random: Random,
    /// By rank.
    hosts: Vec<Prefix>,
    ranks: Option<WeightedAliasIndex<f64>>,
    numbers: std::ops::Range<u64>,
    drifted: f64,
    train: Option<Prefix>,
    spells: Option<Spells>,
}

fn any_address(table: &Table, random: &mut Random) -> Prefix {
    let route = any_route(table, random);
    route.extended(random.random(), route.family().width())
}

impl<'a> Traffic<'a> {
    pub fn new(table: &'a Table, spec: &TrafficSpec, seed: u64) -> Self {
        let mut random = seeded(seed);
        let hosts = (0..spec.hosts).map(|_| any_address(table, &mut random)).collect();
        let ranks = WeightedAliasIndex::new(
            (1..=spec.hosts).map(|rank| f64::from(rank).powf(-spec.zipf)).collect(),
        )
        .ok();
        Self {
            table,
            spec: spec.clone(),
            random,
            hosts,
            ranks,
            numbers: 0..if spec.on_off.and(spec.seconds).is_some() { u64::MAX } else { spec.len() },
            spells: spec.on_off.map(|seconds| {
                Spells::new(seconds, spec.on_packets.into(), spec.rate, spec.daily_swing)
            }),
            drifted: 0.0,
            train: None,
        }
    }

    fn change_hosts(&mut self, seconds: f64) {
        if self.spec.shift_at.take_if(|at| seconds >= *at).is_some() {
            self.hosts.fill_with(|| any_address(self.table, &mut self.random));
        }
        // Past a few times all the hosts between two packets, more would change nothing.
        self.drifted = self.drifted.max(seconds * self.spec.drift - 4.0 * self.hosts.len() as f64);
        while self.drifted + 1.0 <= seconds * self.spec.drift {
            let rank = self.random.random_range(0..self.hosts.len());
            self.hosts[rank] = any_address(self.table, &mut self.random);
            self.drifted = (self.drifted + 1.0).max(self.drifted.next_up());
        }
    }
}

impl Iterator for Traffic<'_> {
    type Item = (u64, Prefix);

    fn next(&mut self) -> Option<Self::Item> {
        let mut nanos = self.numbers.next()? as f64 * (1e9 / self.spec.rate);
        if let Some(spells) = &mut self.spells {
            let ranks = self.ranks.as_ref()?;
            let (time, host) =
                spells.next(&mut self.random, |random| self.hosts[ranks.sample(random)]);
            (nanos, self.train) = (time as f64, Some(host));
            if self.spec.seconds.is_some_and(|seconds| nanos >= seconds * 1e9) {
                return None;
            }
        }
        self.change_hosts(nanos * 1e-9);
        if self.spec.scan > 0.0 && self.random.random_bool(self.spec.scan) {
            return Some((nanos as u64, any_address(self.table, &mut self.random)));
        }
        let host = match self.train.take() {
            Some(host) => host,
            None => self.hosts[self.ranks.as_ref()?.sample(&mut self.random)],
        };
        if self.spec.train > 1 && !self.random.random_ratio(1, self.spec.train) {
            self.train = Some(host);
        }
        Some((nanos as u64, host))
    }
}
