//! Implements `print-root`, `sources` and `env list`, which show scripts and editors what is on
//! disk.

use std::collections::{HashMap, HashSet, VecDeque};
use std::path::{Path, PathBuf};

use semver::Version;

use crate::env::{EnvEntry, Environment};
use crate::kpar::UNSAFE_PATH_HINT;
use crate::lockfile::{LockedProject, LockfileState, satisfies};
use crate::model::{
    Constraint, Iri, Manifest, RelPath, Requirement, Source, as_range, solver_version, standard,
    typed,
};
use crate::resolve::why_out_of_date;
use crate::trust::Signatures;
use crate::workspace::{Config, ENV_DIRECTORY, Member, Workspace};
use crate::{Error, Result, Session};

/// Returns the directory of the current project. Outside any member, returns the workspace's root.
pub fn project_root(session: &Session) -> Result<PathBuf> {
    let workspace = session.require_workspace()?;
    Ok(workspace.current.unwrap_or(workspace.root))
}

/// Returns the directory that contains `.sysand/`, or in which `.sysand/` would be created.
pub(super) fn env_root(session: &Session) -> Result<PathBuf> {
    let start = session.directory();
    let nearest = || {
        let has_env = |directory: &&Path| directory.join(ENV_DIRECTORY).join("env.toml").is_file();
        start.ancestors().find(has_env).unwrap_or(start).to_owned()
    };
    Ok(session.find_workspace()?.map_or_else(nearest, |workspace| workspace.root))
}

pub(super) fn existing_env(session: &Session) -> Result<Environment> {
    let env = Environment::read(&env_root(session)?)?;
    if env.exists() {
        return Ok(env);
    }
    let hint = match session.find_workspace()? {
        Some(_) => "run `kerpin sync` first",
        None => "run the command inside a project, or run `kerpin env` to create an environment",
    };
    Err(Error::input(format!("nothing is installed in `{}`", env.directory().display())).hint(hint))
}

/// Returns the IRI and version of each installed project, in the order of `env.toml`.
///
/// A project that has no IRI is omitted.
pub fn installed(session: &Session) -> Result<Vec<(Iri, String)>> {
    let projects = installed_projects(session)?;
    Ok(projects.into_iter().map(|project| (project.iri, project.version)).collect())
}

/// A project in `.sysand/`.
#[derive(Debug)]
pub struct InstalledProject {
    /// The project's first identifier.
    pub iri: Iri,
    /// The name in the project's manifest.
    pub name: String,
    /// The installed version.
    pub version: String,
    /// The directory that has the project's files.
    pub directory: PathBuf,
    /// Whether the project is used in place.
    pub is_editable: bool,
}

/// Like [`installed`], with more details of each project.
pub fn installed_projects(session: &Session) -> Result<Vec<InstalledProject>> {
    let env = existing_env(session)?;
    let mut projects = Vec::new();
    for entry in env.entries() {
        let Some(iri) = entry.iri() else { continue };
        projects.push(InstalledProject {
            iri,
            name: entry.name.clone(),
            version: entry.version.clone(),
            directory: env.path_of(entry),
            is_editable: entry.editable,
        });
    }
    Ok(projects)
}

/// Finds the directories in which locked projects are installed.
pub struct InstalledPaths {
    env: Option<Environment>,
    config: Config,
}

impl InstalledPaths {
    /// Reads `.sysand/`. If it is damaged, nothing counts as installed, because a command such as
    /// `lock` must still work.
    pub fn read(session: &Session) -> Self {
        let env = env_root(session).and_then(|root| Environment::read(&root)).ok();
        let config = session.find_workspace().and_then(|found| session.config(found.as_ref()));
        Self { env, config: config.unwrap_or_default() }
    }

    /// Returns the directory that has the locked files of `project`, if any.
    pub fn of(&self, project: &LockedProject) -> Option<PathBuf> {
        self.env.as_ref()?.directory_of(project)
    }

    /// Whether the directory of `project` is a copy that `kerpin patch` made.
    pub fn is_patched(&self, project: &LockedProject) -> bool {
        project.is_patched(&self.config)
    }
}

/// The options of [`sources`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct SourcesOptions {
    /// The installed project whose files to list, instead of the current project.
    pub installed: Option<String>,
    /// A version constraint on the `installed` project.
    pub version: Option<String>,
    /// Omit the files of the project's dependencies.
    pub no_deps: bool,
    /// Omit the project's own files.
    pub only_deps: bool,
    /// Omit the dependencies that are not standard libraries.
    pub only_std: bool,
}

/// Returns the model files of a project, followed by the model files of all its dependencies.
pub fn sources(session: &Session, options: &SourcesOptions) -> Result<Vec<PathBuf>> {
    let projects = sources_by_project(session, options)?;
    Ok(projects.into_iter().flat_map(|project| project.files).collect())
}

/// The model files of one project.
#[derive(Debug)]
pub struct ProjectSources {
    /// The IRI by which the project was found. It is `None` for the current project.
    pub iri: Option<Iri>,
    /// The name in the project's manifest.
    pub name: String,
    /// The version in the project's manifest.
    pub version: String,
    /// The directory that has the project's files.
    pub directory: PathBuf,
    /// The model files, sorted.
    pub files: Vec<PathBuf>,
}

/// Like [`sources`], but groups the files by project.
pub fn sources_by_project(
    session: &Session,
    options: &SourcesOptions,
) -> Result<Vec<ProjectSources>> {
    let root = env_root(session)?;
    let env = Environment::read(&root)?;
    let workspace = session.find_workspace()?;
    let config = session.config(workspace.as_ref())?;
    if let Some(workspace) = &workspace {
        // A problem in the workspace is only a warning, because editors still need the list.
        match why_out_of_date(session, workspace, &config, &env) {
            Ok(None) => {}
            Ok(Some(reason)) => session
                .progress()
                .warning(&format!("{reason}; run `kerpin sync` to update the installed projects")),
            Err(error) => session.progress().warning(&format!(
                "could not check whether these files are up to date: {}",
                error.one_line()
            )),
        }
    }
    let lockfile_state = LockfileState::read(&root).unwrap_or(LockfileState::Missing);
    let mut locked = HashSet::new();
    for pin in lockfile_state.projects() {
        locked.extend(
            pin.identifiers.iter().map(|iri| (standard::canonical_iri(iri.clone()), &pin.version)),
        );
    }
    let find = |requirement: &Requirement| {
        let is_match = |entry: &&EnvEntry| {
            let source = entry.editable.then(|| Source::Editable(env.path_of(entry)));
            satisfies(solver_version(&entry.version, source.as_ref()).ok().as_ref(), requirement)
        };
        // `--no-prune` can leave several versions installed. The project uses the locked version.
        let is_locked =
            |entry: &EnvEntry| locked.contains(&(requirement.iri.clone(), &entry.version));
        let matching = env.entries_with(&requirement.iri).map(|(_, entry)| entry).filter(is_match);
        matching.max_by_key(|entry| (is_locked(entry), Version::parse(&entry.version).ok()))
    };
    let members = workspace.as_ref().map(Workspace::positions_by_iri).unwrap_or_default();
    let mut used_entries = Vec::new();
    let mut open = |requirement: &Requirement| {
        if let Some(entry) = find(requirement) {
            used_entries.push(entry);
            return Member::read(&env.path_of(entry), Vec::new()).map(Some);
        }
        // `env.toml` may have an old version of a member, or no identifier for the member.
        match workspace.as_ref().zip(members.get(&requirement.iri)) {
            Some((workspace, position)) => {
                read_member(&workspace.members[*position].0, requirement).map(Some)
            }
            None => Ok(None),
        }
    };
    let not_installed = |requirement: &Requirement| {
        // `sync` installs only the current project's dependencies.
        let is_locked = |project: &LockedProject| {
            project.identifiers.contains(&requirement.iri)
                && !project.is_standard()
                && satisfies(Version::parse(&project.version).ok().as_ref(), requirement)
        };
        let can_sync =
            options.installed.is_none() || lockfile_state.projects().iter().any(is_locked);
        not_installed_error(&env, requirement, can_sync)
    };

    let mut root_iri = None;
    let roots = match &options.installed {
        Some(typed) => {
            let (name, attached) = typed::split(typed);
            let installed = env.entries().iter().flat_map(|entry| &entry.identifiers);
            let iri =
                typed::resolve_name(installed.chain(members.keys()), name).map_err(|error| {
                    error.hint("run `kerpin env list` to see the installed projects")
                })?;
            let constraint = options
                .version
                .as_deref()
                .or(attached)
                .map(Constraint::from_argument)
                .transpose()?;
            let requirement = Requirement::new(standard::canonical_iri(iri), constraint);
            root_iri = Some(requirement.iri.clone());
            vec![open(&requirement)?.ok_or_else(|| not_installed(&requirement))?]
        }
        None => match session.require_workspace()? {
            Workspace { current: Some(directory), .. } => {
                vec![Member::read(&directory, Vec::new())?]
            }
            workspace => workspace.read_members()?,
        },
    };
    let mut seen: HashSet<_> = roots.iter().map(|member| member.directory.clone()).collect();
    let mut projects = Vec::new();
    let mut pending: VecDeque<_> =
        roots.into_iter().map(|member| (root_iri.clone(), member, !options.only_deps)).collect();
    let mut visited = HashSet::new();
    while let Some((iri, Member { directory, manifest, .. }, is_listed)) = pending.pop_front() {
        if is_listed {
            let files = model_files(&directory, &manifest)?;
            let (name, version) = (manifest.info.name.clone(), manifest.info.version.clone());
            projects.push(ProjectSources { iri, name, version, directory, files });
        }
        if options.no_deps {
            continue;
        }
        for usage in &manifest.info.usage {
            let requirement = usage.requirement()?;
            let is_standard = requirement.iri.is_standard_library();
            if (is_standard && !session.settings.include_std && !options.only_std)
                || !visited.insert(requirement.iri.clone())
            {
                continue;
            }
            match open(&requirement)? {
                Some(dependency) => {
                    if seen.insert(dependency.directory.clone()) {
                        let is_listed = is_standard || !options.only_std;
                        pending.push_back((Some(requirement.iri), dependency, is_listed));
                    }
                }
                None if is_standard => {}
                None => return Err(not_installed(&requirement)),
            }
        }
    }
    require_signatures(session, &config, &env, lockfile_state.projects(), &used_entries)?;
    Ok(projects)
}

/// Reads the member in `directory`, and fails unless its version satisfies `requirement`.
fn read_member(directory: &Path, requirement: &Requirement) -> Result<Member> {
    let member = Member::read(directory, Vec::new())?;
    let version = &member.manifest.info.version;
    if satisfies(Version::parse(version).ok().as_ref(), requirement) {
        return Ok(member);
    }
    Err(Error::input(format!(
        "{requirement} does not match your own project in `{}`, which has the version {version}",
        directory.display()
    ))
    .hint(format!("use a constraint on {} that matches {version}", requirement.iri.short())))
}

/// Returns the error for a project that is not installed. `can_sync` is whether `kerpin sync` would
/// install the project.
fn not_installed_error(env: &Environment, requirement: &Requirement, can_sync: bool) -> Error {
    let Requirement { iri, constraint, .. } = requirement;
    let range = constraint.as_ref().map(|constraint| as_range(constraint.as_str()));
    let error =
        Error::input(format!("{requirement} is not installed in `{}`", env.directory().display()));
    if can_sync {
        return error.hint("run `kerpin sync` first");
    }
    let mut command = typed::command("env install", iri.short(), range.as_deref());
    if env.entries_with(iri).next().is_some() {
        command += " --allow-multiple";
    }
    if iri.is_standard_library() {
        command += " --include-std";
    }
    error.hint(format!("run `{command}`"))
}

/// Applies the trust policy to installed projects whose files are about to be passed to a tool.
fn require_signatures(
    session: &Session,
    config: &Config,
    env: &Environment,
    locked: &[LockedProject],
    entries: &[&EnvEntry],
) -> Result<()> {
    if config.signers.is_empty() {
        return Ok(());
    }
    let signatures = Signatures::read_from(&env.directory())?;
    let mut locked_by_path = HashMap::new();
    for project in locked {
        locked_by_path.extend(env.entry_with_files_of(project).map(|entry| (&entry.path, project)));
    }
    let mut unverified = Vec::new();
    for entry in entries.iter().filter(|entry| !entry.editable) {
        if let Some(project) = locked_by_path.get(&entry.path) {
            unverified.extend(signatures.describe_missing(config, [*project]));
        } else if !signatures.has_all_required(
            config,
            &entry.identifiers,
            entry.publisher.as_deref(),
            entry.signed_release().as_ref(),
        ) {
            // `env.toml` does not record whether the files came from a local path, which needs no
            // signature. So this is only a warning.
            session.progress().warning(&format!(
                "{} {} is installed but not locked, and has no signature that `[[signer]]` accepts",
                entry.label(),
                entry.version
            ));
        }
    }
    if unverified.is_empty() {
        return Ok(());
    }
    Err(Error::integrity("`[[signer]]` requires signatures that have not been verified")
        .listing(unverified)
        .hint("run `kerpin sync`, which fetches and verifies them"))
}

fn model_files(directory: &Path, manifest: &Manifest) -> Result<Vec<PathBuf>> {
    let names = manifest.meta.paths();
    let invalid = |error: Error| {
        error
            .context(format!("the `.meta.json` in `{}` is invalid", directory.display()))
            .hint(UNSAFE_PATH_HINT)
    };
    let files = names
        .map(|name| RelPath::parse(name).map_err(invalid))
        .collect::<Result<std::collections::BTreeSet<_>>>()?;
    Ok(files.iter().map(|file| file.under(directory)).collect())
}
