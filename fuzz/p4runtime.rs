//! The fuzzer's way to the decoders.

use std::sync::LazyLock;

use prost::Message;

use super::schema::Schema;
use super::{status, stream};
use crate::proto::p4;
use crate::switch::{Op, Write};

static SCHEMA: LazyLock<Option<Schema>> = LazyLock::new(|| Schema::new().ok());

/// Reads the bytes as each kind of message, and returns the writes among them. Those must
/// encode to something that decodes as the same.
pub(crate) fn decode_anything(bytes: &[u8]) -> Vec<Write> {
    let Some(schema) = &*SCHEMA else { return Vec::new() };
    _ = p4::PacketOut::decode(bytes).map(|packet| schema.decode_request(packet));
    _ = super::reader::ReadResponses::default().take(bytes, &mut drop);
    _ = p4::PacketIn::decode(bytes).map(|packet| schema.decode_answer(packet));
    _ = p4::P4Data::decode(bytes).map(|digest| stream::decode_digest(&digest));
    status::decode_refusals(
        &tonic::Status::with_details(tonic::Code::Unknown, "", bytes.to_vec().into()),
        1,
    );
    let message = p4::TableEntry::decode(bytes).unwrap_or_default();
    let writes: Vec<_> = [Op::Insert, Op::Modify, Op::Delete]
        .into_iter()
        .filter_map(|op| schema.decode(op, &message).ok())
        .collect();
    for write in &writes {
        assert_eq!(schema.decode(write.op(), &schema.encode(write)).ok().as_ref(), Some(write));
    }
    writes
}
