//! Handles two rare cases of checking a file: algorithms other than SHA-256, and converted line
//! endings.

use std::collections::BTreeSet;
use std::io::{self, Read};

use sha2::digest::DynDigest;

use super::project_files::ProjectFiles;
use crate::model::{Checksum, ProjectMeta, RelPath};
use crate::{Digest, Error, limits};

fn hasher(checksum: &Checksum) -> Option<Box<dyn DynDigest>> {
    if checksum.value.is_empty() {
        return None;
    }
    Some(match checksum.algorithm.to_ascii_uppercase().replace(['-', '_'], "").as_str() {
        "MD5" => Box::new(md5::Md5::default()),
        "SHA1" => Box::new(sha1::Sha1::default()),
        "SHA224" => Box::new(sha2::Sha224::default()),
        "SHA256" => Box::new(sha2::Sha256::default()),
        "SHA384" => Box::new(sha2::Sha384::default()),
        "SHA512" => Box::new(sha2::Sha512::default()),
        _ => return None,
    })
}

pub(super) fn can_be_checked(checksum: &Checksum) -> bool {
    hasher(checksum).is_some()
}

/// Returns the actual checksum of `reader` if it differs from `checksum`.
///
/// Returns `None` if they match, or if Kerpin does not support the algorithm.
pub(crate) fn checksum_mismatch(
    checksum: &Checksum,
    mut reader: impl Read,
) -> io::Result<Option<String>> {
    let Some(mut hasher) = hasher(checksum) else { return Ok(None) };
    let mut buffer = [0; 8192];
    loop {
        match reader.read(&mut buffer) {
            Ok(0) => break,
            Ok(count) => hasher.update(&buffer[..count]),
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => return Err(cause),
        }
    }
    let actual = hex::encode(hasher.finalize());
    Ok((!actual.eq_ignore_ascii_case(&checksum.value)).then_some(actual))
}

/// Returns a warning that names the algorithms in `meta` that Kerpin cannot check, if any.
pub(crate) fn unsupported_checksum_warning(meta: &ProjectMeta) -> Option<String> {
    let mut names = BTreeSet::new();
    for (_, checksum) in meta.checksums() {
        let is_none = checksum.algorithm.eq_ignore_ascii_case(Checksum::NO_ALGORITHM);
        if !is_none && !checksum.is_sha256() && !can_be_checked(checksum) {
            names.insert(format!("`{}`", checksum.algorithm));
        }
    }
    let names: Vec<_> = names.into_iter().take(5).collect();
    (!names.is_empty())
        .then(|| format!("Kerpin cannot check the project's {} checksums", names.join(" and ")))
}

pub(crate) const LINE_ENDINGS: [&str; 2] = ["\n", "\r\n"];

/// Returns the digest that `file` would have if all its lines ended in `end`.
pub(crate) fn digest_with_line_ending(
    end: &str,
    files: &mut dyn ProjectFiles,
    file: &RelPath,
) -> Option<Digest> {
    let mut text = String::new();
    files.open(file).ok()??.take(limits::LISTING.max).read_to_string(&mut text).ok()?;
    Some(Digest::of(text.replace("\r\n", "\n").replace('\n', end)))
}

/// Whether `file` would have the digest `expected` with either LF or CRLF line endings.
pub(crate) fn differs_only_in_line_endings(
    files: &mut dyn ProjectFiles,
    file: &RelPath,
    expected: Digest,
) -> bool {
    LINE_ENDINGS.iter().any(|end| digest_with_line_ending(end, files, file) == Some(expected))
}

/// Adds to `error` that the digest differs only because git converted the line endings.
pub(crate) fn explain_line_endings(error: Error) -> Error {
    error
        .detail("only the line endings differ, which git converts on checkout")
        .hint("add `* -text` to that project's `.gitattributes`, and check out its files again")
}
