//! Questions about what is on disk, for scripts and editors: `print-root`, `sources`, `env list`.

use std::collections::{HashMap, HashSet, VecDeque};
use std::path::{Path, PathBuf};

use semver::Version;

use crate::env::{EnvEntry, Environment};
use crate::lockfile::{LockedProject, LockfileState, meets};
use crate::model::{
    Constraint, Iri, Manifest, RelPath, Requirement, Source, solver_version, standard, typed,
};
use crate::resolve::why_out_of_date;
use crate::trust::Signatures;
use crate::workspace::{Config, ENV_DIRECTORY, Member, Workspace};
use crate::{Error, Result, Session};

/// The directory of the current project, or outside any member that of the workspace.
pub fn project_root(session: &Session) -> Result<PathBuf> {
    let workspace = session.require_workspace()?;
    Ok(workspace.current.unwrap_or(workspace.root))
}

/// The directory that holds `.sysand/`, or would.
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
        Ok(env)
    } else {
        Err(Error::input(format!("nothing is installed in `{}`", env.directory().display()))
            .hint("run `kerpin sync` first"))
    }
}

/// Each installed project that has an identifier, with its version, in the order of `env.toml`.
pub fn installed(session: &Session) -> Result<Vec<(Iri, String)>> {
    let env = existing_env(session)?;
    let entries = env.entries().iter();
    Ok(entries
        .filter_map(|it| Some((it.identifiers.first()?.clone(), it.version.clone())))
        .collect())
}

/// The options of [`sources`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct SourcesOptions {
    /// An installed project, in place of the current one.
    pub installed: Option<String>,
    /// A constraint on that project.
    pub version: Option<String>,
    /// Leave out the files of the projects that it uses.
    pub no_deps: bool,
    /// Leave out the project's own files.
    pub only_deps: bool,
    /// Of the projects that it uses, list the standard libraries alone.
    pub only_std: bool,
}

/// The model files of a project, and then those of all that it uses.
pub fn sources(session: &Session, options: &SourcesOptions) -> Result<Vec<PathBuf>> {
    let root = env_root(session)?;
    let env = Environment::read(&root)?;
    let workspace = session.find_workspace()?;
    let config = session.config(workspace.as_ref())?;
    if let Some(workspace) = &workspace {
        // A fault in the workspace is only a reason to doubt the list, which editors still need.
        match why_out_of_date(session, workspace, &config, &env) {
            Ok(None) => {}
            Ok(Some(why)) => session
                .progress()
                .warning(&format!("{why}; run `kerpin sync` to update these files")),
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
            pin.identifiers
                .iter()
                .map(|iri| (standard::listed_spelling(iri.clone()), &pin.version)),
        );
    }
    let find = |requirement: &Requirement| {
        let fits = |entry: &&EnvEntry| {
            let source = entry.editable.then(|| Source::Editable(env.path_of(entry)));
            meets(solver_version(&entry.version, source.as_ref()).ok().as_ref(), requirement)
        };
        // `--no-prune` can leave several versions; the locked one is what the project uses.
        let is_locked =
            |entry: &EnvEntry| locked.contains(&(requirement.iri.clone(), &entry.version));
        let fitting = env.entries_with(&requirement.iri).map(|(_, entry)| entry).filter(fits);
        fitting.max_by_key(|entry| (is_locked(entry), Version::parse(&entry.version).ok()))
    };
    let mut used_entries = Vec::new();
    let mut open = |requirement: &Requirement| {
        let Some(entry) = find(requirement) else { return Ok(None) };
        used_entries.push(entry);
        Member::read(&env.path_of(entry), Vec::new()).map(Some)
    };
    let absent = |requirement: &Requirement| {
        Error::input(format!("{requirement} is not installed in `{}`", env.directory().display()))
            .hint("run `kerpin sync` first")
    };

    let own = match &options.installed {
        Some(typed) => {
            let (name, attached) = typed::split(typed);
            let iri =
                typed::among(env.entries().iter().flat_map(|entry| &entry.identifiers), name)?;
            let constraint = options
                .version
                .as_deref()
                .or(attached)
                .map(Constraint::from_argument)
                .transpose()?;
            let requirement = Requirement::new(standard::listed_spelling(iri), constraint);
            vec![open(&requirement)?.ok_or_else(|| absent(&requirement))?]
        }
        None => match session.require_workspace()? {
            Workspace { current: Some(directory), .. } => {
                vec![Member::read(&directory, Vec::new())?]
            }
            workspace => workspace.read_members()?,
        },
    };
    let (mut seen, mut files): (HashSet<_>, _) =
        (own.iter().map(|member| member.directory.clone()).collect(), Vec::new());
    let mut pending: VecDeque<_> =
        own.into_iter().map(|member| (member, !options.only_deps)).collect();
    let mut asked = HashSet::new();
    while let Some((Member { directory, manifest, .. }, is_listed)) = pending.pop_front() {
        if is_listed {
            files.extend(model_files(&directory, &manifest)?);
        }
        if options.no_deps {
            continue;
        }
        for usage in &manifest.info.usage {
            let requirement = usage.requirement()?;
            let is_standard = requirement.iri.is_standard_library();
            if (is_standard && !session.settings.include_std && !options.only_std)
                || !asked.insert(requirement.iri.clone())
            {
                continue;
            }
            match open(&requirement)? {
                Some(used) => pending.extend(
                    seen.insert(used.directory.clone())
                        .then_some((used, is_standard || !options.only_std)),
                ),
                None if is_standard => {}
                None => return Err(absent(&requirement)),
            }
        }
    }
    require_signatures(session, &config, &env, lockfile_state.projects(), &used_entries)?;
    Ok(files)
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
    let signatures = Signatures::kept_in(&env.directory())?;
    let mut locked_by_path = HashMap::new();
    for project in locked {
        locked_by_path.extend(env.entry_with_files_of(project).map(|entry| (&entry.path, project)));
    }
    let mut lacking = Vec::new();
    for entry in entries.iter().filter(|entry| !entry.editable) {
        if let Some(project) = locked_by_path.get(&entry.path) {
            lacking.extend(signatures.lacking(config, [*project]));
        } else if !signatures.cover(
            config,
            &entry.identifiers,
            entry.publisher.as_deref(),
            entry.signed_release().as_ref(),
        ) {
            // `env.toml` does not say whether the files came from a local path, which needs none.
            session.progress().warning(&format!(
                "{} {} is installed but not locked, and has no signature that `[[signer]]` accepts",
                entry.label(),
                entry.version
            ));
        }
    }
    if lacking.is_empty() {
        return Ok(());
    }
    Err(Error::integrity("`[[signer]]` requires signatures that have not been verified")
        .listing(lacking)
        .hint("run `kerpin sync`, which fetches and verifies them"))
}

fn model_files(directory: &Path, manifest: &Manifest) -> Result<Vec<PathBuf>> {
    let names = manifest.meta.paths();
    let invalid = |error: Error| {
        error
            .context(format!("the `.meta.json` in `{}` is invalid", directory.display()))
            .hint("list only files inside the project")
    };
    let files = names
        .map(|name| RelPath::parse(name).map_err(invalid))
        .collect::<Result<std::collections::BTreeSet<_>>>()?;
    Ok(files.iter().map(|file| file.under(directory)).collect())
}
