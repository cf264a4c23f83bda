//! Defines the JSON that `publish` prints.

use kerpin_core::ops::{Publication, Published};
use kerpin_core::{Error, Iri};
use semver::Version;
use serde::Serialize;

use super::failure::ErrorJson;

/// A failed command lists its releases too, because it may have published some of them.
#[derive(Serialize)]
pub(crate) struct PublishJson<'a> {
    dry_run: bool,
    releases: Vec<PublishedJson<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<ErrorJson<'a>>,
}

#[derive(Serialize)]
struct PublishedJson<'a> {
    iri: &'a Iri,
    version: &'a Version,
    outcome: &'static str,
}

impl<'a> PublishJson<'a> {
    pub(crate) fn of(releases: &'a [Published], dry_run: bool, error: Option<&'a Error>) -> Self {
        let row = |published: &'a Published| PublishedJson {
            iri: &published.iri,
            version: &published.version,
            outcome: match published.outcome {
                Publication::Skipped => "skipped",
                Publication::AlreadyThere => "already-published",
                Publication::Ready => "would-publish",
                _ => "published",
            },
        };
        Self {
            dry_run,
            releases: releases.iter().map(row).collect(),
            error: error.map(ErrorJson::of),
        }
    }
}
