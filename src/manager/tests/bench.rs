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

    pub fn update(&mut self, update: Update) {
        self.oracle.update(update);
        self.manager.set_route(Source::File, update.prefix, update.hop).unwrap();
    }

    /// `PREFIX HOP` announces and `PREFIX` withdraws.
    pub fn change(&mut self, updates: &str) {
        for update in updates.split(", ") {
            let (prefix, hop) = update
                .split_once(' ')
                .map_or((update, None), |(prefix, hop)| (prefix, Some(self.manager.intern(hop))));
            self.update(Update { prefix: prefix.parse().unwrap(), hop, micros: 0 });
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

    /// Returns the writes to entries, a list for each batch.
    pub fn drain(&mut self) -> Vec<Vec<String>> {
        let batches = std::iter::repeat_with(|| self.batch(MAX_BATCH, 0))
            .take_while(|batch| !batch.is_empty());
        let entries = |batch: Vec<Write>| {
            batch
                .iter()
                .filter(|write| matches!(write, Write::Entry { .. }))
                .map(Write::to_string)
                .collect::<Vec<_>>()
        };
        batches.map(entries).filter(|writes| !writes.is_empty()).collect()
    }

    pub fn findings(&self) -> Vec<String> {
        let mut findings = Vec::new();
        self.manager.expected().audit(&self.pipeline.snapshot(), &Default::default(), |finding| {
            findings.push(finding.to_string())
        });
        findings
    }

    pub fn reattach(&mut self) {
        self.manager.detach();
        self.manager.attach(self.capacity, self.pipeline.snapshot());
    }
}
