//! Opens a file or standard input, and undoes the compression and the encoding that its first bytes name.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek};
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::error::{Place, Problem, ReadError, Result};
use super::lines::Lines;

/// Four times what `xz -9` needs.
const MAX_XZ_KIB: u32 = 1 << 18;
/// How much of a text there is to tell its format by.
const TEXT_HEAD: u64 = 1 << 16;
/// For a message about a file that is binary, and in no known format.
pub(crate) const NOT_TEXT: &str = "it is binary, or UTF-16 with no byte-order mark";

pub(crate) type Bytes = Box<dyn Read + Send>;
type Again = Box<dyn FnOnce() -> Result<Bytes>>;

/// Bytes to read, and the name to use for them in messages.
pub(crate) struct InputFile {
    pub(crate) name: String,
    bytes: Bytes,
    size: Option<u64>,
    /// If it is a plain file, which can be opened again.
    path: Option<PathBuf>,
}

impl InputFile {
    /// `-` is standard input.
    pub fn open(path: &Path) -> Result<Self, ReadError> {
        if path == Path::new("-") {
            return Ok(Self::new("standard input", io::stdin()));
        }
        let name = path.display().to_string();
        match File::open(path) {
            Ok(file) => {
                let size =
                    file.metadata().ok().filter(|meta| meta.is_file()).map(|meta| meta.len());
                Ok(Self { size, path: size.map(|_| path.into()), ..Self::new(name, file) })
            }
            Err(error) => Err(ReadError { file: name, place: Place::Whole, problem: error.into() }),
        }
    }

    pub fn new(name: impl Into<String>, bytes: impl Read + Send + 'static) -> Self {
        Self { name: name.into(), bytes: Box::new(bytes), size: None, path: None }
    }

    pub fn named(self, name: &str) -> Self {
        Self { name: name.into(), ..self }
    }

    /// Passes the raw bytes through a reader that `wrap` makes, given the name and the size.
    pub fn watched<R: Read + Send + 'static>(
        self,
        wrap: impl FnOnce(&str, Option<u64>, Bytes) -> R,
    ) -> Self {
        Self { bytes: Box::new(wrap(&self.name, self.size, self.bytes)), ..self }
    }

    pub(crate) fn content(self) -> Result<Content> {
        Ok(Content { path: self.path, ..Content::unpack(self.bytes)? })
    }
}

/// What follows the copy of a stream: the error that ended the stream, if one did.
struct StreamEnd(Option<io::Error>);

impl Read for StreamEnd {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.0.as_ref().map_or(Ok(0), |error| Err(io::Error::new(error.kind(), error.to_string())))
    }
}

/// Decompressed bytes, with a copy of the first few.
pub(crate) struct Content {
    pub head: Vec<u8>,
    pub bytes: Bytes,
    path: Option<PathBuf>,
}

impl Content {
    fn unpack(bytes: Bytes) -> Result<Self> {
        let raw = Self::peek(bytes)?;
        let buffered = |bytes| BufReader::with_capacity(1 << 16, bytes);
        Self::peek(match raw.head[..] {
            [0x1f, 0x8b, 8, ..] => {
                Box::new(flate2::bufread::MultiGzDecoder::new(buffered(raw.bytes)))
            }
            // The block's magic number tells it from an MRT record of 11 April 2005.
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => {
                Box::new(bzip2::read::MultiBzDecoder::new(raw.bytes))
            }
            [0xfd, b'7', b'z', b'X', b'Z', ..] => {
                Box::new(lzma_rust2::XzReader::new_mem_limit(buffered(raw.bytes), true, MAX_XZ_KIB))
            }
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50, 0x2a, 0x4d, 0x18, 4, 0, 0, 0, ..] => {
                Box::new(zstd::Decoder::new(raw.bytes)?)
            }
            [b'P', b'K', 3, 4, 1..=255, ..] => {
                return Err(Problem::Other(
                    "it is a zip file or a spreadsheet: unpack it, or save it as CSV. cfca reads plain, gzip, bzip2, xz and zstd files".into(),
                ));
            }
            _ => return Ok(raw),
        })
    }

    fn peek(mut bytes: Bytes) -> Result<Self> {
        let mut head = Vec::new();
        bytes.by_ref().take(16).read_to_end(&mut head)?;
        Ok(Self { bytes: Box::new(Cursor::new(head.clone()).chain(bytes)), head, path: None })
    }

    pub fn is_file(&self) -> bool {
        self.path.is_some()
    }

    /// The bytes, and a way to get them again once they have been read. What comes through a pipe is
    /// copied to a temporary file for that.
    pub fn twice(mut self) -> Result<(Bytes, Again)> {
        if let Some(path) = self.path {
            return Ok((
                self.bytes,
                Box::new(|| Ok(Self::unpack(Box::new(File::open(path)?))?.bytes)),
            ));
        }
        let cannot_copy =
            |error| Problem::Other(format!("cannot make a temporary copy of it: {error}"));
        let mut copy = tempfile::tempfile().map_err(cannot_copy)?;
        // A stream that is cut short or corrupt must fail at the same place when its copy is read.
        let failure = io::copy(&mut self.bytes, &mut copy).err();
        copy.rewind().map_err(cannot_copy)?;
        let first = Box::new(copy.try_clone().map_err(cannot_copy)?);
        let again = move || -> Result<Bytes> {
            copy.rewind().map_err(cannot_copy)?;
            Ok(Box::new(copy.chain(StreamEnd(failure))))
        };
        Ok((first, Box::new(again)))
    }

    pub fn is_binary(&self) -> bool {
        self.head.contains(&0) && Encoding::for_bom(&self.head).is_none()
    }

    /// UTF-8, unless a byte-order mark says UTF-16. Bytes that are neither become U+FFFD.
    pub fn into_text(self) -> Result<Text> {
        let mut decoder = DecodeReaderBytesBuilder::new();
        decoder.encoding(Some(UTF_8)).bom_override(true);
        let (mut utf8, mut start) =
            (decoder.build_with_buffer(self.bytes, vec![0; 1 << 16])?, Vec::new());
        // An error must come in its turn, after the lines before it.
        let rest: Bytes = match utf8.by_ref().take(TEXT_HEAD).read_to_end(&mut start) {
            Ok(_) => Box::new(utf8),
            Err(error) => Box::new(StreamEnd(Some(error))),
        };
        let head = String::from_utf8_lossy(&start).into();
        Ok(Text { head, utf8: Box::new(Cursor::new(start).chain(rest)) })
    }
}

/// A whole text, with a copy of its start.
pub(crate) struct Text {
    pub head: String,
    pub utf8: Bytes,
}

impl Text {
    /// The lines of the copy. The last may be cut.
    pub fn first_lines(&self) -> Lines {
        Lines::new(Box::new(Cursor::new(self.head.clone())))
    }

    pub fn into_lines(self) -> Lines {
        Lines::new(self.utf8)
    }
}
