//! How strictly, and how freshly, an index is read.

use crate::cache::Freshness;
use crate::model::Iri;

/// Which listings the server has to confirm, even if the cache has them fresh.
#[derive(Debug, Clone, Default)]
pub enum Refresh {
    /// Trust the cache while it is fresh.
    #[default]
    Nothing,
    /// Those of these projects.
    Projects(Vec<Iri>),
    /// All of them, or a catalog in place of all but those of these projects.
    Catalog(Vec<Iri>),
    /// All of them.
    Everything,
}

impl Refresh {
    /// Whether a catalog may answer for `project`.
    pub(super) fn allows_catalog_for(&self, project: &Iri) -> bool {
        match self {
            Self::Nothing => true,
            Self::Projects(iris) | Self::Catalog(iris) => !iris.contains(project),
            Self::Everything => false,
        }
    }

    /// For a file of `project`, or of the index as a whole.
    pub(crate) fn of(&self, project: Option<&Iri>) -> Freshness {
        match self {
            Self::Catalog(_) | Self::Everything => Freshness::Confirmed,
            Self::Projects(iris) if project.is_some_and(|iri| iris.contains(iri)) => {
                Freshness::Confirmed
            }
            _ => Freshness::Recent,
        }
    }
}

/// How to read an index.
#[derive(Debug, Clone, Default)]
pub struct IndexOptions {
    /// Require `project_digest` even where the index does not promise it.
    pub strict: bool,
    /// Which cached listings to confirm.
    pub refresh: Refresh,
    /// When to fetch the catalog, if the index has one.
    pub catalog: CatalogUse,
}

/// When a catalog is fetched.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum CatalogUse {
    /// Only listings are read.
    #[default]
    Never,
    /// If it costs less than the listings that it saves.
    IfWorthIt,
    /// For a command that is about every project.
    AtAnySize,
}
