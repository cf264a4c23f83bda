//! Syncs a project from an index that has a damaged archive, and handles the `DigestMismatch`.
//!
//! Run it in Kerpin's repository with `cargo run --example digest_mismatch`.

use std::path::Path;
use std::sync::Arc;
use std::{fs, io};

use kerpin_core::ops::{self, SyncOptions};
use kerpin_core::{CacheMode, ErrorKind, Result, Session, Settings, Silent};

/// Syncs the project in `directory`. Returns `false` if an archive does not match its digest.
async fn sync(directory: &Path) -> Result<bool> {
    let mut settings = Settings::default();
    settings.directory = directory.to_owned();
    // The demo's own `sysand.toml` names both of its indexes, which are directories.
    settings.config_file = Some("sysand.toml".into());
    settings.no_config = true;
    settings.network.offline = true;
    settings.network.cache = CacheMode::Off;
    let session = Session::new(settings, Arc::new(Silent))?;

    match ops::sync(&session, &SyncOptions::default()).await {
        Ok(synced) => {
            println!("installed {} projects", synced.changes.len());
            Ok(true)
        }
        Err(error) => {
            let ErrorKind::DigestMismatch(mismatch) = error.kind() else { return Err(error) };
            println!("{} was rejected", mismatch.location);
            println!("  expected {}\n  found    {}", mismatch.expected, mismatch.actual);
            Ok(false)
        }
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let demo = tempfile::tempdir()?;
    copy_directory(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../testdata/demo"), demo.path())?;
    let rover = demo.path().join("rover");
    let archive = demo.path().join("tree-index/acme/brakes/1.0.0/project.kpar");
    let original = fs::read(&archive)?;

    fs::write(&archive, "damaged")?;
    assert!(!sync(&rover).await?);
    assert!(!rover.join(".sysand/env.toml").exists(), "a failed sync installs nothing");

    fs::write(&archive, original)?;
    assert!(sync(&rover).await?);
    Ok(())
}

fn copy_directory(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir_all(to)?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let target = to.join(entry.file_name());
        // Skip the files that running the README's demo creates.
        if entry.file_name() == ".sysand" || entry.file_name() == "sysand-lock.toml" {
            continue;
        }
        if entry.file_type()?.is_dir() {
            copy_directory(&entry.path(), &target)?;
        } else {
            fs::copy(entry.path(), target)?;
        }
    }
    Ok(())
}
