//! Implements `check`, which finds the problems in a project before it is published.

use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;

use serde_json::json;

use crate::authoring::{Draft, open_or_new_meta};
use crate::check::{self, Checker, Finding, Level};
use crate::fs::{self, DirectoryLock, LockPurpose};
use crate::lockfile::LockfileState;
use crate::lookup::{LookupContext, summarize};
use crate::model::{INFO_FILE, META_FILE};
use crate::outlines::{LockedOutlines, ProjectOutline};
use crate::resolve::{Locked, ResolveRequest, WorkspaceContext};
use crate::workspace::{JsonFile, Workspace};
use crate::{Error, ErrorKind, Resolution, Result, Session, Unsolvable};

/// The time limit for finding a project that exports a missing name. The search only improves a
/// hint, so `check` does not wait long for it.
const SEARCH_TIME: Duration = Duration::from_secs(5);

/// The options of [`check`](fn@check).
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct CheckOptions {
    /// Before checking, update `.meta.json` and add the unlisted model files to it. Also add the
    /// dependency for an imported name that exactly one member or standard library exports.
    pub fix: bool,
}

/// What [`check`](fn@check) found.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Checked {
    /// The number of projects that were checked.
    pub projects: usize,
    /// The files that `fix` changed, relative to the current directory.
    pub fixed: Vec<String>,
    /// The model files that `fix` added to `.meta.json`, relative to the current directory.
    pub listed: Vec<String>,
    /// The problems that remain, with errors before warnings.
    pub findings: Vec<Finding>,
}

/// Checks the current project. At the root of a workspace, checks every member.
///
/// If the lockfile is missing or out of date, the dependencies are resolved in memory. A dependency
/// that the model uses is downloaded to the cache, unless it is installed.
pub async fn check(session: &Session, options: &CheckOptions) -> Result<Checked> {
    let workspace = session.require_workspace()?;
    check_members(session, &workspace, &workspace.selected(), options).await
}

/// Like [`check`](fn@check), for the members in `directories`.
pub(super) async fn check_members(
    session: &Session,
    workspace: &Workspace,
    directories: &[&Path],
    options: &CheckOptions,
) -> Result<Checked> {
    let purpose = if options.fix { LockPurpose::Write } else { LockPurpose::Read };
    let lock = DirectoryLock::acquire_async(&workspace.root, purpose, session.progress()).await?;
    let mut checked = Checked {
        projects: directories.len(),
        fixed: Vec::new(),
        listed: Vec::new(),
        findings: Vec::new(),
    };
    if options.fix {
        for directory in directories {
            fix_meta(session, directory, &mut checked)?;
        }
    }
    let (mut unmet, mut outlines) = (None, None);
    let resolved = match WorkspaceContext::read(session, workspace.clone(), lock) {
        Ok(mut context) => {
            let mut resolved = context.lock(&ResolveRequest::default()).await;
            if options.fix
                && add_missing_dependencies(&mut context, directories, &resolved, &mut checked)?
            {
                resolved = context.lock(&ResolveRequest::default()).await;
                update_lockfile(&mut context, &mut resolved, &mut checked)?;
            }
            if let Ok(lockfile) = context.lockfile_state.usable() {
                unmet = lockfile.unmet_constraint(context.manifest_constraints());
            }
            if let Ok(locked) = &resolved {
                report_lockfile(&context, locked);
                outlines = Some(dependency_outlines(&context, directories, locked).await?);
            }
            resolved
        }
        Err(error) => Err(error),
    };
    session.progress().finished();
    let mut findings = collect_findings(
        &checker_for(session, workspace, &resolved, outlines),
        directories,
        &resolved,
        unmet.as_deref(),
    );
    // Ignore a failed search, because returning its error would hide the findings.
    let _ = tokio::time::timeout(SEARCH_TIME, suggest_exporters(session, workspace, &mut findings))
        .await;
    findings.sort_by(|a, b| (a.level, &a.file, a.line).cmp(&(b.level, &b.file, b.line)));
    Ok(Checked { findings, ..checked })
}

fn report_lockfile(context: &WorkspaceContext<'_>, locked: &Locked) {
    context.report_unchecked_constraints(locked);
    let is_lowest = context.session.settings.resolution == Resolution::Lowest;
    if locked.is_new && !is_lowest && context.lockfile_state.usable().is_ok() {
        context.session.progress().warning(
            "the lockfile is out of date, so the check uses what `kerpin lock` would write",
        );
    }
}

/// Returns the outlines of the dependencies, after downloading those that the members in
/// `directories` use and that are not installed.
async fn dependency_outlines(
    context: &WorkspaceContext<'_>,
    directories: &[&Path],
    locked: &Locked,
) -> Result<LockedOutlines> {
    let outlines = LockedOutlines::new(Some(&context.workspace), &locked.lockfile.projects);
    if outlines.may_need_downloads() {
        // The check itself reports a member that cannot be read.
        let members: Vec<_> = directories.iter().flat_map(|it| ProjectOutline::read(it)).collect();
        let own: Vec<_> = members.iter().flat_map(ProjectOutline::outlines).collect();
        let exporter = |name: &str| outlines.exporter(name);
        outlines.download_needed(context.session, &context.config, &own, &[], &exporter).await?;
    }
    Ok(outlines)
}

fn checker_for<'a>(
    session: &'a Session,
    workspace: &'a Workspace,
    resolved: &Result<Locked>,
    outlines: Option<LockedOutlines>,
) -> Checker<'a> {
    let Ok(locked) = resolved else { return Checker::after_failed_resolution(session, workspace) };
    let projects = &locked.lockfile.projects;
    let outlines = outlines.unwrap_or_else(|| LockedOutlines::new(Some(workspace), projects));
    Checker::new(session, workspace, projects, outlines)
}

/// Adds the dependencies that the imports need, and returns whether any manifest changed.
fn add_missing_dependencies(
    context: &mut WorkspaceContext<'_>,
    directories: &[&Path],
    resolved: &Result<Locked>,
    checked: &mut Checked,
) -> Result<bool> {
    let session = context.session;
    let checker = checker_for(session, &context.workspace, resolved, None);
    let mut is_changed = false;
    for directory in directories {
        let missing = checker.missing_dependencies(directory);
        if missing.is_empty() {
            continue;
        }
        let mut info = JsonFile::open(directory, INFO_FILE)?;
        info.edit_list("usage", |usages| {
            usages.extend(missing.iter().map(|it| json!(it.to_usage())))
        });
        info.save()?;
        let file = fs::relative(session.directory(), &directory.join(INFO_FILE));
        for requirement in missing {
            session.progress().notice(&format!("Added the dependency {requirement} to `{file}`"));
        }
        checked.fixed.push(file);
        is_changed = true;
    }
    if is_changed {
        context.members = context.workspace.read_members()?;
    }
    Ok(is_changed)
}

/// Saves the result of resolving, as `add` would, unless the workspace has no lockfile.
fn update_lockfile(
    context: &mut WorkspaceContext<'_>,
    resolved: &mut Result<Locked>,
    checked: &mut Checked,
) -> Result<()> {
    if let Ok(locked) = resolved
        && locked.is_new
        && !matches!(context.lockfile_state, LockfileState::Missing)
    {
        context.save(locked)?;
        locked.is_new = false;
        context.lockfile_state = LockfileState::Current(locked.lockfile.clone());
        checked.fixed.push(fs::relative(context.session.directory(), &context.lock_path()));
    }
    Ok(())
}

/// Updates one project's `.meta.json`. Skips an unreadable project, which the check then reports.
fn fix_meta(session: &Session, directory: &Path, checked: &mut Checked) -> Result<()> {
    let Ok(draft) = open_or_new_meta(directory).and_then(|meta| Draft::read(directory, meta))
    else {
        return Ok(());
    };
    let relative_path = |file: &str| fs::relative(session.directory(), &directory.join(file));
    let read = || std::fs::read(directory.join(META_FILE)).ok();
    let before = read();
    checked.listed.extend(check::fix(&draft)?.iter().map(|file| relative_path(file)));
    checked.fixed.extend((read() != before).then(|| relative_path(META_FILE)));
    Ok(())
}

fn collect_findings(
    checker: &Checker<'_>,
    directories: &[&Path],
    resolved: &Result<Locked>,
    unmet_constraint: Option<&str>,
) -> Vec<Finding> {
    let mut findings: Vec<_> =
        directories.iter().flat_map(|directory| checker.check(directory)).collect();
    if let Err(error) = resolved
        && let Some(directory) = directories.first()
        && !findings.iter().any(|finding| explains(finding, error))
    {
        findings.extend(checker.unresolved(directory, error));
    }
    if let Some(unmet) = unmet_constraint {
        findings.extend(checker.invalid_lockfile(unmet));
    }
    findings
}

/// Whether `finding` already reports the reason why resolving failed with `error`.
fn explains(finding: &Finding, error: &Error) -> bool {
    match finding.code {
        _ if finding.level != Level::Error => false,
        "invalid-manifest" | "invalid-usage" => true,
        "name-clash" => *error.kind() == ErrorKind::Unsolvable(Unsolvable::DuplicateExport),
        _ => false,
    }
}

/// Searches the indexes for each unknown imported name, and suggests adding a project that exports
/// the name.
async fn suggest_exporters(
    session: &Session,
    workspace: &Workspace,
    findings: &mut [Finding],
) -> Result<()> {
    if findings.iter().all(|finding| finding.missing_name.is_none()) {
        return Ok(());
    }
    let indexes = LookupContext::read(session)?.indexes_to_search(session);
    let mut exporters = HashMap::<_, Vec<_>>::new();
    let members = workspace.positions_by_iri();
    for summary in summarize(&indexes, &|_| false, &|_| {}).await? {
        for name in summary.exports {
            exporters
                .entry(name)
                .or_default()
                .push((summary.iri.clone(), summary.release.version.clone()));
        }
    }
    for finding in findings {
        let Some(missing_name) = finding.missing_name.take() else { continue };
        let Some(exporters) = exporters.get(&missing_name) else { continue };
        // A member replaces its own releases, so an old release cannot provide the name.
        if let Some((member, _)) = exporters.iter().find(|(iri, _)| members.contains_key(iri)) {
            finding.command = None;
            finding.fix = format!(
                "change the model, because your member {} no longer exports this name",
                member.short()
            );
            continue;
        }
        let [(iri, version), others @ ..] = &exporters[..] else { continue };
        let choice =
            others.first().map(|(other, _)| format!(" ({} also exports the name)", other.short()));
        finding.suggest_command(
            &["add", iri.short(), &version.to_string()],
            &choice.unwrap_or_default(),
        );
    }
    Ok(())
}
