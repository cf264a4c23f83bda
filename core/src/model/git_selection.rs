//! Selects a project in a git repository, by a tag, branch or revision, and a subdirectory.

use std::fmt;

use super::git_url::Commit;
use super::rel_path::RelPath;
use crate::{Error, Result};

/// A name for a commit. It is validated, so git cannot mistake it for an option, refspec or range.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct GitReference {
    pub(crate) kind: ReferenceKind,
    name: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReferenceKind {
    Tag,
    Branch,
    /// A full or abbreviated commit hash, or the name of any ref.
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

    /// Returns the prefix of the full ref name.
    pub(crate) fn prefix(self) -> &'static str {
        match self {
            Self::Tag => "refs/tags/",
            Self::Branch => "refs/heads/",
            Self::Rev => "",
        }
    }
}

impl GitReference {
    /// Validates `name` by the rules of `git check-ref-format`.
    fn new(kind: ReferenceKind, name: &str) -> Result<Self> {
        let is_invalid_part =
            |part: &str| part.is_empty() || part.starts_with('.') || part.ends_with(".lock");
        let is_invalid = name.starts_with('-')
            || name.ends_with('.')
            || name == "@"
            || name.contains("..")
            || name.contains("@{")
            || name.contains(|c: char| c.is_control() || " ~^:?*[\\".contains(c))
            || name.split('/').any(is_invalid_part);
        if is_invalid {
            return Err(Error::input(format!(
                "`{name}` is not a valid name for a git `{}`",
                kind.key()
            ))
            .hint("use a name such as `v1.2.0` or `main`, or use `rev` with a commit hash"));
        }
        Ok(Self { kind, name: name.to_owned() })
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }
}

/// Which project to use from a repository. The default is the root of the default branch.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct GitSelection {
    pub(crate) reference: Option<GitReference>,
    pub(crate) subdirectory: Option<RelPath>,
}

const SUBDIRECTORY: &str = "subdirectory";

impl GitSelection {
    pub(crate) const KEYS: [&str; 4] = ["tag", "branch", "rev", SUBDIRECTORY];

    /// Returns the value of a source table's `key`: `tag`, `branch`, `rev` or `subdirectory`.
    pub fn get(&self, key: &str) -> Option<&str> {
        self.entries().find(|(entry_key, _)| *entry_key == key).map(|(_, value)| value)
    }

    /// Returns the commit, if `rev` is a full commit hash.
    pub(crate) fn commit(&self) -> Option<Commit> {
        self.reference.as_ref().filter(|it| it.kind == ReferenceKind::Rev)?.name.parse().ok()
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let reference = self.reference.iter().map(|it| (it.kind.key(), it.name()));
        reference
            .chain(self.subdirectory.iter().map(|directory| (SUBDIRECTORY, directory.as_str())))
    }

    /// Replaces each of [`Self::KEYS`] for which `given` returns a value.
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
                .hint(
                    "keep only one of them, since the lockfile always records the exact commit",
                ));
        }
        self.reference = references.pop().or(self.reference);
        if let Some(directory) = given(SUBDIRECTORY) {
            let is_root = matches!(directory, "" | "." | "./");
            let parsed = (!is_root).then(|| RelPath::parse(directory)).transpose();
            self.subdirectory = parsed.map_err(|error| {
                error.hint(
                    "set `subdirectory` to a path from the repository's root, such as \
                     `models/units`",
                )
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
