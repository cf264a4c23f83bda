//! Describes where to fetch a project, and maps that to keys in the lockfile and `sysand.toml`.

use std::path::{Path, PathBuf};

use crate::fs::Keys;
use crate::model::{Commit, GitSelection, GitUrl, Iri, Location, Source};
use crate::{Error, Result, fs};

/// Where to fetch a project, without a pinned digest or commit.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum SourceSpec {
    Editable(PathBuf),
    Directory(Location),
    Archive(Location),
    Git(GitSpec),
}

/// A project in a git repository, without a pinned commit.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct GitSpec {
    pub(crate) url: GitUrl,
    pub(crate) selection: GitSelection,
}

impl GitSpec {
    /// Specifies the project at the root of the repository's default branch.
    pub(crate) fn whole(url: &str) -> Result<Self> {
        Ok(Self { url: url.parse()?, selection: GitSelection::default() })
    }

    pub(crate) fn new(url: &GitUrl, selection: &GitSelection) -> Self {
        Self { url: url.clone(), selection: selection.clone() }
    }

    /// Returns the repository and the commit of `source`, if `source` pins a commit.
    pub(crate) fn pinned_by(source: &Source) -> Option<(Self, Commit)> {
        let Source::Git { url, selection, commit } = source else { return None };
        Some((Self::new(url, selection), commit.clone()?))
    }

    /// Returns the URL of the project's directory, for use in messages.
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

    /// Parses one key of a source table. Returns `None` if the key does not specify a location.
    /// When you add a key here, also add it to [`SOURCE_KEYS`].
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

    /// Parses a source table, which must specify exactly one location.
    pub(crate) fn from_table(table: &toml::Table, root: &Path) -> Result<Self> {
        let mut specs =
            table.iter().filter_map(|(key, value)| Self::from_key(key, value.as_str()?, root));
        match (specs.next(), specs.next()) {
            (Some(Ok(Self::Git(GitSpec { url, selection }))), None) => {
                let is_not_text = |key: &&str| table.get(*key).is_some_and(|value| !value.is_str());
                if let Some(key) = GitSelection::KEYS.into_iter().find(is_not_text) {
                    return Err(Error::input(format!("`{key}` is not a string"))
                        .hint("put the value in quotes"));
                }
                let selection = selection.with(|key| table.get(key)?.as_str())?;
                Ok(Self::Git(GitSpec { url, selection }))
            }
            (Some(spec), None) => spec,
            _ => Err(Error::input(
                "a source must have exactly one of `editable`, `src_path`, `kpar_path`, \
                 `remote_src`, `remote_kpar` and `remote_git`",
            )
            .hint("write the source like `{ src_path = \"../lib\" }`")),
        }
    }

    /// Returns the key and value that specify this location in a source table.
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

    /// Returns the keys that follow the key from [`Self::to_key`], such as `tag`.
    pub(crate) fn extra_keys(&self) -> Vec<(&'static str, &str)> {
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

/// Returns the sources that an IRI may refer to when read as a URL, the most likely first.
pub(crate) fn specs_of(iri: &Iri) -> Result<Vec<SourceSpec>> {
    let text = iri.as_str();
    Ok(match iri.scheme() {
        "file" => {
            let path = fs::from_file_url(text).ok_or_else(|| {
                Error::input(format!("`{iri}` does not name a path on this machine"))
                    .hint("write `file:///` followed by an absolute path")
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
