//! Implements `index list`.

use clap::Args;
use kerpin_core::{Iri, Result, Status};
use kerpin_terminal::{Format, ReleaseJson, Row, Terminal, release_notes};
use serde::Serialize;

use crate::faults::{SkippedProjects, catch_invalid};
use crate::tree_index::TreeIndex;

#[derive(Debug, Args)]
pub(super) struct IndexList {
    /// List only this project
    iri: Option<String>,
    /// The output format
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Serialize)]
struct ListJson {
    projects: Vec<ProjectJson>,
}

#[derive(Serialize)]
struct ProjectJson {
    iri: Iri,
    status: Status,
    versions: Vec<ReleaseJson>,
}

impl IndexList {
    pub(super) fn run(self, index: &TreeIndex, terminal: &Terminal) -> Result<()> {
        let mut iris = index.projects()?.iris();
        if let Some(only) = self.iri.as_deref().map(Iri::from_argument).transpose()? {
            index.versions(&only)?.ok_or_else(|| index.not_listed(&only))?;
            iris.retain(|(iri, _)| *iri == only);
        }
        let mut rows = Vec::new();
        let mut projects = Vec::new();
        let mut left_out = SkippedProjects::default();
        let listings = index.each(&iris, |(iri, _)| catch_invalid(index.versions(iri)))?;
        for ((iri, status), list) in iris.into_iter().zip(listings) {
            let Some(list) = left_out.record(&iri, list)? else { continue };
            let mut versions = Vec::new();
            for entry in list.unwrap_or_default().versions {
                let release = &entry.release;
                let version = release.version.to_string();
                rows.push(Row::new([iri.as_str(), &version], &release_notes(release)));
                versions.push(ReleaseJson::of(release));
            }
            projects.push(ProjectJson { iri, status, versions });
        }
        match self.format {
            Format::Text => terminal.print_table(&rows)?,
            Format::Json => terminal.json(&ListJson { projects })?,
        }
        left_out.into_result()
    }
}
