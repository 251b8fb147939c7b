//! A whole zstd file, where `ruzstd` reads one frame and leaves its checksum to the caller.

use std::io::{self, BufRead, ErrorKind, Read};

use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

pub(super) struct Frames<R> {
    source: R,
    decoder: FrameDecoder,
}

impl<R: BufRead> Frames<R> {
    pub fn new(source: R) -> Self {
        Self { source, decoder: FrameDecoder::new() }
    }

    /// Returns whether there may be more.
    fn advance(&mut self) -> io::Result<bool> {
        let Self { source, decoder } = self;
        let result = if !decoder.is_finished() {
            decoder.decode_blocks(&mut *source, BlockDecodingStrategy::UptoBlocks(1)).map(drop)
        } else if decoder
            .get_checksum_from_data()
            .is_some_and(|sum| Some(sum) != decoder.get_calculated_checksum())
        {
            return Err(io::Error::other("its zstd checksum is wrong"));
        } else if source.fill_buf()?.is_empty() {
            return Ok(false);
        } else {
            decoder.reset(&mut *source)
        };
        match result {
            Ok(()) => {}
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                length,
                ..
            })) => {
                io::copy(&mut source.take(length.into()), &mut io::sink())?;
                *decoder = FrameDecoder::new();
            }
            Err(_) if source.fill_buf()?.is_empty() => return Err(ErrorKind::UnexpectedEof.into()),
            Err(error) => return Err(io::Error::other(format!("corrupt zstd: {error}"))),
        }
        Ok(true)
    }
}

impl<R: BufRead> Read for Frames<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.decoder.can_collect() == 0 {
            if !self.advance()? {
                return Ok(0);
            }
        }
        self.decoder.read(buffer)
    }
}
