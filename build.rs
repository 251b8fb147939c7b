//! Compiles the `.proto` files, with no need for `protoc`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    let files = protox::compile(["admin.proto", "p4info.proto", "p4runtime.proto"], ["proto"])?;
    // For the test that holds them to the published ones.
    let descriptors = std::path::Path::new(&std::env::var("OUT_DIR")?).join("descriptors.bin");
    std::fs::write(descriptors, prost::Message::encode_to_vec(&files))?;
    tonic_prost_build::configure()
        .message_attribute(".cfca.admin.v1", "#[derive(serde::Serialize)]")
        .btree_map(".cfca.admin.v1")
        .bytes(".p4.v1.ReadResponse")
        .include_file("protos.rs")
        .compile_fds(files)?;
    Ok(())
}
