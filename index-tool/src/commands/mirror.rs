//! Implements `index mirror`.

use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use kerpin_core::internal::index::{CatalogUse, SETTINGS_FILE};
use kerpin_core::{Error, ErrorKind, Iri, Lockfile, NetworkSettings, Progress, Result};
use kerpin_terminal::{Terminal, count};

use super::changes::index_url;
use crate::mirror::{Mirror, MirrorReport, Mode};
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
    /// Fail if anything is skipped; for a whole index, make a backup that also has the settings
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
        let mode = if copies_everything && self.strict { Mode::Backup } else { Mode::Copy };
        let mirror =
            Mirror::from_url(index.clone(), source, mode, catalog, network, terminal.clone());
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
        let outcome = outcome.and_then(|()| require_no_outage(&report));
        if outcome.is_ok() || !report.added.is_empty() || !report.advanced.is_empty() {
            summarize(&report, &terminal);
        }
        outcome?;
        if mode == Mode::Backup && index.config()?.index_root.is_some() {
            terminal.notice(&format!(
                "The copy has the setting `index_root`, so its clients download from that URL. To \
                 serve the copy's own files, delete `index_root` from `{}`",
                index.backend.location(SETTINGS_FILE)
            ));
        }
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

/// Fails with the first outage, and lists everything that an outage kept from being copied.
fn require_no_outage(report: &MirrorReport) -> Result<()> {
    let outages: Vec<_> = report.skipped.iter().filter(|(_, error)| error.is_outage()).collect();
    let Some((_, first)) = outages.first() else { return Ok(()) };
    Err(first.clone().listing(outages.iter().map(|(what, _)| format!("{what} was not copied"))))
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
    for (release, error) in skipped.iter().filter(|(_, error)| !error.is_outage()) {
        terminal.warning(&format!("skipped {release}: {}", error.one_line()));
    }
}
