//! Which part of a repository is meant: a tag, branch or revision, and a directory.

use std::fmt;

use super::git_url::Commit;
use super::rel_path::RelPath;
use crate::{Error, Result};

/// A name for a commit. Git can read it neither as an option nor as a refspec or a range.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct GitReference {
    pub(crate) kind: ReferenceKind,
    name: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReferenceKind {
    Tag,
    Branch,
    /// A commit, whole or abbreviated, or the name of any ref.
    Rev,
}

impl ReferenceKind {
    pub(crate) fn key(self) -> &'static str {
        match self {
            Self::Tag => "tag",
            Self::Branch => "branch",
            Self::Rev => "rev",
        }
    }

    /// What git puts before such a name.
    pub(crate) fn prefix(self) -> &'static str {
        match self {
            Self::Tag => "refs/tags/",
            Self::Branch => "refs/heads/",
            Self::Rev => "",
        }
    }
}

impl GitReference {
    /// By the rules of `git check-ref-format`.
    fn new(kind: ReferenceKind, name: &str) -> Result<Self> {
        let is_bad_part =
            |part: &str| part.is_empty() || part.starts_with('.') || part.ends_with(".lock");
        let is_bad = name.starts_with('-')
            || name.ends_with('.')
            || name == "@"
            || name.contains("..")
            || name.contains("@{")
            || name.contains(|c: char| c.is_control() || " ~^:?*[\\".contains(c))
            || name.split('/').any(is_bad_part);
        if is_bad {
            return Err(Error::input(format!(
                "`{name}` is not a name that a git `{}` can have",
                kind.key()
            ))
            .hint("give a plain name, such as `v1.2.0` or `main`, or a commit as `rev`"));
        }
        Ok(Self { kind, name: name.to_owned() })
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }
}

/// What to take from a repository. By default, the project at the root of its default branch.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct GitSelection {
    pub(crate) reference: Option<GitReference>,
    pub(crate) subdirectory: Option<RelPath>,
}

const SUBDIRECTORY: &str = "subdirectory";

impl GitSelection {
    pub(crate) const KEYS: [&str; 4] = ["tag", "branch", "rev", SUBDIRECTORY];

    /// The value of `tag`, `branch`, `rev` or `subdirectory`, as in a source table.
    pub fn get(&self, key: &str) -> Option<&str> {
        self.entries().find(|(own, _)| *own == key).map(|(_, value)| value)
    }

    /// The commit, if `rev` gives it whole.
    pub(crate) fn commit(&self) -> Option<Commit> {
        self.reference.as_ref().filter(|it| it.kind == ReferenceKind::Rev)?.name.parse().ok()
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let reference = self.reference.iter().map(|it| (it.kind.key(), it.name()));
        reference
            .chain(self.subdirectory.iter().map(|directory| (SUBDIRECTORY, directory.as_str())))
    }

    /// This, with what `given` has for any of [`Self::KEYS`] in place of its own.
    pub(crate) fn with<'a>(mut self, given: impl Fn(&str) -> Option<&'a str>) -> Result<Self> {
        let mut references = Vec::new();
        for kind in [ReferenceKind::Tag, ReferenceKind::Branch, ReferenceKind::Rev] {
            if let Some(name) = given(kind.key()) {
                references.push(GitReference::new(kind, name)?);
            }
        }
        if let [first, second, ..] = &references[..] {
            let (first, second) = (first.kind.key(), second.kind.key());
            return Err(Error::input(format!("a git source has both `{first}` and `{second}`"))
                .hint("keep one of them; the lockfile pins the commit in any case"));
        }
        self.reference = references.pop().or(self.reference);
        if let Some(directory) = given(SUBDIRECTORY) {
            let is_root = matches!(directory, "" | "." | "./");
            let parsed = (!is_root).then(|| RelPath::parse(directory)).transpose();
            self.subdirectory = parsed.map_err(|error| {
                error.hint("give `subdirectory` as a path from the repository's root, such as `models/units`")
            })?;
        }
        Ok(self)
    }
}

impl fmt::Display for GitReference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} `{}`", self.kind.key(), self.name)
    }
}
