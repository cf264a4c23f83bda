//! The `kerpin` program, which parses arguments, calls the libraries and prints the results.

#[cfg(test)]
mod command_reference;
mod commands;
mod context;
mod drawing;
mod json;
mod summary;

use std::process::ExitCode;

use crate::commands::{COMMAND_GROUPS, Cli};
use crate::context::Context;

// Resolving makes many small allocations on several threads, and the system allocator is slow at that.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let (Cli { command, globals, config }, matches) = kerpin_terminal::parse(COMMAND_GROUPS);
    let network = globals.network();
    let has_index_flag = context::has_index_flag(&matches);
    globals.run(async |terminal| {
        command.run(&Context { terminal, network, config, has_index_flag }).await
    })
}
