//! Implements `search`, which finds projects by their names and other metadata.

use semver::Version;
use serde::Serialize;

use crate::index::IndexUrl;
use crate::lookup::{LookupContext, ProjectSummary, summarize};
use crate::model::{Iri, Release, Status};
use crate::relevance::{MatchedField, Relevance, SearchQuery, Searchable};
use crate::{Result, Session};

/// A project that [`search`] found.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Match {
    /// The project's IRI.
    pub iri: Iri,
    /// The version that `add` would select.
    pub version: Version,
    /// The status of that version.
    pub status: Status,
    /// The description in the project's manifest.
    pub description: Option<String>,
    /// The index that provides the project.
    pub index: String,
    /// The parts of the project that matched the search.
    pub matched: Vec<MatchedField>,
}

/// Returns the projects that have every word of `text` in their IRI, name, description, topics or
/// exports. The best match is first.
///
/// If an index has more than 500 projects and no catalog, only its IRIs are searched.
pub async fn search(session: &Session, text: &str) -> Result<Vec<Match>> {
    let indexes = LookupContext::read(session)?.indexes_to_search(session);
    let query = SearchQuery::new(text);
    let is_in_iri = |iri: &Iri| query.occurs_in(&iri.short().to_lowercase());
    let on_large_index = |url: &IndexUrl| {
        session.progress().notice(&format!("`{url}` is large, so only its IRIs are searched"));
    };
    let mut summaries = summarize(&indexes, &is_in_iri, &on_large_index).await?;
    summaries.sort_by(|a, b| a.iri.cmp(&b.iri));

    let mut matches = Vec::new();
    for ProjectSummary { iri, release, info, exports, index } in summaries {
        let project = Searchable::new(iri.clone(), info, exports);
        if let Some(Relevance { rank, matched }) = query.relevance(&project) {
            let Release { version, status, .. } = release;
            let (description, index) = (project.info().description.clone(), index.to_string());
            matches.push((rank, Match { iri, version, status, description, index, matched }));
        }
    }
    matches.sort_by_key(|(rank, _)| *rank);
    Ok(matches.into_iter().map(|(_, found)| found).collect())
}
