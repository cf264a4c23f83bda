//! Tests that stale index data never changes a locked version or makes `lock` fail.

use insta::assert_snapshot;

use super::{IndexKind, LOCK};
use crate::support::*;

const OLD: [&str; 4] =
    ["acme/lib 1.0.0; acme/low", "acme/low 1.0.0", "acme/low 2.0.0", "acme/other 1.0.0"];
const NEWER: &str = "acme/lib 1.2.0; acme/low ^1";

/// Commands that resolve dependencies.
const COMMANDS: [&str; 5] =
    ["add acme/other --no-sync", "update", "update acme/lib", "update acme/low", "outdated"];

/// Creates a project whose cache has only the `OLD` releases, and whose lockfile has `NEWER`.
fn with_stale_cache(kind: IndexKind) -> Sandbox {
    let sandbox = kind.sandbox(&releases(&OLD), &["acme/lib", "acme/other"]);
    sandbox.run("lock").ok();
    sandbox.uses(&["acme/lib", "acme/low 1"]);
    sandbox.run("lock").ok();
    sandbox.uses(&["acme/lib"]);
    kind.write(&sandbox, "index", &releases(&[&OLD[..], &[NEWER]].concat()));
    sandbox.run("update --no-cache").ok();
    sandbox
}

#[track_caller]
fn assert_locked_versions_unchanged(sandbox: &Sandbox) {
    assert_eq!(sandbox.pins()[..2], ["lib 1.2.0", "low 1.0.0"]);
}

#[test]
fn a_stale_cache_is_revalidated_online_and_keeps_the_locked_version_offline() {
    for kind in IndexKind::all() {
        let mut sandbox = with_stale_cache(kind);
        sandbox.run_each(&COMMANDS, |_, ran| {
            ran.ok().never_says("warning");
            assert_locked_versions_unchanged(&sandbox);
        });
        sandbox.set("KERPIN_OFFLINE", "1");
        if !kind.is_local {
            sandbox.run("add acme/lib@latest").fails(5).says("is out of date");
        }
        sandbox.run_each(&[&COMMANDS[..], &["update --switch-index"]].concat(), |_, ran| {
            // A legacy index does not list dependencies, so an update may need uncached archives.
            let is_archive_missing = kind.layout.is_legacy() && ran.stderr.contains("the cache");
            let ran = ran.never_says("no longer").never_says("removed");
            assert!(ran.code == 0 || (ran.code == 5 && is_archive_missing), "{ran}");
            assert_locked_versions_unchanged(&sandbox);
        });
    }
}

#[test]
fn an_outdated_tree_index_keeps_the_locked_version_until_switch_index_is_used() {
    for kind in IndexKind::trees() {
        let sandbox = with_stale_cache(kind);
        kind.write(&sandbox, "index", &releases(&OLD));
        sandbox.run_each(&COMMANDS, |_, ran| {
            ran.ok().says("is out of date: it does not list acme/lib 1.2.0");
            assert_locked_versions_unchanged(&sandbox);
        });
        sandbox.run("sync").fails(5).says("`kerpin update acme/lib --switch-index`");

        // Without its constraints, the entry does not record which versions of `low` it accepts.
        sandbox.drop_constraints();
        sandbox.run_each(&COMMANDS, |_, ran| {
            ran.fails(5).says("does not list acme/lib 1.2.0");
            assert_locked_versions_unchanged(&sandbox);
        });
        sandbox.run("update acme/lib --switch-index").ok();
        assert_eq!(sandbox.chosen("lib").unwrap(), "1.0.0");
    }
}

#[test]
fn keeping_a_locked_version_that_stale_data_omits_causes_a_warning() {
    let sandbox =
        with_stale_cache(IndexKind { layout: Layout::Tree, is_local: false, has_catalog: false });
    assert_snapshot!(sandbox.run("add acme/other --offline --no-sync"), @"
    exit 0
    --- stderr
    warning: the data from `[URL]/` is out of date: it does not list acme/lib 1.2.0, which was locked from that index. The locked version is kept
    Locked 3 projects
     + acme/other 1.0.0
    Added the dependency acme/other
    ");
}

#[test]
fn a_release_that_was_removed_after_it_was_listed_is_skipped() {
    let kinds = IndexKind::all().filter(|kind| !kind.is_local).chain([IndexKind {
        layout: Layout::Tree,
        is_local: false,
        has_catalog: true,
    }]);
    for kind in kinds {
        let mut published =
            releases(&["acme/lib 1.0.0", "acme/lib 1.1.0", "acme/top 1.0.0; acme/lib"]);
        let sandbox = kind.sandbox(&published, &["acme/lib =1.0.0"]);
        // This caches the version list, but no file of 1.1.0. The catalog, if any, stays stale.
        sandbox.run("lock").ok();
        sandbox.remove(LOCK);
        let catalog = sandbox.tree("index").0.remove("catalog.jsonl.gz");
        if kind.layout.is_legacy() {
            published.remove(1);
        } else {
            published[1] = published[1].clone().with_status("removed", "leaked");
        }
        kind.write(&sandbox, "index", &published);
        if let Some(catalog) = catalog {
            sandbox.write("index/catalog.jsonl.gz", catalog);
            sandbox.remove("cache");
        }

        sandbox.uses(&["acme/top"]);
        let mut commands = vec!["sync", "add acme/top", "env install acme/top"];
        // With Kerpin's extra fields, `lock` reads no release files, so it misses the removal.
        if kind.layout != Layout::TreeWithExtras {
            commands.extend(["lock", "update"]);
        }
        sandbox.run_each(&commands, |_, ran| {
            ran.ok();
            assert_eq!(sandbox.chosen("lib").unwrap(), "1.0.0");
        });

        sandbox.run("lock --refresh --no-cache").ok();
        sandbox.run("update").ok().says("up to date");
        assert_eq!(sandbox.run("outdated").ok().stdout, "");
    }
}

#[test]
fn a_locked_version_is_not_downgraded_because_the_cache_is_missing_a_newer_release() {
    for kind in IndexKind::all() {
        let old = [
            "acme/low 1.0.0",
            "acme/low 2.0.0",
            "acme/top 1.0.0; acme/mid",
            "acme/mid 1.0.0; acme/low ^1",
        ];
        let sandbox = kind.sandbox(&releases(&old), &["acme/top"]);
        sandbox.run("lock").ok();
        sandbox.remove(LOCK);
        sandbox.uses(&["acme/low"]);
        sandbox.run("lock").ok();
        kind.write(
            &sandbox,
            "index",
            &releases(&[&old[..], &["acme/mid 1.1.0; acme/low ^2"]].concat()),
        );
        sandbox.uses(&["acme/low", "acme/top"]);
        sandbox.run_each(&["lock", "sync", "add acme/top"], |_, ran| {
            ran.ok();
            assert_eq!(sandbox.pins(), ["low 2.0.0", "mid 1.1.0", "top 1.0.0"]);
        });
    }
}
