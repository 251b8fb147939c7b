//! See `src/bench`.

fn main() -> anyhow::Result<()> {
    cfca::bench::main()
}
