//! The commands. Results go to standard output; progress and warnings to standard error.

mod aggregate;
mod bgp;
mod configured;
mod daemon;
mod export;
mod flows;
mod generate;
mod input;
mod remote;
mod run;
mod scheme;
mod show;
mod show_bgp;
mod show_exporters;
mod simulate;
mod top;
mod verify;

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use serde::Serialize;

use crate::controller::Config;

/// Forward the whole Internet table on a switch with a small TCAM
#[derive(Parser)]
#[command(
    name = "cfca",
    version,
    after_help = "A FILE or TABLE of `-` is standard input. Exit status: 0 success, 1 differs (verify, audit), 2 error."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the controller: on a P4 switch, or with --collect beside any switch that speaks BGP
    Run(Box<run::Args>),
    /// Run the embedded switch as a P4Runtime server of its own
    Switch(daemon::SwitchArgs),
    /// Show the state of a running controller
    Show(show::Args),
    /// Explain how an address is forwarded
    Lookup(remote::LookupArgs),
    /// Add or delete a route
    Route(remote::RouteArgs),
    /// Read the switch back, and check that it forwards as the routes say
    Audit(remote::AuditArgs),
    /// Watch a running controller
    Top(top::Args),
    /// Print a table aggregated, or compare the schemes on it
    Aggregate(Box<aggregate::Args>),
    /// Check that tables forward alike
    Verify(verify::Args),
    /// Run a packet trace or flow exports through the cache, or size it for them
    Simulate(Box<simulate::Args>),
    /// Make a seeded synthetic table, updates or trace
    Gen(generate::Args),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
}

/// How a command that did its work ended.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Verdict {
    Fine,
    Differs,
}

/// Runs the command in the process's arguments.
pub fn main() -> ExitCode {
    let mut arguments = std::env::args_os().collect();
    let config = configured::add_configured_flags(Cli::command(), &mut arguments);
    match config.and_then(|config| dispatch(Cli::parse_from(arguments).command, config)) {
        Ok(Verdict::Fine) => ExitCode::SUCCESS,
        Ok(Verdict::Differs) => ExitCode::from(1),
        // The reader has seen enough, as in `cfca aggregate table | head`.
        Err(error) if error.downcast_ref().is_some_and(is_closed_pipe) => ExitCode::SUCCESS,
        Err(error) => {
            say(format_args!("error: {error:#}"));
            ExitCode::from(2)
        }
    }
}

fn dispatch(command: Command, config: Config) -> Result<Verdict> {
    match command {
        Command::Audit(args) => return remote::audit(&args),
        Command::Verify(args) => return verify::run(&args),
        Command::Simulate(args) => return simulate::run(&args),
        Command::Run(args) => run::run(*args, config)?,
        Command::Switch(args) => daemon::switch(&args)?,
        Command::Show(args) => show::run(&args)?,
        Command::Lookup(args) => remote::lookup(&args)?,
        Command::Route(args) => remote::route(&args)?,
        Command::Top(args) => top::run(&args)?,
        Command::Aggregate(args) => aggregate::run(&args)?,
        Command::Gen(args) => generate::run(&args)?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "cfca", &mut script);
            io::stdout().write_all(&script)?;
        }
    }
    Ok(Verdict::Fine)
}

fn is_closed_pipe(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::BrokenPipe
}

/// For output that must not change the exit status if nobody reads it to the end.
fn unless_unread(result: io::Result<()>) -> io::Result<()> {
    result.or_else(|error| if is_closed_pipe(&error) { Ok(()) } else { Err(error) })
}

/// Tells the user something on standard error. Unlike `eprintln!`, it cannot panic.
fn say(message: impl Display) {
    _ = writeln!(io::stderr(), "cfca: {message}");
}

fn write_json(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer_pretty(&mut *out, value)?;
    writeln!(out)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_arguments_are_consistent() {
        Cli::command().debug_assert();
    }
}
