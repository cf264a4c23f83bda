//! Reading what a workspace has locked before, with the constraints that its lockfile lacks.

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
        lockfile_state = members_lockfiles(workspace)?;
    }
    if let LockfileState::Current(lockfile) = &mut lockfile_state {
        restore_fixed_paths(lockfile, &config.overrides, &workspace.root);
    }
    let mut written_by_user = Vec::new();
    for member in members {
        let usages = member.manifest.info.usage.iter().filter(|usage| usage.takes_constraint());
        written_by_user.extend(usages.filter_map(|usage| usage.iri().ok()));
        written_by_user.extend_from_slice(&member.iris);
    }
    let overridden = config.overrides.iter().flat_map(|given| &given.identifiers);
    lockfile_state.respell(written_by_user.iter().chain(overridden));
    Ok(lockfile_state)
}

/// Reads the manifest of each entry that lacks its constraints, from `.sysand/` or from the cache.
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

/// Says why the workspace's lockfile or `env` is out of date. A workspace with no lockfile is not.
///
/// It is for a command that only reads `.sysand/`, and that does not wait for other commands.
pub(crate) fn why_out_of_date(
    session: &Session,
    workspace: &Workspace,
    config: &Config,
    env: &Environment,
) -> Result<Option<String>> {
    let members = workspace.read_members()?;
    let state = read_lockfile(workspace, &members, config)?;
    let lockfile = match (&state, state.whole()) {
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

/// sysand keeps a lockfile in each member; their pins carry over into the workspace's first one.
pub(crate) fn members_lockfiles(workspace: &Workspace) -> Result<LockfileState> {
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
        why: "is missing, though members have their own".to_owned(),
        lockfile: Lockfile { projects },
        earlier_pins: all_earlier_pins,
    })
}

/// Repairs the paths of a lockfile that was written in a checkout at another depth.
///
/// Locked paths are relative, as sysand needs them. A path that stands for an absolute path, from an
/// override or a `file:` IRI, then starts with the wrong number of `..`. Digests are still checked.
fn restore_fixed_paths(lockfile: &mut Lockfile, overrides: &[Override], root: &Path) {
    for project in &mut lockfile.projects {
        for source in &mut project.sources {
            let Some(locked) = source.path_mut() else { continue };
            let mut fixed = Vec::new();
            for iri in &project.identifiers {
                match overrides.iter().find(|given| given.identifiers.contains(iri)) {
                    Some(given) => fixed.extend_from_slice(&given.fixed_places),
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
            let below_the_dots = written.trim_start_matches("../");
            if let Some(path) = paths.iter().find(|path| path.ends_with(below_the_dots)) {
                *locked = path.to_path_buf();
            }
        }
    }
}
