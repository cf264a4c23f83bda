//! `kerpin-index`: the same as `kerpin index`, for machines that only host an index.

use std::process::ExitCode;

use clap::Parser;
use kerpin_index::IndexCommand;
use kerpin_terminal::Globals;

/// Writes, checks, mirrors and serves indexes of SysML v2 and KerML model packages
#[derive(Debug, Parser)]
#[command(name = "kerpin-index", version, max_term_width = 100)]
struct Cli {
    #[command(flatten)]
    command: IndexCommand,
    #[command(flatten)]
    globals: Globals,
}

fn main() -> ExitCode {
    let (Cli { command, globals }, _) = kerpin_terminal::parse();
    globals.run(async |terminal| command.run(terminal, &globals.network()).await)
}
