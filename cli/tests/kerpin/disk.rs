//! Tests killed processes, full disks, concurrent commands and edits to installed files.

use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use insta::assert_snapshot;

use crate::support::*;

const MODEL: &str = "app/.sysand/lib/acme-units_1.0.0/model.sysml";

fn synced_project() -> Sandbox {
    let published = [
        release("acme/units 1.0.0").with_model("sub/more.sysml", "").with_other("README.md", ""),
        release("acme/units 2.0.0"),
    ];
    let sandbox = Sandbox::with(Layout::Tree, &published, &["acme/units ^1"]);
    sandbox.run("sync").ok();
    sandbox
}

#[test]
fn sync_restores_deleted_files_and_keeps_added_files() {
    let sandbox = synced_project();
    sandbox.write("app/.sysand/lib/acme-units_1.0.0/notes.txt", "mine");
    let before = sandbox.tree("app/.sysand/lib");
    for name in ["sub", ".project.json", "README.md"] {
        sandbox.remove(&format!("app/.sysand/lib/acme-units_1.0.0/{name}"));
        sandbox.run("verify").fails(4).says("is missing");
        sandbox
            .run("sync")
            .ok()
            .says("~ acme/units 1.0.0")
            .says("notes.txt`, which is not part of acme/units");
        assert_eq!(sandbox.tree("app/.sysand/lib"), before);
    }
    sandbox.remove("app/.sysand/lib");
    sandbox.run("sync").ok();
    sandbox.run("verify").ok();
}

#[test]
fn edited_files_are_never_overwritten_or_pruned_without_reinstall() {
    for deleted in ["nothing", "kerpin-receipts.json"] {
        for usages in [&["acme/units ^1"][..], &["acme/units ^2"], &[]] {
            let sandbox = synced_project();
            sandbox.remove(&format!("app/.sysand/{deleted}"));
            sandbox.write(MODEL, "my work");
            sandbox.uses(usages);
            let before = sandbox.tree("app/.sysand");
            sandbox
                .run("sync")
                .fails(4)
                .says("acme-units_1.0.0/model.sysml` was edited")
                .says("--reinstall");
            assert_eq!(sandbox.tree("app/.sysand"), before);
            sandbox.run("sync --reinstall").ok();
            assert!(sandbox.tree("app/.sysand").0.values().all(|bytes| bytes != b"my work"));
        }
    }
    let sandbox = synced_project();
    sandbox.write("app/.sysand/lib/acme-units_1.0.0/.DS_Store", "");
    sandbox.write("app/.sysand/lib/acme-units_1.0.0/sub/mine.sysml", "");
    sandbox.edit_json("app/.sysand/lib/acme-units_1.0.0/.project.json", |info| {
        info["x-note"] = "mine".into()
    });
    assert_snapshot!(sandbox.run("remove acme/units"), @"
    exit 4
    --- stderr
    Locked 0 projects
    error: installed files were modified, so `.sysand` was not changed
      `.sysand/lib/acme-units_1.0.0/.project.json` was edited
      `.sysand/lib/acme-units_1.0.0/sub/mine.sysml` was added

    hint: save any changes that you want to keep, then run `kerpin sync --reinstall` to restore the original files
    hint: after that, `kerpin patch PROJECT` makes a copy to put your changes into
    hint: the manifest and lockfile are saved, so after you fix this problem, run `kerpin sync` to finish installing
    ");
}

#[test]
fn sync_adopts_an_untracked_directory_only_if_its_contents_match() {
    let sandbox = synced_project();
    let delete_records = || {
        ["env.toml", "kerpin-receipts.json"]
            .map(|name| sandbox.remove(&format!("app/.sysand/{name}")))
    };
    delete_records();
    sandbox.write("app/.sysand/lib/mine/model.sysml", "");
    sandbox.run("sync").ok();
    assert_eq!(sandbox.installed(), ["acme-units_1.0.0", "mine"]);
    delete_records();
    sandbox.write(MODEL, "my work");
    sandbox.run("sync").fails(4).says("was edited");
}

#[test]
fn verify_hashes_every_file_without_network_access() {
    let sandbox = synced_project();
    sandbox.server.take_lines();
    assert_snapshot!(sandbox.run("verify"), @"
    exit 0
    --- stderr
    Verified 1 project against the lockfile
    ");
    // Edit a file without changing its size or modification time.
    let modified = sandbox.path(MODEL).metadata().unwrap().modified().unwrap();
    let original = sandbox.read(MODEL);
    sandbox.replace(MODEL, "package", "PACKAGE");
    std::fs::File::options()
        .write(true)
        .open(sandbox.path(MODEL))
        .unwrap()
        .set_modified(modified)
        .unwrap();
    assert_snapshot!(sandbox.run("verify"), @"
    exit 4
    --- stderr
    error: `.sysand` does not match the lockfile
      `.sysand/lib/acme-units_1.0.0/model.sysml` was edited

    hint: run `kerpin sync --frozen --reinstall` to restore all files, which discards any edits
    hint: if files are only missing, `kerpin sync --frozen` is enough
    ");

    // Even if `.meta.json` and the receipt are changed to match, the lockfile reveals the edit.
    let meta = "app/.sysand/lib/acme-units_1.0.0/.meta.json";
    let old_meta = sandbox.read(meta);
    sandbox.replace(meta, &sha256(&original), &sha256(sandbox.read(MODEL)));
    for (old, new) in [(original, sandbox.read(MODEL)), (old_meta, sandbox.read(meta))] {
        sandbox.replace("app/.sysand/kerpin-receipts.json", &sha256(old), &sha256(new));
    }
    sandbox.run("verify").fails(4).says("DigestMismatch");
    assert_eq!(sandbox.server.take_lines(), [""; 0]);
}

#[test]
fn concurrent_commands_in_one_project_do_not_lose_changes() {
    let published: Vec<_> = (0..8).map(|n| release(&format!("acme/lib{n} 1.0.0"))).collect();
    let sandbox = Sandbox::with(Layout::Tree, &published, &[]);
    sandbox.server.set_latency(Duration::from_millis(5));
    let mut running: Vec<_> = (0..8)
        .flat_map(|n| [format!("add -q acme/lib{n}"), "sync -q".to_owned()])
        .map(|line| sandbox.command(&line).spawn().unwrap())
        .collect();
    assert!(running.iter_mut().all(|child| child.wait().unwrap().success()));
    assert_eq!((sandbox.pins().len(), sandbox.installed().len()), (8, 8));
    sandbox.run("sync --locked").ok().says("nothing to do");
}

#[test]
fn a_rerun_completes_a_command_that_was_killed_during_a_request() {
    let [sync, add, _] = kills::scenarios();
    for scenario in [sync, add] {
        let trial = scenario.prepare();
        // The first path is requested while resolving, and the other two while installing.
        for path in [
            "/acme/new/versions.json",
            "/acme/new/1.0.0/project.kpar",
            "/acme/moved/2.0.0/project.kpar",
        ] {
            for fault in [Fault::Silence, Fault::StallAt(100)] {
                trial.restore();
                let is_stalled = Arc::new(AtomicBool::new(false));
                let stalled = is_stalled.clone();
                trial.sandbox.server.intercept(move |request, reply| {
                    let stalls = request.path == path && !stalled.swap(true, Ordering::SeqCst);
                    if stalls { reply.with(fault) } else { reply }
                });
                let mut command = trial.sandbox.command(scenario.command);
                let mut child =
                    command.args(["--timeout", "3600"]).stderr(Stdio::null()).spawn().unwrap();
                wait_for(|| is_stalled.load(Ordering::SeqCst).then_some(()));
                assert_eq!(child.try_wait().unwrap(), None, "{} {path}", scenario.command);
                child.kill().unwrap();
                child.wait().unwrap();
                trial.check_and_finish();
            }
        }
    }
}

/// There is no portable way to stop a process exactly between two renames, so this test constructs
/// those states directly. The interop suite produces the same states with strace.
#[test]
fn a_rerun_completes_a_command_that_was_killed_between_renames() {
    for scenario in kills::scenarios() {
        let trial = scenario.prepare();
        for state in trial.states_between_renames() {
            trial.reset_to(&state);
            trial.check_and_finish();
        }
    }
}

/// The command may run a little further before it is killed. The test must pass in every case.
#[test]
fn a_rerun_completes_a_command_that_was_killed_while_changing_a_file() {
    for scenario in kills::scenarios() {
        let trial = scenario.prepare();
        for path in trial.changed_paths() {
            trial.restore();
            let size_and_time =
                || path.metadata().map(|file| (file.len(), file.modified().unwrap())).ok();
            let unchanged = size_and_time();
            let mut child =
                trial.sandbox.command(scenario.command).stderr(Stdio::null()).spawn().unwrap();
            while size_and_time() == unchanged && child.try_wait().unwrap().is_none() {
                std::hint::spin_loop();
            }
            child.kill().unwrap();
            child.wait().unwrap();
            trial.check_and_finish();
        }
    }
}

#[cfg(unix)]
#[test]
fn running_out_of_disk_space_keeps_the_previous_state() {
    let big = release("acme/units 2.0.0").with_model("big.sysml", "x".repeat(3_000_000));
    let sandbox = Sandbox::with(
        Layout::TreeWithExtras,
        &[release("acme/units 1.0.0"), big.clone()],
        &["acme/units ^1"],
    );
    sandbox.run("sync").ok();
    let before = sandbox.tree("app");
    sandbox.run_under("ulimit -f 0", "add acme/units ^2").fails(1).says("free some disk space");
    assert_eq!(sandbox.tree("app"), before);

    let before = sandbox.tree("app/.sysand");
    sandbox.run_under("ulimit -f 1000", "add acme/units ^2").fails(1).says("free some disk space");
    sandbox.run("env install acme/units 2.0.0 -C ../home").ok();
    sandbox.run_under("ulimit -f 1000", "sync").fails(1).says("free some disk space");
    assert_eq!(sandbox.tree("app/.sysand"), before);
    sandbox.run("sync").ok();

    sandbox
        .write_archives(&[release("acme/aaa 1.0.0"), Release { version: "3.0.0".into(), ..big }]);
    sandbox.write("index/.kerpin.lock", "");
    let before = sandbox.tree("index");
    sandbox
        .run_under("ulimit -f 1000", "index add --index-root ../index --kpar-path ../kpars")
        .fails(1)
        .says("free some disk space");
    assert_eq!(sandbox.tree("index"), before);
}

#[cfg(unix)]
#[test]
fn ctrl_c_does_not_wait_for_the_network() {
    use std::os::unix::process::ExitStatusExt;
    // A background job ignores SIGINT, and its child processes inherit that setting. Installing a
    // handler here gives the child process the default behaviour, because handlers are not
    // inherited.
    let always = Arc::new(true.into());
    signal_hook::flag::register_conditional_default(signal_hook::consts::SIGINT, always).unwrap();
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.server.intercept(|_, reply| reply.with(Fault::Silence));
    let mut child = sandbox.command("sync --timeout 3600").spawn().unwrap();
    wait_for(|| sandbox.server.take_lines().pop());
    sandbox
        .finish(sandbox.program("sh", ".").args(["-c", &format!("kill -INT {}", child.id())]))
        .ok();
    assert_eq!(wait_for(|| child.try_wait().unwrap()).signal(), Some(2));
}
