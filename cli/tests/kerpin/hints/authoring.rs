//! Tests the hints about checking, building and publishing a project.

use crate::support::*;

/// Returns a project that has `dependencies` and one listed model file.
fn project(dependencies: &[&str], model: &str) -> Sandbox {
    let published = ["acme/motor 1.0.0; acme/units ^1", "acme/units 1.0.0", "acme/units 2.0.0"];
    let sandbox = Sandbox::new(&published, dependencies);
    sandbox.write("app/Car.sysml", model);
    sandbox.run("include .").ok();
    sandbox
}

#[test]
fn check_shows_the_resolvers_explanation_and_hint() {
    let model = "package Car { import acme_motor::*; import acme_units::*; }";
    let sandbox = project(&["acme/motor ^1", "acme/units ^2"], model);
    let resolver_error = sandbox.run("lock").fails(3);
    let checked = sandbox.run("check").fails(1).never_says("kerpin lock");
    for line in resolver_error.stderr.lines() {
        let text = line.trim().trim_start_matches("error: ").trim_start_matches("hint: ");
        assert!(checked.stdout.contains(text), "expected {text:?} in:\n{checked}");
    }
    sandbox.follow_hint(&checked).ok();
    sandbox.run("check --strict").ok();
}

#[test]
fn check_suggests_locking_an_invalid_lockfile_only_if_that_can_succeed() {
    let sandbox = project(&["acme/motor ^1"], "package Car { import acme_motor::*; }");
    sandbox.run("lock").ok();
    let invalid = sandbox.read("app/sysand-lock.toml").replace("units ^1", "units ^9");
    sandbox.write("app/sysand-lock.toml", &invalid);
    let checked = sandbox.run("check");
    assert!(checked.stdout.contains("[invalid-lockfile]"), "{checked}");
    sandbox.follow_hint(&checked).ok();
    sandbox.run("check --strict").ok();

    sandbox.write("app/sysand-lock.toml", &invalid);
    sandbox.uses(&["acme/motor ^1", "acme/absent ^1"]);
    let checked = sandbox.run("check").fails(1).never_says("kerpin lock");
    assert!(checked.stdout.contains("[invalid-lockfile]"), "{checked}");
}

#[test]
fn check_shows_why_the_only_model_file_cannot_be_listed() {
    let sandbox = Sandbox::new(&[], &[]);
    sandbox.write("app/Car.sysml", "package Car {");
    let checked = sandbox.run("check").fails(1);
    assert!(checked.stdout.contains("this `{` is never closed"), "{checked}");
    sandbox.write("app/Car.sysml", "package Car {}");
    sandbox.follow_hint(&checked).ok();
}

#[test]
fn the_fix_for_a_stale_checksum_works_despite_a_syntax_error() {
    let sandbox = project(&[], "package Car;");
    sandbox.run("include --compute-checksum Car.sysml").ok();
    sandbox.write("app/Car.sysml", "package Car {");
    sandbox.follow_hint(&sandbox.run("check").fails(1)).ok();
    sandbox.run("check").fails(1).never_says("stale-checksum");
}

#[test]
fn check_suggests_setting_the_field_that_makes_the_iri_invalid() {
    for field in ["publisher", "name"] {
        let sandbox = project(&[], "package Car;");
        sandbox.edit_json("app/.project.json", |info| info[field] = "a".into());
        // The placeholder `VALUE` is itself a valid publisher and name.
        sandbox.follow_hint(&sandbox.run("check --strict").fails(1)).ok();
        sandbox.run("check --strict").ok();
    }
}

#[test]
fn the_suggested_search_works_for_a_name_that_looks_like_a_flag() {
    let sandbox = project(&[], "package Car { import '-x'::*; }");
    sandbox.follow_hint(&sandbox.run("check").fails(1)).ok();
}

#[test]
fn the_hint_for_a_missing_meta_json_creates_the_file() {
    for command in ["build", "clone --path . --target ../copy"] {
        let sandbox = Sandbox::new(&[], &[]);
        sandbox.remove("app/.meta.json");
        let failed = sandbox.run(command).fails(1).says("has no `.meta.json`");
        sandbox.follow_hint(&failed).ok();
        sandbox.run(command).ok();
    }
}

#[test]
fn the_hint_for_a_conflicting_metamodel_works_at_the_workspace_root() {
    let sandbox = Sandbox::empty();
    let workspace = r#"{"projects": [], "meta": {"metamodel": "urn:example:shared"}}"#;
    sandbox.write("app/.workspace.json", workspace);
    sandbox.run("init rover --publisher acme").ok();
    sandbox.run("-C rover info metamodel --set-custom urn:example:own").ok();
    sandbox.follow_hint(&sandbox.run("build").fails(1)).ok();
    sandbox.run("build").ok();
}

#[test]
fn the_hint_for_an_unexpected_version_sets_that_version() {
    let sandbox = project(&[], "package Car;");
    let publish = "publish --index {url} --dry-run --expect-version v2.0.0";
    sandbox.run("build").ok();
    sandbox.follow_hint(&sandbox.run(publish).fails(1).says("is expected")).ok();
    sandbox.run("build").ok().says("app-2.0.0.kpar");
    sandbox.run(publish).never_says("is expected");
}

#[test]
fn the_hint_for_a_project_that_is_not_installed_installs_it() {
    let sandbox = project(&["acme/units ^2"], "package Car;");
    sandbox.run("lock").ok();
    for (command, message, hint) in [
        ("env sources acme/units", "acme/units is not installed", "`kerpin sync`"),
        ("env sources acme/units 1.0.0", "acme/units ^1.0.0 is not installed", "--allow-multiple"),
        ("env sources acme/motor", "acme/motor is not installed", "`kerpin env install"),
    ] {
        sandbox.follow_hint(&sandbox.run(command).fails(1).says(message).says(hint)).ok();
        sandbox.run(command).ok();
    }
}

#[test]
fn the_hint_for_a_missing_environment_works_outside_a_project() {
    let sandbox = Sandbox::empty();
    sandbox.follow_hint(&sandbox.run("env list").fails(1)).ok();
    sandbox.run("env list").ok();
}

#[test]
fn the_hint_outside_a_project_creates_a_project() {
    let sandbox = Sandbox::new(&[], &[]);
    sandbox.remove("app");
    sandbox.write("app/Car.sysml", "package Car;");
    sandbox.follow_hint(&sandbox.run("lock").fails(1)).ok();
    sandbox.run("lock").ok();
}

#[test]
fn the_hint_for_a_missing_listed_file_excludes_that_file() {
    let sandbox = project(&[], "package Car;");
    sandbox.write("app/-old part.sysml", "package Old;");
    sandbox.run("include .").ok();
    sandbox.remove("app/-old part.sysml");
    sandbox.follow_hint(&sandbox.run("build").fails(1)).ok();
    sandbox.run("build").ok();
}

#[test]
fn the_hint_for_a_release_without_an_iri_sets_the_invalid_field() {
    for (field, value) in [("publisher", None), ("publisher", Some("a")), ("name", Some("a"))] {
        let sandbox = project(&[], "package Car;");
        sandbox.run("info publisher --set acme").ok();
        sandbox.edit_json("app/.project.json", |info| info[field] = value.into());
        sandbox.follow_hint(&sandbox.run("build").ok().says("`kerpin info")).ok();
        sandbox.run("build").ok().never_says("IRI");
    }
}

#[test]
fn check_mentions_the_iris_list_only_in_a_workspace() {
    let sandbox = project(&[], "package Car;");
    sandbox.run("info name --set a").ok();
    let checked = sandbox.run("check");
    assert!(checked.stdout.contains("3 to 50") && !checked.stdout.contains("`iris`"), "{checked}");
    sandbox.write(".workspace.json", r#"{"projects": [{"path": "app", "iris": []}]}"#);
    assert!(sandbox.run("check").stdout.contains("`iris` list"));
}
