//! Writes that are encoded ahead of time, as the benchmark's yardstick.

use prost::Message;
use prost::bytes::{Buf, BufMut};
use prost::encoding::{DecodeContext, WireType};
use tonic::codegen::http::uri::PathAndQuery;

use super::client::{MAX_REQUEST, SwitchConnection};
use crate::proto::p4::WriteResponse;
use crate::switch::{SwitchError, Write};

pub(crate) struct Encoded(Vec<u8>);

impl Message for Encoded {
    fn encode_raw(&self, out: &mut impl BufMut) {
        out.put_slice(&self.0);
    }

    fn merge_field(
        &mut self,
        tag: u32,
        kind: WireType,
        bytes: &mut impl Buf,
        context: DecodeContext,
    ) -> Result<(), prost::DecodeError> {
        prost::encoding::skip_field(kind, tag, bytes, context)
    }

    fn encoded_len(&self) -> usize {
        self.0.len()
    }

    fn clear(&mut self) {
        self.0.clear();
    }
}

impl SwitchConnection {
    pub fn encode(&self, batch: &[Write]) -> Result<Vec<Encoded>, SwitchError> {
        batch
            .chunks(MAX_REQUEST)
            .map(|part| Ok(Encoded(self.write_request(part)?.encode_to_vec())))
            .collect()
    }

    pub async fn write_encoded(&self, request: Encoded) -> anyhow::Result<()> {
        let (mut grpc, path) = (
            tonic::client::Grpc::new(self.channel.clone()),
            PathAndQuery::from_static("/p4.v1.P4Runtime/Write"),
        );
        grpc.ready().await?;
        grpc.unary::<_, WriteResponse, _>(
            tonic::Request::new(request),
            path,
            tonic_prost::ProstCodec::default(),
        )
        .await?;
        Ok(())
    }
}
