//! `add` and `remove`. The edits are made in memory and resolved before any file is written.

use std::path::{Path, PathBuf};

use serde_json::Value;
use url::Url;

use super::resolve::Updating;
use super::scene::Scene;
use super::unsolvable::did_you_mean;
use super::{Change, Locked};
use crate::index::Refresh;
use crate::model::{Constraint, INFO_FILE, Iri, Location, Usage, standard};
use crate::sources::{open_first, places_of};
use crate::transport::{Freshness, Opened};
use crate::workspace::{CONFIG_FILE, Config, ConfigFile, JsonFile, Place, checked_info};
use crate::{Error, Result, Session, files};

/// The project to use, or to stop using.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Dependency {
    /// An IRI, or `publisher/name`.
    Named(String),
    /// A folder or archive, by its absolute `file:` IRI.
    AbsolutePath(PathBuf),
    /// A folder or archive, by its path from the project.
    RelativePath(PathBuf),
}

/// Where to get a project instead of asking an index.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Origin {
    /// A key of a source table, such as `src_path` or `remote_git`, and its value.
    Source(&'static str, String),
    /// A folder or an archive, whichever is there.
    Path(PathBuf),
    /// A web folder, an archive or a repository, whichever is there.
    Url(String),
}

#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct EditOptions {
    /// Only edit the files.
    pub no_lock: bool,
    /// Lock, but install nothing.
    pub no_sync: bool,
    /// For `add`: replaces the constraint that the usage has.
    pub constraint: Option<String>,
    /// For `add`: written into `sysand.toml`.
    pub origin: Option<Origin>,
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Edited {
    /// The usage as it now stands, or stood.
    pub usage: crate::Requirement,
    pub locked: Option<Locked>,
    /// What was done to `.sysand/`.
    pub installed: Option<Vec<Change>>,
}

/// Adds a usage or changes its constraint, then locks and syncs.
pub async fn add(
    session: &Session,
    dependency: &Dependency,
    options: &EditOptions,
) -> Result<Edited> {
    let mut edit = Edit::begin(session)?;
    options.constraint.as_deref().map(str::parse::<Constraint>).transpose()?;
    let usage = edit.usage_of(dependency, options.constraint.clone()).await?;
    let iri = usage.iri()?;
    let written = serde_json::to_value(&usage).unwrap_or_default();
    let usage = edit.info.edit_list("usage", |usages| {
        let Some(first) = usages.iter().position(|other| is_usage_of(other, &iri)) else {
            usages.push(written);
            return Some(usage);
        };
        match (
            usages[first].get("resource").and(written.get("resource")),
            written.get("versionConstraint"),
        ) {
            (Some(_), Some(constraint)) => usages[first]["versionConstraint"] = constraint.clone(),
            (Some(_), None) => {}
            (None, _) => usages[first] = written,
        }
        serde_json::from_value(usages[first].clone()).ok()
    });
    if let Some(origin) = &options.origin {
        let place = edit.place_of(origin).await?;
        let (config, root) = edit.config.as_mut().ok_or_else(|| {
            Error::input("a source goes into `sysand.toml`, which `--no-config` turns off")
                .hint("drop `--no-config`, or name a file with `--config-file`")
        })?;
        config.set_override(&iri, &place, root);
    }
    let locked = edit.resolve(options, Refresh::Project(iri.clone())).await?;
    // In this order, every moment in between is a project that resolves.
    edit.save_config()?;
    edit.info.save()?;
    locked.iter().try_for_each(|locked| edit.scene.save(locked))?;
    let usage = usage
        .map_or_else(|| Ok(crate::Requirement::new(iri, None)), |usage| usage.requirement())?;
    edit.finish(usage, locked, options).await
}

/// Drops a usage, and its override unless another project needs that; then locks and syncs.
pub async fn remove(
    session: &Session,
    dependency: &Dependency,
    options: &EditOptions,
) -> Result<Edited> {
    let mut edit = Edit::begin(session)?;
    let member = edit.scene.members.iter().find(|member| member.folder == edit.folder);
    let used: Vec<_> = member
        .iter()
        .flat_map(|member| &member.manifest.info.usage)
        .filter_map(|usage| usage.iri().ok())
        .collect();
    let (typed, iri) = match dependency {
        Dependency::Named(typed) => (
            crate::model::redact(typed),
            Iri::from_argument(typed).ok().map(standard::listed_spelling),
        ),
        Dependency::AbsolutePath(path) => {
            (path.display().to_string(), file_iri(&session.directory().join(path)).ok())
        }
        Dependency::RelativePath(path) => {
            (path.display().to_string(), edit.usage_of(dependency, None).await?.iri().ok())
        }
    };
    let Some(iri) = iri.filter(|iri| used.contains(iri)) else {
        let hint =
            did_you_mean(typed.trim_start_matches("pkg:sysand/"), used.iter().map(Iri::short))
                .unwrap_or_else(|| "`kerpin info usage` lists its usages".to_owned());
        return Err(Error::input(format!(
            "`{}` has no usage of `{typed}`",
            edit.folder.join(INFO_FILE).display()
        ))
        .hint(hint));
    };
    edit.info.edit_list("usage", |usages| usages.retain(|usage| !is_usage_of(usage, &iri)));
    let locked = edit.resolve(options, Refresh::Nothing).await?;
    let key = edit
        .scene
        .config
        .overrides
        .iter()
        .find(|given| given.identifiers.contains(&iri))
        .and_then(|given| given.identifiers.first())
        .unwrap_or(&iri);
    let is_needed =
        locked.as_ref().is_some_and(|locked| locked.lockfile.positions().contains_key(key));
    if let Some((config, _)) = edit.config.as_mut().filter(|_| !is_needed) {
        config.remove_override(&iri);
    }
    edit.info.save()?;
    edit.save_config()?;
    locked.iter().try_for_each(|locked| edit.scene.save(locked))?;
    edit.finish(crate::Requirement::new(iri, None), locked, options).await
}

fn is_usage_of(written: &Value, iri: &Iri) -> bool {
    serde_json::from_value::<Usage>(written.clone())
        .is_ok_and(|usage| usage.iri().is_ok_and(|used| used == *iri))
}

pub(super) fn file_iri(path: &Path) -> Result<Iri> {
    let url = Url::from_file_path(files::absolute(path)?).map_err(|()| {
        Error::input(format!("`{}` cannot be written as a URL", path.display()))
            .hint("give another path")
    })?;
    // A URL may hold these bare; an IRI may not.
    Iri::parse(&["[", "]", "|", "^"].iter().fold(url.to_string(), |text, bare| {
        text.replace(bare, &format!("%{:02X}", bare.as_bytes()[0]))
    }))
}

/// The project in the folder or archive at `path`.
pub(super) async fn open_path(session: &Session, path: &Path) -> Result<Opened> {
    let path = files::absolute(&session.directory().join(path))?;
    let places =
        [Place::Archive(Location::Path(path.clone())), Place::Folder(Location::Path(path.clone()))];
    let opened = open_first(&session.client, &places, None, Freshness::Recent).await?;
    opened.ok_or_else(|| {
        Error::input(format!("there is no project at `{}`", path.display()))
            .hint(format!("give a `.kpar` file, or a folder with a `{INFO_FILE}`"))
    })
}

struct Edit<'a> {
    scene: Scene<'a>,
    folder: PathBuf,
    info: JsonFile,
    /// The file that overrides go into, and the folder that its paths start from.
    config: Option<(ConfigFile, PathBuf)>,
}

impl<'a> Edit<'a> {
    fn begin(session: &'a Session) -> Result<Self> {
        let scene = Scene::enter(session)?;
        let folder = scene.workspace.current()?.to_owned();
        let config = match &session.settings.config_file {
            Some(named) => Some((session.directory().join(named), scene.workspace.root.clone())),
            None => {
                (!session.settings.no_config).then(|| (folder.join(CONFIG_FILE), folder.clone()))
            }
        };
        let config = config
            .map(|(path, root)| ConfigFile::open(path).map(|file| (file, root)))
            .transpose()?;
        Ok(Self { info: JsonFile::open(&folder, INFO_FILE)?, scene, folder, config })
    }

    async fn usage_of(&self, dependency: &Dependency, constraint: Option<String>) -> Result<Usage> {
        let session = self.scene.session;
        let iri = match dependency {
            Dependency::Named(typed) => standard::listed_spelling(Iri::from_argument(typed)?),
            Dependency::AbsolutePath(path) => file_iri(&session.directory().join(path))?,
            Dependency::RelativePath(path) => {
                let Opened { manifest, source } = open_path(session, path).await?;
                let lacks_publisher = || {
                    Error::input(format!(
                        "the project at `{source}` has no `publisher`, which a usage by path names"
                    ))
                    .hint("give it one, or use `--path`")
                };
                let (publisher, name) =
                    (manifest.info.publisher.ok_or_else(lacks_publisher)?, manifest.info.name);
                let path = Place::of(&source).to_key(&self.folder).1;
                return Ok(if source.pin().is_some() {
                    Usage::Kpar { kpar_path: path, publisher, name }
                } else {
                    Usage::Dir { dir: path, publisher, name }
                });
            }
        };
        Ok(Usage::Resource { resource: iri.to_string(), constraint })
    }

    async fn place_of(&self, origin: &Origin) -> Result<Place> {
        let session = self.scene.session;
        match origin {
            Origin::Source(key, value) => Place::from_key(key, value, session.directory())
                .unwrap_or_else(|| Err(Error::input(format!("`{key}` is not a kind of source")))),
            Origin::Path(path) => Ok(Place::of(&open_path(session, path).await?.source)),
            Origin::Url(url) => {
                let opened = open_first(
                    &session.client,
                    &places_of(&Iri::parse(url)?)?,
                    None,
                    Freshness::Confirmed,
                )
                .await?;
                let absent = || {
                    Error::input(format!("there is no project at `{url}`")).hint(
                        "check the URL, or say what it is with `--as-remote-kpar`, \
                         `--as-remote-src` or `--as-remote-git`",
                    )
                };
                Ok(Place::of(&opened.ok_or_else(absent)?.source))
            }
        }
    }

    /// Locks the workspace as it would be with the edits.
    async fn resolve(&mut self, options: &EditOptions, refresh: Refresh) -> Result<Option<Locked>> {
        let (scene, info) = (&mut self.scene, checked_info(&self.info.edited()?)?);
        if options.no_lock {
            return Ok(None);
        }
        scene
            .members
            .iter_mut()
            .filter(|member| member.folder == self.folder)
            .for_each(|member| member.manifest.info = info.clone());
        let edited =
            self.config.iter().map(|(file, _)| file.edited()).collect::<Result<Vec<_>>>()?;
        scene.config = Config::load(
            &scene.session.settings,
            Some(&scene.workspace),
            &edited,
            scene.session.progress(),
        )?;
        scene.lock(&Updating::Nothing, refresh).await.map(Some)
    }

    fn save_config(&self) -> Result<()> {
        self.config.iter().try_for_each(|(file, _)| file.save())
    }

    async fn finish(
        self,
        usage: crate::Requirement,
        locked: Option<Locked>,
        options: &EditOptions,
    ) -> Result<Edited> {
        let Some(locked) = locked.clone().filter(|_| !options.no_sync) else {
            return Ok(Edited { usage, locked, installed: None });
        };
        let synced = self.scene.install(locked).await;
        let synced = synced.map_err(|error| {
            error.hint("the project and its lockfile are saved; `kerpin sync` installs them")
        })?;
        Ok(Edited { usage, locked: Some(synced.locked), installed: Some(synced.changes) })
    }
}
