//! Defines [`Lockfile`], the public type for a whole lockfile.

use std::collections::HashMap;
use std::path::Path;

use super::constraints::{ManifestConstraints, export_conflicts, unmet_constraint};
use super::entry::LockedProject;
use super::find::find_locked;
use super::read::Parsed;
use super::rewrite::rewrite;
use super::write::{has_same_entries, render_new};
use crate::fs::{self, Text};
use crate::model::Iri;
use crate::{Error, ErrorKind, Result, Unsolvable};

pub(crate) const LOCK_FILE: &str = "sysand-lock.toml";

/// The contents of `sysand-lock.toml`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lockfile {
    /// Every locked project, including the user's own projects.
    pub projects: Vec<LockedProject>,
}

impl Lockfile {
    /// Reads the lockfile at `path`. The paths in the result are absolute.
    ///
    /// # Errors
    ///
    /// Fails if the file does not exist or cannot be read, or if [`Lockfile::parse`] would fail.
    pub fn read(path: &Path) -> Result<Self> {
        let path = fs::absolute(path)?;
        let text = Text::read(&path)?.ok_or_else(|| {
            Error::input(format!("`{}` does not exist", path.display()))
                .hint("run `kerpin lock` to create it")
        })?;
        Self::from_text(&text, path.parent().unwrap_or(&path))
    }

    /// Parses the text of a lockfile of version 0.5 or 0.6.
    ///
    /// There is no base directory, so a relative path in the text stays relative. Use
    /// [`Lockfile::read`] to get paths that can be opened.
    ///
    /// ```
    /// # use kerpin_core::Lockfile;
    /// let lockfile = Lockfile::parse(
    ///     r#"
    ///     lock_version = "0.5"
    ///
    ///     [[project]]
    ///     name = "rover"
    ///     version = "1.0.0"
    ///     sources = [{ editable = "." }]
    ///     "#,
    /// )?;
    /// assert_eq!(lockfile.projects[0].name, "rover");
    /// assert_eq!(Lockfile::parse(&lockfile.render())?, lockfile);
    /// # Ok::<(), kerpin_core::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Fails with [`ErrorKind::Input`] if the text:
    ///
    /// - is malformed, has another version, or has git conflict markers;
    /// - lists a project twice, or has no entry for a dependency;
    /// - has two projects that export the same symbol.
    pub fn parse(text: &str) -> Result<Self> {
        Self::from_text(&Text::decode(text.as_bytes(), LOCK_FILE)?, Path::new(""))
    }

    fn from_text(text: &Text, root: &Path) -> Result<Self> {
        let parsed = Parsed::of(text, root)?;
        match parsed.problem {
            None => Ok(Self { projects: parsed.projects }),
            Some(why) => Err(Error::input(format!("`{}` {why}", text.origin()))
                .hint("run `kerpin lock` to rebuild it")),
        }
    }

    /// Returns the text of a new lockfile of version 0.5, which [`Lockfile::parse`] reads back.
    ///
    /// There is no base directory, so an absolute path stays absolute. Use [`Lockfile::save`] to
    /// write a file that can be committed, or to keep the comments and unknown keys of an existing
    /// file.
    pub fn render(&self) -> String {
        render_new(&self.projects, Path::new(""))
    }

    /// Writes the lockfile to `path`, as `kerpin lock` does. The directory must exist.
    ///
    /// The file is replaced atomically. An existing lockfile of version 0.5 or 0.6 keeps its
    /// version, encoding and unknown keys, and an unchanged entry keeps its comments and layout.
    /// Any other text in the file is overwritten.
    ///
    /// An absolute path in an entry is written relative to the file. A relative path, which only
    /// [`Lockfile::parse`] returns, is assumed to be relative to the file already.
    ///
    /// This function does not lock the directory. Do not call it while another operation writes
    /// the same file.
    ///
    /// # Errors
    ///
    /// Fails if the existing file is unreadable or has an unknown `lock_version`, or if the new
    /// file cannot be written. The existing file is then unchanged.
    pub fn save(&self, path: &Path) -> Result<()> {
        let path = fs::absolute(path)?;
        let root = path.parent().unwrap_or(&path);
        let bytes = match Text::read(&path)? {
            Some(old) => rewrite(&self.projects, &old, root)?,
            None => render_new(&self.projects, root).into_bytes(),
        };
        fs::write_atomic(&path, &bytes)
    }

    /// Sorts the projects into the file's order. Fails if two projects export the same symbol.
    pub(crate) fn new(mut projects: Vec<LockedProject>) -> Result<Self> {
        projects.sort_by(|a, b| {
            let left = (&a.name, &a.exports, &a.identifiers, &a.version);
            left.cmp(&(&b.name, &b.exports, &b.identifiers, &b.version))
        });
        let conflicts = export_conflicts(&projects);
        if conflicts.is_empty() {
            return Ok(Self { projects });
        }
        let involved = || conflicts.iter().flat_map(|conflict| conflict.projects);
        let mut error = Error::new(
            ErrorKind::Unsolvable(Unsolvable::DuplicateExport),
            "two projects export the same symbol, so imports of that symbol would be ambiguous",
        )
        .about(involved().flat_map(|it| it.identifiers.first()))
        .listing(&conflicts);
        let own = involved().find(|project| project.is_editable());
        if let Some(own) = own {
            error = error.hint(format!(
                "rename that symbol in the model files of {}, and then run `kerpin check --fix`",
                own.label()
            ));
        }
        // The user's own projects and the built-in standard libraries have no other versions.
        if own.is_some()
            && involved().all(|project| project.is_editable() || project.sources.is_empty())
        {
            return Err(error);
        }
        Err(error
            .hint(
                "remove one of the projects, or require a version that does not export the symbol",
            )
            .hint("to change a locked version, run `kerpin update PROJECT --precise VERSION`"))
    }

    /// Returns every project, except root projects that have no dependents.
    pub fn dependencies(&self) -> impl Iterator<Item = &LockedProject> {
        self.projects.iter().filter(|project| !project.identifiers.is_empty())
    }

    /// Finds the project that matches `typed`: an IRI, `publisher/name`, or a unique name.
    pub fn find(&self, typed: &str) -> Result<&LockedProject> {
        find_locked(&self.projects, typed)
    }

    /// Maps every identifier to the position of its project in `projects`.
    pub fn positions(&self) -> HashMap<&Iri, usize> {
        let numbered = self.projects.iter().enumerate();
        numbered
            .flat_map(|(position, project)| {
                project.identifiers.iter().map(move |iri| (iri, position))
            })
            .collect()
    }

    /// Describes the first constraint that the locked version of a dependency does not satisfy.
    pub(crate) fn unmet_constraint(&self, manifests: &ManifestConstraints) -> Option<String> {
        unmet_constraint(&self.projects, manifests)
    }

    /// Whether this lockfile has the same entries as `old`. The order is ignored, and so are
    /// constraints that `old` does not record.
    pub(crate) fn has_same_entries_as(&self, old: &Self, root: &Path) -> bool {
        has_same_entries(&self.projects, &old.projects, root)
    }
}
