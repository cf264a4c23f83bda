//! What the projects of the indexes say of themselves, for searching.

use std::collections::HashSet;
use std::sync::Arc;

use crate::index::{CatalogProject, Index, IndexUrl, ReadEnvironment};
use crate::model::{Iri, ProjectInfo, Release, best_release};
use crate::sources::{Indexes, ListedProject, indexes_in_order, list_project};
use crate::{Result, tasks};

/// Beyond this many projects, reading each one's description would take too many requests.
const DEEP_SEARCH: usize = 500;

const LOOKUPS: usize = 32;

/// A project at its best release.
pub(crate) struct ProjectSummary {
    pub(crate) iri: Iri,
    pub(crate) release: Release,
    /// Its name, description and topics, as far as they could be read.
    pub(crate) info: ProjectInfo,
    pub(crate) exports: Vec<String>,
    pub(crate) index: IndexUrl,
}

/// The projects whose best release exports `symbol`, in the indexes that are small enough to tell.
pub(super) async fn exporters(indexes: &Indexes, symbol: &str) -> Result<Vec<Iri>> {
    let mut iris = Vec::new();
    for summary in summarize(indexes, &|_| false, &|_| {}).await? {
        if summary.exports.iter().any(|name| name == symbol) {
            iris.push(summary.iri);
        }
    }
    Ok(iris)
}

/// Every project of each index that is small or has a catalog, and of the others those that `is_likely`.
pub(crate) async fn summarize(
    indexes: &Indexes,
    is_likely: &(dyn Fn(&Iri) -> bool + Sync),
    on_large: &(dyn Fn(&IndexUrl) + Sync),
) -> Result<Vec<ProjectSummary>> {
    let mut seen = HashSet::new();
    let mut jobs = Vec::new();
    for index in indexes_in_order(indexes, None).await {
        let iris = index.iris().await.map_err(|error| indexes.explain_failure(&index, error))?;
        let is_small = iris.len() <= DEEP_SEARCH;
        let mut is_whole = true;
        for iri in iris.into_iter().filter(|iri| seen.insert(iri.clone())) {
            if is_small || is_likely(&iri) || index.catalog_project(&iri).await?.is_some() {
                jobs.push(summary(indexes.clone(), index.clone(), iri));
            } else {
                is_whole = false;
            }
        }
        if !is_whole {
            on_large(index.url());
        }
    }
    Ok(tasks::all(jobs, LOOKUPS).await?.into_iter().flatten().collect())
}

/// `first` is the first index that lists the project.
async fn summary(indexes: Indexes, first: Arc<Index>, iri: Iri) -> Result<Option<ProjectSummary>> {
    let listed = if indexes.pin(&iri).is_some() || indexes.is_reserved(&iri) {
        list_project(&indexes, &iri).await
    } else {
        ListedProject::by(&first, &iri).await
    };
    let Some(listed) = unless_broken(listed)? else { return Ok(None) };
    let Some(release) = best_release(&listed.releases, |release| release).cloned() else {
        return Ok(None);
    };
    let holder = listed.holder(&release.version);
    let (info, exports) = match holder.index.catalog_project(&holder.iri).await?.as_deref() {
        Some(CatalogProject { name, description, topic, exports, .. }) => {
            let (name, description, topic) = (name.clone(), description.clone(), topic.clone());
            (ProjectInfo { name, description, topic, ..ProjectInfo::default() }, exports.clone())
        }
        None => {
            let manifest =
                unless_broken(holder.index.manifest(&holder.iri, &release.version).await)?;
            manifest.map(|manifest| (manifest.info, manifest.meta.exports())).unwrap_or_default()
        }
    };
    Ok(Some(ProjectSummary { iri, release, info, exports, index: holder.index.url().clone() }))
}

/// One malformed project should not hide the others. A project that cannot be read may be a match.
fn unless_broken<T>(found: Result<Option<T>>) -> Result<Option<T>> {
    match found {
        Err(error) if !error.is_outage() => Ok(None),
        found => found,
    }
}
