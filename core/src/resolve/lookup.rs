//! Looking one project up, outside any resolution.

use std::sync::Arc;

use semver::Version;

use super::context::members_lockfiles;
use super::diagnosis::explain_missing;
use super::typed::{self, TypedProject};
use crate::fetch::GitSpec;
use crate::index::Refresh;
use crate::lockfile::{LockedProject, LockfileState};
use crate::model::{Iri, Project, Release, Source, Status, best_release, is_tag};
use crate::solve::PackageProvider;
use crate::sources::{HeldPins, Indexes, LocalProjects, Pins, Sources};
use crate::workspace::{Config, Workspace};
use crate::{Error, ErrorKind, Result, Session, Unsolvable};

/// What a command that can run outside a project knows of the one that it is run in.
pub(crate) struct LookupContext {
    pub(crate) config: Config,
    pub(crate) lockfile_state: LockfileState,
}

impl LookupContext {
    pub(crate) fn read(session: &Session) -> Result<Self> {
        let workspace = session.find_workspace()?;
        let lockfile_state =
            workspace.as_ref().map_or(Ok(LockfileState::Missing), Self::lockfile_of)?;
        Ok(Self { config: session.config(workspace.as_ref())?, lockfile_state })
    }

    /// Whatever can be read of the workspace's pins.
    pub(crate) fn lockfile_of(workspace: &Workspace) -> Result<LockfileState> {
        match LockfileState::read_leniently(&workspace.root)? {
            LockfileState::Missing if workspace.is_declared => {
                Ok(members_lockfiles(workspace).unwrap_or(LockfileState::Missing))
            }
            state => Ok(state),
        }
    }

    pub(crate) fn origins(&self) -> Pins {
        self.lockfile_state.origins(&self.config.overrides)
    }

    pub(crate) fn indexes_to_search(&self, session: &Session) -> Indexes {
        session.indexes_to_search(&self.config, self.origins())
    }

    pub(crate) fn indexes(&self, session: &Session, refresh: Refresh) -> Indexes {
        session.indexes(&self.config, self.origins(), refresh)
    }
}

/// A project that was looked up by name, outside any resolution.
pub(crate) struct FoundProject {
    pub(crate) iri: Iri,
    pub(crate) sources: Arc<Sources>,
    pub(crate) releases: Arc<[Release]>,
    /// The version or constraint that was typed.
    pub(crate) wanted: Option<String>,
}

impl FoundProject {
    /// `verb` is the command that is looking.
    pub(crate) async fn look_up(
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
        let mut held = HeldPins::default();
        let locked =
            lookup.lockfile_state.pins().iter().find(|project| project.identifiers.contains(&iri));
        if let Some(Source::Git { url, selection, commit: Some(commit) }) =
            locked.and_then(|project| project.sources.first())
        {
            held.commits.insert(iri.clone(), (GitSpec::new(url, selection), commit.clone()));
        }
        let sources = Sources::new(session.client.clone(), locals, indexes, include_std, held);
        let releases = sources.releases(&iri).await?;
        session.progress().finished();
        let Some(releases) = releases else {
            let message = format!("no index has {}", iri.short());
            let error = Error::new(ErrorKind::Unsolvable(Unsolvable::NotFound), message);
            return Err(explain_missing(error, &sources.indexes, &[iri], &[]).await);
        };
        Ok(Self { iri, sources, releases, wanted: wanted.constraint.map(str::to_owned) })
    }

    /// The version that was named exactly, by a constraint or by a tag, or else the best.
    pub(crate) fn choose(&self) -> Result<Version> {
        let (wanted, cutoff) = (self.wanted.as_deref(), self.sources.indexes.exclude_newer);
        if let Some(tag) = wanted.filter(|text| is_tag(text)) {
            return typed::tagged_version(&self.iri, &self.releases, tag, cutoff);
        }
        let exact =
            wanted.and_then(|text| Version::parse(text.trim_start_matches(['v', 'V'])).ok());
        let constraint =
            if exact.is_some() { None } else { wanted.map(typed::constraint).transpose()? };
        let fits = |release: &&Release| match (&exact, &constraint) {
            (Some(exact), _) => release.version == *exact,
            (None, constraint) => {
                release.status == Status::Available
                    && !release.is_after(cutoff)
                    && constraint
                        .as_ref()
                        .is_none_or(|constraint| constraint.matches(&release.version))
            }
        };
        let fitting: Vec<_> = self.releases.iter().filter(fits).cloned().collect();
        let best = best_release(&fitting, |release| release).ok_or_else(|| {
            let wanted = wanted.map(|text| format!(" `{text}`")).unwrap_or_default();
            let message = format!("{} has no available version{wanted}", self.iri.short());
            Error::new(ErrorKind::Unsolvable(Unsolvable::NoVersion), message)
                .hint(format!("`kerpin info {}` lists its versions", self.iri.for_shell()))
        })?;
        Ok(best.version.clone())
    }
}

pub(crate) async fn find_release(
    session: &Session,
    lookup: &LookupContext,
    verb: &str,
    typed: &str,
    version: Option<&str>,
) -> Result<LockedProject> {
    let found = FoundProject::look_up(session, lookup, verb, typed, version).await?;
    let project = found.sources.project(&found.iri, &found.choose()?).await?;
    if project.source.is_none() {
        return Err(Error::input(format!(
            "{} is a standard library, which modelling tools supply",
            project.name
        ))
        .hint("pass `--include-std` to fetch it"));
    }
    Ok(as_locked(project, vec![found.iri]))
}

pub(crate) fn as_locked(project: Project, identifiers: Vec<Iri>) -> LockedProject {
    let Project { name, publisher, version, exports, usages, source } = project;
    let usages = usages.iter().filter_map(|usage| usage.iri().ok()).collect();
    LockedProject {
        name,
        publisher,
        version,
        exports,
        identifiers,
        usages,
        sources: source.into_iter().collect(),
    }
}
