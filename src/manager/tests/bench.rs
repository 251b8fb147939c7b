use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;

use super::*;

/// A Route Manager and a pipeline, with rules 1 and 2 checked after every single write.
pub struct Bench {
    pub manager: Manager,
    pub pipeline: Pipeline,
    pub oracle: Oracle,
    pub capacity: PerLevel<usize>,
    now: Duration,
    random: Xoshiro256PlusPlus,
}

impl Bench {
    pub fn new(routes: &Table, scheme: Scheme, policy: Policy, dram: usize) -> Self {
        let (mut manager, capacity) =
            (testing::manager(routes, scheme, policy), PerLevel([3, 4, dram]));
        let pipeline = Pipeline::new(capacity);
        manager.attach(capacity, pipeline.snapshot());
        let (oracle, random) =
            (Oracle::new(routes, scheme), Xoshiro256PlusPlus::seed_from_u64(routes.len() as u64));
        Self { manager, pipeline, oracle, capacity, now: Duration::ZERO, random }
    }

    pub fn with(routes: &str, dram: usize) -> Self {
        let mut bench = Self::new(&Table::default(), Scheme::Cfca, Policy::Adaptive, dram);
        bench.change(routes);
        bench.drain();
        bench
    }

    pub fn edit(&mut self, edits: &[Edit]) {
        self.oracle.edit(edits, &mut self.manager);
    }

    /// `PREFIX HOP` announces and `PREFIX` withdraws. `x` and `y` are objects, and `x = HOP` redefines one.
    pub fn change(&mut self, edits: &str) {
        let object = |name: &str| ["x", "y"].iter().position(|&object| object == name);
        let hop = |name: &str| match object(name) {
            Some(index) => OBJECTS[index],
            None => HopId::at(2 + HOPS.iter().position(|&hop| hop == name).unwrap() as u32),
        };
        for edit in edits.split(", ") {
            self.edit(&[match edit.split(' ').collect::<Vec<_>>()[..] {
                [prefix] => Edit::Route(Update::withdraw(prefix.parse().unwrap())),
                [prefix, name] => Edit::Route(Update::announce(prefix.parse().unwrap(), hop(name))),
                [name, "=", target] => Edit::Redefine(
                    object(name).unwrap(),
                    HOPS.into_iter().find(|&hop| hop == target).unwrap(),
                ),
                _ => unreachable!(),
            }]);
        }
    }

    /// Applies one batch in random order. A set bit of `refused` refuses a write.
    pub fn batch(&mut self, limit: usize, refused: u32) -> Vec<Write> {
        let batch = self.manager.next_batch(limit);
        assert!(batch.len() <= limit);
        let (mut order, mut refusals): (Vec<_>, _) = ((0..batch.len()).collect(), Vec::new());
        order.shuffle(&mut self.random);
        for index in order {
            if refused >> (index % 32) & 1 == 1 {
                refusals.push((index, Refusal::Other("refused".into())));
            } else {
                assert_eq!(self.pipeline.write(&batch[index]), Ok(()), "{}", batch[index]);
                assert_eq!(
                    self.oracle.check(&self.pipeline, |_| false),
                    Ok(()),
                    "after {}",
                    batch[index]
                );
            }
        }
        refusals.sort_by_key(|refusal| refusal.0);
        self.manager.acknowledge(&batch, &refusals).unwrap();
        if self.manager.is_settled() {
            self.oracle.catch_up();
        }
        assert_eq!(
            self.oracle.check(&self.pipeline, |address| self.manager.is_written(address)),
            Ok(())
        );
        batch
    }

    pub fn tick(&mut self, elapsed: Duration) {
        self.now += elapsed;
        self.manager.tick(self.now, Some(self.pipeline.counters()));
        for probe in self.manager.take_probes() {
            self.pipeline.probe(probe).inspect(|column| self.manager.receive(column));
        }
    }

    pub fn packets(&mut self, address: Prefix, count: usize) {
        (0..count).for_each(|_| _ = self.pipeline.lookup(address));
        self.pipeline.digests().drain(..).for_each(|hot| self.manager.report(hot));
    }

    /// Returns the writes, a list for each batch. Writes of the settings are left out.
    pub fn drain_all(&mut self) -> Vec<Vec<String>> {
        self.drain_only(|write| !matches!(write, Write::Row { key: RowKey::Settings, .. }))
    }

    /// Like [`Bench::drain_all`], with only the writes to entries.
    pub fn drain(&mut self) -> Vec<Vec<String>> {
        self.drain_only(|write| matches!(write, Write::Entry { .. }))
    }

    fn drain_only(&mut self, is_shown: fn(&&Write) -> bool) -> Vec<Vec<String>> {
        let batches = std::iter::repeat_with(|| self.batch(MAX_BATCH, 0))
            .take_while(|batch| !batch.is_empty());
        let shown = |batch: Vec<Write>| {
            batch.iter().filter(is_shown).map(Write::to_string).collect::<Vec<_>>()
        };
        batches.map(shown).filter(|writes| !writes.is_empty()).collect()
    }

    pub fn level(&self, address: &str) -> Option<Level> {
        self.pipeline.peek(address.parse().unwrap()).map(|found| found.0)
    }

    /// The port that the switch sends an address to.
    pub fn port(&self, address: Prefix) -> Option<u16> {
        let (_, entry) = self.pipeline.peek(address)?;
        match self.pipeline.rows().get(&RowKey::NextHop(entry.next_hop))?.action {
            Action::Forward { port, .. } => Some(port.number()),
            _ => None,
        }
    }

    pub fn hit(&mut self, address: &str, packets: usize) {
        self.packets(address.parse().unwrap(), packets);
    }

    pub fn warm_up(&mut self, address: &str) {
        for _ in 0..3 {
            self.tick(TICK);
            self.drain();
            self.hit(address, 5);
        }
        self.drain();
    }

    pub fn restart_controller(&mut self) {
        self.manager = self.oracle.new_manager(self.manager.options().policy);
        self.reattach();
    }

    pub fn findings(&self) -> Vec<String> {
        let mut findings = Vec::new();
        self.manager.start_audit().audit(
            &self.pipeline.snapshot(),
            &Default::default(),
            |finding| findings.push(finding.to_string()),
        );
        findings
    }

    pub fn reattach(&mut self) {
        self.manager.detach();
        self.manager.attach(self.capacity, self.pipeline.snapshot());
    }
}
