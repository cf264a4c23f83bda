//! Implements `env`, `env install` and `env uninstall`, which change `.sysand/` without a lockfile.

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

/// Creates an empty `.sysand/` if it does not exist. Returns its path, and whether it was created.
pub async fn create_env(session: &Session) -> Result<(PathBuf, bool)> {
    let root = env_root(session)?;
    let workspace_lock = lock_root(session, &root).await?;
    let env = Environment::read(&root)?;
    apply_changes(session, &Config::default(), &env, Vec::new(), &|_| true, &workspace_lock)
        .await?;
    Ok((env.directory(), !env.exists()))
}

/// The options of [`install`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct InstallOptions {
    /// A version or a constraint. The default is the newest stable release.
    pub version: Option<String>,
    /// A directory or archive to install under the IRI, instead of querying an index.
    pub path: Option<PathBuf>,
    /// Replace the same version, if it is installed.
    pub allow_overwrite: bool,
    /// Install the project even if another version is installed, and keep both versions.
    pub allow_multiple: bool,
    /// Do not install the project's dependencies.
    pub no_deps: bool,
}

/// Installs one project and its dependencies.
///
/// A later `sync` removes the projects that the lockfile does not list.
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
        let source = SourceSpec::of(&open_path(session, path).await?.source);
        let identifiers = vec![standard::canonical_iri(Iri::from_argument(typed)?)];
        let path_override = Override {
            patch: None,
            identifiers,
            sources: vec![source],
            absolute_sources: Vec::new(),
            origin: "--path".to_owned(),
        };
        lookup.config.overrides.insert(0, path_override);
    }
    let wanted =
        find_release(session, &lookup, "env install", typed, options.version.as_deref()).await?;
    let installed_versions: Vec<_> = env
        .entries()
        .iter()
        .filter(|entry| entry.identifiers.iter().any(|iri| wanted.identifiers.contains(iri)))
        .collect();
    match (
        installed_versions.iter().any(|entry| entry.version == wanted.version),
        installed_versions.first(),
    ) {
        (true, _) if !options.allow_overwrite => {
            return Err(already_installed_error(
                &wanted,
                &wanted.version,
                "pass `--allow-overwrite` to replace it",
            ));
        }
        (false, Some(other)) if !options.allow_multiple => {
            let hint = "pass `--allow-multiple` to keep both versions, or first run \
                        `kerpin env uninstall PROJECT`";
            return Err(already_installed_error(&wanted, &other.version, hint));
        }
        _ => {}
    }
    let mut projects = vec![wanted.clone()];
    if !options.no_deps {
        let resolved = resolve_dependencies(session, &lookup, &env, &wanted).await?;
        // Keep a dependency that is already installed, unless its signature has to be checked.
        let is_installed = |project: &LockedProject| {
            !env.entries_of(project).is_empty()
                && required_signers(&lookup.config, project).is_empty()
        };
        projects = resolved.projects;
        projects.retain(|project| !project.sources.is_empty());
        projects
            .retain(|project| project.identifiers == wanted.identifiers || !is_installed(project));
    }
    apply_changes(
        session,
        &lookup.config,
        &env,
        projects.iter().collect(),
        &|_| true,
        &workspace_lock,
    )
    .await
}

fn already_installed_error(project: &LockedProject, version: &str, hint: &str) -> Error {
    Error::input(format!("{} {version} is already installed", project.label())).hint(hint)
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
    let without_sources = LockedProject { sources: Vec::new(), ..wanted.clone() };
    let mut projects = Vec::new();
    for entry in env.entries() {
        projects.push(LockedProject {
            version: entry.version.clone(),
            identifiers: entry.identifiers.clone(),
            usages: Vec::new(),
            ..without_sources.clone()
        });
    }
    projects.push(without_sources);
    let previous = Previous {
        lockfile: &LockfileState::Current(Lockfile { projects }),
        pins: lookup.pins(),
        constraints: &ManifestConstraints::default(),
    };
    // Revalidate now. Unlike `sync`, this command cannot resolve again if the install fails.
    let request = ResolveRequest { revalidates: true, ..ResolveRequest::default() };
    resolve_requirements(session, &lookup.config, "env install", &requirements, previous, &request)
        .await
}

async fn lock_root(session: &Session, root: &Path) -> Result<Arc<DirectoryLock>> {
    DirectoryLock::acquire_async(root, LockPurpose::Write, session.progress()).await.map(Arc::new)
}

/// Uninstalls one version of a project, or all versions. Its dependencies stay installed.
pub async fn uninstall(
    session: &Session,
    typed: &str,
    version: Option<&str>,
) -> Result<Vec<Change>> {
    let workspace_lock = lock_root(session, &env_root(session)?).await?;
    let env = existing_env(session)?;
    let (name, attached) = typed::split(typed);
    let version = version.or(attached);
    let iri = typed::resolve_name(env.entries().iter().flat_map(|entry| &entry.identifiers), name)?;
    let exact = version.and_then(|text| typed::version(text).ok()).map(|parsed| parsed.to_string());
    let is_selected = |entry: &EnvEntry| {
        entry.identifiers.contains(&iri)
            && exact.as_deref().or(version).is_none_or(|version| version == entry.version)
    };
    if !env.entries().iter().any(is_selected) {
        return Err(Error::input(format!(
            "{} is not installed",
            [iri.short(), version.unwrap_or_default()].join(" ").trim_end()
        ))
        .hint("run `kerpin env list` to see the installed projects"));
    }
    let keeps = |entry: &EnvEntry| !is_selected(entry);
    apply_changes(session, &Config::default(), &env, Vec::new(), &keeps, &workspace_lock).await
}

async fn apply_changes(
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
