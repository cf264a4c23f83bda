//! Implements `version`, which prints or changes the versions of the user's own projects.

use super::lock::needs_sync_after_locking;
use crate::edit::{MemberVersions, MovedConstraint};
use crate::fs::{self, LockPurpose};
use crate::kpar::parse_and_check_info;
use crate::lockfile::LockfileState;
use crate::model::{INFO_FILE, NewVersion};
use crate::resolve::{Locked, ResolveRequest, WorkspaceContext};
use crate::workspace::{JsonFile, Member};
use crate::{Result, Session};

/// The options of [`set_version`].
#[derive(Debug, Clone, Default)]
pub struct VersionOptions {
    /// Change every member, instead of the current project.
    pub workspace: bool,
    /// Compute the changes, but write nothing.
    pub dry_run: bool,
}

/// The result of [`version`].
#[derive(Debug, Clone)]
pub enum Versions {
    /// The version of the current project.
    Project(String),
    /// The name and version of each member.
    Workspace(Vec<(String, String)>),
}

/// What [`set_version`] changed.
#[derive(Debug, Clone)]
pub struct VersionSet {
    /// The name, old version and new version of each selected project.
    pub versions: Vec<[String; 3]>,
    /// Each changed constraint, with the name of the member that has the constraint.
    pub constraints: Vec<(String, MovedConstraint)>,
    /// The new lockfile, or `None` if the workspace has no lockfile.
    pub locked: Option<Locked>,
}

/// Returns the version of the current project, or of every member if there is no current project.
pub fn version(session: &Session, of_workspace: bool) -> Result<Versions> {
    let workspace = session.require_workspace()?;
    if let Some(directory) = workspace.current.as_ref().filter(|_| !of_workspace) {
        return Ok(Versions::Project(Member::read(directory, Vec::new())?.manifest.info.version));
    }
    let members = workspace.read_members()?.into_iter();
    Ok(Versions::Workspace(members.map(|it| (it.label(), it.manifest.info.version)).collect()))
}

/// Changes versions, the constraints that other members have on those versions, and the lockfile.
///
/// If the result cannot be resolved, no file changes.
pub async fn set_version(
    session: &Session,
    new_version: &NewVersion,
    options: &VersionOptions,
) -> Result<VersionSet> {
    let mut context = WorkspaceContext::enter(session, LockPurpose::Write).await?;
    context.workspace.require_members()?;
    let only =
        if options.workspace { None } else { Some(context.workspace.current_or_suggest_flag()?) };
    let mut result = VersionSet { versions: Vec::new(), constraints: Vec::new(), locked: None };
    let mut new_versions = MemberVersions::new(&context.members, session.progress())?;
    for (position, member) in context.members.iter().enumerate() {
        if only.is_none_or(|directory| directory == member.directory) {
            let old = &member.manifest.info.version;
            let new = new_version.after(old).map_err(|error| {
                error.detail(format!("it is in `{}`", member.directory.join(INFO_FILE).display()))
            })?;
            result.versions.push([member.label(), old.clone(), new.to_string()]);
            new_versions.set(position, new);
        }
    }
    new_versions.repair_conflicts(&context.members);

    let mut files = Vec::new();
    for (position, member) in context.members.iter_mut().enumerate() {
        let mut file = JsonFile::open(&member.directory, INFO_FILE)?;
        for moved in new_versions.apply(position, &mut file) {
            result.constraints.push((member.label(), moved));
        }
        member.manifest.info = parse_and_check_info(&file.edited()?)?;
        files.push(file);
    }
    // Creating a lockfile would query indexes, which a change of version does not need.
    if !matches!(context.lockfile_state, LockfileState::Missing) {
        let locked = context.lock(&ResolveRequest::default()).await.map_err(|error| {
            error.detail("No version was changed.").hint(
                "to change only `.project.json`, run `kerpin info version --set VERSION` in the project",
            )
        })?;
        result.locked = Some(locked);
    }
    if options.dry_run {
        return Ok(result);
    }

    files.iter().try_for_each(JsonFile::require_writable)?;
    if result.locked.as_ref().is_some_and(|locked| locked.is_new) {
        fs::require_writable(&context.lock_path())?;
    }
    files.iter().try_for_each(JsonFile::save)?;
    if let Some(locked) = &mut result.locked {
        context.save(locked)?;
        locked.needs_sync = needs_sync_after_locking(&context, locked);
    }
    Ok(result)
}
