//! Tests creating, checking and building a workspace, and finding its members.

use crate::support::*;

#[test]
fn check_and_build_at_the_root_include_every_member_if_the_root_is_a_member() {
    let sandbox = Sandbox::workspace(&["acme/units 1.0.0"]);
    sandbox.run("init . --publisher acme --name root").ok();
    sandbox.run("check").ok().says("Checked 2 projects");
    sandbox.run("-C acme/units check").ok().says("Checked 1 project");
    for (line, directory) in [("build", "app/output"), ("build dist", "app/dist")] {
        sandbox.run(line).ok();
        assert_eq!(sandbox.names_in(directory), ["root-0.0.1.kpar", "units-1.0.0.kpar"]);
    }
    assert!(sandbox.run("build --list").ok().stdout.contains("acme/units/model.sysml"));

    sandbox.run("build one/root.kpar").ok();
    assert_eq!(sandbox.names_in("app/one"), ["root.kpar"]);
    sandbox.run("-C acme/units build ../../other/").ok();
    assert_eq!(sandbox.names_in("app/other"), ["units-1.0.0.kpar"]);
}
