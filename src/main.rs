//! The `cfca` command.

fn main() -> std::process::ExitCode {
    cfca::cli::main()
}
