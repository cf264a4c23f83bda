//! `env`, `env install`, `env uninstall` and `clone`: installing outside any lockfile.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::context::{LookupContext, WorkspaceContext};
use super::files::{env_root, existing_env};
use super::install::{Fetcher, install_goal};
use super::lookup::FoundProject;
use super::resolve::ResolveRequest;
use super::typed;
use super::{Change, Subject, SyncOptions, Synced};
use crate::env::{EnvEntry, Environment, InstallGoal};
use crate::error::{IoContext, blocking};
use crate::files::{self, FolderLock, TEMPORARY_SUFFIX};
use crate::kpar::{Contents, Folder};
use crate::lockfile::{LockedProject, Lockfile, LockfileState};
use crate::model::{
    INFO_FILE, Iri, Location, Manifest, Project, ProjectInfo, Source, Usage, standard,
};
use crate::workspace::{Config, Member, Override, SourceSpec, Workspace};
use crate::{Error, Result, Session};

/// Makes an empty `.sysand/`; gives its path, and whether there was none.
pub async fn create_env(session: &Session) -> Result<(PathBuf, bool)> {
    let root = env_root(session)?;
    let workspace_lock = Arc::new(FolderLock::acquire(&root, session.progress())?);
    let env = Environment::read(&root)?;
    change(session, &Config::default(), &env, Vec::new(), &|_| true, &workspace_lock).await?;
    Ok((env.folder(), !env.exists()))
}

#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct InstallOptions {
    /// A version or a constraint; by default the newest stable.
    pub version: Option<String>,
    /// A folder or archive to install under the IRI, instead of asking an index.
    pub path: Option<PathBuf>,
    /// Replace the same version, if it is installed.
    pub allow_overwrite: bool,
    /// Install beside another version.
    pub allow_multiple: bool,
    pub no_deps: bool,
}

/// Installs one project and what it uses. A later `sync` prunes what the lockfile does not list.
pub async fn install(
    session: &Session,
    typed: &str,
    options: &InstallOptions,
) -> Result<Vec<Change>> {
    let root = env_root(session)?;
    let workspace_lock = Arc::new(FolderLock::acquire(&root, session.progress())?);
    let env = Environment::read(&root)?;
    let mut lookup = LookupContext::read(session)?;
    if let Some(path) = &options.path {
        let place = SourceSpec::of(&super::usages::open_path(session, path).await?.source);
        lookup.config.overrides.insert(
            0,
            Override {
                identifiers: vec![standard::listed_spelling(Iri::from_argument(typed)?)],
                places: vec![place],
                origin: "--path".to_owned(),
            },
        );
    }
    let wanted = find(session, &lookup, "env install", typed, options.version.as_deref()).await?;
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
            return Err(already(
                &wanted,
                &other.version,
                "`--allow-multiple` installs beside it, or use `kerpin env uninstall`",
            ));
        }
        _ => {}
    }
    let mut projects = vec![wanted.clone()];
    if !options.no_deps {
        let context = context_for(session, &root, &lookup, &env, &wanted, workspace_lock.clone());
        let resolved =
            context.resolve(&context.locals().await?, &ResolveRequest::default()).await?;
        let is_there = |project: &LockedProject| {
            env.entries().iter().any(|entry| super::sync::lists(project, entry))
        };
        projects = resolved
            .dependencies()
            .filter(|project| {
                !project.sources.is_empty()
                    && (project.identifiers == wanted.identifiers || !is_there(project))
            })
            .cloned()
            .collect();
    }
    change(session, &lookup.config, &env, projects.iter().collect(), &|_| true, &workspace_lock)
        .await
}

fn already(project: &LockedProject, version: &str, hint: &str) -> Error {
    Error::input(format!("{} {version} is installed already", project.label())).hint(hint)
}

/// A workspace of one imaginary project that uses `wanted`, with what is installed as its pins.
fn context_for<'a>(
    session: &'a Session,
    root: &Path,
    lookup: &LookupContext,
    env: &Environment,
    wanted: &LockedProject,
    workspace_lock: Arc<FolderLock>,
) -> WorkspaceContext<'a> {
    let usage = wanted.identifiers.first().map(|iri| Usage::Resource {
        resource: iri.to_string(),
        constraint: Some(format!("={}", wanted.version)),
    });
    let info = ProjectInfo {
        name: "env install".to_owned(),
        version: "0.0.0".to_owned(),
        usage: usage.into_iter().collect(),
        ..ProjectInfo::default()
    };
    let member = Member {
        folder: env.folder(),
        iris: Vec::new(),
        manifest: Manifest::new(info, Default::default()),
    };
    let pin = |entry: &EnvEntry| LockedProject {
        version: entry.version.clone(),
        identifiers: entry.identifiers.clone(),
        usages: Vec::new(),
        sources: Vec::new(),
        ..wanted.clone()
    };
    let pins = Lockfile {
        projects: env
            .entries()
            .iter()
            .map(pin)
            .chain([LockedProject { sources: Vec::new(), ..wanted.clone() }])
            .collect(),
    };
    WorkspaceContext {
        session,
        workspace: Workspace::lone(root),
        config: lookup.config.clone(),
        members: vec![member],
        lockfile_state: LockfileState::Current(pins),
        inherited_origins: Some(lookup.origins()),
        workspace_lock,
    }
}

/// Removes one version of a project, or all of them. What it uses stays.
pub async fn uninstall(
    session: &Session,
    typed: &str,
    version: Option<&str>,
) -> Result<Vec<Change>> {
    let workspace_lock = Arc::new(FolderLock::acquire(&env_root(session)?, session.progress())?);
    let env = existing_env(session)?;
    let (name, attached) = typed::split(typed);
    let version = version.or(attached);
    let iri = typed::among(env.entries().iter().flat_map(|entry| &entry.identifiers), name)?;
    let is_meant = |entry: &EnvEntry| {
        entry.identifiers.contains(&iri)
            && version.is_none_or(|version| {
                version == entry.version || version.trim_start_matches(['=', 'v']) == entry.version
            })
    };
    if !env.entries().iter().any(is_meant) {
        return Err(Error::input(format!(
            "{} is not installed",
            [iri.short(), version.unwrap_or_default()].join(" ").trim_end()
        ))
        .hint("`kerpin env list` shows what is"));
    }
    change(
        session,
        &Config::default(),
        &env,
        Vec::new(),
        &|entry| !is_meant(entry),
        &workspace_lock,
    )
    .await
}

async fn change(
    session: &Session,
    config: &Config,
    env: &Environment,
    projects: Vec<&LockedProject>,
    keeps: &(dyn Fn(&EnvEntry) -> bool + Sync),
    workspace_lock: &Arc<FolderLock>,
) -> Result<Vec<Change>> {
    install_goal(
        session,
        config,
        env,
        &InstallGoal { projects, members: Vec::new(), keeps, reinstall: false },
        workspace_lock,
    )
    .await
}

async fn find(
    session: &Session,
    lookup: &LookupContext,
    verb: &str,
    typed: &str,
    version: Option<&str>,
) -> Result<LockedProject> {
    let found = FoundProject::look_up(session, lookup, verb, typed, version).await?;
    let project = found.sources.project(&found.iri, &found.choose()?).await?;
    if project.source.is_none() {
        return Err(Error::input(format!(
            "{} is a standard library, which modelling tools supply",
            project.name
        ))
        .hint("pass `--include-std` to fetch it"));
    }
    Ok(as_locked(project, vec![found.iri]))
}

fn as_locked(project: Project, identifiers: Vec<Iri>) -> LockedProject {
    let Project { name, publisher, version, exports, usages, source } = project;
    let usages = usages.iter().filter_map(|usage| usage.iri().ok()).collect();
    LockedProject {
        name,
        publisher,
        version,
        exports,
        identifiers,
        usages,
        sources: source.into_iter().collect(),
    }
}

#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct CloneOptions {
    /// An empty or missing folder; by default the current one.
    pub target: PathBuf,
    pub version: Option<String>,
    pub no_deps: bool,
}

/// Copies a project's verified files into a folder to work on, and syncs it there.
pub async fn clone(
    session: &Session,
    subject: &Subject,
    options: &CloneOptions,
) -> Result<(LockedProject, Option<Synced>)> {
    let target = files::absolute(&session.directory().join(&options.target))?;
    require_vacant(&target)?;
    let lookup = LookupContext::read(session)?;
    let project = match subject {
        Subject::Named(typed) => {
            find(session, &lookup, "clone", typed, options.version.as_deref()).await?
        }
        Subject::Path(path) => {
            as_locked(super::usages::open_path(session, path).await?.project(), Vec::new())
        }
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
        return Err(Error::input(format!(
            "`{}` is of version {}, not {version}",
            project.name, project.version
        ))
        .hint("drop `--version`, or give another path"));
    }
    let is_new = !target.exists();
    files::create_dir(&target)?;
    let copied = copy_into(session, &lookup.config, &project, &target).await;
    if copied.is_err() && is_new {
        let _ = std::fs::remove_dir(&target);
    }
    copied?;
    if options.no_deps {
        return Ok((project, None));
    }
    let sync = async {
        // It is the user's own only from now on; its usages are as its publisher wrote them.
        let mut context = WorkspaceContext::of(session, Workspace::lone(&target))?;
        let is_downloaded = !matches!(subject, Subject::Path(_));
        if let Some(path) = context
            .members
            .iter()
            .flat_map(|member| &member.manifest.info.usage)
            .find_map(Usage::local_path)
            .filter(|_| is_downloaded)
        {
            return Err(Error::input(format!(
                "it uses the local path `{path}`, which a downloaded project may not"
            ))
            .hint("look at that usage, then run `kerpin sync` there"));
        }
        context.inherited_origins = Some(lookup.origins());
        context.config = lookup.config;
        let locked = context.lock(&ResolveRequest::default()).await?;
        context.save(&locked)?;
        context.install(locked, &SyncOptions::default()).await
    };
    let synced = sync.await.map_err(|error| {
        error.context(format!("`{}` was cloned, but could not be synced", target.display()))
    })?;
    Ok((project, Some(synced)))
}

/// A folder that holds the staging folder is one that a killed `clone` had found empty.
fn require_vacant(target: &Path) -> Result<()> {
    let mut names = std::fs::read_dir(target)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.file_name().to_string_lossy().into_owned());
    let was_interrupted =
        target.join(TEMPORARY_SUFFIX).is_dir() && !target.join(INFO_FILE).exists();
    if was_interrupted || names.all(|name| name == FolderLock::FILE || files::is_litter(&name)) {
        return Ok(());
    }
    Err(Error::input(format!("`{}` is not empty", target.display()))
        .hint("name an empty or new folder with `--target`"))
}

async fn copy_into(
    session: &Session,
    config: &Config,
    project: &LockedProject,
    target: &Path,
) -> Result<()> {
    let _lock = FolderLock::acquire(target, session.progress())?;
    require_vacant(target)?;
    let staging = target.join(TEMPORARY_SUFFIX);
    files::remove_tree(&staging)?;
    files::create_dir(&staging)?;
    let copy = async {
        let (staging, project) = (staging.clone(), project.clone());
        if let Some(
            Source::Editable(folder) | Source::Folder { location: Location::Path(folder), .. },
        ) = project.sources.first()
        {
            Contents::unpack(&mut Folder::with_documents(folder), &staging)?;
        } else {
            let archive = Fetcher::new(session, config, [&project]).fetch(&project).await?;
            let staging = staging.clone();
            blocking(move || crate::env::unpack_locked(&project, &archive, &staging)).await?;
        }
        let mut names: Vec<_> = std::fs::read_dir(&staging)
            .at("read", &staging)?
            .flatten()
            .map(|entry| entry.file_name())
            .collect();
        names.sort_by_key(|name| name == INFO_FILE);
        names.iter().try_for_each(|name| {
            files::remove_tree(&target.join(name))
                .and_then(|()| files::rename(&staging.join(name), &target.join(name)))
        })
    };
    let copied = copy.await;
    files::remove_tree(&staging)?;
    copied
}
