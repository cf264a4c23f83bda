//! Tests Kerpin on unusual file systems. Overlays, bind mounts and small disks are created in a
//! private mount namespace. strace simulates file systems that do not support `flock` or `fsync`.

use crate::support::*;

fn synced_project() -> Sandbox {
    let big = release("acme/units 2.0.0").with_model("big.sysml", "x".repeat(300_000));
    let sandbox =
        Sandbox::with(Layout::Tree, &[release("acme/units 1.0.0"), big], &["acme/units ^1"]);
    sandbox.run("sync").ok();
    sandbox
}

/// Runs a shell script in the sandbox's root directory, in a private mount namespace. The script
/// can call Kerpin as `kerpin`.
fn with_mounts(sandbox: &Sandbox, script: &str) -> Ran {
    let script = format!("kerpin() {{ \"$0\" \"$@\"; }}; {script}");
    let mut unshare = sandbox.program("unshare", "");
    sandbox.finish(unshare.args(["--map-root-user", "--mount", "sh", "-ec", &script, KERPIN]))
}

/// Returns a script that mounts an overlay at `layers/all`, with `directory` as its lower layer.
fn overlay(directory: &str) -> String {
    format!(
        "mkdir layers; mount -t tmpfs none layers; cp -a {directory} layers/low; cd layers; mkdir up work all
         mount -t overlay none -o lowerdir=low,upperdir=up,workdir=work,userxattr all; cd all"
    )
}

#[test]
fn an_environment_in_a_lower_overlay_layer_can_be_upgraded() {
    for change in ["add acme/units ^2", "sync --reinstall"] {
        let script =
            format!("{}; kerpin {change}; kerpin verify; ls -A .sysand/lib", overlay("app"));
        assert_eq!(with_mounts(&synced_project(), &script).ok().stdout.lines().count(), 1);
    }
}

#[test]
fn a_release_in_a_lower_overlay_layer_can_be_removed_from_its_index() {
    let sandbox = Sandbox::empty();
    sandbox.index("init").ok();
    sandbox.write_archives(&releases(&["acme/units 1.0.0"]));
    sandbox.index("add --kpar-path ../kpars").ok();
    let remove =
        "kerpin index remove acme/units --version 1.0.0; kerpin index check; ls acme/units";
    let ran = with_mounts(&sandbox, &format!("{}; {remove}", overlay("index"))).ok();
    assert_eq!(ran.stdout, "versions.json\n");
}

#[test]
fn bind_mounted_files_and_directories_can_be_written() {
    for extra_mounts in ["true", "mount --rbind app app; mount -o remount,bind,ro app"] {
        let sandbox = synced_project();
        sandbox.tree("app").write(&sandbox.path("host"));
        let script = format!(
            "for name in .project.json sysand-lock.toml .sysand .sysand/lib; do mount --bind host/$name app/$name; done
             {extra_mounts}; cd app; kerpin add acme/units ^2; kerpin verify"
        );
        with_mounts(&sandbox, &script).ok().never_says("warning");
        assert!(sandbox.read("host/.project.json").contains("^2"));
        assert_eq!(sandbox.pins_in("host"), ["units 2.0.0"]);
        assert_eq!(std::fs::read_dir(sandbox.path("host/.sysand/lib")).unwrap().count(), 1);
    }
}

#[test]
fn a_full_cache_disk_causes_one_warning_and_no_failure() {
    for size in ["size=64k", "size=4k", "nr_inodes=5"] {
        let sandbox = synced_project();
        let script = format!(
            "mount -t tmpfs -o {size} none cache; cd app; kerpin add acme/units ^2; kerpin verify"
        );
        let ran = with_mounts(&sandbox, &script).ok().says("cached");
        assert_eq!(ran.stderr.matches("warning").count(), 1, "{ran}");
    }
}

/// Runs Kerpin with the arguments in `line`, and makes every system call `call` fail with `error`.
fn run_with_failing_call(sandbox: &Sandbox, call: &str, error: &str, line: &str) -> Ran {
    let mut strace = sandbox.strace();
    strace.args(["-e", &format!("inject={call}:error={error}"), KERPIN]);
    let ran = sandbox.finish(strace.args(sandbox.words(line)));
    assert!(sandbox.read("trace").contains("INJECTED"));
    ran
}

#[test]
fn without_file_locking_a_project_can_be_changed_but_an_index_cannot() {
    for error in ["ENOSYS", "ENOLCK", "EOPNOTSUPP"] {
        let sandbox = synced_project();
        run_with_failing_call(&sandbox, "flock", error, "tree").ok().never_says("warning");
        run_with_failing_call(&sandbox, "flock", error, "add acme/units ^2")
            .ok()
            .says("one command at a time");
        assert!(!sandbox.exists("app/.kerpin.lock"));

        let yank = "index yank acme/units --version 1.0.0 --index-root ../index";
        run_with_failing_call(&sandbox, "flock", error, yank)
            .fails(1)
            .says("could not lock the index");
        assert!(!sandbox.read("index/acme/units/versions.json").contains("yanked"));
        run_with_failing_call(&sandbox, "flock", error, "index check --index-root ../index").ok();
    }
}

#[test]
fn writes_succeed_on_a_file_system_without_fsync() {
    for error in ["EINVAL", "ENOSYS", "EOPNOTSUPP"] {
        let sandbox = synced_project();
        run_with_failing_call(&sandbox, "fsync", error, "add acme/units ^2").ok();
        run_with_failing_call(
            &sandbox,
            "fsync",
            error,
            "index yank acme/units --version 1.0.0 --index-root ../index",
        )
        .ok();
    }
    run_with_failing_call(&synced_project(), "fsync", "EIO", "add acme/units ^2").fails(1);
}

#[test]
fn remove_changes_nothing_if_the_lockfile_is_mounted_read_only() {
    let sandbox = synced_project();
    let before = sandbox.tree("app");
    let script =
        "cd app; mount --bind -o ro sysand-lock.toml sysand-lock.toml; kerpin remove acme/units";
    with_mounts(&sandbox, script).fails(1).says("read-only volume");
    assert_eq!(sandbox.tree("app"), before);
}
