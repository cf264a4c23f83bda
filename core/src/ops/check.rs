//! `check`: what is wrong with a project, before it is released for good.

use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;

use crate::authoring::{Draft, open_or_new_meta};
use crate::check::{self, Checker, Finding, Level, invalid_lockfile};
use crate::fs::{self, DirectoryLock, LockPurpose};
use crate::lookup::{LookupContext, summarize};
use crate::model::META_FILE;
use crate::resolve::{Locked, ResolveRequest, WorkspaceContext};
use crate::workspace::Workspace;
use crate::{Result, Session};

/// Naming a project that exports a missing name is a courtesy, and not worth a wait.
const SEARCH_TIME: Duration = Duration::from_secs(5);

/// The options of [`check`](fn@check).
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct CheckOptions {
    /// First refresh `.meta.json`, and list the unlisted model files in it.
    pub fix: bool,
}

/// What [`check`](fn@check) found.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Checked {
    /// How many projects were looked at.
    pub projects: usize,
    /// The files that `fix` changed, by their paths from the current directory.
    pub fixed: Vec<String>,
    /// The model files that it listed, by the same paths.
    pub listed: Vec<String>,
    /// What is still wrong, errors first.
    pub findings: Vec<Finding>,
}

/// Checks the current project, or outside any member every project of the workspace. A lockfile that
/// is missing or stale is resolved in memory.
pub async fn check(session: &Session, options: &CheckOptions) -> Result<Checked> {
    let workspace = session.require_workspace()?;
    let purpose = if options.fix { LockPurpose::Write } else { LockPurpose::Read };
    let lock = DirectoryLock::acquire_async(&workspace.root, purpose, session.progress()).await?;
    let mut checked = Checked {
        projects: workspace.selected().len(),
        fixed: Vec::new(),
        listed: Vec::new(),
        findings: Vec::new(),
    };
    if options.fix {
        for directory in workspace.selected() {
            fix(session, directory, &mut checked)?;
        }
    }
    let mut unmet = None;
    let resolved = match WorkspaceContext::read(session, workspace.clone(), lock) {
        Ok(context) => {
            if let Ok(lockfile) = context.lockfile_state.whole() {
                unmet = lockfile.unmet_constraint(context.manifest_constraints());
            }
            lock_in_memory(&context).await
        }
        Err(error) => Err(error),
    };
    session.progress().finished();
    let mut findings = findings_of(session, &workspace, &resolved);
    findings
        .extend(unmet.into_iter().flat_map(|unmet| invalid_lockfile(session, &workspace, &unmet)));
    // A failure here would only hide the findings.
    let _ = tokio::time::timeout(SEARCH_TIME, name_exporters(session, &mut findings)).await;
    findings.sort_by(|a, b| (a.level, &a.file, a.line).cmp(&(b.level, &b.file, b.line)));
    Ok(Checked { findings, ..checked })
}

async fn lock_in_memory(context: &WorkspaceContext<'_>) -> Result<Locked> {
    let locked = context.lock(&ResolveRequest::default()).await?;
    context.report_unchecked_constraints(&locked);
    if locked.is_new && context.lockfile_state.whole().is_ok() {
        context.session.progress().warning(
            "the lockfile is out of date; this checks against what `kerpin lock` would write",
        );
    }
    Ok(locked)
}

/// A `.meta.json` that cannot be read is left for the check to report.
fn fix(session: &Session, directory: &Path, checked: &mut Checked) -> Result<()> {
    let Ok(draft) = open_or_new_meta(directory).and_then(|meta| Draft::read(directory, meta))
    else {
        return Ok(());
    };
    let shown = |file: &str| fs::relative(session.directory(), &directory.join(file));
    let read = || std::fs::read(directory.join(META_FILE)).ok();
    let before = read();
    checked.listed.extend(check::fix(&draft)?.iter().map(|file| shown(file)));
    checked.fixed.extend((read() != before).then(|| shown(META_FILE)));
    Ok(())
}

fn findings_of(
    session: &Session,
    workspace: &Workspace,
    resolved: &Result<Locked>,
) -> Vec<Finding> {
    let checker = match resolved {
        Ok(locked) => Checker::new(session, workspace, &locked.lockfile.projects),
        Err(_) => Checker::offline(session, workspace),
    };
    let mut findings: Vec<_> =
        workspace.selected().into_iter().flat_map(|directory| checker.check(directory)).collect();
    let is_explained = findings.iter().any(|it| {
        it.level == Level::Error && matches!(it.code, "invalid-manifest" | "invalid-usage")
    });
    if let (Err(error), Some(directory), false) =
        (resolved, workspace.selected().first(), is_explained)
    {
        findings.extend(checker.unresolved(directory, error));
    }
    findings
}

/// Gives each import that nothing accounts for the command that adds a project which exports it.
async fn name_exporters(session: &Session, findings: &mut [Finding]) -> Result<()> {
    if findings.iter().all(|finding| finding.sought.is_none()) {
        return Ok(());
    }
    let indexes = LookupContext::read(session)?.indexes_to_search(session);
    let mut exporters = HashMap::<_, Vec<_>>::new();
    for summary in summarize(&indexes, &|_| false, &|_| {}).await? {
        for name in summary.exports {
            exporters
                .entry(name)
                .or_default()
                .push((summary.iri.clone(), summary.release.version.clone()));
        }
    }
    for finding in findings {
        let Some(sought) = finding.sought.take() else { continue };
        let Some([(iri, version), others @ ..]) = exporters.get(&sought).map(Vec::as_slice) else {
            continue;
        };
        let choice = others.first().map(|(other, _)| format!("; {} exports it too", other.short()));
        finding.run(&["add", iri.short(), &version.to_string()], &choice.unwrap_or_default());
    }
    Ok(())
}
