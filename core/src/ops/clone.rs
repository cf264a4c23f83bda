//! Implements `clone`, which copies a project into a directory so that the user can edit it.

use std::path::{Path, PathBuf};

use super::info::Subject;
use super::sync::{SyncOptions, Synced, install_locked};
use crate::env::copy_release;
use crate::error::IoContext;
use crate::fs::{self, DirectoryLock, LockPurpose, TEMPORARY_SUFFIX};
use crate::lockfile::LockedProject;
use crate::lookup::{LookupContext, as_locked, find_release, open_path};
use crate::model::{INFO_FILE, Usage};
use crate::resolve::{ResolveRequest, WorkspaceContext};
use crate::workspace::{Config, Workspace};
use crate::{Error, Result, Session};

/// The options of [`clone`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct CloneOptions {
    /// A directory that is empty or does not exist. The default is the current directory.
    pub target: PathBuf,
    /// A version or a constraint. The default is the newest stable release.
    pub version: Option<String>,
    /// Do not lock or install the project's dependencies.
    pub no_deps: bool,
}

/// Copies a project's verified files into a directory, and then runs a sync in that directory.
pub async fn clone(
    session: &Session,
    subject: &Subject,
    options: &CloneOptions,
) -> Result<(LockedProject, Option<Synced>)> {
    let target = fs::absolute(&session.directory().join(&options.target))?;
    require_empty(&target)?;
    let lookup = LookupContext::read_without_patches(session)?;
    let project = match subject {
        Subject::Named(typed) => {
            find_release(session, &lookup, "clone", typed, options.version.as_deref()).await?
        }
        Subject::Path(path) => as_locked(open_path(session, path).await?.project(), Vec::new()),
        Subject::Current => {
            return Err(
                Error::input("there is nothing to clone").hint("name a project by IRI or path")
            );
        }
    };
    if let Some(version) = options
        .version
        .as_ref()
        .filter(|version| matches!(subject, Subject::Path(_)) && **version != project.version)
    {
        let message = format!("`{}` has version {}, not {version}", project.name, project.version);
        return Err(Error::input(message).hint("remove `--version`, or give another path"));
    }
    copy_project(session, &lookup.config, &project, &target).await?;
    if options.no_deps {
        return Ok((project, None));
    }
    let sync = async {
        // The user has not reviewed the dependencies yet, so a downloaded project must not make
        // Kerpin read a local path.
        let lock =
            DirectoryLock::acquire_async(&target, LockPurpose::Write, session.progress()).await?;
        let mut context = WorkspaceContext::read(session, Workspace::standalone(&target), lock)?;
        let mut usages = context.members.iter().flat_map(|member| &member.manifest.info.usage);
        if !matches!(subject, Subject::Path(_))
            && let Some(path) = usages.find_map(Usage::local_path)
        {
            return Err(Error::input(format!(
                "the project depends on the local path `{path}`, which is not allowed in a \
                 downloaded project"
            ))
            .hint(
                "review that dependency in `.project.json`, then run `kerpin sync` in the \
                 cloned directory",
            ));
        }
        context.inherited_pins = Some(lookup.pins());
        context.config = lookup.config;
        let locked = context.lock(&ResolveRequest::default()).await?;
        context.save(&locked)?;
        install_locked(&context, locked, &SyncOptions::default()).await
    };
    let synced = sync.await.map_err(|error| {
        error.context(format!("`{}` was cloned, but could not be synced", target.display()))
    })?;
    Ok((project, Some(synced)))
}

/// Fails unless `target` is empty. A leftover staging directory means that an interrupted `clone`
/// found `target` empty, so its contents can be replaced.
pub(super) fn require_empty(target: &Path) -> Result<()> {
    let mut names = std::fs::read_dir(target)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.file_name().to_string_lossy().into_owned());
    let was_interrupted =
        target.join(TEMPORARY_SUFFIX).is_dir() && !target.join(INFO_FILE).exists();
    if was_interrupted
        || names.all(|name| name == DirectoryLock::FILE || fs::is_os_metadata_file(&name))
    {
        return Ok(());
    }
    Err(Error::input(format!("`{}` is not empty", target.display()))
        .hint("name an empty or new directory with `--target`"))
}

/// Copies the verified files of `project` into `target`, which must be empty or missing.
pub(super) async fn copy_project(
    session: &Session,
    config: &Config,
    project: &LockedProject,
    target: &Path,
) -> Result<()> {
    let missing: Vec<_> = target.ancestors().take_while(|directory| !directory.exists()).collect();
    fs::create_dir(target)?;
    let copied = copy_into(session, config, project, target).await;
    if copied.is_err() {
        for directory in missing {
            let _ = std::fs::remove_dir(directory);
        }
    }
    copied
}

async fn copy_into(
    session: &Session,
    config: &Config,
    project: &LockedProject,
    target: &Path,
) -> Result<()> {
    let lock = DirectoryLock::acquire_async(target, LockPurpose::Write, session.progress()).await?;
    let lock = std::sync::Arc::new(lock);
    require_empty(target)?;
    let staging = target.join(TEMPORARY_SUFFIX);
    fs::remove_tree(&staging)?;
    fs::create_dir(&staging)?;
    let copy = async {
        copy_release(session, config, project, &staging, &lock).await?;
        let mut names: Vec<_> = std::fs::read_dir(&staging)
            .at("read", &staging)?
            .flatten()
            .map(|entry| entry.file_name())
            .collect();
        names.sort_by_key(|name| name == INFO_FILE);
        names.iter().try_for_each(|name| {
            fs::remove_tree(&target.join(name))
                .and_then(|()| fs::rename(&staging.join(name), &target.join(name)))
        })
    };
    let copied = copy.await;
    fs::remove_tree(&staging)?;
    copied
}
