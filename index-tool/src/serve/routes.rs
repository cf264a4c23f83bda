//! Defines the routes, and the handler for the index's files and web pages.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Query, State};
use axum::handler::Handler;
use axum::http::{HeaderMap, Method, StatusCode, Uri, header};
use axum::middleware::from_fn_with_state;
use axum::response::{IntoResponse, Redirect};
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use kerpin_core::internal::index::{INDEX_FILE, ProjectDirectory};
use kerpin_core::internal::tasks::blocking;
use serde_json::json;

use super::callers::Rule;
use super::layers::Rules;
use super::listings;
use super::queries::{self, SearchParameters};
use super::read_through::read_through;
use super::refusal::{HandlerResult, NO_SUCH_PROJECT, NO_SUCH_RELEASE, Refusal};
use super::resource::{Page, Resource, parse};
use super::server::SharedServer;
use super::{browser, changes, files, history, layers, publish, sign_in};
use crate::access::{Action, Caller};
use crate::pages::Pages;

/// A request to a bucket is retried for much longer than a load balancer waits for `/health`.
const HEALTH_TIMEOUT: Duration = Duration::from_secs(3);

/// Collects the routes. A route cannot be added without its access rule.
#[derive(Default)]
struct Routes {
    router: Router<SharedServer>,
    rules: Rules,
}

impl Routes {
    fn get<T: 'static>(
        mut self,
        path: &'static str,
        rule: Rule,
        handler: impl Handler<T, SharedServer>,
    ) -> Self {
        self.rules.push((Method::GET, path, rule));
        Self { router: self.router.route(path, get(handler)), ..self }
    }

    fn post<T: 'static>(
        mut self,
        path: &'static str,
        rule: Rule,
        handler: impl Handler<T, SharedServer>,
    ) -> Self {
        self.rules.push((Method::POST, path, rule));
        Self { router: self.router.route(path, post(handler)), ..self }
    }
}

pub(super) fn router(server: SharedServer) -> Router {
    let Routes { router, rules } = Routes::default()
        .get("/health", Rule::Anyone, health)
        .get("/metrics", Rule::UnlimitedReader, metrics)
        .post("/v1/upload", Rule::Token, publish::upload)
        .post("/v1/yank", Rule::Token, changes::yank)
        .post("/v1/sign", Rule::Token, changes::sign)
        .post("/v1/deprecate", Rule::Token, changes::deprecate)
        .post("/v1/tag", Rule::Token, changes::tag)
        .get("/v1/whoami", Rule::Token, publish::whoami)
        .post("/v1/oidc/token", Rule::Anyone, sign_in::job)
        .post("/v1/oidc/device", Rule::Anyone, sign_in::device)
        .post("/v1/oidc/session", Rule::Anyone, sign_in::person)
        .get("/v1/oidc/login", Rule::Anyone, browser::login)
        .get("/v1/oidc/callback", Rule::Anyone, browser::callback)
        .post("/v1/oidc/logout", Rule::Anyone, browser::logout)
        .get("/v1/dependency", Rule::Reader, queries::dependency)
        .get("/v1/dependents", Rule::Reader, queries::dependents)
        .get("/v1/search", Rule::Reader, queries::search)
        .get("/v1/changes", Rule::Reader, history::changes)
        .get("/releases.atom", Rule::Reader, history::feed);
    router
        .fallback(get(resource))
        .layer(from_fn_with_state((server.clone(), Arc::new(rules)), layers::guard))
        .layer(from_fn_with_state(server.clone(), layers::observe))
        .with_state(server)
}

async fn metrics(State(server): State<SharedServer>) -> HandlerResult {
    let text = server.metrics.text()?;
    Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response())
}

async fn health(State(server): State<SharedServer>) -> HandlerResult {
    let exists = blocking(move || server.index.exists());
    let message = match tokio::time::timeout(HEALTH_TIMEOUT, exists).await.ok().transpose()? {
        Some(true) => return Ok(Json(json!({"status": "ok"})).into_response()),
        Some(false) => "the index no longer exists",
        None => "the server's storage does not respond",
    };
    Err(Refusal(StatusCode::SERVICE_UNAVAILABLE, message.to_owned()))
}

async fn resource(
    State(server): State<SharedServer>,
    Extension(caller): Extension<Caller>,
    uri: Uri,
    headers: HeaderMap,
) -> HandlerResult {
    let not_found = || Refusal::not_found("there is nothing at this path");
    let resource = parse(uri.path()).ok_or_else(not_found)?;
    check_access(&caller, &resource)?;
    match resource {
        Resource::Config => Ok(Json(server.config(&caller, &headers)?).into_response()),
        Resource::Catalog => {
            let view = server.catalog.view(&server.index, &caller).await?;
            let file = view.file(server.options.upstream.is_some()).await?;
            files::from_memory(&file.bytes, file.etag.as_ref(), "application/gzip", &headers)
        }
        Resource::Projects => {
            server.register_fetched().await;
            if caller.check(Action::ReadEverything).is_err() {
                let text = server.index.projects()?.filtered(|iri| caller.may_read(iri))?;
                return files::json(&listings::Json::new(text.into_bytes()), &headers);
            }
            let file = server.listings.get(&server.index, INDEX_FILE)?;
            files::json(&*file.ok_or_else(not_found)?, &headers)
        }
        Resource::Versions(key) => match read_through(&server, &key, &headers).await? {
            Some(listing) => files::json(&listing, &headers),
            None => Err(Refusal::not_found(NO_SUCH_PROJECT)),
        },
        Resource::VersionFile(key, version, name) => {
            files::version_file(&server, &key, &version, name, &headers).await
        }
        Resource::Signature(key, version, name) => {
            files::signature(&server, &key, &version, name).await
        }
        Resource::Page(wanted) => page(server, &caller, wanted, &uri, &headers).await,
        Resource::MissingSlash(last) => {
            let directory = format!("{}/", uri.path().trim_start_matches('/'));
            let is_inside = |project: &str| format!("{project}/").starts_with(&directory);
            if !server
                .catalog(&caller)
                .await?
                .all()
                .any(|entry| is_inside(&entry.iri.index_folder()))
            {
                return Err(not_found());
            }
            Ok(Redirect::temporary(&format!("./{last}/")).into_response())
        }
    }
}

/// Fails for a file of a project that `caller` may not read. This runs before any request to the
/// upstream index, and returns the same error as for a project that does not exist.
fn check_access(caller: &Caller, resource: &Resource<'_>) -> HandlerResult<()> {
    match resource {
        Resource::Versions(key) => Ok(caller.check(Action::ReadProject(key))?),
        Resource::VersionFile(key, ..) | Resource::Signature(key, ..) => {
            caller.check(Action::ReadProject(key)).map_err(|_| Refusal::not_found(NO_SUCH_RELEASE))
        }
        // The settings name no project, and `Rule::Settings` has admitted the caller.
        Resource::Config => Ok(()),
        // These are built from only the projects that the caller may read.
        Resource::Projects | Resource::Catalog | Resource::Page(_) | Resource::MissingSlash(_) => {
            Ok(caller.check(Action::ReadFiltered)?)
        }
    }
}

async fn page(
    server: SharedServer,
    caller: &Caller,
    wanted: Page,
    uri: &Uri,
    headers: &HeaderMap,
) -> HandlerResult {
    let (catalog, url) = (server.catalog(caller).await?, server.url(headers));
    let person = browser::signed_in_person(caller, headers);
    let Query(query) = Query::<SearchParameters>::try_from_uri(uri).unwrap_or_default();
    let permit = match wanted {
        Page::Project(_) => server.rendering.clone().acquire_owned().await.ok(),
        _ => None,
    };
    // Rendering blocks, because it reads the settings and, for a project's README, an archive.
    let render = blocking(move || {
        // The work continues if the client disconnects, so this thread keeps the permit.
        let _permit = permit;
        let (index, contact) = (&server.index, server.index.contact()?);
        let index_url = Some(url.as_str());
        let pages =
            Pages { index, contact, catalog: &catalog, index_url, is_static: false, person };
        let (found, depth) = match wanted {
            Page::Front => (Some(pages.front(&query.q, query.page.unwrap_or(1))), 0),
            Page::Publisher(publisher) => (pages.publisher(&publisher), 1),
            Page::Project(key) => {
                let project = match &key {
                    ProjectDirectory::Named(iri) => catalog.get(iri),
                    _ => catalog.all().find(|project| ProjectDirectory::of(&project.iri) == key),
                };
                (project.map(|project| pages.project(&project.iri)).transpose()?, 2)
            }
        };
        Ok(match found {
            Some(html) => (StatusCode::OK, html),
            None => (StatusCode::NOT_FOUND, pages.not_found(depth)),
        })
    });
    let (status, html) = render.await?;
    Ok(browser::page_response(status, html))
}
