//! `kerpin`: arguments in, text out.

mod commands;
mod context;
mod drawing;
mod json;
mod summary;

use std::process::ExitCode;

use crate::commands::Cli;
use crate::context::Context;

// Resolving is mostly small allocations on several threads, where the system's is slow.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let (Cli { command, globals, config }, matches) = kerpin_terminal::parse();
    let network = globals.network();
    let has_index_flag = context::has_index_flag(&matches);
    globals.run(async |terminal| {
        command.run(&Context { terminal, network, config, has_index_flag }).await
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_arguments_are_consistent() {
        <super::Cli as clap::CommandFactory>::command().debug_assert();
    }
}
