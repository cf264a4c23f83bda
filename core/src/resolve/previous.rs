//! Reads a workspace's previous lockfile, and finds the constraints that it does not record.

use std::path::Path;

use super::validity::why_invalid;
use crate::env::Environment;
use crate::fetch::{SourceSpec, specs_of, stored_manifest};
use crate::lockfile::{LockedProject, Lockfile, LockfileState, ManifestConstraints};
use crate::sources::LocalProjects;
use crate::workspace::{Config, Member, Override, Workspace};
use crate::{Result, Session, fs};

pub(super) fn read_lockfile(
    workspace: &Workspace,
    members: &[Member],
    config: &Config,
) -> Result<LockfileState> {
    let mut lockfile_state = LockfileState::read(&workspace.root)?;
    if matches!(lockfile_state, LockfileState::Missing) && workspace.is_declared {
        lockfile_state = merge_member_lockfiles(workspace)?;
    }
    if let LockfileState::Current(lockfile) = &mut lockfile_state {
        restore_absolute_paths(lockfile, &config.overrides, &workspace.root);
    }
    let mut written_by_user = Vec::new();
    for member in members {
        let usages = member.manifest.info.usage.iter().filter(|usage| usage.takes_constraint());
        written_by_user.extend(usages.filter_map(|usage| usage.iri().ok()));
        written_by_user.extend_from_slice(&member.iris);
    }
    let overridden = config.overrides.iter().flat_map(|entry| &entry.identifiers);
    lockfile_state.respell(written_by_user.iter().chain(overridden));
    Ok(lockfile_state)
}

/// Finds the constraints that entries do not record, in the manifests in `.sysand/` or the cache.
pub(super) fn stored_constraints<'a>(
    session: &Session,
    projects: &[LockedProject],
    environment: impl Fn() -> Option<&'a Environment>,
) -> ManifestConstraints {
    let mut constraints = ManifestConstraints::default();
    for project in projects.iter().filter(|project| project.lacks_constraints()) {
        let installed = environment().and_then(|env| env.installed_info(project));
        let cached = || Some(stored_manifest(&session.client, project.sources.first()?)?.info);
        if let Some(info) = installed.or_else(cached) {
            constraints.insert(project, &info.usage);
        }
    }
    constraints
}

/// Returns why the workspace's lockfile or `env` is out of date. Returns `None` if both are up to
/// date, or if there is no lockfile.
///
/// This is for commands that only read `.sysand/`, and do not wait for the directory lock.
pub(crate) fn why_out_of_date(
    session: &Session,
    workspace: &Workspace,
    config: &Config,
    env: &Environment,
) -> Result<Option<String>> {
    let members = workspace.read_members()?;
    let state = read_lockfile(workspace, &members, config)?;
    let lockfile = match (&state, state.usable()) {
        (LockfileState::Missing, _) => return Ok(None),
        (_, Err(why)) => return Ok(Some(format!("the lockfile {why}"))),
        (_, Ok(lockfile)) => lockfile,
    };
    let locals = LocalProjects::gather(session.progress(), &members, &config.overrides)?;
    let manifests = stored_constraints(session, &lockfile.projects, || Some(env));
    if let Some(why) = why_invalid(lockfile, &locals, &manifests, false) {
        return Ok(Some(format!("the lockfile is out of date: {why}")));
    }
    Ok(env
        .why_not_synced(lockfile)
        .map(|why| format!("`.sysand` does not match the lockfile: {why}")))
}

/// Merges the lockfiles that sysand keeps in each member, so that the workspace's first lockfile
/// can keep their locked versions.
pub(crate) fn merge_member_lockfiles(workspace: &Workspace) -> Result<LockfileState> {
    let mut projects = Vec::<LockedProject>::new();
    let mut all_earlier_pins = Vec::new();
    for (directory, _) in &workspace.members {
        let lockfile_state = LockfileState::read(directory)?;
        projects.extend_from_slice(lockfile_state.projects());
        if let LockfileState::Salvaged { earlier_pins, .. } = lockfile_state {
            all_earlier_pins.extend(earlier_pins);
        }
    }
    if projects.is_empty() {
        return Ok(LockfileState::Missing);
    }
    Ok(LockfileState::Salvaged {
        why: "is missing, but members have their own lockfiles".to_owned(),
        lockfile: Lockfile { projects },
        earlier_pins: all_earlier_pins,
    })
}

/// Repairs the paths of a lockfile that was written in a checkout at another depth.
///
/// Locked paths are relative, because sysand requires that. If an override or a `file:` IRI gives
/// an absolute path, the locked path then starts with the wrong number of `..` components. Digests
/// are still checked after the repair.
fn restore_absolute_paths(lockfile: &mut Lockfile, overrides: &[Override], root: &Path) {
    for project in &mut lockfile.projects {
        for source in &mut project.sources {
            let Some(locked) = source.path_mut() else { continue };
            let mut fixed = Vec::new();
            for iri in &project.identifiers {
                match overrides.iter().find(|entry| entry.identifiers.contains(iri)) {
                    Some(entry) => fixed.extend_from_slice(&entry.absolute_sources),
                    None if iri.scheme() == "file" => {
                        fixed.extend(specs_of(iri).unwrap_or_default())
                    }
                    None => {}
                }
            }
            let paths: Vec<_> = fixed.iter().filter_map(SourceSpec::path).collect();
            if paths.is_empty() || paths.contains(&locked.as_path()) {
                continue;
            }
            let written = fs::relative(root, locked);
            let suffix = written.trim_start_matches("../");
            if let Some(path) = paths.iter().find(|path| path.ends_with(suffix)) {
                *locked = path.to_path_buf();
            }
        }
    }
}
