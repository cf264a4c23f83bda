//! Defines the options for reading an index: strictness, revalidation and use of the catalog.

use crate::cache::Freshness;
use crate::model::Iri;

/// Which cached index data to revalidate, even if the data is still fresh.
#[derive(Debug, Clone, Default)]
pub enum Refresh {
    /// Use cached data while it is fresh.
    #[default]
    Nothing,
    /// Revalidate the version lists of these projects.
    Projects(Vec<Iri>),
    /// Revalidate everything. The catalog may replace the version lists, except for these projects.
    Catalog(Vec<Iri>),
    /// Revalidate everything, and do not use the catalog.
    Everything,
}

impl Refresh {
    /// Whether the catalog may be used in place of the version list of `project`.
    pub(super) fn allows_catalog_for(&self, project: &Iri) -> bool {
        match self {
            Self::Nothing => true,
            Self::Projects(iris) | Self::Catalog(iris) => !iris.contains(project),
            Self::Everything => false,
        }
    }

    /// Returns the freshness required for a file of `project`, or for an index-wide file if `None`.
    pub(crate) fn of(&self, project: Option<&Iri>) -> Freshness {
        match self {
            Self::Catalog(_) | Self::Everything => Freshness::Revalidated,
            Self::Projects(iris) if project.is_some_and(|iri| iris.contains(iri)) => {
                Freshness::Revalidated
            }
            _ => Freshness::Recent,
        }
    }
}

/// How to read an index.
#[derive(Debug, Clone, Default)]
pub struct IndexOptions {
    /// Require `project_digest`, even if the index's settings do not enable `project_digests`.
    pub strict: bool,
    /// Which cached index data to revalidate.
    pub refresh: Refresh,
    /// When to fetch the catalog, if the index has one.
    pub catalog: CatalogUse,
    /// Read the files at the index's own address, even if its settings name another `index_root`.
    pub ignore_index_root: bool,
}

/// When a catalog is fetched.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum CatalogUse {
    /// Read only the version lists.
    #[default]
    Never,
    /// Fetch the catalog if it costs less than the version lists that it replaces.
    IfCheaper,
    /// Always fetch the catalog. This is for commands that read every project.
    Always,
}
