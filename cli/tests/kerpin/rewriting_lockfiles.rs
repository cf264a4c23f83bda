//! Tests that rewriting a lockfile changes only the lines that have to change.

use serde_json::json;

use crate::support::*;

const LOCK: &str = "app/sysand-lock.toml";
const PUBLISHED: [&str; 3] = ["acme/aaa 1.0.0", "acme/mmm 1.0.0", "acme/zzz 1.0.0"];

/// Returns a lockfile as sysand 0.1.0 writes it, with inline sources and no publishers.
fn sysand_style_lockfile(sandbox: &Sandbox) -> String {
    let entry = |name: &str| {
        let kpar = release(&format!("acme/{name} 1.0.0")).kpar();
        format!(
            "\n[[project]]\nname = \"{name}\"\nversion = \"1.0.0\"\nexports = [\n    \"acme_{name}\",\n]\nidentifiers = [\n    \"pkg:sysand/acme/{name}\",\n]\nsources = [\n    {{ index_kpar = \"{}/acme/{name}/1.0.0/project.kpar\", kpar_size = {}, kpar_digest = \"{}\" }},\n]\n",
            sandbox.server.url(),
            kpar.len(),
            sha256(&kpar)
        )
    };
    format!(
        "# Another heading.\n\nlock_version = \"0.5\"\n{}\n[[project]]\nname = \"app\"\nversion = \"0.1.0\"\nusages = [\n    \"pkg:sysand/acme/aaa\",\n    \"pkg:sysand/acme/zzz\",\n]\nsources = [\n    {{ editable = \".\" }},\n]\n{}",
        entry("aaa"),
        entry("zzz")
    )
}

#[test]
fn add_and_remove_change_only_the_lines_of_that_dependency() {
    for line_ending in ["\n", "\r\n"] {
        let sandbox = Sandbox::new(&PUBLISHED, &["acme/aaa", "acme/zzz"]);
        let original = sysand_style_lockfile(&sandbox).replace('\n', line_ending);
        sandbox.write(LOCK, &original);
        for line in
            ["sync --locked", "lock", "update", "lock --switch-index", "lock --resolution lowest"]
        {
            sandbox.run(line).ok();
            assert_eq!(sandbox.read(LOCK), original, "{line}");
        }

        sandbox.run("add acme/mmm").ok();
        let added = sandbox.read(LOCK);
        let start = added.find(&"\n[[project]]\npublisher".replace('\n', line_ending)).unwrap();
        let end = added.rfind(&"\n[[project]]".replace('\n', line_ending)).unwrap();
        let usage = format!("    \"pkg:sysand/acme/mmm\",{line_ending}");
        assert_eq!([&added[..start], &added[end..]].concat().replace(&usage, ""), original);
        assert_eq!(added.matches('\n').count(), added.matches(line_ending).count());
        sandbox.run("remove acme/mmm").ok();
        assert_eq!(sandbox.read(LOCK), original);
    }
}

#[test]
fn a_lockfile_that_cannot_be_split_into_entries_is_rewritten_in_full() {
    let sandbox = Sandbox::new(&PUBLISHED, &[]);
    sandbox.write(LOCK, "lock_version = '0.5'\nproject = [{ name = 'app', version = '0.1.0', sources = [{ editable = '.' }] }]\n");
    sandbox.run("add acme/aaa").ok();
    sandbox.run("lock --check").ok();
}

#[test]
fn a_metadata_edit_is_reported_and_relocked_without_a_request() {
    let sandbox = Sandbox::new(&PUBLISHED, &["acme/aaa"]);
    sandbox.run("sync").ok();
    sandbox.server.take_lines();
    for (file, key, value, message) in [
        (
            ".project.json",
            "version",
            json!("0.2.0"),
            "the `version` of `app` has changed from `0.1.0` to `0.2.0`",
        ),
        (
            ".project.json",
            "publisher",
            json!("other"),
            "the `publisher` of `app` has changed from `acme` to `other`",
        ),
        (
            ".meta.json",
            "index",
            json!({"App": "app.sysml"}),
            "the `exports` of `app` have changed: `App` was added",
        ),
        (
            ".project.json",
            "name",
            json!("zoo"),
            "the `name` of `zoo` has changed from `app` to `zoo`",
        ),
    ] {
        sandbox.edit_json(&format!("app/{file}"), |fields| fields[key] = value);
        sandbox.run("sync --locked").fails(6).says(message);
        sandbox.run("sync --no-cache").ok();
        sandbox.run("sync --locked").ok();
    }
    assert_eq!(sandbox.server.take_lines(), [""; 0]);

    let edited = sandbox.read(LOCK);
    sandbox.remove(LOCK);
    sandbox.run("lock").ok();
    assert_eq!(sandbox.read(LOCK), edited);
    sandbox.edit_json("app/.meta.json", |meta| meta["index"] = json!({"acme_aaa": "app.sysml"}));
    sandbox.run("lock").fails(3).says("both export");
}

#[test]
fn a_new_version_of_the_root_project_must_satisfy_its_dependents() {
    let sandbox = Sandbox::new(&["acme/top 1.0.0; acme/app ^0.1"], &["acme/top"]);
    sandbox.run("lock").ok();
    sandbox.run("info version --set 0.2.0").ok();
    sandbox.run("lock").fails(3).says("is your own project");
}

#[test]
fn a_missing_lock_version_is_reported_with_the_line_to_add() {
    let sandbox = Sandbox::new(&PUBLISHED, &["acme/aaa"]);
    sandbox.run("lock").ok();
    let line = "lock_version = \"0.5\"";
    sandbox.replace(LOCK, line, "");
    sandbox.run("sync").fails(1).says("has no `lock_version`").says(line);
    sandbox.write(LOCK, format!("{line}\n{}", sandbox.read(LOCK)));
    sandbox.run("sync --locked").ok();
}

#[test]
fn a_locked_standard_library_keeps_its_source_without_include_std() {
    let systems = "https://www.omg.org/spec/SysML/20250201/Systems-Library.kpar";
    for version in ["2.0.0", "2.1.0"] {
        let sandbox = Sandbox::new(
            &[&format!("{systems} {version}"), PUBLISHED[0]],
            &[&format!("{systems} ^{version}")],
        );
        if version == "2.1.0" {
            sandbox
                .run("lock")
                .fails(3)
                .says("a standard library that modelling tools include")
                .says("--include-std");
        }
        sandbox.run("lock --include-std").ok();
        let before = sandbox.read(LOCK);
        sandbox.run("add acme/aaa").ok();
        sandbox.run("remove acme/aaa").ok();
        assert_eq!(sandbox.read(LOCK), before);
    }
}
