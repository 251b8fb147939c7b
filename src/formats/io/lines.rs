//! Splits text into numbered lines, whatever ends them, with no allocation for each.
//!
//! `BufRead::lines` would not do: it takes a lone carriage return for no end, and puts no limit on a line.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Read};

use super::error::{Problem, Result};
use super::terminal::as_shown;

/// Far above the longest `bgpdump -m` line that BGP can give rise to.
pub(crate) const MAX_LINE: usize = 1 << 20;

pub(crate) struct Lines {
    text: BufReader<Box<dyn Read>>,
    line: Vec<u8>,
    /// The number of the line last returned, or that an error is about.
    pub number: u64,
}

pub(crate) struct Line<'a> {
    /// As a screen would show it.
    pub text: Cow<'a, str>,
    /// The file ends here with no line break.
    pub is_unfinished: bool,
}

impl Lines {
    pub(super) fn new(utf8: Box<dyn Read>) -> Self {
        Self { text: BufReader::with_capacity(1 << 16, utf8), line: Vec::new(), number: 0 }
    }

    pub fn next(&mut self) -> Result<Option<Line<'_>>> {
        self.number += 1;
        let line_break = self.read_line()?;
        if line_break == Some(b'\r') && self.text.fill_buf()?.starts_with(b"\n") {
            self.text.consume(1);
        } else if line_break.is_none() && self.line.is_empty() {
            return Ok(None);
        }
        let text = as_shown(str::from_utf8(&self.line).map_err(io::Error::other)?);
        Ok(Some(Line { text, is_unfinished: line_break.is_none() }))
    }

    /// Returns the byte that ends the line, or `None` at the end of the file.
    fn read_line(&mut self) -> Result<Option<u8>> {
        self.line.clear();
        while self.line.len() < MAX_LINE {
            let buffer = self.text.fill_buf()?;
            let length = memchr::memchr2(b'\n', b'\r', buffer).unwrap_or(buffer.len());
            let line_break = buffer.get(length).copied();
            self.line.extend_from_slice(&buffer[..length]);
            self.text.consume(length + usize::from(line_break.is_some()));
            if line_break.is_some() || length == 0 {
                return Ok(line_break);
            }
        }
        Err(Problem::Other("the line is longer than 1 MiB, which is the limit".into()))
    }

    /// Takes the next line if it is already in memory, and `read` leaves nothing of it but its line break.
    #[inline(always)]
    pub fn next_if<T>(&mut self, read: impl FnOnce(&[u8]) -> Option<(T, &[u8])>) -> Option<T> {
        let buffer = self.text.buffer();
        let (value, [b'\n', rest @ ..] | [b'\r', b'\n', rest @ ..]) = read(buffer)? else {
            return None;
        };
        self.text.consume(buffer.len() - rest.len());
        self.number += 1;
        Some(value)
    }
}
