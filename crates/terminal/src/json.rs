//! Defines the JSON that both programs print.

use kerpin_core::{Day, Moment, Release, Status};
use serde::Serialize;

/// A release, as `info` and `index list` both show it.
#[derive(Serialize)]
pub struct ReleaseJson {
    version: String,
    status: Status,
    reason: Option<String>,
    published: Option<Moment>,
    deprecation_date: Option<Day>,
    deprecation_reason: Option<String>,
    tags: Vec<String>,
    signers: Vec<String>,
}

impl ReleaseJson {
    pub fn of(release: &Release) -> Self {
        let deprecation = release.deprecation.as_ref();
        Self {
            version: release.version.to_string(),
            status: release.status,
            reason: release.reason.clone(),
            published: release.published,
            deprecation_date: deprecation.map(|it| it.date),
            deprecation_reason: deprecation.and_then(|it| it.reason.clone()),
            tags: release.tags.clone(),
            signers: release.signers.clone(),
        }
    }
}
