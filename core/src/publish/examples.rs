//! Builds version lists for unit tests.

use serde_json::{Value, json};

use crate::fs::Text;
use crate::index::VersionList;

/// Returns a list of the given versions. Each entry's `fields` replace the default fields.
pub(super) fn list(entries: &[(&str, Value)]) -> VersionList {
    let mut versions = Vec::new();
    for (version, fields) in entries {
        let digest = format!("sha256:{}", "0".repeat(64));
        let mut entry =
            json!({"version": version, "usage": [], "kpar_size": 1, "kpar_digest": digest});
        entry.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        versions.push(entry);
    }
    let text = json!({"versions": versions}).to_string();
    VersionList::parse(&Text::decode(text.as_bytes(), "versions.json").unwrap()).unwrap()
}

/// Returns the `usage` field for dependencies such as `urn:x:a ^1`.
pub(super) fn depending_on(dependencies: &[&str]) -> Value {
    let usage = |text: &&str| {
        let (iri, constraint) = text.split_once(' ').unwrap();
        json!({"resource": iri, "versionConstraint": constraint})
    };
    json!({"usage": dependencies.iter().map(usage).collect::<Vec<_>>()})
}
