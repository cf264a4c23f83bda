//! Running every check on one project, with what its workspace and lockfile know.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::path::Path;

use super::fields::{check_habits, check_release};
use super::files::{check_files, unlisted_files};
use super::finding::{Finding, Level, Report, Spot};
use super::imports::ImportCheck;
use super::reach::{Known, Reach};
use crate::authoring::{Draft, open_or_new_meta};
use crate::kpar::manifest_text;
use crate::lockfile::{LOCK_FILE, LockedProject};
use crate::lookup::LookupContext;
use crate::model::{INFO_FILE, Iri, META_FILE, ProjectInfo, standard};
use crate::workspace::Workspace;
use crate::{Error, Session};

/// How many findings of one code a command shows that is not `check`.
const SHOWN: usize = 10;

pub(crate) struct Checker<'a> {
    session: &'a Session,
    workspace: &'a Workspace,
    locked: HashMap<Iri, Known>,
    /// The position of each member in the workspace.
    members: HashMap<Iri, usize>,
    /// Each member as its files are now, once it is needed.
    drafts: Vec<OnceCell<Option<Known>>>,
    nearby: OnceCell<HashMap<String, (Iri, String)>>,
}

impl<'a> Checker<'a> {
    pub(crate) fn new(
        session: &'a Session,
        workspace: &'a Workspace,
        projects: &[LockedProject],
    ) -> Self {
        let mut locked = HashMap::new();
        for project in projects {
            let usages = project.usages.iter().cloned().map(standard::listed_spelling).collect();
            let known = Known {
                version: project.version.clone(),
                exports: project.exports.clone(),
                usages,
            };
            locked.extend(project.identifiers.iter().map(|iri| (iri.clone(), known.clone())));
        }
        let mut members = HashMap::new();
        for (position, (directory, iris)) in workspace.members.iter().enumerate() {
            let own = read_info(directory).ok().and_then(|info| info.iri());
            members.extend(iris.iter().cloned().chain(own).map(|iri| (iri, position)));
        }
        let drafts = vec![OnceCell::new(); workspace.members.len()];
        Self { session, workspace, locked, members, drafts, nearby: OnceCell::new() }
    }

    /// With the lockfile as it is, if there is one.
    pub(crate) fn offline(session: &'a Session, workspace: &'a Workspace) -> Self {
        let state = LookupContext::lockfile_of(workspace);
        Self::new(session, workspace, state.as_ref().map_or(&[], |state| state.projects()))
    }

    /// Everything about the project in `folder`.
    pub(crate) fn check(&self, directory: &Path) -> Vec<Finding> {
        let mut report = Report::new(self.session.directory(), directory, None);
        let draft = match (read_info(directory), open_or_new_meta(directory)) {
            (Err(error), _) => Err(("invalid-manifest", INFO_FILE, error)),
            (_, Err(error)) => Err(("invalid-manifest", META_FILE, error)),
            (_, Ok(meta)) => {
                Draft::read(directory, meta).map_err(|error| ("invalid-files", META_FILE, error))
            }
        };
        match draft {
            Ok(draft) => {
                report = self.check_directory(&draft, directory);
                check_release(&draft, self.workspace, &mut report);
            }
            Err((code, file, error)) => report.add_error(code, file, &error),
        }
        if !directory.join(META_FILE).exists() {
            let message = "this file is missing".to_owned();
            report
                .add(Level::Error, "missing-file", Spot::Line(META_FILE, 1), message)
                .run(&["check", "--fix"], "");
        }
        report.findings
    }

    /// The finding for usages that cannot be resolved, for the reason in `error`.
    pub(crate) fn unresolved(&self, directory: &Path, error: &Error) -> Vec<Finding> {
        // An index that cannot be asked says nothing about the project.
        let level = if error.is_unreachable() { Level::Warning } else { Level::Error };
        let mut report = Report::new(self.session.directory(), directory, None);
        let message = format!("the usages could not be resolved: {}", error.one_line());
        report
            .add(level, "unresolved", Spot::Line(INFO_FILE, 1), message)
            .run(&["lock"], ", which says what to change");
        report.findings
    }

    /// Prints as warnings all that [`Self::check`] finds, but for validation, which the caller runs.
    /// Its files are named as if they were in `folder`.
    pub(crate) fn warn(&self, draft: &Draft, directory: &Path) {
        let mut findings = self.check_directory(draft, directory).findings;
        // Away from its project there is no lockfile, and so nothing but doubt.
        findings.retain(|finding| {
            finding.code != "doubtful-import" || directory.join(INFO_FILE).exists()
        });
        findings.sort_by_key(|finding| finding.level);
        let progress = self.session.progress();
        let mut counts = HashMap::<_, usize>::new();
        for Finding { code, file, line, message, fix, .. } in findings {
            let count = counts.entry(code).or_default();
            *count += 1;
            if *count <= SHOWN {
                progress.warning(&format!("{file}:{line}: {message}; {fix} [{code}]"));
            } else if *count == SHOWN + 1 {
                progress.warning(&format!(
                    "there are more of these, which `kerpin check` lists [{code}]"
                ));
            }
        }
    }

    fn check_directory<'b>(&'b self, draft: &Draft, directory: &'b Path) -> Report<'b> {
        let mut report = Report::new(self.session.directory(), directory, Some(draft));
        let unlisted = unlisted_files(draft);
        let reach = Reach::of(&draft.info.usage, |iri| self.look_up(iri));
        check_files(draft, &unlisted, &mut report);
        check_habits(draft, &reach, &mut report);
        let nearby = |name: &str| {
            let found @ (iri, _) = self.nearby.get_or_init(|| self.all_exporters()).get(name)?;
            let is_itself =
                self.members.get(iri).is_some_and(|at| self.workspace.members[*at].0 == directory);
            (!is_itself).then(|| found.clone())
        };
        ImportCheck { draft, reach: &reach, unlisted: &unlisted, nearby: &nearby }.run(&mut report);
        report
    }

    fn look_up(&self, iri: &Iri) -> Option<Known> {
        if let Some(position) = self.members.get(iri) {
            let read = || read_member(&self.workspace.members[*position].0);
            return self.drafts[*position].get_or_init(read).clone();
        }
        let Some(library) = standard::find(iri) else { return self.locked.get(iri).cloned() };
        let project = library.project();
        let usages = project.usages.iter().filter_map(|usage| usage.iri().ok()).collect();
        Some(Known { version: project.version, exports: project.exports, usages })
    }

    fn all_exporters(&self) -> HashMap<String, (Iri, String)> {
        let mut iris: Vec<_> = self.members.keys().chain(self.locked.keys()).collect();
        iris.sort();
        let mut exporters = HashMap::new();
        for iri in iris {
            let Some(Known { exports, version, .. }) = self.look_up(iri) else { continue };
            for name in exports {
                exporters.entry(name).or_insert_with(|| (iri.clone(), version.clone()));
            }
        }
        exporters
    }
}

/// The finding for a lockfile whose projects do not meet each other's constraints.
pub(crate) fn invalid_lockfile(
    session: &Session,
    workspace: &Workspace,
    unmet: &str,
) -> Vec<Finding> {
    let mut report = Report::new(session.directory(), &workspace.root, None);
    let message = format!("the lockfile is not a valid solution: {unmet}");
    report.warn("invalid-lockfile", Spot::Line(LOCK_FILE, 1), message).run(&["lock"], "");
    report.findings
}

fn read_info(directory: &Path) -> crate::Result<ProjectInfo> {
    manifest_text(directory, INFO_FILE)?.json()
}

fn read_member(directory: &Path) -> Option<Known> {
    let draft = Draft::read(directory, open_or_new_meta(directory).ok()?).ok()?;
    let usages = draft.info.usage.iter().filter_map(|usage| usage.iri().ok()).collect();
    Some(Known { exports: draft.exports(), version: draft.info.version, usages })
}
