//! Implements `yank`, `sign`, `tag` and `deprecate`, which change a release through an index's API.

use semver::Version;
use serde_json::json;

use crate::index::{Index, IndexUrl, ReadEnvironment, Refresh};
use crate::model::{Deprecation, Iri, Status, versions_hint};
use crate::publish::{Amended, Amendment, post_change};
use crate::signatures::{Signature, Statement};
use crate::{Error, ErrorKind, Result, Session, fetch};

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
    post_change(&open_fresh(session, address)?, "v1/yank", iri, body, &error_context)
        .await
        .map(drop)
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
    post_change(&open_fresh(session, address)?, "v1/sign", iri, body, &error_context)
        .await
        .map(drop)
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
    let response =
        post_change(&open_fresh(session, address)?, route, iri, body, &error_context).await?;
    serde_json::from_value(response).map_err(|_| {
        Error::new(
            ErrorKind::Network,
            format!("{error_context}: the index's response does not describe the change"),
        )
        .hint("check that `--index` is a Kerpin server")
    })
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
