//! Tests the hints about dependencies that cannot be resolved.

use crate::support::*;

#[test]
fn a_suggested_constraint_is_added_to_the_member_that_has_the_conflict() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    sandbox.run("init ../lib --publisher acme").ok();
    sandbox.run("-C ../lib add acme/units 2.0.0 --no-lock").ok();
    sandbox.write(
        ".workspace.json",
        r#"{"projects": [{"path": "app", "iris": []}, {"path": "lib", "iris": []}]}"#,
    );
    let failed = sandbox.run("lock").fails(3).says("`lib` depends on acme/units ^2.0.0, but");
    sandbox.follow_hint(&failed).ok();
    sandbox.run("lock --check").ok();
}

#[test]
fn env_install_does_not_suggest_editing_a_manifest() {
    let sandbox = Sandbox::new(&["acme/motor 1.0.0", "acme/motor 2.0.0; acme/units ^1"], &[]);
    sandbox
        .run("env install acme/motor")
        .fails(3)
        .says("acme/motor 1.0.0 would work")
        .never_says("kerpin add");
    sandbox.run("env install acme/motor 1.0.0").ok();
}

#[test]
fn the_pre_release_workaround_clones_a_version_that_the_constraint_allows() {
    let published = [
        "acme/units 1.0.0",
        "acme/units 1.1.0-rc.1",
        "acme/gears 1.0.0; acme/units ^1.1.0-rc.1",
        "acme/motor 1.0.0; acme/units ^1",
        "acme/motor 2.0.0; acme/units ^1",
    ];
    let sandbox = Sandbox::new(&published, &["acme/gears", "acme/motor ^1"]);
    let failed = sandbox.run("lock").fails(3).says("clone acme/motor --version 1.0.0");
    for rest in failed.stderr.split("`kerpin ").skip(1) {
        sandbox.run(rest.split('`').next().unwrap()).ok();
    }
    sandbox.run("lock").ok();
}

#[test]
fn a_later_cutoff_is_suggested_only_if_the_cutoff_excluded_a_release() {
    let sandbox = Sandbox::empty();
    sandbox.run("init ../units --publisher acme --version 1.0.0").ok();
    sandbox.write("units/units.sysml", "package Units;");
    sandbox.run("-C ../units include units.sysml").ok();
    sandbox.run("-C ../units build {root}/units.kpar").ok();
    sandbox.run("index init --index-root ../index").ok();
    sandbox.run("index add --index-root ../index --kpar-path ../units.kpar").ok();

    sandbox.uses(&["acme/units ^2"]);
    sandbox.run("lock --exclude-newer 2026-06-01").fails(3).never_says("--exclude-newer");
    sandbox.uses(&["acme/units ^1"]);
    sandbox.run("lock --exclude-newer 2025-06-01").fails(3).says("try a later date");
    sandbox.run("lock --exclude-newer 2026-06-01").ok();
}

/// Returns a project with acme/units locked, and a directory `other` with an unrelated acme/units.
fn locked_with_another_index() -> Sandbox {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.run("lock").ok();
    Layout::Tree.index(&unrelated_releases(&["acme/units 1.0.0"])).write(&sandbox.path("other"));
    sandbox
}

#[test]
fn a_suggested_switch_names_the_index_that_has_the_different_files() {
    for line in ["update --index ../other", "lock --switch-index --default-index ../other"] {
        let sandbox = locked_with_another_index();
        let failed = sandbox.run(line).fails(4);
        sandbox.follow_hint(&failed).ok().says("Switching from");
    }
}

#[test]
fn a_suggested_switch_names_a_rebuilt_index_that_is_not_configured() {
    let sandbox = Sandbox::new(&[], &["acme/units"]);
    Layout::Tree.index(&releases(&["acme/units 1.1.0"])).write(&sandbox.path("other"));
    sandbox.run("lock --index ../other").ok();
    sandbox.remove("other");
    Layout::Tree.index(&releases(&["acme/units 1.0.0"])).write(&sandbox.path("other"));
    let warned = sandbox.run("update").ok().says("If the index was rebuilt");
    sandbox.follow_hint(&warned).ok();
    assert_eq!(sandbox.pins(), ["units 1.0.0"]);
}

#[test]
fn leaving_an_index_that_has_failed_needs_another_index() {
    let sandbox = Sandbox::new(&[], &["acme/units"]);
    let index = Layout::Tree.index(&releases(&["acme/units 1.0.0"]));
    index.write(&sandbox.path("old"));
    index.write(&sandbox.path("new"));
    sandbox.run("lock --index ../old").ok();
    sandbox.remove("old");
    sandbox.run("update").fails(1).says("`kerpin lock --switch-index --index URL`");
    sandbox.run("lock --switch-index --index ../new").ok().says("Switching from");
}

#[test]
fn an_index_that_no_longer_has_a_project_is_not_suggested() {
    let sandbox = locked_with_another_index();
    sandbox.publish(Layout::Tree, &releases(&["acme/motor 1.0.0"]));
    for line in ["update", "update acme/units --switch-index"] {
        sandbox
            .run(line)
            .fails(3)
            .says("which no longer has it")
            .says("`kerpin update acme/units --switch-index --index URL`");
    }
    sandbox.run("update acme/units --switch-index --index ../other").ok();
}

#[test]
fn the_index_flag_is_not_suggested_for_a_project_that_publishers_restricts() {
    let sandbox = Sandbox::new(&[], &["acme/units"]);
    Layout::Tree.index(&releases(&["acme/motor 1.0.0"])).write(&sandbox.path("first"));
    Layout::Tree.index(&releases(&["acme/units 1.0.0"])).write(&sandbox.path("second"));
    let entry = |name| format!("[[index]]\nurl = \"../{name}\"\npublishers = [\"acme\"]\n");
    sandbox.write("app/sysand.toml", entry("first"));
    sandbox.run("lock").fails(3).says("add its publisher to").never_says("`--index`");
    sandbox.write("app/sysand.toml", entry("first") + &entry("second"));
    sandbox.run("lock").ok();
}

#[test]
fn the_suggested_search_has_the_name_that_was_not_found() {
    let sandbox = Sandbox::new(&["acme/electric-motor 1.0.0"], &[]);
    let failed = sandbox.run("add motor").fails(1);
    assert!(sandbox.follow_hint(&failed).ok().stdout.contains("acme/electric-motor"));
}

#[test]
fn a_suggested_constraint_does_not_drop_the_rest_of_the_add_command() {
    let sandbox = Sandbox::new(&["acme/gear 1.0.0", "acme/units 1.0.0"], &[]);
    sandbox.run("init ../gear --publisher acme --version 1.0.0").ok();
    sandbox.follow_hint(&sandbox.run("add acme/gear@2 acme/units@1").fails(3)).ok();
    assert_eq!(sandbox.pins(), ["gear 1.0.0", "units 1.0.0"]);
    sandbox
        .run("add acme/gear@2 --as-local-src ../gear")
        .fails(3)
        .says("run this command again with the constraint `^1`")
        .never_says("kerpin add");
    sandbox.run("add acme/gear@^1 --as-local-src ../gear").ok();
}

#[test]
fn a_failed_add_is_repeated_after_another_constraint_is_changed() {
    let published = [
        "acme/brakes 1.0.0; acme/units ^1",
        "acme/motor 1.0.0; acme/units ^1",
        "acme/motor 2.0.0; acme/units ^2",
        "acme/units 1.0.0",
        "acme/units 2.0.0",
    ];
    let sandbox = Sandbox::new(&published, &["acme/motor ^2"]);
    let failed = sandbox.run("add acme/brakes@1").fails(3).says("and then run this command again");
    sandbox.follow_hint(&failed).ok();
    sandbox.run("add acme/brakes@1").ok();
}

#[test]
fn the_hint_for_a_project_with_only_yanked_versions_lists_the_versions() {
    let sandbox = Sandbox::empty();
    sandbox.write_archives(&releases(&["acme/units 1.0.0"]));
    sandbox.index("init").ok();
    sandbox.index("add --kpar-path ../kpars").ok();
    sandbox.index("yank acme/units --version 1.0.0").ok();
    sandbox.uses(&["acme/units"]);
    let failed = sandbox.run("lock").fails(3).never_says("override");
    assert!(sandbox.follow_hint(&failed).ok().stdout.contains("yanked"));
}

#[test]
fn update_suggests_precise_for_a_version_in_a_separate_argument() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0", "acme/units 1.1.0"], &["acme/units"]);
    sandbox.run("lock").ok();
    sandbox.follow_hint(&sandbox.run("update acme/units 1.0.0").fails(1)).ok();
    assert_eq!(sandbox.pins(), ["units 1.0.0"]);
}

#[test]
fn one_hint_fixes_every_conflict_between_members() {
    let sandbox = Sandbox::workspace(&[
        "acme/app 1.0.0; acme/motor ^1; acme/units ^1",
        "acme/motor 3.0.0-rc.1; acme/units =1.0.0",
        "acme/units 2.0.0",
    ]);
    sandbox.publish(Layout::Tree, &releases(&["acme/units 1.0.0", "acme/motor 1.0.0"]));
    let failed = sandbox.run("lock").fails(3).says("is your own project").never_says("nearest");
    sandbox.follow_hint(&failed).ok();
    sandbox.run("lock").ok();
    assert_eq!(sandbox.pins(), ["motor 3.0.0-rc.1", "units 2.0.0"]);
}

#[test]
fn adding_an_old_release_of_a_member_suggests_the_members_own_version() {
    let sandbox = Sandbox::workspace(&["acme/app 1.0.0", "acme/units 2.0.0"]);
    sandbox.publish(Layout::Tree, &releases(&["acme/units 1.0.0"]));
    for project in ["acme/units@1", "acme/units@latest"] {
        let failed = sandbox.run(&format!("-C acme/app add {project}")).fails(3);
        sandbox.follow_hint(&failed).ok().says("acme/units ^2");
    }
}

#[test]
fn the_hint_for_a_release_that_rejects_a_member_replaces_that_release() {
    let sandbox = Sandbox::workspace(&["acme/app 1.0.0; other/lib 1", "acme/units 2.0.0"]);
    sandbox
        .publish(Layout::Tree, &releases(&["other/lib 1.0.0; acme/units ^1", "acme/units 1.0.0"]));
    let failed = sandbox.run("lock").fails(3);
    let commands = failed.stderr.split('`').filter_map(|part| part.strip_prefix("kerpin "));
    for command in commands {
        let words = shlex::split(&command.replace("DIR", "[ROOT]/copy")).unwrap();
        let words = words.iter().map(|word| word.replace("[ROOT]", sandbox.root.to_str().unwrap()));
        sandbox.finish(sandbox.program(KERPIN, "app").args(words)).ok();
    }
    sandbox.run("lock").ok();
    assert!(sandbox.json("app/acme/units/.project.json")["usage"].is_null());
}

#[test]
fn no_command_suggests_an_old_release_of_a_member() {
    let sandbox = Sandbox::workspace(&["acme/app 1.0.0; acme/units 1", "acme/units 1.0.0"]);
    for line in ["sync", "publish --workspace --index ../index", "version major --workspace"] {
        sandbox.run(line).ok();
    }
    for (line, code) in [("update acme/units@1.0.0", 1), ("update acme/units --precise 1.0.0", 3)] {
        sandbox.run(line).fails(code).says("the `version` command").never_says("`kerpin");
    }
    for line in ["-C acme/app sources", "env sources acme/app"] {
        assert!(sandbox.run(line).ok().stdout.contains("app/acme/units/model.sysml"));
    }
}
