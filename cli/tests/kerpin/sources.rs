//! Tests workspaces and every kind of project source.

use insta::assert_snapshot;
use serde_json::json;

use crate::support::*;

fn write_override(sandbox: &Sandbox, key: &str, value: &str) {
    sandbox.write("app/sysand.toml", format!("[[project]]\nidentifiers = ['urn:x:lib', 'urn:x:alias']\nsources = [{{ src_path = '../nowhere' }}, {{ {key} = '{value}' }}]\n"));
}

/// Writes `lib` as a directory, an archive and a git repository, in the served directory.
fn write_all_sources(sandbox: &Sandbox, lib: &Release) {
    write_directory_and_archive(sandbox, lib);
    sandbox.commit("index/lib");
}

fn write_directory_and_archive(sandbox: &Sandbox, lib: &Release) {
    lib.files().write(&sandbox.path("index/lib"));
    sandbox.write("index/lib.kpar", lib.kpar());
}

#[test]
fn each_kind_of_override_is_locked_and_installed_and_a_change_outdates_the_lockfile() {
    check_overrides(false);
}

#[test]
fn a_git_override_is_locked_and_installed_and_a_change_outdates_the_lockfile() {
    check_overrides(true);
}

fn check_overrides(is_git: bool) {
    let (sandbox, lib) = (
        Sandbox::new(&["acme/units 1.0.0", "urn:x:lib 9.0.0"], &["urn:x:alias"]),
        release("urn:x:lib 1.0.0; acme/units"),
    );
    write_directory_and_archive(&sandbox, &lib);
    let url = sandbox.server.url();
    let mut kinds = vec![
        ("editable", "../index/lib".to_owned()),
        ("src_path", "../index/lib".to_owned()),
        ("kpar_path", "../index/lib.kpar".to_owned()),
        ("remote_kpar", format!("{url}/lib.kpar")),
        ("remote_src", format!("{url}/lib/")),
    ];
    if is_git {
        sandbox.commit("index/lib");
        kinds = vec![("remote_git", sandbox.file_url("index/lib"))];
    }
    for (key, value) in &kinds {
        write_override(&sandbox, key, value);
        sandbox.run("lock --check").fails(6);
        sandbox.run("sync").ok().never_says("warning");
        assert_eq!(
            (sandbox.pins(), &sandbox.source("lib")[key]),
            (vec!["lib 1.0.0".into(), "units 1.0.0".into()], &json!(value))
        );
        assert_eq!(
            sandbox.tree("app/.sysand/lib/lib_1.0.0"),
            if *key == "editable" { Site::default() } else { lib.files() },
            "{key}"
        );
        sandbox.run("sync --locked --offline").ok().says("nothing to do");
        sandbox.run("sync --reinstall --offline").ok();
        sandbox.run("verify").ok();
    }
    sandbox.uses(&["urn:x:lib"]);
    for (key, value) in &kinds {
        write_override(&sandbox, key, value);
        sandbox.run("lock").ok();
        sandbox.remove("app/sysand.toml");
        sandbox.run("lock").ok();
        assert_eq!(sandbox.pins(), ["lib 9.0.0"], "{key}");
    }
}

fn check_iri_as_source(sandbox: &Sandbox, lib: &Release, iri: &str, key: &str) {
    sandbox.uses(&[iri]);
    sandbox.run("sync --no-cache").ok();
    assert!(sandbox.source("lib")[key].is_string(), "{iri}");
    assert_eq!(
        sandbox.tree(&format!("app/.sysand/lib/{}", sandbox.installed().join(""))),
        lib.files()
    );
    sandbox.run("lock --check").ok();
}

#[test]
fn an_iri_can_be_the_url_of_a_git_repository() {
    let (sandbox, lib) = (Sandbox::new(&[], &[]), release("urn:x:lib 1.0.0"));
    write_all_sources(&sandbox, &lib);
    sandbox
        .finish(sandbox.program("git", "index").args(["clone", "-q", "--bare", "lib", "bare"]))
        .ok();
    sandbox.finish(sandbox.program("git", "index/bare").arg("update-server-info")).ok();
    let url = sandbox.server.url();
    for iri in [
        format!("git+{}", sandbox.file_url("index/lib")),
        format!("{url}/bare"),
        format!("git+{url}/bare"),
    ] {
        check_iri_as_source(&sandbox, &lib, &iri, "remote_git");
    }
    // A directory that is also a repository is treated as a directory.
    check_iri_as_source(&sandbox, &lib, &sandbox.file_url("index/lib"), "src_path");
}

#[test]
fn an_iri_can_be_the_url_of_a_directory_or_an_archive() {
    let (sandbox, lib) = (Sandbox::new(&[], &[]), release("urn:x:lib 1.0.0"));
    write_directory_and_archive(&sandbox, &lib);
    let url = sandbox.server.url();
    for (iri, key) in [
        (sandbox.file_url("index/lib"), "src_path"),
        (sandbox.file_url("index/lib.kpar"), "kpar_path"),
        (format!("{url}/lib.kpar"), "remote_kpar"),
        (format!("{url}/lib"), "remote_src"),
    ] {
        check_iri_as_source(&sandbox, &lib, &iri, key);
    }
    sandbox.uses(&[&format!("{url}/absent")]);
    sandbox.run("lock").fails(3).says("no index has");

    // An index that lists the URL takes precedence over the URL itself.
    sandbox.uses(&[&format!("{url}/lib.kpar")]);
    Layout::Tree.index(&[release(&format!("{url}/lib.kpar 5.0.0"))]).write(&sandbox.path("first"));
    sandbox.run("lock --index ../first").ok();
    assert_eq!(sandbox.pins(), ["lib.kpar 5.0.0"]);
}

#[cfg(unix)]
#[test]
fn an_ssh_iri_uses_the_configured_ssh_command() {
    let mut sandbox = Sandbox::new(&[], &["ssh://git@127.0.0.1/lib"]);
    write_all_sources(&sandbox, &release("urn:x:lib 1.0.0"));
    sandbox.set("REPOSITORY", sandbox.path("index/lib").to_str().unwrap());
    sandbox.set("GIT_SSH_COMMAND", "sh -c 'git upload-pack \"$REPOSITORY\"'");
    sandbox.set("GIT_SSH_VARIANT", "simple");
    sandbox.run("sync").ok();
    assert_eq!(sandbox.source("lib")["remote_git"], "ssh://git@127.0.0.1/lib");
}

#[test]
fn a_git_source_keeps_its_locked_commit_until_it_is_updated() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["urn:x:lib"]);
    let [old, new] = ["urn:x:lib 1.0.0", "urn:x:lib 1.1.0"].map(release);
    old.files().write(&sandbox.path("lib"));
    let first = sandbox.commit("lib");
    write_override(&sandbox, "remote_git", &sandbox.file_url("lib"));
    sandbox.run("lock").ok();
    new.files().write(&sandbox.path("lib"));
    let second = sandbox.commit("lib");

    sandbox.run("add acme/units --no-cache").ok();
    assert_eq!(
        (&sandbox.source("lib")["git_commit"], sandbox.tree("app/.sysand/lib/lib_1.0.0")),
        (&json!(first), old.files())
    );
    sandbox.run("update urn:x:lib").ok().says("1.0.0 -> 1.1.0");
    assert_eq!(sandbox.source("lib")["git_commit"], second);
    sandbox.replace("app/sysand-lock.toml", &second, &"0".repeat(40));
    sandbox.run("sync").fails(5).says("no longer has the commit");
}

#[test]
fn path_dependencies_are_relative_to_their_project_and_edits_outdate_the_lockfile() {
    let sandbox = Sandbox::new(&["acme/inner 9.0.0", "acme/top 1.0.0; acme/inner"], &[]);
    let mut outer = release("acme/outer 1.0.0");
    outer.usages =
        vec![json!({"kpar_path": "deps/inner.kpar", "publisher": "acme", "name": "inner"})];
    outer.files().write(&sandbox.path("libs/outer"));
    sandbox.write("libs/outer/deps/inner.kpar", release("acme/inner 1.0.0").kpar());
    // One file has no checksum until build time. The other is listed only in the symbol index.
    sandbox.write("libs/outer/loose.sysml", "package Loose;");
    sandbox.edit_json("libs/outer/.meta.json", |meta| {
        (meta["checksum"]["model.sysml"], meta["index"]["Loose"]) =
            (json!({"value": "", "algorithm": "NONE"}), json!("loose.sysml"))
    });
    sandbox.uses_json(vec![
        usage("acme/top"),
        json!({"dir": "..\\libs\\outer", "publisher": "Acme", "name": "outer"}),
    ]);
    sandbox.run("sync").ok();
    assert_eq!(sandbox.pins(), ["inner 1.0.0", "outer 1.0.0", "top 1.0.0"]);
    assert_eq!(sandbox.source("inner")["kpar_path"], "../libs/outer/deps/inner.kpar");

    for file in ["model.sysml", "loose.sysml"] {
        sandbox.write(&format!("libs/outer/{file}"), "package Changed;");
        sandbox.run("sync --locked").fails(6).says("acme/outer has changed");
        sandbox.run("sync --frozen --reinstall").fails(4).says("DigestMismatch");
        sandbox.run("sync").ok().says("~ acme/outer 1.0.0");
        assert_eq!(
            sandbox.read(&format!("app/.sysand/lib/acme-outer_1.0.0/{file}")),
            "package Changed;"
        );
    }
    sandbox.uses_json(vec![json!({"dir": "../libs/outer", "publisher": "acme", "name": "wrong"})]);
    sandbox.run("lock").fails(1).says("contains acme/outer, but the dependency names acme/wrong");
    sandbox.uses_json(vec![json!({"dir": "../libs/typo", "publisher": "acme", "name": "outer"})]);
    assert_snapshot!(sandbox.run("lock"), @"
    exit 1
    --- stderr
    error: there is no project at `[ROOT]/libs/typo`, where acme/outer should be

    hint: fix the source where it is set: in a flag of `add`, in `.project.json`, or under `[[project]]` in `sysand.toml`
    ");
}

#[test]
fn a_downloaded_project_cannot_depend_on_local_files() {
    let sandbox = Sandbox::empty();
    release("acme/secret 1.0.0").files().write(&sandbox.path("secret"));

    let paths = [
        json!({"dir": "../secret", "publisher": "acme", "name": "secret"}),
        usage(&sandbox.file_url("secret")),
        usage(&format!("GIT+{}", sandbox.file_url("secret"))),
    ];
    for (path, layout) in
        paths.into_iter().zip([Layout::Tree, Layout::LegacyArchives, Layout::TreeWithExtras])
    {
        let top = Release { usages: vec![path], ..release("acme/top 1.0.0") };
        sandbox.publish(layout, std::slice::from_ref(&top));
        sandbox.write("index/top.kpar", top.kpar());
        for dependency in ["acme/top".to_owned(), sandbox.server.url() + "/top.kpar"] {
            sandbox.uses(&[&dependency]);
            sandbox.run("sync").fails(3).says("which is not allowed in a downloaded project");
        }
        sandbox.remove("clone");
        sandbox
            .run("clone acme/top --target ../clone")
            .fails(1)
            .says("which is not allowed in a downloaded project");
    }
}

#[test]
fn a_workspace_has_one_lockfile_and_one_environment_from_any_directory() {
    let sandbox = Sandbox::new(
        &["acme/units 1.0.0", "acme/units 1.1.0", "acme/base 9.0.0", "acme/extra 1.0.0"],
        &[],
    );
    sandbox.remove("app");
    release("acme/base 1.0.0; acme/units").files().write(&sandbox.path("app/libs/base"));
    release("acme/rover 0.1.0; acme/base ^1; urn:x:base").files().write(&sandbox.path("app/rover"));
    sandbox.write("app/rover/deep/er/note", "");
    sandbox.write("app/.workspace.json", json!({"projects": [{"path": "rover", "iris": []}, {"path": "libs/base", "iris": ["urn:x:base"]}]}).to_string());
    sandbox.write("app/libs/base/sysand-lock.toml", "lock_version = '0.5'\n[[project]]\nname = 'units'\nversion = '1.0.0'\nidentifiers = ['pkg:sysand/acme/units']\n");

    assert_snapshot!(sandbox.run("-C rover/deep/er sync"), @"
    exit 0
    --- stderr
    warning: `[ROOT]/app/sysand-lock.toml` is missing, but members have their own lockfiles; rebuilding it from the locked versions
    Locked 2 projects
    Fetching 1 project (683 B)
    Synced `.sysand`: 1 added, 0 changed, 0 removed
     + acme/units 1.0.0
    ");
    assert_snapshot!(sandbox.read("app/.sysand/env.toml"), @r#"
    # This file is generated by Kerpin. Do not edit it by hand.

    version = "0.1"

    [[project]]
    publisher = "acme"
    name = "units"
    version = "1.0.0"
    path = "lib/acme-units_1.0.0"
    identifiers = [
        "pkg:sysand/acme/units",
    ]
    kpar_cksum = "69260caf25014e9aadb6fe92e75670782e7cf36315d03f12f74c3244fad44074"

    [[project]]
    publisher = "acme"
    name = "base"
    version = "1.0.0"
    path = "libs/base"
    identifiers = [
        "urn:x:base",
        "pkg:sysand/acme/base",
    ]
    usages = [
        "pkg:sysand/acme/units",
    ]
    editable = true
    workspace = true

    [[project]]
    publisher = "acme"
    name = "rover"
    version = "0.1.0"
    path = "rover"
    usages = [
        "urn:x:base",
    ]
    editable = true
    workspace = true
    "#);
    for directory in [".", "libs", "libs/base", ".sysand/lib/acme-units_1.0.0"] {
        sandbox.run(&format!("-C {directory} sync --locked")).ok().says("nothing to do");
    }
    assert_snapshot!(sandbox.run("tree"), @"
    exit 0
    --- stdout
    urn:x:base 1.0.0
    └── acme/units 1.0.0
    acme/rover 0.1.0
    └── urn:x:base 1.0.0 (*)
    ");
    assert_snapshot!(sandbox.run("-C rover/deep sources"), @"
    exit 0
    --- stdout
    [ROOT]/app/rover/model.sysml
    [ROOT]/app/libs/base/model.sysml
    [ROOT]/app/.sysand/lib/acme-units_1.0.0/model.sysml
    ");
    assert_eq!(sandbox.run("-C rover/deep print-root").stdout, "[ROOT]/app/rover\n");
    sandbox.run("add acme/extra").fails(1).says("is a workspace");
    sandbox.run("-C rover/deep add acme/extra").ok();
    assert!(
        sandbox.exists("app/.sysand/lib/acme-extra_1.0.0")
            && !sandbox.exists("app/rover/sysand-lock.toml")
            && !sandbox.exists("app/rover/.sysand")
    );

    sandbox.run("-C libs/base info version --set 2.0.0").ok();
    assert_snapshot!(sandbox.run("lock"), @"
    exit 3
    --- stderr
    error: no set of versions satisfies `rover` and `base`
      `rover` depends on urn:x:base ^1, but that project has another version.
      urn:x:base is your own project in `[ROOT]/app/libs/base`, and its version is 2.0.0.

    hint: to update the constraints of all members, run `kerpin -C '[ROOT]/app/libs/base' version 2.0.0`
    ");
}
