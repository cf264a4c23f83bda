//! Implements `lock` and `update`, which resolve the dependencies and write the lockfile.

use crate::env::Environment;
use crate::fs::LockPurpose;
use crate::lockfile::{find_locked, locked_matches};
use crate::model::{shell_word, typed};
use crate::resolve::{Locked, OWN_VERSION_HINT, ResolveRequest, Upgrade, WorkspaceContext};
use crate::{Error, Result, Session};

/// The options of [`lock`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct LockOptions {
    /// Fail with [`StaleLockfile`](crate::ErrorKind::StaleLockfile) if the lockfile would have to
    /// change.
    pub check: bool,
    /// Resolve, but write nothing.
    pub dry_run: bool,
    /// Look up locked projects in the configured indexes, instead of the indexes that they are
    /// locked from. [`lock`] requires the new index to have identical files.
    pub switch_index: bool,
    /// The exact version to lock, when [`update`] is given one project.
    pub precise: Option<String>,
}

/// Brings the lockfile up to date, and keeps every locked version that satisfies its constraints.
///
/// If the lockfile is already valid, this does not change the file and sends no requests.
pub async fn lock(session: &Session, options: &LockOptions) -> Result<Locked> {
    let context = WorkspaceContext::enter(session, LockPurpose::Write).await?;
    let request = ResolveRequest {
        switch_index: options.switch_index,
        excludes_newer_locked: session.settings.exclude_newer.is_some(),
        ..ResolveRequest::default()
    };
    let mut locked = lock_and_save(&context, &request, options).await?;
    locked.needs_sync = !options.dry_run && needs_sync_after_locking(&context, &locked);
    if !locked.is_new {
        context.report_unchecked_constraints(&locked);
    }
    Ok(locked)
}

/// Updates `projects` to the newest versions that satisfy their constraints.
///
/// Other projects change only if the new versions require it. If `projects` is empty, this updates
/// every project.
pub async fn update(
    session: &Session,
    projects: &[String],
    options: &LockOptions,
) -> Result<Locked> {
    let context = WorkspaceContext::enter(session, LockPurpose::Write).await?;
    let request = update_request(&context, projects, options)?;
    let mut locked = lock_and_save(&context, &request, options).await?;
    context.report_patches(&locked.lockfile, true);
    locked.needs_sync = !options.dry_run && needs_sync(&context, &locked);
    Ok(locked)
}

/// Turns the arguments of [`update`] into a request for the resolver.
pub(super) fn update_request(
    context: &WorkspaceContext<'_>,
    projects: &[String],
    options: &LockOptions,
) -> Result<ResolveRequest> {
    let mut named = Vec::new();
    let is_version = |word: &&str| {
        typed::is_constraint(word)
            && locked_matches(context.lockfile_state.projects(), word).is_empty()
    };
    for (position, text) in projects.iter().enumerate() {
        let (name, attached) = typed::split(text);
        let next = projects.get(position + 1).map(String::as_str);
        if let Some(version) = attached.or(next.filter(is_version)) {
            let project = find_locked(context.lockfile_state.projects(), name)?;
            let name = shell_word(project.label());
            return Err(Error::input(format!("`update` does not accept a version after `{name}`"))
                .hint(match typed::version(version) {
                    _ if project.is_editable() => OWN_VERSION_HINT.to_owned(),
                    Ok(version) => format!("run `kerpin update {name} --precise {version}`"),
                    Err(_) => format!("run `{}`", typed::add_command(&name, Some(version))),
                }));
        }
        named.extend(
            find_locked(context.lockfile_state.projects(), text)?.identifiers.first().cloned(),
        );
    }
    let precise = options.precise.as_deref().map(typed::version).transpose()?;
    if precise.is_some() && named.len() != 1 {
        return Err(Error::input("`--precise` requires exactly one locked project")
            .hint("run `kerpin update PROJECT --precise VERSION`"));
    }
    let upgrade = if projects.is_empty() { Upgrade::Everything } else { Upgrade::These(named) };
    let switch_index = options.switch_index;
    Ok(ResolveRequest { upgrade, precise, switch_index, ..ResolveRequest::default() })
}

async fn lock_and_save(
    context: &WorkspaceContext<'_>,
    request: &ResolveRequest,
    options: &LockOptions,
) -> Result<Locked> {
    if options.check {
        return context.require_up_to_date(request).await;
    }
    let locked = context.lock(request).await?;
    if !options.dry_run {
        context.save(&locked)?;
    }
    Ok(locked)
}

/// Whether to suggest `sync` after a command has saved `locked`.
pub(super) fn needs_sync_after_locking(context: &WorkspaceContext<'_>, locked: &Locked) -> bool {
    // Do not suggest a sync if there is no `.sysand/`, as in a CI job that only locks.
    locked.is_new
        && context.environment().is_ok_and(Environment::exists)
        && needs_sync(context, locked)
}

fn needs_sync(context: &WorkspaceContext<'_>, locked: &Locked) -> bool {
    let Ok(env) = context.environment() else { return false };
    let removes_a_project = env.exists() && locked.changes.iter().any(|change| change.to.is_none());
    removes_a_project || env.why_not_synced(&locked.lockfile).is_some()
}
