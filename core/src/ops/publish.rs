//! `publish` and `yank`, through an index's API.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use semver::Version;
use serde_json::json;
use url::Url;

use crate::error::IoContext;
use crate::fetch::VerifiedArchive;
use crate::index::{ApiCall, Index, IndexUrl, Refresh};
use crate::kpar::{Severity, validate};
use crate::model::{ArchivePin, Iri, Location, Status, listed_version, shell_word};
use crate::sources::ListedProject;
use crate::tasks::blocking;
use crate::{Error, ErrorKind, Result, Session, limits};

const ATTEMPTS: u32 = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Publication {
    NewProject,
    NewVersion,
    /// The index has these very bytes, perhaps from an attempt whose answer was lost.
    AlreadyThere,
    /// A dry run found nothing in the way.
    Ready,
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Published {
    pub iri: Iri,
    pub version: Version,
    pub outcome: Publication,
}

/// Validates `archive` and uploads it to the index at `address`.
pub async fn publish(
    session: &Session,
    address: &str,
    archive: &Path,
    dry_run: bool,
) -> Result<Published> {
    let Upload { iri, version, pin, call } = prepare(session, archive).await?;
    let url = IndexUrl::parse(address, session.directory())?;
    let endpoint = endpoint(session, &url, "v1/upload").await?;
    let what = format!("could not publish {} {version}", iri.short());
    let published = |outcome| Ok(Published { iri: iri.clone(), version: version.clone(), outcome });
    // What the index says now; a lookup that fails only leaves the question open.
    let listed = || async {
        let listed =
            ListedProject::by(&Arc::new(fresh_index(session, &url)), &iri).await.ok()??;
        Some((listed.release(&version)?.clone(), listed.source(&version).await.ok()?))
    };
    let is_ours = || async {
        listed().await.is_some_and(|(release, source)| {
            release.status != Status::Removed && source.and_then(|source| source.pin()) == Some(pin)
        })
    };
    let taken = "a release never changes; raise the version with `kerpin info version --set`, and \
                 build again";

    if dry_run {
        return match listed().await {
            Some(_) if is_ours().await => published(Publication::AlreadyThere),
            Some(_) => Err(Error::input(format!(
                "{what}: `{url}` already has that version, with other bytes"
            ))
            .hint(taken)),
            None => published(Publication::Ready),
        };
    }
    let mut attempt = 0;
    loop {
        attempt += 1;
        let (failure, is_transient) = match session.client.call(&endpoint, &call).await {
            Ok(response) if response.is_success() => {
                return published(if response.status == 201 {
                    Publication::NewProject
                } else {
                    Publication::NewVersion
                });
            }
            Ok(response) if response.status == 409 => (response.refusal(&what, taken), false),
            Ok(response) if response.is_transient() => (response.refusal(&what, ""), true),
            Ok(response) => {
                return Err(response
                    .refusal(&what, "correct that, then run `kerpin build` and publish again"));
            }
            Err(error) => (error.context(&what), true),
        };
        if is_ours().await {
            return published(Publication::AlreadyThere);
        }
        if !is_transient || attempt == ATTEMPTS {
            return Err(failure);
        }
        tokio::time::sleep(Duration::from_millis(100 << attempt).mul_f32(0.5 + fastrand::f32()))
            .await;
    }
}

/// Yanks a version through the index's API, which Kerpin's server has.
pub async fn yank(
    session: &Session,
    address: &str,
    iri: &Iri,
    version: &Version,
    reason: Option<&str>,
) -> Result<()> {
    let endpoint =
        endpoint(session, &IndexUrl::parse(address, session.directory())?, "v1/yank").await?;
    let response = session
        .client
        .call(&endpoint, &ApiCall::Post(json!({"name": iri, "version": version, "reason": reason})))
        .await?;
    match response.is_success() {
        true => Ok(()),
        false => Err(response.refusal(
            &format!("could not yank {} {version}", iri.short()),
            &format!("`kerpin info {}` lists its versions", iri.for_shell()),
        )),
    }
}

struct Upload {
    iri: Iri,
    version: Version,
    pin: ArchivePin,
    call: ApiCall,
}

async fn prepare(session: &Session, path: &Path) -> Result<Upload> {
    let (path, progress) = (session.directory().join(path), session.client.progress.clone());
    blocking(move || {
        let missing = || {
            Error::input(format!("`{}` does not exist", path.display()))
                .hint("run `kerpin build` first, or check the path")
        };
        let archive = VerifiedArchive::at(&path)?.ok_or_else(missing)?;
        limits::UPLOAD.check(archive.pin().size, &path.display())?;
        let validation = validate(archive.bytes()?, archive.origin(), None);
        validation
            .problems
            .iter()
            .filter(|problem| problem.severity == Severity::Warning)
            .for_each(|problem| progress.warning(&problem.to_string()));
        let refusal = validation
            .at_least(Severity::RefusedByIndex)
            .fold(Error::input(format!("`{}` cannot be published", path.display())), Error::detail);
        let Some((iri, contents)) =
            validation.iri.zip(validation.contents).filter(|_| refusal.details().is_empty())
        else {
            return Err(refusal);
        };
        let (info, (publisher, name)) =
            (&contents.manifest().info, iri.names().unwrap_or_default());
        let metadata = json!({
            "normalized_publisher": publisher,
            "normalized_name": name,
            "version": info.version,
            "license": info.license.as_deref().unwrap_or_default(),
            "kpar_sha256_digest": archive.pin().digest.hex(),
        });
        let mut kpar = Vec::new();
        archive.bytes()?.take(archive.pin().size).read_to_end(&mut kpar).at("read", &path)?;
        Ok(Upload {
            version: listed_version(&info.version)?,
            iri,
            pin: archive.pin(),
            call: ApiCall::Upload { metadata, kpar: kpar.into() },
        })
    })
    .await
}

fn fresh_index(session: &Session, url: &IndexUrl) -> Index {
    Index::new(url.clone(), session.client.clone(), session.index_options(Refresh::Everything))
}

/// The URL of `route`, provided that the index has an API and there are credentials for it.
pub(super) async fn endpoint(session: &Session, url: &IndexUrl, route: &str) -> Result<Url> {
    let Some(Location::Url(endpoint)) =
        fresh_index(session, url).api_root().await?.map(|root| root.join(route)).transpose()?
    else {
        return Err(Error::input(format!(
            "`{url}` is read-only: its `sysand-index-config.json` names no `api_root`"
        ))
        .hint(
            "check the URL; for an index that is only files, name its folder, or run `kerpin \
             index serve --tokens` on it",
        ));
    };
    match session.client.credential_origin(&endpoint)? {
        Some(_) => Ok(endpoint),
        None => Err(Error::new(
            ErrorKind::Unauthorized,
            format!("there are no credentials for `{endpoint}`"),
        )
        .hint(format!(
            "run `kerpin auth login {}`, or set `SYSAND_CRED_INDEX` to `{}/**` and \
             `SYSAND_CRED_INDEX_BEARER_TOKEN` to a token",
            shell_word(&url.to_string()),
            endpoint.origin().ascii_serialization()
        ))),
    }
}
