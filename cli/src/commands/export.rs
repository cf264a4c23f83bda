//! Implements `export`, which writes the lockfile as a software bill of materials.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use kerpin_core::internal::export::{ExportFormat, ExportOptions, export};
use kerpin_core::internal::fs::write_atomic;
use kerpin_core::{Progress, Result};

use crate::context::{Context, ResolveArgs};

#[derive(Debug, Args)]
pub(crate) struct Export {
    /// The output format; `cyclonedx` is CycloneDX 1.5 JSON, and `spdx` is SPDX 2.3 JSON [default: cyclonedx]
    #[arg(long, value_enum)]
    format: Option<Standard>,
    /// Write to FILE instead of stdout
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// In a workspace, export only the current member and its dependencies
    #[arg(long)]
    member: bool,
    #[command(flatten)]
    resolve: ResolveArgs,
}

#[derive(Debug, Clone, Copy, Default, ValueEnum)]
enum Standard {
    #[default]
    Cyclonedx,
    Spdx,
    Csv,
}

impl Export {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let name = self.output.as_ref().map(|path| path.to_string_lossy().to_lowercase());
        if self.format.is_none()
            && name.is_some_and(|it| it.ends_with(".csv") || it.ends_with(".spdx.json"))
        {
            context
                .terminal
                .warning("writing CycloneDX; to choose another format, pass `--format`");
        }
        let format = match self.format.unwrap_or_default() {
            Standard::Cyclonedx => ExportFormat::CycloneDx,
            Standard::Spdx => ExportFormat::Spdx,
            Standard::Csv => ExportFormat::Csv,
        };
        let options = ExportOptions { format, only_member: self.member };
        let document = export(&context.session(&self.resolve)?, &options).await?;
        match &self.output {
            Some(path) => write_atomic(path, document.as_bytes()),
            None => context.terminal.print(document.lines()),
        }
    }
}
