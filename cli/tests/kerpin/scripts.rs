//! Tests the JSON that describes files on disk, and the other output that scripts rely on.

use insta::assert_snapshot;
use serde_json::{Value, json};

use crate::support::*;

fn synced() -> Sandbox {
    let published = ["acme/motor 1.0.0; acme/units ~1.0", "acme/units 1.0.0", "acme/units 1.1.0"];
    let sandbox = Sandbox::new(&published, &["acme/motor"]);
    sandbox.run("sync").ok();
    sandbox
}

#[test]
fn a_locked_project_has_a_path_only_while_its_locked_files_are_installed() {
    let sandbox = synced();
    let path = |line: &str| sandbox.run(line).ok().json()["projects"][2]["path"].take();
    for line in ["sync --format json", "lock --format json", "tree --format json"] {
        assert_eq!(path(line), "[ROOT]/app/.sysand/lib/acme-units_1.0.0");
    }
    sandbox.remove("app/.sysand/lib/acme-units_1.0.0");
    assert_eq!(path("lock --format json"), Value::Null);
}

#[test]
fn sources_lists_one_dependency_or_groups_the_files_by_project() {
    let sandbox = synced();
    let lines =
        |line: &str| sandbox.run(line).ok().stdout.lines().map(str::to_owned).collect::<Vec<_>>();
    assert_eq!(lines("sources motor"), ["[ROOT]/app/.sysand/lib/acme-motor_1.0.0/model.sysml"]);
    assert_eq!(lines("sources acme/motor --deps deps"), lines("env sources acme/motor"));
    assert_eq!(lines("sources motor --only-deps"), lines("sources units"));
    assert_eq!(sandbox.run("sources --format json").ok().json()["files"], json!(lines("sources")));
    assert_snapshot!(sandbox.run("sources units --format json").ok().stdout, @r#"
    {
      "files": [
        "[ROOT]/app/.sysand/lib/acme-units_1.0.0/model.sysml"
      ],
      "projects": [
        {
          "id": "pkg:sysand/acme/units",
          "name": "units",
          "version": "1.0.0",
          "path": "[ROOT]/app/.sysand/lib/acme-units_1.0.0",
          "files": [
            "[ROOT]/app/.sysand/lib/acme-units_1.0.0/model.sysml"
          ]
        }
      ]
    }
    "#);
}

#[test]
fn env_list_and_verify_print_json() {
    let sandbox = synced();
    assert_snapshot!(sandbox.run("env list --format json").ok().stdout, @r#"
    {
      "projects": [
        {
          "id": "pkg:sysand/acme/motor",
          "name": "motor",
          "version": "1.0.0",
          "path": "[ROOT]/app/.sysand/lib/acme-motor_1.0.0",
          "editable": false
        },
        {
          "id": "pkg:sysand/acme/units",
          "name": "units",
          "version": "1.0.0",
          "path": "[ROOT]/app/.sysand/lib/acme-units_1.0.0",
          "editable": false
        }
      ]
    }
    "#);
    assert_eq!(sandbox.run("verify --format json").ok().json(), json!({"ok": true, "projects": 2}));
    sandbox.write("app/.sysand/lib/acme-units_1.0.0/model.sysml", "");
    assert_eq!(sandbox.run("verify --format json").fails(4).json()["error"]["kind"], "integrity");
}

#[test]
fn build_and_publish_print_json() {
    let sandbox = Sandbox::workspace(&["acme/top 1.0.0; acme/lib", "acme/lib 2.0.0"]);
    let archive = &sandbox.run("build --format json").ok().json()["archives"][1];
    let bytes = &sandbox.tree("app/output").0["lib-2.0.0.kpar"];
    assert_eq!(
        *archive,
        json!({"path": "[ROOT]/app/output/lib-2.0.0.kpar", "name": "lib", "version": "2.0.0", "kpar_size": bytes.len(), "kpar_digest": format!("sha256:{}", sha256(bytes))})
    );
    let listed = sandbox.run("-C acme/lib build --list --format json").ok().json();
    assert!(listed["files"].as_array().unwrap().contains(&json!("model.sysml")));

    sandbox.run("index init --index-root ../ours").ok();
    let publish = |flags: &str| {
        sandbox.run(&format!("publish --workspace --index ../ours --format json{flags}"))
    };
    assert_eq!(publish(" --dry-run").ok().json()["releases"][0]["outcome"], "would-publish");
    assert_snapshot!(publish("").ok().stdout, @r#"
    {
      "dry_run": false,
      "releases": [
        {
          "iri": "pkg:sysand/acme/lib",
          "version": "2.0.0",
          "outcome": "published"
        },
        {
          "iri": "pkg:sysand/acme/top",
          "version": "1.0.0",
          "outcome": "published"
        }
      ]
    }
    "#);
    assert_eq!(publish("").ok().json()["releases"][1]["outcome"], "already-published");
    sandbox.write("app/acme/lib/README.md", "Changed");
    assert_eq!(publish(" --skip-existing").ok().json()["releases"][0]["outcome"], "skipped");
    let failed = publish("").fails(1).json();
    assert_eq!(json!([failed["releases"], failed["error"]["kind"]]), json!([[], "input"]));
}

#[test]
fn every_command_with_json_output_prints_an_error_object() {
    let sandbox = Sandbox::empty();
    sandbox.write("app/empty.txt", "");
    for line in [
        "sources",
        "env list",
        "env sources acme/units",
        "verify",
        "build",
        "build --list",
        "publish --index ../index",
        "audit",
    ] {
        let ran = sandbox.run(&format!("{line} --format json")).fails(1);
        assert_eq!(ran.json()["error"]["kind"], "input", "{line}");
    }
}

#[test]
fn a_digest_mismatch_has_both_digests_in_its_error_object() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    let original = release("acme/units 1.0.0").kpar();
    let mut tampered = original.clone();
    tampered[40] ^= 1;
    sandbox.write("index/acme/units/1.0.0/project.kpar", &tampered);
    let [expected, actual] = [original, tampered].map(|bytes| format!("sha256:{}", sha256(bytes)));
    assert_eq!(
        sandbox.run("sync --format json").fails(4).json()["error"]["mismatch"],
        json!({"location": "[URL]/acme/units/1.0.0/project.kpar", "expected": expected, "actual": actual})
    );
}

#[test]
fn info_shows_the_locked_version() {
    let sandbox = synced();
    let text = sandbox.run("info units").ok().stdout;
    assert!(
        text.contains("Version: 1.1.0\n") && text.contains("Locked version: 1.0.0\n"),
        "{text}"
    );
    assert_eq!(sandbox.run("info acme/units --format json").ok().json()["locked"], "1.0.0");
    sandbox.remove("app/sysand-lock.toml");
    assert_eq!(sandbox.run("info acme/units --format json").ok().json()["locked"], Value::Null);
}

#[test]
fn kerpin_runs_a_sysand_script_through_a_link_of_that_name() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    let link = sandbox.path(&format!("sysand{}", std::env::consts::EXE_SUFFIX));
    #[cfg(unix)]
    std::os::unix::fs::symlink(KERPIN, &link).unwrap();
    // A symbolic link needs a privilege on Windows, so the manual suggests a copy.
    #[cfg(not(unix))]
    std::fs::copy(KERPIN, &link).unwrap();
    let sysand =
        |line: &str| sandbox.finish(sandbox.program(&link, "app").args(sandbox.words(line)));
    for line in ["add pkg:sysand/acme/units", "lock", "sync"] {
        sysand(line).ok();
    }
    for line in ["sources", "env list", "info version", "print-root", "--version"] {
        assert_eq!(sysand(line).ok().stdout, sandbox.run(line).stdout);
    }
    assert!(sysand("--version").stdout.starts_with("kerpin "));
    sysand("add acme/missing").fails(3);
}
