//! `index mirror`.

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
    /// Copy only this project and what it uses; may be repeated
    #[arg(long, value_name = "IRI")]
    project: Vec<String>,
    /// Copy exactly what this lockfile pins; may be repeated
    #[arg(long, value_name = "FILE")]
    lockfile: Vec<PathBuf>,
    /// Read every listing, even if the source's catalog shows no change
    #[arg(long)]
    refresh: bool,
    /// Fail if anything is skipped, and trust no catalog; for backups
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
        let is_whole = projects.is_empty() && lockfiles.is_empty();
        let catalog = if is_whole && !self.refresh && !self.strict && source.directory().is_none() {
            CatalogUse::AtAnySize
        } else {
            CatalogUse::Never
        };
        let mirror = Mirror::of_address(index, source, catalog, network, terminal.clone());
        let mut report = MirrorReport::default();
        let copy = async {
            if is_whole {
                return mirror.everything(&mut report).await;
            }
            for lockfile in &lockfiles {
                mirror.pinned_by(lockfile, &mut report).await?;
            }
            mirror.with_dependencies(projects, &mut report).await
        };
        let outcome = copy.await;
        terminal.finished();
        if outcome.is_ok() || !report.added.is_empty() {
            summarize(&report, &terminal);
        }
        outcome?;
        // Wrong bytes are more than a gap in the copy.
        let is_mismatch = |why: &Error| matches!(why.kind(), ErrorKind::DigestMismatch(_));
        if let Some((what, why)) = report.skipped.iter().find(|(_, why)| is_mismatch(why)) {
            return Err(why.clone().context(format!("{what} was not copied")));
        }
        if self.strict && !report.skipped.is_empty() {
            return Err(Error::integrity("the copy is incomplete, and `--strict` is on")
                .listing(report.skipped.iter().map(|(what, _)| format!("{what} was skipped")))
                .hint("mend what the warnings name; `kerpin index check` finds the faults of either index"));
        }
        Ok(())
    }
}

fn summarize(report: &MirrorReport, terminal: &Terminal) {
    let MirrorReport { added, advanced, present, skipped, .. } = report;
    let rest = format!("{present} already here, {} skipped", skipped.len());
    terminal.status("Mirrored", format!("{}; {rest}", count(added.len(), "release")));
    for release in added {
        terminal.item('+', release);
    }
    for change in advanced {
        terminal.item('~', change);
    }
    for (what, why) in skipped {
        terminal.warning(&format!("skipped {what}: {}", why.one_line()));
    }
}
