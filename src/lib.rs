//! FIB caching and aggregation: the library behind the `cfca` command.
//!
//! The public part reads routing tables, aggregates them with any of the schemes, follows updates,
//! and checks tables for forwarding equivalence:
//!
//! ```
//! use std::ops::ControlFlow;
//!
//! use cfca::fib::{Equivalence, Fib, Scheme, SchemeOptions, verify};
//! use cfca::net::{NextHops, Table, Update};
//!
//! let mut hops = NextHops::default();
//! let (east, west) = (hops.intern("east"), hops.intern("west"));
//! let routes: Table = [("10.0.0.0/9".parse()?, east), ("10.128.0.0/9".parse()?, east)].into_iter().collect();
//!
//! let mut fib = Fib::new(&routes, Scheme::Cfca, &SchemeOptions::default())?;
//! assert_eq!(fib.entry_count(), 1);
//!
//! // The /8 goes, and three entries take its place.
//! let changes = fib.update(Update::announce("10.0.0.0/10".parse()?, west))?;
//! assert_eq!(changes.len(), 4);
//! assert!(verify(&[&fib.routes(), &fib.entries()], Equivalence::Strong, |_| ControlFlow::Break(())));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The controller and the simulator are reached through the commands and the admin API.
//! `docs/architecture.md` has a map of the modules.

pub mod cli;
pub mod fib;
pub mod formats;
pub mod net;

// These two need the crate's insides, so they are compiled into it.
#[cfg(feature = "bench")]
#[doc(hidden)]
#[path = "../bench/inside/mod.rs"]
pub mod bench;
#[cfg(any(test, feature = "fuzz"))]
#[doc(hidden)]
#[path = "../fuzz/targets.rs"]
pub mod fuzz;

mod alarm;
mod bgp;
mod cache;
mod controller;
mod embedded;
mod export;
mod generate;
mod hot_set;
mod limits;
mod linux;
mod manager;
mod os;
mod p4runtime;
mod pipeline;
mod proto;
mod rib;
mod sim;
mod switch;
mod text;

#[cfg(test)]
mod testing;
