//! How a caller names a project to use, and where to get it.

use std::path::{Path, PathBuf};

use url::Url;

use crate::model::{GitSelection, Iri, typed, url_as_iri};
use crate::{Error, Result, fs};

/// The project to use, or to stop using.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Dependency {
    /// An IRI, `publisher/name`, or a name or export that only one project has. For `add`, the last
    /// three may end in `@constraint`.
    Named(String),
    /// A directory or archive, by its absolute `file:` IRI.
    AbsolutePath(PathBuf),
    /// A directory or archive, by its path from the project.
    RelativePath(PathBuf),
}

/// Where to get a project instead of asking an index.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Origin {
    /// A key of a source table, such as `src_path` or `remote_git`, and its value.
    Source(&'static str, String),
    /// A directory or an archive, whichever is there.
    Path(PathBuf),
    /// A web directory, an archive or a repository, whichever is there.
    Url(String),
}

/// Which part of a repository to use. At most one of the first three may be set.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct GitOptions {
    /// A tag.
    pub tag: Option<String>,
    /// A branch.
    pub branch: Option<String>,
    /// A commit, whole or abbreviated, or any ref.
    pub rev: Option<String>,
    /// The project's directory, from the repository's root.
    pub subdirectory: Option<String>,
}

impl GitOptions {
    pub(crate) fn is_empty(&self) -> bool {
        GitSelection::KEYS.iter().all(|key| self.get(key).is_none())
    }

    pub(super) fn get(&self, key: &str) -> Option<&str> {
        let values = [&self.tag, &self.branch, &self.rev, &self.subdirectory];
        GitSelection::KEYS.into_iter().zip(values).find(|(own, _)| *own == key)?.1.as_deref()
    }
}

/// One usage for [`add_all`](crate::ops::add_all) to add.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct NewUsage {
    /// The project.
    pub dependency: Dependency,
    /// Replaces the constraint that the usage has.
    pub constraint: Option<String>,
}

impl NewUsage {
    /// A usage of `dependency`.
    pub fn new(dependency: Dependency, constraint: Option<String>) -> Self {
        Self { dependency, constraint }
    }

    /// Reads a command line such as `acme/units 1.2 acme/motor@3 ISQ`.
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
        Error::input(format!("`{}` cannot be written as a URL", path.display()))
            .hint("give another path")
    })?;
    Iri::parse(&url_as_iri(url.as_str()))
}
