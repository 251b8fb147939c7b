//! The entry point of the measurements in this folder.

fn main() -> anyhow::Result<()> {
    cfca::bench::main()
}
