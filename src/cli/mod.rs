//! The commands.

mod addresses;
mod aggregate;
mod audit;
mod bgp;
mod configured;
mod daemon;
mod export;
mod flag_error;
mod flows;
mod generate;
mod given;
mod hot_set;
mod input;
mod internal;
mod log;
mod man_pages;
mod output;
mod parameters;
mod remote;
mod run;
mod scheme;
mod show;
mod show_bgp;
mod show_exits;
mod show_exporters;
mod show_history;
mod show_hot_set;
mod show_routes;
mod simulate;
mod top;
mod verify;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use configured::Invocation;
use given::GivenFlags;
use output::{ExitStatus, brief, is_closed_pipe, say};

/// Forward the whole Internet table on a switch with a small TCAM
#[derive(Parser)]
#[command(
    name = "cfca",
    version,
    after_help = "For a FILE or TABLE, `-` means standard input. The exit status is 0 for success, 1 if a check finds a difference (verify, audit, simulate --check), and 2 for an error."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the controller, for a P4 switch or beside a BGP switch
    Run(Box<run::RunArgs>),
    /// Run cfca's software switch on its own, as a P4Runtime server
    Switch(daemon::SwitchArgs),
    /// Show the state of a running controller
    Show(show::ShowArgs),
    /// Explain how an address is forwarded
    Lookup(remote::LookupArgs),
    /// Add or delete a route
    Route(remote::RouteArgs),
    /// Check the entries against the routes, or against a BGP switch's own forwarding table
    Audit(audit::AuditArgs),
    /// Have a running controller read its configuration file again
    Reload(remote::RemoteArgs),
    /// Watch a running controller on a live dashboard
    Top(top::TopArgs),
    /// Aggregate a routing table, or compare the aggregation schemes on it
    Aggregate(Box<aggregate::AggregateArgs>),
    /// Check that routing tables forward every address alike
    Verify(verify::VerifyArgs),
    /// Simulate the cache on recorded traffic, or find the size that it needs
    Simulate(Box<simulate::SimulateArgs>),
    /// Generate a synthetic routing table, updates or traffic
    Gen(generate::GenArgs),
    /// Print a shell's completion script
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Write a man page for each command
    ManPages {
        /// Where to write them, such as /usr/local/share/man/man1
        folder: PathBuf,
    },
    #[command(hide = true, subcommand)]
    Internal(internal::InternalCommand),
}

/// Runs the command in the process's arguments.
pub fn main() -> ExitCode {
    let invocation = Invocation::read(Cli::command(), std::env::args_os().collect());
    let code = match invocation.map_err(brief).and_then(dispatch) {
        Ok(ExitStatus::Fine) => ExitCode::SUCCESS,
        Ok(ExitStatus::Differs) => ExitCode::from(1),
        // The reader has seen enough, as in `cfca aggregate table | head`.
        Err(error) if error.downcast_ref().is_some_and(is_closed_pipe) => ExitCode::SUCCESS,
        Err(error) => {
            say(format_args!("error: {error:#}"));
            ExitCode::from(2)
        }
    };
    log::finish();
    code
}

/// Exits with clap's message if the arguments are wrong.
fn dispatch(invocation: Invocation) -> Result<ExitStatus> {
    let matches = invocation.matches().unwrap_or_else(|error| {
        if error.use_stderr() && !invocation.config.flags.is_empty() {
            say("each key under [run] in the configuration counts as a flag: `routes_from` is --routes-from");
        }
        error.exit()
    });
    let given = GivenFlags::new(&Cli::command(), &matches);
    match Cli::from_arg_matches(&matches)?.command {
        Command::Audit(args) => return audit::run(&args),
        Command::Verify(args) => return verify::run(&args),
        Command::Simulate(args) => return simulate::run(&args, &given),
        Command::Run(args) => run::run(*args, &given, invocation).map_err(brief)?,
        Command::Switch(args) => daemon::switch(&args)?,
        Command::Show(args) => show::run(&args)?,
        Command::Lookup(args) => remote::lookup(&args)?,
        Command::Route(args) => remote::route(&args)?,
        Command::Reload(common) => remote::reload(&common)?,
        Command::Top(args) => top::run(&args)?,
        Command::Aggregate(args) => aggregate::run(&args, &given)?,
        Command::Gen(args) => generate::run(&args, &given)?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "cfca", &mut script);
            io::stdout().write_all(&script)?;
        }
        Command::ManPages { folder } => man_pages::write(Cli::command(), &folder)?,
        Command::Internal(command) => internal::run(command)?,
    }
    Ok(ExitStatus::Fine)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_arguments_are_consistent() {
        Cli::command().debug_assert();
    }
}
