//! Read-only questions, for update bots. None of them calls the upstream.

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::HeaderMap;
use kerpin_core::internal::index::{ARCHIVE_FILE, ProjectFolder, VersionEntry};
use kerpin_core::internal::model::spellings;
use kerpin_core::{Constraint, Iri, Requirement};
use serde::Deserialize;
use serde_json::{Value, json};

use super::read_through::offered;
use super::refusal::{HandlerResult, Refusal};
use super::server::SharedServer;
use crate::catalog::{CatalogEntry, Dependent};

const DEFAULT_MATCHES: usize = 100;

#[derive(Deserialize)]
pub(super) struct ProjectQuery {
    name: String,
    constraint: Option<String>,
    limit: Option<usize>,
}

#[derive(Default, Deserialize)]
pub(super) struct SearchQuery {
    #[serde(default)]
    pub(super) q: String,
    pub(super) page: Option<usize>,
    limit: Option<usize>,
}

fn accepted<T>(query: Result<Query<T>, QueryRejection>) -> HandlerResult<T> {
    query.map(|query| query.0).map_err(|cause| Refusal::bad_request(cause.body_text()))
}

impl ProjectQuery {
    fn iri(&self) -> HandlerResult<Iri> {
        Iri::from_argument(&self.name).map_err(Refusal::invalid)
    }
}

/// The releases of one project, newest first.
pub(super) async fn dependency(
    State(server): State<SharedServer>,
    headers: HeaderMap,
    query: Result<Query<ProjectQuery>, QueryRejection>,
) -> HandlerResult<Json<Vec<Value>>> {
    let query = accepted(query)?;
    let constraint = query.constraint.as_deref().map(str::parse::<Constraint>);
    let constraint = constraint.transpose().map_err(Refusal::invalid)?;
    let wanted = Requirement::new(query.iri()?, constraint);
    let (iri, url) = (&wanted.iri, server.url(&headers));
    let listing = server
        .versions(&ProjectFolder::of(iri))?
        .ok_or_else(|| Refusal::not_found(format!("this index does not have {}", iri.short())))?;
    let listing = if server.options.upstream.is_some() { offered(listing)? } else { listing };
    let row = |VersionEntry { release, archive, usage, .. }: &VersionEntry| {
        json!({
            "name": iri.short(),
            "version": release.version,
            "uri": format!("{url}{}", ProjectFolder::of(iri).release_file(&release.version, ARCHIVE_FILE)),
            "sha256": archive.digest.hex(),
            "size": archive.size,
            "status": release.status,
            "usage": usage.parse().unwrap_or_default(),
        })
    };
    let entries = listing.versions().map_err(|error| server.failed(&error))?.versions.iter();
    let allowed = entries.filter(|entry| wanted.allows(&entry.release.version));
    Ok(Json(allowed.take(query.limit.unwrap_or(usize::MAX)).map(row).collect()))
}

/// The releases that use one project.
pub(super) async fn dependents(
    State(server): State<SharedServer>,
    query: Result<Query<ProjectQuery>, QueryRejection>,
) -> HandlerResult<Json<Vec<Value>>> {
    let query = accepted(query)?;
    let (spellings, catalog) = (spellings(&query.iri()?), server.catalog().await?);
    let row = |Dependent { project, release, requirement }: Dependent<'_>| {
        json!({
            "name": project.iri.short(),
            "version": release.version,
            "status": release.status,
            "constraint": requirement.constraint.as_ref().map(Constraint::as_str),
        })
    };
    let dependents = spellings.iter().flat_map(|iri| catalog.dependents(iri));
    Ok(Json(dependents.take(query.limit.unwrap_or(usize::MAX)).map(row).collect()))
}

pub(super) async fn search(
    State(server): State<SharedServer>,
    query: Result<Query<SearchQuery>, QueryRejection>,
) -> HandlerResult<Json<Vec<Value>>> {
    let (query, catalog) = (accepted(query)?, server.catalog().await?);
    let row = |project: &CatalogEntry| {
        let (version, status) =
            project.shown.as_ref().map(|release| (&release.version, release.status)).unzip();
        json!({
            "name": project.iri.short(),
            "iri": project.iri,
            "version": version,
            "status": status,
            "description": project.description,
        })
    };
    let limit = query.limit.unwrap_or(DEFAULT_MATCHES);
    Ok(Json(catalog.search(&query.q).into_iter().take(limit).map(row).collect()))
}
