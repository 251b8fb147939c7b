//! The measurements that need the crate's insides. `bench/run.py` calls them, and prints the ratios.

mod flood;
mod route_change;
mod switch;
mod tables;

use std::path::Path;
use std::time::Instant;

use anyhow::{Result, bail};

use crate::formats::{InputFile, ReadOptions, RouteFile, read_table, read_updates};
use crate::net::{NextHops, Update};

const ROUNDS: usize = 5;

struct Input {
    file: RouteFile,
    updates: Vec<Update>,
    names: NextHops,
}

/// `JOB TABLE [UPDATES]`. Prints seconds, as JSON.
pub fn main() -> Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [job, table, updates @ ..] = &arguments[..] else { bail!("run `make bench`") };
    let (options, mut names) = (ReadOptions::default(), NextHops::default());
    let file = read_table(Path::new(table), &options, &mut names)?;
    let updates = match updates.first() {
        Some(path) => {
            read_updates(
                InputFile::open(Path::new(path))?,
                Default::default(),
                &file,
                &options,
                &mut names,
            )?
            .updates
        }
        None => Vec::new(),
    };
    let input = Input { file, updates, names };
    let result = match job.as_str() {
        "ortc" => tables::ortc(&input.file.table)?,
        "updates" => tables::updates(&input)?,
        "simulate" => tables::simulate(input)?,
        "flood" => flood::flood(&input)?,
        "route_change" => route_change::route_change(&input)?,
        "replay" => tokio::runtime::Runtime::new()?.block_on(switch::replay(input))?,
        "latency" => tokio::runtime::Runtime::new()?.block_on(switch::latency(input))?,
        other => bail!("there is no job {other}"),
    };
    println!("{result}");
    Ok(())
}

/// Adds the time that `work` takes to `seconds`.
fn timed<T>(seconds: &mut Vec<f64>, work: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let result = std::hint::black_box(work());
    seconds.push(started.elapsed().as_secs_f64());
    result
}
