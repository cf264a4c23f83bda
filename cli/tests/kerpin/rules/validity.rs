//! Tests that every command agrees on whether the lockfile is up to date.

use insta::assert_snapshot;
use serde_json::json;

use super::{IndexKind, LOCK};
use crate::support::*;

const PUBLISHED: [&str; 5] = [
    "acme/arm 1.0.0; acme/motor ^1",
    "acme/arm 1.1.0; acme/motor ~1.0",
    "acme/motor 1.0.0",
    "acme/motor 1.2.0",
    "acme/other 1.0.0",
];
const VIOLATION: &str = "acme/arm 1.1.0 depends on acme/motor ~1.0, but 1.2.0 is locked";

const REJECTING: [&str; 3] = ["lock --check", "sync --locked", "audit"];
const REPAIRING: [&str; 3] = ["lock", "sync", "add acme/other"];
const WARNING: [&str; 6] =
    ["check", "tree", "why motor", "export --format cyclonedx", "sources", "env sources arm"];
const USING_UNCHANGED: [&str; 2] = ["sync --frozen", "outdated"];

/// Creates a synced project with version 1.0.0 of both dependencies.
fn synced(kind: IndexKind) -> Sandbox {
    let sandbox = kind.sandbox(&releases(&PUBLISHED), &["acme/arm ^1", "acme/motor ^1"]);
    sandbox.run("sync --resolution lowest").ok();
    sandbox
}

/// Returns the text of each entry of the lockfile.
fn entries(sandbox: &Sandbox) -> Vec<String> {
    sandbox.read(LOCK).split("\n[[project]]").map(str::to_owned).collect()
}

/// Writes the lockfile that git produces by merging an update of `arm` with an update of `motor`.
fn merge_two_updates(sandbox: &Sandbox) {
    let base = sandbox.read(LOCK);
    sandbox.run("update arm").ok();
    let ours = entries(sandbox);
    sandbox.write(LOCK, &base);
    sandbox.run("update motor --precise 1.2.0").ok();
    let theirs = entries(sandbox);
    let merged = [&ours[..3], &theirs[3..]].concat();
    sandbox.write(LOCK, merged.join("\n[[project]]"));
    assert_eq!(sandbox.pins(), ["arm 1.1.0", "motor 1.2.0"]);
}

#[track_caller]
fn assert_repaired(sandbox: &Sandbox, before: &[String]) {
    let mut pins = sandbox.pins();
    pins.retain(|pin| !pin.starts_with("other"));
    let kept = match pins.join(", ").as_str() {
        "arm 1.1.0, motor 1.0.0" => &before[2],
        "arm 1.0.0, motor 1.2.0" => &before[3],
        other => panic!("exactly one locked version should change: {other}"),
    };
    assert!(sandbox.read(LOCK).contains(kept.trim_end()), "the other entry should be unchanged");
    sandbox.run("sync --locked").ok().never_says("warning");
}

#[test]
fn every_command_detects_a_merge_that_violates_a_constraint() {
    for kind in IndexKind::all() {
        let sandbox = synced(kind);
        merge_two_updates(&sandbox);
        sandbox.remove("cache");
        let (before, project) = (entries(&sandbox), sandbox.tree("app"));
        sandbox.server.take_lines();
        sandbox.run_each(&REJECTING, |_, ran| {
            ran.fails(6).says(VIOLATION);
            assert_eq!(sandbox.tree("app"), project);
            assert_eq!(sandbox.server.take_lines(), [""; 0]);
        });
        sandbox.run_each(&REPAIRING, |_, ran| {
            ran.ok().says(VIOLATION);
            assert_repaired(&sandbox, &before);
        });
        sandbox.run_each(&[&WARNING[..], &USING_UNCHANGED].concat(), |_, ran| {
            ran.ok().says("warning: the lockfile is").says(VIOLATION);
            assert_eq!(entries(&sandbox), before);
        });
    }
}

#[test]
fn an_entry_without_recorded_constraints_is_checked_against_its_manifest() {
    for kind in IndexKind::all() {
        let sandbox = synced(kind);
        merge_two_updates(&sandbox);
        sandbox.drop_constraints();
        sandbox.remove("cache");
        let (before, project) = (entries(&sandbox), sandbox.tree("app"));
        sandbox.run_each(&["sync --locked", "sync --locked --no-cache"], |_, ran| {
            ran.fails(6).says(VIOLATION);
            assert_eq!(sandbox.tree("app"), project);
        });
        sandbox.run_each(&["sync", "sync --no-cache", "add acme/other"], |_, ran| {
            ran.ok();
            assert_repaired(&sandbox, &before);
        });
        if !kind.is_local {
            let unchecked = ["lock", "lock --check", "sync --locked --dry-run", "check", "tree"];
            sandbox.run_each(&unchecked, |_, ran| {
                drop(ran.ok().says("does not record the constraints"))
            });
        }

        // Once the manifest is in the cache or in `.sysand/`, every command can read it.
        sandbox.run("sync --locked").fails(6);
        sandbox.run("lock --check --offline").fails(6).says(VIOLATION);
        sandbox.run("sync --frozen").ok().says(VIOLATION);
        sandbox.remove("cache");
        sandbox.run_each(&REJECTING, |_, ran| drop(ran.fails(6).says(VIOLATION)));
        sandbox.run("lock").ok();
        assert_repaired(&sandbox, &before);
    }
}

#[test]
fn a_valid_entry_without_recorded_constraints_is_not_rewritten() {
    for kind in IndexKind::all() {
        let sandbox = synced(kind);
        sandbox.drop_constraints();
        let arm = entries(&sandbox).remove(2);
        let commands =
            ["lock --check --resolution lowest", "sync", "add acme/other", "update motor"];
        sandbox.run_each(&commands, |_, ran| {
            ran.ok().never_says("warning");
            assert_eq!(entries(&sandbox)[2], arm);
        });
    }
}

#[test]
fn every_command_detects_an_edited_manifest_and_accepts_a_valid_lockfile() {
    for kind in IndexKind::all() {
        let sandbox = synced(kind);
        let every_reader = [&REJECTING[..], &WARNING, &USING_UNCHANGED, &["verify"]].concat();
        sandbox.run_each(&every_reader, |_, ran| drop(ran.ok().never_says("warning: ")));

        sandbox.uses(&["acme/arm ^1", "acme/motor ^1.2"]);
        sandbox.run_each(&REJECTING, |_, ran| drop(ran.fails(6).says("but 1.0.0 is locked")));
        sandbox.run_each(&WARNING, |command, ran| {
            // `sources` cannot list a version that is not installed.
            let code = if command == "sources" { 1 } else { 0 };
            ran.fails(code).says("out of date");
        });
    }
}

#[test]
fn lock_check_and_sync_locked_fail_exactly_when_lock_would_change_the_lockfile() {
    for kind in IndexKind::all() {
        let sandbox = kind.sandbox(&releases(&PUBLISHED), &["acme/arm ^1"]);
        sandbox.run("lock").ok();
        let checks = ["lock --check --resolution lowest", "sync --locked --resolution lowest"];
        sandbox.run_each(&checks, |_, ran| {
            drop(ran.fails(6).says("run `kerpin lock --resolution lowest`"))
        });
        sandbox.run("lock --resolution lowest").ok();
        sandbox.run_each(&checks, |_, ran| drop(ran.ok()));
    }
}

#[test]
fn commands_suggest_sync_until_the_installed_files_match_the_lockfile() {
    for kind in IndexKind::all() {
        let sandbox = synced(kind);
        sandbox.run("update --dry-run").ok().never_says("kerpin sync");
        for _ in 0..2 {
            sandbox.run("update").ok().says("Run `kerpin sync`");
        }
        sandbox.run_each(&["sources", "env sources arm"], |_, ran| {
            ran.ok().says("acme/arm 1.1.0 is locked, but 1.0.0 is installed; run `kerpin sync`");
        });
        sandbox.run("sync").ok();
        sandbox.run_each(&["update", "sources"], |_, ran| drop(ran.ok().never_says("kerpin sync")));
        sandbox.run("lock --resolution lowest").ok().says("Run `kerpin sync`");
    }
}

#[test]
fn a_violated_constraint_is_reported_and_repaired() {
    let sandbox = synced(IndexKind { layout: Layout::Tree, is_local: false, has_catalog: false });
    merge_two_updates(&sandbox);
    assert_snapshot!(sandbox.run("sync --locked --offline --no-cache"), @"
    exit 6
    --- stderr
    error: `[ROOT]/app/sysand-lock.toml` is out of date
      acme/arm 1.1.0 depends on acme/motor ~1.0, but 1.2.0 is locked

    hint: run `kerpin lock`, and commit the result
    ");
    assert!(sandbox.run("check --strict").fails(1).stdout.contains("warning[invalid-lockfile]"));
    assert_snapshot!(sandbox.run("lock"), @"
    exit 0
    --- stderr
    warning: the lockfile is not a valid solution, so it is resolved again: acme/arm 1.1.0 depends on acme/motor ~1.0, but 1.2.0 is locked
    warning: acme/motor was downgraded from 1.2.0 to 1.0.0: acme/arm 1.1.0 depends on acme/motor ~1.0
    Locked 2 projects
     ~ acme/motor 1.2.0 -> 1.0.0
    Run `kerpin sync` to install the locked versions into `.sysand`
    ");
    sandbox.replace(LOCK, "pkg:sysand/acme/motor ", "");
    sandbox.run("lock").fails(1).says("`constraints` is not a list such as").says("line ");
}

#[test]
fn a_version_list_that_contradicts_its_manifest_leaves_a_repairable_lockfile() {
    let kind = IndexKind { layout: Layout::TreeWithExtras, is_local: true, has_catalog: false };
    let sandbox = kind.sandbox(&releases(&PUBLISHED), &["acme/arm ^1"]);
    kind.edit_entry(&sandbox, "acme/arm", "1.1.0", |entry| {
        entry["usage"] = json!([usage("acme/motor ^1")])
    });
    sandbox.run("sync").ok().says(VIOLATION).says("The lockfile records a different constraint");
    sandbox.drop_constraints();
    sandbox.run("lock --check").fails(6).says(VIOLATION);
    sandbox.run("lock").ok();
    sandbox.run("sync --locked").ok();
}

#[test]
fn check_and_sync_agree_on_duplicate_exports() {
    const SYSTEMS: &str = "SysML Systems Library";
    for (members, is_valid) in [
        (&[("first", "Same"), ("second", "Same")][..], false),
        (&[(SYSTEMS, "Same"), ("second", "Same")], false),
        (&[("first", "Views")], false),
        (&[(SYSTEMS, "Views"), ("second", "Views")], false),
        (&[(SYSTEMS, "Views"), ("second", "Other")], true),
    ] {
        let sandbox = Sandbox::new(&[], &[]);
        sandbox.remove("app");
        let mut listed = Vec::new();
        for (position, (name, symbol)) in members.iter().enumerate() {
            let uses = [usage("urn:kpar:systems-library"), usage("urn:kpar:analysis-library")];
            let info =
                json!({"name": name, "publisher": "acme", "version": "1.0.0", "usage": uses});
            let meta = json!({"index": {*symbol: "m.sysml"}, "created": "2026-01-01T00:00:00Z"});
            sandbox.write(&format!("app/{position}/.project.json"), info.to_string());
            sandbox.write(&format!("app/{position}/.meta.json"), meta.to_string());
            sandbox.write(&format!("app/{position}/m.sysml"), format!("package {symbol};"));
            listed.push(json!({"path": position.to_string()}));
        }
        sandbox.write("app/.workspace.json", json!({"projects": listed}).to_string());
        let codes = ["check", "sync", "lock --check"].map(|command| sandbox.run(command).code);
        assert_eq!(codes, if is_valid { [0, 0, 0] } else { [1, 3, 6] }, "{members:?}");
    }
}
