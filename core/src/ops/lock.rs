//! `lock` and `update`.

use crate::fs::LockPurpose;
use crate::model::shell_word;
use crate::resolve::{Locked, ResolveRequest, Upgrade, WorkspaceContext, typed};
use crate::{Error, Result, Session};

/// The options of [`lock`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct LockOptions {
    /// Fail with [`StaleLockfile`](crate::ErrorKind::StaleLockfile) if the lockfile would have to change.
    pub check: bool,
    /// Resolve, but write nothing.
    pub dry_run: bool,
    /// Take locked projects from the configured indexes, whichever they were locked from. [`lock`]
    /// insists on the same files.
    pub switch_index: bool,
    /// For [`update`] of one project: the version to take.
    pub precise: Option<String>,
}

/// Brings the lockfile up to date, keeping every pin that still fits. One that already satisfies
/// the project is left byte for byte, with no request.
pub async fn lock(session: &Session, options: &LockOptions) -> Result<Locked> {
    let context = WorkspaceContext::enter(session, LockPurpose::Write).await?;
    let (switch_index, excludes_newer_pins) =
        (options.switch_index, session.settings.exclude_newer.is_some());
    if options.check && !switch_index && !excludes_newer_pins {
        return context.require_fresh().await;
    }
    let locked = context
        .lock(&ResolveRequest { switch_index, excludes_newer_pins, ..ResolveRequest::default() })
        .await?;
    if options.check && locked.is_new {
        let why = if switch_index {
            "has projects that would switch index"
        } else {
            "would change under `--exclude-newer`"
        };
        let flag = if switch_index { "--switch-index" } else { "--exclude-newer" };
        return Err(context
            .stale(why)
            .without_hints()
            .hint(format!("run `kerpin lock` with `{flag}`, and commit the result")));
    }
    if !options.dry_run {
        context.save(&locked)?;
    }
    Ok(locked)
}

/// Moves `projects`, and whatever they force, to the newest versions that fit; all if none is named.
pub async fn update(
    session: &Session,
    projects: &[String],
    options: &LockOptions,
) -> Result<Locked> {
    let context = WorkspaceContext::enter(session, LockPurpose::Write).await?;
    let mut named = Vec::new();
    for text in projects {
        if let (name, Some(version)) = typed::split(text) {
            let name = shell_word(typed::find_locked(context.lockfile_state.pins(), name)?.label());
            return Err(Error::input(format!("`update` takes no version after `{name}`")).hint(
                match typed::version(version) {
                    Ok(version) => format!("run `kerpin update {name} --precise {version}`"),
                    Err(_) => format!("run `{}`", typed::add_command(&name, Some(version))),
                },
            ));
        }
        named.extend(
            typed::find_locked(context.lockfile_state.pins(), text)?.identifiers.first().cloned(),
        );
    }
    let precise = options.precise.as_deref().map(typed::version).transpose()?;
    if precise.is_some() && named.len() != 1 {
        return Err(Error::input(
            "`--precise` needs exactly one locked project to give that version",
        )
        .hint("run `kerpin update PROJECT --precise VERSION`"));
    }
    let upgrade = if projects.is_empty() { Upgrade::Everything } else { Upgrade::These(named) };
    let request = ResolveRequest {
        excludes_newer_pins: false,
        upgrade,
        precise,
        switch_index: options.switch_index,
        added: Vec::new(),
    };
    let locked = context.lock(&request).await?;
    if options.check && locked.is_new {
        return Err(context.stale("has newer versions available"));
    }
    if !options.dry_run {
        context.save(&locked)?;
    }
    Ok(locked)
}
