//! Recognizing a digest that fails only because git converted line ends.

use std::io::Read;

use super::project_files::ProjectFiles;
use crate::digest::Digest;
use crate::model::RelPath;
use crate::{Error, limits};

pub(crate) const LINE_ENDS: [&str; 2] = ["\n", "\r\n"];

/// The digest that `file` would have if all its lines ended in `end`.
pub(crate) fn digest_with(
    end: &str,
    files: &mut dyn ProjectFiles,
    file: &RelPath,
) -> Option<Digest> {
    let mut text = String::new();
    files.open(file).ok()??.take(limits::LISTING.max).read_to_string(&mut text).ok()?;
    Some(Digest::of(text.replace("\r\n", "\n").replace('\n', end)))
}

pub(crate) fn blame(error: Error) -> Error {
    error
        .detail("only the line ends differ, which git converts on checkout")
        .hint("put `* -text` in that project's `.gitattributes`, and check its files out again")
}
