//! What the two long-running commands share, and `cfca switch`.

use std::net::SocketAddr;

use anyhow::{Context, Result};
use itertools::Itertools;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::addresses::HostNames;
use super::log::{LogArgs, warn_of_lost_lines};
use crate::embedded::{Embedded, PortBinding};

/// From here on, SIGHUP no longer ends the process, but comes as one of these signals.
pub(super) fn start_runtime() -> Result<(Runtime, Signal)> {
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
    let hangups = runtime.block_on(async { signal(SignalKind::hangup()) })?;
    Ok((runtime, hangups))
}

/// Runs `work` until it fails, or until SIGINT or SIGTERM.
pub(super) fn until_stopped(
    runtime: Runtime,
    work: impl Future<Output = Result<()>>,
) -> Result<()> {
    runtime.spawn(warn_of_lost_lines());
    let result = runtime.block_on(async {
        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        tokio::select! {
            result = work => return result,
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
        tracing::info!("stopping");
        Ok(())
    });
    runtime.shutdown_background();
    result
}

/// On the first of a host's addresses that works.
pub(super) async fn listen(addresses: &[SocketAddr]) -> Result<TcpListener> {
    TcpListener::bind(addresses)
        .await
        .with_context(|| format!("cannot listen on {}", addresses.iter().join(" or ")))
}

#[derive(clap::Args)]
pub(super) struct SwitchArgs {
    /// Where to serve P4Runtime, with no TLS
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:9559")]
    listen: String,
    /// Use an interface as a port; may be repeated
    #[arg(short, long, value_name = "PORT@INTERFACE")]
    interface: Vec<PortBinding>,
    /// The P4Runtime device id
    #[arg(long, value_name = "N", default_value_t = 1)]
    device_id: u64,
    #[command(flatten)]
    logging: LogArgs,
}

pub(super) fn switch(args: &SwitchArgs) -> Result<()> {
    let addresses = HostNames::LookUp.resolve_server(&args.listen)?;
    args.logging.start();
    let (runtime, _hangups) = start_runtime()?;
    until_stopped(runtime, async {
        let switch = Embedded::start(args.device_id, &args.interface)?;
        let listener = listen(&addresses).await?;
        tracing::info!(address = %listener.local_addr()?, ports = args.interface.len(), "the embedded switch is listening");
        Ok(switch.serve(listener).await?)
    })
}
