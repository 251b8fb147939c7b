//! The whole controller against a faulty switch, on a simulated clock. `CFCA_SEEDS` sets how
//! many seeds are run.

mod border;
mod faulty;
mod hot_set;

use std::collections::BTreeSet;
use std::time::Duration;

use faulty::{Faulty, World};
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;
use tokio::task::JoinHandle;
use tokio::time::sleep;

use super::{Admin, Controller, P4Router, SourceQueues, Sources, StateFile, metrics};
use crate::cache::Policy;
use crate::fib::Scheme;
use crate::net::{HopId, Prefix, Table, Update};
use crate::proto::admin::AuditRequest;
use crate::proto::admin::admin_server::Admin as _;
use crate::testing::{DEFINITIONS, Edit, OBJECTS, Oracle, prefix_from};

fn any_prefix(random: &mut Xoshiro256PlusPlus) -> Prefix {
    prefix_from(random.random_bool(0.3), random.random(), random.random(), random.random())
}

fn any_hop(random: &mut Xoshiro256PlusPlus) -> HopId {
    HopId::at(*[0, 2, 2, 3, 3, 4, 5].choose(random).unwrap())
}

fn any_hop_or_object(random: &mut Xoshiro256PlusPlus) -> HopId {
    if random.random_bool(0.35) { *OBJECTS.choose(random).unwrap() } else { any_hop(random) }
}

fn any_redefinition(random: &mut Xoshiro256PlusPlus) -> Edit {
    Edit::Redefine(random.random_range(0..OBJECTS.len()), DEFINITIONS.choose(random).unwrap())
}

fn route(prefix: Prefix, hop: Option<HopId>) -> Edit {
    Edit::Route(Update { prefix, hop, micros: 0 })
}

/// A new controller, with the routes that are in force.
fn start(switch: &Faulty, policy: Policy) -> (JoinHandle<()>, Admin<P4Router>) {
    let sources = Sources::new(StateFile::new(None), None, None, None);
    let router = P4Router::new(switch.world().oracle.new_manager(policy), "faulty".into(), sources);
    let (controller, admin) = Controller::new(router, switch.clone(), SourceQueues::default());
    (tokio::spawn(async { panic!("{:?}", controller.run().await) }), admin)
}

async fn update(admin: &Admin<P4Router>, switch: &Faulty, edits: Vec<Edit>) {
    let switch = switch.clone();
    let work = move |router: &mut P4Router| {
        let mut world = switch.world();
        if router.is_ready() && world.is_known {
            world.oracle.catch_up();
        }
        for edit in edits {
            world.oracle.edit(&[edit], &mut router.manager);
        }
    };
    admin.call(work).await.unwrap();
}

/// Returns all that happened at the switch.
async fn story(seed: u64) -> Vec<String> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let scheme =
        *[Scheme::Cfca, Scheme::Cfca, Scheme::Cfca, Scheme::Pfca, Scheme::Faqs, Scheme::FifaS]
            .choose(&mut random)
            .unwrap();
    let policy = *[Policy::Adaptive, Policy::Lthd, Policy::Random].choose(&mut random).unwrap();
    let routes: Table = (0..15).map(|_| (any_prefix(&mut random), any_hop(&mut random))).collect();
    let malice = *[0.01, 0.05, 0.15].choose(&mut random).unwrap();
    let switch = Faulty::new(Oracle::new(&routes, scheme), !seed, malice);
    let (mut controller, mut admin) = start(&switch, policy);
    for _ in 0..150 {
        sleep(Duration::from_millis(random.random_range(0..300))).await;
        let prefix = any_prefix(&mut random);
        match random.random_range(0..100) {
            0 => switch.world().restart(),
            1..3 => switch.world().hang_up(),
            3..5 => {
                controller.abort();
                assert!(controller.await.unwrap_err().is_cancelled());
                (controller, admin) = start(&switch, policy);
            }
            5..8 => switch.world().dram_limit = *[20, 150, usize::MAX].choose(&mut random).unwrap(),
            8..12 => {
                // A next hop fails, and its routes move to others or go. An object may be put to new use.
                let (failed, routes) =
                    (any_hop_or_object(&mut random), switch.world().oracle.routes().clone());
                let mut edits = Vec::new();
                for (prefix, _) in routes.into_iter().filter(|route| route.1 == failed).skip(1) {
                    edits.push(route(
                        prefix,
                        random.random_bool(0.7).then(|| any_hop_or_object(&mut random)),
                    ));
                }
                edits.push(any_redefinition(&mut random));
                update(&admin, &switch, edits).await
            }
            12..50 => {
                let hop = random.random_bool(0.6).then(|| any_hop_or_object(&mut random));
                update(&admin, &switch, vec![route(prefix, hop)]).await
            }
            50..56 => update(&admin, &switch, vec![any_redefinition(&mut random)]).await,
            _ => switch.world().packets(prefix.last(), *[1, 20, 400].choose(&mut random).unwrap()),
        }
    }
    switch.world().malice = 0.0;
    switch.world().dram_limit = usize::MAX;
    sleep(Duration::from_secs(20)).await;
    assert_eq!(switch.world().violation, None, "seed {seed}");
    let summary = admin.summary().await.unwrap();
    assert!(summary.ready && summary.alarms.is_empty(), "seed {seed}: {summary:?}");
    let log = switch.world().log.clone();
    // Routes go on changing while the audit reads.
    let auditor = admin.clone();
    let audit = tokio::spawn(async move {
        auditor.audit(tonic::Request::new(AuditRequest { repair: false })).await
    });
    while !audit.is_finished() {
        sleep(Duration::from_millis(1)).await;
        let (prefix, hop) = (any_prefix(&mut random), Some(any_hop_or_object(&mut random)));
        update(&admin, &switch, vec![route(prefix, hop)]).await;
    }
    sleep(Duration::from_secs(5)).await;
    let report = audit.await.unwrap().unwrap().into_inner();
    assert!(report.clean, "seed {seed}: {report:?}");
    let world = &mut *switch.world();
    assert_eq!(world.oracle.check(&world.pipeline, |_| true), Ok(()), "seed {seed}");
    log
}

fn run(seed: u64) -> Vec<String> {
    tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap()
        .block_on(story(seed))
}

#[test]
fn no_fault_makes_a_write_break_rule_1_and_every_run_ends_with_a_clean_audit() {
    let seeds = std::env::var("CFCA_SEEDS").map_or(50, |text| text.parse().unwrap());
    let log: Vec<_> = (0..seeds).into_par_iter().flat_map(run).collect();
    for event in [
        "restart",
        "refuse",
        "half-apply",
        "delay",
        "repeat digests",
        "lose a probe",
        " in L1",
        " in L2",
    ] {
        assert!(log.iter().any(|line| line.ends_with(event)), "no run had {event:?}");
    }
}

#[test]
fn a_seed_gives_the_same_run_each_time() {
    assert_eq!(run(7), run(7));
}

/// Looks every millisecond at a controller whose switch has a fault, and then mends the fault.
/// Returns the states that the controller passed through meanwhile.
async fn states_under_a_lasting_alarm(
    fault: fn(&mut World) -> &mut bool,
    alarm: &str,
) -> Vec<String> {
    let switch = Faulty::new(Oracle::new(&Table::default(), Scheme::Cfca), 1, 0.0);
    *fault(&mut switch.world()) = true;
    let (_controller, admin) = start(&switch, Policy::Adaptive);
    sleep(Duration::from_millis(30)).await;

    let mut states = BTreeSet::new();
    for _ in 0..5000 {
        let summary = admin.summary().await.unwrap();
        assert_eq!(summary.alarms, [alarm], "{}", summary.state);
        if states.insert(summary.state) {
            assert!(metrics::scrape(&admin).await.unwrap().contains("cfca_ready 0\n"));
        }
        sleep(Duration::from_millis(1)).await;
    }

    *fault(&mut switch.world()) = false;
    sleep(Duration::from_secs(3)).await;
    let summary = admin.summary().await.unwrap();
    assert!(summary.ready && summary.alarms.is_empty(), "{summary:?}");
    Vec::from_iter(states)
}

#[tokio::test(start_paused = true)]
async fn the_alarm_lasts_through_every_attempt_on_a_switch_that_refuses_the_program() {
    let alarm = "switch faulty: no such device";
    let states = states_under_a_lasting_alarm(|world| &mut world.refuses_program, alarm).await;
    assert_eq!(states, ["connecting", "reading", "standby"]);
}

#[tokio::test(start_paused = true)]
async fn the_alarm_lasts_through_every_takeover_of_a_switch_that_answers_no_write() {
    let alarm = "switch faulty: no answer";
    let states = states_under_a_lasting_alarm(|world| &mut world.ignores_writes, alarm).await;
    assert_eq!(states, ["connecting", "primary", "reading", "standby"]);
}
