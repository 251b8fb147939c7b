//! The limits on what the daemons read, and on how much of it an error repeats. `docs/configuration.md` states them.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;

use encoding_rs_io::DecodeReaderBytes;

pub(crate) const CONFIGURATION: Mebibytes = Mebibytes(4);
pub(crate) const PASSWORD_FILE: Mebibytes = Mebibytes(1);
pub(crate) const PEM_FILE: Mebibytes = Mebibytes(4);
pub(crate) const PROGRAM_FILE: Mebibytes = Mebibytes(64);
pub(crate) const STATE_FILE: Mebibytes = Mebibytes(256);
/// The largest hot set takes about half of this.
pub(crate) const TRAFFIC_FILE: Mebibytes = Mebibytes(512);
/// One value in a state file or a traffic file.
pub(crate) const SAVED_VALUE: Mebibytes = Mebibytes(1);
pub(crate) const REPORT_PAGE: Mebibytes = Mebibytes(256);
pub(crate) const ADMIN_MESSAGE: Mebibytes = Mebibytes(4);
pub(crate) const P4RUNTIME_MESSAGE: Mebibytes = Mebibytes(256);

/// The length of an error that may repeat its input, in bytes.
pub(crate) const ERROR_LENGTH: usize = 500;

#[derive(Clone, Copy)]
pub(crate) struct Mebibytes(usize);

impl Mebibytes {
    pub fn bytes(self) -> usize {
        self.0 << 20
    }

    pub fn check(self, size: usize) -> io::Result<()> {
        if size > self.bytes() {
            let cause = format!("it is larger than {} MiB, which is the limit", self.0);
            return Err(io::Error::new(ErrorKind::FileTooLarge, cause));
        }
        Ok(())
    }

    /// Reads a whole file, pipe or device.
    pub fn read(self, path: &Path) -> io::Result<Vec<u8>> {
        let file = File::open(path)?;
        let meta = file.metadata()?;
        let size = if meta.is_file() { meta.len() as usize } else { self.bytes() };
        self.check(size)?;
        // A vector that grew by doubling could take twice the limit.
        let mut contents = Vec::new();
        contents.try_reserve_exact(size + 1)?;
        file.take(self.bytes() as u64 + 1).read_to_end(&mut contents)?;
        self.check(contents.len()).map(|()| contents)
    }

    /// Reads a file that a person has written. If it has a byte-order mark, it is turned into UTF-8.
    pub fn read_text(self, path: &Path) -> io::Result<Vec<u8>> {
        let mut text = Vec::new();
        DecodeReaderBytes::new(&self.read(path)?[..]).read_to_end(&mut text)?;
        Ok(text)
    }
}

/// Leaves out the middle of a long text. An error's start names the place, and its end the cause.
pub(crate) fn shortened(text: &str, length: usize) -> String {
    if text.len() <= length {
        return text.into();
    }
    let start = &text[..text.floor_char_boundary(length / 2)];
    let end = &text[text.ceil_char_boundary(text.len() - length / 2)..];
    format!("{start}…{end}")
}
