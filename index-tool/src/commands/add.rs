//! Implements `index add`.

use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use kerpin_core::internal::kpar::{Problem, Severity, Topic};
use kerpin_core::internal::signatures::SigningKey;
use kerpin_core::ops::Publication;
use kerpin_core::{Iri, Result};
use kerpin_terminal::Terminal;

use super::changes::read_sign_key;
use crate::add::{AddRequest, Added};
use crate::index::Index;

/// Options that no function takes. The type is exported because a release exported it.
#[derive(Debug, Clone)]
pub struct AddOptions {
    pub dry_run: bool,
    pub skip_existing: bool,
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
        let signed =
            sign_key.as_ref().map(|key| format!(", signed by {}", key.id())).unwrap_or_default();
        let mut request =
            AddRequest { dry_run: self.dry_run, sign_key, ..AddRequest::new(self.kpar_path) };
        match self.iri.as_deref().map(Iri::from_argument).transpose() {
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
}
