//! Reads the names, descriptions and exports of the projects in the indexes, for searching.

use std::collections::HashSet;
use std::sync::Arc;

use crate::index::{CatalogProject, Index, IndexUrl, ReadEnvironment};
use crate::model::{Iri, ProjectInfo, Release, best_release, short_form};
use crate::sources::{Indexes, ListedProject, indexes_in_order, list_project};
use crate::{Result, tasks};

/// In an index with more projects than this, reading every manifest would take too many requests.
const MAX_FULL_SEARCH_PROJECTS: usize = 500;

const CONCURRENT_LOOKUPS: usize = 32;

/// A summary of a project's preferred release.
pub(crate) struct ProjectSummary {
    pub(crate) iri: Iri,
    pub(crate) release: Release,
    /// The project's name, description and topics. They are empty if they could not be read.
    pub(crate) info: ProjectInfo,
    pub(crate) exports: Vec<String>,
    pub(crate) index: IndexUrl,
}

/// Returns the projects whose preferred release exports `symbol`. Large indexes without a catalog
/// are skipped.
pub(super) async fn find_exporters(indexes: &Indexes, symbol: &str) -> Result<Vec<Iri>> {
    let mut iris = Vec::new();
    for summary in summarize(indexes, &|_| false, &|_| {}).await? {
        if summary.exports.iter().any(|name| name == symbol) {
            iris.push(summary.iri);
        }
    }
    Ok(iris)
}

/// Summarizes the projects of every index.
///
/// In a large index without a catalog, only the projects that match `is_likely` are read, and
/// `on_large` is called if any project is skipped.
pub(crate) async fn summarize(
    indexes: &Indexes,
    is_likely: &(dyn Fn(&Iri) -> bool + Sync),
    on_large: &(dyn Fn(&IndexUrl) + Sync),
) -> Result<Vec<ProjectSummary>> {
    let mut seen = HashSet::new();
    let mut jobs = Vec::new();
    for index in indexes_in_order(indexes, None).await {
        let iris =
            index.iris().await.map_err(|error| indexes.add_public_index_hint(&index, error))?;
        let is_small = iris.len() <= MAX_FULL_SEARCH_PROJECTS;
        let mut is_complete = true;
        for iri in iris.into_iter().filter(|iri| seen.insert(iri.clone())) {
            if is_small || is_likely(&iri) || index.catalog_project(&iri).await?.is_some() {
                jobs.push(summary(indexes.clone(), index.clone(), iri));
            } else {
                is_complete = false;
            }
        }
        if !is_complete {
            on_large(index.url());
        }
    }
    Ok(tasks::all(jobs, CONCURRENT_LOOKUPS).await?.into_iter().flatten().collect())
}

/// Summarizes one project. `first` is the first index that lists the project.
async fn summary(indexes: Indexes, first: Arc<Index>, iri: Iri) -> Result<Option<ProjectSummary>> {
    let listed = if indexes.pin(&iri).is_some() || indexes.is_reserved(&iri) {
        list_project(&indexes, &iri).await
    } else {
        ListedProject::fetch(&first, &iri).await
    };
    let Some(listed) = skip_if_invalid(listed)? else { return Ok(None) };
    let Some(release) = best_release(&listed.releases, |release| release).cloned() else {
        return Ok(None);
    };
    let listing = listed.listing(&release.version);
    let (info, exports) = match listing.index.catalog_project(&listing.iri).await?.as_deref() {
        Some(CatalogProject { name, description, topic, exports, .. }) => {
            let (name, description, topic) = (name.clone(), description.clone(), topic.clone());
            (ProjectInfo { name, description, topic, ..ProjectInfo::default() }, exports.clone())
        }
        None => {
            let manifest =
                skip_if_invalid(listing.index.manifest(&listing.iri, &release.version).await)?;
            manifest.map(|it| short_form(&it.info, &it.meta.exports())).unwrap_or_default()
        }
    };
    Ok(Some(ProjectSummary { iri, release, info, exports, index: listing.index.url().clone() }))
}

/// Treats an invalid project as missing, so that it does not hide the other results. An outage is
/// still an error, because the unreachable project could be a match.
fn skip_if_invalid<T>(found: Result<Option<T>>) -> Result<Option<T>> {
    match found {
        Err(error) if !error.is_outage() => Ok(None),
        found => found,
    }
}
