//! Splits text into numbered lines, whatever ends them, with no allocation for each.
//!
//! `BufRead` would not do: it takes a lone carriage return for no end, and puts no limit on a line.

use std::io::{ErrorKind, Read};

use super::error::Problem;
use super::source::Bytes;

/// Far above the longest `bgpdump -m` line that BGP can give rise to.
pub(in crate::formats) const MAX_LINE: usize = 1 << 20;

pub(in crate::formats) struct Lines {
    bytes: Bytes,
    buffer: Vec<u8>,
    /// The part of `buffer` that has been read and not yet returned.
    start: usize,
    end: usize,
    after_return: bool,
    /// The number of the line last returned, or that an error is about.
    pub number: u64,
}

pub(in crate::formats) struct Line<'a> {
    pub bytes: &'a [u8],
    /// The file ends here with no line break.
    pub unfinished: bool,
}

impl Lines {
    pub fn new(bytes: Bytes) -> Self {
        Self { bytes, buffer: vec![0; 1 << 16], start: 0, end: 0, after_return: false, number: 0 }
    }

    #[inline(always)]
    pub fn next(&mut self) -> Result<Option<Line<'_>>, Problem> {
        self.number += 1;
        let (length, unfinished) = loop {
            let rest = &self.buffer[self.start..self.end];
            match memchr::memchr2(b'\n', b'\r', rest) {
                Some(0) if self.after_return && rest[0] == b'\n' => {
                    self.start += 1;
                    self.after_return = false;
                }
                Some(length) => {
                    self.after_return = rest[length] == b'\r';
                    break (length, false);
                }
                None if self.fill()? => {}
                None if self.start == self.end => return Ok(None),
                None => break (self.end - self.start, true),
            }
        };
        let bytes = &self.buffer[self.start..][..length];
        self.start += length + usize::from(!unfinished);
        Ok(Some(Line { bytes, unfinished }))
    }

    /// Takes the next line if it is at hand, and `read` takes all of it up to a line feed.
    #[inline(always)]
    pub fn next_if<T>(&mut self, read: impl FnOnce(&[u8]) -> Option<(T, &[u8])>) -> Option<T> {
        let (value, [b'\n', rest @ ..]) = read(&self.buffer[self.start..self.end])? else {
            return None;
        };
        (self.start, self.number, self.after_return) =
            (self.end - rest.len(), self.number + 1, false);
        Some(value)
    }

    /// Reads more, and returns whether there was any.
    fn fill(&mut self) -> Result<bool, Problem> {
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        if self.end >= MAX_LINE {
            return Err(Problem::Other("the line is longer than 1 MiB, which is the limit".into()));
        }
        if self.end == self.buffer.len() {
            self.buffer.resize(2 * self.end, 0);
        }
        loop {
            match self.bytes.read(&mut self.buffer[self.end..]) {
                Ok(count) => {
                    self.end += count;
                    return Ok(count > 0);
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
    }
}
