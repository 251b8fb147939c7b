//! A switch that refuses, reorders, half-applies, delays and restarts, and that checks rule 1
//! after every write.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use tokio::sync::watch;

use crate::net::Prefix;
use crate::pipeline::Pipeline;
use crate::switch::{
    Counters, Digest, Drops, Level, Notifiers, Op, PerLevel, Refusal, Request, Session, Strays,
    Switch, SwitchError, TableDump, Write,
};
use crate::testing::Oracle;

/// L1 turns out smaller than the switch says.
const REAL_CAPACITY: PerLevel<usize> = PerLevel([2, 4, 100_000]);
const CLAIMED_CAPACITY: PerLevel<usize> = PerLevel([3, 4, 100_000]);

pub struct World {
    pub pipeline: Pipeline,
    pub oracle: Oracle,
    pub random: Xoshiro256PlusPlus,
    /// How likely each fault is.
    pub malice: f64,
    pub dram_limit: usize,
    /// It takes each connection, and then refuses the program.
    pub refuses_program: bool,
    /// It can be read, but no write gets an answer.
    pub ignores_writes: bool,
    /// Every write that was applied, and every fault.
    pub log: Vec<String>,
    pub violation: Option<String>,
    /// Only the latest session may write.
    pub term: watch::Sender<u64>,
    /// Nothing has happened since the controller last read the switch that it cannot know of.
    pub is_known: bool,
    pub notifiers: Option<Notifiers>,
    pub old_digests: Vec<Digest>,
    /// Writes whose call has failed, and that may yet arrive.
    pub late: Vec<Write>,
}

impl World {
    fn misbehaves(&mut self, how: &str) -> bool {
        let does = self.random.random_bool(self.malice);
        self.log.extend(does.then(|| how.into()));
        does
    }

    fn apply(&mut self, write: &Write) -> Result<(), Refusal> {
        if matches!(write, Write::Entry { op: Op::Insert, level: Level::Dram, .. })
            && self.pipeline.entries(Level::Dram).count() >= self.dram_limit
        {
            return Err(Refusal::Full);
        }
        self.pipeline.write(write)?;
        self.log.push(write.to_string());
        if let Err(violation) = self.oracle.check(&self.pipeline, |_| false) {
            self.violation.get_or_insert(format!("after {write}: {violation}"));
        }
        Ok(())
    }

    pub fn hang_up(&mut self) {
        self.is_known = false;
        self.term.send_modify(|term| *term += 1);
    }

    pub fn restart(&mut self) {
        self.log.push("restart".into());
        (self.pipeline, self.late) = (Pipeline::new(REAL_CAPACITY), Vec::new());
        self.oracle.wipe();
        self.hang_up();
    }

    /// Digests get lost, and old ones come again.
    pub fn packets(&mut self, address: Prefix, count: usize) {
        (0..count).for_each(|_| _ = self.pipeline.lookup(address));
        let mut digests = std::mem::take(self.pipeline.digests());
        self.old_digests.extend(&digests);
        digests.retain(|_| !self.misbehaves("lose a digest"));
        if self.misbehaves("repeat digests") {
            digests.extend(&self.old_digests);
        }
        self.notifiers.iter().for_each(|notifiers| _ = notifiers.digests.try_send(digests.clone()));
    }
}

#[derive(Clone)]
pub struct Faulty {
    pub world: Arc<Mutex<World>>,
    pub term: u64,
}

impl Faulty {
    pub fn new(oracle: Oracle, seed: u64, malice: f64) -> Self {
        let world = World {
            pipeline: Pipeline::new(REAL_CAPACITY),
            oracle,
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
            malice,
            dram_limit: usize::MAX,
            refuses_program: false,
            ignores_writes: false,
            log: Vec::new(),
            violation: None,
            term: Default::default(),
            is_known: false,
            notifiers: None,
            old_digests: Vec::new(),
            late: Vec::new(),
        };
        Self { world: Arc::new(Mutex::new(world)), term: 0 }
    }

    pub fn world(&self) -> MutexGuard<'_, World> {
        self.world.lock().unwrap()
    }

    /// Every call takes time, and may find the session over.
    async fn travel(&self) -> Result<(), SwitchError> {
        let millis = {
            let mut world = self.world();
            let most = if world.misbehaves("delay") { 2000 } else { 5 };
            world.random.random_range(0..most)
        };
        tokio::time::sleep(Duration::from_millis(millis)).await;
        if *self.world().term.borrow() == self.term {
            Ok(())
        } else {
            Err(SwitchError("hung up".into()))
        }
    }
}

impl Switch for Faulty {
    type Session = Self;

    async fn connect(&self, notifiers: Notifiers) -> Result<Self, SwitchError> {
        let mut world = self.world();
        if world.misbehaves("refuse to connect") {
            return Err(SwitchError("refused".into()));
        }
        for write in std::mem::take(&mut world.late) {
            _ = world.apply(&write);
        }
        world.hang_up();
        world.notifiers = Some(notifiers);
        let term = *world.term.borrow();
        Ok(Self { term, ..self.clone() })
    }
}

impl Session for Faulty {
    async fn lead(&self) -> Result<(), SwitchError> {
        self.travel().await
    }

    async fn prepare(&self) -> Result<PerLevel<usize>, SwitchError> {
        self.travel().await?;
        if self.world().refuses_program {
            return Err(SwitchError("no such device".into()));
        }
        Ok(CLAIMED_CAPACITY)
    }

    async fn scan(
        &self,
        _: Strays,
        mut see: impl FnMut(Level, Prefix, crate::switch::Entry) + Send,
    ) -> Result<TableDump, SwitchError> {
        self.travel().await?;
        let mut world = self.world();
        world.is_known = true;
        let mut dump = world.pipeline.snapshot();
        for level in Level::ALL {
            for (prefix, entry) in dump.entries[level].drain(..) {
                see(level, prefix, entry);
            }
        }
        Ok(dump)
    }

    async fn write(&self, batch: &[Write]) -> Result<Vec<(usize, Refusal)>, SwitchError> {
        self.travel().await?;
        if self.world().ignores_writes {
            return Err(SwitchError("no answer".into()));
        }
        let mut refusals = Vec::new();
        {
            let mut world = self.world();
            let mut order: Vec<_> = (0..batch.len()).collect();
            order.shuffle(&mut world.random);
            let done = if world.misbehaves("half-apply") {
                world.random.random_range(0..batch.len())
            } else {
                batch.len()
            };
            for &index in &order[..done] {
                let outcome = if world.misbehaves("refuse") {
                    Err(Refusal::Other("no".into()))
                } else {
                    world.apply(&batch[index])
                };
                refusals.extend(outcome.err().map(|refusal| (index, refusal)));
            }
            if done < batch.len() {
                world.late =
                    order[done..].iter().step_by(2).map(|&index| batch[index].clone()).collect();
                return Err(SwitchError("no answer".into()));
            }
        }
        refusals.sort_by_key(|refusal| refusal.0);
        self.travel().await.map(|()| refusals)
    }

    async fn counters(&self) -> Result<(Counters, Drops), SwitchError> {
        self.travel().await.map(|()| (self.world().pipeline.counters(), Drops::default()))
    }

    async fn hits(&self, level: Level) -> Result<Vec<(Prefix, u64)>, SwitchError> {
        Ok(self
            .world()
            .pipeline
            .entries(level)
            .map(|(prefix, _, packets)| (prefix, packets))
            .collect())
    }

    fn send(&self, request: Request) {
        let mut world = self.world();
        if let Request::Probe(probe) = request
            && !world.misbehaves("lose a probe")
            && let Some(column) = world.pipeline.probe(probe)
        {
            world.notifiers.iter().for_each(|notifiers| _ = notifiers.columns.try_send(column));
        }
    }

    async fn ended(&self) -> SwitchError {
        let mut term = self.world().term.subscribe();
        _ = term.wait_for(|&term| term != self.term).await;
        SwitchError("hung up".into())
    }
}
