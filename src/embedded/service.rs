//! The embedded switch's P4Runtime calls.

use std::pin::Pin;

use prost::Message;
use tokio::sync::mpsc;
use tokio_stream::Stream;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status, Streaming};

use super::Embedded;
use super::clients::Outbox;
use super::device::InstalledProgram;
use crate::p4runtime::BMV2_JSON;
use crate::p4runtime::status::encode_outcomes;
use crate::pipeline::Pipeline;
use crate::proto::p4::get_forwarding_pipeline_config_request::ResponseType;
use crate::proto::p4::p4_runtime_server::P4Runtime;
use crate::proto::p4::set_forwarding_pipeline_config_request::Action;
use crate::proto::p4::{self, stream_message_request, stream_message_response};

type RpcResult<T> = Result<Response<T>, Status>;

/// Keeps a message under the 4 MB that clients take by default.
const ENTITIES_PER_MESSAGE: usize = 10_000;

#[tonic::async_trait]
impl P4Runtime for Embedded {
    type ReadStream = Pin<Box<dyn Stream<Item = Result<p4::ReadResponse, Status>> + Send>>;
    type StreamChannelStream = ReceiverStream<Result<p4::StreamMessageResponse, Status>>;

    async fn capabilities(
        &self,
        _: Request<p4::CapabilitiesRequest>,
    ) -> RpcResult<p4::CapabilitiesResponse> {
        Ok(p4::CapabilitiesResponse { p4runtime_api_version: "1.3.0".into() }.into())
    }

    async fn get_forwarding_pipeline_config(
        &self,
        request: Request<p4::GetForwardingPipelineConfigRequest>,
    ) -> RpcResult<p4::GetForwardingPipelineConfigResponse> {
        let (request, mut device) = (request.into_inner(), self.device());
        device.check_id(request.device_id)?;
        let (held, kind) = (&device.program()?.config, request.response_type());
        let part = |bytes: &Vec<u8>, alone| {
            if kind == ResponseType::All || kind == alone { bytes.clone() } else { Vec::new() }
        };
        let config = p4::ForwardingPipelineConfig {
            p4info: part(&held.p4info, ResponseType::P4infoAndCookie),
            p4_device_config: part(&held.p4_device_config, ResponseType::DeviceConfigAndCookie),
            cookie: held.cookie,
        };
        Ok(p4::GetForwardingPipelineConfigResponse { config: Some(config) }.into())
    }

    async fn set_forwarding_pipeline_config(
        &self,
        request: Request<p4::SetForwardingPipelineConfigRequest>,
    ) -> RpcResult<p4::SetForwardingPipelineConfigResponse> {
        let (request, mut device) = (request.into_inner(), self.device());
        device.check_id(request.device_id)?;
        device.clients.check_primary(request.election_id)?;
        let (action, schema) = (request.action(), device.schema.clone());
        let config = request.config.filter(|config| config.p4_device_config == BMV2_JSON);
        let config = config.ok_or_else(|| {
            Status::invalid_argument(
                "the embedded switch runs only this version's p4/build/cfca.json",
            )
        })?;
        match (action, &mut device.program) {
            (Action::Verify, _) => {}
            (Action::ReconcileAndCommit, Some(program)) => program.config = config,
            (Action::VerifyAndCommit | Action::ReconcileAndCommit, program) => {
                let pipeline = Pipeline::default();
                *program = Some(InstalledProgram { config, schema, pipeline, digests: None });
            }
            _ => {
                return Err(Status::unimplemented(
                    "a pipeline cannot be saved for later: use VERIFY_AND_COMMIT",
                ));
            }
        }
        Ok(p4::SetForwardingPipelineConfigResponse {}.into())
    }

    async fn read(&self, request: Request<p4::ReadRequest>) -> RpcResult<Self::ReadStream> {
        let (request, mut device) = (request.into_inner(), self.device());
        device.check_id(request.device_id)?;
        let (schema, mut found) = (device.schema.clone(), Vec::new());
        for wanted in request.entities {
            device.program()?.read(wanted.entity, &mut found)?;
        }
        let mut found = found.into_iter();
        let messages = std::iter::from_fn(move || {
            let entities: Vec<_> = found
                .by_ref()
                .take(ENTITIES_PER_MESSAGE)
                .map(|found| found.encode(&schema).encode_to_vec().into())
                .collect();
            (!entities.is_empty()).then_some(Ok(p4::ReadResponse { entities }))
        });
        Ok(Response::new(Box::pin(tokio_stream::iter(messages))))
    }

    async fn write(&self, request: Request<p4::WriteRequest>) -> RpcResult<p4::WriteResponse> {
        let (request, mut device) = (request.into_inner(), self.device());
        device.check_id(request.device_id)?;
        device.clients.check_primary(request.election_id)?;
        if request.atomicity() != p4::write_request::Atomicity::ContinueOnError {
            return Err(Status::unimplemented("a batch cannot be rolled back"));
        }
        let program = device.program()?;
        encode_outcomes(request.updates.into_iter().map(|update| program.write(update)).collect())?;
        Ok(p4::WriteResponse {}.into())
    }

    async fn stream_channel(
        &self,
        request: Request<Streaming<p4::StreamMessageRequest>>,
    ) -> RpcResult<Self::StreamChannelStream> {
        let (switch, mut incoming) = (self.clone(), request.into_inner());
        let (outbox, outgoing) = mpsc::channel(16_384);
        tokio::spawn(async move {
            while let Ok(Some(message)) = incoming.message().await {
                if let Err(status) = switch.take(message, &outbox) {
                    _ = outbox.try_send(Err(status));
                    break;
                }
            }
            let mut device = switch.device();
            let id = device.id;
            device.clients.leave(id, &outbox);
        });
        Ok(ReceiverStream::new(outgoing).into())
    }
}

impl Embedded {
    /// An error ends the stream.
    fn take(&self, message: p4::StreamMessageRequest, outbox: &Outbox) -> Result<(), Status> {
        let mut device = self.device();
        match message.update {
            Some(stream_message_request::Update::Arbitration(arbitrate)) => {
                device.check_id(arbitrate.device_id)?;
                if arbitrate.role.is_some_and(|role| !role.name.is_empty()) {
                    return Err(Status::unimplemented("there is only the default role"));
                }
                device.clients.arbitrate(
                    arbitrate.device_id,
                    outbox,
                    arbitrate.election_id.unwrap_or_default(),
                )?;
            }
            Some(stream_message_request::Update::Packet(packet))
                if device.clients.is_primary(outbox) =>
            {
                if let Err(status) = device.packet_out(packet) {
                    let error = p4::StreamError {
                        canonical_code: status.code().into(),
                        message: status.message().into(),
                    };
                    device.clients.tell_primary(stream_message_response::Update::Error(error));
                }
            }
            // Digests are not held back for their acks: the program itself keeps repeats rare.
            _ => {}
        }
        Ok(())
    }
}
