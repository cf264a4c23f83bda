//! Implements `index add`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;
use kerpin_core::internal::kpar::{Problem, Severity, Topic};
use kerpin_core::internal::signatures::SigningKey;
use kerpin_core::ops::Publication;
use kerpin_core::{Iri, NetworkSettings, Progress, Result};
use kerpin_terminal::Terminal;

use super::changes::read_sign_key;
use crate::add::{AddRequest, Added};
use crate::index::Index;

/// The options of [`add_directly`].
#[derive(Debug, Clone)]
pub struct AddOptions {
    /// Validate the archives without adding them.
    pub dry_run: bool,
    /// Skip a release, instead of failing, if the index has that version with different contents.
    pub skip_existing: bool,
    /// The key to sign each release with.
    pub sign_key: Option<Arc<SigningKey>>,
}

#[derive(Debug, Args)]
pub(super) struct IndexAdd {
    /// The project's IRI [default: `pkg:sysand/<publisher>/<name>`]
    iri: Option<String>,
    /// Archives, or directories to search for `.kpar` files
    #[arg(long, required = true, num_args = 1.., value_name = "PATH")]
    kpar_path: Vec<PathBuf>,
    /// Validate the archives, but do not add them
    #[arg(long)]
    dry_run: bool,
    /// Sign each release with this OpenSSH private key
    #[arg(long, value_name = "FILE")]
    sign_key: Option<PathBuf>,
}

impl IndexAdd {
    pub(super) fn run(mut self, index: &Index, terminal: &Terminal) -> Result<()> {
        // sysand accepts `--kpar-path FILE IRI`, which clap reads as two paths.
        if let (None, [_, .., last]) = (&self.iri, &self.kpar_path[..])
            && !last.exists()
            && !last.is_absolute()
            && let Some(text) = last.to_str()
            && (text.contains(':') || !text.ends_with(".kpar"))
        {
            self.iri = Some(text.to_owned());
            self.kpar_path.pop();
        }
        let sign_key = self.sign_key.as_deref().map(read_sign_key).transpose()?;
        let options = AddOptions { dry_run: self.dry_run, skip_existing: false, sign_key };
        add_and_report(index, self.iri.as_deref(), &self.kpar_path, options, terminal)
    }
}

/// Adds archives to the index in the directory or bucket `root`, and prints what was added.
pub async fn add_directly(
    root: &Path,
    iri: Option<&str>,
    paths: &[PathBuf],
    options: AddOptions,
    network: &NetworkSettings,
    terminal: &Arc<Terminal>,
) -> Result<()> {
    add_and_report(&Index::open(root, network)?, iri, paths, options, terminal)
}

fn add_and_report(
    index: &Index,
    iri: Option<&str>,
    paths: &[PathBuf],
    options: AddOptions,
    terminal: &Terminal,
) -> Result<()> {
    let AddOptions { dry_run, skip_existing, sign_key } = options;
    let signed =
        sign_key.as_ref().map(|key| format!(", signed by {}", key.id())).unwrap_or_default();
    let mut request = AddRequest { dry_run, skip_existing, sign_key, ..AddRequest::new(paths) };
    match iri.map(Iri::from_argument).transpose() {
        Ok(iri) => request.iri = iri,
        Err(error) => {
            let problem = Problem { severity: Severity::Broken, topic: Topic::Identity, error };
            request.problems.push(format!("the IRI: {problem}"));
            // A placeholder lets the same run also report the problems in the archives.
            request.iri = Some(Iri::parse("urn:kerpin:malformed")?);
        }
    }
    for Added { iri, version, outcome } in index.add(&request, terminal)? {
        let label = format!("{} {version}", iri.short());
        match outcome {
            Publication::Skipped => report_skipped(&label, terminal),
            Publication::AlreadyThere => {
                let reason = "which is already published with identical contents";
                terminal.status("Kept", format!("{label}, {reason}{signed}"))
            }
            Publication::Ready => terminal.status("Would add", format!("{label}{signed}")),
            _ => terminal.status("Added", format!("{label}{signed}")),
        }
    }
    Ok(())
}

/// Reports that `release` was skipped, because the index has that version with different contents.
pub fn report_skipped(release: &str, terminal: &Terminal) {
    terminal.warning(&format!(
        "{release} is already published with different contents, or was removed. To publish these \
         files, increase the version"
    ));
    terminal.status("Skipped", release);
}
