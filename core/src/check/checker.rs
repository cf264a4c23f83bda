//! Runs every check on one project, using the data in its workspace and lockfile.

use std::cell::OnceCell;
use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::dependencies::{Dependencies, KnownProject};
use super::fields::{check_common_mistakes, check_release, target_text};
use super::files::{check_files, check_name_clashes, unlisted_files};
use super::finding::{Finding, Level, Position, Report};
use super::names::NameCheck;
use crate::authoring::{Draft, open_or_new_meta};
use crate::kpar::read_info;
use crate::lockfile::{LOCK_FILE, LockedProject};
use crate::lookup::LookupContext;
use crate::model::{INFO_FILE, Iri, META_FILE, Requirement, standard};
use crate::outlines::LockedOutlines;
use crate::workspace::{Workspace, published_iri};
use crate::{Error, ErrorKind, Resolution, Session};

pub(crate) struct Checker<'a> {
    session: &'a Session,
    workspace: &'a Workspace,
    locked: HashMap<Iri, KnownProject>,
    outlines: LockedOutlines,
    /// The position of each member in the workspace.
    members: HashMap<Iri, usize>,
    /// The current state of each member's files, which are read on first use.
    drafts: Vec<OnceCell<Option<KnownProject>>>,
    /// For each name, the IRI and version of each member and locked project that exports the name.
    local_exporters: OnceCell<HashMap<String, Vec<(Iri, String)>>>,
    /// Whether `kerpin lock` may succeed. This is `false` after resolving has failed.
    can_lock: bool,
}

impl<'a> Checker<'a> {
    pub(crate) fn new(
        session: &'a Session,
        workspace: &'a Workspace,
        projects: &[LockedProject],
        outlines: LockedOutlines,
    ) -> Self {
        let mut locked = HashMap::new();
        for project in projects {
            let usages = project.usages.iter().cloned().map(standard::canonical_iri).collect();
            let known = KnownProject {
                version: project.version.clone(),
                exports: project.exports.clone(),
                usages,
            };
            locked.extend(project.identifiers.iter().map(|iri| (iri.clone(), known.clone())));
        }
        let members = workspace.positions_by_iri();
        let drafts = vec![OnceCell::new(); workspace.members.len()];
        Self {
            session,
            workspace,
            locked,
            outlines,
            members,
            drafts,
            local_exporters: OnceCell::new(),
            can_lock: true,
        }
    }

    /// Creates a checker that uses the existing lockfile, if any, without resolving.
    pub(crate) fn offline(session: &'a Session, workspace: &'a Workspace) -> Self {
        let state = LookupContext::lockfile_of(workspace);
        let projects = state.as_ref().map_or(&[][..], |state| state.projects());
        Self::new(session, workspace, projects, LockedOutlines::new(Some(workspace), projects))
    }

    /// Like [`Self::offline`], for a workspace whose dependencies could not be resolved.
    pub(crate) fn after_failed_resolution(session: &'a Session, workspace: &'a Workspace) -> Self {
        Self { can_lock: false, ..Self::offline(session, workspace) }
    }

    /// Returns all findings for the project in `directory`.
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
                .add(Level::Error, "missing-file", Position::Line(META_FILE, 1), message)
                .suggest_command(&["check", "--fix"], "");
        }
        report.findings
    }

    /// Returns the dependencies that the project in `directory` needs for its imports.
    ///
    /// A name counts only if exactly one member or standard library exports it.
    pub(crate) fn missing_dependencies(&self, directory: &Path) -> Vec<Requirement> {
        let Ok(draft) = open_or_new_meta(directory).and_then(|meta| Draft::read(directory, meta))
        else {
            return Vec::new();
        };
        let mut missing = Vec::new();
        for finding in self.check_directory(&draft, directory).findings {
            let Some(name) = finding.undeclared_name else { continue };
            let requirement = match (self.exporters_of(&name), standard::exporter(&name)) {
                ([], Some(library)) => Requirement::new(library, None),
                ([(iri, version)], None) if self.is_member(iri) => {
                    Requirement::new(iri.clone(), version.parse().ok())
                }
                _ => continue,
            };
            if !missing.contains(&requirement) {
                missing.push(requirement);
            }
        }
        missing
    }

    fn is_member(&self, iri: &Iri) -> bool {
        self.members.contains_key(iri)
    }

    /// Returns the finding for dependencies that could not be resolved because of `error`.
    pub(crate) fn unresolved(&self, directory: &Path, error: &Error) -> Vec<Finding> {
        // An unreachable index does not mean that the project has a problem.
        let level = if error.is_unreachable() { Level::Warning } else { Level::Error };
        let mut report = Report::new(self.session.directory(), directory, None);
        let explanation = match error.kind() {
            // The details of a conflict report are lines of running text.
            ErrorKind::Unsolvable(_) => {
                format!("{}. {}", error.message(), error.details().join(" "))
            }
            _ => error.one_line(),
        };
        let message = format!("the dependencies could not be resolved: {explanation}");
        let fix = match error.hints() {
            [] => format!("change the dependencies in `{INFO_FILE}`"),
            hints => hints.join("; "),
        };
        report.add(level, "unresolved", Position::Line(INFO_FILE, 1), message).set_fix(fix);
        report.findings
    }

    /// Returns the finding for a lockfile in which a project does not satisfy a constraint.
    pub(crate) fn invalid_lockfile(&self, unmet: &str) -> Vec<Finding> {
        let mut report = Report::new(self.session.directory(), &self.workspace.root, None);
        let message = format!("the lockfile is not a valid solution: {unmet}");
        report
            .warn("invalid-lockfile", Position::Line(LOCK_FILE, 1), message)
            .suggest_lock(self.can_lock);
        report.findings
    }

    /// Returns the findings of [`Self::check`] for `draft`, with file paths under `directory`.
    ///
    /// This skips the validation of the release, which the caller runs. The caller does not resolve,
    /// so this also compares the constraints on other members with their versions.
    pub(crate) fn check_draft(&self, draft: &Draft, directory: &Path) -> Vec<Finding> {
        let mut report = self.check_directory(draft, directory);
        for usage in &draft.info.usage {
            if let Ok(requirement) = usage.requirement()
                && let Some(position) = self.members.get(&requirement.iri)
                && let Some(member) = self.look_up(&requirement.iri)
                && member.version.parse().is_ok_and(|version| !requirement.allows(&version))
            {
                let version = member.version;
                let message = format!(
                    "the project depends on {requirement}, but that member has the version {version}"
                );
                let prefix = self.workspace.command_prefix(&self.workspace.members[*position].0);
                report
                    .add(Level::Error, "unresolved", Position::Info(target_text(usage)), message)
                    .set_fix(format!("run `{prefix} version {version}`"));
            }
        }
        report.findings
    }

    fn check_directory<'b>(&'b self, draft: &Draft, directory: &'b Path) -> Report<'b> {
        let mut report = Report::new(self.session.directory(), directory, Some(draft));
        let unlisted = unlisted_files(draft);
        let own_iri = draft.info.iri();
        let is_own = |iri: &Iri| {
            own_iri.as_ref() == Some(iri)
                || self
                    .members
                    .get(iri)
                    .is_some_and(|position| self.workspace.members[*position].0 == directory)
        };
        let dependencies = Dependencies::of(&draft.info.usage, is_own, |iri| self.look_up(iri));
        check_files(draft, &unlisted, &mut report);
        check_name_clashes(draft, &dependencies, &mut report);
        check_common_mistakes(draft, self.workspace, &dependencies, &mut report);
        let local_exporters =
            |name: &str| self.exporters_of(name).iter().find(|(iri, _)| !is_own(iri)).cloned();
        let names = NameCheck {
            draft,
            dependencies: &dependencies,
            outlines: &self.outlines,
            unlisted: &unlisted,
            local_exporters: &local_exporters,
            can_lock: self.can_lock,
            has_lowest_versions: self.session.settings.resolution == Resolution::Lowest,
        };
        if names.run(&mut report) {
            self.session.progress().warning(&format!(
                "some names in `{}` were not checked, because resolving them took too many steps",
                draft.info.name
            ));
        }
        report
    }

    fn look_up(&self, iri: &Iri) -> Option<KnownProject> {
        if let Some(position) = self.members.get(iri) {
            let read = || read_member(&self.workspace.members[*position].0);
            return self.drafts[*position].get_or_init(read).clone();
        }
        let Some(library) = standard::find(iri) else { return self.locked.get(iri).cloned() };
        let project = library.project();
        let usages = project.usages.iter().filter_map(|usage| usage.iri().ok()).collect();
        Some(KnownProject { version: project.version, exports: project.exports, usages })
    }

    fn exporters_of(&self, name: &str) -> &[(Iri, String)] {
        self.local_exporters
            .get_or_init(|| self.all_exporters())
            .get(name)
            .map_or(&[], Vec::as_slice)
    }

    fn all_exporters(&self) -> HashMap<String, Vec<(Iri, String)>> {
        let mut iris = Vec::new();
        for (directory, declared) in &self.workspace.members {
            iris.extend(read_info(directory).ok().and_then(|info| published_iri(&info, declared)));
        }
        let others =
            self.locked.keys().filter(|iri| !self.is_member(iri) && !iri.is_standard_library());
        iris.extend(others.cloned());
        iris.sort();
        let mut exporters = HashMap::<_, Vec<_>>::new();
        for iri in iris {
            let Some(KnownProject { exports, version, .. }) = self.look_up(&iri) else { continue };
            for name in exports.into_iter().collect::<HashSet<_>>() {
                exporters.entry(name).or_default().push((iri.clone(), version.clone()));
            }
        }
        exporters
    }
}

fn read_member(directory: &Path) -> Option<KnownProject> {
    let draft = Draft::read(directory, open_or_new_meta(directory).ok()?).ok()?;
    let usages = draft.info.usage.iter().filter_map(|usage| usage.iri().ok()).collect();
    Some(KnownProject { exports: draft.exports(), version: draft.info.version, usages })
}
