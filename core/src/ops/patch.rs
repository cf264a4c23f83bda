//! Implements `patch`, which replaces a locked dependency with a copy that the user can edit.
//!
//! A patch is an editable override that also stores the project's earlier lockfile entry. The entry
//! is in `sysand.toml`, because sysand drops unknown keys from the lockfile, and because the user
//! may delete the copy.

use std::path::{Path, PathBuf};

use super::clone::{copy_project, require_empty};
use super::sync::{SyncOptions, Synced, install_locked, install_once};
use crate::edit::{no_override_file, open_override_file};
use crate::env::directory_stem;
use crate::fs::{self, LockPurpose};
use crate::lockfile::{
    Change, LockedProject, Lockfile, LockfileState, find_locked, locked_matches,
    release_before_patch, render_entry,
};
use crate::model::{INFO_FILE, Iri, RelPath, Source, typed};
use crate::redaction::redact;
use crate::resolve::{Locked, ResolveRequest, WorkspaceContext};
use crate::workspace::{ConfigFile, ENV_DIRECTORY, Member, Override};
use crate::{Error, Result, Session};

/// The directory, next to the lockfile, that holds the copies by default.
const PATCHES_DIRECTORY: &str = "patches";

/// What [`patch`] or [`undo_patch`] did.
#[derive(Debug)]
pub struct Patched {
    /// The project's lockfile entry from before the patch.
    pub release: LockedProject,
    /// The directory of the copy.
    pub directory: PathBuf,
    /// The new lockfile, and the changes to `.sysand/`.
    pub synced: Synced,
}

/// Copies the locked version of a dependency into `target`, overrides the dependency, and syncs.
pub async fn patch(session: &Session, typed: &str, target: Option<&Path>) -> Result<Patched> {
    let mut context = WorkspaceContext::enter(session, LockPurpose::Write).await?;
    let (mut file, base) =
        open_override_file(&context, &context.workspace.root)?.ok_or_else(no_override_file)?;
    let on_disk = context.lockfile_state.projects().to_vec();
    let current = context.lock(&ResolveRequest::default()).await?;
    let (name, version) = typed::split(typed);
    let release = find_locked(&current.lockfile.projects, name)?.clone();
    let iri = patchable_iri(&context, &release)?;
    if version.is_some_and(|version| version != release.version) {
        return Err(Error::input(format!(
            "`patch` can copy only the locked version of {}, which is {}",
            iri.short(),
            release.version
        ))
        .hint(format!("run `kerpin patch {}`", iri.for_shell())));
    }
    // Edited files in `.sysand/` would stop the final sync, so find them before anything changes.
    install_once(&context, &current, &SyncOptions { dry_run: true, ..SyncOptions::default() })
        .await?;
    let directory = match target {
        Some(target) => fs::absolute(&session.directory().join(target))?,
        None => context.workspace.root.join(PATCHES_DIRECTORY).join(directory_name(&release)),
    };
    if directory.starts_with(context.workspace.root.join(ENV_DIRECTORY)) {
        return Err(Error::input(format!(
            "`{}` is inside `.sysand`, which `sync` may replace",
            directory.display()
        ))
        .hint("name another directory with `--target`"));
    }

    let config = context.config.clone();
    file.set_patch(&iri, &directory, &render_entry(&release, &base), &base);
    context.use_edited_config(&file)?;
    if let Some(other) = context.config.override_of(&release.identifiers)
        && other.patch.is_none()
    {
        return Err(Error::input(format!(
            "`{}` overrides {}, and would take precedence over the patch",
            other.origin,
            iri.short()
        ))
        .hint(format!("move that override to `{}`", file.path.display())));
    }
    file.require_writable()?;
    fs::require_writable(&context.lock_path())?;
    if has_copy_of(&directory, &release)? {
        let shown = fs::relative(session.directory(), &directory);
        session.progress().notice(&format!("Keeping the existing files in `{shown}`"));
    } else {
        copy_project(session, &config, &release, &directory).await?;
    }

    context.lockfile_state = LockfileState::Current(current.lockfile);
    let locked = context.lock(&ResolveRequest::default()).await.map_err(|error| {
        error.context(format!("the copy in `{}` cannot be used", directory.display()))
    })?;
    let locked = changed_from(&on_disk, locked);
    // If the command is killed between these writes, the next `sync` locks the copy.
    file.save()?;
    context.save(&locked)?;
    Ok(Patched { release, directory, synced: install(&context, locked).await? })
}

/// Ends the patch of a project, locks the earlier release again, and syncs. The copy is kept.
pub async fn undo_patch(session: &Session, typed: &str) -> Result<Patched> {
    let mut context = WorkspaceContext::enter(session, LockPurpose::Write).await?;
    let (iri, patch) = find_patch(&context, typed)?;
    let (Some(record), Some(directory), Some(release)) =
        (&patch.patch, patch.patch_directory(), release_before_patch(patch))
    else {
        return Err(damaged_record(&iri, patch));
    };
    let directory = directory.to_owned();
    let mut file = ConfigFile::open(record.file.clone())?;
    file.remove_patch(&iri);
    context.use_edited_config(&file)?;

    let on_disk = context.lockfile_state.projects().to_vec();
    let mut projects = on_disk.clone();
    projects.retain(|project| !project.identifiers.contains(&iri));
    projects.push(release.clone());
    // The copy may have dropped a dependency of the release, so the entries need not be complete.
    context.lockfile_state = LockfileState::from_entries(projects);
    let mut locked = match &context.lockfile_state {
        LockfileState::Current(_) => context.lock(&ResolveRequest::default()).await?,
        _ => context.lock_again().await?,
    };
    locked.lockfile = Lockfile::new(locked.lockfile.projects)?;
    let locked = changed_from(&on_disk, locked);
    file.require_writable()?;
    // The record is deleted last, so that the command can run again if it is killed.
    context.save(&locked)?;
    file.save()?;
    Ok(Patched { release, directory, synced: install(&context, locked).await? })
}

/// Returns the IRI to override. Fails if `project` has no files to copy, or is already editable.
fn patchable_iri(context: &WorkspaceContext<'_>, project: &LockedProject) -> Result<Iri> {
    let label = project.label();
    match (project.listed_iri(), project.sources.first()) {
        (_, Some(Source::Editable(directory))) => {
            let state = if project.is_patched(&context.config) { "patched" } else { "editable" };
            Err(Error::input(format!("{label} is already {state}"))
                .hint(format!("edit its files in `{}`", directory.display())))
        }
        (Some(iri), Some(_)) => Ok(iri),
        _ => Err(Error::input(format!(
            "{} is a standard library, and is locked without its files",
            project.name
        ))
        .hint("pass `--include-std` to fetch it")),
    }
}

/// Returns a name for the copy's directory that is valid on every system.
fn directory_name(project: &LockedProject) -> String {
    let name = directory_stem(project);
    // Windows reserves names such as `aux`.
    if RelPath::parse(&name).is_ok() { name } else { format!("project-{name}") }
}

/// Whether `directory` has a copy of `release` from an earlier patch. Fails if it has other files.
fn has_copy_of(directory: &Path, release: &LockedProject) -> Result<bool> {
    if !directory.join(INFO_FILE).is_file() {
        return require_empty(directory).map(|()| false);
    }
    let info = Member::read(directory, Vec::new())?.manifest.info;
    let has_same_publisher = release.publisher.is_none() || info.publisher == release.publisher;
    if has_same_publisher && info.name == release.name && info.version == release.version {
        return Ok(true);
    }
    Err(Error::input(format!(
        "`{}` contains {} {}, but {} {} is locked",
        directory.display(),
        info.name,
        info.version,
        release.label(),
        release.version
    ))
    .hint("name an empty or new directory with `--target`"))
}

/// Finds the patch that `typed` names. The patched project does not have to be locked any more.
fn find_patch<'a>(context: &'a WorkspaceContext<'_>, typed: &str) -> Result<(Iri, &'a Override)> {
    let overrides = &context.config.overrides;
    let patches = || overrides.iter().filter(|entry| entry.patch_directory().is_some());
    let mut iris = match locked_matches(context.lockfile_state.projects(), typed)[..] {
        [only] => only.identifiers.clone(),
        _ => Vec::new(),
    };
    iris.extend(typed::resolve_name(patches().flat_map(|entry| &entry.identifiers), typed));
    for entry in patches() {
        if let Some(iri) = entry.identifiers.iter().find(|iri| iris.contains(iri)) {
            return Ok((iri.clone(), entry));
        }
    }
    let root = context.workspace.root.display();
    let error = Error::input(format!("`{}` is not patched in `{root}`", redact(typed)));
    let names: Vec<_> = patches().filter_map(|it| it.identifiers.first()).map(Iri::short).collect();
    if !names.is_empty() {
        return Err(error.hint(format!("name one of the patched projects: {}", names.join(", "))));
    }
    Err(error
        .hint("run the command in the project that has the patch, and not inside the copy")
        .hint("to end another kind of override, delete its `[[project]]` in `sysand.toml`"))
}

fn damaged_record(iri: &Iri, patch: &Override) -> Error {
    let (file, name) = (&patch.origin, iri.short());
    Error::input(format!("`{file}`: `before_patch` is not a valid lockfile entry for {name}"))
        .hint("restore that table from version control")
        .hint("or delete the project's `[[project]]` tables, and run `kerpin sync`")
}

/// Makes `locked` describe its changes from the lockfile on disk, which has the projects `on_disk`.
fn changed_from(on_disk: &[LockedProject], locked: Locked) -> Locked {
    Locked { changes: Change::between(on_disk, &locked.lockfile.projects), is_new: true, ..locked }
}

async fn install(context: &WorkspaceContext<'_>, locked: Locked) -> Result<Synced> {
    install_locked(context, locked, &SyncOptions::default()).await.map_err(|error| {
        error.hint(
            "`sysand.toml` and the lockfile are saved, so after you fix this problem, run `kerpin \
             sync` to finish installing",
        )
    })
}
