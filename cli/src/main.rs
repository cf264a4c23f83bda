//! The `kerpin` program, which parses arguments, calls the libraries and prints the results.

#[cfg(test)]
mod command_reference;
mod commands;
mod context;
mod diff_report;
mod drawing;
mod index_flags;
mod json;
mod summary;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use kerpin_core::internal::model::shell_word;

use crate::commands::{COMMAND_GROUPS, Cli};
use crate::context::Context;
use crate::index_flags::IndexFlags;

// Resolving makes many small allocations on several threads, and the system allocator is slow at that.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let (Cli { command, globals, config }, matches) = kerpin_terminal::parse(COMMAND_GROUPS);
    let network = globals.network();
    let index_flags = IndexFlags::typed_in(&matches);
    let directory = matches.get_one::<PathBuf>("directory").cloned();
    let has_index_flag = index_flags.has_index();
    globals.run(async |terminal| {
        let outcome = command.run(&Context { terminal, network, config, has_index_flag }).await;
        let complete =
            |command: &str| in_directory(&index_flags.add_to(command), directory.as_deref());
        outcome.map_err(|error| error.map_suggested_commands(complete))
    })
}

/// Repeats the user's `-C` in a suggested command that works on the current project.
fn in_directory(command: &str, directory: Option<&Path>) -> String {
    const WITHOUT_PROJECT: [&str; 8] =
        ["-C ", "auth", "cache", "deprecate", "index", "sign", "tag", "yank"];
    match (command.strip_prefix("kerpin "), directory) {
        (Some(rest), Some(directory)) if !WITHOUT_PROJECT.iter().any(|it| rest.starts_with(it)) => {
            format!("kerpin -C {} {rest}", shell_word(&directory.to_string_lossy()))
        }
        _ => command.to_owned(),
    }
}
