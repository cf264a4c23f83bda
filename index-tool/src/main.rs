//! The `kerpin-index` program. It is the same as `kerpin index`, for machines that only host an index.

use std::process::ExitCode;

use clap::Parser;
use kerpin_index::IndexCommand;
use kerpin_terminal::Globals;

/// Create, change, check, mirror or serve an index of SysML v2 and KerML model packages
#[derive(Debug, Parser)]
#[command(name = "kerpin-index", version)]
struct Cli {
    #[command(flatten)]
    command: IndexCommand,
    #[command(flatten)]
    globals: Globals,
}

fn main() -> ExitCode {
    let (Cli { command, globals }, _) = kerpin_terminal::parse(&[]);
    globals.run(async |terminal| {
        // `kerpin` may not be installed on this machine.
        let rename = |command: &str| command.replacen("kerpin index", "kerpin-index", 1);
        let outcome = command.run(terminal, &globals.network()).await;
        outcome.map_err(|error| error.map_suggested_commands(rename))
    })
}
