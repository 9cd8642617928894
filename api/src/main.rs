//! The `hallpass` binary: the HTTP server and the command line. The rules live in the broker.
//!
//! Modules point one way: `cli` uses `http` and `import`, which do not know each other, and all three use `input`.
//! `ldap` reads a directory for `cli`, as records for `import`.

mod cli;
mod http;
mod import;
mod input;
mod ldap;
mod notify;

/// A decision is mostly small allocations, and the system's allocator keeps what an import freed.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    cli::run()
}
