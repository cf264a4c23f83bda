//! Handles the routes that report what happened in the index: the audit log and the release feed.

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::{HeaderMap, header};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use kerpin_core::Result;
use kerpin_core::internal::tasks::blocking;
use serde::{Deserialize, Serialize};

use super::queries::parse_query;
use super::refusal::{HandlerResult, Refusal};
use super::server::SharedServer;
use crate::access::{Caller, Scope};
use crate::audit_log::{AuditLog, Filter, NumberedEntry};
use crate::pages::release_feed;

const DEFAULT_PAGE_SIZE: usize = 100;
const MAX_PAGE_SIZE: usize = 1000;
/// A page ends after this many segments, even if none of their entries matched.
const MAX_SEGMENTS_PER_PAGE: usize = 40;

#[derive(Deserialize)]
pub(super) struct ChangesQuery {
    since: Option<String>,
    name: Option<String>,
    limit: Option<usize>,
}

#[derive(Serialize)]
pub(super) struct ChangesPage {
    changes: Vec<NumberedEntry>,
    /// The value of `since` for the next request.
    next: u64,
    has_more: bool,
}

pub(super) async fn changes(
    State(server): State<SharedServer>,
    Extension(caller): Extension<Caller>,
    query: Result<Query<ChangesQuery>, QueryRejection>,
) -> HandlerResult<Json<ChangesPage>> {
    let query = parse_query(query)?;
    let since = query.since.filter(|text| !text.is_empty()).map(|text| text.parse()).transpose();
    let since =
        since.map_err(|cause| Refusal::bad_request(format!("`since` is invalid: {cause}")))?;
    let projects =
        query.name.map(|name| Scope::parse(&[name])).transpose().map_err(Refusal::invalid)?;
    let filter = Filter { since, projects, ..Filter::default() };
    let size = query.limit.unwrap_or(DEFAULT_PAGE_SIZE).clamp(1, MAX_PAGE_SIZE);
    server.register_fetched().await;
    Ok(Json(blocking(move || read_page(&server.index.log, &filter, &caller, size)).await?))
}

fn read_page(log: &AuditLog, filter: &Filter, caller: &Caller, size: usize) -> Result<ChangesPage> {
    let segments = log.segments_after(filter.skipped())?;
    let has_more = segments.len() > MAX_SEGMENTS_PER_PAGE;
    let mut page = ChangesPage { changes: Vec::new(), next: filter.skipped(), has_more };
    for number in segments.into_iter().take(MAX_SEGMENTS_PER_PAGE) {
        for entry in log.read(number)?.entries {
            let is_shown = filter.matches(&entry) && caller.may_read(&entry.entry.change.iri);
            if is_shown && page.changes.len() == size {
                return Ok(ChangesPage { has_more: true, ..page });
            }
            page.next = page.next.max(entry.sequence);
            if is_shown {
                page.changes.push(entry);
            }
        }
    }
    Ok(page)
}

pub(super) async fn feed(
    State(server): State<SharedServer>,
    Extension(caller): Extension<Caller>,
    headers: HeaderMap,
) -> HandlerResult {
    let xml = release_feed(&*server.catalog(&caller).await?, &server.url(&headers));
    Ok(([(header::CONTENT_TYPE, "application/atom+xml; charset=utf-8")], xml).into_response())
}
