//! `kerpin`: arguments in, text out.

mod commands;
mod context;
mod drawing;
mod json;
mod summary;

use std::process::ExitCode;

use clap::Parser;
use kerpin_terminal::Globals;

use crate::commands::Command;
use crate::context::{ConfigArgs, Context};

// Resolving is mostly small allocations on several threads, where the system's is slow.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Resolves, locks and installs SysML v2 and KerML model packages
#[derive(Debug, Parser)]
#[command(name = "kerpin", version, max_term_width = 100)]
#[command(after_help = "Exit codes: 1 bad input or disk, 2 wrong arguments, 3 unsolvable, 4 \
                        integrity, 5 network, 6 stale lockfile")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    globals: Globals,
    #[command(flatten)]
    config: ConfigArgs,
}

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
