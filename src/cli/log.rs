//! The daemons' log. A thread of its own writes it, so a pipe that nobody reads holds up nothing else.

use std::io::{self, IsTerminal, Write};
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use clap::ValueEnum;
use tracing_appender::non_blocking::{NonBlocking, NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

/// Once so many lines wait, later ones are lost.
const MAX_WAITING_LINES: usize = 10_000;
const LOSS_REVIEW_INTERVAL: Duration = Duration::from_secs(5);

static QUEUE: OnceLock<NonBlocking> = OnceLock::new();
static WRITER: Mutex<Option<WorkerGuard>> = Mutex::new(None);

#[derive(Clone, Copy, ValueEnum)]
enum LogFormat {
    Text,
    /// One object a line
    Json,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Logging")]
pub(super) struct LogArgs {
    /// How much to log: error, warn, info or debug
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log_level: LevelFilter,
    /// The format of the log
    #[arg(long, value_name = "FORMAT", value_enum, default_value_t = LogFormat::Text)]
    log_format: LogFormat,
}

impl LogArgs {
    pub fn start(&self) {
        let builder = NonBlockingBuilder::default().buffered_lines_limit(MAX_WAITING_LINES);
        let (queue, writer) = builder.thread_name("log").finish(io::stderr());
        if let Ok(mut slot) = WRITER.lock() {
            *slot = Some(writer);
        }
        let lines = tracing_subscriber::fmt::layer()
            .with_writer(QUEUE.get_or_init(|| queue).clone())
            .with_target(false)
            .log_internal_errors(false);
        let lines = match self.log_format {
            LogFormat::Text => lines.with_ansi(io::stderr().is_terminal()).boxed(),
            LogFormat::Json => lines.json().flatten_event(true).boxed(),
        };
        tracing_subscriber::registry()
            .with(lines)
            .with(Targets::new().with_target("cfca", self.log_level))
            .init();
    }
}

/// Writes to standard error, behind the log's lines if there is a log.
pub(super) fn write_to_stderr(text: &str) {
    _ = match QUEUE.get() {
        Some(queue) => queue.clone().write_all(text.as_bytes()),
        None => io::stderr().write_all(text.as_bytes()),
    };
}

fn lost_lines() -> usize {
    QUEUE.get().map_or(0, |queue| queue.error_counter().dropped_lines())
}

/// While the queue is still full, this warning is lost too, and so is given again.
pub(super) async fn warn_of_lost_lines() {
    let mut reported = 0;
    loop {
        tokio::time::sleep(LOSS_REVIEW_INTERVAL).await;
        let so_far = lost_lines();
        if so_far > std::mem::replace(&mut reported, so_far) {
            tracing::error!(so_far, "lines of this log were lost, because it was not being read");
        }
    }
}

/// Gives the lines that wait up to a second to be written.
pub(super) fn finish() {
    let writer = WRITER.lock().ok().and_then(|mut slot| slot.take());
    let lost_before = lost_lines();
    _ = QUEUE.get().map(|queue| queue.clone().write(&[]));
    if lost_lines() > lost_before {
        // The queue is full. The writer would say so on standard output, which may be the same pipe.
        std::mem::forget(writer);
    }
}
