//! The `hallpass` binary: the HTTP server and the command line. The rules live in the broker.

mod cli;
mod http;
mod outbound;
mod text_file;

fn main() -> std::process::ExitCode {
    cli::run()
}
