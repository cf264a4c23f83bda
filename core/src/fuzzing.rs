//! What the targets in `fuzz/` assert of each parser, beyond that it does not panic.

#![allow(clippy::unwrap_used, reason = "a panic is how a fuzz target reports")]

use std::io::Cursor;
use std::path::{Component, Path};

use serde_json::{Map, Value};

use crate::fetch::{SourceSpec, specs_of};
use crate::fs::{Text, pretty_json};
use crate::index::{IndexUrl, VersionList, split_addresses};
use crate::kpar::{self, Archive, Compression, Contents, ManifestFiles, checked_info};
use crate::lockfile::LockfileState;
use crate::model::{Constraint, GitUrl, Iri, RelPath};
use crate::redaction::{redact, redact_address};
use crate::symbols::{Language, Outline, top_level_names};
use crate::workspace::{ConfigFile, JsonFile};

fn text(bytes: impl AsRef<[u8]>) -> Option<Text> {
    Text::decode(bytes.as_ref(), "input").ok()
}

/// The input as two texts, cut at its first `~`.
fn halves(bytes: &[u8]) -> Option<(Text, Text)> {
    let cut = bytes.iter().position(|byte| *byte == b'~')?;
    text(&bytes[..cut]).zip(text(&bytes[cut + 1..]))
}

/// Normal forms are stable, and no path leaves its folder.
pub fn identifiers(bytes: &[u8]) {
    let Ok(input) = std::str::from_utf8(bytes) else { return };
    let stays_inside =
        |path: &str| Path::new(path).components().all(|part| matches!(part, Component::Normal(_)));
    if let Ok(iri) = Iri::from_argument(input) {
        assert_eq!(Iri::parse(iri.as_str()).ok().as_ref(), Some(&iri));
        assert!(stays_inside(&iri.index_folder()));
        drop(specs_of(&iri));
    }
    if let Ok(path) = RelPath::parse(input) {
        assert!(stays_inside(path.as_str()) && RelPath::parse(path.as_str()).unwrap() == path);
    }
    if let Ok(url) = input.parse::<GitUrl>() {
        assert!(url.as_str().starts_with(char::is_alphabetic));
    }
    if let Ok(index) = IndexUrl::web(input) {
        drop(index.join("acme/units/versions.json"));
    }
    drop((redact_address(input), split_addresses(input)));
    drop((input.parse::<Constraint>(), redact(input), Iri::for_local(input, input)));
}

/// Writing manifests out again does not change their digest.
pub fn manifest(bytes: &[u8]) {
    let Some(Ok(manifest_files)) =
        halves(bytes).map(|(info, meta)| ManifestFiles::parse(info, meta))
    else {
        return;
    };
    drop((manifest_files.model_files(), checked_info(&manifest_files.info_text)));
    let [info, meta] =
        [pretty_json(&manifest_files.manifest.info), pretty_json(&manifest_files.manifest.meta)]
            .map(|json| text(json.unwrap()).unwrap());
    assert_eq!(
        ManifestFiles::parse(info, meta).unwrap().manifest.project_digest(|_| None),
        manifest_files.manifest.project_digest(|_| None)
    );
}

/// What a writer makes of a listing can be read again.
pub fn versions(bytes: &[u8]) {
    let Some((input, Ok(list))) =
        text(bytes).map(|input| (input.clone(), VersionList::parse(&input)))
    else {
        return;
    };
    drop(list.check_digests(&input, None));
    list.versions.iter().for_each(|entry| drop(entry.usage.parse()));
    if let Ok(written) = pretty_json(&list) {
        assert_eq!(
            VersionList::parse(&text(written).unwrap()).unwrap().versions.len(),
            list.versions.len()
        );
    }
}

/// A lockfile that is written reads back as the same.
pub fn lockfile(bytes: &[u8]) {
    let root = Path::new("/project");
    let Some(Ok(LockfileState::Current(lockfile))) =
        text(bytes).map(|input| LockfileState::parse(&input, root))
    else {
        return;
    };
    let written = lockfile.render();
    assert!(
        matches!(LockfileState::parse(&text(&written).unwrap(), root).unwrap(), LockfileState::Current(again) if again.render() == written)
    );
}

/// An archive that verifies can be packed again, as the same project.
pub fn archive(bytes: &[u8]) {
    let Some(contents) = kpar::validate(Cursor::new(bytes), "input", None).contents else { return };
    let Ok(mut archive) = Archive::open(Cursor::new(bytes), "input") else { return };
    let mut packed = Cursor::new(Vec::new());
    kpar::pack(&contents, &mut archive, Compression::Stored, &mut packed, Path::new("output"))
        .unwrap();
    assert_eq!(
        Contents::verify(&mut Archive::open(packed, "output").unwrap()).unwrap().files,
        contents.files
    );
}

pub fn symbols(bytes: &[u8]) {
    let Some(input) = text(bytes) else { return };
    for names in [Language::SysMl, Language::KerMl]
        .into_iter()
        .inspect(|language| drop(Outline::of(&input, *language)))
        .filter_map(|language| top_level_names(&input, language).ok())
    {
        assert!(names.iter().all(|name| !name.is_empty() && input.as_str().contains(name)));
    }
}

/// An edited file says what it was edited to say.
pub fn edits(bytes: &[u8]) {
    let Some((old, new)) = halves(bytes) else { return };
    if let (Ok(mut file), Ok(fields)) =
        (JsonFile::new("input".into(), old.clone()), new.json::<Map<String, Value>>())
    {
        file.fields = fields;
        if let Ok(edited) = file.edited() {
            assert_eq!(edited.json::<Map<String, Value>>().unwrap(), file.fields);
        }
    }
    if let (Ok(mut file), Ok(iri)) =
        (ConfigFile::new("input".into(), old.clone()), Iri::parse(new.as_str()))
    {
        for step in [true, false] {
            if step {
                file.set_override(&iri, &SourceSpec::Editable("/lib".into()), Path::new("/"))
            } else {
                file.remove_override(&iri)
            }
            assert!(
                old.toml::<toml::Table>().is_err()
                    || file.edited().unwrap().1.toml::<toml::Table>().is_ok()
            );
        }
    }
}
