//! `info` and `search`: looking at projects without using them.

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;

use semver::Version;
use serde::Serialize;

use super::unsolvable::explain_missing;
use super::usages::open_path;
use crate::index::{ReadEnvironment, Refresh};
use crate::model::{Iri, Manifest, Release, Status, standard};
use crate::solve::Catalog;
use crate::sources::{Indexes, Locals, Sources};
use crate::workspace::{Config, Member, Workspace};
use crate::{Error, ErrorKind, Result, Session, Unsolvable, tasks};

/// Beyond this many projects, reading each one's description would take too many requests.
const DEEP_SEARCH: usize = 500;

/// Which project is meant.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Subject {
    /// The one that the command is run in.
    Current,
    /// A folder or archive.
    Path(PathBuf),
    /// An IRI, or `publisher/name`.
    Named(String),
}

impl Subject {
    /// A path if something is there or it is no IRI, else an IRI.
    pub fn guess(session: &Session, typed: &str) -> Self {
        let is_path = session.directory().join(typed).exists()
            || (!typed.contains(':') && Iri::from_argument(typed).is_err());
        if is_path { Self::Path(typed.into()) } else { Self::Named(typed.to_owned()) }
    }
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Info {
    pub iri: Option<Iri>,
    /// Of the newest release that has files; `None` if all are removed.
    pub manifest: Option<Manifest>,
    /// Newest first; empty unless the project was named by IRI.
    pub releases: Vec<Release>,
}

/// Describes a project.
pub async fn info(session: &Session, subject: &Subject) -> Result<Info> {
    let manifest = match subject {
        Subject::Current => {
            Member::read(Workspace::require(session.directory())?.current()?, Vec::new())?.manifest
        }
        Subject::Path(path) if session.directory().join(path).is_dir() => {
            Member::read(&session.directory().join(path), Vec::new())?.manifest
        }
        Subject::Path(path) => open_path(session, path).await?.manifest,
        Subject::Named(typed) => {
            let found = Found::look_up(
                session,
                &session.config(Workspace::find(session.directory())?.as_ref())?,
                typed,
            )
            .await?;
            let manifest = match best(&found.releases) {
                Some(release) => found.sources.manifest(&found.iri, &release.version).await?,
                None => None,
            };
            return Ok(Info { iri: Some(found.iri), manifest, releases: found.releases.to_vec() });
        }
    };
    Ok(Info { iri: manifest.info.iri(), manifest: Some(manifest), releases: Vec::new() })
}

/// The release that a user means when naming none: stable before pre-release before yanked.
fn best(releases: &[Release]) -> Option<&Release> {
    releases
        .iter()
        .filter(|release| release.status != Status::Removed)
        .min_by_key(|release| (release.status, !release.version.pre.is_empty()))
}

/// A project that was looked up by name, outside any resolution.
pub(super) struct Found {
    pub(super) iri: Iri,
    pub(super) sources: Arc<Sources>,
    releases: Arc<[Release]>,
}

impl Found {
    pub(super) async fn look_up(session: &Session, config: &Config, typed: &str) -> Result<Self> {
        let locals = Locals::gather(&session.client, &[], &config.overrides).await?;
        let iri = locals.key(&standard::listed_spelling(Iri::from_argument(typed)?));
        let indexes = session.indexes(&config.indexes, Refresh::Everything);
        let sources = Sources::new(
            session.client.clone(),
            locals,
            indexes,
            session.settings.include_std,
            Default::default(),
        );
        let releases =
            sources.releases(&iri).await.map_err(|error| config.explain_public_index(error))?;
        session.progress().finished();
        match releases {
            Some(releases) => Ok(Self { iri, sources, releases }),
            None => {
                let error = Error::new(
                    ErrorKind::Unsolvable(Unsolvable::NotFound),
                    format!("no index has {}", iri.short()),
                );
                Err(explain_missing(error, &sources.indexes, &[iri]).await)
            }
        }
    }

    /// The version that `wanted` names exactly or as a constraint, or else the best.
    pub(super) fn choose(&self, wanted: Option<&str>) -> Result<Version> {
        let exact = wanted.and_then(|text| Version::parse(text).ok());
        let constraint =
            wanted.filter(|_| exact.is_none()).map(str::parse::<crate::Constraint>).transpose()?;
        let fits = |release: &&Release| match (&exact, &constraint) {
            (Some(exact), _) => release.version == *exact,
            (None, constraint) => {
                release.status == Status::Available
                    && constraint
                        .as_ref()
                        .is_none_or(|constraint| constraint.matches(&release.version))
            }
        };
        let fitting: Vec<_> = self.releases.iter().filter(fits).cloned().collect();
        best(&fitting).map(|release| release.version.clone()).ok_or_else(|| {
            let name = self.iri.short();
            let error = Error::new(
                ErrorKind::Unsolvable(Unsolvable::NoVersion),
                format!(
                    "{name} has no available version{}",
                    wanted.map(|text| format!(" `{text}`")).unwrap_or_default()
                ),
            );
            error.hint(format!("`kerpin info {}` lists its versions", self.iri.for_shell()))
        })
    }
}

#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Match {
    pub iri: Iri,
    /// The version that `add` would take.
    pub version: Version,
    pub status: Status,
    pub description: Option<String>,
    /// The index that answers for it.
    pub index: String,
}

/// The projects that have every word of `text` in their IRI, name, description, topics or exports.
/// In an index of over 500 projects only IRIs are searched.
pub async fn search(session: &Session, text: &str) -> Result<Vec<Match>> {
    let config = session.config(Workspace::find(session.directory())?.as_ref())?;
    let indexes = session.indexes(&config.indexes, Refresh::Nothing);
    let words: Arc<[String]> = text.split_whitespace().map(str::to_lowercase).collect();
    let (mut seen, mut jobs) = (HashSet::new(), Vec::new());
    for (position, index) in indexes.all.iter().enumerate() {
        let iris = index.iris().await.map_err(|error| config.explain_public_index(error))?;
        let is_deep = iris.len() <= DEEP_SEARCH;
        if !is_deep {
            session
                .progress()
                .notice(&format!("`{}` is large, so only its IRIs are searched", index.url()));
        }
        let candidates = iris
            .into_iter()
            .filter(|iri| seen.insert(iri.clone()) && (is_deep || has_all(&words, iri.short())));
        jobs.extend(candidates.map(|iri| examine(indexes.clone(), position, iri, words.clone())));
    }
    let mut matches: Vec<_> = tasks::all(jobs, 32).await?.into_iter().flatten().collect();
    matches.sort_by_cached_key(|found| (!has_all(&words, found.iri.short()), found.iri.clone()));
    Ok(matches)
}

fn has_all(words: &[String], text: &str) -> bool {
    let text = text.to_lowercase();
    words.iter().all(|word| text.contains(word.trim_start_matches("pkg:sysand/")))
}

async fn examine(
    indexes: Indexes,
    position: usize,
    iri: Iri,
    words: Arc<[String]>,
) -> Result<Option<Match>> {
    let index = &indexes.all[position];
    // One broken project should not hide the others.
    let passing = |error: Error| {
        if matches!(error.kind(), ErrorKind::Network | ErrorKind::Unauthorized | ErrorKind::Offline)
        {
            Err(error)
        } else {
            Ok(())
        }
    };
    let releases = index
        .versions(&iri)
        .await
        .or_else(|error| passing(error).map(|()| None))?
        .unwrap_or_default();
    let Some(release) = best(&releases) else { return Ok(None) };
    let manifest = index
        .manifest(&iri, &release.version)
        .await
        .or_else(|error| passing(error).map(|()| None))?;
    let (info, exports) =
        manifest.map(|manifest| (manifest.info, manifest.meta.exports())).unwrap_or_default();
    let about = [
        iri.short(),
        &info.name,
        info.description.as_deref().unwrap_or_default(),
        &info.topic.join(" "),
        &exports.join(" "),
    ]
    .join(" ");
    let (version, status) = (release.version.clone(), release.status);
    Ok(has_all(&words, &about).then(|| Match {
        iri,
        version,
        status,
        description: info.description,
        index: index.url().to_string(),
    }))
}
