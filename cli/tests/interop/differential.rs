//! Tests that sysand can install every archive that Kerpin accepts into an index. Each case varies
//! one manifest field, or the way that the archive is packed.

use kerpin_testkit::site::zip;
use serde_json::{Value, json};

use crate::support::*;

type Case = (String, Vec<u8>);

fn lib() -> Release {
    release("acme/lib 1.0.0")
}

fn with_file(name: &str, bytes: impl Into<Vec<u8>>) -> Vec<u8> {
    let mut files = lib().files();
    files.put(name, bytes);
    files.zipped()
}

fn field_cases() -> Vec<Case> {
    let pads = "pkg:sysand/acme/pads";
    let info = json!({
        "website": ["www.example.com", "", " https://x", "https://x/a b", "https://x/[a]", "https://x/%zz",
            "https://x/#a#b", "https://é.example/é", "mailto:a@example.org", null],
        "name": ["LIB"], "publisher": ["Acme"], "version": ["1.0.0-rc.1"], "later": [null],
        "description": ["", "a\0b", null], "license": ["", "Any text", null],
        "maintainer": [null, [], [""]], "topic": [null, []],
        "usage": [null, [], [{"resource": pads, "versionConstraint": null}],
            [{"resource": pads, "versionConstraint": " 1 "}], [{"resource": pads, "name": "x", "dir": null}],
            [{"resource": pads}, {"resource": pads}]],
    });
    let model = &lib().models["model.sysml"];
    let checksum = |algorithm: &str, value: &str| json!({"model.sysml": {"value": value, "algorithm": algorithm}});
    let meta = json!({
        "created": ["", "2026-01-01", "2026-01-01T00:00:00", "2026-01-01T00:00Z", "2026-01-01T00:00:00+0100",
            "2026-01-01T00:00:00+01", "20260101T000000Z", "2026-02-30T00:00:00Z", "2026-01-01 00:00:00Z",
            "2026-01-01t00:00:00.123456789z", "2026-01-01T23:59:60-01:00"],
        "metamodel": ["", "sysml", "https://x/a b", "urn:x:y", null],
        "includesDerived": [null, true], "includesImplied": [null, false], "later": [1],
        "index": [{}, {"": "model.sysml"}, {"A": "./model.sysml"}, {"A": "model.sysml/"}],
        "checksum": [null, {}, checksum("SHA256", &sha256(model).to_uppercase()), checksum("sha256", &sha256(model)),
            checksum("NONE", ""), checksum("None", ""), checksum("CRC32", "0"), checksum("MD5", ""),
            checksum("BLAKE3", &"0".repeat(64)), checksum("BLAKE3", "00"), checksum("MD4", "00"), checksum("ADLER32", "zzzzzzzz")],
    });
    let mut cases = Vec::new();
    for (file, plain, variations) in
        [(".project.json", lib().info(), info), (".meta.json", lib().meta(), meta)]
    {
        for (key, values) in variations.as_object().unwrap() {
            for value in values.as_array().unwrap() {
                let mut varied: Value = plain.clone();
                varied[key] = value.clone();
                cases.push((format!("{key} = {value}"), with_file(file, varied.to_string())));
            }
        }
        let utf16: Vec<_> = plain.to_string().encode_utf16().flat_map(u16::to_le_bytes).collect();
        cases.push((format!("{file} in UTF-16"), with_file(file, utf16)));
        cases.push((format!("{file} with a BOM"), with_file(file, format!("\u{feff}{plain}"))));
        cases.push((
            format!("{file} with CRLF"),
            with_file(file, format!("{plain:#}").replace('\n', "\r\n")),
        ));
    }
    cases
}

fn packing_cases() -> Vec<Case> {
    let (files, mut cases) = (lib().files(), Vec::new());
    let entries = || files.0.iter().map(|(name, bytes)| (name.as_str(), bytes.as_slice()));
    for (listed, entry) in [
        ("d/a.sysml", "d/a.sysml"),
        ("d\\a.sysml", "d/a.sysml"),
        ("d/a.sysml", "d\\a.sysml"),
        ("d\\a.sysml", "d\\a.sysml"),
        ("./a.sysml", "a.sysml"),
        ("a.sysml", "./a.sysml"),
        ("./a.sysml", "./a.sysml"),
        ("d//a.sysml", "d/a.sysml"),
        ("d/a.sysml", "d//a.sysml"),
        ("é.sysml", "é.sysml"),
        ("é.sysml", "e\u{301}.sysml"),
        ("e\u{301}.sysml", "é.sysml"),
        ("a b%#.sysml", "a b%#.sysml"),
    ] {
        let mut files = lib().with_model(listed, "").files();
        files.0.remove(listed);
        files.put(entry, "");
        cases.push((format!("{listed:?} as {entry:?}"), files.zipped()));
    }
    for extra in [
        "d/",
        "./",
        "__MACOSX/._a",
        "__MACOSX/.project.json",
        "d/.project.json",
        "d/.meta.json",
        "README.md",
        ".DS_Store",
    ] {
        let other = [(extra, &b"\xff"[..])];
        cases.push((format!("{extra} first"), zip(other.into_iter().chain(entries()))));
        cases.push((format!("{extra} last"), zip(entries().chain(other))));
    }
    let dotted: Vec<_> = entries().map(|(name, bytes)| (format!("./{name}"), bytes)).collect();
    cases.push((
        "every entry with ./".to_owned(),
        zip(dotted.iter().map(|(name, bytes)| (name.as_str(), *bytes))),
    ));
    cases.push(("leading bytes".to_owned(), [b"stub", &files.zipped()[..]].concat()));
    cases.push(("trailing bytes".to_owned(), [&files.zipped()[..], b"tail"].concat()));
    cases.push(("Deflate64".to_owned(), as_deflate64(&files)));
    cases
}

/// Builds an archive, and relabels its compression method as Deflate64. A Deflate stream without
/// long repeats is also a valid Deflate64 stream.
fn as_deflate64(files: &Site) -> Vec<u8> {
    let sandbox = Sandbox::empty();
    files.write(&sandbox.path("app"));
    sandbox.run("build packed.kpar").ok();
    let mut bytes = std::fs::read(sandbox.path("app/packed.kpar")).unwrap();
    for offset in 0..bytes.len() {
        for (signature, method) in [(b"PK\x03\x04", 8), (b"PK\x01\x02", 10)] {
            if bytes[offset..].starts_with(signature) {
                bytes[offset + method] = 9;
            }
        }
    }
    bytes
}

#[test]
fn index_add_accepts_only_what_sysand_installs_and_warns_if_sysand_would_not_add_it() {
    let (mut failures, mut accepted) = (Vec::new(), 0);
    for (name, archive) in [field_cases(), packing_cases()].concat() {
        let sandbox = Sandbox::new(&["acme/pads 1.0.0"], &[]);
        sandbox.write("lib.kpar", &archive);
        let added = sandbox.index("add --kpar-path ../lib.kpar");
        if added.code != 0 {
            // Kerpin claims that sysand cannot install the archive, so check that claim.
            added.says("so sysand cannot install the release");
            failures.extend(
                sysand_can_install(&sandbox, &archive)
                    .then(|| format!("{name}: rejected, although sysand can install it")),
            );
            continue;
        }
        accepted += 1;
        let installed = sandbox.sysand("add pkg:sysand/acme/lib");
        failures.extend((installed.code != 0).then(|| format!("{name}: {installed}")));
        sandbox.sysand("index init --index-root ../theirs").ok();
        let by_sysand = sandbox.sysand("index add --index-root ../theirs --kpar-path ../lib.kpar");
        if by_sysand.code != 0 && !added.stderr.contains("`sysand index add` rejects the release") {
            failures.push(format!("{name}: Kerpin did not warn, but sysand failed: {by_sysand}"));
        }
    }
    assert!(failures.is_empty() && accepted > 50, "{accepted} accepted; {}", failures.join("\n"));
}

/// Whether sysand can install `archive`. The archive gets into the index through `index mirror`,
/// because `index add` rejects it.
fn sysand_can_install(sandbox: &Sandbox, archive: &[u8]) -> bool {
    sandbox.publish(Layout::LegacyArchives, &[lib()]);
    sandbox.write(&format!("index/{}/1.0.0.kpar", sha256("pkg:sysand/acme/lib")), archive);
    sandbox.run("index mirror ../index --index-root ../copy").ok();
    sandbox.remove("index");
    sandbox.tree("copy").write(&sandbox.path("index"));
    assert!(sandbox.exists("index/acme/lib/1.0.0/project.kpar"));
    sandbox.sysand("add pkg:sysand/acme/lib").code == 0
}

#[test]
fn build_normalizes_manifest_fields_so_that_sysand_can_install_the_archive() {
    let sandbox = Sandbox::new(&[], &[]);
    lib().with_model("d/a.txt", "").files().write(&sandbox.path("lib"));
    sandbox.edit_json("lib/.meta.json", |meta| meta["index"]["A"] = json!("d\\a.txt"));
    let info = json!({"name": "lib", "publisher": "acme", "version": "1.0.0", "website": " www.example.com", "usage": null});
    sandbox.write("lib/.project.json", format!("\u{feff}{info}"));
    sandbox.run("-C ../lib build").ok();
    sandbox.index("add --kpar-path ../lib/output").ok().never_says("warning");
    assert_eq!(
        sandbox.json("index/acme/lib/1.0.0/.project.json")["website"],
        "https://www.example.com"
    );
    sandbox.sysand("add pkg:sysand/acme/lib").ok();
}
