//! Tests recovery from a kill or a full disk. strace injects the failure at each system call that
//! changes a directory.

use crate::support::*;

fn inject_at_every_step(calls: &[&str], fault: &str) {
    for scenario in kills::scenarios() {
        let (trial, mut injected) = (scenario.prepare(), 0);
        for call in calls {
            // strace counts calls per thread, so this loop covers every step of the busiest thread.
            for nth in 1.. {
                trial.restore();
                let sandbox = &trial.sandbox;
                let mut strace = sandbox.strace();
                strace.args([
                    "-e",
                    &format!("trace=?{call}"),
                    "-e",
                    &format!("inject=?{call}:{fault}:when={nth}"),
                    KERPIN,
                ]);
                let ran = sandbox.finish(strace.args(sandbox.words(scenario.command)));
                let trace = sandbox.read("trace");
                if !trace.contains("INJECTED") && !trace.contains("SIGKILL") {
                    ran.ok();
                    break;
                }
                assert!(matches!(ran.code, -1..=1), "{ran}");
                injected += 1;
                trial.check_and_finish();
            }
        }
        assert!(injected >= 10, "{}: only {injected} failures were injected", scenario.command);
    }
}

#[test]
fn commands_recover_from_a_kill_at_any_step() {
    inject_at_every_step(
        &["rename", "renameat", "renameat2", "mkdir", "mkdirat", "unlinkat", "fsync"],
        "signal=KILL",
    );
}

#[test]
fn commands_recover_from_a_full_disk_at_any_step() {
    inject_at_every_step(
        &["rename", "renameat", "renameat2", "mkdir", "mkdirat", "fsync"],
        "error=ENOSPC",
    );
}
