//! A kill, and a full disk, at each system call that changes a directory. strace injects them.

use crate::support::*;

fn at_every_step(calls: &[&str], fault: &str) {
    for scenario in kills::scenarios() {
        let (trial, mut injected) = (scenario.prepare(), 0);
        for call in calls {
            // strace counts in each thread apart, so this reaches every step of the busiest one.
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
        assert!(injected >= 10, "{}: only {injected}", scenario.command);
    }
}

#[test]
fn killed_at_each_step() {
    at_every_step(
        &["rename", "renameat", "renameat2", "mkdir", "mkdirat", "unlinkat", "fsync"],
        "signal=KILL",
    );
}

#[test]
fn out_of_space_at_each_step() {
    at_every_step(
        &["rename", "renameat", "renameat2", "mkdir", "mkdirat", "fsync"],
        "error=ENOSPC",
    );
}
