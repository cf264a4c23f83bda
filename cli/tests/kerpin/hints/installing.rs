//! Tests the hints about lockfiles, configuration and installed files.

use crate::support::*;

const UNITS: &str = "app/.sysand/lib/acme-units_1.0.0";

/// Installs `acme/units` into `app/`, and then deletes the project's manifest.
fn installed_without_a_project() -> Sandbox {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.run("sync").ok();
    sandbox.remove("app/.project.json");
    sandbox
}

#[test]
fn the_hint_for_an_edited_file_in_a_project_restores_the_file() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.run("sync").ok();
    sandbox.write(&format!("{UNITS}/model.sysml"), "package Edited;");
    let failed = sandbox.run("sync").fails(4).says("`kerpin sync --reinstall`");
    sandbox.follow_hint(&failed).ok();
    sandbox.run("verify").ok();
}

#[test]
fn the_hint_for_an_edited_file_works_without_a_project() {
    for line in
        ["sync --frozen", "env install acme/units --allow-overwrite", "env uninstall acme/units"]
    {
        let sandbox = installed_without_a_project();
        sandbox.write(&format!("{UNITS}/model.sysml"), "package Edited;");
        sandbox
            .run(line)
            .fails(4)
            .says("delete the directories in `.sysand/lib` that contain these files")
            .never_says("kerpin sync");
        sandbox.remove(UNITS);
        sandbox.run(line).ok();
    }
}

#[test]
fn the_hint_for_an_unreadable_env_file_works_without_a_project() {
    for (text, step, path) in [
        ("=", "delete the file", "app/.sysand/env.toml"),
        ("version = \"9\"", "delete `.sysand`", "app/.sysand"),
    ] {
        let sandbox = installed_without_a_project();
        sandbox.write("app/.sysand/env.toml", text);
        let hint = format!("{step} and install the projects again");
        sandbox.run("env install acme/units").fails(1).says(&hint).never_says("kerpin sync");
        sandbox.remove(path);
        sandbox.run("env install acme/units").ok();
    }
}

#[cfg(unix)]
#[test]
fn removing_a_link_lets_a_missing_file_be_restored() {
    let units = release("acme/units 1.0.0").with_model("sub/more.sysml", "// More.\n");
    let sandbox = Sandbox::with(Layout::Tree, &[units], &["acme/units"]);
    sandbox.run("sync").ok();
    let link = format!("{UNITS}/sub");
    sandbox.remove(&link);
    std::os::unix::fs::symlink(sandbox.path("index"), sandbox.path(&link)).unwrap();
    sandbox.run("sync").fails(4).says("remove the link, and run the command again");
    sandbox.remove(&link);
    sandbox.run("sync").ok();
    sandbox.run("verify").ok();
}

#[test]
fn the_hint_for_two_constraints_suggests_a_valid_constraint() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    let failed = sandbox.run("add acme/units@1 >=1 <2").fails(1).says("`^1` and `>=1 <2`");
    sandbox.follow_hint(&failed).ok();
    assert_eq!(sandbox.pins(), ["units 1.0.0"]);
}

#[test]
fn the_hint_for_a_path_works_with_and_without_a_publisher() {
    for (project, flag) in [("acme/lib 1.0.0", "--dir"), ("urn:x:lib 1.0.0", "--path")] {
        let sandbox = Sandbox::new(&[], &[]);
        release(project).files().write(&sandbox.path("lib"));
        let failed = sandbox.run("add ../lib").fails(1).says(&format!("add {flag} ../lib"));
        sandbox.follow_hint(&failed).ok();
        assert_eq!(sandbox.installed().len(), 1);
    }
}

#[test]
fn a_path_without_a_project_gets_no_command_as_a_hint() {
    let sandbox = Sandbox::new(&[], &[]);
    sandbox.write("empty/notes.txt", "");
    sandbox.run("add ../empty").fails(1).says(".project.json").never_says("kerpin add");
}

#[test]
fn the_hint_for_no_config_asks_for_an_existing_file() {
    let sandbox = Sandbox::new(&[], &[]);
    release("acme/lib 1.0.0").files().write(&sandbox.path("lib"));
    let line = "add acme/lib --as-editable ../lib --no-config";
    sandbox.run(line).fails(1).says("pass an existing file with `--config-file`");
    sandbox.write("app/extra.toml", "");
    sandbox.run(&format!("{line} --config-file extra.toml")).ok();
    assert!(sandbox.read("app/extra.toml").contains("editable"));
}

#[test]
fn the_hints_for_a_git_option_without_a_repository_work() {
    let sandbox = Sandbox::new(&[], &[]);
    release("acme/lib 1.0.0").files().write(&sandbox.path("lib"));
    sandbox.commit("lib");
    sandbox.git("lib", "tag v1");
    sandbox.run("add acme/lib --tag v1").fails(1).says("add `--as-remote-git URL`");
    sandbox
        .run("add acme/lib --tag v1 --as-editable ../lib")
        .fails(1)
        .says("remove `--tag`")
        .says("replace the source option with `--as-remote-git URL`");
    sandbox.run("add acme/lib --as-editable ../lib").ok();
    sandbox.run_with("add acme/lib --tag v1 --as-remote-git", &[&sandbox.file_url("lib")]).ok();
}

#[test]
fn the_hint_for_an_edited_file_does_not_rewrite_a_frozen_lockfile() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0", "acme/motor 1.0.0"], &["acme/units"]);
    sandbox.run("sync").ok();
    let edit = || sandbox.write(&format!("{UNITS}/model.sysml"), "package Edited;");
    edit();
    sandbox.run("sync --locked").fails(4).says("`kerpin sync --locked --reinstall`");
    sandbox.uses(&["acme/units", "acme/motor"]);
    for line in ["sync --frozen", "verify"] {
        edit();
        sandbox.follow_hint(&sandbox.run(line).fails(4)).ok();
        sandbox.run("verify").ok();
        assert_eq!(sandbox.pins(), ["units 1.0.0"]);
    }
    sandbox.write("app/.sysand/env.toml", "=");
    let failed = sandbox.run("sync --frozen").fails(1).never_says("maintainer");
    sandbox.remove("app/.sysand/env.toml");
    sandbox.follow_hint(&failed).ok();
    assert_eq!(sandbox.pins(), ["units 1.0.0"]);
}

#[test]
fn verify_does_not_suggest_a_reinstall_for_a_missing_signature() {
    let sandbox = Sandbox::empty();
    let owner = sandbox.key("owner");
    sandbox.write_archives(&releases(&["acme/units 1.0.0"]));
    sandbox.index("init").ok();
    sandbox.index("add --kpar-path ../kpars --sign-key ../keys/owner").ok();
    sandbox.uses(&["acme/units"]);
    sandbox.run("sync").ok();
    sandbox.require_signers(&[("acme", &[&owner])]);
    sandbox.follow_hint(&sandbox.run("verify").fails(4).never_says("--reinstall")).ok();
    sandbox.run("verify").ok();
}

#[test]
fn the_hint_for_an_unreadable_lockfile_says_where_to_lock() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    for text in ["x[", "lock_version = \"0.5\"\nproject = 7", "lock_version = \"0.1\""] {
        sandbox.write("app/sysand-lock.toml", text);
        let failed =
            sandbox.run("sync --frozen").fails(1).says("directory that has `.project.json`");
        let failed = failed.never_says("maintainer").never_says("newer");
        sandbox.remove("app/sysand-lock.toml");
        sandbox.follow_hint(&failed).ok();
    }
}

#[test]
fn the_hint_for_the_wrong_source_flag_suggests_from_path() {
    let sandbox = Sandbox::new(&[], &[]);
    sandbox.write("gear.kpar", release("acme/gear 1.0.0").kpar());
    for flag in ["--from-url", "--as-editable", "--as-local-src"] {
        sandbox.run(&format!("add acme/gear {flag} ../gear.kpar")).fails(1).says("`--from-path`");
    }
    sandbox.run("add acme/gear --from-path ../gear.kpar").ok();
}

#[test]
fn web_source_flags_are_not_suggested_for_a_file_url() {
    let sandbox = Sandbox::new(&[], &[]);
    sandbox
        .run_with("add acme/gear --from-url", &[&sandbox.file_url("nothing")])
        .fails(1)
        .says("there is no project at")
        .never_says("--as-remote-kpar");
}

#[test]
fn an_invalid_constraint_gets_one_hint() {
    let failed = Sandbox::new(&[], &[]).run_with("add acme/motor", &[">=1 <4"]).fails(1);
    assert_eq!(failed.stderr.matches(">=1, <4").count(), 1, "{failed}");
}
