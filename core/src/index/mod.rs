//! Reading indexes, in either layout, and the files that they are made of.

mod detect;
mod legacy;
mod tree;
pub(crate) mod wire;

use async_trait::async_trait;

pub use detect::{Index, IndexOptions, Refresh};
pub use legacy::legacy_folder;

use crate::Result;
use crate::model::{Iri, Project, Release};

/// A place that holds versions of projects: an index of either layout, or an installed `.sysand/`.
#[async_trait]
pub trait ReadEnvironment: Send + Sync {
    /// Every project, sorted; removed ones are left out.
    async fn iris(&self) -> Result<Vec<Iri>>;

    /// The releases of a project, newest first, or `None` if the project is not here.
    /// A place that cannot be reached is an error, never `None`.
    async fn versions(&self, iri: &Iri) -> Result<Option<Vec<Release>>>;

    /// One release, or `None` if it is not listed or its files are gone.
    async fn open(&self, iri: &Iri, version: &semver::Version) -> Result<Option<Project>>;
}
