//! `env`, `env install` and `env uninstall`: installing outside any lockfile.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::installed::{env_root, existing_env};
use crate::env::{EnvEntry, Environment, InstallGoal, install_goal};
use crate::fetch::SourceSpec;
use crate::fs::{DirectoryLock, LockPurpose};
use crate::lockfile::{Change, LockedProject, Lockfile, LockfileState, ManifestConstraints};
use crate::lookup::{LookupContext, find_release, open_path};
use crate::model::{Iri, Requirement, standard, typed};
use crate::resolve::{Previous, ResolveRequest, resolve_requirements};
use crate::trust::required_signers;
use crate::workspace::{Config, Override};
use crate::{Error, Result, Session};

/// Makes an empty `.sysand/`; gives its path, and whether there was none.
pub async fn create_env(session: &Session) -> Result<(PathBuf, bool)> {
    let root = env_root(session)?;
    let workspace_lock = lock_root(session, &root).await?;
    let env = Environment::read(&root)?;
    change(session, &Config::default(), &env, Vec::new(), &|_| true, &workspace_lock).await?;
    Ok((env.directory(), !env.exists()))
}

/// The options of [`install`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct InstallOptions {
    /// A version or a constraint; by default the newest stable.
    pub version: Option<String>,
    /// A directory or archive to install under the IRI, instead of asking an index.
    pub path: Option<PathBuf>,
    /// Replace the same version, if it is installed.
    pub allow_overwrite: bool,
    /// Install beside another version.
    pub allow_multiple: bool,
    /// Leave out what the project uses.
    pub no_deps: bool,
}

/// Installs one project and what it uses. A later `sync` prunes what the lockfile does not list.
pub async fn install(
    session: &Session,
    typed: &str,
    options: &InstallOptions,
) -> Result<Vec<Change>> {
    let root = env_root(session)?;
    let workspace_lock = lock_root(session, &root).await?;
    let env = Environment::read(&root)?;
    let mut lookup = LookupContext::read(session)?;
    if let Some(path) = &options.path {
        let place = SourceSpec::of(&open_path(session, path).await?.source);
        let identifiers = vec![standard::listed_spelling(Iri::from_argument(typed)?)];
        let given = Override {
            identifiers,
            places: vec![place],
            fixed_places: Vec::new(),
            origin: "--path".to_owned(),
        };
        lookup.config.overrides.insert(0, given);
    }
    let wanted =
        find_release(session, &lookup, "env install", typed, options.version.as_deref()).await?;
    let others: Vec<_> = env
        .entries()
        .iter()
        .filter(|entry| entry.identifiers.iter().any(|iri| wanted.identifiers.contains(iri)))
        .collect();
    match (others.iter().any(|entry| entry.version == wanted.version), others.first()) {
        (true, _) if !options.allow_overwrite => {
            return Err(already(&wanted, &wanted.version, "`--allow-overwrite` replaces it"));
        }
        (false, Some(other)) if !options.allow_multiple => {
            let hint = "`--allow-multiple` installs beside it, or use `kerpin env uninstall`";
            return Err(already(&wanted, &other.version, hint));
        }
        _ => {}
    }
    let mut projects = vec![wanted.clone()];
    if !options.no_deps {
        let resolved = resolve_dependencies(session, &lookup, &env, &wanted).await?;
        // An installed dependency is used as it is, unless its signature has to be checked.
        let is_there = |project: &LockedProject| {
            !env.entries_of(project).is_empty()
                && required_signers(&lookup.config, project).is_empty()
        };
        projects = resolved.projects;
        projects.retain(|project| !project.sources.is_empty());
        projects.retain(|project| project.identifiers == wanted.identifiers || !is_there(project));
    }
    change(session, &lookup.config, &env, projects.iter().collect(), &|_| true, &workspace_lock)
        .await
}

fn already(project: &LockedProject, version: &str, hint: &str) -> Error {
    Error::input(format!("{} {version} is installed already", project.label())).hint(hint)
}

/// Resolves `wanted` and its dependencies, preferring the versions that are installed.
async fn resolve_dependencies(
    session: &Session,
    lookup: &LookupContext,
    env: &Environment,
    wanted: &LockedProject,
) -> Result<Lockfile> {
    let mut requirements = Vec::new();
    if let Some(iri) = wanted.identifiers.first() {
        requirements.push(Requirement::exactly(iri, &wanted.version)?);
    }
    let unsourced = LockedProject { sources: Vec::new(), ..wanted.clone() };
    let mut projects = Vec::new();
    for entry in env.entries() {
        projects.push(LockedProject {
            version: entry.version.clone(),
            identifiers: entry.identifiers.clone(),
            usages: Vec::new(),
            ..unsourced.clone()
        });
    }
    projects.push(unsourced);
    let previous = Previous {
        lockfile: &LockfileState::Current(Lockfile { projects }),
        pins: lookup.pins(),
        constraints: &ManifestConstraints::default(),
    };
    // Nothing is locked here, so a failed install could not fall back to a second resolution.
    let request = ResolveRequest { revalidates: true, ..ResolveRequest::default() };
    resolve_requirements(session, &lookup.config, "env install", &requirements, previous, &request)
        .await
}

async fn lock_root(session: &Session, root: &Path) -> Result<Arc<DirectoryLock>> {
    DirectoryLock::acquire_async(root, LockPurpose::Write, session.progress()).await.map(Arc::new)
}

/// Removes one version of a project, or all of them. What it uses stays.
pub async fn uninstall(
    session: &Session,
    typed: &str,
    version: Option<&str>,
) -> Result<Vec<Change>> {
    let workspace_lock = lock_root(session, &env_root(session)?).await?;
    let env = existing_env(session)?;
    let (name, attached) = typed::split(typed);
    let version = version.or(attached);
    let iri = typed::among(env.entries().iter().flat_map(|entry| &entry.identifiers), name)?;
    let exact = version.and_then(|text| typed::version(text).ok()).map(|it| it.to_string());
    let is_meant = |entry: &EnvEntry| {
        entry.identifiers.contains(&iri)
            && exact.as_deref().or(version).is_none_or(|version| version == entry.version)
    };
    if !env.entries().iter().any(is_meant) {
        return Err(Error::input(format!(
            "{} is not installed",
            [iri.short(), version.unwrap_or_default()].join(" ").trim_end()
        ))
        .hint("`kerpin env list` shows what is"));
    }
    let keeps = |entry: &EnvEntry| !is_meant(entry);
    change(session, &Config::default(), &env, Vec::new(), &keeps, &workspace_lock).await
}

async fn change(
    session: &Session,
    config: &Config,
    env: &Environment,
    projects: Vec<&LockedProject>,
    keeps: &(dyn Fn(&EnvEntry) -> bool + Sync),
    workspace_lock: &Arc<DirectoryLock>,
) -> Result<Vec<Change>> {
    let goal =
        InstallGoal { projects, members: Vec::new(), keeps, reinstall: false, check: &|_| Ok(()) };
    install_goal(session, config, env, &goal, workspace_lock).await
}
