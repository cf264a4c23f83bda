//! Tests the hints about command-line arguments.

use serde_json::json;

use crate::support::*;

#[test]
fn a_project_and_its_constraint_can_be_one_argument() {
    let published = ["acme/units 1.0.0", "acme/units 2.0.0", "urn:x:lib 1.0.0", "urn:x:lib 2.0.0"];
    let sandbox = Sandbox::new(&published, &[]);
    sandbox.run_with("add", &["acme/units 1.0", "urn:x:lib 1"]).ok();
    assert_eq!(sandbox.pins(), ["lib 1.0.0", "units 1.0.0"]);
    let info = sandbox.run_with("info --format json", &["acme/units 1.0"]).ok().json();
    assert_eq!(info["project"]["version"], json!("1.0.0"));
}

#[test]
fn a_number_that_could_be_part_of_the_name_gets_a_suggested_command() {
    for argument in ["acme/units 1", "Acme/Units 1.0"] {
        let sandbox = Sandbox::new(&["acme/units 1.0.0", "acme/units 2.0.0"], &[]);
        let failure = sandbox.run_with("add", &[argument]).fails(3).says("as part of the name");
        sandbox.follow_hint(&failure).ok();
        assert_eq!(sandbox.pins(), ["units 1.0.0"]);
    }
}

#[test]
fn a_suggested_command_repeats_the_index_flags() {
    let sandbox = Sandbox::new(&[], &[]);
    let published = ["acme/units 1.0.0", "acme/units 2.0.0", "acme/motor 1.0.0; acme/units ^1"];
    Layout::Tree.index(&releases(&published)).write(&sandbox.path("other index"));
    for flag in ["--index", "--default-index"] {
        for line in ["info acme/units@9", "add acme/untis --no-sync", "add acme/motor acme/units@2"]
        {
            sandbox.uses(&[]);
            sandbox.remove("app/sysand.toml");
            sandbox.remove("app/sysand-lock.toml");
            let failure = sandbox.run_with(line, &[flag, "../other index"]).fails(3);
            sandbox.follow_hint(&failure).ok();
        }
    }
}

#[test]
fn a_repeated_index_flag_does_not_reveal_its_password() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    let index = sandbox.server.url().replace("://", "://me:s3cret@");
    sandbox
        .run_with("info acme/units@9 --index", &[&index])
        .fails(3)
        .says("--index")
        .never_says("s3cret");
}

#[test]
fn index_check_suggests_a_repair_of_the_same_index() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    sandbox.write("index/acme/units/9.0.0/project.kpar", "left by a crash");
    let failure = sandbox.run("index check --index-root ../index").fails(4);
    sandbox.follow_hint(&failure).ok();
    sandbox.run("index check --index-root ../index").ok();

    let failure = sandbox.run("index init --catalog --index-root ../index").fails(1);
    sandbox.follow_hint(&failure).ok();
    assert!(sandbox.exists("index/catalog.jsonl.gz"));
}

#[test]
fn verify_suggests_a_frozen_sync_if_there_is_only_a_lockfile() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.run("sync").ok();
    for name in [".project.json", ".meta.json", ".sysand/lib/acme-units_1.0.0/.meta.json"] {
        sandbox.remove(&format!("app/{name}"));
    }
    sandbox.follow_hint(&sandbox.run("verify").fails(4)).ok();
    sandbox.run("verify").ok();
}
