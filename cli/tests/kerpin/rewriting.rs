//! A lockfile changes in the lines that moved, and in no others.

use serde_json::json;

use crate::support::*;

const LOCK: &str = "app/sysand-lock.toml";
const PUBLISHED: [&str; 3] = ["acme/aaa 1.0.0", "acme/mmm 1.0.0", "acme/zzz 1.0.0"];

/// As sysand 0.1.0 writes it: inline sources, and no publishers.
fn in_sysands_spelling(sandbox: &Sandbox) -> String {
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
fn adding_a_usage_adds_its_lines_and_removing_it_takes_them_away() {
    for line_end in ["\n", "\r\n"] {
        let sandbox = Sandbox::new(&PUBLISHED, &["acme/aaa", "acme/zzz"]);
        let original = in_sysands_spelling(&sandbox).replace('\n', line_end);
        sandbox.write(LOCK, &original);
        for line in
            ["sync --locked", "lock", "update", "lock --switch-index", "lock --resolution lowest"]
        {
            sandbox.run(line).ok();
            assert_eq!(sandbox.read(LOCK), original, "{line}");
        }

        sandbox.run("add acme/mmm").ok();
        let added = sandbox.read(LOCK);
        let start = added.find(&"\n[[project]]\npublisher".replace('\n', line_end)).unwrap();
        let end = added.rfind(&"\n[[project]]".replace('\n', line_end)).unwrap();
        let usage = format!("    \"pkg:sysand/acme/mmm\",{line_end}");
        assert_eq!([&added[..start], &added[end..]].concat().replace(&usage, ""), original);
        assert_eq!(added.matches('\n').count(), added.matches(line_end).count());
        sandbox.run("remove acme/mmm").ok();
        assert_eq!(sandbox.read(LOCK), original);
    }
}

#[test]
fn a_lockfile_that_cannot_be_cut_into_entries_is_written_anew() {
    let sandbox = Sandbox::new(&PUBLISHED, &[]);
    sandbox.write(LOCK, "lock_version = '0.5'\nproject = [{ name = 'app', version = '0.1.0', sources = [{ editable = '.' }] }]\n");
    sandbox.run("add acme/aaa").ok();
    sandbox.run("lock --check").ok();
}

#[test]
fn an_edit_that_touches_no_usage_is_named_and_needs_no_request() {
    let sandbox = Sandbox::new(&PUBLISHED, &["acme/aaa"]);
    sandbox.run("sync").ok();
    sandbox.server.take_lines();
    for (file, key, value, complaint) in [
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
        sandbox.run("sync --locked").fails(6).says(complaint);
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
fn a_new_version_of_a_local_project_is_still_held_to_what_a_release_needs() {
    let sandbox = Sandbox::new(&["acme/top 1.0.0; acme/app ^0.1"], &["acme/top"]);
    sandbox.run("lock").ok();
    sandbox.run("info version --set 0.2.0").ok();
    sandbox.run("lock").fails(3).says("is your own project");
}

#[test]
fn a_missing_lock_version_is_named_with_the_line_that_mends_it() {
    let sandbox = Sandbox::new(&PUBLISHED, &["acme/aaa"]);
    sandbox.run("lock").ok();
    let line = "lock_version = \"0.5\"";
    sandbox.replace(LOCK, line, "");
    sandbox.run("sync").fails(1).says("has no `lock_version`").says(line);
    sandbox.write(LOCK, format!("{line}\n{}", sandbox.read(LOCK)));
    sandbox.run("sync --locked").ok();
}

#[test]
fn a_standard_library_keeps_the_source_that_it_was_given() {
    let systems = "https://www.omg.org/spec/SysML/20250201/Systems-Library.kpar";
    for version in ["2.0.0", "2.1.0"] {
        let sandbox = Sandbox::new(
            &[&format!("{systems} {version}"), PUBLISHED[0]],
            &[&format!("{systems} ^{version}")],
        );
        if version == "2.1.0" {
            sandbox.run("lock").fails(3).says("which modelling tools ship").says("--include-std");
        }
        sandbox.run("lock --include-std").ok();
        let before = sandbox.read(LOCK);
        sandbox.run("add acme/aaa").ok();
        sandbox.run("remove acme/aaa").ok();
        assert_eq!(sandbox.read(LOCK), before);
    }
}
