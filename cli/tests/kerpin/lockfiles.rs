//! Tests lockfiles with other format versions, unusual syntax or merge conflicts, and `update`.

use insta::assert_snapshot;

use crate::support::*;

const LOCK: &str = "app/sysand-lock.toml";
const PUBLISHED: [&str; 6] = [
    "acme/aaa 1.0.0",
    "acme/aaa 1.1.0",
    "acme/aaa 1.2.0",
    "acme/bbb 1.0.0",
    "acme/bbb 1.1.0",
    "acme/bbb 1.2.0",
];

#[test]
fn older_lockfile_formats_are_upgraded_and_changed_versions_are_reported() {
    for (version, usages) in [
        ("0.2", "[{ resource = 'pkg:sysand/acme/aaa' }]"),
        ("0.3", "['pkg:sysand/acme/aaa']"),
        ("0.4", "[]"),
    ] {
        let sandbox = Sandbox::new(&PUBLISHED, &["acme/aaa", "acme/bbb"]);
        let entry = |name, pin| {
            format!(
                "[[project]]\nname = '{name}'\nversion = '{pin}'\nidentifiers = ['pkg:sysand/acme/{name}']\nsources = [{{ remote_kpar = 'http://127.0.0.1:9/x', remote_kpar_size = 1 }}]\nchecksum = '00'\n"
            )
        };
        sandbox.write(LOCK, format!("lock_version = '{version}'\n[[project]]\nname = 'app'\nversion = '0.1.0'\nusages = {usages}\n{}{}", entry("aaa", "1.0.0"), entry("bbb", "0.9.0")));
        sandbox
            .run("sync --frozen")
            .fails(6)
            .says(&format!("has the older format version {version}"));
        sandbox
            .run("sync")
            .ok()
            .says("acme/bbb was upgraded from 0.9.0 to 1.2.0: 0.9.0 is no longer in the index");
        assert_eq!(sandbox.pins(), ["aaa 1.0.0", "bbb 1.2.0"]);
        sandbox.run("lock --check").ok();
    }
}

#[test]
fn a_newer_or_corrupt_lockfile_is_rejected_and_left_unchanged() {
    let sandbox = Sandbox::new(&PUBLISHED, &["acme/aaa"]);
    for (text, message) in [
        ("lock_version = '0.7'\nproject = 7\n", "`lock_version` is 0.7"),
        ("lock_version = '0.5'\n[[project]\n", "line 2, column"),
        ("", "the file is empty"),
    ] {
        sandbox.write(LOCK, text);
        for command in ["lock", "sync", "update", "add acme/bbb"] {
            sandbox.run(command).fails(1).says(message);
            assert_eq!(sandbox.read(LOCK), text);
        }
    }
}

#[test]
fn conflict_markers_are_reported_and_locked_versions_from_both_sides_are_kept() {
    let sandbox = Sandbox::new(&PUBLISHED, &[]);
    for (name, usages) in [
        ("base", &["acme/aaa =1.0.0"][..]),
        ("ours", &["acme/aaa =1.1.0"]),
        ("theirs", &["acme/aaa =1.0.0", "acme/bbb =1.0.0"]),
    ] {
        sandbox.uses(usages);
        sandbox.run("lock").ok();
        sandbox.write(
            name,
            sandbox.read(LOCK).replace("aaa", if name == "base" { "old" } else { "aaa" }),
        );
    }
    sandbox.uses(&["acme/aaa", "acme/bbb"]);
    for style in ["--no-diff3", "--diff3"] {
        sandbox.write(
            LOCK,
            sandbox
                .program("git", ".")
                .args(["merge-file", "-p", style, "ours", "base", "theirs"])
                .output()
                .unwrap()
                .stdout,
        );
        sandbox.run("lock --check").fails(6).says("has git conflict markers");
        sandbox.run("lock").ok().says("has git conflict markers; rebuilding it");
        assert_eq!(sandbox.pins(), ["aaa 1.1.0", "bbb 1.0.0"]);
    }
}

#[test]
fn a_changed_digest_for_a_locked_version_fails_and_leaves_the_lockfile_unchanged() {
    let sandbox = Sandbox::new(&["acme/aaa 1.0.0"], &["acme/aaa"]);
    sandbox.run("lock").ok();
    let before = sandbox.tree("app");
    sandbox.publish(
        Layout::Tree,
        &[release("acme/aaa 1.0.0").with_other("README.md", "new"), release("acme/bbb 1.0.0")],
    );
    assert_snapshot!(sandbox.run("add acme/bbb"), @"
    exit 4
    --- stderr
    error: DigestMismatch: `[URL]/acme/aaa/1.0.0/project.kpar` does not have the expected `kpar_digest`
      expected sha256:5be2fb48de26cfaa9aca7c2577a8d4497189fe831e548cb1458bd7958b00c11c
      found    sha256:ff911c19421b89d1ec8d50313711799173fe8a959640608dcedb294a6a763d83
      acme/aaa 1.0.0 has changed since it was locked

    hint: a published release must never change, so contact the index's maintainer
    hint: if you trust the new files, delete the entry for acme/aaa from the lockfile, and run the command again
    ");
    sandbox.run("update").fails(4).says("DigestMismatch");
    assert_eq!(sandbox.tree("app"), before);
}

#[test]
fn update_changes_only_the_named_projects_and_the_versions_that_they_require() {
    let sandbox = Sandbox::new(
        &[
            "acme/aaa 1.0.0; acme/low ^1",
            "acme/bbb 1.0.0; acme/deep",
            "acme/low 1.0.0",
            "acme/deep 1.0.0",
        ],
        &["acme/aaa", "acme/bbb"],
    );
    sandbox.run("lock").ok();
    let newer = [
        "acme/aaa 1.0.0; acme/low ^1",
        "acme/aaa 1.1.0; acme/low ^1.1",
        "acme/bbb 1.0.0; acme/deep",
        "acme/bbb 1.1.0; acme/deep",
        "acme/low 1.0.0",
        "acme/low 1.1.0",
        "acme/deep 1.0.0",
        "acme/deep 2.0.0; acme/low ^1.1",
    ];
    Layout::Tree.index(&releases(&newer)).write(&sandbox.path("index"));
    let before = sandbox.read(LOCK);
    assert_snapshot!(sandbox.run("update acme/aaa --dry-run"), @"
    exit 0
    --- stderr
    Would lock 4 projects
     ~ acme/aaa 1.0.0 -> 1.1.0
     ~ acme/low 1.0.0 -> 1.1.0
    ");
    assert_eq!(sandbox.read(LOCK), before);
    sandbox.run("update deep").ok();
    assert_eq!(sandbox.pins(), ["aaa 1.0.0", "bbb 1.0.0", "deep 2.0.0", "low 1.1.0"]);
    sandbox.run("update acme/bbbb").fails(1).says("did you mean `acme/bbb`");
    sandbox.run("update").ok();
    assert_eq!(sandbox.pins(), ["aaa 1.1.0", "bbb 1.1.0", "deep 2.0.0", "low 1.1.0"]);
    sandbox.run("lock --resolution lowest").ok();
    assert_eq!(sandbox.read(LOCK), before);
}

#[test]
fn lock_reports_success_and_failure_as_json() {
    let sandbox = Sandbox::new(&PUBLISHED, &["acme/aaa ^2"]);
    assert_snapshot!(sandbox.run("lock --format json").fails(3).stdout, @r#"
    {
      "error": {
        "kind": "unsolvable",
        "reason": "no-version",
        "mismatch": null,
        "message": "no set of versions satisfies `app`",
        "details": [
          "`app` depends on acme/aaa ^2, but no version matches. The nearest are 1.2.0, 1.1.0 and 1.0.0."
        ],
        "hints": [
          "acme/aaa 1.2.0 would work; try `kerpin add acme/aaa ^1.2`"
        ]
      }
    }
    "#);
    sandbox.uses(&["acme/aaa"]);
    assert_snapshot!(sandbox.run("lock --format json").ok().stdout, @r#"
    {
      "written": true,
      "changes": [
        {
          "project": "acme/aaa",
          "from": null,
          "to": "1.2.0"
        }
      ],
      "projects": [
        {
          "id": "pkg:sysand/acme/aaa",
          "name": "aaa",
          "publisher": "acme",
          "version": "1.2.0",
          "identifiers": [
            "pkg:sysand/acme/aaa"
          ],
          "usages": [],
          "source": {
            "kind": "archive",
            "location": "[URL]/acme/aaa/1.2.0/project.kpar",
            "kpar_size": 677,
            "kpar_digest": "sha256:27a9085e1972e6deb036398958576ecd76169f077b689757d97caaa14e655076",
            "project_digest": "sha256:991d7e5e6385441597643e347e952801bed313edfa79512d2bee4b5e0f5d63ba",
            "git_commit": null
          },
          "path": null,
          "patched": false
        },
        {
          "id": "app",
          "name": "app",
          "publisher": "acme",
          "version": "0.1.0",
          "identifiers": [],
          "usages": [
            "pkg:sysand/acme/aaa"
          ],
          "source": {
            "kind": "editable",
            "location": "[ROOT]/app",
            "kpar_size": null,
            "kpar_digest": null,
            "project_digest": null,
            "git_commit": null
          },
          "path": "[ROOT]/app",
          "patched": false
        }
      ]
    }
    "#);
}

#[test]
fn a_table_header_inside_a_string_does_not_start_a_lockfile_entry() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.run("lock").ok();
    let note =
        "name = \"units\"\nnote = '''\n[[project]]\nname = \"fake\"\nversion = \"1.0.0\"\n'''";
    sandbox.replace("app/sysand-lock.toml", "name = \"units\"", note);
    sandbox.run("lock --check").ok();
}
