//! Runs each property on seeded mutations of valid samples.
//!
//! A parser would reject almost all random bytes. Set `KERPIN_FUZZ_CASES` for a longer run.

use std::io::{Cursor, Write};
use std::ops::Range;
use std::panic::catch_unwind;
use std::path::Path;

use fastrand::Rng;
use zip::write::SimpleFileOptions;

/// Fragments that have a special meaning for at least one parser.
const FRAGMENTS: &[&str] = &[
    "",
    " ",
    "\t",
    "\n",
    "\r\n",
    "\0",
    "\u{7f}",
    "\u{feff}",
    "é",
    "e\u{301}",
    "İ",
    "𝄞",
    ".",
    "..",
    "../",
    "/",
    "//",
    "\\",
    "\\\\",
    "\\n",
    "\\\"",
    "\\u0000",
    "\\u007f",
    "\"",
    "'",
    "-",
    "--",
    "_",
    "*",
    "^",
    "+",
    "=",
    ",",
    ";",
    ":",
    "::",
    "@",
    "#",
    "?",
    "%",
    "%2e",
    "%2F",
    "%41",
    "{",
    "}",
    "{}",
    "[",
    "]",
    "[]",
    "<",
    ">",
    "/*",
    "*/",
    "{path}",
    "0",
    "-1",
    "1e400",
    "18446744073709551616",
    "null",
    "true",
    "A",
    "CON",
    "C:",
    "1.0.0-rc.1+build",
    "urn:x:y",
    "pkg:sysand/acme/units",
    "https://user:secret@a.example:443/",
];

/// Returns a short random range of `bytes`: a few bytes, a word, the inside of a string, or a line.
fn random_range(random: &mut Rng, bytes: &[u8]) -> Range<usize> {
    let at = random.usize(..=bytes.len());
    let is_boundary: fn(&u8) -> bool = match random.u8(..5) {
        0 => return at..at,
        1 => return at..bytes.len().min(at + random.usize(1..4)),
        2 => |byte| !byte.is_ascii_alphanumeric(),
        3 => |byte| *byte == b'"',
        _ => |byte| *byte == b'\n',
    };
    let start = bytes[..at].iter().rposition(is_boundary).map_or(0, |before| before + 1);
    let end = bytes[at..].iter().position(is_boundary).map_or(bytes.len(), |after| at + after);
    start..end
}

/// Makes one random change. Changing a digit or a letter, or moving whole lines, often keeps an
/// input valid.
fn mutate(random: &mut Rng, bytes: &mut Vec<u8>) {
    let range = random_range(random, bytes);
    match random.u8(..10) {
        0 => drop(bytes.splice(range, [random.u8(..)])),
        1 => drop(bytes.splice(range, bytes[random_range(random, bytes)].to_vec())),
        2..6 => drop(bytes.splice(range, random.choice(FRAGMENTS).unwrap().bytes())),
        6 => change_next(&mut bytes[range.start..], u8::is_ascii_digit, random.digit(10)),
        7 => change_next(&mut bytes[range.start..], u8::is_ascii_alphabetic, random.alphabetic()),
        _ => {
            let mut lines: Vec<_> = bytes.split(|byte| *byte == b'\n').collect();
            let (from, to) = (random.usize(..lines.len()), random.usize(..lines.len()));
            match random.u8(..3) {
                0 => lines.insert(to, lines[from]),
                1 => lines.swap(from, to.clamp(from.saturating_sub(1), from + 1)),
                _ => lines[from] = b"",
            }
            *bytes = lines.join(&b'\n');
        }
    }
}

fn change_next(bytes: &mut [u8], is_wanted: fn(&u8) -> bool, new: char) {
    if let Some(byte) = bytes.iter_mut().find(|byte| is_wanted(byte)) {
        *byte = new as u8;
    }
}

/// Returns `sample` with one to three changes. The result always differs from `sample`.
fn mutated(random: &mut Rng, sample: &[u8]) -> Vec<u8> {
    let mut bytes = sample.to_vec();
    while bytes == sample {
        for _ in 0..random.choice([1, 1, 1, 2, 3]).unwrap() {
            mutate(random, &mut bytes);
        }
    }
    bytes
}

/// Runs `property` on one input for each seed. The parser must accept at least 15% of the inputs,
/// because otherwise the property would assert almost nothing.
fn check_inputs(property: fn(&[u8]) -> bool, cases: u64, input: impl Fn(&mut Rng) -> Vec<u8>) {
    let cases = std::env::var("KERPIN_FUZZ_CASES").map_or(cases, |count| count.parse().unwrap());
    let mut accepted = 0;
    for seed in 0..cases {
        let input = input(&mut Rng::with_seed(seed));
        match catch_unwind(|| property(&input)) {
            Ok(is_accepted) => accepted += u64::from(is_accepted),
            Err(_) => panic!("seed {seed} fails, with the input b\"{}\"", input.escape_ascii()),
        }
    }
    println!("the parser accepted {accepted} of {cases} inputs");
    assert!(accepted * 100 >= cases * 15, "the parser accepted too few inputs");
}

fn check(property: fn(&[u8]) -> bool, cases: u64, samples: &[impl AsRef<str>]) {
    for sample in samples.iter().map(AsRef::as_ref) {
        assert!(property(sample.as_bytes()), "the parser rejects the sample {sample}");
    }
    check_inputs(property, cases, |random| {
        let sample = random.choice(samples).unwrap().as_ref();
        mutated(random, sample.as_bytes())
    });
}

fn testdata(name: &str) -> String {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../testdata").join(name);
    std::fs::read_to_string(path).unwrap()
}

const INFO: &str = r#"{
  "name": "motor", "publisher": "Acme", "version": "3.1.0", "license": "MIT OR Apache-2.0",
  "description": "A hub motor", "maintainer": ["Ann"], "topic": ["drives"], "x-unknown": [1.5, {}],
  "usage": [
    {"resource": "pkg:sysand/acme/units", "versionConstraint": "^1.2"},
    {"resource": "urn:example:lib"}
  ]
}"#;

const META: &str = r#"{
  "index": {"Motors": "models/Motors.sysml"},
  "created": "2026-01-15T09:00:00Z",
  "metamodel": "https://www.omg.org/spec/SysML/20250201"
}"#;

const MODEL: &str = r#"// A note
/* A comment */
standard library package <m> Motors {
    private import ScalarValues::*;
    doc /* About "motors" */
    part def 'Hub \'motor\'' :> Units::Thing { attribute mass[1] = 1.5e3 [kg]; }
}
alias Engines for Motors;
#command part def Wheel;
"#;

#[test]
fn a_parsed_iri_has_a_stable_normal_form() {
    let samples = [
        "acme/units",
        "pkg:sysand/acme-corp/units.si",
        "urn:kpar:systems-library",
        "https://Example.org:443/a/../caf%C3%A9/lib.kpar?x=1#top",
        "git+ssh://git@git.example/models.git",
        "file:///C:/models/lib",
    ];
    check(super::iri, 3000, &samples);
}

#[test]
fn a_parsed_path_stays_inside_its_directory() {
    check(
        super::relative_path,
        3000,
        &["Model.sysml", "models/sub directory/Café.kerml", "a/.b/c"],
    );
}

#[test]
fn a_git_url_cannot_be_mistaken_for_an_option() {
    let samples = [
        "https://git.example/models.git",
        "git+ssh://git@git.example:22/team/models.git",
        "file:///srv/git/models",
    ];
    check(super::git_url, 3000, &samples);
}

#[test]
fn parsing_an_index_url_never_panics() {
    let samples = [
        "https://index.example",
        "http://user:secret@[::1]:8080/index/",
        "https://gitlab.example/api/v4/projects/7/repository/files/{path}/raw?ref=main",
        "https://index.example/get?file={path_raw}&token=secret",
    ];
    check(super::index_url, 3000, &samples);
}

#[test]
fn a_constraint_round_trips() {
    check(
        super::constraint,
        3000,
        &[">=1.2.3, <2.0.0-rc.1", "^0.10.20-alpha.beta", "~1.2", "=1.0.0-beta.2+build.5"],
    );
}

#[test]
fn serializing_manifests_keeps_their_digest() {
    let with_checksums = testdata("demo/tree-index/acme/motor/3.1.0/.meta.json");
    check(super::manifest, 1500, &[format!("{INFO}~{META}"), format!("{INFO}~{with_checksums}")]);
}

#[test]
fn a_version_list_round_trips() {
    let samples = [
        "demo/tree-index/acme/motor/versions.json",
        "released/a3c3ba3/index/acme/units/versions.json",
    ];
    check(super::versions, 1000, &samples.map(testdata));
}

#[test]
fn a_lockfile_round_trips() {
    let samples = ["released/a3c3ba3/app/sysand-lock.toml", "released/app/sysand-lock.toml"];
    check(super::lockfile, 400, &samples.map(testdata));
}

#[test]
fn every_top_level_name_appears_in_the_model_file() {
    check(super::symbols, 2000, &[MODEL, "package A { class <b> B; }\nfeature c : A::B;\n"]);
}

#[test]
fn an_edited_json_file_has_the_new_fields() {
    check(
        super::json_edit,
        1500,
        &[format!("{INFO}~{INFO}"), format!("{INFO}~{META}"), format!("{META}~{INFO}")],
    );
}

#[test]
fn an_edited_configuration_file_stays_valid() {
    let file = testdata("released/a3c3ba3/app/sysand.toml");
    let samples = [
        format!("{file}~pkg:sysand/acme/tagged"),
        format!("# A heading\n{file}# The end~urn:example:new"),
        "project = [\n{ identifiers = ['urn:x:a'], sources = [] }, # A comment\n]\n~urn:x:a".into(),
        "# A\n[[project]]\nidentifiers = ['urn:x:a']\n# B\n[[project.sources]]\neditable = 'a'\n# C\n[other]\n~urn:x:a".into(),
    ];
    check(super::config_edit, 600, &samples);
}

/// Changing the bytes of an archive almost always breaks a CRC. Most cases therefore change the
/// name or content of a file before it is zipped.
#[test]
fn repacking_an_archive_keeps_its_files() {
    check_inputs(super::archive, 600, |random| {
        let files = [
            (".project.json", INFO),
            (".meta.json", META),
            ("models/Motors.sysml", MODEL),
            ("README.md", "# Motors"),
            ("LICENSES/MIT.txt", "Permission is granted"),
        ];
        let changed = random.usize(..files.len() + 2);
        let directory = random.choice(["", "motor/"]).unwrap();
        let method =
            random.choice([zip::CompressionMethod::Stored, zip::CompressionMethod::Deflated]);
        let options = SimpleFileOptions::DEFAULT
            .system(zip::System::Unix)
            .compression_method(method.unwrap());
        let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
        for (at, (name, content)) in files.into_iter().enumerate() {
            let mut name = format!("{directory}{name}").into_bytes();
            let mut content = content.as_bytes().to_vec();
            if at == changed {
                let part = if random.bool() { &mut name } else { &mut content };
                *part = mutated(random, part);
            }
            // The ZIP writer rejects a duplicate name.
            if zip.start_file(String::from_utf8_lossy(&name), options).is_ok() {
                zip.write_all(&content).unwrap();
            }
        }
        let bytes = zip.finish().unwrap().into_inner();
        if changed < files.len() { bytes } else { mutated(random, &bytes) }
    });
}
