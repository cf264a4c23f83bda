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
