//! `cfca internal`: what the project's own scripts need of the binary. It is hidden, and may change.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Subcommand;

use super::input::InputArgs;
use super::output::say;
use crate::formats::Output;
use crate::limits::REPORT_PAGE;
use crate::net::Table;
use crate::sim::{HtmlPage, Trace, TraceFile};

#[derive(Subcommand)]
pub(super) enum InternalCommand {
    /// Turn a page's blocks, as JSON on standard input, into HTML with plots
    Page { output: PathBuf },
    /// Print the IP packets of a trace in any format, as lines of `NANOSECONDS ADDRESS`
    Packets {
        #[arg(required = true)]
        files: Vec<PathBuf>,
        /// Packets a second, for lines with no time
        #[arg(long)]
        rate: u32,
        #[command(flatten)]
        input: InputArgs,
    },
}

pub(super) fn run(command: InternalCommand) -> Result<()> {
    match command {
        InternalCommand::Page { output } => {
            let json = REPORT_PAGE.read("/dev/stdin".as_ref()).context("standard input")?;
            let page: HtmlPage = serde_json::from_slice(&json).context("standard input")?;
            let mut output = Output::create(Some(&output))?;
            page.write(&mut output)?;
            Ok(output.finish()?)
        }
        InternalCommand::Packets { files, rate, input } => {
            let files = files.iter().map(|path| TraceFile::at(path)).collect();
            let trace =
                Trace::Files { files, options: input.options(), rate: rate.into(), flows: None };
            let (mut output, mut written) = (Output::create(None)?, Ok(()));
            let played = trace.play(&Table::default(), |nanos, destination, _| {
                if let Some(destination) = destination.filter(|_| written.is_ok()) {
                    written = writeln!(output, "{nanos} {}", destination.address());
                }
            })?;
            played.notes.iter().for_each(say);
            Ok(written.and_then(|()| output.finish())?)
        }
    }
}
