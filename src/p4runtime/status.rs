//! The outcome of each update of a batch, which travels in the details of one gRPC status.

use prost::Message;
use tonic::{Code, Status};

use crate::proto::{p4, protobuf, rpc};
use crate::switch::Refusal;

/// All that bmv2 says when a table is full.
const BMV2_FULL: &str = "Error when adding match entry to target";

impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Full => Self::unknown(BMV2_FULL),
            Refusal::Exists => Self::already_exists(refusal.to_string()),
            Refusal::Missing => Self::not_found(refusal.to_string()),
            Refusal::Other(message) => Self::invalid_argument(message),
        }
    }
}

pub(crate) fn encode_outcomes(outcomes: Vec<Result<(), Status>>) -> Result<(), Status> {
    if outcomes.iter().all(Result::is_ok) {
        return Ok(());
    }
    let details = outcomes.into_iter().map(|outcome| {
        let error = outcome.err().map(|status| p4::Error {
            canonical_code: status.code().into(),
            message: status.message().into(),
        });
        protobuf::Any {
            type_url: "type.googleapis.com/p4.v1.Error".into(),
            value: error.unwrap_or_default().encode_to_vec(),
        }
    });
    let message = "some updates failed";
    let status = rpc::Status {
        code: Code::Unknown.into(),
        message: message.into(),
        details: details.collect(),
    };
    Err(Status::with_details(Code::Unknown, message, status.encode_to_vec().into()))
}

/// The refused updates of a batch of `len`, or `None` if the status does not say which they are.
pub(crate) fn decode_refusals(status: &Status, len: usize) -> Option<Vec<(usize, Refusal)>> {
    let details = rpc::Status::decode(status.details()).ok()?.details;
    if status.code() != Code::Unknown || details.len() != len {
        return None;
    }
    let mut refusals = Vec::new();
    for (index, detail) in details.iter().enumerate() {
        let error = p4::Error::decode(&detail.value[..]).ok()?;
        let refusal = match Code::from(error.canonical_code) {
            Code::Ok => continue,
            Code::ResourceExhausted => Refusal::Full,
            Code::Unknown if error.message == BMV2_FULL => Refusal::Full,
            Code::AlreadyExists => Refusal::Exists,
            Code::NotFound => Refusal::Missing,
            code => Refusal::Other(format!("{} ({code:?})", error.message)),
        };
        refusals.push((index, refusal));
    }
    Some(refusals)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_refusal_keeps_its_place_in_the_batch() {
        let outcomes =
            [Ok(()), Err(Refusal::Full), Ok(()), Err(Refusal::Exists), Err(Refusal::Missing)];
        let status = encode_outcomes(outcomes.map(|outcome| outcome.map_err(Status::from)).into())
            .unwrap_err();
        assert_eq!(
            decode_refusals(&status, 5).unwrap(),
            [(1, Refusal::Full), (3, Refusal::Exists), (4, Refusal::Missing)]
        );
        assert_eq!(decode_refusals(&status, 6), None);
        assert_eq!(decode_refusals(&Status::unknown("broken pipe"), 1), None);
    }
}
