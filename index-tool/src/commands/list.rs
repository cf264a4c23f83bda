//! `index list`.

use clap::Args;
use kerpin_core::{Iri, Result, Status};
use kerpin_terminal::{Format, Terminal, table};
use serde_json::json;

use crate::store::Store;

#[derive(Debug, Args)]
pub(super) struct IndexList {
    /// Only this project
    iri: Option<String>,
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

impl IndexList {
    pub(super) fn run(self, store: &Store, terminal: &Terminal) -> Result<()> {
        let mut iris = store.iris()?;
        if let Some(only) = self.iri.as_deref().map(Iri::from_argument).transpose()? {
            store.listed(&only)?;
            iris.retain(|(iri, _)| *iri == only);
        }
        let (mut rows, mut projects) = (Vec::new(), Vec::new());
        for (iri, status) in iris {
            let releases: Vec<_> = store
                .versions(&iri)?
                .unwrap_or_default()
                .versions
                .into_iter()
                .map(|entry| entry.release)
                .collect();
            let standing = |release: &kerpin_core::Release| {
                if release.status == Status::Available { String::new() } else { release.standing() }
            };
            rows.extend(
                releases.iter().map(|release| {
                    [iri.to_string(), release.version.to_string(), standing(release)]
                }),
            );
            projects.push(json!({"iri": iri, "status": status, "versions": releases}));
        }
        match self.format {
            Format::Text => terminal.print(table(&rows)),
            Format::Json => terminal.json(&json!({"projects": projects})),
        }
    }
}
