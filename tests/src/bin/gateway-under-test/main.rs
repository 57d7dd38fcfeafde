//! The gateway's own `main`, built here so that every test runs a fresh binary, and can make it panic.

mod panics;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    panics::lay_tripwire();
    mcptt_gateway::main()
}
