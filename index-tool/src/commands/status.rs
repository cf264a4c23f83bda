//! `index yank` and `index remove`.

use std::path::Path;

use clap::Args;
use kerpin_core::{Iri, NetworkSettings, Result, Status};
use kerpin_terminal::Terminal;
use semver::Version;

use crate::index::Index;
use crate::tree_index::{TreeIndex, Writer};

#[derive(Debug, Args)]
pub(super) struct IndexYank {
    /// The project's IRI, or `publisher/name`
    iri: String,
    /// The version to yank
    #[arg(long)]
    version: Version,
    /// Why, for clients to show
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
    /// Why, for clients to show
    #[arg(long)]
    reason: Option<String>,
}

impl IndexYank {
    pub(super) fn run(self, index: &Index, terminal: &Terminal) -> Result<()> {
        let iri = Iri::from_argument(&self.iri)?;
        yank(index, &iri, &self.version, self.reason.as_deref(), terminal)
    }
}

/// Yanks a version of the index in the directory or bucket `root`.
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
    tell(terminal, "Yanked", &format!("{} {version}", iri.short()), is_changed);
    Ok(())
}

impl IndexRemove {
    pub(super) fn run(self, index: &TreeIndex, terminal: &Terminal) -> Result<()> {
        let (iri, reason, writer) =
            (Iri::from_argument(&self.iri)?, self.reason.as_deref(), Writer::new(index, terminal)?);
        match &self.version {
            Some(version) => {
                let change = writer.advance(&iri, version, Status::Removed, reason)??;
                tell(terminal, "Removed", &format!("{} {version}", iri.short()), change)
            }
            None => tell(terminal, "Removed", iri.short(), writer.remove_project(&iri, reason)?),
        }
        Ok(())
    }
}

fn tell(terminal: &Terminal, verb: &str, what: &str, is_changed: bool) {
    if is_changed {
        terminal.status(verb, what)
    } else {
        terminal.status("Kept", format!("{what} as it is: already {}", verb.to_lowercase()))
    }
}
