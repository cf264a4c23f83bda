//! Writes a unified diff of two projects' files.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use similar::TextDiff;

use crate::fs::{pretty_json, text_to_show};
use crate::model::{INFO_FILE, RelPath};
use crate::outlines::ProjectText;

/// Finding the shortest diff can take quadratic time. After this time, the diff is still correct,
/// but may be longer than necessary.
const SEARCH_TIME: Duration = Duration::from_secs(3);

/// Returns the lines of the diff. The encoding and the line endings of a file are ignored.
pub(crate) fn unified_diff(old: &ProjectText, new: &ProjectText) -> Vec<String> {
    let deadline = Instant::now() + SEARCH_TIME;
    let manifests = [old, new].map(|project| {
        let info = project.manifest.as_ref().and_then(|it| pretty_json(&it.info).ok());
        BTreeMap::from_iter(info.map(|text| (INFO_FILE.to_owned(), text.into_bytes())))
    });
    let mut lines = Vec::new();
    for [old, new] in [[&manifests[0], &manifests[1]], [&old.files, &new.files]] {
        for path in changed_paths(old, new) {
            let (before, after) = (old.get(path), new.get(path));
            let from = before.map_or("/dev/null".to_owned(), |_| format!("a/{path}"));
            let to = after.map_or("/dev/null".to_owned(), |_| format!("b/{path}"));
            let (Some(before), Some(after)) = (decode(before), decode(after)) else {
                lines.push(format!("Binary files {from} and {to} differ"));
                continue;
            };
            lines.extend([format!("--- {from}"), format!("+++ {to}")]);
            let diff = TextDiff::configure().deadline(deadline).diff_lines(&before, &after);
            lines.extend(diff.unified_diff().to_string().lines().map(str::to_owned));
        }
    }
    lines
}

/// Whether a file other than a document differs.
pub(crate) fn has_changed_model_files(old: &ProjectText, new: &ProjectText) -> bool {
    let is_document = |path: &str| RelPath::parse(path).is_ok_and(|file| file.is_document());
    changed_paths(&old.files, &new.files).any(|path| !is_document(path))
}

type Files = BTreeMap<String, Vec<u8>>;

fn changed_paths<'a>(old: &'a Files, new: &'a Files) -> impl Iterator<Item = &'a String> {
    let paths: BTreeSet<_> = old.keys().chain(new.keys()).collect();
    paths.into_iter().filter(|path| {
        let (before, after) = (old.get(*path), new.get(*path));
        if before == after || before.is_none() || after.is_none() {
            return before != after;
        }
        decode(before).is_none_or(|before| Some(before) != decode(after))
    })
}

/// Returns the text of a file, or `None` for a binary file. A missing file is empty.
fn decode(bytes: Option<&Vec<u8>>) -> Option<String> {
    text_to_show(bytes.map_or(&[], Vec::as_slice))
}
