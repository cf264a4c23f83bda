//! Implements `index yank` and `index remove`.

use std::path::Path;

use clap::Args;
use kerpin_core::internal::api::check_reason;
use kerpin_core::{Iri, NetworkSettings, Progress, Result, Status};
use kerpin_terminal::Terminal;
use semver::Version;

use crate::address::DIRECTORY_PAGE;
use crate::index::Index;
use crate::tree_index::{TreeIndex, Writer};

#[derive(Debug, Args)]
pub(super) struct IndexYank {
    /// The project's IRI, or `publisher/name`
    iri: String,
    /// The version to yank
    #[arg(long)]
    version: Version,
    /// The reason, which users of the release will see
    #[arg(long)]
    reason: Option<String>,
}

#[derive(Debug, Args)]
pub(super) struct IndexRemove {
    /// The project's IRI, or `publisher/name`
    iri: String,
    /// The version to remove
    #[arg(long, required_unless_present = "project", conflicts_with = "project")]
    version: Option<Version>,
    /// Remove the whole project
    #[arg(long)]
    project: bool,
    /// The reason, which users of the release will see
    #[arg(long)]
    reason: Option<String>,
}

impl IndexYank {
    pub(super) fn run(self, index: &Index, terminal: &Terminal) -> Result<()> {
        let iri = Iri::from_argument(&self.iri)?;
        yank(index, &iri, &self.version, self.reason.as_deref(), terminal)
    }
}

/// Yanks a release from the index in the directory or bucket `root`.
pub fn yank_directly(
    root: &Path,
    iri: &Iri,
    version: &Version,
    reason: Option<&str>,
    network: &NetworkSettings,
    terminal: &Terminal,
) -> Result<()> {
    yank(&Index::open(root, network)?, iri, version, reason, terminal)
}

fn yank(
    index: &Index,
    iri: &Iri,
    version: &Version,
    reason: Option<&str>,
    terminal: &Terminal,
) -> Result<()> {
    let is_changed = index.yank(iri, version, reason, terminal)?;
    report_change(terminal, "Yanked", &format!("{} {version}", iri.short()), is_changed);
    Ok(())
}

impl IndexRemove {
    pub(super) fn run(self, index: &TreeIndex, terminal: &Terminal) -> Result<()> {
        let (iri, reason, writer) =
            (Iri::from_argument(&self.iri)?, self.reason.as_deref(), Writer::new(index, terminal)?);
        match &self.version {
            Some(version) => {
                let change = writer.advance(&iri, version, Status::Removed, reason)??;
                report_change(terminal, "Removed", &format!("{} {version}", iri.short()), change)
            }
            None => {
                check_reason(reason)?;
                report_change(
                    terminal,
                    "Removed",
                    iri.short(),
                    writer.remove_project(&iri, reason)?,
                )
            }
        }
        if index.has(DIRECTORY_PAGE).unwrap_or_default() {
            terminal.notice(&format!(
                "The index's web pages may still show the removed contents. Run `{}`, with any \
                 `--public-url` that you used before",
                index.command("site")
            ));
        }
        Ok(())
    }
}

fn report_change(terminal: &Terminal, verb: &str, subject: &str, is_changed: bool) {
    if is_changed {
        terminal.status(verb, subject)
    } else {
        terminal.status("Kept", format!("{subject}, which is already {}", verb.to_lowercase()))
    }
}
