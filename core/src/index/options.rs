//! How strictly, and how freshly, an index is read.

use crate::cache::Freshness;
use crate::model::Iri;

/// Which listings the server has to confirm, even if the cache has them fresh.
#[derive(Debug, Clone, Default)]
pub enum Refresh {
    #[default]
    Nothing,
    Projects(Vec<Iri>),
    Everything,
}

impl Refresh {
    /// For a file of `project`, or of the index as a whole.
    pub(crate) fn of(&self, project: Option<&Iri>) -> Freshness {
        match self {
            Self::Everything => Freshness::Confirmed,
            Self::Projects(iris) if project.is_some_and(|iri| iris.contains(iri)) => {
                Freshness::Confirmed
            }
            _ => Freshness::Recent,
        }
    }
}

#[derive(Debug, Clone, Default)]
pub struct IndexOptions {
    /// Require `project_digest` even where the index does not promise it.
    pub strict: bool,
    pub refresh: Refresh,
}
