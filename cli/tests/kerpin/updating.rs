//! Tests which locked versions `update`, `add` and `remove` change, and what they report.

use insta::assert_snapshot;

use crate::support::*;

/// Locks a project against the `old` releases, and then also publishes the `new` releases.
fn locked(old: &[&str], new: &[&str], usages: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new(old, usages);
    sandbox.run("lock").ok();
    sandbox.publish(Layout::Tree, &releases(&[old, new].concat()));
    sandbox
}

fn with_core_and_plugins(usages: &[&str]) -> Sandbox {
    locked(
        &["acme/core 1.0.0", "acme/plugin 1.0.0; acme/core =1.0.0", "acme/loose 1.0.0; acme/core"],
        &[
            "acme/core 1.1.0",
            "acme/core 2.0.0",
            "acme/plugin 1.1.0; acme/core =1.1.0",
            "acme/loose 1.1.0; acme/core",
        ],
        usages,
    )
}

#[test]
fn update_upgrades_required_dependents_and_explains_what_blocks_the_newest_version() {
    for usages in [&["acme/core", "acme/plugin", "acme/loose"][..], &["acme/plugin", "acme/loose"]]
    {
        let sandbox = with_core_and_plugins(usages);
        assert_eq!(sandbox.run("outdated --format json").json()["projects"][0]["fits"], "1.1.0");
        sandbox.run("update acme/core").ok().says(
            "acme/core is held back at 1.1.0, although 2.0.0 is available: acme/plugin 1.1.0 depends on acme/core =1.1.0",
        );
        assert_eq!(sandbox.pins(), ["core 1.1.0", "loose 1.0.0", "plugin 1.1.0"]);
    }
}

#[test]
fn update_precise_upgrades_or_downgrades_and_explains_each_downgrade() {
    let sandbox = with_core_and_plugins(&["acme/core ^1", "acme/plugin"]);
    sandbox.run("update core --precise v1.1.0").ok().never_says("warning");
    assert_snapshot!(sandbox.run("update acme/core --precise 1.0.0"), @"
    exit 0
    --- stderr
    warning: acme/core was downgraded from 1.1.0 to 1.0.0: `--precise` requires that version
    warning: acme/plugin was downgraded from 1.1.0 to 1.0.0: 1.1.0 depends on acme/core =1.1.0
    Locked 2 projects
     ~ acme/core 1.1.0 -> 1.0.0
     ~ acme/plugin 1.1.0 -> 1.0.0
    Run `kerpin sync` to install the locked versions into `.sysand`
    ");
    assert_snapshot!(sandbox.run("update acme/core --precise 2.0.0"), @"
    exit 3
    --- stderr
    error: no set of versions satisfies `app`
      `app` depends on acme/core ^1.
      `--precise` requires acme/core =2.0.0.

    hint: choose another version for `--precise`, or change the conflicting dependency
    hint: run `kerpin info acme/core` to list the versions
    ");
    sandbox.run("update acme/core --precise 1.0.1").fails(3).says("has no version 1.0.1");
    sandbox.run("update acme/core --precise 1.1").fails(1).says("`1.1.0`");
    sandbox.run("update core plugin --precise 1.1.0").fails(1).says("exactly one");
    sandbox.run("update acme/core@1.1.0").fails(1).says("kerpin update acme/core --precise 1.1.0");
    assert_eq!(sandbox.pins(), ["core 1.0.0", "plugin 1.0.0"]);

    sandbox.run("update").ok();
    sandbox.run("add acme/plugin =1.0.0").ok().says("warning: acme/core was downgraded from 1.1.0 to 1.0.0: acme/plugin 1.0.0 depends on acme/core =1.0.0");
}

#[test]
fn add_warns_when_locked_versions_block_the_newest_version_of_the_new_dependency() {
    let sandbox = locked(
        &["acme/units 1.0.0"],
        &["acme/units 2.0.0", "acme/motor 1.0.0; acme/units ^1", "acme/motor 2.0.0; acme/units ^2"],
        &["acme/units"],
    );
    sandbox.run("add acme/motor ^1 --dry-run").ok().never_says("warning");
    assert_snapshot!(sandbox.run("add acme/motor --no-sync"), @"
    exit 0
    --- stderr
    warning: acme/motor is at 1.0.0 instead of 2.0.0, to keep acme/units 1.0.0 locked. Run `kerpin update acme/motor` to upgrade
    Locked 2 projects
     + acme/motor 1.0.0
    Added the dependency acme/motor
    ");
    sandbox.run("update acme/motor").ok();
    assert_eq!(sandbox.pins(), ["motor 2.0.0", "units 2.0.0"]);
}

#[test]
fn remove_keeps_a_possibly_needed_override_and_tolerates_a_deleted_directory() {
    let sandbox = Sandbox::new(
        &["acme/top 1.0.0; acme/lib", "acme/other 1.0.0"],
        &["acme/top", "acme/other"],
    );
    release("acme/lib 1.0.0").files().write(&sandbox.path("lib"));
    let has_override = || sandbox.read("app/sysand.toml").contains("acme/lib");
    sandbox.run("add acme/lib --as-local-src ../lib").ok();
    sandbox.run("remove acme/lib --no-lock").ok();
    assert!(has_override());
    sandbox.run("add acme/lib").ok();
    sandbox.run("remove acme/top acme/lib --no-lock").ok();
    assert!(!has_override());
    sandbox.run("add acme/lib --as-local-src ../lib --no-lock").ok();
    sandbox.remove("app/sysand-lock.toml");
    sandbox.run("remove acme/lib --no-lock").ok();
    assert!(has_override());

    sandbox.remove("app/sysand.toml");
    sandbox.run("add --dir ../lib").ok();
    sandbox.remove("lib");
    sandbox.run("remove --dir ../lib").ok();
    assert_eq!(sandbox.installed(), ["acme-other_1.0.0"]);
}

#[test]
fn a_dry_run_writes_nothing_and_prints_the_same_json_as_a_real_run() {
    let sandbox = Sandbox::new(&["acme/aaa 1.0.0", "acme/bbb 1.0.0"], &["acme/aaa"]);
    for line in ["sync", "add acme/bbb@1", "remove aaa"] {
        let before = sandbox.tree("app");
        let planned =
            sandbox.run(&format!("{line} --dry-run --format json")).ok().says("Would sync").json();
        assert_eq!(sandbox.tree("app"), before);
        let mut done = sandbox.run(&format!("{line} --format json")).ok().json();
        assert_eq!(std::mem::replace(&mut done["written"], false.into()), true);
        // A project has a path only after it is installed.
        for (position, project) in planned["projects"].as_array().unwrap().iter().enumerate() {
            if project["path"].is_null() {
                assert!(done["projects"][position]["path"].take().is_string());
            }
        }
        assert_eq!(done, planned);
    }
    assert_snapshot!(sandbox.run("add acme/aaa ^1 --no-lock --format json").stdout, @r#"
    {
      "written": false,
      "changes": [],
      "projects": null,
      "installed": null,
      "usages": [
        {
          "iri": "pkg:sysand/acme/aaa",
          "constraint": "^1"
        }
      ],
      "saved_indexes": []
    }
    "#);
    assert_eq!(
        sandbox.run("add acme/absent --format json").fails(3).json()["error"]["reason"],
        "not-found"
    );
    sandbox.run("remove bbb --no-prune").ok();
    assert_eq!(sandbox.installed(), ["acme-aaa_1.0.0", "acme-bbb_1.0.0"]);
}

#[test]
fn a_pre_release_conflict_is_explained_with_hints_that_work() {
    let published = [
        "acme/units 1.0.0",
        "acme/units 2.0.0-beta.1",
        "acme/old 1.0.0; acme/units >=1",
        "acme/new 1.0.0; acme/units ^2.0.0-beta.1",
    ];
    let sandbox = Sandbox::new(&published, &["acme/new", "acme/units >=1"]);
    assert_snapshot!(sandbox.run("lock"), @"
    exit 3
    --- stderr
    error: no set of versions satisfies `app`
      Because `app` depends on acme/units >=1 and acme/new 1.0.0 depends on acme/units ^2.0.0-beta.1,
      they cannot be used together.
      acme/units 2.0.0-beta.1 is within both ranges, but `>=1` does not match pre-releases of 2.0.0. To match, a constraint must name a pre-release of 2.0.0.
      `app` depends on acme/new.

    hint: acme/units 2.0.0-beta.1 would work; try `kerpin add acme/units ^2.0.0-beta.1`
    ");
    sandbox.run("add acme/units ^2.0.0-beta.1").ok();

    sandbox.uses(&["acme/new", "acme/old"]);
    let failure = sandbox.run("lock").fails(3).says("does not match pre-releases of 2.0.0");
    for step in failure.stderr.split('`').filter_map(|quoted| quoted.strip_prefix("kerpin ")) {
        sandbox.run(&step.replace("DIR", "../copy")).ok();
    }
    sandbox.run("sync").ok();
}

#[test]
fn an_override_that_violates_a_constraint_is_named_in_the_error() {
    let sandbox = Sandbox::new(&["acme/top 1.0.0; acme/lib ^2", "acme/lib 2.0.0"], &["acme/top"]);
    release("acme/lib 1.0.0").files().write(&sandbox.path("lib"));
    sandbox.write(
        "app/sysand.toml",
        "[[project]]\nidentifiers = ['pkg:sysand/acme/lib']\nsources = [{ src_path = '../lib' }]\n",
    );
    assert_snapshot!(sandbox.run("lock"), @"
    exit 3
    --- stderr
    error: no set of versions satisfies `app`
      acme/top 1.0.0 depends on acme/lib ^2, but no version matches. The nearest is 1.0.0.
      `app` depends on acme/top.
      `[ROOT]/app/sysand.toml` overrides acme/lib with `[ROOT]/lib`, which has version 1.0.0, so no index is queried for this project.

    hint: point the override at a matching version, or remove the override (its command-line flag, or its `[[project]]` in `[ROOT]/app/sysand.toml`)
    ");
}
