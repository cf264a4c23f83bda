//! The one interface to every kind of index.

use std::collections::BTreeSet;

use async_trait::async_trait;

use super::url::IndexUrl;
use crate::model::{Iri, Project, Release};
use crate::{Error, Progress, Result};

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

/// The sorted IRIs among `spellings`, with a warning for each that is none.
pub(super) fn valid_iris<'a>(
    spellings: impl Iterator<Item = &'a str>,
    root: &IndexUrl,
    progress: &dyn Progress,
) -> Vec<Iri> {
    let warn = |error: &Error| {
        progress.warning(&format!("skipping an entry of `{root}`: {}", error.one_line()))
    };
    let iris: BTreeSet<_> =
        spellings.filter_map(|text| Iri::parse(text).inspect_err(warn).ok()).collect();
    iris.into_iter().collect()
}
