//! `cfca top`: asks the controller at intervals, and keeps a little history.

mod draw;

use std::collections::VecDeque;
use std::io::IsTerminal;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Result, ensure};
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};

use super::remote::{Remote, SocketArgs};
use crate::proto::admin as api;

const INTERVAL: Duration = Duration::from_secs(1);
const HISTORY: usize = 120;

#[derive(clap::Args)]
pub(super) struct TopArgs {
    #[command(flatten)]
    socket: SocketArgs,
}

#[derive(Clone, Default)]
struct PolledState {
    summary: api::Summary,
    hottest: Vec<api::CachedEntry>,
    hitters: Vec<api::Hitter>,
}

#[derive(Default)]
struct Dashboard {
    latest: PolledState,
    previous: api::Summary,
    /// For each interval that had packets: the percentage that hit L1, and L1 or L2.
    ratios: VecDeque<Option<[f64; 2]>>,
    /// Why there is no new sample.
    trouble: Option<String>,
}

impl Dashboard {
    fn take(&mut self, sample: Result<PolledState>) {
        self.trouble = sample.as_ref().err().map(ToString::to_string);
        let Ok(sample) = sample else { return };
        self.previous = std::mem::replace(&mut self.latest, sample).summary;
        if self.previous.state.is_empty() {
            self.previous = self.latest.summary.clone();
        }
        let [l1, l2, dram] =
            [self.rate(|s| s.l1_hits), self.rate(|s| s.l2_hits), self.rate(|s| s.dram_hits)];
        let routed = l1 + l2 + dram;
        self.ratios
            .push_front((routed > 0.0).then(|| [100.0 * l1 / routed, 100.0 * (l1 + l2) / routed]));
        self.ratios.truncate(HISTORY);
    }

    /// A second, over the last interval.
    fn rate(&self, counter: fn(&api::Summary) -> u64) -> f64 {
        let (now, before) = (&self.latest.summary, &self.previous);
        let seconds = now.uptime_seconds - before.uptime_seconds;
        if seconds > 0.0 {
            counter(now).saturating_sub(counter(before)) as f64 / seconds
        } else {
            0.0
        }
    }
}

fn sample(remote: &mut Remote) -> Result<PolledState> {
    let summary = remote.call(async |client| client.get_summary(api::SummaryRequest {}).await)?;
    if !matches!(&*summary.state, "primary" | "holding") {
        return Ok(PolledState { summary, ..PolledState::default() });
    }
    let hottest = remote
        .call(async |client| {
            client.list_cache(api::CacheRequest { level: String::new(), limit: 100 }).await
        })?
        .entries;
    let hitters =
        remote.call(async |client| client.list_hitters(api::HittersRequest {}).await)?.hitters;
    Ok(PolledState { summary, hottest, hitters })
}

pub(super) fn run(args: &TopArgs) -> Result<()> {
    let mut remote = args.socket.connect()?;
    ensure!(
        std::io::stdout().is_terminal(),
        "`cfca top` needs a terminal; `cfca show summary` does not"
    );
    let (socket, (sender, samples)) = (args.socket.clone(), mpsc::sync_channel(1));
    // On a thread of its own, so that the keys work however slow the controller is.
    std::thread::spawn(move || {
        while sender
            .send(
                sample(&mut remote)
                    .or_else(|_| socket.connect().and_then(|again| sample(&mut { again }))),
            )
            .is_ok()
        {
            std::thread::sleep(INTERVAL);
        }
    });
    let result = watch(&mut ratatui::try_init()?, &samples);
    ratatui::try_restore()?;
    result
}

fn watch(
    terminal: &mut DefaultTerminal,
    samples: &mpsc::Receiver<Result<PolledState>>,
) -> Result<()> {
    let mut dashboard = Dashboard::default();
    loop {
        for sample in samples.try_iter() {
            dashboard.take(sample);
        }
        terminal.draw(|frame| draw::dashboard(frame, &dashboard))?;
        if event::poll(Duration::from_millis(200))?
            && let Event::Key(key) = event::read()?
            && (matches!(key.code, KeyCode::Char('q') | KeyCode::Esc)
                || (key.code, key.modifiers) == (KeyCode::Char('c'), KeyModifiers::CONTROL))
        {
            return Ok(());
        }
    }
}
