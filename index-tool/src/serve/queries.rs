//! Handles the read-only query routes, which update bots use. No query contacts the upstream index.

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use kerpin_core::internal::index::{ARCHIVE_FILE, ProjectDirectory, VersionEntry};
use kerpin_core::internal::model::{LATEST_TAG, tagged};
use kerpin_core::internal::search::SearchQuery;
use kerpin_core::{Constraint, Iri, Requirement};
use serde::Deserialize;
use serde_json::{Value, json};

use super::read_through::with_unfetched_entries;
use super::refusal::{HandlerResult, Refusal};
use super::server::SharedServer;
use crate::access::Caller;
use crate::catalog::{CatalogEntry, Dependent};

const DEFAULT_SEARCH_LIMIT: usize = 100;

#[derive(Deserialize)]
pub(super) struct ProjectQuery {
    name: String,
    constraint: Option<String>,
    tag: Option<String>,
    limit: Option<usize>,
    #[serde(default)]
    format: Format,
}

#[derive(Default, Deserialize)]
pub(super) struct SearchParameters {
    #[serde(default)]
    pub(super) q: String,
    pub(super) page: Option<String>,
    limit: Option<usize>,
    #[serde(default)]
    format: Format,
}

pub(super) fn parse_query<T>(query: Result<Query<T>, QueryRejection>) -> HandlerResult<T> {
    query.map(|query| query.0).map_err(|cause| Refusal::bad_request(cause.body_text()))
}

impl ProjectQuery {
    fn iri(&self) -> HandlerResult<Iri> {
        Iri::from_argument(&self.name).map_err(Refusal::invalid)
    }
}

/// Responds with the releases of one project, newest first.
pub(super) async fn dependency(
    State(server): State<SharedServer>,
    Extension(caller): Extension<Caller>,
    headers: HeaderMap,
    query: Result<Query<ProjectQuery>, QueryRejection>,
) -> HandlerResult {
    let query = parse_query(query)?;
    let constraint = query.constraint.as_deref().map(str::parse::<Constraint>);
    let constraint = constraint.transpose().map_err(Refusal::invalid)?;
    let wanted = Requirement::new(query.iri()?, constraint);
    let (iri, url) = (&wanted.iri, server.url(&headers));
    let key = ProjectDirectory::of(iri);
    let listing = if caller.may_read(iri) { server.versions(&key)? } else { None };
    let listing = listing
        .ok_or_else(|| Refusal::not_found(format!("this index does not have {}", iri.short())))?;
    let listing = if server.options.upstream.is_some() {
        with_unfetched_entries(&server, &key, listing)?
    } else {
        listing
    };
    let entries = &listing.versions()?.versions;
    let tagged_version = |tag: &str| {
        tagged(entries.iter().map(|entry| &entry.release), tag).map(|release| &release.version)
    };
    let (latest, only) = (tagged_version(LATEST_TAG), query.tag.as_deref().map(tagged_version));
    let row = |VersionEntry { release, archive, usage, .. }: &VersionEntry| {
        let computed = (latest == Some(&release.version)).then_some(LATEST_TAG);
        let tags: Vec<_> = release.tags.iter().map(String::as_str).chain(computed).collect();
        let deprecation = release.deprecation.as_ref();
        json!({
            "name": iri.short(),
            "version": release.version,
            "uri": format!("{url}{}", key.release_file(&release.version, ARCHIVE_FILE)),
            "sha256": archive.digest.hex(),
            "size": archive.size,
            "status": release.status,
            "usage": usage.parse().unwrap_or_default(),
            "published": release.published,
            "deprecation_date": deprecation.map(|deprecation| deprecation.date),
            "deprecation_reason": deprecation.map(|deprecation| &deprecation.reason),
            "tags": tags,
        })
    };
    let is_wanted =
        |version| wanted.allows(version) && only.is_none_or(|only| only == Some(version));
    let allowed = entries.iter().filter(|entry| is_wanted(&entry.release.version));
    let columns =
        "name version uri sha256 size status published deprecation_date deprecation_reason tags";
    let rows = allowed.take(query.limit.unwrap_or(usize::MAX)).map(row).collect();
    Ok(query.format.table(columns, rows))
}

/// Responds with the releases that depend on one project.
pub(super) async fn dependents(
    State(server): State<SharedServer>,
    Extension(caller): Extension<Caller>,
    query: Result<Query<ProjectQuery>, QueryRejection>,
) -> HandlerResult {
    let query = parse_query(query)?;
    let (iri, catalog) = (query.iri()?, server.catalog(&caller).await?);
    let row = |Dependent { project, release, requirement }: Dependent<'_>| {
        json!({
            "name": project.iri.short(),
            "version": release.version,
            "status": release.status,
            "constraint": requirement.constraint.as_ref().map(Constraint::as_str),
        })
    };
    let dependents = catalog.dependents(&iri).into_iter();
    let rows = dependents.take(query.limit.unwrap_or(usize::MAX)).map(row).collect();
    Ok(query.format.table("name version status constraint", rows))
}

pub(super) async fn search(
    State(server): State<SharedServer>,
    Extension(caller): Extension<Caller>,
    query: Result<Query<SearchParameters>, QueryRejection>,
) -> HandlerResult {
    let (query, catalog) = (parse_query(query)?, server.catalog(&caller).await?);
    let row = |(project, matched): (&CatalogEntry, _)| {
        let (version, status) =
            project.shown.as_ref().map(|release| (&release.version, release.status)).unzip();
        json!({
            "name": project.iri.short(),
            "iri": project.iri,
            "version": version,
            "status": status,
            "description": project.description(),
            "matched": matched,
        })
    };
    let limit = query.limit.unwrap_or(DEFAULT_SEARCH_LIMIT);
    let rows =
        catalog.search(&SearchQuery::new(&query.q)).into_iter().take(limit).map(row).collect();
    Ok(query.format.table("name iri version status description", rows))
}

/// The format of a response: JSON, or tab-separated text for shell scripts.
#[derive(Default, Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Format {
    #[default]
    Json,
    Tsv,
}

impl Format {
    /// Builds a response from `rows`.
    ///
    /// `columns` is a space-separated list of keys. TSV output has only those keys, and names them
    /// in its first line.
    fn table(self, columns: &str, rows: Vec<Value>) -> Response {
        if let Self::Json = self {
            return Json(rows).into_response();
        }
        let mut text = columns.replace(' ', "\t") + "\n";
        for row in rows {
            let cells: Vec<_> = columns.split(' ').map(|column| tsv_cell(&row[column])).collect();
            text += &(cells.join("\t") + "\n");
        }
        ([(header::CONTENT_TYPE, "text/tab-separated-values; charset=utf-8")], text).into_response()
    }
}

fn plain_text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(plain_text).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}

/// Formats `value` as a TSV cell.
///
/// The escaping ensures that the value cannot end a cell or a line, send control sequences to a
/// terminal, or run as a formula in a spreadsheet.
fn tsv_cell(value: &Value) -> String {
    let text = plain_text(value);
    // The shell's `read` treats two adjacent tabs as one separator, so a cell is never empty.
    if text.is_empty() {
        return "-".to_owned();
    }
    let mut cell = String::new();
    if text.trim_start().starts_with(['=', '+', '-', '@', '"']) {
        cell.push('\'');
    }
    for character in text.chars() {
        let is_unsafe = character.is_control()
            || matches!(character, '\\' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if is_unsafe { cell.extend(character.escape_default()) } else { cell.push(character) }
    }
    cell
}
