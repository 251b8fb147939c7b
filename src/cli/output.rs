//! What a command gives back: results on standard output, messages on standard error, and an exit status.

use std::fmt::Display;
use std::io::{self, Write};

use serde::Serialize;

use super::log;
use crate::limits::{ERROR_LENGTH, shortened};

/// How a command that did its work ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ExitStatus {
    Fine,
    Differs,
}

pub(super) fn is_closed_pipe(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::BrokenPipe
}

/// For output that must not change the exit status if nobody reads it to the end.
pub(super) fn unless_unread(result: io::Result<()>) -> io::Result<()> {
    result.or_else(|error| if is_closed_pipe(&error) { Ok(()) } else { Err(error) })
}

/// Tells the user something on standard error. Unlike `eprintln!`, it cannot panic.
pub(super) fn say(message: impl Display) {
    log::write_to_stderr(&format!("cfca: {message}\n"));
}

/// For a setting that is accepted, but is probably not what the user meant.
pub(super) fn warn(message: impl Display) {
    say(format_args!("warning: {message}"));
}

/// For an error that may repeat a value of the configuration or the state file, however long that is.
pub(super) fn brief(error: anyhow::Error) -> anyhow::Error {
    anyhow::Error::msg(shortened(&format!("{error:#}"), ERROR_LENGTH))
}

pub(super) fn write_json(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer_pretty(&mut *out, value)?;
    writeln!(out)
}
