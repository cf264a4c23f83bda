//! Overlays, mounted files and small disks, in a mount namespace of the test's own; and volumes
//! without locks or flushes, which strace simulates.

use crate::support::*;

fn synced() -> Sandbox {
    let big = release("acme/units 2.0.0").with_model("big.sysml", "x".repeat(300_000));
    let sandbox =
        Sandbox::with(Layout::Tree, &[release("acme/units 1.0.0"), big], &["acme/units ^1"]);
    sandbox.run("sync").ok();
    sandbox
}

/// Runs a shell script in the sandbox's root, where `kerpin` is the binary.
fn with_mounts(sandbox: &Sandbox, script: &str) -> Ran {
    let script = format!("kerpin() {{ \"$0\" \"$@\"; }}; {script}");
    let mut unshare = sandbox.program("unshare", "");
    sandbox.finish(unshare.args(["--map-root-user", "--mount", "sh", "-ec", &script, KERPIN]))
}

/// Puts `folder` in the lower layer of an overlay at `layers/all`.
fn overlay(directory: &str) -> String {
    format!(
        "mkdir layers; mount -t tmpfs none layers; cp -a {directory} layers/low; cd layers; mkdir up work all
         mount -t overlay none -o lowerdir=low,upperdir=up,workdir=work,userxattr all; cd all"
    )
}

#[test]
fn an_environment_in_a_lower_layer_is_upgraded() {
    for change in ["add acme/units ^2", "sync --reinstall"] {
        let script =
            format!("{}; kerpin {change}; kerpin verify; ls -A .sysand/lib", overlay("app"));
        assert_eq!(with_mounts(&synced(), &script).ok().stdout.lines().count(), 1);
    }
}

#[test]
fn a_release_in_a_lower_layer_is_removed_from_its_index() {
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
fn mounted_files_and_directories_are_written() {
    for also in ["true", "mount --rbind app app; mount -o remount,bind,ro app"] {
        let sandbox = synced();
        sandbox.tree("app").write(&sandbox.path("host"));
        let script = format!(
            "for name in .project.json sysand-lock.toml .sysand .sysand/lib; do mount --bind host/$name app/$name; done
             {also}; cd app; kerpin add acme/units ^2; kerpin verify"
        );
        with_mounts(&sandbox, &script).ok().never_says("warning");
        assert!(sandbox.read("host/.project.json").contains("^2"));
        assert_eq!(sandbox.pins_in("host"), ["units 2.0.0"]);
        assert_eq!(std::fs::read_dir(sandbox.path("host/.sysand/lib")).unwrap().count(), 1);
    }
}

#[test]
fn a_full_cache_is_done_without() {
    for size in ["size=64k", "size=4k", "nr_inodes=5"] {
        let sandbox = synced();
        let script = format!(
            "mount -t tmpfs -o {size} none cache; cd app; kerpin add acme/units ^2; kerpin verify"
        );
        let ran = with_mounts(&sandbox, &script).ok().says("cached");
        assert_eq!(ran.stderr.matches("warning").count(), 1, "{ran}");
    }
}

/// `kerpin` on a volume where each `call` fails with `error`.
fn without(sandbox: &Sandbox, call: &str, error: &str, line: &str) -> Ran {
    let mut strace = sandbox.strace();
    strace.args(["-e", &format!("inject={call}:error={error}"), KERPIN]);
    let ran = sandbox.finish(strace.args(sandbox.words(line)));
    assert!(sandbox.read("trace").contains("INJECTED"));
    ran
}

#[test]
fn without_locks_a_project_goes_on_and_an_index_refuses() {
    for error in ["ENOSYS", "ENOLCK", "EOPNOTSUPP"] {
        let sandbox = synced();
        without(&sandbox, "flock", error, "tree").ok().never_says("warning");
        without(&sandbox, "flock", error, "add acme/units ^2").ok().says("one command at a time");
        assert!(!sandbox.exists("app/.kerpin.lock"));

        let yank = "index yank acme/units --version 1.0.0 --index-root ../index";
        without(&sandbox, "flock", error, yank).fails(1).says("could not lock the index");
        assert!(!sandbox.read("index/acme/units/versions.json").contains("yanked"));
        without(&sandbox, "flock", error, "index check --index-root ../index").ok();
    }
}

#[test]
fn a_volume_that_cannot_flush_is_written_all_the_same() {
    for error in ["EINVAL", "ENOSYS", "EOPNOTSUPP"] {
        let sandbox = synced();
        without(&sandbox, "fsync", error, "add acme/units ^2").ok();
        without(
            &sandbox,
            "fsync",
            error,
            "index yank acme/units --version 1.0.0 --index-root ../index",
        )
        .ok();
    }
    without(&synced(), "fsync", "EIO", "add acme/units ^2").fails(1);
}

#[test]
fn remove_changes_nothing_if_the_lockfile_is_mounted_read_only() {
    let sandbox = synced();
    let before = sandbox.tree("app");
    let script =
        "cd app; mount --bind -o ro sysand-lock.toml sysand-lock.toml; kerpin remove acme/units";
    with_mounts(&sandbox, script).fails(1).says("read-only volume");
    assert_eq!(sandbox.tree("app"), before);
}
