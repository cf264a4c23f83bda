//! Checks the rules in which sysand 0.2.1 is stricter than Kerpin. The interop tests confirm these
//! rules by running sysand.

use std::collections::BTreeSet;
use std::io::{Read, Seek};

use serde_json::Value;

use super::archive::Archive;
use super::contents::ManifestFiles;
use super::problem::{Problem, Severity, Topic};
use crate::Error;
use crate::model::{
    Checksum, INFO_FILE, META_FILE, ProjectInfo, ProjectMeta, Usage, UsageTarget, is_iri,
};
use crate::redaction::redact;

/// The list fields of `.project.json`. sysand allows them to be absent, but not `null`.
pub(crate) const LIST_FIELDS: [&str; 3] = ["maintainer", "topic", "usage"];

/// The checksum algorithms in the KerML specification, each with the number of hex digits in its
/// value if that number is fixed.
const ALGORITHMS: [(&str, Option<usize>); 16] = [
    ("SHA1", Some(40)),
    ("SHA224", Some(56)),
    ("SHA256", Some(64)),
    ("SHA-384", Some(96)),
    ("SHA3-256", Some(64)),
    ("SHA3-384", Some(96)),
    ("SHA3-512", Some(128)),
    ("BLAKE2b-256", Some(64)),
    ("BLAKE2b-384", Some(96)),
    ("BLAKE2b-512", Some(128)),
    ("BLAKE3", Some(64)),
    ("MD2", Some(32)),
    ("MD4", Some(32)),
    ("MD5", Some(32)),
    ("MD6", None),
    ("ADLER32", Some(8)),
];

const REBUILD_HINT: &str = "rebuild the archive with `kerpin build`";

/// Returns the problems that stop sysand from installing the release or adding it to an index.
pub(super) fn manifest_problems(files: &ManifestFiles) -> Vec<Problem> {
    let mut problems = Vec::new();
    for (name, text) in [(INFO_FILE, &files.info_text), (META_FILE, &files.meta_text)] {
        if !text.is_plain_utf8() {
            let reason = format!("`{name}` has a byte-order mark or is UTF-16");
            problems.push(breaks_sysand(Topic::Files, reason, REBUILD_HINT));
        }
    }
    let fields: Value = files.info_text.json().unwrap_or_default();
    for key in LIST_FIELDS.into_iter().filter(|key| fields.get(key) == Some(&Value::Null)) {
        problems.push(breaks_sysand(
            Topic::Info(key),
            format!("`{key}` is `null`"),
            "remove the field, or rebuild the archive with `kerpin build`",
        ));
    }
    problems.extend(info_problems(&files.manifest.info));
    problems.extend(meta_problems(&files.manifest.meta));
    problems
}

fn info_problems(info: &ProjectInfo) -> Vec<Problem> {
    let mut problems = Vec::new();
    if let Some(website) = info.website.as_deref().filter(|website| !is_iri(website)) {
        let reason = format!("`website`: `{}` is not a URL", redact(website));
        problems.push(breaks_sysand(
            Topic::Info("website"),
            reason,
            "write a URL such as `https://example.org/`, without spaces",
        ));
    }
    for (position, usage) in info.usage.iter().enumerate() {
        if usage.is_newer_form()
            && let Ok(iri) = usage.iri()
        {
            let error = Error::input(
                "sysand 0.2.1 cannot read this form of dependency, so it cannot use any version of \
                 the project from an index that lists this release",
            );
            let error = match usage {
                Usage::KparPath { .. } => error.hint("to support sysand 0.2.1, write `kpar_path`"),
                _ => {
                    error.hint(format!("to support sysand 0.2.1, write `\"resource\": \"{iri}\"`"))
                }
            };
            let key = format!("usage[{position}]");
            problems.push(Problem::of_key(Severity::Warning, Topic::Usage(position), &key, error));
        }
        if let (UsageTarget::Resource(written), Ok(iri)) = (usage.target(), usage.iri())
            && iri.is_standard_library()
            && written.starts_with("urn:")
        {
            let error = Error::input(format!("sysand finds `{written}` only if an index has it"))
                .hint(format!("write `{iri}`"));
            let key = format!("usage[{position}].resource");
            problems.push(Problem::of_key(Severity::Warning, Topic::Usage(position), &key, error));
        }
    }
    problems
}

fn meta_problems(meta: &ProjectMeta) -> Vec<Problem> {
    let mut problems = Vec::new();
    let mut warn = |key, reason: String, fix: &str| {
        let error =
            Error::input(format!("{reason}, so `sysand index add` rejects the release")).hint(fix);
        problems.push(Problem::of_key(Severity::Warning, Topic::Meta(key), key, error));
    };
    if !is_rfc_3339(&meta.created) {
        warn(
            "created",
            format!("`{}` is not an RFC 3339 timestamp", meta.created),
            "write a timestamp such as `2026-01-31T12:00:00Z`",
        );
    }
    if let Some(metamodel) = meta.metamodel.as_deref().filter(|metamodel| !is_iri(metamodel)) {
        warn(
            "metamodel",
            format!("`{metamodel}` is not a URL"),
            "write a URL such as `https://www.omg.org/spec/SysML/20250201`",
        );
    }
    let mut checksum_problems = BTreeSet::new();
    for (_, checksum) in
        meta.checksums().filter(|(_, checksum)| checksum.algorithm != Checksum::NO_ALGORITHM)
    {
        let Checksum { algorithm, value } = checksum;
        match ALGORITHMS.iter().find(|(known, _)| known == algorithm) {
            None => {
                checksum_problems.insert(format!("the algorithm `{algorithm}` is unknown"));
            }
            Some((_, digits)) => {
                let is_hex = value.bytes().all(|digit| digit.is_ascii_hexdigit());
                if !is_hex || digits.is_some_and(|digits| digits != value.len()) {
                    checksum_problems.insert(format!("a `{algorithm}` checksum is malformed"));
                }
            }
        }
    }
    for reason in checksum_problems.into_iter().take(5) {
        warn("checksum", reason, REBUILD_HINT);
    }
    if let Some(path) =
        meta.paths().find(|path| normalize_path(path) != **path || path.contains('\\'))
    {
        warn(
            "index",
            format!("the path `{path}` is not normalized"),
            "separate the parts of the path with a single `/`, and remove any `./`",
        );
    }
    problems
}

/// Returns the problems in how the archive is packed. sysand reads the first `.project.json` at any
/// depth, and then looks up entries by the exact bytes of their names.
pub(super) fn packing_problems<R: Read + Seek>(
    archive: &Archive<R>,
    meta: &ProjectMeta,
) -> Vec<Problem> {
    let mut problems = Vec::new();
    if let Some(other) = archive.earlier_manifest() {
        problems.push(breaks_sysand(
            Topic::Files,
            format!("the entry `{other}` comes before the project's own `{INFO_FILE}`"),
            REBUILD_HINT,
        ));
    }
    let names: BTreeSet<_> =
        meta.paths().map(String::as_str).chain([INFO_FILE, META_FILE]).collect();
    for name in names {
        let reason = match archive.packing_of(name) {
            Some(entry) if entry.raw_name != normalize_path(name).as_bytes() => {
                format!("the entry for `{name}` spells the path differently")
            }
            Some(entry) if entry.is_deflate64 => format!("`{name}` is compressed with Deflate64"),
            _ => continue,
        };
        problems.push(breaks_sysand(Topic::Files, reason, REBUILD_HINT));
    }
    // These problems usually have one cause, so a few examples are enough.
    problems.truncate(3);
    problems
}

fn breaks_sysand(topic: Topic, reason: String, fix: &str) -> Problem {
    let error = Error::input(format!("{reason}, so sysand cannot install the release")).hint(fix);
    Problem { severity: Severity::BreaksSysand, topic, error }
}

fn normalize_path(path: &str) -> String {
    path.split('/').filter(|part| !matches!(*part, "" | ".")).collect::<Vec<_>>().join("/")
}

/// Whether `text` is an RFC 3339 timestamp. `jiff` also accepts the shorter forms of ISO 8601, so
/// this checks the format first.
fn is_rfc_3339(text: &str) -> bool {
    let bytes = text.as_bytes();
    let has_seconds = bytes.get(4) == Some(&b'-') && bytes.get(16) == Some(&b':');
    let has_offset = matches!(bytes, [.., b'Z' | b'z'] | [.., b'+' | b'-', _, _, b':', _, _]);
    has_seconds && has_offset && text.parse::<jiff::Timestamp>().is_ok()
}
