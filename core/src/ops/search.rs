//! `search`: finding projects by what they say of themselves.

use std::collections::HashSet;
use std::sync::Arc;

use semver::Version;
use serde::Serialize;

use super::context::LookupContext;
use super::lookup::best;
use crate::index::{Index, ReadEnvironment, Refresh};
use crate::model::{Iri, Manifest, Release, Status};
use crate::sources::{Indexes, ListedProject};
use crate::transport::IndexUrl;
use crate::{Result, Session, tasks};

/// Beyond this many projects, reading each one's description would take too many requests.
const DEEP_SEARCH: usize = 500;
const LOOKUPS: usize = 32;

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

/// A project at its best release.
struct ProjectSummary {
    iri: Iri,
    release: Release,
    manifest: Option<Manifest>,
    index: IndexUrl,
}

/// The projects that have every word of `text` in their IRI, name, description, topics or exports.
/// In an index of over 500 projects only IRIs are searched.
pub async fn search(session: &Session, text: &str) -> Result<Vec<Match>> {
    let indexes = LookupContext::read(session)?.indexes(session, Refresh::Nothing);
    let words: Vec<_> = text.split_whitespace().map(str::to_lowercase).collect();
    let on_large = |url: &IndexUrl| {
        session.progress().notice(&format!("`{url}` is large, so only its IRIs are searched"));
    };
    let summaries = summarize(&indexes, &|iri| has_all(&words, iri.short()), &on_large).await?;

    let mut matches = Vec::new();
    for ProjectSummary { iri, release, manifest, index } in summaries {
        let (info, exports) =
            manifest.map(|manifest| (manifest.info, manifest.meta.exports())).unwrap_or_default();
        let description = info.description.as_deref().unwrap_or_default();
        let about =
            [iri.short(), &info.name, description, &info.topic.join(" "), &exports.join(" ")];
        if has_all(&words, &about.join(" ")) {
            let Release { version, status, .. } = release;
            matches.push(Match {
                iri,
                version,
                status,
                description: info.description,
                index: index.to_string(),
            });
        }
    }
    matches.sort_by_cached_key(|found| (!has_all(&words, found.iri.short()), found.iri.clone()));
    Ok(matches)
}

/// The projects whose best release exports `symbol`, in the indexes that are small enough to tell.
pub(super) async fn exporters(indexes: &Indexes, symbol: &str) -> Result<Vec<Iri>> {
    let mut iris = Vec::new();
    for summary in summarize(indexes, &|_| false, &|_| {}).await? {
        if summary.manifest.is_some_and(|manifest| manifest.meta.index.contains_key(symbol)) {
            iris.push(summary.iri);
        }
    }
    Ok(iris)
}

fn has_all(words: &[String], text: &str) -> bool {
    let text = text.to_lowercase();
    words.iter().all(|word| text.contains(word.trim_start_matches("pkg:sysand/")))
}

/// Every project of each small index, and of a large one those that `is_likely`.
async fn summarize(
    indexes: &Indexes,
    is_likely: &(dyn Fn(&Iri) -> bool + Sync),
    on_large: &(dyn Fn(&IndexUrl) + Sync),
) -> Result<Vec<ProjectSummary>> {
    let mut seen = HashSet::new();
    let mut jobs = Vec::new();
    for index in indexes.in_order(None).await {
        let iris = index.iris().await.map_err(|error| indexes.explain_public_index(error))?;
        let is_small = iris.len() <= DEEP_SEARCH;
        if !is_small {
            on_large(index.url());
        }
        for iri in iris {
            if seen.insert(iri.clone()) && (is_small || is_likely(&iri)) {
                jobs.push(summary(indexes.clone(), index.clone(), iri));
            }
        }
    }
    Ok(tasks::all(jobs, LOOKUPS).await?.into_iter().flatten().collect())
}

/// `first` is the first index that lists the project.
async fn summary(indexes: Indexes, first: Arc<Index>, iri: Iri) -> Result<Option<ProjectSummary>> {
    let listed = if indexes.pin(&iri).is_some() || indexes.is_reserved(&iri) {
        indexes.list(&iri).await
    } else {
        ListedProject::by(&first, &iri).await
    };
    let Some(listed) = unless_broken(listed)? else { return Ok(None) };
    let Some(release) = best(&listed.releases).cloned() else { return Ok(None) };
    let holder = listed.holder(&release.version);
    let manifest = unless_broken(holder.index.manifest(&holder.iri, &release.version).await)?;
    Ok(Some(ProjectSummary { iri, release, manifest, index: holder.index.url().clone() }))
}

/// One broken project should not hide the others.
fn unless_broken<T>(found: Result<Option<T>>) -> Result<Option<T>> {
    match found {
        Err(error) if !error.is_unreachable() => Ok(None),
        found => found,
    }
}
