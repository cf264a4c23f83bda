//! Where a project can be had, and the keys that say so in a lockfile or `sysand.toml`.

use std::path::{Path, PathBuf};

use crate::fs::Keys;
use crate::model::{Commit, GitSelection, GitUrl, Iri, Location, Source};
use crate::{Error, Result, fs};

/// Where a project can be had, before anything about it is pinned.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum SourceSpec {
    Editable(PathBuf),
    Directory(Location),
    Archive(Location),
    Git(GitSpec),
}

/// A project in a repository, before its commit is pinned.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct GitSpec {
    pub(crate) url: GitUrl,
    pub(crate) selection: GitSelection,
}

impl GitSpec {
    /// The project at the root of the default branch.
    pub(crate) fn whole(url: &str) -> Result<Self> {
        Ok(Self { url: url.parse()?, selection: GitSelection::default() })
    }

    pub(crate) fn new(url: &GitUrl, selection: &GitSelection) -> Self {
        Self { url: url.clone(), selection: selection.clone() }
    }

    /// The repository and the commit of `source`, if it pins a commit.
    pub(crate) fn pinned_by(source: &Source) -> Option<(Self, Commit)> {
        let Source::Git { url, selection, commit } = source else { return None };
        Some((Self::new(url, selection), commit.clone()?))
    }

    /// The project's directory, to name in messages.
    pub(super) fn origin(&self) -> String {
        match &self.selection.subdirectory {
            Some(directory) => format!("{}/{directory}", self.url.as_str().trim_end_matches('/')),
            None => self.url.to_string(),
        }
    }
}

pub(crate) const SOURCE_KEYS: Keys = Keys::plain(
    "editable src_path kpar_path remote_src remote_kpar remote_git index_kpar \
     tag branch rev subdirectory",
);

impl SourceSpec {
    pub(crate) fn of(source: &Source) -> Self {
        match source {
            Source::Archive { location, .. } => Self::Archive(location.clone()),
            Source::Folder { location, .. } => Self::Directory(location.clone()),
            Source::Editable(path) => Self::Editable(path.clone()),
            Source::Git { url, selection, .. } => Self::Git(GitSpec::new(url, selection)),
        }
    }

    pub(crate) fn location(&self) -> Option<&Location> {
        match self {
            Self::Directory(location) | Self::Archive(location) => Some(location),
            Self::Editable(_) | Self::Git(_) => None,
        }
    }

    pub(crate) fn path(&self) -> Option<&Path> {
        match self {
            Self::Editable(path)
            | Self::Directory(Location::Path(path))
            | Self::Archive(Location::Path(path)) => Some(path),
            Self::Directory(Location::Url(_)) | Self::Archive(Location::Url(_)) | Self::Git(_) => {
                None
            }
        }
    }

    /// The place that one key of a source table names; `None` for any other key. A new key also goes
    /// into [`SOURCE_KEYS`].
    pub(crate) fn from_key(key: &str, value: &str, root: &Path) -> Option<Result<Self>> {
        let path = || fs::resolve(root, value);
        Some(match key {
            "editable" => Ok(Self::Editable(path())),
            "src_path" => Ok(Self::Directory(Location::Path(path()))),
            "kpar_path" => Ok(Self::Archive(Location::Path(path()))),
            "remote_src" => {
                Location::web(value).map(|location| Self::Directory(location.into_directory()))
            }
            "remote_kpar" | "index_kpar" => Location::web(value).map(Self::Archive),
            "remote_git" => GitSpec::whole(value).map(Self::Git),
            _ => return None,
        })
    }

    /// The one place that a source table names.
    pub(crate) fn from_table(table: &toml::Table, root: &Path) -> Result<Self> {
        let mut places =
            table.iter().filter_map(|(key, value)| Self::from_key(key, value.as_str()?, root));
        match (places.next(), places.next()) {
            (Some(Ok(Self::Git(GitSpec { url, selection }))), None) => {
                let is_not_text = |key: &&str| table.get(*key).is_some_and(|value| !value.is_str());
                if let Some(key) = GitSelection::KEYS.into_iter().find(is_not_text) {
                    return Err(
                        Error::input(format!("`{key}` is not a string")).hint("put it in quotes")
                    );
                }
                let selection = selection.with(|key| table.get(key)?.as_str())?;
                Ok(Self::Git(GitSpec { url, selection }))
            }
            (Some(place), None) => place,
            _ => Err(Error::input(
                "a source must have exactly one of `editable`, `src_path`, `kpar_path`, \
                 `remote_src`, `remote_kpar` and `remote_git`",
            )
            .hint("write it like `{ src_path = \"../lib\" }`")),
        }
    }

    /// The key and value that name this place in a source table.
    pub(crate) fn to_key(&self, root: &Path) -> (&'static str, String) {
        match self {
            Self::Editable(path) => ("editable", fs::relative(root, path)),
            Self::Directory(Location::Path(path)) => ("src_path", fs::relative(root, path)),
            Self::Archive(Location::Path(path)) => ("kpar_path", fs::relative(root, path)),
            Self::Directory(Location::Url(url)) => ("remote_src", url.to_string()),
            Self::Archive(Location::Url(url)) => ("remote_kpar", url.to_string()),
            Self::Git(git) => ("remote_git", git.url.to_string()),
        }
    }

    /// The keys that follow that one.
    pub(crate) fn further_keys(&self) -> Vec<(&'static str, &str)> {
        match self {
            Self::Git(git) => git.selection.entries().collect(),
            Self::Editable(_) | Self::Directory(_) | Self::Archive(_) => Vec::new(),
        }
    }
}

impl std::fmt::Display for SourceSpec {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Editable(path) => path.display().fmt(f),
            Self::Directory(location) | Self::Archive(location) => location.fmt(f),
            Self::Git(git) => git.origin().fmt(f),
        }
    }
}

/// The places that an IRI may itself denote, the likeliest first.
pub(crate) fn specs_of(iri: &Iri) -> Result<Vec<SourceSpec>> {
    let text = iri.as_str();
    Ok(match iri.scheme() {
        "file" => {
            let path = fs::from_file_url(text).ok_or_else(|| {
                Error::input(format!("`{iri}` does not name a path on this machine"))
                    .hint("write `file:///` and an absolute path")
            })?;
            let location = Location::Path(fs::absolute(&path)?);
            vec![SourceSpec::Archive(location.clone()), SourceSpec::Directory(location)]
        }
        "http" | "https" => {
            let location = Location::web(text)?;
            let (archive, directory, git) = (
                SourceSpec::Archive(location.clone()),
                SourceSpec::Directory(location.into_directory()),
                SourceSpec::Git(GitSpec::whole(text)?),
            );
            match text.rsplit_once('.') {
                Some((_, "git")) => vec![git],
                Some((_, "kpar")) => vec![archive, directory],
                _ if text.ends_with('/') => vec![directory, git],
                _ => vec![archive, directory, git],
            }
        }
        scheme if scheme == "ssh" || scheme == "git" || scheme.starts_with("git+") => {
            vec![SourceSpec::Git(GitSpec::whole(text)?)]
        }
        _ => Vec::new(),
    })
}
