//! The indexes of one command: the configured ones, and those that only the lockfile remembers.

use std::sync::Arc;

use semver::Version;
use tokio::sync::OnceCell;

use super::pins::{Home, IndexMobility, IndexMoves, Pin, Pins};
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
    pub(super) remembered: Arc<[LockfileIndex]>,
    pub(super) pins: Arc<Pins>,
    pub(crate) moves: IndexMoves,
    pub(crate) strategy: IndexStrategy,
    pub(crate) exclude_newer: Option<Moment>,
    /// Off when only looking for advice, which is no reason to tell the public index any name.
    pub(crate) asks_public: bool,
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

/// An index that the lockfile uses, and that is not configured under that URL.
pub(super) struct LockfileIndex {
    pub(super) index: Arc<Index>,
    /// The projects that are locked from it, sorted.
    pub(super) projects: Vec<Iri>,
    pub(super) stand_in: OnceCell<StandIn>,
}

/// What the configuration has in place of a [`LockfileIndex`] index.
pub(super) enum StandIn {
    Nothing,
    /// An index whose `index_root` it is.
    SameIndex,
    /// An index that lists every one of its pins.
    Mirror(Arc<Index>),
}

/// An index that lists a project.
#[derive(Clone)]
pub(crate) struct ListingIndex {
    pub(crate) index: Arc<Index>,
    /// The spelling that it keeps the project under.
    pub(crate) iri: Iri,
    pub(crate) relation: IndexRelation,
    pub(crate) rule: SourceRule,
}

/// A project's releases, newest first, and who lists each.
pub(crate) struct ListedProject {
    pub(crate) releases: Arc<[Release]>,
    /// The index that answered first.
    pub(crate) first: ListingIndex,
    /// The releases that only later indexes list, under [`IndexStrategy::Merge`].
    pooled: Vec<(Version, ListingIndex)>,
    /// Whether the index lacks the pinned version only because its data is stale.
    pub(crate) is_behind: bool,
    /// The pinned version, if it is among `releases` only because the lockfile has it.
    pub(crate) unlisted_pin: Option<Version>,
}

impl ListedProject {
    /// What `index` lists of a project, under any of its spellings.
    pub(crate) async fn by(index: &Arc<Index>, iri: &Iri) -> Result<Option<Self>> {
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

    /// A listing of `iri` in `index` with no releases.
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
            pooled: Vec::new(),
            is_behind: false,
            unlisted_pin: None,
        }
    }

    pub(crate) fn release(&self, version: &Version) -> Option<&Release> {
        let position = self.releases.binary_search_by(|release| version.cmp(&release.version));
        self.releases.get(position.ok()?)
    }

    pub(crate) fn holder(&self, version: &Version) -> &ListingIndex {
        let pooled = self.pooled.iter().find(|(pooled, _)| pooled == version);
        pooled.map_or(&self.first, |(_, holder)| holder)
    }

    /// The name of the custom index that lists `version`, if such an index does.
    pub(crate) fn custom_index(&self, version: &Version) -> Option<String> {
        self.holder(version).index.url().custom_name().map(str::to_owned)
    }

    /// Where the files of a release are.
    pub(crate) async fn source(&self, version: &Version) -> Result<Option<Source>> {
        let holder = self.holder(version);
        holder.index.source(&holder.iri, version).await
    }

    pub(super) fn add_unlisted(&mut self, version: Version) {
        let mut releases = self.releases.to_vec();
        let position = releases.partition_point(|release| release.version > version);
        releases.insert(position, Release::new(version.clone()));
        self.releases = releases.into();
        self.unlisted_pin = Some(version);
    }

    /// Says that the index's data is older than the `pinned` version.
    pub(crate) fn describe_lag(&self, pinned: &Version) -> String {
        format!(
            "the data from `{}` is out of date: it does not list {} {pinned}, which is locked from there",
            self.first.index.url(),
            self.first.iri.short()
        )
    }

    /// Adds the versions that only `later` has.
    pub(super) fn pool(&mut self, later: &Self) {
        let mut releases = self.releases.to_vec();
        for release in later.releases.iter() {
            if self.release(&release.version).is_none() {
                releases.push(release.clone());
                self.pooled.push((release.version.clone(), later.first.clone()));
            }
        }
        releases.sort_by(|a, b| b.version.cmp(&a.version));
        self.releases = releases.into();
    }
}

impl OpenIndex {
    /// How it relates to the project `iri`, which is locked from `home`.
    pub(super) fn facts(&self, iri: &Iri, home: Option<&Home>) -> IndexFacts {
        IndexFacts {
            role: self.role,
            is_public: self.is_public,
            is_directory: self.index.url().directory().is_some(),
            is_home: matches!(home, Some(Home::Index(home)) if self.index.is_at(home)),
            reserves: self.reserves(iri),
        }
    }

    fn reserves(&self, iri: &Iri) -> bool {
        publisher(iri).is_some_and(|publisher| self.publishers.iter().any(|own| own == publisher))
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
    /// Makes no request yet. Without any configured index, as under `--no-index`, none is asked.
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

        let mut remembered = Vec::<LockfileIndex>::new();
        for (iri, pin) in pins.iter() {
            let Home::Index(home) = &pin.home else { continue };
            let covers = |entry: &OpenIndex| {
                entry.reserves(iri)
                    || (entry.role != IndexRole::Replaced && entry.index.is_at(home))
            };
            if configured.is_empty() || configured.iter().any(covers) {
                continue;
            }
            match remembered.iter_mut().find(|known| known.index.url() == home) {
                Some(known) => known.projects.push(iri.clone()),
                None => remembered.push(LockfileIndex {
                    index: open(home),
                    projects: vec![iri.clone()],
                    stand_in: OnceCell::new(),
                }),
            }
        }
        remembered.sort_by_cached_key(|entry| entry.index.url().to_string());
        for entry in &mut remembered {
            entry.projects.sort();
        }

        Self {
            configured: configured.into(),
            remembered: remembered.into(),
            pins: Arc::new(pins),
            moves: IndexMoves::default(),
            strategy,
            exclude_newer: None,
            asks_public: true,
            is_offline: client.offline,
            progress: client.progress.clone(),
            options,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.configured.is_empty()
    }

    /// Whether the lockfile uses an index that the configuration does not name.
    pub(crate) fn has_unconfigured(&self) -> bool {
        !self.remembered.is_empty()
    }

    pub(crate) fn has_several(&self) -> bool {
        self.configured.len() + self.remembered.len() > 1
    }

    pub(crate) fn freshness(&self, iri: &Iri) -> Freshness {
        self.options.refresh.of(Some(iri))
    }

    pub(crate) fn pin(&self, iri: &Iri) -> Option<&Pin> {
        self.pins.get(iri)
    }

    /// How far the command may move the project `iri` between indexes.
    pub(super) fn mobility(&self, iri: &Iri) -> IndexMobility {
        let is_custom = self.pin(iri).is_some_and(|pin| pin.home.is_custom());
        match self.moves.of(iri) {
            // Custom indexes come first, so naming another index does not put that index ahead.
            IndexMobility::Ahead if is_custom => IndexMobility::Stay,
            mobility => mobility,
        }
    }

    /// Whether `publishers` ties the project to certain indexes.
    pub(crate) fn is_reserved(&self, iri: &Iri) -> bool {
        self.configured.iter().any(|entry| entry.reserves(iri))
    }

    /// The configured indexes that the project may be sought in, in order.
    pub(super) fn allowed(&self, iri: &Iri) -> Vec<&OpenIndex> {
        let is_reserved = self.is_reserved(iri);
        let is_allowed = |entry: &&OpenIndex| entry.facts(iri, None).is_allowed(is_reserved);
        self.configured.iter().filter(is_allowed).collect()
    }

    /// Whether the project may come from the configured index at `url`.
    pub(crate) fn allows(&self, iri: &Iri, url: &IndexUrl) -> bool {
        self.allowed(iri).iter().any(|entry| entry.index.is_at(url))
    }

    /// The index that `pin` is locked from, if it is one of the configured indexes.
    pub(crate) fn configured_home(&self, pin: &Pin) -> Option<&Index> {
        let Home::Index(home) = &pin.home else { return None };
        self.configured.iter().find(|entry| entry.index.is_at(home)).map(|entry| &*entry.index)
    }

    /// The index at `home`, if only the lockfile knows it.
    pub(super) fn unconfigured(&self, home: &IndexUrl) -> Option<&Arc<Index>> {
        self.remembered.iter().map(|entry| &entry.index).find(|index| index.url() == home)
    }

    /// The error for a command that cannot keep `pin`, because `listed` is too old to have it.
    pub(crate) fn lag_error(&self, listed: &ListedProject, pin: &Pin) -> Error {
        let message = listed.describe_lag(&pin.version);
        if self.is_offline && listed.first.index.url().directory().is_none() {
            return Error::new(ErrorKind::Offline, message)
                .hint("run the command once without `--offline`");
        }
        Error::new(ErrorKind::Gone, message)
            .hint("update that copy of the index, or name a current mirror with `--index`")
            .hint(format!(
                "if the index was rebuilt without that release, run `kerpin update {} --switch-index`",
                listed.first.iri.for_shell()
            ))
    }

    /// What `index` lists of a project.
    pub(super) async fn ask(&self, index: &Arc<Index>, iri: &Iri) -> Result<Option<ListedProject>> {
        ListedProject::by(index, iri).await.map_err(|error| self.explain_failure(index, error))
    }

    /// Says why `index` was asked if it is the built-in one, whose failure nobody expects.
    pub(crate) fn explain_failure(&self, index: &Index, error: Error) -> Error {
        let is_built_in = |entry: &OpenIndex| {
            entry.role == IndexRole::BuiltIn && entry.index.url() == index.url()
        };
        if !self.configured.iter().any(is_built_in) || *error.kind() == ErrorKind::Offline {
            return error;
        }
        error.hint(
            "the public index is asked for any project that no other index has; to stop that, set \
             `--default-index`, or `default = true` on an `[[index]]` in `sysand.toml`",
        )
    }
}
