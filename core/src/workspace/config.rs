//! Loads `sysand.toml`, which configures indexes, overrides and required signatures.

use std::path::{Path, PathBuf};

use etcetera::BaseStrategy;
use serde::Deserialize;

use super::members::Workspace;
use super::signers::{SIGNER_KEYS, Signer, SignerEntry, checked_publisher};
use crate::fetch::{SOURCE_KEYS, SourceSpec};
use crate::fs::{self, Keys, Text};
use crate::index::{CustomIndex, IndexUrl, PUBLIC_INDEX};
use crate::model::{GitSelection, Iri, Source, standard};
use crate::{Error, Progress, Result, Settings};

pub(crate) const CONFIG_FILE: &str = "sysand.toml";

/// A `[[project]]` table, which says where to fetch a project from instead of an index.
#[derive(Debug, Clone)]
pub(crate) struct Override {
    pub(crate) identifiers: Vec<Iri>,
    /// The sources to try, in order. The first source that has the project is used.
    pub(crate) sources: Vec<SourceSpec>,
    /// The sources in `sources` that are written as absolute paths, and so do not move with the
    /// checkout.
    pub(crate) absolute_sources: Vec<SourceSpec>,
    /// The file or flag that defines the override, for use in messages.
    pub(crate) origin: String,
    /// This is set if `kerpin patch` wrote the override.
    pub(crate) patch: Option<PatchRecord>,
}

/// The key of an override that holds the lockfile entry from before `kerpin patch`.
pub(super) const BEFORE_PATCH_KEY: &str = "before_patch";
/// The key of an override that holds the `sources` that `kerpin patch` replaced.
pub(super) const SOURCES_BEFORE_PATCH_KEY: &str = "sources_before_patch";

/// What `patch --undo` needs to know about an override.
#[derive(Debug, Clone)]
pub(crate) struct PatchRecord {
    /// The lockfile entry from before the patch.
    pub(crate) entry: toml::Table,
    /// The sources of the override that the patch replaced. This is empty if there was none.
    earlier_sources: Vec<SourceSpec>,
    /// The file that has the override.
    pub(crate) file: PathBuf,
    /// The directory that the relative paths in `entry` start from.
    pub(crate) base: PathBuf,
}

impl Override {
    /// Returns the directory of the patched copy, if the override is a patch.
    pub(crate) fn patch_directory(&self) -> Option<&Path> {
        self.patch.as_ref().and(self.sources.first()?.path())
    }

    /// Whether the override applies to the project that has these `identifiers`.
    pub(crate) fn applies_to(&self, identifiers: &[Iri]) -> bool {
        self.identifiers.iter().any(|iri| identifiers.contains(iri))
    }

    /// Whether the override lists `source` for the project that has these `identifiers`.
    pub(crate) fn supplies(&self, identifiers: &[Iri], source: &Source) -> bool {
        self.applies_to(identifiers) && self.sources.contains(&SourceSpec::of(source))
    }
}

/// How an index was configured, which decides when it is queried.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum IndexRole {
    /// An index from `--index` or `[[index]]`.
    Explicit,
    /// An index that is configured as a default index.
    Default,
    /// The public index, which is used because no default index is configured.
    BuiltIn,
    /// A default index that `--default-index` replaced. It is still queried for its `publishers`.
    Replaced,
}

#[derive(Debug, Clone)]
pub(crate) struct ConfiguredIndex {
    pub(crate) url: IndexUrl,
    pub(crate) role: IndexRole,
    /// The publishers whose projects are looked up only in this index.
    pub(crate) publishers: Vec<String>,
    /// Whether a configuration file lists this index.
    pub(crate) is_in_file: bool,
    /// The library caller's own reader, if this is a custom index.
    pub(crate) custom: Option<CustomIndex>,
}

impl ConfiguredIndex {
    fn new(url: IndexUrl, role: IndexRole) -> Self {
        Self { url, role, publishers: Vec::new(), is_in_file: false, custom: None }
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Config {
    /// The indexes, in the order in which they are queried.
    pub(crate) indexes: Vec<ConfiguredIndex>,
    /// The first of the default indexes.
    pub(crate) default_index: Option<IndexUrl>,
    /// The overrides. If several apply to a project, the first is used.
    pub(crate) overrides: Vec<Override>,
    /// The signer rules. A project must satisfy every rule that applies to it.
    pub(crate) signers: Vec<Signer>,
    /// The files that were read. Only `audit` parses their `[audit]` tables, so that a mistake in
    /// such a table stops no other command.
    pub(crate) files: Vec<Text>,
}

const INDEX_KEYS: Keys = Keys::plain("url name default publishers");
const PROJECT_KEYS: Keys = Keys {
    plain: "identifiers before_patch sources_before_patch",
    tables: &[("sources", SOURCE_KEYS)],
};
const CONFIG_KEYS: Keys = Keys {
    plain: "audit",
    tables: &[("index", INDEX_KEYS), ("project", PROJECT_KEYS), ("signer", SIGNER_KEYS)],
};

#[derive(Deserialize)]
struct ConfigDocument {
    #[serde(default)]
    index: Vec<IndexEntry>,
    #[serde(default)]
    project: Vec<OverrideEntry>,
    #[serde(default)]
    signer: Vec<SignerEntry>,
}

#[derive(Deserialize)]
struct IndexEntry {
    url: toml::Spanned<String>,
    #[serde(default)]
    default: bool,
    #[serde(default)]
    publishers: Vec<toml::Spanned<String>>,
}

#[derive(Deserialize)]
struct OverrideEntry {
    identifiers: Vec<Iri>,
    sources: Vec<toml::Spanned<toml::Table>>,
    before_patch: Option<toml::Table>,
    #[serde(default)]
    sources_before_patch: Vec<toml::Spanned<toml::Table>>,
}

impl Config {
    /// Reads every configuration file that applies. A text in `edited` is used instead of the file
    /// at the same path.
    pub(crate) fn load(
        settings: &Settings,
        workspace: Option<&Workspace>,
        edited: &[(PathBuf, Text)],
        progress: &dyn Progress,
    ) -> Result<Self> {
        let start = fs::absolute(&settings.directory)?;
        let from_flags = |texts: &[String], role| {
            let mut indexes = Vec::new();
            for text in texts.iter().filter(|text| !text.trim().is_empty()) {
                indexes.push(ConfiguredIndex::new(IndexUrl::parse(text, &start)?, role));
            }
            Ok::<_, Error>(indexes)
        };
        let mut config = Self {
            indexes: from_flags(&settings.indexes, IndexRole::Explicit)?,
            ..Self::default()
        };
        let mut defaults = Vec::new();
        for (path, scope) in config_files(settings, &start, workspace) {
            let text = match edited.iter().find(|(edited, _)| *edited == path) {
                Some((_, text)) => Some(text.clone()),
                None => Text::read(&path)?.inspect(|text| {
                    CONFIG_KEYS.warn_in_toml(text, progress);
                }),
            };
            let directory = path.parent().unwrap_or(&start);
            let project_root = workspace.map_or(start.as_path(), |workspace| &workspace.root);
            match (text, scope) {
                (Some(text), ConfigScope::Project) => {
                    config.add(&text, &path, directory, &mut defaults, progress)?
                }
                (Some(text), _) => {
                    config.add(&text, &path, project_root, &mut defaults, progress)?
                }
                (None, ConfigScope::Named) => {
                    let message =
                        format!("the configuration file `{}` does not exist", path.display());
                    return Err(Error::input(message)
                        .hint("check `--config-file` and `SYSAND_CONFIG_FILE`"));
                }
                (None, _) => continue,
            }
            progress.debug(format_args!("read `{}`", path.display()));
        }

        let flag_defaults = from_flags(&settings.default_indexes, IndexRole::Default)?;
        if !flag_defaults.is_empty() {
            for index in &mut defaults {
                index.role = IndexRole::Replaced;
            }
            defaults.splice(..0, flag_defaults);
        } else if defaults.is_empty() {
            defaults = from_flags(&[PUBLIC_INDEX.to_owned()], IndexRole::BuiltIn)?;
        }
        config.default_index = defaults.first().map(|index| index.url.clone());
        for index in std::mem::take(&mut config.indexes).into_iter().chain(defaults) {
            match config.indexes.iter_mut().find(|known| known.url == index.url) {
                Some(known) => {
                    known.publishers.extend(index.publishers);
                    known.is_in_file |= index.is_in_file;
                }
                None => config.indexes.push(index),
            }
        }
        if settings.no_index {
            config.indexes.clear();
        }
        for custom in settings.custom_indexes.iter().rev() {
            let url = custom.url();
            if config.indexes.iter().any(|index| index.url == url) {
                return Err(Error::input(format!("two indexes have the name `{url}`"))
                    .hint("give each index in `Settings::custom_indexes` a unique name"));
            }
            let index = ConfiguredIndex::new(url, IndexRole::Explicit);
            config.indexes.insert(0, ConfiguredIndex { custom: Some(custom.clone()), ..index });
        }
        Ok(config)
    }

    /// Returns the configuration as it would be after undoing every patch.
    pub(crate) fn without_patches(mut self) -> Self {
        self.overrides.retain_mut(|entry| {
            let Some(record) = entry.patch.take() else { return true };
            entry.sources = record.earlier_sources;
            !entry.sources.is_empty()
        });
        self
    }

    /// Returns the override that is used for the project that has these `identifiers`.
    pub(crate) fn override_of(&self, identifiers: &[Iri]) -> Option<&Override> {
        self.overrides.iter().find(|entry| entry.applies_to(identifiers))
    }

    fn add(
        &mut self,
        text: &Text,
        path: &Path,
        project_root: &Path,
        defaults: &mut Vec<ConfiguredIndex>,
        progress: &dyn Progress,
    ) -> Result<()> {
        let file: ConfigDocument = text.toml()?;
        let directory = path.parent().unwrap_or(project_root);
        self.files.push(text.clone());
        for entry in &file.signer {
            self.signers.push(Signer::of(entry, text)?);
        }
        for entry in file.index {
            let url = IndexUrl::parse(entry.url.get_ref(), directory)
                .map_err(|error| text.at_offset(entry.url.span().start, error))?;
            let mut publishers = Vec::new();
            for written in &entry.publishers {
                let publisher = checked_publisher(written.get_ref());
                publishers
                    .push(publisher.map_err(|error| text.at_offset(written.span().start, error))?);
            }
            let index = ConfiguredIndex {
                publishers,
                is_in_file: true,
                ..ConfiguredIndex::new(url, IndexRole::Explicit)
            };
            if entry.default {
                defaults.push(ConfiguredIndex { role: IndexRole::Default, ..index });
            } else {
                self.indexes.push(index);
            }
        }
        for entry in file.project {
            let spec = |table: &toml::Spanned<_>| {
                SourceSpec::from_table(table.get_ref(), project_root)
                    .map_err(|error| text.at_offset(table.span().start, error))
            };
            let sources: Vec<_> = entry.sources.iter().map(spec).collect::<Result<_>>()?;
            let earlier_sources =
                entry.sources_before_patch.iter().map(spec).collect::<Result<_>>()?;
            let mut absolute_sources = Vec::new();
            for (table, spec) in entry.sources.iter().zip(&sources) {
                if !matches!(spec, SourceSpec::Git(_))
                    && let Some(key) = GitSelection::KEYS
                        .into_iter()
                        .find(|key| table.get_ref().contains_key(*key))
                {
                    progress.warning(&format!(
                        "`{}`: `{key}` is ignored, because `{spec}` is not a `remote_git` source",
                        text.origin()
                    ));
                }
                if table
                    .get_ref()
                    .values()
                    .filter_map(toml::Value::as_str)
                    .any(|text| Path::new(text).has_root())
                {
                    absolute_sources.push(spec.clone());
                }
            }
            self.overrides.push(Override {
                identifiers: entry.identifiers.into_iter().map(standard::canonical_iri).collect(),
                sources,
                absolute_sources,
                origin: text.origin().to_owned(),
                patch: entry.before_patch.map(|entry| PatchRecord {
                    entry,
                    earlier_sources,
                    file: path.to_owned(),
                    base: project_root.to_owned(),
                }),
            });
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
enum ConfigScope {
    Named,
    User,
    Project,
}

fn config_files(
    settings: &Settings,
    start: &Path,
    workspace: Option<&Workspace>,
) -> Vec<(PathBuf, ConfigScope)> {
    let mut paths: Vec<_> =
        settings.config_file.iter().map(|path| (start.join(path), ConfigScope::Named)).collect();
    if !settings.no_config {
        let user = etcetera::base_strategy::choose_native_strategy().ok();
        // On macOS, sysand stores the file in `Application Support`, which `etcetera` calls the
        // data directory.
        let user = user.map(|directories| {
            if cfg!(target_os = "macos") {
                directories.data_dir()
            } else {
                directories.config_dir()
            }
        });
        paths.extend(
            user.map(|directory| (directory.join("sysand").join(CONFIG_FILE), ConfigScope::User)),
        );
        // Read the file of every member, so that the shared lockfile does not depend on the
        // directory in which the command runs.
        for workspace in workspace.iter() {
            let directories = workspace.members.iter().map(|(path, _)| path);
            let members = directories.filter(|path| **path != workspace.root);
            paths.extend(
                std::iter::once(&workspace.root)
                    .chain(members)
                    .map(|directory| (directory.join(CONFIG_FILE), ConfigScope::Project)),
            );
        }
    }
    paths
}

#[cfg(test)]
mod tests;
