//! Tests backups that are made with `index mirror --strict`, and restoring them.

use serde_json::{Value, json};

use crate::support::*;

const SETTINGS: &str = "sysand-index-config.json";
const BACK_UP: &str = "index mirror ../served --strict --index-root ../backup";

/// Returns the value of `key` for each release in the version list that `served` returns now.
fn column(served: &Served, project: &str, key: &str) -> Value {
    let list = served.revalidated(project).json();
    list["versions"].as_array().unwrap().iter().map(|entry| entry[key].clone()).collect()
}

/// Returns the contents of every file that clients can read, except for the merge records.
fn contents(sandbox: &Sandbox, directory: &str) -> Vec<(String, Value)> {
    let mut files = Vec::new();
    for (name, bytes) in sandbox.tree(directory).0 {
        let mut value = serde_json::from_slice(&bytes).unwrap_or_else(|_| json!(sha256(&bytes)));
        if let Value::Object(fields) = &mut value {
            fields.retain(|key, _| !key.ends_with("mirrored"));
        }
        if let Some(Value::Array(projects)) = value.get_mut("projects") {
            projects.sort_by_key(|project| project["iri"].to_string());
        }
        if !name.starts_with('.') {
            files.push((name, value));
        }
    }
    files
}

#[test]
fn a_restored_server_has_the_same_files_and_still_follows_its_upstream() {
    let published = ["acme/top 1.0.0", "acme/top 1.1.0", "acme/gap 1.0.0", "acme/gap 1.1.0"];
    let sandbox = Sandbox::with(Layout::TreeWithExtras, &releases(&published), &["acme/top"]);
    let missing = sandbox.tree("index/acme/gap/1.1.0");
    sandbox.remove("index/acme/gap/1.1.0");
    sandbox.index("tag acme/top approved --version 1.0.0").ok();
    let token = sandbox.token("--publisher ours");
    let flags = "--upstream {url} --tokens ../tokens.toml";
    let served = sandbox.serve(flags);
    for project in ["acme/top", "acme/gap"] {
        assert_eq!(served.get(&format!("/{project}/versions.json")).status, 200);
    }
    for release in releases(&["ours/kept 1.0.0", "ours/gone 1.0.0"]) {
        assert_eq!(served.upload(&token, &release, &release.kpar()).status, 201);
    }
    sandbox.key("signer");
    for change in [
        "tag acme/top reviewed --version 1.0.0",
        "sign ours/kept --version 1.0.0 --sign-key ../keys/signer",
        "remove ours/gone --project --reason leaked",
        "settings --catalog on --contact help@example.com",
    ] {
        sandbox.run(&format!("index {change} --index-root ../served")).ok();
    }
    assert_eq!(served.get("/index.json").status, 200);
    let original = contents(&sandbox, "served");

    sandbox.run(BACK_UP).ok().says("the setting `contact`").says("the setting `catalog`");
    let backup = sandbox.tree("backup").0;
    sandbox.run(BACK_UP).ok().never_says("~");
    assert!(sandbox.tree("backup").0 == backup);
    drop(served);
    sandbox.remove("served");
    sandbox.run("index mirror ../backup --strict --index-root ../served").ok();
    sandbox.run("index check --index-root ../served").ok();
    assert_eq!(contents(&sandbox, "served"), original);

    let served = sandbox.serve(flags);
    assert_eq!(served.get("/acme/gap/1.1.0/project.kpar").status, 502);
    missing.write(&sandbox.path("index/acme/gap/1.1.0"));
    sandbox.write_archives(&[release("acme/top 1.2.0")]);
    sandbox.index("add --kpar-path ../kpars").ok();
    sandbox.index("tag acme/top approved --version 1.2.0").ok();
    sandbox.index("yank acme/top --version 1.1.0").ok();
    let expected = json!([["approved"], null, ["reviewed"]]);
    wait_for(|| (column(&served, "acme/top", "tags") == expected).then_some(()));
    assert_eq!(column(&served, "acme/top", "status"), json!([null, "yanked", null]));
    assert_eq!(served.get("/acme/gap/1.1.0/project.kpar").status, 200);
    assert_eq!(served.get("/acme/gap/2.0.0/project.kpar").status, 404);
    let newer = release("ours/kept 2.0.0");
    assert_eq!(served.upload(&token, &newer, &newer.kpar()).status, 200);
}

#[test]
fn a_restored_mirror_keeps_its_own_tags_and_deprecations_and_follows_the_others() {
    let published = releases(&["acme/top 1.0.0", "acme/top 2.0.0", "acme/ours 1.0.0"]);
    let sandbox = Sandbox::with(Layout::TreeWithExtras, &published, &[]);
    let change = |directory: &str, line: &str| {
        sandbox.run(&format!("index {line} --index-root ../{directory}")).ok()
    };
    change("index", "tag acme/top approved --version 2.0.0");
    change("index", "tag acme/top beta --version 1.0.0");
    change("served", "mirror {url}");
    change("served", "tag acme/top approved --version 1.0.0");
    change("served", "tag acme/ours reviewed --version 1.0.0");
    change("served", "deprecate acme/top --versions 2");
    sandbox.run(BACK_UP).ok();
    change("restored", "mirror ../backup --strict");

    for (flags, beta) in [("", "2.0.0"), (" --strict", "1.0.0")] {
        change("index", &format!("tag acme/top beta --version {beta}"));
        for directory in ["served", "restored"] {
            change(directory, &format!("mirror {{url}}{flags}"))
                .says(&format!("acme/top {beta} is now tagged beta"))
                .never_says("approved")
                .never_says("no longer");
        }
        assert_eq!(contents(&sandbox, "restored"), contents(&sandbox, "served"));
    }
}

#[test]
fn a_copy_follows_the_tags_of_its_source_with_and_without_strict() {
    let published = releases(&["acme/top 1.0.0", "acme/top 2.0.0"]);
    let sandbox = Sandbox::with(Layout::TreeWithExtras, &published, &[]);
    let runs = ["{url} --strict", "{url}", "../index --strict", "../index", "{url} --strict"];
    for (source, version) in runs.into_iter().zip(["1.0.0", "2.0.0"].into_iter().cycle()) {
        sandbox.index(&format!("tag acme/top beta --version {version}")).ok();
        let copied = sandbox.run(&format!("index mirror {source} --index-root ../copy")).ok();
        copied.says(&format!("acme/top {version} is now tagged beta"));
    }
}

#[test]
fn a_backup_adds_the_upstream_marks_that_an_ordinary_copy_omits() {
    let sandbox = Sandbox::new(&["acme/top 1.0.0"], &[]);
    assert_eq!(sandbox.serve("--upstream {url}").get("/acme/top/versions.json").status, 200);
    sandbox.run("index settings --contact help@example.com --index-root ../served").ok();
    sandbox.run("index repair --index-root ../served").ok();
    let mark = || sandbox.json("backup/acme/top/versions.json")["versions"][0]["upstream"].clone();
    let contact = || sandbox.json(&format!("backup/{SETTINGS}"))["contact"].clone();
    for flags in ["", " --strict --project acme/top"] {
        sandbox.run(&format!("index mirror ../served --index-root ../backup{flags}")).ok();
        assert_eq!((mark(), contact()), (Value::Null, Value::Null));
    }
    sandbox.run(BACK_UP).ok().says("1 already present");
    assert_eq!((mark(), contact()), (json!(true), json!("help@example.com")));
}

#[test]
fn a_backup_follows_each_setting_unless_the_setting_was_changed_in_the_copy() {
    let sandbox = Sandbox::empty();
    let change = |directory: &str, line: &str| {
        sandbox.run(&format!("index {line} --index-root ../{directory}")).ok()
    };
    let settings_after_backup = || {
        sandbox.run(BACK_UP).ok();
        change("backup", "check");
        change("backup", "settings")
            .stdout
            .replace("project_digests: on\n", "")
            .replace("\nlog: on", "")
    };
    change("served", "init");
    change("served", "settings --catalog on --contact first");
    assert_eq!(settings_after_backup(), "catalog: on\ncontact: first\n");
    change("served", "settings --catalog off --contact second");
    assert_eq!(settings_after_backup(), "catalog: off\ncontact: second\n");
    assert!(!sandbox.exists("backup/catalog.jsonl.gz"));
    change("backup", "settings --catalog on --contact own");
    change("served", "settings --contact third");
    assert_eq!(settings_after_backup(), "catalog: on\ncontact: own\n");
}

#[test]
fn a_backup_of_a_directory_keeps_its_addresses_and_does_not_read_from_them() {
    let sandbox = Sandbox::new(&["acme/stale 1.0.0"], &[]);
    let origin = sandbox.host("served", Layout::TreeWithExtras, &[release("acme/top 1.0.0")]);
    let cdn = sandbox.words("{url}").remove(0);
    let settings = json!({"index_root": cdn, "api_root": dead_url(), "other_tool": [1]});
    sandbox.write(&format!("served/{SETTINGS}"), settings.to_string());
    sandbox.run(BACK_UP).ok().says("+ acme/top 1.0.0").says("delete `index_root`");
    assert_eq!(sandbox.server.take_lines(), [""; 0]);
    let copied = sandbox.json(&format!("backup/{SETTINGS}"));
    assert!(settings.as_object().unwrap().iter().all(|(key, value)| copied[key] == *value));

    // A URL, and a directory that has only settings, are read as a client would read them.
    sandbox.write(&format!("pointer/{SETTINGS}"), settings.to_string());
    for (source, copy) in [(origin.url(), "first"), ("../pointer".to_owned(), "second")] {
        let line = format!("index mirror {source} --strict --index-root ../{copy}");
        sandbox.run(&line).ok().says("+ acme/stale 1.0.0").never_says("index_root");
        let copied = sandbox.json(&format!("{copy}/{SETTINGS}"));
        assert!(copied["api_root"].is_null() && copied["other_tool"] == json!([1]), "{copied}");
    }
}

#[test]
fn a_restore_reads_each_archive_from_the_backup_and_not_from_the_cache() {
    let sandbox = Sandbox::new(&["acme/top 1.0.0"], &["acme/top"]);
    sandbox.run("sync").ok();
    sandbox.run("index mirror {url} --strict --index-root ../backup").ok();
    let (archive, restore) = (
        "backup/acme/top/1.0.0/project.kpar",
        "index mirror ../backup --strict --index-root ../new",
    );
    sandbox.write(archive, "corrupt");
    sandbox.run(restore).fails(4).says("acme/top 1.0.0 was not copied");
    sandbox.remove(archive);
    sandbox.run(restore).fails(4).says("acme/top 1.0.0 was skipped");
}

#[test]
fn a_backup_can_be_made_on_a_new_volume() {
    let sandbox = Sandbox::new(&["acme/top 1.0.0"], &[]);
    let back_up = "index mirror {url} --strict --index-root ../volume";
    for file in ["lost+found/1", "System Volume Information/1", "desktop.ini", "notes.txt"] {
        sandbox.write(&format!("volume/{file}"), "");
    }
    sandbox.run(back_up).fails(1).says("it contains `notes.txt`");
    sandbox.remove("volume/notes.txt");
    sandbox.run(back_up).ok();
    sandbox.run("index check --index-root ../volume").ok();
}
