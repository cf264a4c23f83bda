//! What only a user of the library sees.

use std::error::Error as _;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use kerpin_core::{Session, Settings, Silent, ops};

use crate::support::*;

/// Operations read the home folder, so the test called `name` runs again in a copy of this program that has
/// the sandbox's. That copy gets the sandbox's root, and the first gets `None`.
fn in_sandbox(name: &str, prepare: impl FnOnce() -> Sandbox) -> Option<PathBuf> {
    if let Some(root) = std::env::var_os("SANDBOX") {
        return Some(root.into());
    }
    let sandbox = prepare();
    let mut copy = sandbox.program(std::env::current_exe().unwrap(), "app");
    copy.env("SANDBOX", &sandbox.root).args(["--exact", &format!("library::{name}")]);
    let ran = sandbox.finish(&mut copy).ok();
    assert!(ran.stdout.contains("1 passed"), "{ran}");
    None
}

fn session(root: &Path) -> Session {
    let mut settings = Settings::default();
    settings.directory = root.join("app");
    settings.default_indexes = vec![std::env::var("SYSAND_DEFAULT_INDEX").unwrap()];
    Session::new(settings, Arc::new(Silent)).unwrap()
}

#[tokio::test]
async fn two_operations_on_one_project_finish_in_one_task() {
    let prepare = || Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    let Some(root) = in_sandbox("two_operations_on_one_project_finish_in_one_task", prepare) else {
        return;
    };
    // A blocked thread could not time itself out.
    std::thread::spawn(|| {
        std::thread::sleep(Duration::from_secs(120));
        std::process::exit(1);
    });
    let session = session(&root);
    let options = ops::SyncOptions::default();
    let (first, second) =
        tokio::join!(ops::sync(&session, &options), ops::sync(&session, &options));
    assert_eq!(first.unwrap().changes.len() + second.unwrap().changes.len(), 1);
}

#[tokio::test]
async fn an_error_keeps_its_cause() {
    let Some(root) = in_sandbox("an_error_keeps_its_cause", Sandbox::empty) else { return };
    let manifest = root.join("app/.project.json");
    let options = ops::SyncOptions::default();
    std::fs::write(&manifest, "{").unwrap();
    let error = ops::sync(&session(&root), &options).await.unwrap_err();
    assert!(error.source().unwrap().to_string().contains("EOF"), "{error}");

    std::fs::write(&manifest, r#"{"name": "app", "version": "1.0.0"}"#).unwrap();
    std::fs::create_dir(root.join("app/sysand-lock.toml")).unwrap();
    let error = ops::sync(&session(&root), &options).await.unwrap_err();
    assert!(error.source().unwrap().is::<std::io::Error>(), "{error}");
}
