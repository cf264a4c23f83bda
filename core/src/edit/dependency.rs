//! Defines how a caller specifies a dependency and its source.

use std::path::{Path, PathBuf};

use url::Url;

use crate::model::{GitSelection, Iri, typed, url_as_iri};
use crate::{Error, Result, fs};

/// The project to add or remove as a dependency.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Dependency {
    /// An IRI, `publisher/name`, or a name or export that only one project has. For `add`, every
    /// form except an IRI may end in `@constraint`.
    Named(String),
    /// A directory or archive, which is recorded as an absolute `file:` IRI.
    AbsolutePath(PathBuf),
    /// A directory or archive, which is recorded as a path relative to the project.
    RelativePath(PathBuf),
}

/// Where to fetch a project from, instead of an index.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Origin {
    /// A key of a source table, such as `src_path` or `remote_git`, and its value.
    Source(&'static str, String),
    /// A local directory or archive. Kerpin detects which kind the path is.
    Path(PathBuf),
    /// A web directory, archive or git repository. Kerpin detects which kind the URL is.
    Url(String),
}

/// Selects a revision and directory of a git repository. At most one of `tag`, `branch` and `rev`
/// may be set.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct GitOptions {
    /// A tag.
    pub tag: Option<String>,
    /// A branch.
    pub branch: Option<String>,
    /// A full or abbreviated commit hash, or any ref.
    pub rev: Option<String>,
    /// The project's directory, relative to the repository's root.
    pub subdirectory: Option<String>,
}

impl GitOptions {
    pub(crate) fn is_empty(&self) -> bool {
        GitSelection::KEYS.iter().all(|key| self.get(key).is_none())
    }

    pub(super) fn get(&self, key: &str) -> Option<&str> {
        let values = [&self.tag, &self.branch, &self.rev, &self.subdirectory];
        GitSelection::KEYS.into_iter().zip(values).find(|(name, _)| *name == key)?.1.as_deref()
    }
}

/// A dependency for [`add_all`](crate::ops::add_all) to add.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct NewUsage {
    /// The project to depend on.
    pub dependency: Dependency,
    /// The version constraint, which replaces any existing constraint on this dependency.
    pub constraint: Option<String>,
}

impl NewUsage {
    /// Creates a request to add `dependency`, with an optional version constraint.
    pub fn new(dependency: Dependency, constraint: Option<String>) -> Self {
        Self { dependency, constraint }
    }

    /// Parses command-line arguments such as `acme/units 1.2 acme/motor@3 ISQ`.
    pub fn from_words(words: &[String]) -> Vec<Self> {
        let mut usages = Vec::<Self>::new();
        for word in words {
            match usages.last_mut() {
                Some(Self { constraint: Some(constraint), .. }) if typed::is_constraint(word) => {
                    *constraint += &format!(" {word}");
                }
                Some(last) if typed::is_constraint(word) => last.constraint = Some(word.clone()),
                _ => usages.push(Self::new(Dependency::Named(word.clone()), None)),
            }
        }
        usages
    }
}

pub(super) fn file_iri(path: &Path) -> Result<Iri> {
    let url = Url::from_file_path(fs::absolute(path)?).map_err(|()| {
        Error::input(format!("`{}` cannot be converted to a `file:` URL", path.display()))
            .hint("use a different path")
    })?;
    Iri::parse(&url_as_iri(url.as_str()))
}
