//! `cfca top`: asks the controller at intervals.

mod dashboard;
mod draw;

use std::io::IsTerminal;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Result, ensure};
use dashboard::{Dashboard, PolledState};
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};

use super::remote::{Remote, SocketArgs};
use crate::proto::admin as api;

const INTERVAL: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(super) struct TopArgs {
    #[command(flatten)]
    socket: SocketArgs,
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
        let mut poll = || sample(&mut remote).or_else(|_| sample(&mut socket.connect()?));
        while sender.send(poll()).is_ok() {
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
