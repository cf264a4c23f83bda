//! Implements `tree` and `why`.

use std::io::{self, IsTerminal};

use clap::{Args, ValueEnum};
use kerpin_core::Result;
use kerpin_core::internal::tree::hide_standard_libraries;
use kerpin_core::ops::{self, TreeOptions};
use kerpin_terminal::Format;

use crate::context::{Context, ResolveArgs};
use crate::{drawing, json};

#[derive(Debug, Args)]
pub(crate) struct Tree {
    /// The project at the root of the tree [default: this project]
    project: Option<String>,
    /// Show each project's dependents instead of its dependencies
    #[arg(short, long)]
    invert: bool,
    /// Show at most N levels, in the text format
    #[arg(long, value_name = "N")]
    depth: Option<usize>,
    /// Show the standard libraries, which a terminal otherwise shows as one line
    #[arg(long)]
    show_std: bool,
    /// The output format; `dot` is for Graphviz
    #[arg(long, value_enum, default_value_t)]
    format: TreeFormat,
    #[command(flatten)]
    resolve: ResolveArgs,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, ValueEnum)]
enum TreeFormat {
    #[default]
    Text,
    Json,
    Dot,
    Mermaid,
}

#[derive(Debug, Args)]
pub(crate) struct Why {
    /// An IRI, `publisher/name`, or the unique name of a locked project
    project: String,
    /// The output format
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    resolve: ResolveArgs,
}

impl Tree {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let terminal = &context.terminal;
        let mut options = TreeOptions::default();
        options.project = self.project;
        options.invert = self.invert;
        let format = if self.format == TreeFormat::Json { Format::Json } else { Format::Text };
        let session = context.session(&self.resolve)?;
        let outcome = ops::tree(&session, &options).await;
        let mut graph = json::reported(terminal, format, outcome)?;
        match self.format {
            TreeFormat::Text => {
                // Scripts that read the output get the whole tree.
                let folds =
                    io::stdout().is_terminal() && !self.show_std && !self.resolve.include_std;
                let hidden = if folds { hide_standard_libraries(&mut graph, &options) } else { 0 };
                let mut lines = drawing::text(&graph, self.depth);
                if hidden > 0 {
                    let noun = if hidden == 1 { "library" } else { "libraries" };
                    lines.push(format!(
                        "and {hidden} standard {noun} (use `--show-std` for details)"
                    ));
                }
                terminal.print(lines)
            }
            TreeFormat::Dot => terminal.print(drawing::dot(&graph)),
            TreeFormat::Mermaid => terminal.print(drawing::mermaid(&graph)),
            TreeFormat::Json => terminal.json(&json::TreeJson::of(&session, &graph)),
        }
    }
}

impl Why {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let terminal = &context.terminal;
        let session = context.session(&self.resolve)?;
        let outcome = ops::why(&session, &self.project).await;
        let found = json::reported(terminal, self.format, outcome)?;
        let line = |chain: &Vec<usize>| {
            chain.iter().map(|at| found.graph.label(*at)).collect::<Vec<_>>().join(" -> ")
        };
        match self.format {
            Format::Text => terminal.print(found.chains.iter().map(line)),
            Format::Json => terminal.json(&json::WhyJson::of(&session, &found)),
        }
    }
}
