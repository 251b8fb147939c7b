//! P4Runtime's `Read`, decoded as it comes in.
//!
//! bmv2 answers with a whole table in one message, of up to 100 MB. tonic would hold all of that before
//! it decodes any, so this takes the call's HTTP/2 body apart itself.

use http_body_util::{BodyExt, Full};
use prost::Message;
use prost::bytes::{Buf, Bytes, BytesMut};
use prost::encoding::{WireType, decode_key, decode_varint};
use tonic::body::Body;
use tonic::codegen::http;
use tonic::transport::Channel;
use tonic::{Code, Status};
use tower::ServiceExt;

use crate::proto::p4::entity::Entity;
use crate::proto::p4::{self, ReadRequest};

/// Far more than any entity of our program takes.
const MAX_ENTITY: usize = 1 << 20;

fn malformed_response(error: impl std::error::Error + Send + Sync + 'static) -> Status {
    Status::from_error(Box::new(error))
}

pub(super) async fn read(
    channel: Channel,
    request: ReadRequest,
    mut visit: impl FnMut(Entity),
) -> Result<(), Status> {
    let message = request.encode_to_vec();
    let framed = [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat();
    let request = http::Request::post("/p4.v1.P4Runtime/Read")
        .version(http::Version::HTTP_2)
        .header("content-type", "application/grpc")
        .header("te", "trailers")
        .body(Body::new(Full::<Bytes>::from(framed)))
        .map_err(malformed_response)?;
    let (head, mut body) = channel.oneshot(request).await.map_err(malformed_response)?.into_parts();
    let (mut status, mut responses) =
        (Status::from_header_map(&head.headers), ReadResponses::default());
    while let Some(frame) = body.frame().await.transpose()? {
        match frame.data_ref() {
            Some(data) => responses.take(data, &mut visit)?,
            None => status = frame.trailers_ref().and_then(Status::from_header_map),
        }
    }
    match status {
        Some(status) if status.code() != Code::Ok => Err(status),
        Some(_) if responses.left == 0 && responses.buffer.is_empty() => Ok(()),
        _ => Err(Status::internal("the answer was cut off")),
    }
}

/// A stream of `ReadResponse`s, whose only field is their entities.
#[derive(Default)]
pub(super) struct ReadResponses {
    buffer: BytesMut,
    /// Of the current message.
    left: usize,
}

impl ReadResponses {
    pub fn take(&mut self, data: &[u8], visit: &mut impl FnMut(Entity)) -> Result<(), Status> {
        let malformed = || Status::internal("the answer is not a list of entities");
        self.buffer.extend_from_slice(data);
        loop {
            while self.left == 0 {
                let Some(&[is_compressed, ref length @ ..]) = self.buffer.first_chunk::<5>() else {
                    return Ok(());
                };
                if is_compressed != 0 {
                    return Err(malformed());
                }
                self.left = u32::from_be_bytes(*length) as usize;
                self.buffer.advance(5);
            }
            let here = &self.buffer[..self.left.min(self.buffer.len())];
            let Some((entity, rest)) = first_entity(here) else {
                return if here.len() < self.left.min(MAX_ENTITY) {
                    Ok(())
                } else {
                    Err(malformed())
                };
            };
            if let Some(entity) = p4::Entity::decode(entity).map_err(malformed_response)?.entity {
                visit(entity);
            }
            let used = here.len() - rest.len();
            self.left -= used;
            self.buffer.advance(used);
        }
    }
}

fn first_entity(mut bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    decode_key(&mut bytes).ok().filter(|&key| key == (1, WireType::LengthDelimited))?;
    let length = decode_varint(&mut bytes).ok()?;
    bytes.split_at_checked(length.try_into().ok()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entities_come_out_whole_however_the_stream_is_cut() {
        let counter = |counter_id| {
            Entity::CounterEntry(p4::CounterEntry { counter_id, ..Default::default() })
        };
        let response = |ids: std::ops::Range<u32>| {
            let entities =
                ids.map(|id| p4::Entity::from(counter(id)).encode_to_vec().into()).collect();
            let message = p4::ReadResponse { entities }.encode_to_vec();
            [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat()
        };
        let stream = [response(0..200), response(0..0), response(200..201)].concat();
        for size in [1, 2, 7, 1000, stream.len()] {
            let (mut responses, mut seen) = (ReadResponses::default(), Vec::new());
            for data in stream.chunks(size) {
                responses.take(data, &mut |entity| seen.push(entity)).unwrap();
            }
            assert_eq!(seen, (0..201).map(counter).collect::<Vec<_>>());
        }
        assert!(ReadResponses::default().take(&[0, 0, 0, 0, 2, 0x10, 1], &mut drop).is_err());
    }
}
