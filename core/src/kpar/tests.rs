//! Tests opening, verifying, validating and packing, with archives that are built in memory.

use std::io::{Cursor, Write};

use serde_json::{Value, json};
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::*;
use crate::model::{ArchivePin, Iri, RelPath};
use crate::{Digest, ErrorKind, Result};

const INFO: &str = r#"{"name":"units","publisher":"acme","version":"1.0.0"}"#;
const META: &str = r#"{"index":{"A":"A.sysml"},"created":"2026-01-01T00:00:00Z"}"#;
/// The MD5 and SHA standards use this text as their example.
const MODEL: &str = "abc";
const MODEL_SHA256: &str = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
const PROJECT: [(&str, &str); 3] =
    [(".project.json", INFO), (".meta.json", META), ("A.sysml", MODEL)];

fn zipped<'a>(files: impl IntoIterator<Item = (impl ToString, &'a str)>) -> Cursor<Vec<u8>> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in files {
        zip.start_file(name, SimpleFileOptions::default()).unwrap();
        zip.write_all(text.as_bytes()).unwrap();
    }
    zip.finish().unwrap()
}

/// Returns the archive of [`PROJECT`], with the files in `changes` added or replaced.
fn archive_with(changes: &[(&str, &str)]) -> Cursor<Vec<u8>> {
    let kept =
        PROJECT.into_iter().filter(|(name, _)| changes.iter().all(|(other, _)| other != name));
    zipped(changes.iter().copied().chain(kept))
}

/// Returns the JSON object `manifest`, with `key` set to `value`.
fn with_field(manifest: &str, key: &str, value: Value) -> String {
    let mut fields: Value = serde_json::from_str(manifest).unwrap();
    fields[key] = value;
    fields.to_string()
}

fn with_checksum(algorithm: &str, value: &str) -> String {
    with_field(META, "checksum", json!({"A.sysml": {"value": value, "algorithm": algorithm}}))
}

fn verify(archive: Cursor<Vec<u8>>) -> Result<Contents> {
    Contents::verify(&mut Archive::open(archive, "test.kpar")?)
}

fn problems(archive: Cursor<Vec<u8>>, iri: Option<&Iri>) -> Vec<(Severity, Topic)> {
    validate(archive, "test.kpar", iri)
        .problems
        .iter()
        .map(|problem| (problem.severity, problem.topic))
        .collect()
}

#[test]
fn an_archive_with_an_unsafe_entry_is_rejected() {
    for (names, cause) in [
        (&["../x"][..], "points outside its directory"),
        (&["a\\..\\..\\x"], "points outside its directory"),
        (&["/x"], "is absolute"),
        (&["C:/x"], "drive letter"),
        (&["docs/NUL.txt"], "Windows reserves"),
        (&[".git/config"], "`.git`"),
        (&["./A.sysml"], "occurs twice"),
        (&["a.SYSML"], "differ only by case"),
        (&["\u{e9}", "e\u{301}"], "differ only by case or accents"),
        (&["a.sysml/x"], "is a file, and also a directory"),
    ] {
        let entries: Vec<_> = names.iter().map(|name| (*name, "")).collect();
        let error = verify(archive_with(&entries)).unwrap_err();
        assert_eq!(*error.kind(), ErrorKind::Integrity);
        assert!(error.one_line().contains(cause), "{names:?}: {}", error.one_line());
    }
}

#[test]
fn an_archive_that_has_a_link_or_is_damaged_is_rejected() {
    let mut with_link = ZipWriter::new_append(zipped(PROJECT)).unwrap();
    with_link.add_symlink("link", "A.sysml", SimpleFileOptions::default()).unwrap();
    let whole = zipped(PROJECT).into_inner();
    for (bytes, cause) in [
        (with_link.finish().unwrap().into_inner(), "is a link"),
        (whole[..whole.len() / 2].to_vec(), "not a ZIP archive"),
        (Vec::new(), "not a ZIP archive"),
    ] {
        let error = verify(Cursor::new(bytes)).unwrap_err().one_line();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn the_project_is_at_the_root_or_in_one_top_level_directory() {
    for (directories, is_found) in [
        (&[""][..], true),
        (&["units/"], true),
        (&["units\\"], true),
        (&["", "example/"], true),
        (&["units/", "__MACOSX/"], true),
        (&["one/", "two/"], false),
        (&["deep/units/"], false),
    ] {
        let in_directory =
            |directory| PROJECT.map(|(name, text)| (format!("{directory}{name}"), text));
        assert_eq!(
            verify(zipped(directories.iter().flat_map(in_directory))).is_ok(),
            is_found,
            "{directories:?}"
        );
    }
}

#[test]
fn only_manifests_models_and_documents_are_unpacked() {
    let others = [
        "README.md",
        "CHANGELOG.md",
        "LICENSES/MIT.txt",
        "LICENSES/.DS_Store",
        "B.sysml",
        "run.sh",
    ];
    let mut archive =
        Archive::open(archive_with(&others.map(|name| (name, ""))), "test.kpar").unwrap();
    let directory = tempfile::tempdir().unwrap();
    Contents::unpack(&mut archive, directory.path()).unwrap();
    let files = crate::fs::files_under(directory.path()).unwrap();
    assert_eq!(
        files.iter().map(|(name, _)| name).collect::<Vec<_>>(),
        [".meta.json", ".project.json", "A.sysml", "CHANGELOG.md", "LICENSES/MIT.txt", "README.md"]
    );
}

#[test]
fn a_checksum_is_checked_and_counts_as_sha256_in_the_project_digest() {
    let canonical = with_checksum("SHA256", MODEL_SHA256);
    for (algorithm, value) in [
        ("SHA256", MODEL_SHA256),
        ("SHA256", &MODEL_SHA256.to_uppercase()),
        ("MD5", "900150983cd24fb0d6963f7d28e17f72"),
        ("SHA1", "A9993E364706816ABA3E25717850C26C9CD0D89D"),
        ("SHA224", "23097d223405d8228642a477bda255b32aadbce4bda0b3f7e36c9da7"),
    ] {
        let contents =
            verify(archive_with(&[(".meta.json", &with_checksum(algorithm, value))])).unwrap();
        assert_eq!(contents.project_digest.current, Digest::of(format!("{INFO}{canonical}")));
        assert_eq!(contents.files_digest, None);

        let wrong = with_checksum(algorithm, &"0".repeat(value.len()));
        let error = verify(archive_with(&[(".meta.json", &wrong)])).unwrap_err();
        assert!(error.one_line().contains("but `.meta.json` lists"), "{algorithm}");
    }
}

#[test]
fn an_unsupported_checksum_algorithm_is_reported_unless_it_is_none() {
    for (algorithm, value, expected) in [
        ("NONE", "", None),
        ("BLAKE3", "00", Some("Kerpin cannot check the project's `BLAKE3` checksums")),
    ] {
        let contents =
            verify(archive_with(&[(".meta.json", &with_checksum(algorithm, value))])).unwrap();
        assert_eq!(unsupported_checksum_warning(&contents.manifest().meta).as_deref(), expected);
    }
}

#[test]
fn the_digests_follow_their_definitions() {
    let non_canonical = r#"{ "version": "1.0.0", "topic": [], "license": null, "x": 1,
                      "publisher": "acme", "name": "units" }"#;
    let contents = verify(archive_with(&[(".project.json", non_canonical)])).unwrap();
    let earlier = INFO.replace('}', r#","usage":[]}"#);
    for info in [INFO, &earlier] {
        contents.check_digest(Digest::of(format!("{info}{META}")), &"test.kpar").unwrap();
    }
    let error = contents.check_digest(Digest::of(""), &"test.kpar").unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::DigestMismatch(_)));
    assert_eq!(contents.files_digest, Some(Digest::of(format!("{MODEL_SHA256}  A.sysml\n"))));
}

#[test]
fn an_error_mentions_line_endings_only_if_nothing_else_differs() {
    for (listed, found, is_mentioned) in [
        ("a\nb\n", "a\r\nb\r\n", true),
        ("a\r\nb\r\n", "a\nb\n", true),
        ("a\nb\n", "a\r\nb\n", true),
        ("a\nb\n", "a\r\nc\r\n", false),
        ("a\nb\n", "a\nb", false),
    ] {
        let meta = with_checksum("SHA256", &Digest::of(listed).hex());
        let error = verify(archive_with(&[(".meta.json", &meta), ("A.sysml", found)])).unwrap_err();
        assert_eq!(
            error.one_line().contains("only the line endings differ"),
            is_mentioned,
            "{found:?}"
        );
    }
}

#[test]
fn each_invalid_field_has_its_documented_severity() {
    use Severity::{BreaksSysand, Broken, RefusedByIndex, Warning};
    let check = |name, manifest, key, value: Value, expected| {
        let archive = archive_with(&[(name, &with_field(manifest, key, value.clone()))]);
        assert_eq!(problems(archive, None), [expected], "{key}: {value}");
    };
    assert_eq!(problems(zipped(PROJECT), None), []);
    for (key, value, severity) in [
        ("version", json!("1.0"), RefusedByIndex),
        ("version", json!("1.0.0+build"), RefusedByIndex),
        ("version", json!(format!("1.0.0-{}", "a".repeat(128))), RefusedByIndex),
        ("license", json!("my own"), Warning),
        ("website", json!("www.example.org"), BreaksSysand),
        ("topic", json!(null), BreaksSysand),
    ] {
        check(".project.json", INFO, key, value, (severity, Topic::Info(key)));
    }
    let path_usage = (RefusedByIndex, Topic::PathUsage(0));
    for (usage, expected) in [
        (json!({"resource": "no IRI"}), (Broken, Topic::Usage(0))),
        (json!({"resource": "urn:x:a", "versionConstraint": "one"}), (Broken, Topic::Usage(0))),
        (json!({"resource": "file:///a"}), path_usage),
        (json!({"dir": "a", "publisher": "acme", "name": "lib"}), path_usage),
        (json!({"publisher": "acme", "name": "lib"}), (Warning, Topic::Usage(0))),
    ] {
        check(".project.json", INFO, "usage", json!([usage]), expected);
    }
    for (key, value, expected) in [
        ("created", json!("2026-01-01"), (Warning, Topic::Meta("created"))),
        ("created", json!("2026-01-01T00:00Z"), (Warning, Topic::Meta("created"))),
        ("metamodel", json!("SysML"), (Warning, Topic::Meta("metamodel"))),
        ("index", json!({"A": "./A.sysml"}), (Warning, Topic::Meta("index"))),
        ("index", json!({"A": "Missing.sysml"}), (Broken, Topic::Files)),
        ("index", json!({"A": "../A.sysml"}), (Broken, Topic::Files)),
        ("index", json!(1), (Broken, Topic::Files)),
    ] {
        check(".meta.json", META, key, value, expected);
    }
}

#[test]
fn an_archive_layout_that_sysand_cannot_install_is_rejected() {
    let renamed =
        |from: &str, to: &str| zipped(PROJECT.map(|(name, text)| (name.replace(from, to), text)));
    let in_directory = zipped(PROJECT.map(|(name, text)| (format!("units/{name}"), text)));
    for (archive, severity) in [
        (in_directory, Severity::RefusedByIndex),
        (renamed("A.sysml", "./A.sysml"), Severity::BreaksSysand),
        (archive_with(&[("example/.project.json", INFO)]), Severity::BreaksSysand),
        (archive_with(&[(".project.json", &format!("\u{feff}{INFO}"))]), Severity::BreaksSysand),
    ] {
        assert_eq!(problems(archive, None), [(severity, Topic::Files)]);
    }
}

#[test]
fn the_iri_comes_from_the_manifest_or_must_match_it() {
    let units = Some("pkg:sysand/acme/units");
    for (publisher, given, expected) in [
        (json!("ACME"), None, units),
        (json!("acme"), units, units),
        (json!("acme"), Some("pkg:sysand/other/units"), None),
        (json!("acme"), Some("urn:x:a"), Some("urn:x:a")),
        (json!("a"), None, None),
        (json!(null), None, None),
        (json!(null), units, units),
    ] {
        let archive =
            archive_with(&[(".project.json", &with_field(INFO, "publisher", publisher.clone()))]);
        let iri = given.map(|text| Iri::parse(text).unwrap());
        let validation = validate(archive, "test.kpar", iri.as_ref());
        assert_eq!(
            validation.accepted().map(|(iri, _)| iri.as_str()),
            expected,
            "{publisher}, {given:?}"
        );
    }
}

fn packed(
    contents: &Contents,
    source: Cursor<Vec<u8>>,
    compression: Compression,
) -> Result<Cursor<Vec<u8>>> {
    let mut output = Cursor::new(Vec::new());
    pack(
        contents,
        &mut Archive::open(source, "test.kpar")?,
        compression,
        &mut output,
        "out".as_ref(),
    )?;
    Ok(output)
}

#[test]
fn packing_depends_only_on_names_and_contents() {
    let contents = verify(zipped(PROJECT)).unwrap();
    for (compression, method) in [
        (Compression::Stored, zip::CompressionMethod::Stored),
        (Compression::Deflated, zip::CompressionMethod::Deflated),
    ] {
        let archive = packed(&contents, zipped(PROJECT), compression).unwrap();
        let reordered = archive_with(&[("unlisted.txt", ""), ("A.sysml", MODEL)]);
        assert_eq!(archive, packed(&contents, reordered, compression).unwrap());
        assert_eq!(verify(archive.clone()).unwrap().files, contents.files);

        let mut zip = zip::ZipArchive::new(archive).unwrap();
        for (position, (name, _)) in PROJECT.into_iter().enumerate() {
            let entry = zip.by_index(position).unwrap();
            assert_eq!(entry.name_raw(), name.as_bytes());
            assert_eq!(entry.compression(), method);
            assert_eq!(entry.last_modified().unwrap().year(), 1980);
        }
    }
}

#[test]
fn a_file_that_changes_after_it_was_verified_is_not_packed() {
    let contents = verify(zipped(PROJECT)).unwrap();
    assert_eq!(contents.files[&RelPath::known("A.sysml")].hex(), MODEL_SHA256);
    for source in [archive_with(&[("A.sysml", "edited")]), zipped(PROJECT.into_iter().take(2))] {
        let error = packed(&contents, source, Compression::Stored).unwrap_err();
        assert!(error.message().contains("changed while it was being read"));
    }
}

#[test]
fn the_error_for_an_unsupported_format_names_the_format() {
    let syside = r#"{"root": "a", "exports": [], "created": ""}"#;
    for (archive, cause) in [
        (zipped([("model.toml", "")]), "`model.toml`"),
        (archive_with(&[(".meta.json", syside)]), "Syside's metamodel"),
    ] {
        assert!(verify(archive).unwrap_err().message().contains(cause), "{cause}");
    }
}

#[test]
fn a_git_lfs_pointer_is_recognized() {
    let pointer =
        format!("version https://git-lfs.github.com/spec/v1\noid sha256:{MODEL_SHA256}\nsize 3\n");
    let file = ArchivePin::new(3, Digest::of(MODEL));
    assert_eq!(lfs_pointer(file), pointer);
    for (text, expected) in [
        (pointer.clone(), Some(file)),
        (pointer.replace('\n', "\r\n"), Some(file)),
        (pointer.replace("size 3", "size three"), None),
        (format!("// {pointer}"), None),
        (pointer.clone() + &" ".repeat(1024), None),
    ] {
        assert_eq!(parse_lfs_pointer(text.as_bytes()), expected, "{text}");
    }
}
