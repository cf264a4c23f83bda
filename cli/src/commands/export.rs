//! `export`: the lockfile as a bill of materials.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use kerpin_core::internal::fs::write_atomic;
use kerpin_core::{Result, ops};

use crate::context::{Context, ResolveArgs};

#[derive(Debug, Args)]
pub(crate) struct Export {
    #[arg(long, value_enum, default_value_t)]
    format: Standard,
    /// Write to FILE in place of stdout
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    resolve: ResolveArgs,
}

#[derive(Debug, Clone, Copy, Default, ValueEnum)]
enum Standard {
    /// CycloneDX 1.5, as JSON
    #[default]
    Cyclonedx,
}

impl Export {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let Standard::Cyclonedx = self.format;
        let document = ops::export_cyclonedx(&context.session(&self.resolve)?).await?;
        match &self.output {
            Some(path) => write_atomic(path, document.as_bytes()),
            None => context.terminal.print(document.lines()),
        }
    }
}
