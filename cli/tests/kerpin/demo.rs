//! Tests the first command in the README.

use crate::support::*;

#[test]
fn the_demo_project_syncs_without_a_server() {
    let sandbox = Sandbox::empty();
    let demo = demo();
    demo.write(&sandbox.path("demo"));
    insta::assert_snapshot!(sandbox.run("-C ../demo/rover sync"), @"
    exit 0
    --- stderr
    Locked 7 projects
    Fetching 4 projects (3.03 KiB)
    Synced `.sysand`: 4 added, 0 changed, 0 removed
     + acme/brakes 1.0.0
     + acme/motor 3.1.0
     + acme/units 1.4.0
     + urn:acme:battery 0.9.0
    ");
    sandbox.run("-C ../demo/rover verify").ok();
    assert_eq!(sandbox.server.take_lines(), [""; 0]);

    let mut written = sandbox.tree("demo");
    written.0.retain(|name, bytes| demo.0.get(name) != Some(bytes));
    assert!(
        written
            .names()
            .iter()
            .all(|name| name.starts_with("rover/.sysand/") || *name == "rover/sysand-lock.toml"),
        "{written:?}"
    );
}
