//! `search`: finding projects by what they say of themselves.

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
    /// The project.
    pub iri: Iri,
    /// The version that `add` would take.
    pub version: Version,
    /// The status of the version shown.
    pub status: Status,
    /// What the project says that it is for.
    pub description: Option<String>,
    /// The index that answers for it.
    pub index: String,
}

/// The projects that have every word of `text` in their IRI, name, description, topics or exports.
/// In an index of over 500 projects that has no catalog, only IRIs are searched.
pub async fn search(session: &Session, text: &str) -> Result<Vec<Match>> {
    let indexes = LookupContext::read(session)?.indexes_to_search(session);
    let words = SearchWords::new(text);
    let is_in_iri = |iri: &Iri| words.are_in(&iri.short().to_lowercase());
    let on_large = |url: &IndexUrl| {
        session.progress().notice(&format!("`{url}` is large, so only its IRIs are searched"));
    };
    let summaries = summarize(&indexes, &is_in_iri, &on_large).await?;

    let mut matches = Vec::new();
    for ProjectSummary { iri, release, info, exports, index } in summaries {
        if words.are_in(&searchable_text(&iri, &info, &exports)) {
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

    /// Whether `text`, which is in lower case, has every word.
    pub fn are_in(&self, text: &str) -> bool {
        self.0.iter().all(|word| text.contains(word))
    }
}

/// A project's IRI, name, description, topics and exports, in lower case.
pub fn searchable_text(iri: &Iri, info: &ProjectInfo, exports: &[String]) -> String {
    let description = info.description.as_deref().unwrap_or_default();
    [iri.short(), &info.name, description, &info.topic.join(" "), &exports.join(" ")]
        .join(" ")
        .to_lowercase()
}
