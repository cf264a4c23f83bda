//! `sysand.toml`: which indexes to ask, and which projects to get elsewhere.

use std::path::{Path, PathBuf};

use etcetera::BaseStrategy;
use serde::Deserialize;

use super::Workspace;
use crate::files::{self, Text};
use crate::model::{GitUrl, Iri, Location, Source, standard};
use crate::transport::IndexUrl;
use crate::{Error, Progress, Result, Settings};

pub(crate) const CONFIG_FILE: &str = "sysand.toml";
const PUBLIC_INDEX: &str = "https://sysand.com";

/// Where a project can be had, before anything about it is pinned.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Place {
    Editable(PathBuf),
    Folder(Location),
    Archive(Location),
    Git(GitUrl),
}

impl Place {
    pub(crate) fn of(source: &Source) -> Self {
        match source {
            Source::Archive { location, .. } => Self::Archive(location.clone()),
            Source::Folder { location, .. } => Self::Folder(location.clone()),
            Source::Editable(path) => Self::Editable(path.clone()),
            Source::Git { url, .. } => Self::Git(url.clone()),
        }
    }

    pub(crate) fn path(&self) -> Option<&Path> {
        match self {
            Self::Editable(path)
            | Self::Folder(Location::Path(path))
            | Self::Archive(Location::Path(path)) => Some(path),
            _ => None,
        }
    }

    /// The place that one key of a source table names; `None` for any other key.
    pub(crate) fn from_key(key: &str, value: &str, root: &Path) -> Option<Result<Self>> {
        let path = || files::resolve(root, value);
        Some(match key {
            "editable" => Ok(Self::Editable(path())),
            "src_path" => Ok(Self::Folder(Location::Path(path()))),
            "kpar_path" => Ok(Self::Archive(Location::Path(path()))),
            "remote_src" => {
                Location::web(value).map(|location| Self::Folder(location.into_folder()))
            }
            "remote_kpar" | "index_kpar" => Location::web(value).map(Self::Archive),
            "remote_git" => value.parse().map(Self::Git),
            _ => return None,
        })
    }

    /// The one place that a source table names.
    pub(crate) fn from_table(table: &toml::Table, root: &Path) -> Result<Self> {
        let mut places =
            table.iter().filter_map(|(key, value)| Self::from_key(key, value.as_str()?, root));
        match (places.next(), places.next()) {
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
            Self::Editable(path) => ("editable", files::relative(root, path)),
            Self::Folder(Location::Path(path)) => ("src_path", files::relative(root, path)),
            Self::Archive(Location::Path(path)) => ("kpar_path", files::relative(root, path)),
            Self::Folder(Location::Url(url)) => ("remote_src", url.to_string()),
            Self::Archive(Location::Url(url)) => ("remote_kpar", url.to_string()),
            Self::Git(url) => ("remote_git", url.to_string()),
        }
    }
}

impl std::fmt::Display for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Editable(path) => path.display().fmt(f),
            Self::Folder(location) | Self::Archive(location) => location.fmt(f),
            Self::Git(url) => url.fmt(f),
        }
    }
}

/// A `[[project]]`: where to get a project instead of asking an index.
#[derive(Debug, Clone)]
pub(crate) struct Override {
    pub(crate) identifiers: Vec<Iri>,
    /// The first that has the project is used.
    pub(crate) places: Vec<Place>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Config {
    /// In the order in which they are asked.
    pub(crate) indexes: Vec<IndexUrl>,
    /// The first of the default indexes.
    pub(crate) default_index: Option<IndexUrl>,
    /// Whether the last index is the public one, only because nothing else was set.
    falls_back: bool,
    /// The first to name a project wins.
    pub(crate) overrides: Vec<Override>,
}

#[derive(Deserialize)]
struct ConfigFile {
    #[serde(default)]
    index: Vec<IndexEntry>,
    #[serde(default)]
    project: Vec<ProjectEntry>,
}

#[derive(Deserialize)]
struct IndexEntry {
    url: toml::Spanned<String>,
    #[serde(default)]
    default: bool,
}

#[derive(Deserialize)]
struct ProjectEntry {
    identifiers: Vec<Iri>,
    sources: Vec<toml::Spanned<toml::Table>>,
}

impl Config {
    /// Reads every file that applies. One in `edited` stands in for the file at its path.
    pub(crate) fn load(
        settings: &Settings,
        workspace: Option<&Workspace>,
        edited: &[(PathBuf, Text)],
        progress: &dyn Progress,
    ) -> Result<Self> {
        let start = files::absolute(&settings.directory)?;
        let from_flags = |texts: &[String]| -> Result<Vec<_>> {
            texts
                .iter()
                .filter(|text| !text.trim().is_empty())
                .map(|text| IndexUrl::parse(text, &start))
                .collect()
        };
        let mut config = Self { indexes: from_flags(&settings.indexes)?, ..Self::default() };
        let mut defaults = Vec::new();
        for (path, scope) in config_files(settings, &start, workspace) {
            let text = match edited.iter().find(|(edited, _)| *edited == path) {
                Some((_, text)) => Some(text.clone()),
                None => Text::read(&path)?,
            };
            let folder = path.parent().unwrap_or(&start);
            let project_root = workspace.map_or(start.as_path(), |workspace| &workspace.root);
            match (text, scope) {
                (Some(text), Scope::Project) => config.add(&text, folder, folder, &mut defaults)?,
                (Some(text), _) => config.add(&text, folder, project_root, &mut defaults)?,
                (None, Scope::Named) => {
                    return Err(Error::input(format!(
                        "the configuration file `{}` does not exist",
                        path.display()
                    ))
                    .hint("check `--config-file` and `SYSAND_CONFIG_FILE`"));
                }
                (None, _) => continue,
            }
            progress.trace(format_args!("read `{}`", path.display()));
        }

        let flagged = from_flags(&settings.default_indexes)?;
        let is_unset = flagged.is_empty() && defaults.is_empty();
        let defaults = [flagged, defaults]
            .into_iter()
            .find(|list| !list.is_empty())
            .map_or_else(|| from_flags(&[PUBLIC_INDEX.to_owned()]), Ok)?;
        config.default_index = defaults.first().cloned();
        config.falls_back = is_unset
            && !settings.no_index
            && !defaults.iter().any(|url| config.indexes.contains(url));
        for url in std::mem::take(&mut config.indexes).into_iter().chain(defaults) {
            if !settings.no_index && !config.indexes.contains(&url) {
                config.indexes.push(url);
            }
        }
        Ok(config)
    }

    /// The indexes that the user named somewhere.
    pub(crate) fn own_indexes(&self) -> &[IndexUrl] {
        &self.indexes[..self.indexes.len() - usize::from(self.falls_back)]
    }

    /// Behind a firewall, the public index is the failure that nobody expects.
    pub(crate) fn explain_public_index(&self, error: Error) -> Error {
        if !self.falls_back || !error.message().contains(PUBLIC_INDEX) {
            return error;
        }
        error.hint(
            "the public index is asked for any project that no other index has; to stop that, set \
             `--default-index`, or `default = true` on an `[[index]]` in `sysand.toml`",
        )
    }

    fn add(
        &mut self,
        text: &Text,
        folder: &Path,
        project_root: &Path,
        defaults: &mut Vec<IndexUrl>,
    ) -> Result<()> {
        let file: ConfigFile = text.toml()?;
        for entry in file.index {
            let url = IndexUrl::parse(entry.url.get_ref(), folder)
                .map_err(|error| text.at_offset(entry.url.span().start, error))?;
            if entry.default { &mut *defaults } else { &mut self.indexes }.push(url);
        }
        for entry in file.project {
            let place = |table: &toml::Spanned<_>| {
                Place::from_table(table.get_ref(), project_root)
                    .map_err(|error| text.at_offset(table.span().start, error))
            };
            let places = entry.sources.iter().map(place).collect::<Result<_>>()?;
            self.overrides.push(Override {
                identifiers: entry.identifiers.into_iter().map(standard::listed_spelling).collect(),
                places,
            });
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
enum Scope {
    Named,
    User,
    Project,
}

fn config_files(
    settings: &Settings,
    start: &Path,
    workspace: Option<&Workspace>,
) -> Vec<(PathBuf, Scope)> {
    let mut paths: Vec<_> =
        settings.config_file.iter().map(|path| (start.join(path), Scope::Named)).collect();
    if !settings.no_config {
        let user = etcetera::base_strategy::choose_native_strategy().ok();
        // On macOS sysand keeps it in `Application Support`, which this library calls the data folder.
        let user = user.map(|folders| {
            if cfg!(target_os = "macos") { folders.data_dir() } else { folders.config_dir() }
        });
        paths.extend(user.map(|folder| (folder.join("sysand").join(CONFIG_FILE), Scope::User)));
        // Every member's file counts, so that the one lockfile is the same from every folder.
        for workspace in workspace.iter() {
            let members = workspace
                .members
                .iter()
                .map(|(path, _)| path)
                .filter(|path| **path != workspace.root);
            paths.extend(
                std::iter::once(&workspace.root)
                    .chain(members)
                    .map(|folder| (folder.join(CONFIG_FILE), Scope::Project)),
            );
        }
    }
    paths
}
