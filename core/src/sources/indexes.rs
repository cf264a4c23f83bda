//! Several indexes, asked in order.

use std::sync::Arc;

use semver::Version;

use crate::Result;
use crate::index::{Index, IndexOptions, ReadEnvironment};
use crate::model::{Iri, Manifest, Project, Release, Source, Usage, standard};
use crate::transport::{Client, Freshness, IndexUrl};

/// What to do when several indexes list a project.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum IndexStrategy {
    /// Use the first alone, so that a public index cannot shadow a private name.
    #[default]
    First,
    /// Pool their versions; for one version the first index wins.
    Merge,
}

#[derive(Clone)]
pub(crate) struct Indexes {
    pub(crate) all: Arc<[Index]>,
    pub(crate) strategy: IndexStrategy,
    /// How many of them are asked.
    pub(crate) asked: usize,
    options: IndexOptions,
}

/// A project's releases, newest first, and who lists each.
pub(crate) struct Listed {
    pub(crate) releases: Arc<[Release]>,
    /// For each release: the index, and the IRI that it keeps the project under.
    holders: Vec<(usize, Iri)>,
}

impl Indexes {
    pub(crate) fn new(
        urls: &[IndexUrl],
        client: &Arc<Client>,
        strategy: IndexStrategy,
        options: IndexOptions,
    ) -> Self {
        Self {
            all: urls
                .iter()
                .map(|url| Index::new(url.clone(), client.clone(), options.clone()))
                .collect(),
            strategy,
            asked: urls.len(),
            options,
        }
    }

    pub(crate) fn freshness(&self, iri: &Iri) -> Freshness {
        self.options.refresh.of(Some(iri))
    }

    /// Asks one index after another: a later one never hears of a name that an earlier one has.
    pub(crate) async fn list(&self, iri: &Iri) -> Result<Option<Listed>> {
        let mut pooled = None::<Vec<_>>;
        for (position, index) in self.all.iter().enumerate().take(self.asked) {
            for spelling in standard::spellings(iri) {
                if let Some(releases) = index.versions(&spelling).await? {
                    pooled.get_or_insert_default().extend(
                        releases.into_iter().map(|release| (release, (position, spelling.clone()))),
                    );
                    break;
                }
            }
            if pooled.is_some() && self.strategy == IndexStrategy::First {
                break;
            }
        }
        Ok(pooled.map(|mut pooled| {
            pooled.sort_by(|a, b| b.0.version.cmp(&a.0.version));
            pooled.dedup_by(|later, earlier| later.0.version == earlier.0.version);
            let (releases, holders): (Vec<_>, _) = pooled.into_iter().unzip();
            Listed { releases: releases.into(), holders }
        }))
    }

    pub(crate) fn holder<'a>(
        &'a self,
        listed: &'a Listed,
        version: &Version,
    ) -> Option<(&'a Index, &'a Iri)> {
        let position =
            listed.releases.binary_search_by(|release| version.cmp(&release.version)).ok()?;
        let (index, iri) = listed.holders.get(position)?;
        Some((self.all.get(*index)?, iri))
    }

    pub(crate) async fn usages(
        &self,
        listed: &Listed,
        version: &Version,
    ) -> Result<Option<Result<Vec<Usage>>>> {
        let Some((index, iri)) = self.holder(listed, version) else { return Ok(None) };
        index.usages(iri, version).await
    }

    pub(crate) async fn open(&self, listed: &Listed, version: &Version) -> Result<Option<Project>> {
        let Some((index, iri)) = self.holder(listed, version) else { return Ok(None) };
        index.open(iri, version).await
    }

    pub(crate) async fn manifest(
        &self,
        listed: &Listed,
        version: &Version,
    ) -> Result<Option<Manifest>> {
        let Some((index, iri)) = self.holder(listed, version) else { return Ok(None) };
        index.manifest(iri, version).await
    }

    /// What one index says of one version.
    pub(crate) async fn lookup(
        index: &Index,
        iri: &Iri,
        version: &Version,
    ) -> Result<Option<(Release, Option<Source>)>> {
        for spelling in standard::spellings(iri) {
            let releases = index.versions(&spelling).await?.unwrap_or_default();
            if let Some(release) = releases.into_iter().find(|release| release.version == *version)
            {
                return Ok(Some((release, index.source(&spelling, version).await?)));
            }
        }
        Ok(None)
    }

    /// "`a`, `b`", for messages.
    pub(crate) fn names(&self) -> String {
        self.all.iter().map(|index| format!("`{}`", index.url())).collect::<Vec<_>>().join(", ")
    }
}
