//! Tests the limits on what one release can cost the other users of an index.

use std::io::{Read, Write};

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use serde_json::{Value, json};

use crate::support::*;

const SERVE: &str = "--tokens ../tokens.toml";

/// Returns the archive of `release`, with `key` set to `value` in the manifest `file`.
fn archive_with(release: &Release, file: &str, key: &str, value: Value) -> Vec<u8> {
    let mut files = release.files();
    let mut manifest: Value = serde_json::from_slice(&files.0[file]).unwrap();
    manifest[key] = value;
    files.put(file, manifest.to_string());
    files.zipped()
}

fn described(text: &str, length: usize) -> Release {
    Release { description: Some("é".repeat(length)), ..release(text) }
}

fn unpacked(bytes: &[u8]) -> String {
    let mut text = String::new();
    GzDecoder::new(bytes).read_to_string(&mut text).unwrap();
    text
}

#[test]
fn a_readme_that_expands_is_cut_with_a_notice_on_the_server_and_in_a_static_site() {
    let table = format!("{}\n{}\n{}\n", "|a".repeat(500), "|-".repeat(500), "x\n".repeat(520));
    let sandbox = Sandbox::empty();
    let token = sandbox.token("--publisher acme");
    let served = sandbox.serve(SERVE);
    for (name, readme, is_cut) in [
        ("tables", table.repeat(20), true),
        ("text", "word ".repeat(1 << 20), true),
        ("plain", "| a |\n| - |\n| 1 |\n".to_owned(), false),
    ] {
        let release = release(&format!("acme/{name} 1.0.0")).with_other("README.md", readme);
        assert_eq!(served.upload(&token, &release, &release.kpar()).status, 201);
        sandbox
            .run("index site ../site --public-url https://index.example --index-root ../served")
            .ok();
        let written = sandbox.read(&format!("site/acme/{name}/index.html"));
        for page in [served.get(&format!("/acme/{name}/")).text(), written] {
            assert_eq!(page.contains("This README is too large to show in full"), is_cut, "{name}");
            assert!(page.len() < 2_200_000 && page.ends_with("</html>"), "{name}: {}", page.len());
        }
    }
}

#[test]
fn every_way_of_publishing_rejects_a_text_or_list_that_is_over_its_limit() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    let token = sandbox.token("--publisher acme");
    let served = sandbox.serve(SERVE);
    let release = release("acme/big 1.0.0");
    let text = |length: usize| json!("a".repeat(length));
    let usages: Vec<_> = (0..5_001).map(|nth| usage(&format!("urn:x:{nth}"))).collect();
    let exports = |count: usize, digits: usize| {
        (0..count).map(|nth| (format!("N{nth:0digits$}"), "model.sysml")).collect::<Value>()
    };
    for (file, key, value, limit) in [
        (".project.json", "description", text(20_001), 20_000),
        (".project.json", "license", text(2_001), 2_000),
        (
            ".project.json",
            "website",
            json!(format!("https://h.example/{}", "a".repeat(2_000))),
            2_000,
        ),
        (".project.json", "maintainer", json!([text(2_001)]), 2_000),
        (".project.json", "topic", json!(vec!["a"; 1_001]), 1_000),
        (".project.json", "usage", json!(usages), 5_000),
        (".project.json", "other", json!(vec![0; 300_001]), 300_000),
        (".meta.json", "index", exports(50_001, 5), 50_000),
        (".meta.json", "index", exports(1_000, 1_000), 1_000_000),
    ] {
        let (archive, message) =
            (archive_with(&release, file, key, value), format!("but the limit is {limit}"));
        let response = served.upload(&token, &release, &archive);
        assert!(
            response.status == 400 && response.text().contains(&message),
            "{key}: {response:?}"
        );
        assert!(response.body.len() < 1_000, "{key}");
        sandbox.write("big.kpar", archive);
        sandbox.index("add --kpar-path ../big.kpar").fails(1).says(&message);
        sandbox.run("publish ../big.kpar --index ../index").fails(1).says(&message);
    }
    assert!(!sandbox.exists("index/acme/big"));
    assert_eq!(served.get("/acme/big/versions.json").status, 404);
}

#[test]
fn a_manifest_with_many_misspelt_keys_causes_only_a_few_warnings() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    let release = release("acme/top 1.0.0");
    let (mut files, mut info) = (release.files(), release.info());
    for nth in 0..100 {
        info[format!("topic{nth}")] = json!(0);
    }
    files.put(".project.json", info.to_string());
    sandbox.write("top.kpar", files.zipped());
    let added = sandbox.index("add --kpar-path ../top.kpar").ok();
    assert_eq!(added.stderr.matches("did you mean `topic`").count(), 20);
}

#[test]
fn summaries_have_a_short_description_and_the_project_page_has_the_whole_text() {
    let sandbox = Sandbox::empty();
    let token = sandbox.token("--publisher acme");
    let served = sandbox.serve(SERVE);
    let release = described("acme/long 1.0.0", 20_000);
    assert_eq!(served.upload(&token, &release, &release.kpar()).status, 201);
    let length = |text: String| text.matches('é').count();
    assert_eq!(length(unpacked(&served.get("/catalog.jsonl.gz").body)), 999);
    for path in ["/", "/acme/", "/v1/search?q=long"] {
        assert_eq!(length(served.get(path).text()), 999, "{path}");
    }
    assert!(length(served.get("/acme/long/").text()) >= 20_000);
}

#[test]
fn an_index_that_already_has_longer_texts_still_works() {
    let published = [described("acme/huge 1.0.0", 600_000), described("acme/long 1.0.0", 30_000)];
    let sandbox = Sandbox::with(Layout::TreeWithExtras, &published, &["acme/huge", "acme/long"]);
    sandbox.index("settings --catalog on").ok();
    // An earlier release of Kerpin copied each whole description into the catalog.
    let short = sandbox.tree("index").0["catalog.jsonl.gz"].clone();
    let mut text = unpacked(&short);
    for release in &published {
        text = text.replacen(&("é".repeat(999) + "…"), release.description.as_ref().unwrap(), 1);
    }
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    sandbox.write("index/catalog.jsonl.gz", encoder.finish().unwrap());

    sandbox.run("sync").ok();
    assert_eq!(sandbox.pins(), ["huge 1.0.0", "long 1.0.0"]);
    let found = sandbox.run("search acme").ok().stdout;
    assert!(found.contains("acme/huge") && found.len() < 5_000, "{found}");
    sandbox.index("check").ok().says("the catalog has long texts");
    sandbox.write_archives(&published);
    sandbox.run("index mirror {url} --strict --index-root ../served").ok().says("2 releases");
    sandbox.run("index add --kpar-path ../kpars --index-root ../served").ok();
    let served = sandbox.serve("");
    for path in ["/", "/acme/", "/acme/huge/", "/v1/search?q=acme"] {
        let response = served.get(path);
        assert!(response.status == 200 && response.body.len() < 100_000, "{path}");
    }
    sandbox.index("repair").ok();
    assert!(sandbox.tree("index").0["catalog.jsonl.gz"] == short);
}

#[test]
fn reasons_tags_and_signatures_are_limited() {
    let mut sandbox = Sandbox::empty();
    let token = sandbox.token("--publisher acme");
    let served = sandbox.serve(SERVE);
    let release = release("acme/top 1.0.0");
    assert_eq!(served.upload(&token, &release, &release.kpar()).status, 201);
    sandbox.use_token(&served.url, &token);
    sandbox.key("signer");
    sandbox.edit_json("served/acme/top/versions.json", |list| {
        let entry = &mut list["versions"][0];
        entry["tags"] = (0..1_000).map(|nth| format!("tag{nth}")).collect();
        entry["signers"] = (0..100).map(|nth| format!("SHA256:{nth}")).collect();
    });
    let (before, reason) = (sandbox.read("served/acme/top/versions.json"), "a".repeat(1_001));
    for (line, limit) in [
        (format!("yank acme/top --version 1.0.0 --reason {reason}"), 1_000),
        (format!("deprecate acme/top --versions 1 --reason {reason}"), 1_000),
        (format!("remove acme/top --version 1.0.0 --reason {reason}"), 1_000),
        (format!("remove acme/top --project --reason {reason}"), 1_000),
        ("tag acme/top another --version 1.0.0".to_owned(), 1_000),
        ("sign acme/top --version 1.0.0 --sign-key ../keys/signer".to_owned(), 100),
    ] {
        let message = format!("but the limit is {limit}");
        sandbox.run(&format!("index {line} --index-root ../served")).fails(1).says(&message);
        if !line.starts_with("remove") {
            sandbox.run(&format!("{line} --index {}", served.url)).fails(1).says(&message);
        }
    }
    let headers = [&*format!("Authorization: Bearer {token}"), "Content-Type: application/json"];
    for (route, mut body) in [
        ("yank", json!({"version": "1.0.0"})),
        ("deprecate", json!({"versions": "1", "date": "2026-01-01"})),
    ] {
        (body["name"], body["reason"]) = (json!("acme/top"), json!(reason));
        let line = format!("POST /v1/{route}");
        let response = served.request(&line, &headers, body.to_string().as_bytes());
        assert!(response.status == 400 && response.text().contains("limit"), "{response:?}");
    }
    assert_eq!(sandbox.read("served/acme/top/versions.json"), before);
    sandbox.run("index tag acme/top tag7 --version 1.0.0 --index-root ../served").ok();
}

#[test]
fn the_server_does_not_buffer_an_upload_that_has_no_part() {
    let sandbox = Sandbox::empty();
    let token = sandbox.token("--publisher acme");
    let served = sandbox.serve(SERVE);
    let headers = [
        &*format!("Authorization: Bearer {token}"),
        "Content-Type: multipart/form-data; boundary=cut",
    ];
    for start in ["", "--cut\r\nContent-Disposition: "] {
        let body = start.to_owned() + &"a".repeat(4 << 20);
        let response = served.request("POST /v1/upload", &headers, body.as_bytes());
        assert!(response.status == 400 && response.text().contains("too long"), "{response:?}");
    }
}
