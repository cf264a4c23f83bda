//! Tests the text encodings, line endings and ZIP layouts that common tools produce.

use std::io::{Cursor, Write};

use insta::assert_snapshot;
use serde_json::json;
use zip::write::SimpleFileOptions;

use crate::support::*;

#[test]
fn text_files_are_read_the_same_in_any_supported_encoding_and_line_ending() {
    let variants: [fn(&str) -> Vec<u8>; 5] = [
        |text| format!("\u{feff}{text}").into_bytes(),
        |text| {
            format!("\u{feff}{}", text.replace('\n', "\r\n"))
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect()
        },
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("\r\n  {}\r\n\r\n", text.replace('\n', " \t\r\n\r\n ")).into_bytes(),
    ];
    let described =
        Release { description: Some("Größe 模型".into()), ..release("acme/units 1.0.0") };
    let sandbox = Sandbox::with(Layout::Tree, &[described], &["acme/units", "urn:x:old"]);
    Layout::LegacyArchives
        .index(&releases(&["URN:x:old 1.0.0", "URN:x:old 1.1.0"]))
        .write(&sandbox.path("vieux dépôt"));
    sandbox.write("app/sysand.toml", "[[index]]\nurl = '../vieux dépôt'\n");
    sandbox.write("app/.workspace.json", "{\n\"projects\": [{\"path\": \".\", \"iris\": []}]\n}");
    let clean = sandbox.tree(".");
    sandbox.run("sync --no-cache").ok();
    let (lock, installed) = (sandbox.read("app/sysand-lock.toml"), sandbox.tree("app/.sysand/lib"));
    for encode in variants {
        for (name, bytes) in clean.0.iter().filter(|(name, _)| !name.ends_with(".kpar")) {
            sandbox.write(name, encode(std::str::from_utf8(bytes).unwrap()));
        }
        sandbox.remove("app/sysand-lock.toml");
        sandbox.run("sync --no-cache --reinstall").ok().never_says("warning");
        assert_eq!(
            (&sandbox.read("app/sysand-lock.toml"), &sandbox.tree("app/.sysand/lib")),
            (&lock, &installed)
        );
        sandbox.write("app/sysand-lock.toml", encode(&lock));
        sandbox.write("app/.sysand/env.toml", encode(&sandbox.read("app/.sysand/env.toml")));
        sandbox.run("sync --locked").ok().says("nothing to do");
        sandbox.remove("app/.sysand");
    }
}

#[test]
fn an_invalid_file_is_reported_with_a_line_and_column() {
    let sandbox = Sandbox::new(&[], &[]);
    sandbox.write("app/.project.json", b"{\n  \"name\": \"Gr\xf6\xdfe\", \"version\": \"1.0.0\"}");
    assert_snapshot!(sandbox.run("lock"), @"
    exit 1
    --- stderr
    error: `[ROOT]/app/.project.json` is invalid at line 2, column 14
      the text is neither UTF-8 nor UTF-16

    hint: save the file as UTF-8
    ");
    for (text, message) in [
        ("{\"name\": \"é\", \"version\": \"1.0.0\",}", "line 1, column 34\n  trailing comma"),
        ("{\"name\": \"a\",\n\"name\": \"b\"}", "duplicate field `name`"),
        ("{\"name\": \"a\", \"version\": 1.0}", "expected a string"),
        (
            "{\"name\": \"a\", \"version\": \"1\", \"usage\": [{\"iri\": \"urn:x:y\"}]}",
            "a dependency needs either `resource`",
        ),
    ] {
        sandbox.write("app/.project.json", text);
        sandbox.run("lock").fails(1).says(message);
    }
    sandbox.uses(&[]);
    sandbox.write("app/sysand.toml", "[[index]]\nurl = \"C:\\shared\\index\"\n");
    sandbox.run("lock").fails(1).says("sysand.toml` is invalid at line 2, column");
}

#[test]
fn archives_created_by_windows_and_macos_tools_can_be_installed() {
    let units = release("acme/units 1.0.0").with_model("sub/modèle.sysml", "");
    type Rename = fn(&str) -> String;
    let variants: [(Rename, bool); 4] = [
        (|name| name.replace('/', "\\"), false),
        (|name| format!("units 1.0/{}", name.replace('è', "e\u{300}")), false),
        (|name| format!("./{name}"), false),
        (str::to_owned, true),
    ];
    for (rename, zip64) in variants {
        let (mut zip, options) = (
            zip::ZipWriter::new(Cursor::new(Vec::new())),
            SimpleFileOptions::DEFAULT.large_file(zip64),
        );
        zip.start_file(rename("sub/"), options).unwrap();
        for (name, bytes) in
            units.clone().with_other(".DS_Store", "").with_other("LICENSES/.DS_Store", "").files().0
        {
            zip.start_file(rename(&name), options).unwrap();
            zip.write_all(
                &[if name.ends_with(".json") { "\u{feff}".as_bytes() } else { b"" }, &bytes]
                    .concat(),
            )
            .unwrap();
            zip.start_file(format!("__MACOSX/{name}"), options).unwrap();
        }
        let sandbox = Sandbox::with(Layout::Tree, std::slice::from_ref(&units), &["acme/units"]);
        sandbox.replace_archive("acme/units", "1.0.0", &zip.finish().unwrap().into_inner());
        sandbox.run("sync").ok();
        assert_eq!(sandbox.tree("app/.sysand/lib/acme-units_1.0.0"), units.files());
    }
}

#[test]
fn a_checksum_mismatch_caused_only_by_line_endings_is_explained() {
    let (sandbox, lib) = (Sandbox::new(&[], &[]), release("acme/lib 1.0.0"));
    sandbox.uses_json(vec![json!({"dir": "../lib", "publisher": "acme", "name": "lib"})]);
    lib.files().write(&sandbox.path("lib"));
    sandbox.replace("lib/model.sysml", "\n", "\r\n");
    assert_snapshot!(sandbox.run("lock"), @"
    exit 4
    --- stderr
    error: the files of `[ROOT]/lib` do not match its `.meta.json`
      `model.sysml` has the SHA-256 58b891241233e3484bc1be5a53f542266fdc8547e35336f0616f6c3e6d8e3276, but `.meta.json` lists 9056771eed1e4a167e254ae09b2b815ec8a7cb8fdb7cc1dde127c09fab70875b: only the line endings differ, which git converts on checkout

    hint: add `* -text` to that project's `.gitattributes`, and check out its files again
    ");

    sandbox.edit_json("lib/.meta.json", |meta| {
        meta["checksum"]["model.sysml"] = json!({"value": "", "algorithm": "NONE"})
    });
    sandbox.run("lock").ok();
    sandbox.replace("lib/model.sysml", "\r\n", "\n");
    sandbox.run("sync --frozen").fails(4).says("only the line endings differ");
}
