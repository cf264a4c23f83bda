//! Open handles, drive letters and shares.

use std::fs::File;
use std::os::windows::fs::OpenOptionsExt;

use crate::support::*;

/// Opens a file as editors and virus scanners do: others may read it, but not delete it.
fn hold(sandbox: &Sandbox, name: &str) -> File {
    const SHARE_READ: u32 = 1;
    File::options().read(true).share_mode(SHARE_READ).open(sandbox.path(name)).unwrap()
}

fn synced() -> Sandbox {
    let sandbox = Sandbox::new(&["acme/units 1.0.0", "acme/units 2.0.0"], &["acme/units ^1"]);
    sandbox.run("sync").ok();
    sandbox
}

#[test]
fn a_file_that_is_held_briefly_is_waited_for() {
    let sandbox = synced();
    sandbox.uses(&["acme/units ^2"]);
    let held = hold(&sandbox, "app/sysand-lock.toml");
    let mut lock = sandbox.command("lock -q").spawn().unwrap();
    wait_for(|| sandbox.exists("app/.sysand-lock.toml.kerpin-tmp").then_some(()));
    std::thread::sleep(std::time::Duration::from_millis(100));
    drop(held);
    assert!(lock.wait().unwrap().success());
    assert_eq!(sandbox.pins(), ["units 2.0.0"]);
}

#[test]
fn a_held_manifest_or_lockfile_is_named_and_nothing_changes() {
    for name in [".project.json", "sysand-lock.toml"] {
        let sandbox = synced();
        let before = sandbox.tree("app");
        let _held = hold(&sandbox, &format!("app/{name}"));
        sandbox.run("add acme/units ^2").fails(1).says(name).says("has the file open");
        assert_eq!(sandbox.tree("app"), before);
    }
}

#[test]
fn a_held_file_in_the_environment_is_named_and_the_install_is_undone() {
    for name in ["env.toml", "lib/acme-units_1.0.0/model.sysml"] {
        let sandbox = synced();
        sandbox.run("add acme/units ^2 --no-sync").ok();
        let before = sandbox.tree("app");
        let held = hold(&sandbox, &format!("app/.sysand/{name}"));
        sandbox.run("sync").fails(1).says(name).says("has the file open");
        assert_eq!(sandbox.tree("app"), before);
        drop(held);
        sandbox.run("sync").ok();
        assert_eq!(sandbox.installed(), ["acme-units_2.0.0"]);
    }
}

/// Uses an index and a source by the paths that `spell` makes of `C:\…`.
fn use_paths(spell: impl Fn(&str) -> String) {
    let sandbox = Sandbox::empty();
    sandbox.uses(&[]);
    let path = |name: &str| spell(sandbox.path(name).to_str().unwrap());
    sandbox.write_archives(&releases(&["acme/units 1.0.0"]));
    release("acme/lib 1.0.0").files().write(&sandbox.path("lib"));
    sandbox.run_with("index init --index-root", &[&path("share")]).ok();
    sandbox.run_with("index add --kpar-path ../kpars --index-root", &[&path("share")]).ok();
    sandbox.run_with("add acme/units --index", &[&path("share")]).ok();
    sandbox.run_with("add acme/lib --from-path", &[&path("lib")]).ok();
    sandbox.remove("app/.sysand");
    sandbox.run("sync --locked --no-cache").ok().never_says("warning");
    sandbox.run("update").ok().never_says("warning");
    assert_eq!(sandbox.installed(), ["acme-lib_1.0.0", "acme-units_1.0.0"]);
}

#[test]
fn drive_letters_name_indexes_and_sources() {
    use_paths(str::to_owned);
    use_paths(|path| path[..1].to_lowercase() + &path[1..].replace('\\', "/"));
    use_paths(|path| format!(r"\\?\{path}"));
}

#[test]
#[ignore = "needs the drive's administrative share, which `.ci/windows` sets up"]
fn unc_paths_name_indexes_and_sources() {
    use_paths(|path| format!(r"\\localhost\{}", path.replacen(':', "$", 1)));
}

#[test]
fn a_file_is_included_and_excluded_by_its_name_on_disk() {
    let sandbox = Sandbox::new(&[], &[]);
    sandbox.write("app/Models/Rover.sysml", "package Rover;");
    sandbox.run("include models/rover.sysml").ok();
    assert_eq!(sandbox.json("app/.meta.json")["index"]["Rover"], "Models/Rover.sysml");
    sandbox.run("exclude MODELS/ROVER.sysml").ok();
    assert!(!sandbox.read("app/.meta.json").contains("Rover"));
}

#[test]
fn a_held_file_stops_an_index_writer_before_it_changes_anything() {
    let sandbox = Sandbox::empty();
    sandbox.index("init").ok();
    sandbox.write_archives(&releases(&["acme/units 1.0.0", "acme/motor 1.0.0"]));
    sandbox.index("add --kpar-path ../kpars/units-1.0.0.kpar").ok();
    let before = sandbox.tree("index");
    for (name, line) in [
        ("index.json", "add --kpar-path ../kpars"),
        ("index.json", "remove acme/units --project"),
        ("acme/units/1.0.0/project.kpar", "remove acme/units --version 1.0.0"),
    ] {
        let _held = hold(&sandbox, &format!("index/{name}"));
        sandbox.index(line).fails(1).says(name);
        assert_eq!(sandbox.tree("index"), before);
    }
}

#[test]
#[ignore = "it writes to the user's Credential Manager"]
fn a_login_is_kept_in_the_credential_manager() {
    let mut sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.set("KERPIN_NO_KEYRING", "0");
    sandbox.server.intercept(|request, reply| match request.header("authorization") {
        Some("Bearer s3cret-token") => reply,
        _ => Reply::status(401),
    });
    sandbox.run_with_input("auth login --token-stdin", "s3cret-token").ok().says("keyring");
    assert!(!sandbox.read("home/kerpin/credentials.toml").contains("s3cret"));
    sandbox.run("sync").ok();
    sandbox.run("auth logout").ok().never_says("warning");
    sandbox.run("update").fails(5);
}
