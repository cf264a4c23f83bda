//! Checks an archive for likely mistakes, and compares the archive with its project's directory.

use std::path::Path;

use crate::authoring::{Draft, is_built_from, model_files_in, open_archive, open_or_new_meta};
use crate::check::{Checker, Finding, warn_about};
use crate::error::IoContext;
use crate::kpar::{Archive, Contents, read_info};
use crate::model::listed_version;
use crate::workspace::Workspace;
use crate::{Error, Progress, Result, Session};

/// The options of [`review`](fn@crate::ops::review).
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReviewOptions {
    /// Accept an archive with no model file, although its project's directory has some.
    pub allow_empty: bool,
    /// The version that the archive must have. A leading `v` is ignored.
    pub expect_version: Option<String>,
}

/// The mistakes in an archive that prevent publishing only with `--strict`.
#[derive(Debug, Default)]
pub(crate) struct Review {
    /// What `check` finds without querying an index.
    pub(crate) findings: Vec<Finding>,
    /// The problems that are about the archive, and not about its project.
    pub(crate) other_problems: Vec<String>,
}

impl Review {
    fn of_unpacked(path: &Path, findings: Result<Vec<Finding>>) -> Self {
        match findings {
            Ok(findings) => Self { findings, other_problems: Vec::new() },
            Err(error) => {
                let problem = format!(
                    "the model files in `{}` were not checked: {}",
                    path.display(),
                    error.one_line()
                );
                Self { findings: Vec::new(), other_problems: vec![problem] }
            }
        }
    }

    /// Prints the review as warnings. Each finding starts with `prefix`.
    pub(crate) fn warn(self, prefix: &str, progress: &dyn Progress) {
        for problem in &self.other_problems {
            progress.warning(problem);
        }
        warn_about(self.findings, prefix, progress);
    }
}

pub(crate) struct Reviewer<'a> {
    session: &'a Session,
    workspace: Option<(&'a Workspace, Checker<'a>)>,
    options: &'a ReviewOptions,
    /// Whether the archives of several members are published together.
    pub(crate) is_for_workspace: bool,
}

impl<'a> Reviewer<'a> {
    pub(crate) fn new(
        session: &'a Session,
        workspace: Option<&'a Workspace>,
        options: &'a ReviewOptions,
    ) -> Self {
        let workspace =
            workspace.map(|workspace| (workspace, Checker::offline(session, workspace)));
        Self { session, workspace, options, is_for_workspace: false }
    }

    /// Reviews the archive at `path`. `member` is the directory of the archive's project.
    pub(crate) fn review(
        &self,
        path: &Path,
        contents: &Contents,
        member: Option<&Path>,
    ) -> Result<Review> {
        self.check_version(path, contents, member)?;
        self.check_not_empty(path, contents, member)?;
        let (Some(directory), Some((workspace, checker))) = (member, &self.workspace) else {
            return Ok(Review::of_unpacked(path, self.check_unpacked(path, None)));
        };
        if let Ok(draft) = open_or_new_meta(directory).and_then(|meta| Draft::read(directory, meta))
            && is_built_from(contents, &draft, workspace)
        {
            return Ok(Review {
                findings: checker.check_draft(&draft, directory),
                other_problems: Vec::new(),
            });
        }
        let mut review =
            Review::of_unpacked(path, self.check_unpacked(path, Some((checker, directory))));
        review.other_problems.push(format!(
            "`{}` does not contain your latest changes. To include them, run `kerpin build` and \
             publish the new archive",
            path.display()
        ));
        Ok(review)
    }

    fn check_version(&self, path: &Path, contents: &Contents, member: Option<&Path>) -> Result<()> {
        let Some(typed) = &self.options.expect_version else { return Ok(()) };
        let (actual, expected) =
            (&contents.manifest().info.version, typed.strip_prefix('v').unwrap_or(typed));
        if actual == typed || actual == expected {
            return Ok(());
        }
        let mut error = Error::input(format!(
            "`{}` has the version {actual}, but `{typed}` is expected",
            path.display()
        ));
        let project = member.and_then(|directory| read_info(directory).ok());
        if project.is_some_and(|project| project.version != expected) {
            let version = if listed_version(expected).is_ok() { expected } else { "VERSION" };
            let flag = if self.is_for_workspace { " --workspace" } else { "" };
            error = error.hint(format!(
                "run `kerpin version {version}{flag}`, then `kerpin build`, and publish only the \
                 new archives"
            ));
        } else {
            error = error.hint(
                "pass only archives of the expected version, and delete any older archives from \
                 their directory",
            );
        }
        Err(error
            .hint("or, if the archive is right, fix the tag that `--expect-version` comes from"))
    }

    fn check_not_empty(
        &self,
        path: &Path,
        contents: &Contents,
        member: Option<&Path>,
    ) -> Result<()> {
        let manifest = contents.manifest();
        if self.options.allow_empty || manifest.meta.paths().next().is_some() {
            return Ok(());
        }
        let subject = format!("`{}` has no model file", path.display());
        if let Some(example) = member.map(model_files_in).unwrap_or_default().first() {
            let message = format!("{subject}, although its project has some, such as `{example}`");
            return Err(Error::input(message).hint(
                "run `kerpin include .` and `kerpin build` in that project, or pass `--allow-empty`",
            ));
        }
        // A project without model files can be useful if it groups its dependencies.
        if manifest.info.usage.is_empty() {
            self.session.progress().warning(&format!("{subject} and no dependencies"));
        }
        Ok(())
    }

    /// Checks the files in the archive itself. `project` gives the lockfile, and the directory that
    /// the findings refer to.
    fn check_unpacked(
        &self,
        path: &Path,
        project: Option<(&Checker<'_>, &Path)>,
    ) -> Result<Vec<Finding>> {
        let mut archive = open_archive(path)?;
        match project {
            Some((checker, directory)) => {
                with_unpacked(&mut archive, |draft| checker.check_draft(draft, directory))
            }
            None => check_standalone(self.session, &mut archive),
        }
    }
}

/// Checks the files in an archive that has no project directory, and so no lockfile.
pub(super) fn check_standalone(session: &Session, archive: &mut Archive) -> Result<Vec<Finding>> {
    with_unpacked(archive, |draft| {
        let standalone = Workspace::standalone(&draft.directory);
        let mut findings =
            Checker::offline(session, &standalone).check_draft(draft, session.directory());
        // Without a lockfile, every import from a dependency would be reported as doubtful.
        findings.retain(|finding| finding.code != "doubtful-import");
        findings
    })
}

fn with_unpacked<T>(archive: &mut Archive, work: impl FnOnce(&Draft) -> T) -> Result<T> {
    let scratch = tempfile::tempdir().at("write in", &std::env::temp_dir())?;
    Contents::unpack(archive, scratch.path())?;
    Ok(work(&Draft::read(scratch.path(), open_or_new_meta(scratch.path())?)?))
}
