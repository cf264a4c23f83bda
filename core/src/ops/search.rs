//! Implements `search`, which finds projects by their names and other metadata.

use semver::Version;
use serde::Serialize;

use crate::index::IndexUrl;
use crate::lookup::{LookupContext, ProjectSummary, summarize};
use crate::model::{Iri, ProjectInfo, Release, Status};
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
}

/// Returns the projects that have every word of `text` in their IRI, name, description, topics or
/// exports.
///
/// If an index has more than 500 projects and no catalog, only its IRIs are searched.
pub async fn search(session: &Session, text: &str) -> Result<Vec<Match>> {
    let indexes = LookupContext::read(session)?.indexes_to_search(session);
    let words = SearchWords::new(text);
    let is_in_iri = |iri: &Iri| words.all_occur_in(&iri.short().to_lowercase());
    let on_large_index = |url: &IndexUrl| {
        session.progress().notice(&format!("`{url}` is large, so only its IRIs are searched"));
    };
    let summaries = summarize(&indexes, &is_in_iri, &on_large_index).await?;

    let mut matches = Vec::new();
    for ProjectSummary { iri, release, info, exports, index } in summaries {
        if words.all_occur_in(&searchable_text(&iri, &info, &exports)) {
            let Release { version, status, .. } = release;
            let (description, index) = (info.description, index.to_string());
            matches.push(Match { iri, version, status, description, index });
        }
    }
    matches.sort_by_cached_key(|found| (!is_in_iri(&found.iri), found.iri.clone()));
    Ok(matches)
}

/// The words of a query, in lower case. `kerpin search` and the index server match in the same way.
pub struct SearchWords(pub Vec<String>);

impl SearchWords {
    /// Splits a query into its words.
    pub fn new(query: &str) -> Self {
        let words = query.split_whitespace().map(str::to_lowercase);
        Self(words.map(|word| word.trim_start_matches("pkg:sysand/").to_owned()).collect())
    }

    /// Whether `text` contains every word. `text` must be in lower case.
    pub fn all_occur_in(&self, text: &str) -> bool {
        self.0.iter().all(|word| text.contains(word))
    }
}

/// Returns a project's IRI, name, description, topics and exports as one lower-case string.
pub fn searchable_text(iri: &Iri, info: &ProjectInfo, exports: &[String]) -> String {
    let description = info.description.as_deref().unwrap_or_default();
    [iri.short(), &info.name, description, &info.topic.join(" "), &exports.join(" ")]
        .join(" ")
        .to_lowercase()
}
