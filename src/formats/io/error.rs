//! What can be wrong with a file, and where.

use std::{fmt, io};

use crate::net::{MAX_ROUTES, Prefix};

pub(crate) type Result<T, E = Problem> = std::result::Result<T, E>;

/// A file could not be read. The message names the file, the place and the cause.
#[derive(Debug, thiserror::Error)]
#[error("{file}{place}: {problem}")]
pub struct ReadError {
    pub(crate) file: String,
    pub(crate) place: Place,
    pub(crate) problem: Problem,
}

impl ReadError {
    /// Whether the file is sound, and only has no routes.
    pub(crate) fn is_empty(&self) -> bool {
        matches!(self.problem, Problem::Empty)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Place {
    #[default]
    Whole,
    Line(u64),
    /// The offset is in the decompressed bytes.
    Record {
        number: u64,
        offset: Option<u64>,
    },
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Whole => Ok(()),
            Self::Line(line) => write!(f, ", line {line}"),
            Self::Record { number, offset: None } => write!(f, ", record {number}"),
            Self::Record { number, offset: Some(at) } => {
                write!(f, ", record {number} at byte {at}")
            }
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Problem {
    #[error("{0}")]
    Io(io::Error),
    #[error("the file is cut short. --allow-truncated uses what is there")]
    CutShort,
    #[error("{0}. --clear-host-bits reads it as that")]
    HostBits(String),
    #[error(
        "{prefix} has two next hops, {first:?} and {second:?}. --keep-last takes the later one"
    )]
    TwoNextHops { prefix: Prefix, first: String, second: String },
    /// One line or record is wrong, and those after it can still be read.
    #[error("{0}. --skip-bad goes on without it")]
    Bad(String),
    #[error("more than {MAX_ROUTES} routes, which is the limit")]
    TooManyRoutes,
    #[error("it has no routes")]
    Empty,
    #[error("{0}")]
    Other(String),
}

impl Problem {
    pub fn bad(cause: impl Into<String>) -> Self {
        Self::Bad(cause.into())
    }
}

/// A reader of ours may have wrapped a problem, to pass it through a library.
impl From<io::Error> for Problem {
    fn from(error: io::Error) -> Self {
        match error.downcast() {
            Ok(problem) => problem,
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Self::CutShort,
            Err(error) => Self::Io(error),
        }
    }
}

/// The start of some input, quoted for a message.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
