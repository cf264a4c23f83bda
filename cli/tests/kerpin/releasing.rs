//! Tests which archives an index accepts, and the flags that a release workflow uses.

use serde_json::json;

use crate::support::*;

#[test]
fn skip_existing_and_expect_version_work_for_a_directory_and_a_server() {
    let mut sandbox = Sandbox::new(&[], &[]);
    release("acme/units 1.0.0").files().write(&sandbox.path("app"));
    let token = sandbox.token("--publisher acme");
    for directory in ["served", "shelf"] {
        sandbox.run(&format!("index init --index-root ../{directory}")).ok();
    }
    let served = sandbox.serve("--tokens ../tokens.toml");
    sandbox.use_token(&served.url, &token);
    for index in ["../shelf", &served.url] {
        let publish = |flags: &str| sandbox.run(format!("publish --index {index} {flags}").trim());
        sandbox.write("app/README.md", "first");
        sandbox.run("build").ok();
        for expected in ["v1.0.1", "1.0", "vv1.0.0", ""] {
            publish(&format!("--expect-version={expected}")).fails(1).says("has the version 1.0.0");
        }
        publish("--skip-existing --expect-version v1.0.0").ok();
        publish("--skip-existing --expect-version 1.0.0")
            .ok()
            .says("already published with identical contents")
            .never_says("different contents");
        sandbox.write("app/README.md", "second");
        sandbox.run("build").ok();
        publish("").fails(1);
        publish("--skip-existing")
            .ok()
            .says("with different contents")
            .says("Skipped acme/units 1.0.0");
    }
}

#[test]
fn a_member_without_a_package_identifier_is_published_under_its_workspace_iri() {
    let sandbox = Sandbox::new(&[], &[]);
    sandbox.remove("app/.project.json");
    release("urn:x:lib 1.0.0").files().write(&sandbox.path("app/lib"));
    sandbox
        .write("app/.workspace.json", r#"{"projects": [{"path": "lib", "iris": ["urn:x:lib"]}]}"#);
    sandbox.run("index init --index-root ../shelf").ok();
    sandbox.run("build").ok().never_says("an index would reject");
    sandbox.run("-C lib publish --index {root}/shelf").ok().says("Published urn:x:lib 1.0.0");
}

#[test]
fn a_release_that_sysand_cannot_install_is_rejected_unless_already_in_an_index() {
    let units = release("acme/units 1.0.0");
    let mut sandbox = Sandbox::with(Layout::Tree, std::slice::from_ref(&units), &["acme/units"]);
    let mut files = units.files();
    files.put(".project.json", format!("\u{feff}{}", units.info()));
    sandbox.write("marked.kpar", files.zipped());
    let token = sandbox.token("--publisher acme");
    sandbox.run("index init --index-root ../served").ok();
    let served = sandbox.serve("--tokens ../tokens.toml");
    sandbox.use_token(&served.url, &token);
    for index in ["../served", &served.url] {
        sandbox
            .run(&format!("publish ../marked.kpar --index {index}"))
            .fails(1)
            .says("byte-order mark");
    }
    assert_eq!(served.upload(&token, &units, &files.zipped()).status, 400);

    sandbox.replace_archive("acme/units", "1.0.0", &files.zipped());
    sandbox.index("add --kpar-path ../marked.kpar").ok().says("Kept");
    sandbox.run("index mirror {url} --index-root ../copy").ok().never_says("Skipped");
    let checked = sandbox.run("index check --format json --index-root ../copy").ok().json();
    assert_eq!(checked["warnings"][0]["code"], "breaks-sysand");
    sandbox.run("sync --default-index ../copy").ok();
}

#[test]
fn common_checksum_algorithms_are_verified_and_others_cause_a_warning() {
    let units = release("acme/units 1.0.0");
    let packed = |algorithm: &str, value: &str| {
        let mut files = units.files();
        let mut meta = units.meta();
        meta["checksum"]["model.sysml"] = json!({"value": value, "algorithm": algorithm});
        files.put(".meta.json", meta.to_string());
        files.put("model.sysml", "abc");
        let sandbox = Sandbox::new(&[], &[]);
        sandbox.write("units.kpar", files.zipped());
        sandbox
    };
    // These test vectors are from RFC 1321 and FIPS 180.
    for (algorithm, value) in [
        ("MD5", "900150983CD24FB0D6963F7D28E17F72"),
        ("SHA1", "a9993e364706816aba3e25717850c26c9cd0d89d"),
        ("SHA224", "23097d223405d8228642a477bda255b32aadbce4bda0b3f7e36c9da7"),
        ("sha-256", "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"),
        (
            "SHA-384",
            "cb00753f45a35e8bb5a03d699ac65007272c32ab0eded1631a8b605a43ff5bed8086072ba1e7cc2358baeca134c825a7",
        ),
    ] {
        packed(algorithm, value).run("add --dir ../units.kpar").ok().never_says("warning");
        let wrong = packed(algorithm, &value.replace('9', "0"));
        wrong.run("add --dir ../units.kpar").fails(4).says(&format!("has the {algorithm}"));
        wrong.index("add --kpar-path ../units.kpar").fails(1).says(&format!("has the {algorithm}"));
    }
    let sandbox = packed("BLAKE3", &"0".repeat(64));
    for line in [
        "add --dir ../units.kpar",
        "verify",
        "index add --index-root ../index --kpar-path ../units.kpar",
    ] {
        sandbox.run(line).ok().says("cannot check the project's `BLAKE3` checksums");
    }
}

#[test]
fn the_cyclonedx_export_percent_encodes_characters_that_are_invalid_in_an_iri() {
    let sandbox = Sandbox::new(&[], &["acme/units"]);
    Layout::Tree.index(&releases(&["acme/units 1.0.0"])).write(&sandbox.path("index/a[1]"));
    let document = sandbox.run("export --index {url}/a[1]/{path_raw}?x=a|b").ok().json();
    assert_eq!(
        document["components"][0]["externalReferences"][0]["url"],
        "[URL]/a%5B1%5D/acme/units/1.0.0/project.kpar?x=a%7Cb"
    );
}
