//! Tests that every command that selects a release applies the same eligibility rule.

use serde_json::{Value, json};

use super::IndexKind;
use crate::support::*;

const CUTOFF: &str = "--exclude-newer 2026-06-01";

/// Commands that select the best eligible release.
const SELECTING_BEST: [&str; 7] = [
    "add acme/lib",
    "add acme/lib@latest",
    "add acme/lib@>=1.0.0",
    "clone acme/lib --target ../copy",
    "clone acme/lib@^1 --target ../copy",
    "env install acme/lib",
    "env install acme/lib@latest --no-deps",
];

/// Commands that request 1.1.0, by its tag or by its version.
const REQUESTING_EXACT: [&str; 7] = [
    "add acme/lib@approved",
    "add acme/lib@=1.1.0",
    "clone acme/lib@approved --target ../copy",
    "clone acme/lib@1.1.0 --target ../copy --no-deps",
    "env install acme/lib@approved",
    "env install acme/lib@approved --no-deps",
    "env install acme/lib 1.1.0",
];

/// Commands that try to upgrade the locked version 1.0.0.
const UPDATING: [&str; 3] = ["update", "update acme/lib", "update acme/lib --precise 1.1.0"];

/// Creates an index with 1.0.0 and 1.1.0. The entry of 1.1.0 has the tag `approved` and `fields`.
fn sandbox_with(kind: IndexKind, fields: &Value) -> Sandbox {
    let sandbox = kind.sandbox(&releases(&["acme/lib 1.0.0", "acme/lib 1.1.0"]), &[]);
    if fields["status"] == "removed" {
        sandbox.remove("index/acme/lib/1.1.0");
    }
    kind.edit_entry(&sandbox, "acme/lib", "1.1.0", |entry| {
        entry["tags"] = json!(["approved"]);
        entry.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    });
    sandbox
}

fn with_cutoff(commands: &[&str]) -> Vec<String> {
    commands.iter().map(|command| format!("{command} {CUTOFF}")).collect()
}

fn as_strs(commands: &[String]) -> Vec<&str> {
    commands.iter().map(String::as_str).collect()
}

#[test]
fn no_command_selects_a_yanked_removed_or_too_new_release() {
    for kind in IndexKind::trees() {
        for (fields, message) in [
            (json!({"status": "yanked"}), "yanked"),
            (json!({"status": "removed"}), "removed"),
            (json!({"status": "quarantined"}), "so that version is treated as yanked"),
            (json!({"published": "2026-07-01T00:00:00Z"}), "`--exclude-newer`"),
        ] {
            println!("{fields}");
            let sandbox = sandbox_with(kind, &fields);
            sandbox.run_each(&as_strs(&with_cutoff(&SELECTING_BEST)), |_, ran| {
                ran.ok();
                assert_eq!(sandbox.chosen("lib").unwrap(), "1.0.0");
            });
            sandbox.run_each(&as_strs(&with_cutoff(&REQUESTING_EXACT)), |_, ran| {
                ran.fails(3).says(message);
                assert_eq!(sandbox.chosen("lib"), None);
            });

            sandbox.uses(&["acme/lib"]);
            sandbox.run(&format!("lock {CUTOFF}")).ok();
            sandbox.run_each(&as_strs(&with_cutoff(&UPDATING)), |command, ran| {
                ran.fails(if command.contains("--precise") { 3 } else { 0 });
                assert_eq!(sandbox.chosen("lib").unwrap(), "1.0.0");
            });
            let outdated = sandbox.run(&format!("outdated --format json {CUTOFF}")).ok().json();
            let rows = outdated["projects"].as_array().unwrap();
            assert!(rows.iter().all(|row| row["fits"] == "1.0.0"), "{outdated}");
        }
    }
}

#[test]
fn every_command_selects_a_deprecated_release_with_a_warning() {
    for kind in IndexKind::trees() {
        let fields = json!({"deprecation_date": "2020-01-01", "deprecation_reason": "use 2"});
        let sandbox = sandbox_with(kind, &fields);
        let check = |_: &str, ran: Ran| {
            ran.ok().says("acme/lib 1.1.0 is deprecated since 2020-01-01 (use 2)");
            assert_eq!(sandbox.chosen("lib").unwrap(), "1.1.0");
        };
        sandbox.run_each(&[SELECTING_BEST, REQUESTING_EXACT].concat(), check);
        sandbox.uses(&["acme/lib"]);
        sandbox.run("lock --resolution lowest").ok();
        sandbox.run_each(&UPDATING, check);
    }
}

#[test]
fn every_command_prefers_a_stable_release_to_a_pre_release() {
    for kind in IndexKind::all() {
        let sandbox = kind.sandbox(&releases(&["acme/lib 1.0.0", "acme/lib 1.1.0-rc.1"]), &[]);
        sandbox.run_each(&SELECTING_BEST, |_, ran| {
            ran.ok();
            assert_eq!(sandbox.chosen("lib").unwrap(), "1.0.0");
        });
    }
}

#[test]
fn a_locked_yanked_release_can_be_requested_by_version_but_not_by_tag() {
    for kind in IndexKind::trees() {
        let sandbox = sandbox_with(kind, &json!({}));
        sandbox.run("add acme/lib --no-sync").ok();
        sandbox.index("yank acme/lib --version 1.1.0").ok();
        sandbox.remove("cache");
        sandbox.run_each(&REQUESTING_EXACT, |command, ran| {
            ran.fails(if command.contains("approved") { 3 } else { 0 });
        });
        sandbox.run("info acme/lib@approved").ok();
    }
}

#[test]
fn an_unknown_status_survives_a_rewrite_until_the_release_is_yanked() {
    let kind = IndexKind { layout: Layout::TreeWithExtras, is_local: true, has_catalog: true };
    let sandbox = sandbox_with(kind, &json!({"status": "quarantined"}));
    let status = || sandbox.json("index/acme/lib/versions.json")["versions"][0]["status"].clone();
    sandbox.index("tag acme/lib old --version 1.0.0").ok();
    assert_eq!(status(), "quarantined");
    sandbox.index("yank acme/lib --version 1.1.0").ok();
    assert_eq!(status(), "yanked");
}

#[test]
fn every_command_distinguishes_tags_from_constraints_in_the_same_way() {
    for kind in IndexKind::trees() {
        let sandbox = kind.sandbox(&releases(&["acme/lib 1.0.0", "acme/lib 1.1.0"]), &[]);
        sandbox.index("tag acme/lib v1-lts --version 1.0.0").ok();
        sandbox
            .index("tag acme/lib v1 --version 1.0.0")
            .fails(1)
            .says("it is a version constraint");
        sandbox.run("add acme/lib v1-lts").fails(1).says("is a tag, write acme/lib@v1-lts");
        for (selector, version) in [("v1-lts", "1.0.0"), ("v1", "1.1.0")] {
            let commands = ["add", "clone --target ../copy", "env install"]
                .map(|command| format!("{command} acme/lib@{selector}"));
            sandbox.run_each(&as_strs(&commands), |_, ran| {
                ran.ok();
                assert_eq!(sandbox.chosen("lib").unwrap(), version);
            });
        }
    }
}
