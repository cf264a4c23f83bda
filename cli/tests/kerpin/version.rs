//! Tests `version`, and building with another version.

use insta::assert_snapshot;

use crate::support::*;

const MEMBERS: [&str; 3] = [
    "acme/app 0.3.0; acme/motor =1.2.0; acme/units 1.0",
    "acme/motor 1.2.0; acme/units ^1",
    "acme/units 1.0.0",
];

fn constraints(sandbox: &Sandbox, directory: &str) -> Vec<String> {
    let info = sandbox.json(&format!("{directory}/.project.json"));
    let usages = info["usage"].as_array().unwrap().iter();
    usages.map(|usage| usage["versionConstraint"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn version_prints_one_version_or_the_version_of_every_member() {
    let sandbox = Sandbox::workspace(&MEMBERS);
    assert_eq!(sandbox.run("-C acme/motor version").ok().stdout, "1.2.0\n");
    for line in ["version", "-C acme/motor version --workspace"] {
        let all = "acme/app 0.3.0\nacme/motor 1.2.0\nacme/units 1.0.0\n";
        assert_eq!(sandbox.run(line).ok().stdout, all);
    }
    sandbox.run("version minor").fails(1).says("pass `--workspace`");
}

#[test]
fn a_new_version_moves_the_constraints_of_siblings_and_updates_the_lockfile() {
    let sandbox = Sandbox::workspace(&MEMBERS);
    sandbox.run("sync").ok();
    let before = sandbox.tree("app");
    sandbox.run("-C acme/units version major --dry-run").ok().says("Would change acme/units");
    assert_eq!(sandbox.tree("app"), before);
    assert_snapshot!(sandbox.run("-C acme/units version major"), @"
    exit 0
    --- stderr
    Changed acme/units 1.0.0 -> 2.0.0
    Changed 2 constraints
     ~ acme/app depends on acme/units ^1.0 -> ^2.0
     ~ acme/motor depends on acme/units ^1 -> ^2
    Updated the lockfile
    Run `kerpin sync` to install the locked versions into `.sysand`
    ");
    sandbox.run("lock --check").ok();

    for (change, app) in [
        ("minor", ["=1.3.0", "2.1"]),
        ("v3.0.0-rc.1", ["=3.0.0-rc.1", "3.0.0-rc.1"]),
        ("major", ["=3.0.0", "3.0.0"]),
    ] {
        sandbox.run(&format!("version {change} --workspace")).ok();
        assert_eq!(constraints(&sandbox, "app/acme/app"), app);
        sandbox.run("lock --check").ok();
    }
    assert_eq!(sandbox.server.take_lines(), [""; 0]);
}

#[test]
fn only_the_version_and_the_constraints_change_in_a_manifest() {
    let sandbox = Sandbox::workspace(&["acme/app 1.0.0", "acme/units 1.0.0"]);
    sandbox.replace(
        "app/.workspace.json",
        r#"units","iris":[]"#,
        r#"units","iris":["urn:x:units"]"#,
    );
    let manifest = "\u{feff}{\r\n\t\"version\" :\"1.0.0\", \"publisher\":\"acme\",\"name\":\"app\",\r\n\
        \t\"usage\": [ {\"versionConstraint\":\"1.0.0\",  \"resource\":\"urn:x:units\"},\r\n\
        {\"publisher\":\"Acme\",\"name\":\"Units\",\"versionConstraint\":\"~1.0.0\"},\r\n\
        {\"resource\":\"urn:x:other\",\"versionConstraint\":\"1.0\"} ] }";
    sandbox.write("app/acme/app/.project.json", manifest);
    let units = sandbox.read("app/acme/units/.project.json");
    sandbox.run("version 2.0.0 --workspace").ok();
    assert_eq!(sandbox.read("app/acme/app/.project.json"), manifest.replace("1.0.0", "2.0.0"));
    assert_eq!(sandbox.read("app/acme/units/.project.json"), units.replace("1.0.0", "2.0.0"));
    assert!(!sandbox.exists("app/sysand-lock.toml"));
}

#[test]
fn no_file_changes_if_the_new_version_is_invalid_or_cannot_be_locked() {
    let sandbox = Sandbox::workspace(&["acme/app 1.0.0; other/lib 1", "acme/units 1.0.0"]);
    sandbox.publish(Layout::Tree, &releases(&["other/lib 1.0.0; acme/units ^1"]));
    sandbox.run("lock").ok();
    let before = sandbox.tree("app");
    sandbox.run("version 2.0 --workspace").fails(1).says("`2.0.0`");
    sandbox.run("version 2.0.0+x --workspace").fails(1).says("build metadata");
    sandbox.run("version major --workspace").fails(3).says("No version was changed");
    assert_eq!(sandbox.tree("app"), before);
}

#[test]
fn build_uses_another_version_without_changing_the_project() {
    let sandbox = Sandbox::workspace(&MEMBERS);
    let before = sandbox.tree("app");
    sandbox.run("build ../all --version 1.2.3-dev.42").ok().never_says("warning");
    sandbox.run("-C acme/motor build {root}/one/ --version v1.2.3-dev.43").ok();
    sandbox.run("build --version 1.2").fails(1).says("`1.2.0`");
    assert_eq!(sandbox.tree("app"), before);

    for (archive, expected) in [
        ("all/app-1.2.3-dev.42", &["=1.2.3-dev.42", "1.2.3-dev.42"][..]),
        ("one/motor-1.2.3-dev.43", &["^1"]),
    ] {
        sandbox.remove("copy");
        sandbox.run(&format!("clone ../{archive}.kpar --no-deps --target ../copy")).ok();
        assert!(archive.ends_with(sandbox.json("copy/.project.json")["version"].as_str().unwrap()));
        assert_eq!(constraints(&sandbox, "copy"), expected);
    }
}
