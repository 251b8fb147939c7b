//! The code that `make proto` generates from `proto/`.

#[allow(clippy::all, dead_code, reason = "generated")]
mod generated {
    include!("../proto/build/protos.rs");
}

pub(crate) use generated::cfca::admin::v1 as admin;
pub(crate) use generated::google::{protobuf, rpc};
pub(crate) use generated::p4::config::v1 as p4info;
pub(crate) use generated::p4::v1 as p4;
