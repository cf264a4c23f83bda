//! Opens the indexes for one command: the configured indexes, and any that only the lockfile names.

use std::sync::Arc;

use semver::Version;
use tokio::sync::OnceCell;

use super::pins::{IndexMobility, IndexMoves, Pin, PinOrigin, Pins, switch_command};
use super::selection::{IndexFacts, IndexRelation, SourceRule};
use crate::cache::Freshness;
use crate::fetch::Client;
use crate::index::{Index, IndexOptions, IndexUrl, ReadEnvironment};
use crate::model::{Iri, Moment, Release, Source, standard};
use crate::settings::IndexStrategy;
use crate::workspace::{Config, IndexRole};
use crate::{Error, ErrorKind, Progress, Result};

#[derive(Clone)]
pub(crate) struct Indexes {
    pub(super) configured: Arc<[OpenIndex]>,
    pub(super) lockfile_indexes: Arc<[LockfileIndex]>,
    pub(super) pins: Arc<Pins>,
    pub(crate) moves: IndexMoves,
    pub(crate) strategy: IndexStrategy,
    pub(crate) exclude_newer: Option<Moment>,
    /// This is false while Kerpin only looks for hints, to avoid leaking names to the public index.
    pub(crate) may_query_public: bool,
    pub(super) is_offline: bool,
    pub(super) progress: Arc<dyn Progress>,
    options: IndexOptions,
}

#[derive(Clone)]
pub(super) struct OpenIndex {
    pub(super) index: Arc<Index>,
    pub(super) role: IndexRole,
    pub(super) is_public: bool,
    pub(super) publishers: Vec<String>,
}

/// An index that the lockfile uses, but that is not configured under the same URL.
pub(super) struct LockfileIndex {
    pub(super) index: Arc<Index>,
    /// The projects that are locked from this index, sorted.
    pub(super) projects: Vec<Iri>,
    pub(super) substitute: OnceCell<Substitute>,
}

/// The configured index, if any, that can substitute for a [`LockfileIndex`].
pub(super) enum Substitute {
    Nothing,
    /// A configured index whose `index_root` is the lockfile's index.
    SameIndex,
    /// A configured index that lists every release that is locked from the lockfile's index.
    Mirror(Arc<Index>),
}

/// An index that lists a project.
#[derive(Clone)]
pub(crate) struct ListingIndex {
    pub(crate) index: Arc<Index>,
    /// The spelling of the project's IRI in this index.
    pub(crate) iri: Iri,
    pub(crate) relation: IndexRelation,
    pub(crate) rule: SourceRule,
}

/// A project's releases, newest first, and the index that lists each release.
pub(crate) struct ListedProject {
    pub(crate) releases: Arc<[Release]>,
    /// The first index that has the project.
    pub(crate) first: ListingIndex,
    /// The releases that only later indexes list, under [`IndexStrategy::Merge`].
    merged: Vec<(Version, ListingIndex)>,
    /// Whether the index is missing the locked version only because its data is stale.
    pub(crate) is_stale: bool,
    /// The locked version, if it was added to `releases` from the lockfile.
    pub(crate) unlisted_pin: Option<Version>,
}

impl ListedProject {
    /// Fetches a project's version list from `index`, trying each spelling of the IRI.
    pub(crate) async fn fetch(index: &Arc<Index>, iri: &Iri) -> Result<Option<Self>> {
        for spelling in standard::spellings(iri) {
            if let Some(releases) = index.versions(&spelling).await? {
                return Ok(Some(Self {
                    releases: releases.into(),
                    ..Self::empty(index, &spelling)
                }));
            }
        }
        Ok(None)
    }

    /// Returns an empty version list for `iri` in `index`.
    pub(super) fn empty(index: &Arc<Index>, iri: &Iri) -> Self {
        let first = ListingIndex {
            index: index.clone(),
            iri: iri.clone(),
            relation: IndexRelation::Other,
            rule: SourceRule::Keep,
        };
        Self {
            releases: Arc::default(),
            first,
            merged: Vec::new(),
            is_stale: false,
            unlisted_pin: None,
        }
    }

    pub(crate) fn release(&self, version: &Version) -> Option<&Release> {
        let position = self.releases.binary_search_by(|release| version.cmp(&release.version));
        self.releases.get(position.ok()?)
    }

    pub(crate) fn listing(&self, version: &Version) -> &ListingIndex {
        let merged = self.merged.iter().find(|(merged, _)| merged == version);
        merged.map_or(&self.first, |(_, listing)| listing)
    }

    /// Returns the name of the index that lists `version`, if that is a custom index.
    pub(crate) fn custom_index(&self, version: &Version) -> Option<String> {
        self.listing(version).index.url().custom_name().map(str::to_owned)
    }

    /// Returns the location of a release's files.
    pub(crate) async fn source(&self, version: &Version) -> Result<Option<Source>> {
        let listing = self.listing(version);
        listing.index.source(&listing.iri, version).await
    }

    pub(super) fn add_unlisted(&mut self, version: Version) {
        let mut releases = self.releases.to_vec();
        let position = releases.partition_point(|release| release.version > version);
        releases.insert(position, Release::new(version.clone()));
        self.releases = releases.into();
        self.unlisted_pin = Some(version);
    }

    /// Returns a message that the index's data is older than the `pinned` version.
    pub(crate) fn describe_stale_data(&self, pinned: &Version) -> String {
        format!(
            "the data from `{}` is out of date: it does not list {} {pinned}, which was locked \
             from that index",
            self.first.index.url(),
            self.first.iri.short()
        )
    }

    /// Adds the versions that only `later` has.
    pub(super) fn merge(&mut self, later: &Self) {
        let mut releases = self.releases.to_vec();
        for release in later.releases.iter() {
            if self.release(&release.version).is_none() {
                releases.push(release.clone());
                self.merged.push((release.version.clone(), later.first.clone()));
            }
        }
        releases.sort_by(|a, b| b.version.cmp(&a.version));
        self.releases = releases.into();
    }
}

impl OpenIndex {
    /// Describes how this index relates to the project `iri`, which is locked from `origin`.
    pub(super) fn facts(&self, iri: &Iri, origin: Option<&PinOrigin>) -> IndexFacts {
        IndexFacts {
            role: self.role,
            is_public: self.is_public,
            is_directory: self.index.url().directory().is_some(),
            is_origin: matches!(origin, Some(PinOrigin::Index(origin)) if self.index.is_at(origin)),
            reserves: self.reserves(iri),
        }
    }

    fn reserves(&self, iri: &Iri) -> bool {
        publisher(iri)
            .is_some_and(|publisher| self.publishers.iter().any(|reserved| reserved == publisher))
    }
}

impl LockfileIndex {
    pub(super) fn has_publisher_of(&self, iri: &Iri) -> bool {
        publisher(iri).is_some()
            && self.projects.iter().any(|locked| publisher(locked) == publisher(iri))
    }
}

fn publisher(iri: &Iri) -> Option<&str> {
    iri.names().map(|(publisher, _)| publisher)
}

impl Indexes {
    /// Opens the indexes without making any request. If no index is configured, as with
    /// `--no-index`, the lockfile's indexes are not used either.
    pub(crate) fn new(
        config: &Config,
        pins: Pins,
        client: &Arc<Client>,
        strategy: IndexStrategy,
        options: IndexOptions,
    ) -> Self {
        let open =
            |url: &IndexUrl| Arc::new(Index::new(url.clone(), client.clone(), options.clone()));
        let mut configured = Vec::new();
        for entry in &config.indexes {
            let index = match &entry.custom {
                Some(custom) => Arc::new(Index::custom(custom, client.clone())),
                None => open(&entry.url),
            };
            configured.push(OpenIndex {
                index,
                role: entry.role,
                is_public: entry.url.is_public(),
                publishers: entry.publishers.clone(),
            });
        }

        let mut lockfile_indexes = Vec::<LockfileIndex>::new();
        for (iri, pin) in pins.iter() {
            let PinOrigin::Index(origin) = &pin.origin else { continue };
            let covers = |entry: &OpenIndex| {
                entry.reserves(iri)
                    || (entry.role != IndexRole::Replaced && entry.index.is_at(origin))
            };
            if configured.is_empty() || configured.iter().any(covers) {
                continue;
            }
            match lockfile_indexes.iter_mut().find(|known| known.index.url() == origin) {
                Some(known) => known.projects.push(iri.clone()),
                None => lockfile_indexes.push(LockfileIndex {
                    index: open(origin),
                    projects: vec![iri.clone()],
                    substitute: OnceCell::new(),
                }),
            }
        }
        lockfile_indexes.sort_by_cached_key(|entry| entry.index.url().to_string());
        for entry in &mut lockfile_indexes {
            entry.projects.sort();
        }

        Self {
            configured: configured.into(),
            lockfile_indexes: lockfile_indexes.into(),
            pins: Arc::new(pins),
            moves: IndexMoves::default(),
            strategy,
            exclude_newer: None,
            may_query_public: true,
            is_offline: client.offline,
            progress: client.progress.clone(),
            options,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.configured.is_empty()
    }

    /// Whether the lockfile uses an index that the configuration does not name.
    pub(crate) fn has_lockfile_indexes(&self) -> bool {
        !self.lockfile_indexes.is_empty()
    }

    pub(crate) fn has_several(&self) -> bool {
        self.configured.len() + self.lockfile_indexes.len() > 1
    }

    pub(crate) fn freshness(&self, iri: &Iri) -> Freshness {
        self.options.refresh.of(Some(iri))
    }

    pub(crate) fn pin(&self, iri: &Iri) -> Option<&Pin> {
        self.pins.get(iri)
    }

    /// Returns which indexes the command may switch the project `iri` to.
    pub(super) fn mobility(&self, iri: &Iri) -> IndexMobility {
        let is_custom = self.pin(iri).is_some_and(|pin| pin.origin.is_custom());
        match self.moves.of(iri) {
            // Custom indexes always come first, so no other index can be ahead of the origin.
            IndexMobility::Ahead if is_custom => IndexMobility::Stay,
            mobility => mobility,
        }
    }

    /// Whether `publishers` restricts the project to certain indexes.
    pub(crate) fn is_reserved(&self, iri: &Iri) -> bool {
        self.configured.iter().any(|entry| entry.reserves(iri))
    }

    /// Returns the configured indexes that may be searched for the project, in order.
    pub(super) fn allowed(&self, iri: &Iri) -> Vec<&OpenIndex> {
        let is_reserved = self.is_reserved(iri);
        let is_allowed = |entry: &&OpenIndex| entry.facts(iri, None).is_allowed(is_reserved);
        self.configured.iter().filter(is_allowed).collect()
    }

    /// Whether the project may come from the configured index at `url`.
    pub(crate) fn allows(&self, iri: &Iri, url: &IndexUrl) -> bool {
        self.allowed(iri).iter().any(|entry| entry.index.is_at(url))
    }

    /// Returns the origin index of `pin`, if that index is configured.
    pub(crate) fn configured_origin(&self, pin: &Pin) -> Option<&Index> {
        let PinOrigin::Index(origin) = &pin.origin else { return None };
        self.configured.iter().find(|entry| entry.index.is_at(origin)).map(|entry| &*entry.index)
    }

    /// Returns the index at `origin`, if only the lockfile names that index.
    pub(super) fn unconfigured(&self, origin: &IndexUrl) -> Option<&Arc<Index>> {
        self.lockfile_indexes.iter().map(|entry| &entry.index).find(|index| index.url() == origin)
    }

    /// Returns the error for a command that cannot keep `pin`, because `listed` is too stale.
    pub(crate) fn stale_data_error(&self, listed: &ListedProject, pin: &Pin) -> Error {
        let message = listed.describe_stale_data(&pin.version);
        if self.is_offline && listed.first.index.url().directory().is_none() {
            return Error::offline(message);
        }
        Error::new(ErrorKind::Gone, message)
            .hint("update that copy of the index, or pass an up-to-date mirror with `--index`")
            .hint(format!(
                "if the index was rebuilt without that release, run `{}`",
                switch_command(&listed.first.iri, Some(listed.first.index.url()))
            ))
    }

    /// Fetches a project's version list from `index`, and adds a hint to any error.
    pub(super) async fn query(
        &self,
        index: &Arc<Index>,
        iri: &Iri,
    ) -> Result<Option<ListedProject>> {
        ListedProject::fetch(index, iri)
            .await
            .map_err(|error| self.add_public_index_hint(index, error))
    }

    /// Adds a hint if `index` is the built-in public index, which the user may not know is queried.
    pub(crate) fn add_public_index_hint(&self, index: &Index, error: Error) -> Error {
        let is_built_in = |entry: &OpenIndex| {
            entry.role == IndexRole::BuiltIn && entry.index.url() == index.url()
        };
        if !self.configured.iter().any(is_built_in) || *error.kind() == ErrorKind::Offline {
            return error;
        }
        error.hint(
            "Kerpin queries the public index for any project that no other index has. To prevent \
             that, pass `--default-index URL`, or set `default = true` on an `[[index]]` in \
             `sysand.toml`",
        )
    }
}
