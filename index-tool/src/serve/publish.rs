//! Handles uploads, with the same validation and writer as `kerpin index add`.

use std::time::Duration;

use axum::Json;
use axum::extract::multipart::{Field, MultipartRejection};
use axum::extract::{Multipart, State};
use axum::http::{HeaderMap, StatusCode};
use kerpin_core::internal::fetch::HashedArchive;
use kerpin_core::internal::fs::IoContext;
use kerpin_core::internal::kpar::{Problem, Severity};
use kerpin_core::internal::limits;
use kerpin_core::internal::publish::Verdict;
use kerpin_core::internal::signatures::Signature;
use kerpin_core::internal::tasks::blocking;
use kerpin_core::{Digest, Iri, Moment, Result};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;

use super::refusal::{HandlerResult, Refusal};
use super::server::{SharedServer, authorize_publisher};
use crate::tokens::ApiToken;
use crate::tree_index::{NewRelease, Writer, dependency_warnings, plan};

const MAX_METADATA_SIZE: usize = 64 << 10;
const MAX_PARTS: usize = 16;
/// The name of the upload in error messages, which must not reveal a path on the server.
const UPLOAD_NAME: &str = "the uploaded archive";

#[derive(Deserialize)]
struct Metadata {
    normalized_publisher: String,
    normalized_name: String,
    version: String,
    kpar_sha256_digest: String,
}

struct Received {
    metadata: Metadata,
    archive: std::fs::File,
    signature: Option<Vec<u8>>,
}

pub(super) async fn whoami(
    State(server): State<SharedServer>,
    headers: HeaderMap,
) -> HandlerResult<Json<Value>> {
    let ApiToken { name, prefix, expires_at, rights, .. } = server.caller(&headers)?;
    Ok(Json(json!({
        "subject": {"type": "user", "name": name},
        "token": {
            "name": name,
            "prefix": prefix,
            "expires_at": expires_at,
            "publishers": rights.publishers,
            "projects": rights.projects,
        },
    })))
}

pub(super) async fn upload(
    State(server): State<SharedServer>,
    headers: HeaderMap,
    parts: Result<Multipart, MultipartRejection>,
) -> HandlerResult<(StatusCode, Json<Value>)> {
    let caller = server.caller(&headers);
    let mut parts = parts.map_err(|cause| {
        caller.clone().err().unwrap_or_else(|| Refusal::bad_request(cause.body_text()))
    })?;
    let received = match caller {
        Ok(_) => receive(&server, &mut parts).await,
        Err(refusal) => Err(refusal),
    };
    if received.is_err() {
        // Read the rest of the body first. Otherwise a client that is still sending would see a
        // broken pipe instead of the error response.
        let drain = async { while let Ok(Some(_)) = parts.next_field().await {} };
        let _ = tokio::time::timeout(Duration::from_secs(5), drain).await;
    }
    let Received { metadata, archive: file, signature } = received?;
    let (publisher, name) = (&metadata.normalized_publisher, &metadata.normalized_name);
    let iri = Iri::parse(&format!("pkg:sysand/{publisher}/{name}")).map_err(Refusal::invalid)?;
    // Check the token again, because it may have been revoked during the upload.
    authorize_publisher(&server.caller(&headers)?, &iri)?;
    let archive = blocking(move || HashedArchive::of(file, UPLOAD_NAME.as_ref())).await?;
    let mut release = blocking(move || Ok(validate_upload(&archive, &iri, &metadata))).await??;
    release.entry.release.published = Some(Moment::of_publishing()?);
    if let Some((bytes, statement)) = signature.zip(release.statement()) {
        release.attach(Signature::of(&statement, &bytes).map_err(Refusal::bad_signature)?);
    }
    let label = release.label();
    let mut response = json!({"name": release.iri.short(), "version": release.version()});
    let (verdict, warnings) = server.write(move |writer| add(writer, release)).await??;
    response["warnings"] = warnings.into();
    let conflict = match verdict {
        Some(Verdict::NewProject) => return Ok((StatusCode::CREATED, Json(response))),
        Some(Verdict::NewVersion) => return Ok((StatusCode::OK, Json(response))),
        Some(Verdict::InvalidProject(error)) => return Err(error.into()),
        Some(Verdict::Refused(message)) => format!("{label}: {message}"),
        Some(Verdict::Unchanged) | None => {
            format!("{label} already exists, with identical contents")
        }
    };
    Err(Refusal(StatusCode::CONFLICT, conflict))
}

/// Adds `release`, and returns the verdict and any warnings.
///
/// An identical release is committed too. That completes the work of an upload that failed after
/// writing `versions.json`.
fn add(
    writer: &Writer,
    release: NewRelease,
) -> Result<HandlerResult<(Option<Verdict>, Vec<String>)>> {
    let mut warnings: Vec<_> = release.problems.iter().map(ToString::to_string).collect();
    let plan = plan(writer, vec![release])?;
    if let Some((release, verdict)) = plan.releases.first()
        && verdict.is_new()
        && release.problems_if_new().next().is_some()
    {
        return Ok(Err(refuse_problems(&release.problems)));
    }
    warnings.extend(dependency_warnings(writer, &plan)?);
    Ok(Ok((writer.commit(plan)?.pop().map(|(_, verdict)| verdict), warnings)))
}

fn refuse_problems(problems: &[Problem]) -> Refusal {
    let errors = problems.iter().filter(|problem| problem.severity > Severity::Warning);
    let lines: Vec<_> = errors.take(100).map(ToString::to_string).collect();
    Refusal::bad_request(lines.join("\n"))
}

/// Reads the parts of an upload.
async fn receive(server: &SharedServer, parts: &mut Multipart) -> HandlerResult<Received> {
    let (mut metadata, mut archive, mut signature) = (None, None, None);
    for _ in 0..MAX_PARTS {
        let Some(mut part) = parts.next_field().await? else { break };
        if part.name() == Some("kpar") {
            archive = Some(spool(server, &mut part).await?);
            continue;
        }
        let mut text = Vec::new();
        while let Some(chunk) = part.chunk().await? {
            text.extend(chunk);
            if text.len() > MAX_METADATA_SIZE {
                return Err(Refusal::bad_request("a part other than `kpar` is larger than 64 KiB"));
            }
        }
        if part.name() == Some("signature") {
            signature = Some(text);
        } else if part.name() == Some("metadata") {
            metadata = Some(serde_json::from_slice(&text).map_err(|cause| {
                Refusal::bad_request(format!("the `metadata` part is invalid: {cause}"))
            })?);
        }
    }
    let (Some(metadata), Some(archive)) = (metadata, archive) else {
        return Err(Refusal::bad_request("an upload needs the parts `metadata` and `kpar`"));
    };
    Ok(Received { metadata, archive, signature })
}

/// Writes the archive to an unnamed temporary file, which disappears even if the server is killed.
async fn spool(server: &SharedServer, part: &mut Field<'_>) -> HandlerResult<std::fs::File> {
    let temporary = std::env::temp_dir();
    let (root, mut size) = (server.index.backend.directory().unwrap_or(&temporary), 0);
    // Prefer the index's directory, because the system's temporary directory may be in memory.
    let mut file = tokio::fs::File::from_std(tempfile::tempfile_in(root).at("write in", root)?);
    while let Some(chunk) = part.chunk().await? {
        size += chunk.len() as u64;
        limits::UPLOAD
            .check(size, &UPLOAD_NAME)
            .map_err(|error| Refusal(StatusCode::PAYLOAD_TOO_LARGE, error.one_line()))?;
        file.write_all(&chunk).await.at("write in", root)?;
    }
    file.flush().await.at("write in", root)?;
    Ok(file.into_std().await)
}

fn validate_upload(
    archive: &HashedArchive,
    iri: &Iri,
    metadata: &Metadata,
) -> HandlerResult<NewRelease> {
    let digest = archive.pin().digest;
    if Digest::from_hex(&metadata.kpar_sha256_digest) != Some(digest) {
        return Err(Refusal::bad_request(format!(
            "DigestMismatch: `kpar_sha256_digest` is {}, but the uploaded archive has the digest {}",
            metadata.kpar_sha256_digest,
            digest.hex()
        )));
    }
    let validated = NewRelease::validate(archive, Some(iri), None).map_err(Refusal::invalid)?;
    let release = validated.map_err(|problems| refuse_problems(&problems))?;
    let (stated, actual) = (&metadata.version, release.version().to_string());
    if *stated != actual {
        let message =
            format!("`metadata` has version {stated}, but the archive has version {actual}");
        return Err(Refusal::bad_request(message));
    }
    Ok(release)
}
