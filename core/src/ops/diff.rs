//! Implements `diff` and `update --dry-run --diff`, which show what changed in a model.

use std::collections::HashMap;

use semver::Version;

use super::info::Subject;
use super::lock::{LockOptions, update_request};
use crate::comparison::{Snapshot, compare, download_and_compare, read_directory};
use crate::diff::{
    BrokenReference, Diff, Model, broken_references, previous_compatible, unified_diff,
};
use crate::download::Fetcher;
use crate::fs::{self, LockPurpose};
use crate::kpar::{Directory, read_info};
use crate::lockfile::{LockedProject, ManifestConstraints, find_locked, release_before_patch};
use crate::lookup::{FoundProject, LookupContext};
use crate::model::{
    Iri, Moment, Release, Source, VersionSelector, best_eligible, shell_word, typed,
};
use crate::outlines::{LockedOutlines, ProjectText};
use crate::resolve::{Locked, Previous, ResolveRequest, WorkspaceContext, resolve_requirements};
use crate::symbols::Outline;
use crate::workspace::{Workspace, published_iri};
use crate::{Error, ErrorKind, Result, Session, Unsolvable};

/// The result of [`diff`].
#[derive(Debug, Clone)]
pub struct Comparison {
    /// The differences.
    pub diff: Diff,
    /// What would break in the user's own model. This is `None` unless the old side is locked.
    pub broken: Option<Vec<BrokenReference>>,
}

/// The result of [`review_update`].
#[derive(Debug, Clone)]
pub struct UpdateReview {
    /// The lockfile that `update` would write.
    pub locked: Locked,
    /// The differences for each project that would move.
    pub diffs: Vec<Diff>,
    /// What all of those moves together would break in the user's own model.
    pub broken: Vec<BrokenReference>,
}

/// Compares `old` with `new`. [`Subject::Current`] stands for a missing argument:
///
/// - Without any argument, the latest release is compared with the current project.
/// - A locked project alone is compared with the version that `update` would choose.
/// - A patched project alone is compared with the release that it replaces.
/// - Anything else alone is compared with the current project.
pub async fn diff(
    session: &Session,
    old: &Subject,
    new: &Subject,
    with_text: bool,
) -> Result<Comparison> {
    let lookup = LookupContext::read_without_patches(session)?;
    let (old, new) = (&with_project_name(session, old)?, &with_project_name(session, new)?);
    if let (Subject::Named(typed), Subject::Current) = (old, new)
        && !is_current_project(session, typed)?
    {
        return diff_locked(session, &lookup, typed, with_text).await;
    }
    let before = match old {
        Subject::Current => latest_release(session, &lookup).await?,
        subject => snapshot_of(session, &lookup, subject).await?,
    };
    let after = snapshot_of(session, &lookup, new).await?;
    if before.text.files.is_empty() && after.text.files.is_empty() {
        session.progress().warning("neither side has a model file");
    }
    let none = LockedOutlines::default();
    let mut diff = compare([&before, &after], [&none, &none])?;
    // Most comparisons need no dependency, so dependencies are resolved only to settle a doubt.
    let has_dependencies = !(before.requirements().is_empty() && after.requirements().is_empty());
    if diff.names.has_uncertain() && has_dependencies {
        let of_old = dependencies_of(session, &lookup, &before, false).await?;
        let is_current = matches!(new, Subject::Current);
        let of_new = dependencies_of(session, &lookup, &after, is_current).await?;
        let (sides, dependencies) = ([&before, &after], [&of_old, &of_new]);
        diff = download_and_compare(session, &lookup.config, sides, dependencies).await?;
    }
    diff.text = with_text.then(|| unified_diff(&before.text, &after.text));
    Ok(Comparison { diff, broken: None })
}

/// Resolves as `update` would, writes nothing, and compares each project that would move.
pub async fn review_update(
    session: &Session,
    projects: &[String],
    options: &LockOptions,
) -> Result<UpdateReview> {
    let context = WorkspaceContext::enter(session, LockPurpose::Read).await?;
    let locked = context.lock(&update_request(&context, projects, options)?).await?;
    let update = Update::new(&context, &locked.lockfile.projects);
    let [old, new] = [context.lockfile_state.projects(), &locked.lockfile.projects].map(by_label);
    let mut diffs = Vec::new();
    for change in &locked.changes {
        let label = change.project.as_str();
        let Some((old, new)) = old.get(label).zip(new.get(label)) else { continue };
        if old.is_editable() && new.is_editable()
            || old.sources.is_empty()
            || new.sources.is_empty()
        {
            continue;
        }
        match update.compare([old, new], false).await {
            Ok(diff) => diffs.push(diff),
            // A release that was removed from its index is a common reason to update.
            Err(error) if *error.kind() == ErrorKind::Gone => {
                session
                    .progress()
                    .warning(&format!("{label} is not compared: {}", error.one_line()));
            }
            Err(error) => return Err(error),
        }
    }
    let broken = update.broken_references().await?;
    Ok(UpdateReview { locked, diffs, broken })
}

fn by_label(projects: &[LockedProject]) -> HashMap<&str, &LockedProject> {
    projects.iter().map(|project| (project.label(), project)).collect()
}

/// Turns a version alone, such as `1.2.0`, into that release of the current project.
fn with_project_name(session: &Session, subject: &Subject) -> Result<Subject> {
    let Subject::Named(version) = subject else { return Ok(subject.clone()) };
    let Ok(version) = typed::version(version) else { return Ok(subject.clone()) };
    let iri = own_iri(&session.require_workspace()?)?;
    Ok(Subject::Named(format!("{iri} ={version}")))
}

/// Whether `typed` names the project in which the command runs.
fn is_current_project(session: &Session, typed: &str) -> Result<bool> {
    let workspace = session.find_workspace()?;
    let Some(own) = workspace.as_ref().and_then(|it| own_iri(it).ok()) else { return Ok(false) };
    Ok(typed::resolve_name([&own].into_iter(), typed::split(typed).0).is_ok_and(|iri| iri == own))
}

fn own_iri(workspace: &Workspace) -> Result<Iri> {
    let directory = workspace.current()?;
    published_iri(&read_info(directory)?, workspace.iris_of(directory)).ok_or_else(|| {
        Error::input("this project has no published releases, because it has no IRI")
            .hint("run `kerpin check` to see how to fix its publisher or name, or name two things to compare")
    })
}

/// Compares the locked version of a project with its update, or with the version in `typed`.
async fn diff_locked(
    session: &Session,
    lookup: &LookupContext,
    typed: &str,
    with_text: bool,
) -> Result<Comparison> {
    let (name, version) = typed::split(typed);
    let two_releases = format!(
        "to compare two releases, name both, as in `kerpin diff {} {}`",
        shell_word(&format!("{name}@OLD")),
        shell_word(&format!("{name}@NEW"))
    );
    let context = WorkspaceContext::enter(session, LockPurpose::Read).await;
    let context = context.map_err(|error| error.hint(&two_releases))?;
    let members = context.workspace.positions_by_iri();
    if let Some(position) =
        typed::resolve_name(members.keys(), name).ok().and_then(|it| members.get(&it))
    {
        let prefix = context.workspace.command_prefix(&context.workspace.members[*position].0);
        return Err(Error::input(format!(
            "`{name}` is a member, so it has no locked files to compare"
        ))
        .hint(format!("to compare that member with its latest release, run `{prefix} diff`")));
    }
    let locked = context.lockfile_state.projects();
    if locked.is_empty() {
        return Err(Error::input(format!("there is no locked version of `{name}` to compare"))
            .hint("run `kerpin lock` first")
            .hint(two_releases));
    }
    let old = find_locked(locked, name).map_err(|error| error.hint(two_releases))?;
    let is_patched = old.is_patched(&context.config);
    if is_patched
        && version.is_none()
        && let Some(release) =
            context.config.override_of(&old.identifiers).and_then(release_before_patch)
    {
        session.progress().notice("Comparing the release with your patched copy");
        let update = Update::between(&context, [&replacing(locked, old, release.clone()), locked]);
        let diff = update.compare([&release, old], with_text).await?;
        return Ok(Comparison { diff, broken: None });
    }
    if (old.is_editable() && !is_patched) || old.sources.is_empty() {
        return Err(Error::input(format!("{} has no locked files to compare", old.label()))
            .detail("it is used in place, or it is a standard library")
            .hint("name two releases, directories or archives to compare"));
    }
    let projects = if version.is_some() {
        replacing(locked, old, find_any_release(session, lookup, typed).await?)
    } else {
        let request = update_request(&context, &[name.to_owned()], &LockOptions::default())?;
        context.lock(&request).await?.lockfile.projects
    };
    let Some(new) = projects.iter().find(|project| project.listed_iri() == old.listed_iri()) else {
        return Err(Error::input(format!("`kerpin update` would remove {}", old.label()))
            .hint("run `kerpin update --dry-run --diff` to see the effect"));
    };
    if version.is_none() && new.sources == old.sources {
        session.progress().notice(&format!(
            "`kerpin update` would keep {} {}. To compare it with the latest release, run \
             `kerpin diff {}`",
            old.label(),
            old.version,
            shell_word(&format!("{name}@latest"))
        ));
    }
    let update = Update::new(&context, &projects);
    let diff = update.compare([old, new], with_text).await?;
    Ok(Comparison { diff, broken: Some(update.broken_references().await?) })
}

/// Returns `projects` with `new` in place of `old`.
fn replacing(
    projects: &[LockedProject],
    old: &LockedProject,
    new: LockedProject,
) -> Vec<LockedProject> {
    let others = projects.iter().filter(|project| project.identifiers != old.identifiers);
    others.cloned().chain([new]).collect()
}

/// The dependencies of a workspace before and after an update.
struct Update<'a> {
    context: &'a WorkspaceContext<'a>,
    dependencies: [LockedOutlines; 2],
}

impl<'a> Update<'a> {
    fn new(context: &'a WorkspaceContext<'a>, updated: &[LockedProject]) -> Self {
        Self::between(context, [context.lockfile_state.projects(), updated])
    }

    fn between(context: &'a WorkspaceContext<'a>, sides: [&[LockedProject]; 2]) -> Self {
        let dependencies =
            sides.map(|projects| LockedOutlines::new(Some(&context.workspace), projects));
        Self { context, dependencies }
    }

    async fn snapshot(&self, side: usize, project: &LockedProject) -> Result<Snapshot> {
        let WorkspaceContext { session, config, .. } = self.context;
        let text = match self.dependencies[side].local_directory(project) {
            Some(directory) => ProjectText::read(&mut Directory::with_documents(directory))?,
            None => {
                ProjectText::of_locked(&Fetcher::new(session, config, [project]), project).await?
            }
        };
        Snapshot::new(label_of(project), text, session.progress())
    }

    async fn compare(&self, [old, new]: [&LockedProject; 2], with_text: bool) -> Result<Diff> {
        let (before, after) = (self.snapshot(0, old).await?, self.snapshot(1, new).await?);
        let (sides, dependencies) = ([&before, &after], self.dependencies.each_ref());
        let mut diff = compare(sides, dependencies)?;
        if diff.names.has_uncertain() {
            let WorkspaceContext { session, config, .. } = self.context;
            diff = download_and_compare(session, config, sides, dependencies).await?;
        }
        diff.text = with_text.then(|| unified_diff(&before.text, &after.text));
        Ok(diff)
    }

    /// Returns the references in the members' model files that the update would break.
    async fn broken_references(&self) -> Result<Vec<BrokenReference>> {
        let WorkspaceContext { session, config, workspace, .. } = self.context;
        let files = own_files(session, workspace)?;
        let own: Vec<_> = files.iter().map(|(_, outline)| outline).collect();
        let mut models = Vec::new();
        for dependencies in &self.dependencies {
            let exporter = |name: &str| dependencies.exporter(name);
            dependencies.download_needed(session, config, &own, &[], &exporter).await?;
            let mut needed = dependencies.needed_by(&own, &[], &exporter);
            needed.unread.has_more = !dependencies.is_complete();
            models.push(Model::new(&files, needed, true));
        }
        let [old, new] = &mut models[..] else { return Ok(Vec::new()) };
        let broken = broken_references(old, new);
        if old.has_hit_limit() || new.has_hit_limit() {
            session.progress().warning(
                "some of your references were not checked, because resolving them took too many steps",
            );
        }
        Ok(broken)
    }
}

/// Returns the outlines of all members' model files, with paths relative to the current directory.
fn own_files(session: &Session, workspace: &Workspace) -> Result<Vec<(String, Outline)>> {
    let mut files = Vec::new();
    for directory in workspace.directories() {
        let project = read_directory(directory, session.progress())?.outline()?;
        for error in &project.errors {
            let warning = format!("the references in a file are not checked: {}", error.one_line());
            session.progress().warning(&warning);
        }
        for (path, outline) in project.files {
            files.push((fs::relative(session.directory(), &directory.join(path)), outline));
        }
    }
    Ok(files)
}

fn label_of(project: &LockedProject) -> String {
    let label = format!("{} {}", project.label(), project.version);
    match project.sources.first() {
        // Two commits often have the same version.
        Some(Source::Git { commit: Some(commit), .. }) => {
            format!("{label} at {:.12}", commit.to_string())
        }
        _ => label,
    }
}

async fn snapshot_of(
    session: &Session,
    lookup: &LookupContext,
    subject: &Subject,
) -> Result<Snapshot> {
    match subject {
        Subject::Current => {
            let workspace = session.require_workspace()?;
            Snapshot::of_path(session, workspace.current()?, "this project".to_owned())
        }
        Subject::Path(path) => {
            let absolute = fs::absolute(&session.directory().join(path))?;
            Snapshot::of_path(session, &absolute, path.display().to_string())
        }
        Subject::Named(typed) => {
            download(session, lookup, &find_any_release(session, lookup, typed).await?).await
        }
    }
}

async fn download(
    session: &Session,
    lookup: &LookupContext,
    project: &LockedProject,
) -> Result<Snapshot> {
    let fetcher = Fetcher::new(session, &lookup.config, [project]);
    let text = ProjectText::of_locked(&fetcher, project).await?;
    Snapshot::new(label_of(project), text, session.progress())
}

/// Finds the release that `typed` names. A yanked release is allowed, because nothing is locked.
async fn find_any_release(
    session: &Session,
    lookup: &LookupContext,
    typed: &str,
) -> Result<LockedProject> {
    let found = FoundProject::look_up(session, lookup, "diff", typed, None).await?;
    let selector = found.selector.clone().unwrap_or_else(VersionSelector::latest);
    let release = selector.find(&found.iri, &found.releases, session.settings.exclude_newer)?;
    release.require_eligible(&found.iri, None, true)?;
    found.as_locked(session, release).await
}

/// Returns the release that the current project follows, or an empty model if there is none.
async fn latest_release(session: &Session, lookup: &LookupContext) -> Result<Snapshot> {
    let workspace = session.require_workspace()?;
    let (iri, info) = (own_iri(&workspace)?, read_info(workspace.current()?)?);
    let version = Version::parse(&info.version).ok();
    let found = match FoundProject::look_up_published(session, lookup, &iri).await {
        Err(error) if *error.kind() == ErrorKind::Unsolvable(Unsolvable::NotFound) => None,
        found => Some(found?),
    };
    let cutoff = session.settings.exclude_newer;
    if let Some(found) = &found
        && let Some(release) = baseline(&found.releases, version.as_ref(), cutoff)
    {
        return download(session, lookup, &found.as_locked(session, release).await?).await;
    }
    session.progress().warning(&format!(
        "no index has a release of {} to compare with, so every name is new. If the project is \
         published, pass its index with `--index`",
        iri.short()
    ));
    Ok(Snapshot::default())
}

/// Returns the latest release, unless `version` continues an earlier series, as a backport does.
fn baseline<'a>(
    releases: &'a [Release],
    version: Option<&Version>,
    cutoff: Option<Moment>,
) -> Option<&'a Release> {
    let latest = best_eligible(releases, cutoff)?;
    let Some(version) = version.filter(|it| **it < latest.version) else { return Some(latest) };
    if releases.iter().any(|release| release.version == *version) {
        return Some(latest);
    }
    previous_compatible(releases, version).or(Some(latest))
}

/// Resolves the dependencies of one side. A failure is only a warning, and leaves names unknown.
async fn dependencies_of(
    session: &Session,
    lookup: &LookupContext,
    snapshot: &Snapshot,
    is_current_project: bool,
) -> Result<LockedOutlines> {
    let requirements = snapshot.requirements();
    if requirements.is_empty() {
        return Ok(LockedOutlines::default());
    }
    let workspace = session.find_workspace()?;
    let resolved = if is_current_project {
        let context = WorkspaceContext::enter(session, LockPurpose::Read).await?;
        context.lock(&ResolveRequest::default()).await.map(|locked| locked.lockfile)
    } else {
        let previous = Previous {
            lockfile: &lookup.lockfile_state,
            pins: lookup.pins(),
            constraints: &ManifestConstraints::default(),
        };
        let (config, request) = (&lookup.config, &ResolveRequest::default());
        resolve_requirements(session, config, "root", &requirements, previous, request).await
    };
    match resolved {
        Ok(lockfile) => Ok(LockedOutlines::new(workspace.as_ref(), &lockfile.projects)),
        Err(error) => {
            let (label, cause) = (snapshot.label(), error.one_line());
            session
                .progress()
                .warning(&format!("the dependencies of {label} are not known: {cause}"));
            Ok(LockedOutlines::default())
        }
    }
}
