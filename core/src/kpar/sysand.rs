//! Where sysand 0.2.1 is stricter than Kerpin. The interop suite finds these rules by trying it.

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

/// The lists of `.project.json`, which may be absent but not `null`.
pub(crate) const LISTS: [&str; 3] = ["maintainer", "topic", "usage"];

/// Those that the KerML specification names, each with the hex digits of its value if that is fixed.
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

const REBUILD: &str = "make the archive with `kerpin build`";

/// What sysand cannot install, or would not add to an index of its own.
pub(super) fn manifest_problems(files: &ManifestFiles) -> Vec<Problem> {
    let mut problems = Vec::new();
    for (name, text) in [(INFO_FILE, &files.info_text), (META_FILE, &files.meta_text)] {
        if !text.is_plain_utf8() {
            let why = format!("`{name}` has a byte-order mark or is UTF-16");
            problems.push(breaks(Topic::Files, why, REBUILD));
        }
    }
    let fields: Value = files.info_text.json().unwrap_or_default();
    for key in LISTS.into_iter().filter(|key| fields.get(key) == Some(&Value::Null)) {
        problems.push(breaks(
            Topic::Info(key),
            format!("`{key}` is `null`"),
            "leave it out, as `kerpin build` does",
        ));
    }
    problems.extend(info_problems(&files.manifest.info));
    problems.extend(meta_problems(&files.manifest.meta));
    problems
}

fn info_problems(info: &ProjectInfo) -> Vec<Problem> {
    let mut problems = Vec::new();
    if let Some(website) = info.website.as_deref().filter(|website| !is_iri(website)) {
        let why = format!("`website`: `{}` is not a URL", redact(website));
        problems.push(breaks(
            Topic::Info("website"),
            why,
            "write one such as `https://example.org/`, without spaces",
        ));
    }
    for (position, usage) in info.usage.iter().enumerate() {
        if usage.is_typed()
            && let Ok(iri) = usage.iri()
        {
            let error = Error::input(
                "sysand 0.2.1 cannot read this form of usage, so it cannot use any version of the \
                 project from an index that lists this release",
            );
            let error = match usage {
                Usage::KparPath { .. } => error.hint("to support that version, write `kpar_path`"),
                _ => {
                    error.hint(format!("to support that version, write `\"resource\": \"{iri}\"`"))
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
    let mut warn = |key, why: String, fix: &str| {
        let error = Error::input(format!("{why}, so `sysand index add` refuses it")).hint(fix);
        problems.push(Problem::of_key(Severity::Warning, Topic::Meta(key), key, error));
    };
    if !is_rfc_3339(&meta.created) {
        warn(
            "created",
            format!("`{}` is not an RFC 3339 time", meta.created),
            "write one such as `2026-01-31T12:00:00Z`",
        );
    }
    if let Some(metamodel) = meta.metamodel.as_deref().filter(|metamodel| !is_iri(metamodel)) {
        warn(
            "metamodel",
            format!("`{metamodel}` is not a URL"),
            "write one such as `https://www.omg.org/spec/SysML/20250201`",
        );
    }
    let mut odd = BTreeSet::new();
    for (_, checksum) in meta.checksums().filter(|(_, it)| it.algorithm != Checksum::NO_ALGORITHM) {
        let Checksum { algorithm, value } = checksum;
        match ALGORITHMS.iter().find(|(known, _)| known == algorithm) {
            None => drop(odd.insert(format!("the algorithm `{algorithm}` is unknown"))),
            Some((_, digits)) => {
                let is_hex = value.bytes().all(|digit| digit.is_ascii_hexdigit());
                if !is_hex || digits.is_some_and(|digits| digits != value.len()) {
                    odd.insert(format!("a `{algorithm}` checksum is malformed"));
                }
            }
        }
    }
    for why in odd.into_iter().take(5) {
        warn("checksum", why, REBUILD);
    }
    if let Some(path) = meta.paths().find(|path| plain_path(path) != **path || path.contains('\\'))
    {
        warn(
            "index",
            format!("the path `{path}` is not in its plain form"),
            "write it with single `/` and no `./`",
        );
    }
    problems
}

/// sysand takes the first `.project.json` at any depth, and then looks entries up by their exact bytes.
pub(super) fn packing_problems<R: Read + Seek>(
    archive: &Archive<R>,
    meta: &ProjectMeta,
) -> Vec<Problem> {
    let mut problems = Vec::new();
    if let Some(other) = archive.earlier_manifest() {
        problems.push(breaks(
            Topic::Files,
            format!("the entry `{other}` comes before the project's own"),
            REBUILD,
        ));
    }
    let names: BTreeSet<_> =
        meta.paths().map(String::as_str).chain([INFO_FILE, META_FILE]).collect();
    for name in names {
        let why = match archive.packing_of(name) {
            Some(entry) if entry.raw_name != plain_path(name).as_bytes() => {
                format!("the entry for `{name}` spells its name otherwise")
            }
            Some(entry) if entry.is_deflate64 => format!("`{name}` is compressed with Deflate64"),
            _ => continue,
        };
        problems.push(breaks(Topic::Files, why, REBUILD));
    }
    // One cause usually accounts for all of them.
    problems.truncate(3);
    problems
}

fn breaks(topic: Topic, why: String, fix: &str) -> Problem {
    let error = Error::input(format!("{why}, so sysand cannot install it")).hint(fix);
    Problem { severity: Severity::BreaksSysand, topic, error }
}

fn plain_path(path: &str) -> String {
    path.split('/').filter(|part| !matches!(*part, "" | ".")).collect::<Vec<_>>().join("/")
}

/// The parser also takes the shorter forms of ISO 8601, so the shape is checked first.
fn is_rfc_3339(text: &str) -> bool {
    let bytes = text.as_bytes();
    let has_seconds = bytes.get(4) == Some(&b'-') && bytes.get(16) == Some(&b':');
    let has_offset = matches!(bytes, [.., b'Z' | b'z'] | [.., b'+' | b'-', _, _, b':', _, _]);
    has_seconds && has_offset && text.parse::<jiff::Timestamp>().is_ok()
}
