//! Implements `export`, which writes the lockfile as a software bill of materials.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use kerpin_core::internal::fs::write_atomic;
use kerpin_core::{Result, ops};

use crate::context::{Context, ResolveArgs};

#[derive(Debug, Args)]
pub(crate) struct Export {
    /// The output format; `cyclonedx` is CycloneDX 1.5 JSON
    #[arg(long, value_enum, default_value_t)]
    format: Standard,
    /// Write to FILE instead of stdout
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    resolve: ResolveArgs,
}

#[derive(Debug, Clone, Copy, Default, ValueEnum)]
enum Standard {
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
