//! An index's settings file.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize, de};
use serde_json::Value;

use crate::fs::Keys;

/// `sysand-index-config.json`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(expecting = "an object")]
pub struct IndexConfig {
    /// Where the files are, if not at the index's address.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub index_root: Option<String>,
    /// Where uploads go, if the index takes any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub api_root: Option<String>,
    /// The promise that every entry has `project_digest`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub project_digests: bool,
    /// The promise of a current catalog.
    #[serde(default, deserialize_with = "true_or_not", skip_serializing_if = "std::ops::Not::not")]
    pub catalog: bool,
    /// Where to ask for help, or for a missing project. Only text counts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub contact: Option<Value>,
    /// Other tools' keys, which a rewrite keeps.
    #[serde(flatten)]
    pub unknown: IndexMap<String, Value>,
}

/// Another tool may use the key for something else.
fn true_or_not<'de, D: de::Deserializer<'de>>(deserializer: D) -> Result<bool, D::Error> {
    Value::deserialize(deserializer).map(|value| value == true)
}

impl IndexConfig {
    /// The known keys.
    pub const KEYS: Keys = Keys::plain("index_root api_root project_digests catalog contact");

    /// The longest contact that is shown.
    pub const LONGEST_CONTACT: usize = 200;

    /// The contact, if it is a short line.
    pub fn contact(&self) -> Option<&str> {
        let is_line = |text: &&str| {
            !text.is_empty()
                && text.chars().count() <= Self::LONGEST_CONTACT
                && !text.contains(char::is_control)
        };
        self.contact.as_ref()?.as_str().filter(is_line)
    }
}
