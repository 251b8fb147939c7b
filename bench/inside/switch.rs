//! The controller beside bare writes, on the switch of a lab.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::{Value, json};

use super::Input;
use crate::cache::Policy;
use crate::controller::{Controller, P4Router, SourceQueues, Sources, StateFile};
use crate::fib::{Fib, Scheme, SchemeOptions};
use crate::manager::{Adjacencies, CacheOptions, MAX_BATCH, Manager};
use crate::p4runtime::{Client, Program, SwitchAddress};
use crate::rib::{Rib, Source};
use crate::switch::{Level, Notifiers, Op, Session, Strays, Switch, Write};

const PAUSE: Duration = Duration::from_millis(2);

fn client() -> Result<Client> {
    let target = SwitchAddress::remote("127.0.0.1:9559", None).map_err(|cause| anyhow!(cause))?;
    Ok(Client::new(target, 1, 10, Program::built_in()?))
}

async fn session() -> Result<<Client as Switch>::Session> {
    let (notifiers, _) = Notifiers::open();
    let session = client()?.connect(notifiers).await?;
    session.lead().await?;
    Ok(session)
}

/// As `cfca run --spread 4` makes it.
pub(super) fn manager(input: &Input) -> Result<Manager> {
    let fib = Fib::with_lazy_defaults(&input.file.table, Scheme::Cfca, &SchemeOptions::default())?;
    let adjacencies = Adjacencies {
        spread: (1..=4).filter_map(|port| port.try_into().ok()).collect(),
        ..Adjacencies::default()
    };
    let options = CacheOptions {
        caches: [15_000, 20_000],
        policy: Policy::Adaptive,
        parameters: Default::default(),
        order: Default::default(),
    };
    Ok(Manager::new(Rib::new(fib, &input.names, Source::File), adjacencies, options))
}

/// The requests of a first load, encoded beforehand.
pub(super) async fn replay(input: Input) -> Result<Value> {
    let (mut manager, session) = (manager(&input)?, session().await?);
    manager.attach(session.prepare().await?, session.read(Strays::Count).await?);
    let mut requests = Vec::new();
    while let batch @ [_, ..] = &manager.next_batch(MAX_BATCH)[..] {
        requests.extend(session.encode(batch)?);
        manager.acknowledge(batch, &[])?;
    }
    let started = Instant::now();
    for request in requests {
        session.write_encoded(request).await?;
    }
    Ok(json!(started.elapsed().as_secs_f64()))
}

/// From a route update until the switch has acknowledged all that its addresses need, and then
/// one write on its own. Updates that need no write are left out.
pub(super) async fn latency(input: Input) -> Result<Value> {
    let router = P4Router::new(
        manager(&input)?,
        "bench".into(),
        Sources::new(StateFile::new(None), None, None, None),
    );
    let (controller, admin) = Controller::new(router, client()?, SourceQueues::default());
    let (mut ours, mut bare) = (Vec::new(), Vec::new());
    let updates = tokio::spawn(async move {
        while admin.summary().await?.l1_entries < 1000 {
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
        for update in input.updates {
            tokio::time::sleep(PAUSE).await;
            let started = Instant::now();
            if admin.update(update).await? {
                ours.push(started.elapsed().as_secs_f64());
            }
        }
        anyhow::Ok(ours)
    });
    let ours = tokio::select! {
        result = controller.run() => match result? {},
        ours = updates => ours??,
    };

    let session = session().await?;
    let &(prefix, entry) =
        session.read(Strays::Count).await?.entries[Level::Dram].first().context("DRAM is empty")?;
    for _ in 0..ours.len() {
        tokio::time::sleep(PAUSE).await;
        let started = Instant::now();
        ensure!(
            session
                .write(&[Write::Entry { op: Op::Modify, level: Level::Dram, prefix, entry }])
                .await?
                .is_empty()
        );
        bare.push(started.elapsed().as_secs_f64());
    }
    Ok(json!({ "ours": ours, "peer": bare }))
}
