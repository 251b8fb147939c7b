//! The `[run]` table of the configuration file, which has the flags of `cfca run` under their own names.
//!
//! Its keys become arguments, so there is one definition of each flag, of its values and of what it goes with.

use std::any::TypeId;
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::num::ParseIntError;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Command};

use super::bgp::PasswordFile;
use super::flag_error::FlagError;
use crate::controller::{Config, ConfiguredFlag, FlagValue};

/// The flags that make no sense in the file.
const COMMAND_LINE_ONLY: [&str; 3] = ["help", "config", "check"];

/// What the process was started with.
#[derive(Default)]
pub(super) struct Invocation {
    /// The definition of all the commands.
    cli: Command,
    command_line: Vec<OsString>,
    pub config: Config,
    /// The arguments that each key of `[run]` adds, by its flag's name.
    pub added: BTreeMap<String, Vec<String>>,
    /// The flags of the file that the command line has too. They are not among the configuration's.
    pub overridden: Vec<String>,
}

impl Invocation {
    /// Reads the file that `cfca run --config` names, if there is one.
    pub fn read(cli: Command, command_line: Vec<OsString>) -> Result<Self> {
        let mut invocation = Self { cli, command_line, ..Self::default() };
        add_configured_flags(&mut invocation)?;
        Ok(invocation)
    }

    pub fn read_again(&self) -> Result<Self> {
        Self::read(self.cli.clone(), self.command_line.clone())
    }

    /// Parses the command line together with the flags of the file.
    pub fn matches(&self) -> Result<ArgMatches, clap::Error> {
        let added = self.added.values().flatten().map(OsString::from);
        self.cli.clone().try_get_matches_from(self.command_line.iter().cloned().chain(added))
    }
}

fn add_configured_flags(invocation: &mut Invocation) -> Result<()> {
    let mut cli = invocation.cli.clone();
    // What the command line lacks may be in the file. Its own mistakes are reported afterwards.
    let given = cli.clone().ignore_errors(true).try_get_matches_from(&invocation.command_line).ok();
    let Some(("run", given)) = given.as_ref().and_then(ArgMatches::subcommand) else {
        return Ok(());
    };
    let Some(path) = given.get_one::<PathBuf>("config") else { return Ok(()) };
    let (mut config, folder) = (Config::read(path)?, path.parent().unwrap_or(path));
    cli.build();
    let run = cli.find_subcommand("run").context("there is no `cfca run`")?;
    for flag in std::mem::take(&mut config.flags) {
        let long = flag.long();
        let arg = run.get_arguments().find(|arg| arg.get_long() == Some(&long));
        let arg = arg.with_context(|| {
            let hint = similar_key(run, &long).map(|key| format!(". Did you mean `{key}`?"));
            format!("{}: `cfca run` has no such flag{}", flag.place, hint.unwrap_or_default())
        })?;
        ensure!(
            !COMMAND_LINE_ONLY.contains(&long.as_str()),
            "{}: --{long} can be given only on the command line",
            flag.place
        );
        let words = words_of(&flag, &long, arg, folder).with_context(|| flag.place.clone())?;
        if given.value_source(arg.get_id().as_str()) == Some(ValueSource::CommandLine) {
            invocation.overridden.push(long);
        } else {
            invocation.added.entry(long).or_default().extend(words);
            config.flags.push(flag);
        }
    }
    invocation.config = config;
    Ok(())
}

/// An error about a flag from the file gets that flag's line.
pub(super) fn with_its_line(error: anyhow::Error, flags: &[ConfiguredFlag]) -> anyhow::Error {
    let long = error.downcast_ref::<FlagError>().and_then(|it| it.flag.strip_prefix("--"));
    match flags.iter().find(|flag| Some(flag.long().as_str()) == long) {
        Some(flag) => error.context(flag.place.clone()),
        None => error,
    }
}

/// The key that is at most two slips of the keyboard away from a flag that does not exist.
fn similar_key(run: &Command, unknown: &str) -> Option<String> {
    let unknown = unknown.to_lowercase();
    let flags = run.get_arguments().filter_map(Arg::get_long);
    let keys = flags.filter(|long| !COMMAND_LINE_ONLY.contains(long));
    let (slips, nearest) = keys.map(|long| (strsim::osa_distance(long, &unknown), long)).min()?;
    (slips <= 2 && slips < unknown.len() / 2).then(|| nearest.replace('-', "_"))
}

fn words_of(flag: &ConfiguredFlag, long: &str, arg: &Arg, folder: &Path) -> Result<Vec<String>> {
    let values = match (&flag.value, arg.get_action().takes_values()) {
        (FlagValue::Switch(is_on), false) => {
            return Ok(is_on.then(|| format!("--{long}")).into_iter().collect());
        }
        (FlagValue::Values(values), true) => values,
        (_, false) => bail!("this must be `true` or `false`"),
        (_, true) => bail!("this needs a value, and not `true` or `false`"),
    };
    ensure!(
        values.len() == 1 || matches!(arg.get_action(), ArgAction::Append),
        "this takes one value, and no list"
    );
    let alone = Arg::new("value")
        .value_parser(arg.get_value_parser().clone())
        .value_delimiter(arg.get_value_delimiter());
    let mut parser = Command::new("").arg(alone);
    // Each value is tried on its own, so that an error can name the line.
    let word = |value: &String| {
        let parsed = parser.try_get_matches_from_mut(["", "--", value]);
        parsed.map_err(|error| bad_value(value, arg, &error))?;
        Ok(format!("--{long}={}", beside_the_file(value, arg, folder)))
    };
    values.iter().map(word).collect()
}

fn bad_value(value: &str, arg: &Arg, error: &clap::Error) -> anyhow::Error {
    let choices: Vec<_> =
        arg.get_possible_values().iter().map(|it| it.get_name().to_owned()).collect();
    match std::error::Error::source(error) {
        Some(cause) if cause.is::<ParseIntError>() => {
            anyhow!("{value:?} is not a whole number that this flag can take: {cause}")
        }
        Some(cause) => anyhow!("{value:?}: {cause}"),
        None if choices.is_empty() => anyhow!("{value:?} is not a valid value"),
        None => anyhow!("{value:?} is none of {}", choices.join(", ")),
    }
}

/// A relative path starts at the configuration file.
fn beside_the_file(value: &str, arg: &Arg, folder: &Path) -> String {
    let value_type = arg.get_value_parser().type_id();
    if value_type == TypeId::of::<PasswordFile>() {
        let PasswordFile { host, path } = PathBuf::from(value).into();
        PasswordFile { host, path: folder.join(path) }.to_string()
    } else if value_type == TypeId::of::<PathBuf>() && value != "-" {
        folder.join(value).display().to_string()
    } else {
        value.into()
    }
}
