//! Tests that Kerpin and sysand can each read the indexes that the other tool writes.

use crate::support::*;

const GRAPH: [&str; 4] = [
    "acme/units 1.0.0",
    "acme/units 1.1.0",
    "urn:x:brakes 1.0.0; acme/units ^1",
    "acme/rover 1.0.0; urn:x:brakes; acme/units",
];

fn add_each(sandbox: &Sandbox, published: &[Release], add: impl Fn(&str) -> Ran) {
    for release in published {
        sandbox.write("new.kpar", release.kpar());
        add(&format!(
            "index add {} --kpar-path ../new.kpar --index-root ../index",
            kerpin_testkit::fixture::iri(&release.id)
        ))
        .ok();
    }
}

#[test]
fn both_tools_sync_each_others_lockfiles_from_each_others_indexes() {
    for by_sysand in [true, false] {
        let sandbox = Sandbox::empty();
        let tool = |line: &str| if by_sysand { sandbox.sysand(line) } else { sandbox.run(line) };
        tool("index init --index-root ../index").ok();
        add_each(&sandbox, &releases(&GRAPH), tool);
        tool("index yank pkg:sysand/acme/units --version 1.1.0 --index-root ../index").ok();
        sandbox.uses(&[
            "acme/rover",
            "https://www.omg.org/spec/KerML/20250201/Data-Type-Library.kpar",
        ]);
        sandbox.run("lock").ok();
        let (pins, models) = (sandbox.pins(), sandbox.both_sync());
        assert!(pins.contains(&"units 1.0.0".to_owned()) && models.0.len() == 3);
        sandbox.sysand("lock").ok();
        assert_eq!((sandbox.pins(), sandbox.both_sync()), (pins, models));
    }
}

#[test]
fn both_tools_can_add_releases_to_the_same_index() {
    let (sandbox, published) =
        (Sandbox::empty(), releases(&["acme/units 1.0.0", "acme/units 1.1.0", "acme/units 1.2.0"]));
    sandbox.uses(&["acme/units"]);
    sandbox.sysand("index init --index-root ../index").ok();
    add_each(&sandbox, &published[..1], |line| sandbox.sysand(line));
    add_each(&sandbox, &published[1..2], |line| sandbox.run(line));
    sandbox.run("lock --strict-index").ok();
    sandbox.both_sync();

    // sysand does not write `project_digest`, so an index that requires the field needs a repair.
    sandbox.write("index/sysand-index-config.json", r#"{"project_digests": true}"#);
    add_each(&sandbox, &published[2..], |line| sandbox.sysand(line));
    sandbox.run("update").fails(1).says("kerpin index repair");
    sandbox.index("check").fails(4);
    sandbox.index("repair").ok();
    sandbox.run("update").ok().says("1.1.0 -> 1.2.0");
}

/// Uses sysand 0.0.11 to create a legacy index of two projects in `index/`.
fn legacy_index() -> Sandbox {
    let sandbox = Sandbox::empty();
    sandbox.old_sysand("host", "env").ok();
    for name in ["base", "top"] {
        sandbox.old_sysand(name, &format!("init --name {name} --version 1.0.0")).ok();
        sandbox.write(&format!("{name}/model.sysml"), format!("package P{name};"));
        sandbox.old_sysand(name, "include model.sysml").ok();
        if name == "top" {
            sandbox.old_sysand(name, "add urn:x:base --no-lock").ok();
        }
        sandbox.old_sysand(name, "build out.kpar").ok();
        sandbox
            .old_sysand(
                "host",
                &format!("env install urn:x:{name} --path ../{name}/out.kpar --no-deps"),
            )
            .ok();
    }
    sandbox.tree("host/sysand_env").write(&sandbox.path("index"));
    sandbox.uses(&["urn:x:top"]);
    sandbox
}

#[test]
fn both_tools_sync_a_lockfile_from_a_legacy_index() {
    let sandbox = legacy_index();
    sandbox.run("lock").ok();
    let models = sandbox.both_sync();
    // Repeat with releases that are stored as archives instead of directories.
    for name in ["base", "top"] {
        let release = format!("index/{}/1.0.0.kpar", sha256(format!("urn:x:{name}")));
        sandbox.remove(&release);
        sandbox.write(&release, &sandbox.tree(name).0["out.kpar"]);
    }
    sandbox.run("update").ok();
    assert!(sandbox.source("top")["remote_kpar"].is_string());
    assert_eq!(sandbox.both_sync(), models);
}

#[test]
fn a_lockfile_from_the_old_sysand_is_upgraded() {
    let sandbox = legacy_index();
    sandbox.old_sysand("app", "lock").ok();
    Layout::Tree
        .index(&unrelated_releases(&["urn:x:base 1.0.0", "urn:x:top 1.0.0"]))
        .write(&sandbox.path("unrelated"));
    sandbox.run("sync --default-index ../unrelated").ok().says("older format version 0.3");
    assert!(!sandbox.has_unrelated_release());
    assert_eq!(sandbox.pins(), ["base 1.0.0", "top 1.0.0"]);
    sandbox.both_sync();
}

#[test]
fn sysand_uses_a_legacy_index_through_a_mirror_or_a_server() {
    let mut sandbox = legacy_index();
    sandbox.run("index mirror {url} --index-root ../mirror").ok();
    let (mirror, served) =
        (Server::of_directory(sandbox.path("mirror")), sandbox.serve("--upstream {url}"));
    for url in [mirror.url(), served.url.clone()] {
        sandbox.set("SYSAND_DEFAULT_INDEX", url);
        sandbox.sysand("lock").ok();
        assert_eq!(sandbox.both_sync().0.len(), 2);
    }
}

#[test]
fn the_old_sysand_syncs_from_an_exported_legacy_index() {
    let sandbox = Sandbox::empty();
    Layout::TreeWithExtras.index(&releases(&GRAPH)).write(&sandbox.path("tree"));
    sandbox.run("index export-legacy ../index --index-root ../tree").ok();
    sandbox.uses(&["acme/rover"]);
    sandbox.old_sysand("app", "sync").ok();
    let installed = sandbox.tree("app/sysand_env");

    for release in &releases(&GRAPH)[1..] {
        assert_eq!(
            installed.0[&format!(
                "{}/{}.kpar/model.sysml",
                sha256(kerpin_testkit::fixture::iri(&release.id)),
                release.version
            )],
            release.models["model.sysml"]
        );
    }
}
