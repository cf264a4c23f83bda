//! Tests that an installation can be cancelled safely at every `await` point.

use std::io::Write;
use std::path::Path;
use std::sync::{Arc, mpsc};

use futures_util::FutureExt;
use tokio::task::{spawn_blocking, yield_now};

use crate::fs::{DirectoryLock, LockPurpose, files_under};
use crate::ops::{self, CloneOptions, Subject, SyncOptions};
use crate::{CacheMode, Session, Settings, Silent};

const META: &str = r#"{"index": {"Units": "Units.sysml"}, "created": "2026-01-01T00:00:00Z"}"#;
const MODEL: &str = "package Units;";

/// Creates a directory with `units.kpar`, and with a project `app` that depends on that archive.
fn example() -> tempfile::TempDir {
    let root = tempfile::tempdir().unwrap();
    let mut archive =
        zip::ZipWriter::new(std::fs::File::create(root.path().join("units.kpar")).unwrap());
    let info = r#"{"name": "units", "publisher": "acme", "version": "1.0.0"}"#;
    for (name, text) in [(".project.json", info), (".meta.json", META), ("Units.sysml", MODEL)] {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    archive.finish().unwrap();
    let info = r#"{"name": "app", "version": "1.0.0",
        "usage": [{"kpar_path": "../units.kpar", "publisher": "acme", "name": "units"}]}"#;
    std::fs::create_dir(root.path().join("app")).unwrap();
    std::fs::write(root.path().join("app/.project.json"), info).unwrap();
    root
}

fn session(directory: &Path) -> Session {
    let mut settings = Settings {
        directory: directory.into(),
        no_config: true,
        no_index: true,
        ..Settings::default()
    };
    settings.network.cache = CacheMode::Off;
    Session::new(settings, Arc::new(Silent)).unwrap()
}

fn names_in(directory: &Path) -> Vec<String> {
    files_under(directory).unwrap().into_iter().map(|(name, _)| name).collect()
}

/// Creates a runtime with only one blocking thread, so that a test can pause all blocking tasks.
fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread()
        .max_blocking_threads(1)
        .enable_all()
        .build()
        .unwrap()
}

/// Polls `operation` once per round, and drops it in round `last_round`, before its pending
/// blocking tasks run. Asserts that those tasks change `directory` only while it is locked.
///
/// Returns whether the tasks held the lock, or `None` if the operation finished before that round.
async fn drop_in_round(
    last_round: usize,
    directory: &Path,
    operation: impl Future,
) -> Option<bool> {
    let mut operation = Box::pin(operation);
    let mut round = 0;
    let gate = loop {
        let (gate, closed) = mpsc::channel::<()>();
        spawn_blocking(move || closed.recv());
        if operation.as_mut().now_or_never().is_some() {
            return None;
        }
        yield_now().await;
        if round == last_round {
            break gate;
        }
        open_gate(gate);
        round += 1;
    };
    drop(operation);
    yield_now().await;
    let lock = DirectoryLock::acquire_async(directory, LockPurpose::Write, &Silent).now_or_never();
    let before = names_in(directory);
    open_gate(gate);
    if lock.is_some() {
        assert_eq!(names_in(directory), before, "written without the lock after round {round}");
    }
    Some(lock.is_none())
}

/// Runs the blocking tasks that are queued behind `gate` to completion. This blocks the runtime, so
/// that no other task makes progress in the meantime.
fn open_gate(gate: mpsc::Sender<()>) {
    drop(gate);
    let (done, finished) = mpsc::channel();
    spawn_blocking(move || done.send(()));
    finished.recv().unwrap();
}

#[test]
fn a_dropped_sync_installs_nothing_and_can_be_repeated() {
    runtime().block_on(async {
        let mut was_held = false;
        // On a busy machine, the number of rounds can differ between runs, so one pass may miss the
        // round that unpacks.
        for _ in 0..3 {
            for last_round in 0.. {
                let root = example();
                let app = root.path().join("app");
                ops::lock(&session(&app), &Default::default()).await.unwrap();
                let sync =
                    async || ops::sync(&session(&app), &SyncOptions::default()).await.unwrap();
                let Some(is_held) = drop_in_round(last_round, &app, sync()).await else { break };
                was_held |= is_held;
                assert_eq!(names_in(&app.join(".sysand")), [""; 0]);
                assert_eq!(sync().await.changes.len(), 1);
            }
        }
        assert!(was_held, "the task that unpacks holds the lock");
    });
}

#[test]
fn a_dropped_clone_keeps_its_lock_while_it_writes_and_can_be_repeated() {
    runtime().block_on(async {
        let mut was_held = false;
        for last_round in 0.. {
            let root = example();
            let target = root.path().join("copy");
            let options = CloneOptions { target: target.clone(), no_deps: true, version: None };
            let subject = Subject::Path(root.path().join("units.kpar"));
            let clone =
                async || ops::clone(&session(root.path()), &subject, &options).await.unwrap();
            let Some(is_held) = drop_in_round(last_round, &target, clone()).await else { break };
            was_held |= is_held;
            clone().await;
            assert_eq!(names_in(&target), [".meta.json", ".project.json", "Units.sysml"]);
        }
        assert!(was_held, "the task that unpacks holds the lock");
    });
}
