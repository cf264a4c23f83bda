//! Defines the properties that the fuzz targets in `fuzz/` assert, in addition to "does not panic".
//!
//! A property returns whether the parser accepted the input. If not, its assertions did not run.
//! `cargo test` runs each property on mutations of valid samples.

#![allow(clippy::unwrap_used, reason = "a fuzz target reports a failure by panicking")]

use std::io::Cursor;
use std::path::{Component, Path};

use serde_json::{Map, Value};

use crate::fetch::{SourceSpec, specs_of};
use crate::fs::{Text, pretty_json};
use crate::index::{IndexUrl, VersionList, split_addresses};
use crate::kpar::{self, Archive, Compression, Contents, ManifestFiles, parse_and_check_info};
use crate::lockfile::LockfileState;
use crate::model::{Constraint, GitUrl, Iri, RelPath};
use crate::redaction::{redact, redact_address};
use crate::symbols::{Answer, Id, Language, Outline, Unread, resolver_for};
use crate::workspace::{ConfigFile, JsonFile};

fn text(bytes: impl AsRef<[u8]>) -> Option<Text> {
    Text::decode(bytes.as_ref(), "input").ok()
}

/// Splits the input into two texts at its first `~`.
fn split_input(bytes: &[u8]) -> Option<(Text, Text)> {
    let cut = bytes.iter().position(|byte| *byte == b'~')?;
    text(&bytes[..cut]).zip(text(&bytes[cut + 1..]))
}

fn stays_inside(path: &str) -> bool {
    Path::new(path).components().all(|part| matches!(part, Component::Normal(_)))
}

/// Runs every parser of a one-line value.
pub fn identifiers(bytes: &[u8]) {
    for property in [iri, relative_path, git_url, index_url, constraint] {
        property(bytes);
    }
}

/// The normal form of an IRI is stable, and its directory is inside the index.
fn iri(bytes: &[u8]) -> bool {
    let Ok(input) = std::str::from_utf8(bytes) else { return false };
    drop(Iri::for_local(input, input));
    let Ok(iri) = Iri::from_argument(input) else { return false };
    assert_eq!(Iri::parse(iri.as_str()).ok().as_ref(), Some(&iri));
    assert!(stays_inside(&iri.index_folder()));
    drop(specs_of(&iri));
    true
}

/// The normal form of a path is stable, and does not leave its directory.
fn relative_path(bytes: &[u8]) -> bool {
    let Ok(Ok(path)) = std::str::from_utf8(bytes).map(RelPath::parse) else { return false };
    assert!(stays_inside(path.as_str()));
    assert_eq!(RelPath::parse(path.as_str()).unwrap(), path);
    true
}

/// Git cannot mistake a URL for an option.
fn git_url(bytes: &[u8]) -> bool {
    let Ok(Ok(url)) = std::str::from_utf8(bytes).map(str::parse::<GitUrl>) else { return false };
    assert!(url.as_str().starts_with(char::is_alphabetic));
    true
}

/// Splitting, redacting and parsing the address of an index never panic.
fn index_url(bytes: &[u8]) -> bool {
    let Ok(input) = std::str::from_utf8(bytes) else { return false };
    drop((redact(input), redact_address(input), split_addresses(input)));
    IndexUrl::web(input).and_then(|index| index.join("acme/units/versions.json")).is_ok()
}

/// Formatting a constraint and parsing the result gives the same constraint.
fn constraint(bytes: &[u8]) -> bool {
    let Ok(Ok(constraint)) = std::str::from_utf8(bytes).map(str::parse::<Constraint>) else {
        return false;
    };
    assert_eq!(constraint.to_string().parse::<Constraint>().unwrap(), constraint);
    true
}

/// Serializing parsed manifests does not change their digest.
pub fn manifest(bytes: &[u8]) -> bool {
    let Some((info, meta)) = split_input(bytes) else { return false };
    let Ok(files) = ManifestFiles::parse(info, meta) else { return false };
    drop((files.model_files(), parse_and_check_info(&files.info_text)));
    let info = text(pretty_json(&files.manifest.info).unwrap()).unwrap();
    let meta = text(pretty_json(&files.manifest.meta).unwrap()).unwrap();
    assert_eq!(
        ManifestFiles::parse(info, meta).unwrap().manifest.project_digest(|_| None),
        files.manifest.project_digest(|_| None)
    );
    true
}

/// A version list can be parsed again after it is serialized.
pub fn versions(bytes: &[u8]) -> bool {
    let Some(input) = text(bytes) else { return false };
    let Ok(list) = VersionList::parse(&input) else { return false };
    drop(list.check_digests(&input, None));
    for entry in &list.versions {
        drop(entry.usage.parse());
    }
    let Ok(written) = pretty_json(&list) else { return false };
    let reparsed = VersionList::parse(&text(written).unwrap()).unwrap();
    assert_eq!(reparsed.versions.len(), list.versions.len());
    true
}

/// A rendered lockfile does not change when it is parsed and rendered again.
pub fn lockfile(bytes: &[u8]) -> bool {
    let root = Path::new("/project");
    let rewritten = |bytes: &[u8]| match LockfileState::parse(&text(bytes)?, root) {
        Ok(LockfileState::Current(lockfile)) => Some(lockfile.render()),
        _ => None,
    };
    let Some(written) = rewritten(bytes) else { return false };
    assert_eq!(rewritten(written.as_bytes()), Some(written));
    true
}

/// Repacking a valid archive gives an archive with the same files.
pub fn archive(bytes: &[u8]) -> bool {
    let validation = kpar::validate(Cursor::new(bytes), "input", None);
    let Some(contents) = validation.contents else { return false };
    let Ok(mut archive) = Archive::open(Cursor::new(bytes), "input") else { return false };
    let mut packed = Cursor::new(Vec::new());
    kpar::pack(&contents, &mut archive, Compression::Stored, &mut packed, Path::new("output"))
        .unwrap();
    assert_eq!(
        Contents::verify(&mut Archive::open(packed, "output").unwrap()).unwrap().files,
        contents.files
    );
    true
}

/// Every top-level name appears in the file's text, and every reference can be resolved. Returns
/// whether any name was found.
pub fn symbols(bytes: &[u8]) -> bool {
    let Some(input) = text(bytes) else { return false };
    let mut names = Vec::new();
    for language in [Language::SysMl, Language::KerMl] {
        let Ok(outline) = Outline::parse_leniently(&input, language) else { continue };
        names.extend(outline.top_level_names());
        if outline.references().next().is_none() {
            continue;
        }
        let mut resolver = resolver_for(vec![&outline], Unread::default());
        for (element, reference) in outline.references() {
            let length = reference.segments.len();
            let resolution = resolver.resolve(Id { file: 0, element }, reference, length);
            assert!(resolution.answer != Answer::Missing || resolution.found_segments < length);
        }
    }
    assert!(names.iter().all(|name| !name.is_empty() && input.as_str().contains(name)));
    !names.is_empty()
}

/// Runs the editors for JSON files and for configuration files.
pub fn edits(bytes: &[u8]) {
    json_edit(bytes);
    config_edit(bytes);
}

/// An edited JSON file contains exactly the fields that were set.
fn json_edit(bytes: &[u8]) -> bool {
    let Some((old, new)) = split_input(bytes) else { return false };
    let Ok(mut file) = JsonFile::new("input".into(), old) else { return false };
    let Ok(fields) = new.json() else { return false };
    file.fields = fields;
    let Ok(edited) = file.edited() else { return false };
    assert_eq!(edited.json::<Map<String, Value>>().unwrap(), file.fields);
    true
}

/// A configuration file stays valid TOML when an override is added and removed.
fn config_edit(bytes: &[u8]) -> bool {
    let Some((old, new)) = split_input(bytes) else { return false };
    let was_valid = old.toml::<toml::Table>().is_ok();
    let Ok(mut file) = ConfigFile::new("input".into(), old) else { return false };
    let Ok(iri) = Iri::parse(new.as_str()) else { return false };
    let is_valid = |file: &ConfigFile| file.edited().unwrap().1.toml::<toml::Table>().is_ok();
    file.set_override(&iri, &SourceSpec::Editable("/lib".into()), Path::new("/"));
    assert!(!was_valid || is_valid(&file));
    file.remove_override(&iri);
    assert!(!was_valid || is_valid(&file));
    was_valid
}

#[cfg(test)]
mod tests;
