//! Noticing a misspelt key, which a reader that ignores unknown keys would pass over in silence.

use serde_json::Value;

use super::text::Text;
use crate::Progress;

/// The keys that a table may have.
#[derive(Debug, Clone, Copy)]
pub struct Keys {
    /// Those whose values hold no table, separated by spaces.
    pub plain: &'static str,
    /// The others, each with the keys of its tables. `*` stands for keys that the user chooses.
    pub tables: &'static [(&'static str, Keys)],
}

/// Words from other tools, and the key that each stands for where there is one.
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
    /// Keys with nothing nested in them, separated by spaces.
    pub const fn plain(plain: &'static str) -> Self {
        Self { plain, tables: &[] }
    }

    /// A warning for each key of a JSON file that is unknown, but close to a known one.
    pub fn misspelt_in_json(self, text: &Text) -> Vec<String> {
        self.warnings(text, &text.json().unwrap_or_default())
    }

    /// Warns of the keys of a JSON file that look misspelt.
    pub fn warn_in_json(self, text: &Text, progress: &dyn Progress) {
        for warning in self.misspelt_in_json(text) {
            progress.warning(&warning);
        }
    }

    /// Warns of the keys of a TOML file that look misspelt.
    pub fn warn_in_toml(self, text: &Text, progress: &dyn Progress) {
        for warning in self.warnings(text, &text.toml().unwrap_or_default()) {
            progress.warning(&warning);
        }
    }

    fn warnings(self, text: &Text, document: &Value) -> Vec<String> {
        let mut misspelt = Vec::new();
        self.collect(document, &mut misspelt);
        let mut warnings = Vec::new();
        for (key, meant) in misspelt {
            let line = line_of(text.as_str(), key)
                .map(|line| format!(", line {line}"))
                .unwrap_or_default();
            warnings.push(format!(
                "`{}`{line}: the unknown key `{key}` is ignored; did you mean `{meant}`?",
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
            } else if let Some(meant) = self.closest(key)
                && meant != key
                && !misspelt.contains(&(key, meant))
            {
                misspelt.push((key, meant));
            }
        }
    }

    fn closest(self, key: &str) -> Option<&'static str> {
        let plain = |key: &str| key.to_lowercase().replace(['_', '-', ' '], "");
        // Two known keys may differ only in spelling, as `kpar_path` and `kparPath` do.
        if let Some(known) = self.plain.split_whitespace().find(|known| *known == key) {
            return Some(known);
        }
        let written = plain(key);
        let mut close = Vec::new();
        for known in
            self.plain.split_whitespace().chain(self.tables.iter().map(|(known, _)| *known))
        {
            if SYNONYMS.contains(&(&written, known)) {
                return Some(known);
            }
            let allowed = if known.len() < 5 { 1 } else { 2 };
            if written.len().abs_diff(plain(known).len()) <= allowed {
                let distance = strsim::damerau_levenshtein(&written, &plain(known));
                close.extend((distance <= allowed).then_some((distance, known)));
            }
        }
        close.into_iter().min().map(|(_, known)| known)
    }
}

/// The first line on which `key` stands as a key, in JSON or TOML.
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
