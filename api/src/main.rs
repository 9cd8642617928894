//! The `hallpass` binary: the HTTP server and the command line. The rules live in the broker.

mod cli;
mod http;
mod outbound;
mod spelling;
mod text_file;

/// A decision is mostly small allocations, and the system's allocator keeps what an import freed.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    cli::run()
}
