//! Recognizing a digest that fails only because git converted line ends.

use std::collections::HashMap;
use std::io::Read;

use super::contents::Contents;
use super::project_files::ProjectFiles;
use crate::digest::Digest;
use crate::model::RelPath;
use crate::{Error, limits};

pub(super) const LINE_ENDS: [&str; 2] = ["\n", "\r\n"];

/// The digest that `file` would have if all its lines ended in `end`.
pub(super) fn digest_with(
    end: &str,
    files: &mut dyn ProjectFiles,
    file: &RelPath,
) -> Option<Digest> {
    let mut text = String::new();
    files.open(file).ok()??.take(limits::LISTING.max).read_to_string(&mut text).ok()?;
    Some(Digest::of(text.replace("\r\n", "\n").replace('\n', end)))
}

/// Whether the project would have the `promised` digest with other line ends.
pub(crate) fn explain_digest(
    contents: &Contents,
    files: &mut dyn ProjectFiles,
    promised: Digest,
) -> bool {
    LINE_ENDS.iter().any(|end| {
        let converted: HashMap<_, _> = contents
            .files
            .keys()
            .filter_map(|file| Some((file, digest_with(end, files, file)?)))
            .collect();
        let digest = contents
            .manifest()
            .project_digest(|name| converted.get(&RelPath::parse(name).ok()?).copied());
        digest.is_some_and(|digest| digest.matches(promised))
    })
}

pub(crate) fn blame(error: Error) -> Error {
    error
        .detail("only the line ends differ, which git converts on checkout")
        .hint("put `* -text` in that project's `.gitattributes`, and check its files out again")
}
