//! `publish` and `yank`, through an index's API.

use std::path::Path;

use semver::Version;
use serde_json::json;

use crate::index::{ApiCall, IndexUrl, Publication, Refresh, TrustedPublishing, Upload, Uploader};
use crate::model::Iri;
use crate::tasks::blocking;
use crate::{Result, Session};

/// A release that [`publish`] sent.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Published {
    /// The project.
    pub iri: Iri,
    /// The version.
    pub version: Version,
    /// What the index did with it.
    pub outcome: Publication,
}

/// The options of [`publish_with`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct PublishOptions {
    /// Validate and ask the index, but upload nothing.
    pub dry_run: bool,
    /// Succeed if the index has the version already, whatever its bytes.
    pub skip_existing: bool,
    /// When to upload as the CI job.
    pub trusted_publishing: TrustedPublishing,
}

/// Like [`publish_with`], with the configured credentials alone.
pub async fn publish(
    session: &Session,
    address: &str,
    archive: &Path,
    dry_run: bool,
) -> Result<Published> {
    let options = PublishOptions {
        dry_run,
        skip_existing: false,
        trusted_publishing: TrustedPublishing::Never,
    };
    publish_with(session, address, archive, &options).await
}

/// Validates `archive` and uploads it to the index at `address`.
pub async fn publish_with(
    session: &Session,
    address: &str,
    archive: &Path,
    options: &PublishOptions,
) -> Result<Published> {
    let path = session.directory().join(archive);
    let progress = session.client.progress.clone();
    let upload = blocking(move || Upload::prepare(&path, &*progress)).await?;
    let url = IndexUrl::parse(address, session.directory())?;
    let open = || session.open_index(&url, Refresh::Everything);
    let skip = async || if options.skip_existing { upload.skip(&open()).await } else { None };
    if let Some(outcome) = skip().await {
        return Ok(Published { iri: upload.iri, version: upload.version, outcome });
    }
    let index = open();
    let uploader = Uploader::choose(&index, options.trusted_publishing).await?;
    let outcome = if options.dry_run {
        upload.dry_run(&index).await?
    } else {
        let outcome = match upload.send(uploader, open).await {
            Ok(outcome) => outcome,
            // Another job may have published it meanwhile.
            Err(error) => skip().await.ok_or(error)?,
        };
        index.forget_listing(&upload.iri).await;
        outcome
    };
    Ok(Published { iri: upload.iri, version: upload.version, outcome })
}

/// Yanks a version through the index's API, which Kerpin's server has.
pub async fn yank(
    session: &Session,
    address: &str,
    iri: &Iri,
    version: &Version,
    reason: Option<&str>,
) -> Result<()> {
    let url = IndexUrl::parse(address, session.directory())?;
    let index = session.open_index(&url, Refresh::Everything);
    let endpoint = index.endpoint("v1/yank").await?;
    let call = ApiCall::Post(json!({"name": iri, "version": version, "reason": reason}));
    let what = format!("could not yank {} {version}", iri.short());
    let hint = format!("`kerpin info {}` lists its versions", iri.for_shell());
    session.client.call_until_answered(&endpoint, &call, &what, &hint).await?;
    index.forget_listing(iri).await;
    Ok(())
}
