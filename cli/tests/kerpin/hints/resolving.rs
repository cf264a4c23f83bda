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
