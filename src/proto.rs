//! The code that `build.rs` generates from `proto/`.

#[allow(clippy::all, dead_code, reason = "generated")]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/protos.rs"));
}

pub(crate) use generated::cfca::admin::v1 as admin;
pub(crate) use generated::google::rpc;
pub(crate) use generated::p4::config::v1 as p4info;
pub(crate) use generated::p4::v1 as p4;
