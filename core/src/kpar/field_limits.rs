//! Limits the texts and lists in the manifests of a new release.
//!
//! An index copies these fields into files that all of its clients read, so one publisher could
//! otherwise slow down everyone.

use super::contents::read_manifest;
use super::problem::{Problem, Severity, Topic};
use super::project_files::ProjectFiles;
use crate::Result;
use crate::fs::Text;
use crate::limits::{self, Limit};
use crate::model::{INFO_FILE, META_FILE, Manifest};

const SHORTEN_HINT: &str = "shorten the value; long text belongs in `README.md`";
const FEWER_HINT: &str = "remove some entries, or split the project";

/// Returns a problem for each field of `manifest` that is over its limit.
pub(super) fn field_problems(Manifest { info, meta, .. }: &Manifest) -> Vec<Problem> {
    let mut problems = Vec::new();
    for (key, text, limit) in [
        ("name", Some(&info.name), limits::NAME),
        ("publisher", info.publisher.as_ref(), limits::NAME),
        ("version", Some(&info.version), limits::NAME),
        ("description", info.description.as_ref(), limits::DESCRIPTION),
        ("license", info.license.as_ref(), limits::SHORT_TEXT),
        ("website", info.website.as_ref(), limits::SHORT_TEXT),
    ] {
        let length = text.map_or(0, |text| text.chars().count());
        problems.extend(problem(Topic::Info(key), key, limit.check_field(length, SHORTEN_HINT)));
    }
    let usages = info.usage.iter().map(|usage| serde_json::to_string(usage).unwrap_or_default());
    for (topic, key, outcome) in [
        (Topic::Info("maintainer"), "maintainer", check_list(&info.maintainer, limits::LIST)),
        (Topic::Info("topic"), "topic", check_list(&info.topic, limits::LIST)),
        (Topic::Usage(0), "usage", check_list(usages, limits::DEPENDENCIES)),
        (Topic::Meta("index"), "index", check_list(meta.index.keys(), limits::EXPORTS)),
    ] {
        problems.extend(problem(topic, key, outcome));
    }
    problems
}

fn problem(topic: Topic, key: &str, outcome: Result<()>) -> Option<Problem> {
    outcome.err().map(|error| Problem::of_key(Severity::OverLimit, topic, key, error))
}

fn check_list(items: impl IntoIterator<Item = impl AsRef<str>>, limit: Limit) -> Result<()> {
    let (mut count, mut total) = (0, 0);
    for item in items {
        let length = item.as_ref().chars().count();
        count += 1;
        total += length;
        limits::SHORT_TEXT.check_field(length, &format!("shorten entry {count}"))?;
    }
    limit.check_field(count, FEWER_HINT)?;
    limits::LIST_TEXT.check_field(total, FEWER_HINT)
}

/// Returns a problem for each manifest that has too many JSON values, without parsing the manifests.
///
/// Parsing takes far more memory than the text, so a server calls this before `validate`.
/// An unreadable manifest is left for validation to report.
pub fn oversized_manifests(files: &mut dyn ProjectFiles) -> Vec<Problem> {
    let mut problems = Vec::new();
    for name in [INFO_FILE, META_FILE] {
        problems.extend(read_manifest(files, name).ok().and_then(|text| size_problem(name, &text)));
    }
    problems
}

pub(super) fn size_problem(name: &str, text: &Text) -> Option<Problem> {
    let hint = "remove the fields that the project does not need, or split the project";
    let outcome = limits::JSON_VALUES.check_field(count_values(text.as_str()), hint);
    problem(Topic::Files, name, outcome)
}

/// Returns an upper bound on the number of values inside the lists and objects of `json`.
fn count_values(json: &str) -> usize {
    let (mut count, mut is_in_string, mut bytes) = (0, false, json.bytes());
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => is_in_string = !is_in_string,
            b'\\' => drop(bytes.next()),
            b',' | b'[' | b'{' if !is_in_string => count += 1,
            _ => {}
        }
    }
    count
}

#[cfg(test)]
mod tests {
    #[test]
    fn punctuation_in_a_string_is_not_counted() {
        assert_eq!(super::count_values(r#"{"a": [1, 2], "b,[\",{": "\\", "c": 3}"#), 5);
    }
}
