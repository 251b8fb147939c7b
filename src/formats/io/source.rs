//! Opens a file or standard input, and undoes its compression and encoding, judging by content.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek};
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::error::{Place, Problem, ReadError};

/// Four times what `xz -9` needs.
const MAX_XZ_KIB: u32 = 1 << 18;

pub(in crate::formats) type Bytes = Box<dyn Read + Send>;
type Again = Box<dyn FnOnce() -> Result<Bytes, Problem>>;

/// Bytes to read, and the name to use for them in messages.
pub(crate) struct Source {
    pub(in crate::formats) name: String,
    bytes: Bytes,
    size: Option<u64>,
    /// If it is a plain file, which can be opened again.
    path: Option<PathBuf>,
}

impl Source {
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

    pub(in crate::formats) fn content(self) -> Result<Content, Problem> {
        Ok(Content { path: self.path, ..Content::unpack(self.bytes)? })
    }
}

/// Gives its error for every read.
struct Failed(io::Error);

impl Read for Failed {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::Error::new(self.0.kind(), self.0.to_string()))
    }
}

/// Up to `count` bytes from the start, and then all the bytes again. An error comes in its turn.
pub(in crate::formats) fn look_ahead(mut bytes: Bytes, count: u64) -> (Vec<u8>, Bytes) {
    let mut head = Vec::new();
    if let Err(error) = bytes.by_ref().take(count).read_to_end(&mut head) {
        bytes = Box::new(Failed(error));
    }
    (head.clone(), Box::new(Cursor::new(head).chain(bytes)))
}

/// Decompressed bytes, with a copy of the first few.
pub(in crate::formats) struct Content {
    pub head: Vec<u8>,
    pub bytes: Bytes,
    path: Option<PathBuf>,
}

impl Content {
    fn unpack(bytes: Bytes) -> Result<Self, Problem> {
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

    fn peek(mut bytes: Bytes) -> Result<Self, Problem> {
        let mut head = Vec::new();
        bytes.by_ref().take(16).read_to_end(&mut head)?;
        Ok(Self { bytes: Box::new(Cursor::new(head.clone()).chain(bytes)), head, path: None })
    }

    pub fn is_file(&self) -> bool {
        self.path.is_some()
    }

    /// The bytes, and a way to get them again once they have been read. What comes through a pipe is
    /// copied to a temporary file for that.
    pub fn twice(mut self) -> Result<(Bytes, Again), Problem> {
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
        let again = move || -> Result<Bytes, Problem> {
            copy.rewind().map_err(cannot_copy)?;
            Ok(match failure {
                Some(error) => Box::new(copy.chain(Failed(error))),
                None => Box::new(copy),
            })
        };
        Ok((first, Box::new(again)))
    }

    /// UTF-16 shows in its byte-order mark, or in every other byte being zero.
    fn utf16(&self) -> Option<&'static Encoding> {
        let all =
            |test: fn(&[u8]) -> bool| self.head.len() > 1 && self.head.chunks_exact(2).all(test);
        match self.head[..] {
            [0xff, 0xfe, ..] => Some(UTF_16LE),
            [0xfe, 0xff, ..] => Some(UTF_16BE),
            _ if all(|pair| pair[0] != 0 && pair[1] == 0) => Some(UTF_16LE),
            _ if all(|pair| pair[0] == 0 && pair[1] != 0) => Some(UTF_16BE),
            _ => None,
        }
    }

    pub fn is_binary(&self) -> bool {
        self.utf16().is_none() && self.head.contains(&0)
    }

    /// The bytes, with UTF-16 turned into UTF-8.
    pub fn into_text(self) -> Bytes {
        match self.utf16() {
            None => self.bytes,
            encoding => {
                Box::new(DecodeReaderBytesBuilder::new().encoding(encoding).build(self.bytes))
            }
        }
    }
}
