//! Handles uploads, with the same validation and writer as `kerpin index add`.

use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode};
use axum::{Extension, Json};
use kerpin_core::internal::fetch::HashedArchive;
use kerpin_core::internal::index::ProjectDirectory;
use kerpin_core::internal::kpar::{Archive, Problem, Severity, oversized_manifests};
use kerpin_core::internal::publish::{UploadRule, Verdict, projects_to_check};
use kerpin_core::internal::signatures::Signature;
use kerpin_core::internal::tasks::blocking;
use kerpin_core::{Digest, Error, Iri, Moment, Result};
use serde_json::{Value, json};

use super::callers::{Rule, admit, use_up_token};
use super::local::{is_local_publisher, report_now_local};
use super::read_through::read_through;
use super::refusal::{HandlerResult, Refusal};
use super::server::SharedServer;
use super::upload_body::{Metadata, Received, UPLOAD_NAME, receive};
use crate::access::{Action, Caller, Denial, TokenDetails};
use crate::faults::with_hints;
use crate::tree_index::{NewRelease, Writer, plan, review};

const MAX_PROBLEMS: usize = 100;

pub(super) async fn whoami(Extension(caller): Extension<Caller>) -> HandlerResult<Json<Value>> {
    let TokenDetails { name, prefix, expires_at, .. } = caller.token.ok_or(Denial::NeedsToken)?;
    let rights = caller.rights;
    Ok(Json(json!({
        "subject": {"type": "user", "name": name},
        "token": {
            "name": name,
            "prefix": prefix,
            "expires_at": expires_at,
            "publishers": rights.publish.publishers(),
            "projects": rights.publish.projects(),
            "read": rights.read_limit(),
        },
    })))
}

pub(super) async fn upload(
    State(server): State<SharedServer>,
    request: Request,
) -> HandlerResult<(StatusCode, Json<Value>)> {
    let headers = request.headers().clone();
    let received = receive(&server, request).await?;
    let permit = server.uploading.clone().acquire_owned().await;
    // A separate task keeps the permit until the work ends, even if the client disconnects.
    let task = tokio::spawn(async move {
        let _permit = permit;
        publish(server, &headers, received).await
    });
    task.await.map_err(Error::from)?
}

async fn publish(
    server: SharedServer,
    headers: &HeaderMap,
    Received { metadata, archive: file, signature }: Received,
) -> HandlerResult<(StatusCode, Json<Value>)> {
    let (publisher, name) = (&metadata.normalized_publisher, &metadata.normalized_name);
    let iri = Iri::parse(&format!("pkg:sysand/{publisher}/{name}")).map_err(Refusal::invalid)?;
    let publisher = iri.names().unwrap_or_default().0.to_owned();
    // Check the token again, because it may have been revoked during the upload.
    let caller = admit(&server, Rule::Token, headers).await?;
    caller.check(Action::Upload(&iri))?;
    use_up_token(&server, &caller, headers).await?;
    let archive = blocking(move || HashedArchive::of(file, UPLOAD_NAME.as_ref())).await?;
    let mut release = blocking(move || Ok(validate_upload(&archive, &iri, &metadata))).await??;
    release.entry.release.published = Some(Moment::of_publishing()?);
    if let Some((bytes, statement)) = signature.zip(release.statement()) {
        release.attach(Signature::of(&statement, &bytes).map_err(Refusal::bad_signature)?);
    }
    fetch_dependencies(&server, &release, &caller).await?;
    let label = release.label();
    let mut response = json!({"name": release.iri.short(), "version": release.version()});
    let followed_upstream = match &server.options.upstream {
        Some(upstream) if !is_local_publisher(&server, upstream, &publisher)? => Some(upstream),
        _ => None,
    };
    let (verdict, warnings) =
        server.write(caller.actor.clone(), move |writer| add(writer, release, &caller)).await??;
    if let Some(upstream) = followed_upstream
        && verdict.as_ref().is_some_and(Verdict::is_new)
    {
        report_now_local(&server, upstream, &publisher, &label);
    }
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

/// Fetches the dependencies of `release` from any upstream index, if the upload rules need them.
async fn fetch_dependencies(
    server: &SharedServer,
    release: &NewRelease,
    caller: &Caller,
) -> HandlerResult<()> {
    if server.options.upstream.is_none()
        || !server.index.upload_rules()?.has(UploadRule::Dependencies)
    {
        return Ok(());
    }
    for iri in projects_to_check(&release.entry).filter(|iri| caller.may_read(iri)) {
        read_through(server, &ProjectDirectory::of(&iri), &HeaderMap::new()).await?;
    }
    Ok(())
}

/// Adds `release`, and returns the verdict and any warnings.
///
/// An identical release is committed too. That completes the work of an upload that failed after
/// writing `versions.json`.
fn add(
    writer: &Writer,
    release: NewRelease,
    caller: &Caller,
) -> Result<HandlerResult<(Option<Verdict>, Vec<String>)>> {
    let mut warnings: Vec<_> = release.problems.iter().map(ToString::to_string).collect();
    let plan = plan(writer, vec![release])?;
    if let Some((release, verdict)) = plan.releases.first()
        && verdict.is_new()
        && release.problems_if_new().next().is_some()
    {
        return Ok(Err(refuse_problems(&release.problems)));
    }
    let review = review(writer, &plan, &|iri| caller.may_read(iri))?;
    if !review.violations.is_empty() {
        let lines: Vec<_> = review.violations.iter().take(MAX_PROBLEMS).map(with_hints).collect();
        return Ok(Err(Refusal::bad_request(lines.join("\n"))));
    }
    warnings.extend(review.warnings);
    Ok(Ok((writer.commit(plan)?.pop().map(|(_, verdict)| verdict), warnings)))
}

fn refuse_problems(problems: &[Problem]) -> Refusal {
    let errors = problems.iter().filter(|problem| problem.severity > Severity::Warning);
    let lines: Vec<_> = errors.take(MAX_PROBLEMS).map(ToString::to_string).collect();
    Refusal::bad_request(lines.join("\n"))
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
    if let Ok(mut files) = Archive::open(archive.bytes()?, UPLOAD_NAME) {
        let problems = oversized_manifests(&mut files);
        if !problems.is_empty() {
            return Err(refuse_problems(&problems));
        }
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
