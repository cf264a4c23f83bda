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

#[test]
fn members_with_the_same_name_are_built_into_different_files() {
    let members = [
        "north/core 1.0.0",
        "south/core 1.0.0",
        "west/core 2.0.0",
        "acme/a-b 1.0.0",
        "acme/a.b 1.0.0",
    ];
    let sandbox = Sandbox::workspace(&members);
    sandbox.run("build").ok();
    let together = sandbox.tree("app/output");
    assert_eq!(together.0.len(), members.len());
    for name in ["north-core-1.0.0.kpar", "south-core-1.0.0.kpar", "core-2.0.0.kpar"] {
        assert!(together.0.contains_key(name), "{name}");
    }
    sandbox.remove("app/output");
    for member in releases(&members) {
        sandbox.run(&format!("-C {} build", member.id)).ok();
    }
    assert_eq!(sandbox.tree("app/output"), together);
}

#[test]
fn publish_never_takes_the_archive_of_another_member() {
    let sandbox = Sandbox::workspace(&["north/core 1.0.0", "south/core 1.0.0"]);
    // sysand writes the archives of both members to this path.
    sandbox.run("-C south/core build ../../output/core-1.0.0.kpar").ok();
    let publish =
        |member: &str| sandbox.run(&format!("-C {member} publish --index {{root}}/index"));
    let wrong_archive = publish("north/core").fails(1).says("contains south/core 1.0.0");
    publish("south/core").ok().says("south/core 1.0.0");
    sandbox.follow_hint(&wrong_archive).ok();
    publish("north/core").ok().says("north/core 1.0.0");
}

#[test]
fn a_member_without_licence_texts_uses_the_texts_of_the_workspace() {
    let sandbox = Sandbox::workspace(&["acme/units 1.0.0", "acme/motor 1.0.0"]);
    sandbox.write("app/acme/motor/LICENSES/MIT.md", "own text");
    sandbox.run("check --strict").ok();
    sandbox.run("build").ok().never_says("warning");
    for (name, file, text) in [("units", "MIT.txt", "MIT"), ("motor", "MIT.md", "own text")] {
        sandbox.run(&format!("clone output/{name}-1.0.0.kpar --no-deps --target ../{name}")).ok();
        assert_eq!(sandbox.names_in(&format!("{name}/LICENSES")), [file]);
        assert_eq!(sandbox.read(&format!("{name}/LICENSES/{file}")), text);
    }
    sandbox.remove("app/LICENSES");
    let findings = sandbox.run("check --strict").fails(1).stdout;
    assert!(findings.contains("`LICENSES/MIT.txt` in the workspace's root"), "{findings}");
}

#[test]
fn init_adds_only_the_missing_lines_to_gitignore() {
    for (before, after) in [
        (&b""[..], &b"/.sysand/\n/output/\n"[..]),
        (b"# caf\xe9\r\n*.tmp", b"# caf\xe9\r\n*.tmp\r\n/.sysand/\r\n/output/\r\n"),
        (b"\xef\xbb\xbf.sysand\r\n", b"\xef\xbb\xbf.sysand\r\n/output/\r\n"),
        (b"!.sysand/\nout*\n", b"!.sysand/\nout*\n"),
        (b"\xff\xfea\0", b"\xff\xfea\0"),
    ] {
        let sandbox = Sandbox::empty();
        if !before.is_empty() {
            sandbox.write("app/.gitignore", before);
        }
        let ran = sandbox.run("init --publisher acme").ok();
        assert_eq!(sandbox.tree("app").0[".gitignore"], after);
        assert_eq!(ran.stderr.contains("warning"), before.contains(&0), "{ran}");
    }
}

#[test]
fn a_new_member_does_not_make_git_ignore_an_environment_that_may_be_committed() {
    let sandbox = Sandbox::workspace(&["acme/units 1.0.0"]);
    sandbox.run("sync").ok();
    sandbox.run("init motor --publisher acme").ok();
    assert_eq!(sandbox.read("app/.gitignore"), "/output/\n");
    assert!(!sandbox.exists("app/motor/.gitignore"));
}

#[test]
fn init_creates_a_workspace_that_later_projects_join() {
    let sandbox = Sandbox::new(&[], &[]);
    sandbox.run("init --workspace ../new").ok();
    sandbox.run("init ../new/units --publisher acme").ok().says("Joining the workspace");
    assert_eq!(sandbox.run("-C ../new version").ok().stdout, "acme/units 0.0.1\n");
    assert_eq!(sandbox.read("new/.gitignore"), "/.sysand/\n/output/\n");
    sandbox.run("init --workspace ../new").fails(1).says("already a workspace");
    sandbox.run("init --workspace --publisher acme").fails(2);

    sandbox.run("init --workspace").ok();
    assert_eq!(sandbox.run("version --workspace").ok().stdout, "acme/app 0.1.0\n");
}

#[test]
fn a_member_without_dependents_is_found_by_its_publisher_and_name() {
    let members = ["north/core 1.0.0; acme/units 1", "south/core 2.0.0", "acme/units 1.0.0"];
    let sandbox = Sandbox::workspace(&members);
    sandbox.run("sync").ok();
    for (line, expected) in [
        ("tree north/core", "north/core 1.0.0\n└── acme/units 1.0.0\n"),
        ("why pkg:sysand/south/core", "south/core 2.0.0\n"),
        ("env sources south/core", "[ROOT]/app/south/core/model.sysml\n"),
        (
            "env sources north/core@1",
            "[ROOT]/app/north/core/model.sysml\n[ROOT]/app/acme/units/model.sysml\n",
        ),
    ] {
        assert_eq!(sandbox.run(line).ok().stdout, expected);
    }
    assert!(sandbox.run("env list").ok().stdout.contains("pkg:sysand/south/core"));
    sandbox.run("update south/core").ok();
    for line in ["tree core", "update core", "env sources core"] {
        sandbox.run(line).fails(1).says("`north/core` or `south/core`");
    }
    sandbox.run("env sources south/core@1").fails(1).says("matches 2.0.0").never_says("install");

    let roots = &sandbox.run("tree --format json").ok().json()["roots"];
    let ids = ["north/core", "south/core", "acme/units"].map(|name| format!("pkg:sysand/{name}"));
    assert_eq!(*roots, serde_json::json!(ids));

    let document = sandbox.run("export").ok().json();
    let components = document["components"].as_array().unwrap().iter();
    let mut purls: Vec<_> = components.map(|it| it["purl"].as_str().unwrap()).collect();
    purls.sort();
    let expected = ["acme/units@1.0.0", "north/core@1.0.0", "south/core@2.0.0"];
    assert_eq!(purls, expected.map(|name| format!("pkg:sysand/{name}")));
}

#[test]
fn a_standalone_project_is_found_by_its_publisher_and_name() {
    let sandbox = Sandbox::new(&[], &[]);
    sandbox.run("sync").ok();
    for line in ["tree acme/app", "why acme/app", "env sources acme/app"] {
        sandbox.run(line).ok();
    }
    let purl = &sandbox.run("export").ok().json()["metadata"]["component"]["purl"];
    assert_eq!(purl, "pkg:sysand/acme/app@0.1.0");
}
