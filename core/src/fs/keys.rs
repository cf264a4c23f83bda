//! Detects misspelt keys, which would otherwise be ignored silently like any other unknown key.

use serde_json::Value;

use super::text::Text;
use crate::Progress;

/// The keys that a table may have.
#[derive(Debug, Clone, Copy)]
pub struct Keys {
    /// The keys whose values contain no tables, separated by spaces.
    pub plain: &'static str,
    /// The keys whose values contain tables, each with the keys of those tables. `*` matches any
    /// key.
    pub tables: &'static [(&'static str, Keys)],
}

/// Each warning searches the file for its key, so further misspelt keys are not reported.
const MAX_WARNINGS: usize = 20;

/// Names that other tools use, each with the corresponding key. A key is suggested only in tables
/// that allow it.
const SYNONYMS: &[(&str, &str)] = &[
    ("version", "versionConstraint"),
    ("constraint", "versionConstraint"),
    ("dependencies", "usage"),
    ("indices", "index"),
    ("members", "projects"),
    ("expires", "expires_at"),
    ("expiry", "expires_at"),
    ("commit", "rev"),
    ("gitcommit", "rev"),
    ("version", "tag"),
    ("tag", "sources"),
    ("branch", "sources"),
    ("rev", "sources"),
    ("subdirectory", "sources"),
    ("revision", "rev"),
    ("subdir", "subdirectory"),
    ("subfolder", "subdirectory"),
    ("directory", "subdirectory"),
    ("path", "subdirectory"),
];

impl Keys {
    /// Describes a table that has no nested tables. `plain` lists the keys, separated by spaces.
    pub const fn plain(plain: &'static str) -> Self {
        Self { plain, tables: &[] }
    }

    /// Returns a warning for each unknown key of a JSON file that is similar to a known key.
    pub fn misspelled_keys_in_json(self, text: &Text) -> Vec<String> {
        self.warnings(text, &text.json().unwrap_or_default())
    }

    /// Warns about the keys of a JSON file that look misspelt.
    pub fn warn_in_json(self, text: &Text, progress: &dyn Progress) {
        for warning in self.misspelled_keys_in_json(text) {
            progress.warning(&warning);
        }
    }

    /// Warns about the keys of a TOML file that look misspelt.
    pub fn warn_in_toml(self, text: &Text, progress: &dyn Progress) {
        for warning in self.warnings(text, &text.toml().unwrap_or_default()) {
            progress.warning(&warning);
        }
    }

    fn warnings(self, text: &Text, document: &Value) -> Vec<String> {
        let mut misspelt = Vec::new();
        self.collect(document, &mut misspelt);
        let mut warnings = Vec::new();
        for (key, suggestion) in misspelt {
            let line = line_of(text.as_str(), key)
                .map(|line| format!(", line {line}"))
                .unwrap_or_default();
            warnings.push(format!(
                "`{}`{line}: the unknown key `{key}` is ignored; did you mean `{suggestion}`?",
                text.origin()
            ));
        }
        warnings
    }

    fn collect<'a>(self, value: &'a Value, misspelt: &mut Vec<(&'a str, &'static str)>) {
        for item in value.as_array().into_iter().flatten() {
            self.collect(item, misspelt);
        }
        for (key, value) in value.as_object().into_iter().flatten() {
            if let Some((_, inner)) =
                self.tables.iter().find(|(known, _)| known == key || *known == "*")
            {
                inner.collect(value, misspelt);
            } else if misspelt.len() < MAX_WARNINGS
                && let Some(suggestion) = self.closest(key)
                && suggestion != key
                && !misspelt.contains(&(key, suggestion))
            {
                misspelt.push((key, suggestion));
            }
        }
    }

    fn closest(self, key: &str) -> Option<&'static str> {
        let normalize = |key: &str| key.to_lowercase().replace(['_', '-', ' '], "");
        // Check for an exact match first, because two known keys can have the same normalized
        // form, such as `kpar_path` and `kparPath`.
        if let Some(known) = self.plain.split_whitespace().find(|known| *known == key) {
            return Some(known);
        }
        let written = normalize(key);
        let mut candidates = Vec::new();
        for known in
            self.plain.split_whitespace().chain(self.tables.iter().map(|(known, _)| *known))
        {
            if SYNONYMS.contains(&(&written, known)) {
                return Some(known);
            }
            let max_distance = if known.len() < 5 { 1 } else { 2 };
            if written.len().abs_diff(normalize(known).len()) <= max_distance {
                let distance = strsim::damerau_levenshtein(&written, &normalize(known));
                candidates.extend((distance <= max_distance).then_some((distance, known)));
            }
        }
        candidates.into_iter().min().map(|(_, known)| known)
    }
}

/// Returns the number of the first line on which `key` is used as a JSON or TOML key.
fn line_of(text: &str, key: &str) -> Option<usize> {
    for (offset, _) in text.match_indices(key) {
        let starts_word =
            !text[..offset].ends_with(|c: char| c.is_alphanumeric() || c == '_' || c == '-');
        let after = text[offset + key.len()..].trim_start_matches(['"', '\'']).trim_start();
        if starts_word && after.starts_with([':', '=', ']']) {
            return Some(text[..offset].matches('\n').count() + 1);
        }
    }
    None
}
