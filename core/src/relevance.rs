//! Decides which projects match a search, and how well. It does no I/O.
//!
//! `kerpin search`, the server's API and the web pages all use this rule. A static site has no
//! server, so `index-tool/src/pages/search.js` repeats the comparisons on each project's
//! [`SearchField`]s. A browser test checks that the two give the same results.

use serde::Serialize;

use crate::model::{Iri, ProjectInfo, standard, strip_purl_prefix};

/// Further words are ignored, which limits the work that one search can cause.
const MAX_WORDS: usize = 16;
/// A word of at most this many ASCII letters or digits must match a whole word, because it is a
/// part of too many other words. For example, `SI` must not find "chassis".
const MAX_SHORT_WORD_LENGTH: usize = 2;

/// These characters are ignored at the start and at the end of a word, which may have been pasted.
const PUNCTUATION: [char; 8] = ['\'', '"', '“', '”', '`', '~', ',', ';'];

// These are added to the weight of a field. A lower sum is a better match.
const SAME_TEXT: u32 = 0;
const WHOLE_WORD: u32 = 2;
const START_OF_WORD: u32 = 3;
const INSIDE_WORD: u32 = 8;

/// What a user searched for.
pub struct SearchQuery {
    /// The words with their letter case, separated by single spaces.
    phrase: String,
    /// The words in lower case.
    words: Vec<String>,
}

/// The parts of a project that a search reads.
pub struct Searchable {
    iri: Iri,
    info: ProjectInfo,
    exports: Vec<String>,
    /// The text of all fields in lower case, which rules most projects out quickly.
    all_text: String,
}

/// One text of a project, such as its name or one of its exports.
#[derive(Serialize)]
pub struct SearchField<'a> {
    field: &'static str,
    text: &'a str,
    /// The cost of a match in this field. A lower weight ranks the project higher.
    weight: u32,
    /// The words of the text in lower case, with a space before and after each word.
    words: String,
}

/// A part of a project that matched a search.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct MatchedField {
    /// `name`, `export`, `iri`, `topic` or `description`.
    pub field: &'static str,
    /// The export or the topic. It is `None` for the other fields.
    pub text: Option<String>,
}

/// How a project matches a search.
pub struct Relevance {
    /// The key to sort the results by. Results with the same rank are sorted by IRI.
    pub rank: (Exactness, u32),
    /// The best field for each word, without duplicates.
    pub matched: Vec<MatchedField>,
}

/// Whether the whole search is one of a project's names or exports.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Exactness {
    /// The search is a name or an export.
    Exact,
    /// The search differs from a name or an export only in letter case.
    ExceptForCase,
    /// The search is neither a name nor an export.
    Inexact,
}

impl SearchQuery {
    /// Splits `text` into words. Of a qualified name such as `ISQ::MassValue`, only the first
    /// segment is kept, because an index lists only the top-level names of a project.
    pub fn new(text: &str) -> Self {
        let text = text.replace("$::", "");
        let is_pasted_import = |word: &str| {
            text.contains("::") && matches!(word, "import" | "private" | "protected" | "public")
        };
        // A quoted segment can contain spaces, so it is removed before the text is split.
        let mut pieces = text.split("::'");
        let mut unquoted = pieces.next().unwrap_or_default().to_owned();
        unquoted.extend(pieces.map(|piece| piece.split_once('\'').unwrap_or_default().1));
        let mut words = Vec::new();
        for word in unquoted.split_whitespace().filter(|word| !is_pasted_import(word)) {
            let word = strip_purl_prefix(word).unwrap_or(word);
            let first = word.split("::").next().unwrap_or_default();
            words.extend(Some(first.trim_matches(PUNCTUATION)).filter(|it| !it.is_empty()));
        }
        words.truncate(MAX_WORDS);
        Self { phrase: words.join(" "), words: words.iter().map(|it| it.to_lowercase()).collect() }
    }

    /// If the search is for a package of a standard library, returns the names of both.
    pub fn standard_library(&self) -> Option<(&str, &'static str)> {
        Some((&self.phrase, standard::library_name(&standard::exporter(&self.phrase)?)?))
    }

    /// Whether `text`, which must be in lower case, contains every word.
    pub(crate) fn occurs_in(&self, text: &str) -> bool {
        self.words.iter().all(|word| text.contains(word))
    }

    /// Returns how `project` matches, or `None` unless every word matches one of its fields.
    pub fn relevance(&self, project: &Searchable) -> Option<Relevance> {
        let (mut exactness, mut sum, mut matched) = (Exactness::Inexact, 0, Vec::new());
        if self.words.is_empty() {
            return Some(Relevance { rank: (exactness, sum), matched });
        }
        if !self.occurs_in(&project.all_text) {
            return None;
        }
        let (fields, lower_phrase) = (project.fields(), self.words.join(" "));
        let texts: Vec<_> = fields.iter().map(|field| field.text.to_lowercase()).collect();
        let names = || fields.iter().zip(&texts).filter(|(field, _)| field.is_name());
        let exact = names().find(|(field, _)| field.text == self.phrase);
        if names().any(|(_, text)| *text == lower_phrase) {
            exactness = Exactness::ExceptForCase;
        }
        for word in &self.words {
            let scored = fields.iter().zip(&texts).filter_map(|(field, text)| {
                Some((field.weight + distance(word, text, &field.words)?, field))
            });
            let (score, field) = scored.min_by_key(|(score, _)| *score)?;
            sum += score;
            if !matched.contains(&field.matched()) {
                matched.push(field.matched());
            }
        }
        if let Some((field, _)) = exact {
            (exactness, matched) = (Exactness::Exact, vec![field.matched()]);
        }
        Some(Relevance { rank: (exactness, sum), matched })
    }
}

/// Returns how loosely `word` matches a field that has `text` and `words`, all in lower case.
fn distance(word: &str, text: &str, words: &str) -> Option<u32> {
    let is_short =
        word.len() <= MAX_SHORT_WORD_LENGTH && word.bytes().all(|it| it.is_ascii_alphanumeric());
    if text == word {
        Some(SAME_TEXT)
    } else if !text.contains(word) {
        None
    } else if words.contains(&format!(" {word} ")) {
        Some(WHOLE_WORD)
    } else if is_short {
        None
    } else if words.contains(&format!(" {word}")) {
        Some(START_OF_WORD)
    } else {
        Some(INSIDE_WORD)
    }
}

/// Returns the words of `text` for [`SearchField::words`]. A capital letter can start a word, so
/// `SIPrefixes` gives `si` and `prefixes`. The undivided form is kept too, for a unit such as `kW`.
fn split_words(text: &str) -> String {
    let mut words = String::from(" ");
    for run in text.split(|it: char| !it.is_alphanumeric()).filter(|run| !run.is_empty()) {
        let (mut characters, mut previous) = (run.chars().peekable(), ' ');
        let start = words.len();
        while let Some(character) = characters.next() {
            let is_before_lower = characters.peek().is_some_and(|next| next.is_lowercase());
            if character.is_uppercase()
                && (previous.is_lowercase() || (previous.is_uppercase() && is_before_lower))
            {
                words.push(' ');
            }
            words.push(character);
            previous = character;
        }
        if words.len() - start > run.len() {
            words.extend([" ", run]);
        }
        words.push(' ');
    }
    words.to_lowercase()
}

impl Searchable {
    /// Takes the [short form](crate::model::short_form) of a project's manifest and exports.
    pub fn new(iri: Iri, info: ProjectInfo, exports: Vec<String>) -> Self {
        let description = info.description.as_deref().unwrap_or_default();
        let (topics, names) = (info.topic.join(" "), exports.join(" "));
        let all_text = [iri.short(), &info.name, description, &topics, &names].join(" ");
        Self { all_text: all_text.to_lowercase(), iri, info, exports }
    }

    /// Returns the project's name, description and topics.
    pub fn info(&self) -> &ProjectInfo {
        &self.info
    }

    /// Returns the project's names and exports.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let names = [self.iri.short(), &self.info.name].into_iter();
        names.chain(self.exports.iter().map(String::as_str))
    }

    /// Returns the texts that a search compares with its words.
    pub fn fields(&self) -> Vec<SearchField<'_>> {
        let field =
            |field, weight, text| SearchField { field, text, weight, words: split_words(text) };
        let mut names = Vec::from_iter(self.iri.names().map(|(_, name)| name));
        names.push(&self.info.name);
        names.dedup();
        let mut fields: Vec<_> = names.into_iter().map(|name| field("name", 0, name)).collect();
        fields.extend(self.exports.iter().map(|export| field("export", 1, export)));
        fields.push(field("iri", 2, self.iri.short()));
        fields.extend(self.info.topic.iter().map(|topic| field("topic", 2, topic)));
        fields.extend(self.info.description.iter().map(|text| field("description", 4, text)));
        fields
    }
}

impl SearchField<'_> {
    fn is_name(&self) -> bool {
        matches!(self.field, "name" | "export" | "iri")
    }

    fn matched(&self) -> MatchedField {
        let is_one_of_several = matches!(self.field, "export" | "topic");
        MatchedField { field: self.field, text: is_one_of_several.then(|| self.text.to_owned()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn project(name: &str, export: &str, description: &str) -> Searchable {
        let iri = Iri::from_names("acme", name).unwrap();
        let (name, description) = (name.to_owned(), Some(description.to_owned()));
        let info = ProjectInfo { name, description, ..ProjectInfo::default() };
        Searchable::new(iri, info, vec![export.to_owned()])
    }

    fn found(query: &str) -> String {
        let projects = [
            project("chassis", "Frame", "Holds the gearbox. Simple, 5 kW."),
            project("gearbox", "Gears", "変速機の部品"),
            project("gearbox-tests", "Tests", ""),
            project("prefixes", "SIPrefixes", ""),
            project("transmission", "Gearbox", ""),
            project("units", "SI", ""),
        ];
        let query = SearchQuery::new(query);
        let ranked = projects.iter().filter_map(|it| Some((query.relevance(it)?.rank, &it.info)));
        let mut ranked: Vec<_> = ranked.map(|(rank, info)| (rank, info.name.as_str())).collect();
        ranked.sort();
        ranked.iter().map(|(_, name)| *name).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn an_exact_name_or_export_comes_first() {
        assert_eq!(found("Gearbox"), "transmission gearbox gearbox-tests chassis");
        assert_eq!(found("gearbox"), "gearbox transmission gearbox-tests chassis");
        assert_eq!(found("PKG:sysand/acme/gearbox"), "gearbox gearbox-tests");
        assert_eq!(found("tests GEAR"), "gearbox-tests");
    }

    #[test]
    fn a_short_word_matches_only_a_whole_word() {
        assert_eq!(found("SI"), "units prefixes");
        assert_eq!(found("box"), "gearbox gearbox-tests transmission chassis");
        assert_eq!(found("kw"), "chassis");
        assert_eq!(found("部品"), "gearbox");
    }

    #[test]
    fn a_qualified_name_is_found_by_its_first_segment() {
        for query in [
            "Frame::Beam",
            "'Frame'::*",
            "$::Frame::Beam::length",
            "private import Frame::'Long Beam';",
        ] {
            assert_eq!(found(query), "chassis", "{query}");
        }
    }
}
