//! The state of reading one file: where the reader is, and what it has put up with.

use super::error::{Place, Problem, ReadError, Result};
use super::options::ReadOptions;

pub(crate) struct Reading {
    pub options: ReadOptions,
    pub place: Place,
    file: String,
    /// Each kind of thing that was put up with: how often, and where first.
    tolerated: Vec<(&'static str, u64, String)>,
}

impl Reading {
    pub fn new(file: &str, options: &ReadOptions) -> Self {
        Self {
            options: options.clone(),
            place: Place::Whole,
            file: file.into(),
            tolerated: Vec::new(),
        }
    }

    /// Judges how the reading ended.
    pub fn finish(&mut self, result: Result<()>) -> Result<(), ReadError> {
        match result {
            Err(Problem::CutShort) if self.options.allow_truncated => {
                self.note("the file is cut short", "")
            }
            result => result.map_err(|problem| self.error(problem))?,
        }
        self.place = Place::Whole;
        Ok(())
    }

    pub fn error(&self, problem: Problem) -> ReadError {
        ReadError { file: self.file.clone(), place: self.place, problem }
    }

    /// Lets the fault of one line or record pass, if the options say so.
    #[inline]
    pub fn tolerate(&mut self, result: Result<()>) -> Result<()> {
        match result {
            Err(Problem::Bad(cause) | Problem::HostBits(cause)) if self.options.skip_bad => {
                self.note("skipped bad input", &cause)
            }
            result => return result,
        }
        Ok(())
    }

    pub fn note(&mut self, what: &'static str, detail: &str) {
        match self.tolerated.iter_mut().find(|note| note.0 == what) {
            Some(note) => note.1 += 1,
            None => {
                let colon = if detail.is_empty() { "" } else { ": " };
                let first = format!("{}{}: {what}{colon}{detail}", self.file, self.place);
                self.tolerated.push((what, 1, first));
            }
        }
    }

    pub fn take_notes(&mut self) -> Vec<String> {
        let note = |(_, count, first): (_, u64, String)| match count {
            1 => first,
            _ => format!("{first} (and {} more times)", count - 1),
        };
        self.tolerated.drain(..).map(note).collect()
    }
}
