//! Tests the warning for a source that contains a different project than the dependency names.

use crate::support::*;

const COMMANDS: [&str; 6] = [
    "lock",
    "sync",
    "tree",
    "check",
    "clone acme/units --target ../copy",
    "env install acme/units",
];

#[test]
fn every_command_warns_when_an_override_contains_a_different_project() {
    let sandbox = Sandbox::new(&[], &["acme/units"]);
    for name in ["units", "motor"] {
        let release = release(&format!("acme/{name} 1.0.0"));
        release.files().write(&sandbox.path(&format!("index/{name}")));
        sandbox.write(&format!("index/{name}.kpar"), release.kpar());
    }
    for source in [
        "editable = '../index/NAME'",
        "src_path = '../index/NAME'",
        "kpar_path = '../index/NAME.kpar'",
        "remote_src = 'URL/NAME/'",
        "remote_kpar = 'URL/NAME.kpar'",
    ] {
        for name in ["units", "motor"] {
            let source = source.replace("NAME", name).replace("URL", &sandbox.server.url());
            let config = format!(
                "[[project]]\nidentifiers = ['pkg:sysand/acme/units']\nsources = [{{ {source} }}]\n"
            );
            sandbox.write("app/sysand.toml", config);
            sandbox.run_each(&COMMANDS, |_, ran| {
                let warning = "contains the project `acme/motor`, but is used as acme/units";
                assert_eq!(ran.ok().stderr.contains(warning), name == "motor", "{source}");
            });
        }
    }
    sandbox.remove("app/sysand.toml");
    sandbox
        .run("env install acme/units --path ../index/motor")
        .ok()
        .says("contains the project `acme/motor`");
}

#[test]
fn an_override_for_an_iri_without_a_name_is_compared_with_the_locked_project() {
    let sandbox = Sandbox::new(&["urn:x:units 1.0.0"], &["urn:x:units"]);
    release("acme/motor 1.0.0").files().write(&sandbox.path("motor"));
    sandbox.run("lock").ok();
    sandbox.run("add urn:x:units --as-editable ../motor").ok().says(
        "contains the project `acme/motor`, but is used as urn:x:units, which was the project `units`",
    );
}
