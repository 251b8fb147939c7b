//! Destinations that come and go: each is busy for a spell, and then idle.
//!
//! Spells begin at random, more often by day than by night. Their lengths are exponential, and
//! their sizes have a heavy tail: most are a few packets, and a few carry most of the traffic.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::f64::consts::TAU;

use rand::RngExt;
use rand_distr::Exp1;

use super::Random;
use crate::net::Prefix;

const DAY: f64 = 86_400e9;
/// The shape of the sizes' Lomax distribution. Below 2, their variance is infinite.
const TAIL: f64 = 1.3;

/// Ordered by the time of its next packet.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Spell {
    next: u64,
    ends: u64,
    packets_left: u64,
    host: Prefix,
}

pub(super) struct Spells {
    /// The means: of a spell's length and of the time between two, in nanoseconds, and of its size.
    length: f64,
    gap: f64,
    packets: f64,
    swing: f64,
    next_start: f64,
    going: BinaryHeap<Reverse<Spell>>,
}

impl Spells {
    /// `rate` is the mean of the packets a second.
    pub fn new(seconds: f64, packets: f64, rate: f64, swing: f64) -> Self {
        let (length, gap) = (seconds * 1e9, packets / rate * 1e9);
        Self { length, gap, packets, swing, next_start: 0.0, going: BinaryHeap::new() }
    }

    /// The next packet's time and destination.
    pub fn next(
        &mut self,
        random: &mut Random,
        mut host: impl FnMut(&mut Random) -> Prefix,
    ) -> (u64, Prefix) {
        let is_due = self.going.peek().is_some_and(|first| (first.0.next as f64) < self.next_start);
        let mut spell = match is_due.then(|| self.going.pop()).flatten() {
            Some(Reverse(spell)) => spell,
            None => {
                let size = (self.packets - 1.0)
                    * (TAIL - 1.0)
                    * (random.sample::<f64, _>(Exp1) / TAIL).exp_m1();
                let ends = (self.next_start + self.length * random.sample::<f64, _>(Exp1)) as u64;
                let spell = Spell {
                    next: self.next_start as u64,
                    ends,
                    packets_left: size.round() as u64,
                    host: host(random),
                };
                // Drawn at the day's peak rate, and thinned out to the hour's.
                loop {
                    self.next_start +=
                        self.gap / (1.0 + self.swing) * random.sample::<f64, _>(Exp1);
                    let busyness = 1.0 + self.swing * (TAU * self.next_start / DAY).sin();
                    if random.random::<f64>() * (1.0 + self.swing) <= busyness {
                        break spell;
                    }
                }
            }
        };
        let packet = (spell.next, spell.host);
        if spell.packets_left > 0 {
            // The earliest of that many moments in the rest of the spell.
            let share = -(-random.sample::<f64, _>(Exp1) / spell.packets_left as f64).exp_m1();
            spell.next = spell
                .next
                .saturating_add((spell.ends.saturating_sub(spell.next) as f64 * share) as u64);
            spell.packets_left -= 1;
            self.going.push(Reverse(spell));
        }
        packet
    }
}
