//! `index add`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;
use kerpin_core::{Error, NetworkSettings, Progress, Result};
use kerpin_terminal::{Terminal, count};

use super::sign::read_sign_key;
use crate::add::{AddOptions, add};
use crate::tree_index::{TreeIndex, Verdict};

#[derive(Debug, Args)]
pub(super) struct IndexAdd {
    /// The project's IRI [default: `pkg:sysand/<publisher>/<name>`]
    iri: Option<String>,
    /// Archives, or folders to search for `.kpar` files
    #[arg(long, required = true, num_args = 1.., value_name = "PATH")]
    kpar_path: Vec<PathBuf>,
    /// Only validate
    #[arg(long)]
    dry_run: bool,
    /// Sign each release with this OpenSSH private key
    #[arg(long, value_name = "FILE")]
    sign_key: Option<PathBuf>,
}

impl IndexAdd {
    pub(super) async fn run(mut self, index: TreeIndex, terminal: &Arc<Terminal>) -> Result<()> {
        // In sysand's `--kpar-path FILE IRI`, the IRI arrives here as one more path.
        if let (None, [_, .., last]) = (&self.iri, &self.kpar_path[..])
            && let Some(text) = last.to_str().filter(|text| {
                !last.exists()
                    && !last.is_absolute()
                    && (text.contains(':') || !text.ends_with(".kpar"))
            })
        {
            self.iri = Some(text.to_owned());
            self.kpar_path.pop();
        }
        let sign_key = self.sign_key.as_deref().map(read_sign_key).transpose()?;
        let options = AddOptions { dry_run: self.dry_run, skip_existing: false, sign_key };
        add_and_tell(index, self.iri.as_deref(), &self.kpar_path, options, terminal).await
    }
}

/// Adds archives to the index in the folder or bucket `root`, and tells what was added.
pub async fn add_directly(
    root: &Path,
    iri: Option<&str>,
    paths: &[PathBuf],
    options: AddOptions,
    network: &NetworkSettings,
    terminal: &Arc<Terminal>,
) -> Result<()> {
    add_and_tell(TreeIndex::at(root, network)?.existing()?, iri, paths, options, terminal).await
}

async fn add_and_tell(
    index: TreeIndex,
    iri: Option<&str>,
    paths: &[PathBuf],
    options: AddOptions,
    terminal: &Arc<Terminal>,
) -> Result<()> {
    let verb = if options.dry_run { "Would add" } else { "Added" };
    let signed = options
        .sign_key
        .as_ref()
        .map(|key| format!(", signed by {}", key.id()))
        .unwrap_or_default();
    let (releases, skipped) = add(index, iri, paths, options, terminal.clone()).await?;
    for release in skipped {
        tell_of_skipping(&release.label(), terminal);
    }
    let mut refusals = Vec::new();
    for (release, verdict) in releases {
        let label = release.label();
        match verdict {
            Verdict::Faulty(fault) => return Err(fault),
            Verdict::Refused(why) => refusals.push((release, why)),
            Verdict::Unchanged => {
                terminal.status("Kept", format!("{label}, which the index already has{signed}"))
            }
            _ => terminal.status(verb, format!("{label}{signed}")),
        }
    }
    if refusals.is_empty() {
        return Ok(());
    }
    let message = format!(
        "another writer was first, so {} could not be added",
        count(refusals.len(), "release")
    );
    Err(Error::input(message)
        .listing(refusals.iter().map(|(release, why)| format!("{}: {why}", release.label()))))
}

/// Says that `release` was left out, because an index has its version with other bytes.
pub fn tell_of_skipping(release: &str, terminal: &Terminal) {
    terminal.warning(&format!("the index has {release} with other bytes, or has removed it; raise the version to release these"));
    terminal.status("Skipped", release);
}
