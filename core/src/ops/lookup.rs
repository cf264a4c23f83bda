//! `info`: looking at a project without using it.

use std::path::PathBuf;
use std::sync::Arc;

use semver::Version;

use super::context::LookupContext;
use super::typed::{self, TypedProject};
use super::unsolvable::explain_missing;
use super::usages::open_path;
use crate::index::Refresh;
use crate::model::{Iri, Manifest, Release, Status};
use crate::solve::PackageProvider;
use crate::sources::{LocalProjects, Sources};
use crate::workspace::Member;
use crate::{Error, ErrorKind, Result, Session, Unsolvable};

/// Which project is meant.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Subject {
    /// The one that the command is run in.
    Current,
    /// A folder or archive.
    Path(PathBuf),
    /// An IRI, `publisher/name` or a name that only one project has, perhaps with `@version`.
    Named(String),
}

impl Subject {
    /// A path if something is there or it can be no name, else a name.
    pub fn guess(session: &Session, typed: &str) -> Self {
        let (name, _) = typed::split(typed);
        let is_name =
            name.contains(':') || typed::is_bare(name) || Iri::from_argument(name).is_ok();
        let is_path = session.directory().join(typed).exists() || !is_name;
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
            Member::read(session.require_workspace()?.current()?, Vec::new())?.manifest
        }
        Subject::Path(path) if session.directory().join(path).is_dir() => {
            Member::read(&session.directory().join(path), Vec::new())?.manifest
        }
        Subject::Path(path) => open_path(session, path).await?.manifest,
        Subject::Named(typed) => {
            let found =
                FoundProject::look_up(session, &LookupContext::read(session)?, "info", typed, None)
                    .await?;
            let version = match found.wanted {
                Some(_) => Some(found.choose()?),
                None => best(&found.releases).map(|release| release.version.clone()),
            };
            let manifest = match version {
                Some(version) => found.sources.manifest(&found.iri, &version).await?,
                None => None,
            };
            return Ok(Info { iri: Some(found.iri), manifest, releases: found.releases.to_vec() });
        }
    };
    Ok(Info { iri: manifest.info.iri(), manifest: Some(manifest), releases: Vec::new() })
}

/// The release that a user means when naming none: stable before pre-release before yanked.
pub(super) fn best(releases: &[Release]) -> Option<&Release> {
    releases
        .iter()
        .filter(|release| release.status != Status::Removed)
        .min_by_key(|release| (release.status, !release.version.pre.is_empty()))
}

/// A project that was looked up by name, outside any resolution.
pub(super) struct FoundProject {
    pub(super) iri: Iri,
    pub(super) sources: Arc<Sources>,
    releases: Arc<[Release]>,
    /// The version or constraint that was typed.
    wanted: Option<String>,
}

impl FoundProject {
    /// `verb` is the command that is looking.
    pub(super) async fn look_up(
        session: &Session,
        lookup: &LookupContext,
        verb: &str,
        typed: &str,
        version: Option<&str>,
    ) -> Result<Self> {
        let locals = LocalProjects::gather(&session.client, &[], &lookup.config.overrides).await?;
        let indexes = lookup.indexes(session, Refresh::Everything);
        let (name, attached) = typed::split(typed);
        let wanted = TypedProject { verb, name, constraint: version.or(attached) };
        let iri = locals.key(&wanted.identify(lookup.lockfile_state.pins(), &indexes).await?);
        let include_std = session.settings.include_std;
        let sources =
            Sources::new(session.client.clone(), locals, indexes, include_std, Default::default());
        let releases = sources.releases(&iri).await?;
        session.progress().finished();
        let Some(releases) = releases else {
            let message = format!("no index has {}", iri.short());
            let error = Error::new(ErrorKind::Unsolvable(Unsolvable::NotFound), message);
            return Err(explain_missing(error, &sources.indexes, &[iri], &[]).await);
        };
        Ok(Self { iri, sources, releases, wanted: wanted.constraint.map(str::to_owned) })
    }

    /// The version that was named exactly or by a constraint, or else the best.
    pub(super) fn choose(&self) -> Result<Version> {
        let wanted = self.wanted.as_deref();
        let exact =
            wanted.and_then(|text| Version::parse(text.trim_start_matches(['v', 'V'])).ok());
        let constraint = wanted.filter(|_| exact.is_none()).map(typed::constraint).transpose()?;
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
