//! Tests the commands that create and build a project, and using `.sysand` without a lockfile.

use insta::assert_snapshot;
use serde_json::json;

use crate::support::*;

/// Returns a new project with two model files that are not included yet.
fn new_project() -> Sandbox {
    let sandbox = Sandbox::new(&[], &[]);
    sandbox.remove("app");
    sandbox
        .finish(sandbox.program(KERPIN, ".").args([
            "init",
            "app",
            "--publisher",
            "Acme Corp",
            "--name",
            "My-Lib.x",
            "--license",
            "MIT",
        ]))
        .ok();
    sandbox.edit_json("app/.meta.json", |meta| meta["created"] = json!("2026-01-01T00:00:00Z"));
    sandbox.write("app/a.sysml", "package <A> 'All of it';\n");
    sandbox.write("app/sub/b.kerml", "package B;\n");
    sandbox
}

#[test]
fn init_validates_its_arguments_and_never_overwrites_a_project() {
    let sandbox = new_project();
    assert_snapshot!(sandbox.read("app/.project.json"), @r#"
    {
      "name": "My-Lib.x",
      "publisher": "Acme Corp",
      "version": "0.0.1",
      "license": "MIT"
    }
    "#);
    sandbox.run("init --publisher acme").fails(1).says("is already a project");
    sandbox.run("init new --publisher acme --version 1").fails(1).says("--no-semver");
    sandbox.run("init new --publisher acme --license mit").fails(1).says("write `MIT`");
    assert!(!sandbox.exists("app/new"));
    sandbox.run("init new --publisher acme --version 1 --no-semver --license Ours --no-spdx").ok();
    sandbox.run("-C new sync").ok();
    sandbox.run("-C new sync --locked").ok();
}

#[test]
fn info_reads_and_edits_manifest_fields() {
    let sandbox = new_project();
    for (edit, expected) in [
        ("name --set Other", "Other\n"),
        ("description --set Text", "Text\n"),
        ("description --clear", ""),
        ("version --set 1.0.0", "1.0.0\n"),
        ("licence --set Apache-2.0", "Apache-2.0\n"),
        ("website --set example.org", "https://example.org\n"),
        ("maintainer --set One", "One\n"),
        ("maintainer --add Two", "One\nTwo\n"),
        ("maintainer --remove 1", "Two\n"),
        ("maintainer --set Three", "Three\n"),
        ("metamodel --set kerml", "https://www.omg.org/spec/KerML/20250201\n"),
        ("includes-derived --set true", "true\n"),
    ] {
        sandbox.run(&format!("info {edit}")).ok();
        assert_eq!(
            sandbox.run(&format!("info {}", edit.split(' ').next().unwrap())).stdout,
            expected
        );
    }
    // An invalid edit changes no file.
    let before = sandbox.tree("app");
    for edit in [
        "version --set one",
        "topic --remove 0",
        "includes-implied --set yes",
        "--iri acme/units name --set x",
    ] {
        sandbox.run(&format!("info {edit}")).fails(1);
    }
    assert_eq!(sandbox.tree("app"), before);
}

#[test]
fn include_and_exclude_accept_files_directories_and_globs() {
    let sandbox = new_project();
    for name in [
        "sub/deep/c.sysml",
        ".sysand/lib/x/no.sysml",
        "nested/no.sysml",
        "nested/.project.json",
        "notes.txt",
    ] {
        sandbox.write(&format!("app/{name}"), "package C;");
    }
    assert_snapshot!(sandbox.run("include ."), @"
    exit 0
    --- stderr
    Included 3 files
     + a.sysml: A, All of it
     + sub/b.kerml: B
     + sub/deep/c.sysml: C
    ");
    sandbox.run("-C sub exclude deep").ok().says("- sub/deep/c.sysml");
    sandbox.run("exclude **/*.kerml").ok();
    sandbox.write("app/a.sysml", "package Renamed;");
    sandbox.run("include *.sysml --compute-checksum").ok();
    sandbox.run("include notes.txt --no-index-symbols").ok();
    assert_snapshot!(sandbox.read("app/.meta.json"), @r#"
    {
      "index": {
        "Renamed": "a.sysml"
      },
      "created": "2026-01-01T00:00:00Z",
      "checksum": {
        "a.sysml": {
          "value": "789b2125b1197810f6caa56210b086d8338ed8bcf7bc6534885ba97e5328002d",
          "algorithm": "SHA256"
        },
        "notes.txt": {
          "value": "",
          "algorithm": "NONE"
        }
      }
    }
    "#);

    // A failed command leaves `.meta.json` unchanged.
    let before = sandbox.read("app/.meta.json");
    sandbox.write("app/bad.sysml", "package A {\n  part 'open;\n}");
    assert_snapshot!(sandbox.run("include sub bad.sysml"), @"
    exit 1
    --- stderr
    error: `[ROOT]/app/bad.sysml` is invalid at line 2, column 8
      this quoted name is not closed on its line

    hint: end it with `'`
    ");
    for (line, message) in [
        ("include notes.txt", "--no-index-symbols"),
        ("include ../x.sysml", "outside the project"),
        ("include typo*", "matches no"),
        ("exclude sub", "matches no"),
    ] {
        sandbox.run(line).fails(1).says(message);
    }
    assert_eq!(sandbox.read("app/.meta.json"), before);
}

#[test]
fn build_refreshes_symbols_bundles_documents_and_is_reproducible() {
    let sandbox = new_project();
    sandbox.run("include .").ok();
    sandbox.write("app/sub/b.kerml", "package Fresh;\n");
    for name in ["README.md", "CHANGELOG.md", "LICENSES/MIT.txt", "secret.txt"] {
        sandbox.write(&format!("app/{name}"), name.repeat(50));
    }
    let sources = sandbox.tree("app");
    // Builds are reproducible, so this digest must be the same on every platform and after every
    // upgrade of Kerpin's dependencies.
    assert_snapshot!(sandbox.run("build"), @"
    exit 0
    --- stderr
    warning: .meta.json:5: the names listed for `sub/b.kerml` are out of date: `Fresh` is new, `B` was removed; run `kerpin check --fix` [stale-symbols]
    Built `[ROOT]/app/output/My_Lib_x-0.0.1.kpar` (1.16 KiB, sha256:7acda47545fc1de638ba7ed272a2cf75e681d17cf442e3698d8c91992cc2866b)
    ");
    let first = sandbox.tree("app/output").0["My_Lib_x-0.0.1.kpar"].clone();
    let names: Vec<_> = zip::ZipArchive::new(std::io::Cursor::new(&first))
        .unwrap()
        .file_names()
        .map(|name| name.unwrap().into_owned())
        .collect();
    assert_eq!(
        names,
        [
            ".project.json",
            ".meta.json",
            "CHANGELOG.md",
            "LICENSES/MIT.txt",
            "README.md",
            "a.sysml",
            "sub/b.kerml"
        ]
    );
    assert_eq!(
        sandbox.run("info --path output/My_Lib_x-0.0.1.kpar index").stdout,
        "`A` in `a.sysml`\n`All of it` in `a.sysml`\n`Fresh` in `sub/b.kerml`\n"
    );
    assert_eq!(sandbox.tree("app").0[".meta.json"], sources.0[".meta.json"]);

    // Neither the directory nor the manifest's line endings affect the archive.
    sources.write(&sandbox.path("elsewhere"));
    sandbox.replace("elsewhere/.project.json", "\n", "\r\n");
    sandbox.run("-C ../elsewhere build again.kpar").ok();
    assert_eq!(sandbox.tree("elsewhere").0["again.kpar"], first);
    sandbox.run("build kept.kpar --keep-index -c stored").ok();
    assert!(sandbox.run("info --path kept.kpar index").stdout.contains("`B`"));
}

#[test]
fn build_applies_the_same_validation_as_an_index() {
    let sandbox = new_project();
    sandbox.run("include .").ok();
    sandbox.edit_json("app/.project.json", |info| {
        (info["version"], info["usage"]) = (json!("1.0.0+x"), json!([usage("file:///lib")]))
    });
    assert_snapshot!(sandbox.run("build out.kpar"), @"
    exit 0
    --- stderr
    warning: an index would reject this release: `version`: the version `1.0.0+x` has build metadata; write `1.0.0`
    warning: an index would reject this release: `usage[0].resource`: `file:///lib` is a local path, which other users do not have; publish that project, and depend on it by its IRI
    warning: .project.json:5: the licence `MIT` is declared, but its text would not be released; save the licence text as `LICENSES/MIT.txt` [no-license-text]
    Built `[ROOT]/app/out.kpar` (813 B, sha256:932216fc6ca35350e743fc8a884dad79132f24337d9be3883ea961704ef4df43)
    ");
    sandbox.run("build out.kpar --allow-path-usage").ok().never_says("local path");
    sandbox.edit_json("app/.project.json", |info| {
        (info["version"], info["usage"]) = (json!("1.0.0"), json!([usage("acme/units >=1 <2")]))
    });
    sandbox.remove("app/a.sysml");
    assert_snapshot!(sandbox.run("build"), @"
    exit 1
    --- stderr
    error: `[ROOT]/app` cannot be built
      `usage[0].versionConstraint`: `>=1 <2` is not a version constraint: expected comma after major version number, found '<'; write `>=1, <2`
      `a.sysml` is listed, but missing; restore the file, or run `kerpin exclude a.sysml` in that project's directory
    ");
    assert!(!sandbox.exists("app/output"));
}

#[test]
fn build_in_a_workspace_builds_every_member() {
    let sandbox = Sandbox::empty();
    for name in ["one", "two"] {
        release(&format!("acme/{name} 1.0.0")).files().write(&sandbox.path(&format!("app/{name}")));
    }
    sandbox.write("app/.workspace.json", json!({"projects": [{"path": "one"}, {"path": "two"}], "meta": {"metamodel": "urn:x:model"}}).to_string());
    sandbox.run("build").ok();
    assert_eq!(sandbox.tree("app/output").names(), ["one-1.0.0.kpar", "two-1.0.0.kpar"]);
    assert_eq!(sandbox.run("info --path output/two-1.0.0.kpar metamodel").stdout, "urn:x:model\n");
}

#[test]
fn clone_copies_verified_files_and_installs_dependencies() {
    let published = releases(&[
        "acme/top 1.0.0",
        "acme/top 1.1.0; acme/units",
        "acme/top 2.0.0-rc.1",
        "acme/units 1.0.0",
    ]);
    let sandbox = Sandbox::with(Layout::Tree, &published, &[]);
    assert_snapshot!(sandbox.run("clone acme/top --target ../one"), @"
    exit 0
    --- stderr
    Locked 1 project
    Fetching 1 project (683 B)
    Synced `.sysand`: 1 added, 0 changed, 0 removed
     + acme/units 1.0.0
    Cloned acme/top 1.1.0
    ");
    sandbox.run("-C ../one sync --locked").ok().says("nothing to do");
    sandbox.run("clone --iri pkg:sysand/acme/top -V 1.0.0 -t ../two --no-deps").ok();
    sandbox.run("clone ../two -t ../three --no-deps").ok();
    assert_eq!(
        [sandbox.tree("two"), sandbox.tree("three")],
        [published[0].files(), published[0].files()]
    );
    sandbox.run("clone acme/top").fails(1).says("is not empty");
    sandbox.write("index/acme/units/1.0.0/project.kpar", "tampered");
    sandbox.run("clone acme/units -t ../four --no-cache").fails(4);
    assert!(!sandbox.exists("four"));
}

#[test]
fn env_installs_and_uninstalls_without_a_lockfile() {
    let sandbox = Sandbox::new(
        &[
            "acme/top 1.0.0; acme/units",
            "acme/top 2.0.0; acme/units",
            "acme/units 1.0.0",
            "acme/units 2.0.0",
        ],
        &[],
    );
    sandbox.remove("app/.project.json");
    sandbox.run("env").ok().says("Created");
    sandbox.run("env install acme/units 1.0.0").ok();
    sandbox.run("env install acme/top").ok();
    sandbox.run("env install acme/top").fails(1).says("--allow-overwrite");
    sandbox.run("env install acme/top --allow-overwrite").ok();
    sandbox.run("env install acme/top ^1").fails(1).says("--allow-multiple");
    sandbox.run("env install acme/top ^1 --allow-multiple --no-deps").ok();
    sandbox.write("lib.kpar", release("urn:x:lib 0.1.0").kpar());
    sandbox.run("env install urn:x:lib --path ../lib.kpar").ok();
    assert_eq!(
        sandbox.installed(),
        ["acme-top_1.0.0", "acme-top_2.0.0", "acme-units_1.0.0", "lib_0.1.0"]
    );
    sandbox.run("env uninstall acme/top 2.0.0").ok();
    sandbox.run("env uninstall urn:x:lib").ok();
    sandbox.run("env uninstall urn:x:lib").fails(1).says("is not installed");
    assert_eq!(
        sandbox.run("env list").stdout,
        "`pkg:sysand/acme/top` 1.0.0\n`pkg:sysand/acme/units` 1.0.0\n"
    );
}
