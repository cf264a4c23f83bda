//! Tests using Kerpin and sysand on the same project.

use serde_json::{Value, json};

use crate::support::*;

/// Removes the keys that only Kerpin writes from a lockfile.
fn without_added_keys(mut lock: Value) -> Value {
    for source in lock["project"]
        .as_array_mut()
        .unwrap()
        .iter_mut()
        .filter_map(|project| project.get_mut("sources")?.as_array_mut())
        .flatten()
    {
        source.as_object_mut().unwrap().retain(|key, _| {
            !["project_digest", "git_commit", "constraints"].contains(&key.as_str())
        });
    }
    lock
}

/// Creates a project with one dependency for each kind of source, and returns its git dependency's
/// repository too. The repository is outside the sandbox, because sysand cannot fetch from a path
/// that contains a space.
pub(crate) fn project_with_every_source() -> (Sandbox, tempfile::TempDir) {
    let (sandbox, repository) =
        (Sandbox::new(&["acme/units 1.0.0"], &["acme/units ^1"]), tempfile::tempdir().unwrap());
    release("acme/app 0.1.0; acme/units ^1")
        .with_model("a/first.sysml", "")
        .files()
        .write(&sandbox.path("app"));
    for name in ["edit", "src", "kpar", "rkpar", "rsrc", "git", "dir", "packed", "file", "web"] {
        let lib = release(&format!("acme/{name} 1.0.0; acme/units"));
        lib.files().write(&sandbox.path(&format!("index/libs/{name}")));
        sandbox.write(&format!("index/libs/{name}.kpar"), lib.kpar());
    }
    sandbox.commit("index/libs/git");
    sandbox
        .finish(
            sandbox
                .program("git", ".")
                .args(["clone", "-q", "index/libs/git"])
                .arg(repository.path()),
        )
        .ok();
    for line in [
        "add urn:x:edit --as-editable ../index/libs/edit",
        "add urn:x:src --as-local-src ../index/libs/src",
        "add urn:x:kpar --as-local-kpar ../index/libs/kpar.kpar",
        "add urn:x:rkpar --as-remote-kpar {url}/libs/rkpar.kpar",
        "add urn:x:rsrc --as-remote-src {url}/libs/rsrc/",
        &format!("add urn:x:git --as-remote-git file://{}", repository.path().display()),
        "experimental add --dir ../index/libs/dir",
        "experimental add --kpar-path ../index/libs/packed.kpar",
        "add --path ../index/libs/file",
        "add {url}/libs/web.kpar",
    ] {
        sandbox.run(&format!("{line} --no-lock")).ok();
    }
    (sandbox, repository)
}

#[test]
fn both_tools_write_equivalent_lockfiles_for_every_kind_of_source() {
    let (sandbox, _repository) = project_with_every_source();
    sandbox.run("lock").ok();
    let (by_kerpin, models) = (sandbox.toml("app/sysand-lock.toml"), sandbox.both_sync());
    assert_eq!(models.0.len(), 10);
    sandbox.sysand("lock").ok();
    assert_eq!(sandbox.toml("app/sysand-lock.toml"), without_added_keys(by_kerpin));
    assert_eq!(sandbox.both_sync(), models);
}

#[test]
fn adding_a_dependency_to_a_sysand_lockfile_changes_no_other_line() {
    let (sandbox, _repository) = project_with_every_source();
    let published = releases(&["other/new 1.0.0"]);
    let private = sandbox.host("private", Layout::Tree, &published);
    let index = format!("[[index]]\nurl = '{}'\npublishers = ['other']\n", private.url());
    sandbox.write("app/sysand.toml", index + &sandbox.read("app/sysand.toml"));
    sandbox
        .sysand("add https://www.omg.org/spec/SysML/20250201/Systems-Library.kpar --no-lock")
        .ok();
    sandbox.sysand("lock").ok().never_says("publishers");
    let original = sandbox.read("app/sysand-lock.toml");

    sandbox.run("add other/new").ok();
    let added = sandbox.read("app/sysand-lock.toml");
    let mut lines = added.lines();
    assert!(original.lines().all(|kept| lines.any(|line| line == kept)), "{added}");
    assert_eq!(added.lines().count() - original.lines().count(), 18, "{added}");
    sandbox.both_sync();
    sandbox.run("remove other/new").ok();
    assert_eq!(sandbox.read("app/sysand-lock.toml"), original);
}

#[test]
fn output_that_scripts_read_matches_sysands_output() {
    let (sandbox, _repository) = project_with_every_source();
    sandbox.run("sync").ok();
    let exact = [
        "print-root",
        "env list",
        "info",
        "info usage --numbered",
        "info index",
        "info checksum",
        "info version",
        "info topic",
    ];
    for line in exact {
        assert_eq!(sandbox.run(line).ok().stdout, sandbox.sysand(line).ok().stdout, "{line}");
    }
    // sysand lists files in an order that changes from run to run.
    let sorted = |ran: Ran| {
        ran.ok().stdout.lines().map(str::to_owned).collect::<std::collections::BTreeSet<_>>()
    };
    for line in [
        "sources",
        "sources --no-deps",
        "sources --only-deps",
        "env sources urn:x:src",
        "env sources urn:x:edit --no-deps",
        "env sources urn:x:git 1.0.0 --only-deps",
    ] {
        assert_eq!(sorted(sandbox.run(line)), sorted(sandbox.sysand(line)), "{line}");
    }
}

#[test]
fn sysand_reads_a_workspace_that_kerpin_synced() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    release("acme/base 1.0.0; acme/units").files().write(&sandbox.path("space/base"));
    release("acme/rover 1.0.0; urn:x:base").files().write(&sandbox.path("space/rover"));
    sandbox.write("space/.workspace.json", json!({"projects": [{"path": "base", "iris": ["urn:x:base"]}, {"path": "rover", "iris": ["urn:x:rover"]}]}).to_string());
    sandbox.run("-C ../space sync").ok();
    assert_eq!(sandbox.sysand_in("space/rover", "sources").ok().stdout.lines().count(), 3);
    assert_eq!(
        sandbox.sysand_in("space", "env list").ok().stdout,
        sandbox.run("-C ../space env list").stdout
    );
}

#[test]
fn sysand_ignores_the_audit_table_and_uses_a_patch() {
    let sandbox = Sandbox::new(&["acme/arm 1.0.0; acme/motor", "acme/motor 1.0.0"], &["acme/arm"]);
    let policy = "[audit]\nallowed_licenses = ['Zlib']\n\n[[audit.exception]]\nproject = 'acme/arm'\nversion = '1.0.0'\nreason = 'Approved'\n";
    sandbox.write("app/sysand.toml", policy);
    sandbox.run("sync").ok();
    let lock = sandbox.read("app/sysand-lock.toml");
    sandbox.run("patch motor").ok();
    let config = sandbox.toml("app/sysand.toml");

    release("urn:x:lib 1.0.0").files().write(&sandbox.path("lib"));
    for line in ["sync", "lock", "add urn:x:lib --as-editable ../lib", "remove urn:x:lib", "lock"] {
        sandbox.sysand(line).ok().never_says("warning");
    }
    assert!(sandbox.sysand("sources").ok().stdout.contains("patches/acme-motor/model.sysml"));
    assert_eq!(sandbox.toml("app/sysand.toml"), config);

    sandbox.run("patch --undo motor").ok();
    let motor = |text: &str| text.split("[[project]]").last().unwrap().to_owned();
    assert_eq!(motor(&sandbox.read("app/sysand-lock.toml")), motor(&lock));
    sandbox.run("audit").fails(1).says("found 1 error");
}

#[test]
fn sysand_needs_a_switched_lockfile_behind_an_air_gap() {
    let sandbox = Sandbox::new(&["acme/motor 1.0.0"], &["acme/motor"]);
    sandbox.run("lock").ok();
    sandbox.run("index mirror {url} --lockfile sysand-lock.toml --index-root ../drive").ok();
    sandbox.remove("index");
    sandbox.sysand("sync").fails(1);
    sandbox.run("lock --switch-index --offline --default-index ../drive").ok();
    sandbox.sysand("sync").ok();
    assert!(sandbox.exists("app/.sysand/lib/acme-motor_1.0.0/model.sysml"));
}

#[test]
fn sysand_drops_recorded_constraints_but_kerpin_still_detects_a_violation() {
    let published = ["acme/arm 1.0.0; acme/motor ~1.0", "acme/motor 1.0.0", "acme/motor 1.2.0"];
    let sandbox = Sandbox::new(&published, &["acme/arm"]);
    sandbox.run("lock").ok();
    assert_eq!(sandbox.source("arm")["constraints"], json!(["pkg:sysand/acme/motor ~1.0"]));
    sandbox.sysand("sync").ok().never_says("warning");

    // sysand drops the constraints when it rewrites the lockfile.
    sandbox.sysand("lock").ok();
    assert_eq!(sandbox.source("arm").get("constraints"), None);
    // Simulate a bad merge, which locks acme/motor 1.2.0 although acme/arm requires ~1.0.
    let with_arm = sandbox.read("app/sysand-lock.toml");
    sandbox.uses(&["acme/motor"]);
    sandbox.sysand("lock").ok();
    sandbox.uses(&["acme/arm"]);
    let with_newer_motor = sandbox.read("app/sysand-lock.toml");
    let motor_at = |text: &str| text.rfind("[[project]]").unwrap();
    let merged =
        [&with_arm[..motor_at(&with_arm)], &with_newer_motor[motor_at(&with_newer_motor)..]];
    sandbox.write("app/sysand-lock.toml", merged.concat());
    // sysand does not notice the violation. Kerpin reports it, and `sync` fixes it.
    sandbox.sysand("sync").ok();
    sandbox.run("lock --check --offline --no-cache").fails(6).says("but 1.2.0 is locked");
    sandbox.run("sync").ok();
    assert_eq!(sandbox.read("app/sysand-lock.toml").matches("1.2.0").count(), 0);
}
