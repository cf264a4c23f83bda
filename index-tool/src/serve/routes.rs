//! From a request's path to what it asks for. Only paths of these shapes ever reach the backend.

use axum::extract::{DefaultBodyLimit, Query, State};
use axum::http::{HeaderMap, StatusCode, Uri, header};
use axum::middleware::from_fn_with_state;
use axum::response::{Html, IntoResponse, Redirect};
use axum::routing::{get, post};
use axum::{Json, Router};
use kerpin_core::internal::index::{
    ARCHIVE_FILE, CATALOG_FILE, INDEX_FILE, ProjectFolder, SETTINGS_FILE, VERSIONS_FILE,
};
use kerpin_core::internal::model::{INFO_FILE, META_FILE, listed_version};
use kerpin_core::internal::signatures::KeyId;
use kerpin_core::internal::tasks::blocking;
use semver::Version;
use serde_json::json;

use super::refusal::{HandlerResult, Refusal};
use super::server::SharedServer;
use super::{changes, files, layers, publish, queries};
use crate::pages::{self, Pages};
use crate::tree_index::{PAGE_FILE, is_publisher_folder};

pub(super) fn router(server: SharedServer) -> Router {
    Router::new()
        .route("/health", get(health))
        .route("/metrics", get(metrics))
        .route("/v1/upload", post(publish::upload).layer(DefaultBodyLimit::disable()))
        .route("/v1/yank", post(changes::yank))
        .route("/v1/sign", post(changes::sign))
        .route("/v1/deprecate", post(changes::deprecate))
        .route("/v1/tag", post(changes::tag))
        .route("/v1/whoami", get(publish::whoami))
        .route("/v1/dependency", get(queries::dependency))
        .route("/v1/dependents", get(queries::dependents))
        .route("/v1/search", get(queries::search))
        .fallback(get(resource))
        .layer(from_fn_with_state(server.clone(), layers::guard))
        .layer(from_fn_with_state(server.clone(), layers::observe))
        .with_state(server)
}

async fn metrics(State(server): State<SharedServer>) -> HandlerResult {
    let text = server.metrics.text().map_err(|error| server.failed(&error))?;
    Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response())
}

async fn health(State(server): State<SharedServer>) -> HandlerResult {
    if !server.options.index.exists().map_err(|error| server.failed(&error))? {
        return Err(Refusal(StatusCode::SERVICE_UNAVAILABLE, "the index is gone".to_owned()));
    }
    Ok(Json(json!({"status": "ok"})).into_response())
}

/// What kind of thing `path` is. Paths themselves would make metrics without bound.
pub(super) fn kind_of(path: &str) -> &'static str {
    match parse(path) {
        Some(Resource::Config) => "settings",
        Some(Resource::Projects) => "projects",
        Some(Resource::Catalog) => "catalog",
        Some(Resource::Versions(_)) => "listing",
        Some(Resource::VersionFile(_, _, ARCHIVE_FILE)) => "archive",
        Some(Resource::VersionFile(..)) => "manifest",
        Some(Resource::Signature(..)) => "signature",
        Some(Resource::Page(_) | Resource::Slashless(_)) => "page",
        None => "other",
    }
}

enum Resource<'a> {
    Config,
    Projects,
    Catalog,
    Versions(ProjectFolder),
    VersionFile(ProjectFolder, Version, &'static str),
    Signature(ProjectFolder, Version, &'a str),
    Page(Page<'a>),
    /// A page's path without its last slash, from which relative links would go wrong.
    Slashless(&'a str),
}

enum Page<'a> {
    Front,
    Publisher(&'a str),
    Project(ProjectFolder),
}

fn parse(path: &str) -> Option<Resource<'_>> {
    Some(match path.strip_prefix('/')?.split('/').collect::<Vec<_>>()[..] {
        [SETTINGS_FILE] => Resource::Config,
        [INDEX_FILE] => Resource::Projects,
        [CATALOG_FILE] => Resource::Catalog,
        [first, second, VERSIONS_FILE] => Resource::Versions(ProjectFolder::parse(first, second)?),
        [first, second, version, name] if KeyId::is_file_name(name) => Resource::Signature(
            ProjectFolder::parse(first, second)?,
            listed_version(version).ok()?,
            name,
        ),
        [first, second, version, name] => {
            let name =
                [ARCHIVE_FILE, INFO_FILE, META_FILE].into_iter().find(|known| *known == name)?;
            Resource::VersionFile(
                ProjectFolder::parse(first, second)?,
                listed_version(version).ok()?,
                name,
            )
        }
        ["" | PAGE_FILE] => Resource::Page(Page::Front),
        [publisher, "" | PAGE_FILE] if is_publisher_folder(publisher) => {
            Resource::Page(Page::Publisher(publisher))
        }
        [first, second, "" | PAGE_FILE] => {
            Resource::Page(Page::Project(ProjectFolder::parse(first, second)?))
        }
        [publisher] if is_publisher_folder(publisher) => Resource::Slashless(publisher),
        [first, second] => {
            ProjectFolder::parse(first, second).map(|_| Resource::Slashless(second))?
        }
        _ => return None,
    })
}

async fn resource(
    State(server): State<SharedServer>,
    uri: Uri,
    headers: HeaderMap,
) -> HandlerResult {
    let nothing = || Refusal::not_found("there is nothing at this path");
    match parse(uri.path()).ok_or_else(nothing)? {
        Resource::Config => {
            let mut config =
                server.options.index.config().map_err(|error| server.failed(&error))?;
            config.api_root = server.options.tokens.as_ref().map(|_| server.url(&headers));
            // What is fetched on first use has to be asked for here.
            config.index_root.take_if(|_| server.options.upstream.is_some());
            config.catalog |= config.index_root.is_none();
            Ok(Json(config).into_response())
        }
        Resource::Catalog => {
            let file =
                server.catalog.file(&server.options.index, server.options.upstream.is_some()).await;
            Ok(files::catalog(&*file.map_err(|error| server.failed(&error))?, &headers))
        }
        Resource::Projects => {
            server.register_fetched().await;
            Ok(files::listing(&*server.listing(INDEX_FILE)?.ok_or_else(nothing)?, &headers))
        }
        Resource::Versions(key) => {
            let listing = server.read_through(&key, &headers).await?;
            Ok(files::listing(
                &*listing.ok_or_else(|| Refusal::not_found("this index has no such project"))?,
                &headers,
            ))
        }
        Resource::VersionFile(key, version, name) => {
            files::version_file(&server, &key, &version, name, &headers).await
        }
        Resource::Signature(key, version, name) => {
            files::signature(&server, &key, &version, name).await
        }
        Resource::Page(wanted) => page(server, wanted, &uri, &headers).await,
        Resource::Slashless(last) => {
            let (catalog, folder) =
                (server.catalog().await?, format!("{}/", uri.path().trim_start_matches('/')));
            let is_page = catalog
                .all()
                .any(|project| format!("{}/", project.iri.index_folder()).starts_with(&folder));
            if is_page {
                Ok(Redirect::temporary(&format!("./{last}/")).into_response())
            } else {
                Err(nothing())
            }
        }
    }
}

async fn page(
    server: SharedServer,
    wanted: Page<'_>,
    uri: &Uri,
    headers: &HeaderMap,
) -> HandlerResult {
    let (catalog, url) = (server.catalog().await?, server.url(headers));
    let contact = server.options.index.contact().map_err(|error| server.failed(&error))?;
    let pages = Pages {
        contact: contact.clone(),
        index: &server.options.index,
        catalog: &catalog,
        index_url: Some(&url),
        is_static: false,
    };
    let (found, depth) = match wanted {
        Page::Front => {
            let query = Query::<queries::SearchQuery>::try_from_uri(uri)
                .map(|query| query.0)
                .unwrap_or_default();
            (Some(pages.front(&query.q, query.page.unwrap_or(1))), 0)
        }
        Page::Publisher(publisher) => (pages.publisher(publisher), 1),
        Page::Project(key) => {
            let (shared, catalog, url, contact) =
                (server.clone(), catalog.clone(), url.clone(), contact.clone());
            // It opens an archive for the README.
            let render = blocking(move || {
                let mut listed = catalog.all().map(|project| &project.iri);
                let iri = match key {
                    ProjectFolder::Named(iri) => Some(iri),
                    ProjectFolder::Hashed(_) => {
                        listed.find(|iri| ProjectFolder::of(iri) == key).cloned()
                    }
                };
                let index = &shared.options.index;
                let pages = Pages {
                    index,
                    contact: contact.clone(),
                    catalog: &catalog,
                    index_url: Some(&url),
                    is_static: false,
                };
                let known = iri.filter(|iri| catalog.get(iri).is_some());
                known.map(|iri| pages.project(&iri)).transpose()
            });
            (render.await.map_err(|error| server.failed(&error))?, 2)
        }
    };
    let (status, html) = found.map_or_else(
        || (StatusCode::NOT_FOUND, pages.not_found(depth)),
        |html| (StatusCode::OK, html),
    );
    let policy = format!("{}; frame-ancestors 'none'", *pages::POLICY);
    Ok((status, [(header::CONTENT_SECURITY_POLICY, policy)], Html(html)).into_response())
}
