//! Tests projects that were checked out by git or copied into a container build.

use insta::assert_snapshot;

use crate::support::*;

#[test]
fn a_frozen_sync_needs_only_the_lockfile() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.run("lock").ok();
    let project = sandbox.tree("app");
    // `app/inner` is inside another project, and the member of `workspace` does not exist yet.
    sandbox.write("workspace/.workspace.json", r#"{"projects": [{"path": "later"}]}"#);
    for directory in ["layer", "app/inner", "workspace"] {
        sandbox
            .write(&format!("{directory}/sysand-lock.toml"), sandbox.read("app/sysand-lock.toml"));
        sandbox.run(&format!("sync --frozen -C ../{directory}")).ok().never_says("warning");
        sandbox.run(&format!("verify -C ../{directory}")).ok();
        assert!(sandbox.exists(&format!("{directory}/.sysand/lib/acme-units_1.0.0/model.sysml")));
    }
    project.write(&sandbox.path("layer"));
    sandbox.run("sync --locked -C ../layer").ok().says("nothing to do");
    sandbox.run("sync --frozen -C ../home").fails(1).says("there is no");
}

#[test]
fn an_absolute_source_path_still_works_after_the_project_moves() {
    for key in ["src_path", "editable", "kpar_path", "file"] {
        let sandbox = Sandbox::new(&[], &["acme/lib"]);
        let lib = release("acme/lib 1.0.0");
        lib.files().write(&sandbox.path("shared/lib"));
        sandbox.write("shared/lib.kpar", lib.kpar());
        let path = sandbox.path(if key == "kpar_path" { "shared/lib.kpar" } else { "shared/lib" });
        if key == "file" {
            sandbox.uses(&[&sandbox.file_url("shared/lib")]);
        } else {
            let source = format!("{{ {key} = '{}' }}", path.display());
            sandbox.write(
                "app/sysand.toml",
                format!(
                    "[[project]]\nidentifiers = ['pkg:sysand/acme/lib']\nsources = [{source}]\n"
                ),
            );
        }
        sandbox.run("lock").ok();
        sandbox.tree("app").write(&sandbox.path("ci/builds/app"));
        for line in ["sync --locked", "sync --frozen --reinstall", "lock", "verify"] {
            sandbox.run(&format!("{line} -C ../ci/builds/app")).ok();
        }
        assert_eq!(
            sandbox.read("ci/builds/app/sysand-lock.toml"),
            sandbox.read("app/sysand-lock.toml")
        );

        release("acme/lib 1.0.1").files().write(&sandbox.path("shared/lib"));
        sandbox.write("shared/lib.kpar", release("acme/lib 1.0.1").kpar());
        sandbox.run("sync --locked -C ../ci/builds/app").fails(6);
    }
}

#[test]
fn an_absolute_index_path_still_works_after_the_project_moves() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.write(
        "app/sysand.toml",
        format!("[[index]]\nurl = '{}'\n", sandbox.path("index").display()),
    );
    sandbox.run("lock").ok();
    sandbox.tree("app").write(&sandbox.path("ci/builds/app"));
    sandbox.run("sync --locked --no-cache -C ../ci/builds/app").ok().never_says("warning");
}

#[test]
fn changing_a_relative_override_makes_the_lockfile_stale() {
    let sandbox = Sandbox::new(&[], &[]);
    for directory in ["lib", "other/lib"] {
        release("acme/lib 1.0.0").files().write(&sandbox.path(directory));
    }
    sandbox.run("add acme/lib --as-editable ../lib").ok();
    sandbox.replace("app/sysand.toml", "../lib", "../other/lib");
    sandbox.run("sync --locked").fails(6);
}

fn synced_with_two_line_model() -> Sandbox {
    let published = [release("acme/units 1.0.0").with_model("two.sysml", "// One\n// Two\n")];
    let sandbox = Sandbox::with(Layout::Tree, &published, &["acme/units"]);
    sandbox.run("sync").ok();
    sandbox
}

#[test]
fn converted_line_endings_are_not_reported_as_edits() {
    let sandbox = synced_with_two_line_model();
    sandbox.remove("app/.sysand/.gitattributes");
    sandbox.write("app/.sysand/lib/acme-units_1.0.0/two.sysml", "// One\r\n// Two\r\n");
    assert_snapshot!(sandbox.run("sync"), @"
    exit 4
    --- stderr
    error: installed files were modified, so `.sysand` was not changed
      `.sysand/lib/acme-units_1.0.0/two.sysml` differs only in its line endings, which git may have converted

    hint: run `kerpin sync --reinstall`, which only restores the line endings
    hint: then commit `.sysand` with its `.gitattributes`, which stops git from converting line endings
    ");
    sandbox.run("verify").fails(4).says("differs only in its line endings").never_says("edited");
    sandbox.write("app/.sysand/lib/acme-units_1.0.0/mine.sysml", "");
    sandbox
        .run("sync")
        .fails(4)
        .says("save any changes")
        .never_says("only restores the line endings");
    sandbox.run("sync --reinstall").ok();
    assert!(sandbox.exists("app/.sysand/.gitattributes"));
}

#[test]
fn git_does_not_convert_line_endings_in_a_committed_environment() {
    let sandbox = synced_with_two_line_model();
    sandbox.write("app/.gitattributes", "* text eol=crlf\n");
    sandbox.commit("app");
    sandbox.finish(sandbox.program("git", "").args(["clone", "-q", "app", "copy"])).ok();
    assert!(sandbox.read("copy/sysand-lock.toml").contains("\r\n"));
    sandbox.run("sync --locked -C ../copy").ok().says("nothing to do");
    sandbox.run("verify -C ../copy").ok();
}

/// This test runs on every platform, and compares the output with the same digests.
#[test]
fn lock_and_build_produce_identical_bytes_on_every_platform() {
    let mut sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    sandbox.set("SYSAND_DEFAULT_INDEX", sandbox.path("index").to_str().unwrap().to_owned());
    release("acme/lib 1.0.0")
        .with_model("sub/é.sysml", "")
        .files()
        .write(&sandbox.path("libs/lib"));
    sandbox.write("app/models/deep/App.sysml", "package App;\n");
    for line in [
        "include models",
        "add acme/units",
        "add acme/lib --from-path ../libs/lib",
        "build ../app.kpar",
    ] {
        sandbox.run(line).ok();
    }
    let digest = |name| sha256(std::fs::read(sandbox.path(name)).unwrap());
    assert_snapshot!(["app/sysand-lock.toml", "app/sysand.toml", "app.kpar"].map(digest).join("\n"), @"
    48ae4d5eaacf2e36dc75e4f16e0407f410886274e69fefed17a7df4c80876686
    b2b9ecb50328a816da9b171263a995cb622a50685bb63513ba25c30afcc36abf
    7e83b9c0aa15e168ac9eaa07fa2ef4483794158019fcf57a7c06bcfa1e337e9f
    ");
}
