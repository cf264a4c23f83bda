//! What a search looks in, and when it matches. `kerpin search` and the server share this.

use crate::model::{Iri, ProjectInfo};

/// The words of a query, in lower case.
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
