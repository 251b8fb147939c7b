//! The Rust code of the `.proto` files is kept in `proto/build`, which saves a plain build some forty crates.
//!
//! With the feature `check-proto`, this compiles them again, with no need for `protoc`. `make lint`
//! thus fails if the kept code is stale, and `make proto` replaces it.

#[cfg(not(feature = "check-proto"))]
fn main() {
    println!("cargo::rerun-if-changed=build.rs");
}

#[cfg(feature = "check-proto")]
fn main() -> Result<(), Box<dyn std::error::Error>> {
    use std::path::{Path, PathBuf};
    use std::{env, fs};

    println!("cargo::rerun-if-changed=proto");
    println!("cargo::rerun-if-env-changed=CFCA_WRITE_PROTO");
    let fresh = PathBuf::from(env::var("OUT_DIR")?);
    let mut files = protox::compile(["admin.proto", "p4info.proto", "p4runtime.proto"], ["proto"])?;
    // The comments of Google's own `Any` are long, and not ours to copy.
    for file in files.file.iter_mut().filter(|file| file.package() == "google.protobuf") {
        file.source_code_info = None;
    }
    // For the test that holds our messages to the published ones.
    fs::write(fresh.join("descriptors.bin"), prost::Message::encode_to_vec(&files))?;
    tonic_prost_build::configure()
        .message_attribute(".cfca.admin.v1", "#[derive(serde::Serialize)]")
        // The controller fills in a summary's numbers by their keys.
        .message_attribute(".cfca.admin.v1.Summary", "#[derive(serde::Deserialize)]")
        .message_attribute(".cfca.admin.v1.Alarm", "#[derive(serde::Deserialize)]")
        .message_attribute(".cfca.admin.v1.BgpSession", "#[derive(serde::Deserialize)]")
        .field_attribute(".cfca.admin.v1.Summary.more_numbers", "#[serde(flatten)]")
        .btree_map(".cfca.admin.v1")
        .bytes(".p4.v1.ReadResponse")
        .compile_well_known_types(true)
        .include_file("protos.rs")
        .compile_fds(files)?;

    for file in fs::read_dir(&fresh)? {
        let file = file?;
        let (contents, kept) =
            (fs::read(file.path())?, Path::new("proto/build").join(file.file_name()));
        if env::var_os("CFCA_WRITE_PROTO").is_some() {
            fs::write(&kept, contents)?;
        } else if fs::read(&kept).ok() != Some(contents) {
            return Err(format!("{} is stale: run `make proto`", kept.display()).into());
        }
    }
    Ok(())
}
