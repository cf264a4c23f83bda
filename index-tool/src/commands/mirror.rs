//! Implements `index mirror`.

use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use kerpin_core::internal::index::CatalogUse;
use kerpin_core::{Error, ErrorKind, Iri, Lockfile, NetworkSettings, Progress, Result};
use kerpin_terminal::{Terminal, count};

use super::changes::index_url;
use crate::mirror::{Mirror, MirrorReport};
use crate::tree_index::{TreeIndex, Writer};

#[derive(Debug, Args)]
pub(super) struct MirrorCommand {
    /// The index to copy from: a URL, URL template or directory
    source: String,
    /// Copy only this project and its dependencies; may be repeated
    #[arg(long, value_name = "IRI")]
    project: Vec<String>,
    /// Copy only the releases in this lockfile; may be repeated
    #[arg(long, value_name = "FILE")]
    lockfile: Vec<PathBuf>,
    /// Read every `versions.json`, even if the source's catalog shows no change
    #[arg(long)]
    refresh: bool,
    /// Fail if any release is skipped, and do not use the catalog; use this for backups
    #[arg(long)]
    strict: bool,
}

impl MirrorCommand {
    pub(super) async fn run(
        self,
        index: TreeIndex,
        terminal: Arc<Terminal>,
        network: &NetworkSettings,
    ) -> Result<()> {
        let source = index_url(&self.source)?;
        let projects =
            self.project.iter().map(|text| Iri::from_argument(text)).collect::<Result<Vec<_>>>()?;
        let lockfiles =
            self.lockfile.iter().map(|path| Lockfile::read(path)).collect::<Result<Vec<_>>>()?;
        let index = Writer::open_or_init(&index, &*terminal)?;
        index.require_valid_project_list()?;
        let copies_everything = projects.is_empty() && lockfiles.is_empty();
        let catalog =
            if copies_everything && !self.refresh && !self.strict && source.directory().is_none() {
                CatalogUse::Always
            } else {
                CatalogUse::Never
            };
        let mirror = Mirror::from_url(index, source, catalog, network, terminal.clone());
        let mut report = MirrorReport::default();
        let copy = async {
            if copies_everything {
                return mirror.copy_everything(&mut report).await;
            }
            for lockfile in &lockfiles {
                mirror.copy_locked(lockfile, &mut report).await?;
            }
            mirror.copy_with_dependencies(projects, &mut report).await
        };
        let outcome = copy.await;
        terminal.finished();
        if outcome.is_ok() || !report.added.is_empty() {
            summarize(&report, &terminal);
        }
        outcome?;
        // A digest mismatch can mean tampering, so it fails the command even without `--strict`.
        let is_mismatch = |error: &Error| matches!(error.kind(), ErrorKind::DigestMismatch(_));
        if let Some((release, error)) = report.skipped.iter().find(|(_, error)| is_mismatch(error))
        {
            return Err(error.clone().context(format!("{release} was not copied")));
        }
        if self.strict && !report.skipped.is_empty() {
            return Err(Error::integrity(
                "the copy is incomplete, which `--strict` does not allow",
            )
            .listing(report.skipped.iter().map(|(release, _)| format!("{release} was skipped")))
            .hint("fix the problems in the warnings above, and run the command again"));
        }
        Ok(())
    }
}

fn summarize(report: &MirrorReport, terminal: &Terminal) {
    let MirrorReport { added, advanced, present, skipped, .. } = report;
    let rest = format!("{present} already present, {} skipped", skipped.len());
    terminal.status("Mirrored", format!("{}; {rest}", count(added.len(), "release")));
    for release in added {
        terminal.item('+', release);
    }
    for change in advanced {
        terminal.item('~', change);
    }
    for (release, error) in skipped {
        terminal.warning(&format!("skipped {release}: {}", error.one_line()));
    }
}
