//! Implements `publish`, `yank`, `sign`, `tag` and `deprecate`, which call an index's API.

use std::path::Path;
use std::sync::Arc;

use semver::Version;
use serde_json::{Value, json};

use crate::error::Hint;
use crate::index::{Index, IndexUrl, ReadEnvironment, Refresh};
use crate::model::{Deprecation, Iri, Status, versions_hint};
use crate::publish::{
    Amended, Amendment, ApiCall, Endpoint, Publication, TrustedPublishing, Upload, Uploader,
};
use crate::signatures::{Signature, SigningKey, Statement};
use crate::tasks::blocking;
use crate::{Error, ErrorKind, Result, Session, fetch};

/// A release that [`publish_with`] sent.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Published {
    /// The project's IRI.
    pub iri: Iri,
    /// The version.
    pub version: Version,
    /// What the index did with the release.
    pub outcome: Publication,
}

/// The options of [`publish_with`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct PublishOptions {
    /// Validate the archive and query the index, but do not upload.
    pub dry_run: bool,
    /// Succeed if the index already has the version, even with different contents.
    pub skip_existing: bool,
    /// When to authenticate with the identity of the CI job.
    pub trusted_publishing: TrustedPublishing,
    #[doc(hidden)]
    pub sign_key: Option<Arc<SigningKey>>,
}

/// Calls [`publish_with`] without trusted publishing.
#[deprecated(note = "use `publish_with`; this function sets `TrustedPublishing::Never`")]
pub async fn publish(
    session: &Session,
    address: &str,
    archive: &Path,
    dry_run: bool,
) -> Result<Published> {
    let options = PublishOptions {
        dry_run,
        trusted_publishing: TrustedPublishing::Never,
        ..PublishOptions::default()
    };
    publish_with(session, address, archive, &options).await
}

/// Validates `archive` and uploads it to the index at `address`.
///
/// The index must have an API, as `kerpin index serve --tokens` does. To write to a directory or a
/// bucket directly, use the `kerpin-index` crate. Publishing the same bytes twice succeeds, with
/// [`Publication::AlreadyThere`].
pub async fn publish_with(
    session: &Session,
    address: &str,
    archive: &Path,
    options: &PublishOptions,
) -> Result<Published> {
    let path = session.directory().join(archive);
    let (progress, key) = (session.client.progress.clone(), options.sign_key.clone());
    let upload = blocking(move || Upload::prepare(&path, key.as_deref(), &*progress)).await?;
    let url = IndexUrl::parse(address, session.directory())?;
    let sent = send(session, &url, &upload, options).await;
    let outcome = session.open_index(&url, Refresh::Nothing).with_contact(sent).await?;
    if !options.dry_run && outcome != Publication::Skipped {
        ensure_signature_is_stored(session, address, &upload).await?;
    }
    Ok(Published { iri: upload.iri, version: upload.version, outcome })
}

async fn send(
    session: &Session,
    url: &IndexUrl,
    upload: &Upload,
    options: &PublishOptions,
) -> Result<Publication> {
    let open = || session.open_index(url, Refresh::Everything);
    let skip = async || if options.skip_existing { upload.skip(&open()).await } else { None };
    if let Some(outcome) = skip().await {
        return Ok(outcome);
    }
    let index = open();
    let uploader = Uploader::choose(&index, options.trusted_publishing).await?;
    if options.dry_run {
        return upload.dry_run(&index).await;
    }
    let outcome = match upload.send(uploader, open).await {
        Ok(outcome) => outcome,
        // Another job may have published the release in the meantime.
        Err(error) => skip().await.ok_or(error)?,
    };
    index.invalidate_listing(&upload.iri).await;
    Ok(outcome)
}

/// Sends the upload's signature separately if the index did not store it. That happens if the index
/// already had the release, or if it does not support signatures.
async fn ensure_signature_is_stored(
    session: &Session,
    address: &str,
    upload: &Upload,
) -> Result<()> {
    let Upload { iri, version, signature: Some(signature), .. } = upload else { return Ok(()) };
    let index = open_fresh(session, address)?;
    let (releases, key) = (index.versions(iri).await.ok().flatten(), signature.key().to_string());
    if releases
        .iter()
        .flatten()
        .any(|release| release.version == *version && release.signers.contains(&key))
    {
        return Ok(());
    }
    let body = json!({"name": iri, "version": version, "signature": signature.as_str()});
    let error_context = format!("{} {version} is published, but its signature is not", iri.short());
    post_change(session, address, "v1/sign", iri, body, &error_context).await.map(drop)
}

/// Yanks a version through the index's API. Kerpin's server supports this request.
pub async fn yank(
    session: &Session,
    address: &str,
    iri: &Iri,
    version: &Version,
    reason: Option<&str>,
) -> Result<()> {
    let body = json!({"name": iri, "version": version, "reason": reason});
    let error_context = format!("could not yank {} {version}", iri.short());
    post_change(session, address, "v1/yank", iri, body, &error_context).await.map(drop)
}

/// Adds a signature to a release, through the index's API.
pub async fn sign(
    session: &Session,
    address: &str,
    iri: &Iri,
    version: &Version,
    signature: &Signature,
) -> Result<()> {
    let body = json!({"name": iri, "version": version, "signature": signature.as_str()});
    let error_context = format!("could not sign {} {version}", iri.short());
    post_change(session, address, "v1/sign", iri, body, &error_context).await.map(drop)
}

/// Changes a project's deprecations or tags, through the index's API.
pub async fn amend(
    session: &Session,
    address: &str,
    iri: &Iri,
    amendment: &Amendment,
) -> Result<Amended> {
    let (route, body) = match amendment {
        Amendment::Deprecate { versions, deprecation: None } => {
            ("v1/deprecate", json!({"name": iri, "versions": versions.as_str(), "undo": true}))
        }
        Amendment::Deprecate { versions, deprecation: Some(Deprecation { date, reason, .. }) } => (
            "v1/deprecate",
            json!({"name": iri, "versions": versions.as_str(), "date": date, "reason": reason}),
        ),
        Amendment::Tag { name, version } => (
            "v1/tag",
            json!({"name": iri, "tag": name, "delete": version.is_none(), "version": version}),
        ),
    };
    let error_context = format!("could not change {}", iri.short());
    let response = post_change(session, address, route, iri, body, &error_context).await?;
    serde_json::from_value(response).map_err(|_| {
        Error::new(
            ErrorKind::Network,
            format!("{error_context}: the index's response does not describe the change"),
        )
        .hint("check that `--index` is a Kerpin server")
    })
}

/// Posts an idempotent change to the project `iri`, and returns the body of the response.
///
/// `error_context` is the start of the error message if the request fails.
async fn post_change(
    session: &Session,
    address: &str,
    route: &str,
    iri: &Iri,
    body: Value,
    error_context: &str,
) -> Result<Value> {
    let index = open_fresh(session, address)?;
    let endpoint = Endpoint::at(&index, route).await?;
    let hint = versions_hint(iri);
    let call = ApiCall::Post(body);
    let response =
        endpoint.call_with_retries(&session.client, &call, error_context, Hint::Plain(&hint)).await;
    let response = index.with_contact(response).await?;
    index.invalidate_listing(iri).await;
    Ok(response.body)
}

/// Downloads a release's archive, and computes the statement that the release's signatures cover.
pub async fn statement_of(
    session: &Session,
    address: &str,
    iri: &Iri,
    version: &Version,
) -> Result<Statement> {
    let index = open_fresh(session, address)?;
    let not_found = || {
        Error::input(format!("`{}` does not have {} {version}", index.url(), iri.short()))
            .hint(versions_hint(iri))
    };
    let releases = index.versions(iri).await?.unwrap_or_default();
    let release =
        releases.iter().find(|release| release.version == *version).ok_or_else(not_found)?;
    if release.status == Status::Removed {
        let message = format!("{} {version} is removed, so it cannot be signed", iri.short());
        return Err(Error::input(message).hint(versions_hint(iri)));
    }
    let source = index.source(iri, version).await?.ok_or_else(not_found)?;
    let archive = fetch::fetch_source(&session.client, &source).await?.ok_or_else(not_found)?;
    let (iri, version, kpar_digest) = (iri.clone(), version.clone(), archive.pin().digest);
    let project_digest = archive.project_digest().await?;
    Ok(Statement { iri, version, kpar_digest, project_digest })
}

/// Opens the index at `address`, and revalidates all of its cached data.
fn open_fresh(session: &Session, address: &str) -> Result<Index> {
    Ok(session.open_index(&IndexUrl::parse(address, session.directory())?, Refresh::Everything))
}
