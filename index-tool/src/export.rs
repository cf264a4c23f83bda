//! Exports an index in the legacy layout, for users of sysand 0.0.x.

use std::path::Path;

use kerpin_core::internal::fetch::HashedArchive;
use kerpin_core::internal::fs::{
    AtomicFile, DirectoryLock, IoContext, LockPurpose, TEMPORARY_SUFFIX, copy_hashed, pretty_json,
    remove_tree, rename,
};
use kerpin_core::internal::index::{ENTRIES_FILE, INDEX_FILE, VersionEntry, legacy_directory};
use kerpin_core::internal::kpar::Contents;
use kerpin_core::internal::model::INFO_FILE;
use kerpin_core::{Error, Iri, Progress, Result, Status};
use serde_json::Value;

use crate::backend::{create_public_dir, make_tree_public, write_public_text};
use crate::faults::SkippedProjects;
use crate::tree_index::{TreeIndex, version_key};

const LEGACY_LISTING: &str = "versions.txt";

/// Updates the legacy index in `target`. Returns its number of releases, and the invalid projects
/// that were skipped.
///
/// The legacy layout has no statuses. A yanked release is omitted from `versions.txt`, but keeps
/// its files for projects that have locked it. A removed release also loses its files.
pub(crate) fn export_legacy(
    index: &TreeIndex,
    target: &Path,
    progress: &dyn Progress,
) -> Result<(usize, SkippedProjects)> {
    if target.join(INDEX_FILE).try_exists().at("read", target)? {
        return Err(Error::input(format!("`{}` contains a tree index", target.display()))
            .hint("export to a separate directory"));
    }
    let _index_lock = index.lock_for_reading(progress)?;
    create_public_dir(target)?;
    let _lock = DirectoryLock::acquire(target, LockPurpose::Write, progress)?;
    let (mut entries, mut count, mut skipped) = (String::new(), 0, SkippedProjects::default());
    for (iri, status) in index.projects()?.iris() {
        let directory = target.join(legacy_directory(iri.as_str()));
        if status == Status::Removed {
            remove_tree(&directory)?;
            continue;
        }
        count += skipped.record(&iri, export_project(index, &iri, &directory))?.unwrap_or(0);
        // An invalid project keeps its files from an earlier export.
        if directory.join(LEGACY_LISTING).try_exists().at("read", &directory)? {
            entries += &format!("{iri}\n");
        }
    }
    write_public_text(&target.join(ENTRIES_FILE), &entries)?;
    Ok((count, skipped))
}

fn export_project(index: &TreeIndex, iri: &Iri, directory: &Path) -> Result<usize> {
    create_public_dir(directory)?;
    let listed = index.versions(iri)?.unwrap_or_default().versions;
    let (removed, kept): (Vec<_>, Vec<_>) =
        listed.into_iter().partition(|entry| entry.release.status == Status::Removed);
    let name = |entry: &VersionEntry| directory.join(format!("{}.kpar", entry.release.version));
    kept.iter().try_for_each(|entry| export_release(index, iri, entry, &name(entry)))?;
    // The list is newest first, because sysand 0.0.x selects the first version that matches.
    let available = kept.iter().filter(|entry| entry.release.status == Status::Available);
    let listing: String = available.map(|entry| format!("{}\n", entry.release.version)).collect();
    write_public_text(&directory.join(LEGACY_LISTING), &listing)?;
    removed.iter().try_for_each(|entry| remove_tree(&name(entry)))?;
    Ok(kept.len())
}

fn export_release(index: &TreeIndex, iri: &Iri, entry: &VersionEntry, target: &Path) -> Result<()> {
    if target.is_dir()
        || HashedArchive::at(target)?.is_some_and(|existing| existing.pin() == entry.archive)
    {
        return Ok(());
    }
    let archive = index.stored_archive(&version_key(iri, &entry.release.version), entry)?;
    let contents = Contents::verify(&mut archive.open()?)?;
    let mut info: Value = contents.manifest_files.info_text.json()?;
    if info["usage"].is_array() {
        let mut file = AtomicFile::with_mode(target, 0o644)?;
        copy_hashed(archive.bytes()?, file.file())
            .map_err(|cause| cause.between(archive.origin().as_ref(), target))?;
        return file.commit();
    }
    // sysand 0.0.x cannot read a `.project.json` without `usage`. So the release is exported as a
    // directory, with an empty `usage` added. An empty list does not change the `project_digest`.
    let staged = target.with_file_name(TEMPORARY_SUFFIX);
    remove_tree(&staged)?;
    create_public_dir(&staged)?;
    Contents::unpack(&mut archive.open()?, &staged)?;
    if let Some(fields) = info.as_object_mut() {
        fields.insert("usage".to_owned(), Value::Array(Vec::new()));
    }
    std::fs::write(staged.join(INFO_FILE), pretty_json(&info)?).at("write", target)?;
    make_tree_public(&staged);
    remove_tree(target)?;
    rename(&staged, target)
}
