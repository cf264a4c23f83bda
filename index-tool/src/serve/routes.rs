//! Defines the routes, and the handler for the index's files and web pages.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::handler::Handler;
use axum::http::{HeaderMap, Method, StatusCode, Uri, header};
use axum::middleware::{from_fn_with_state, map_request_with_state};
use axum::response::IntoResponse;
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use kerpin_core::internal::index::INDEX_FILE;
use kerpin_core::internal::tasks::blocking;
use serde_json::json;
use tower_layer::Layer;

use super::callers::Rule;
use super::layers::Rules;
use super::listings;
use super::prefix::{self, FullPath};
use super::read_through::read_through;
use super::refusal::{HandlerResult, NO_SUCH_PROJECT, NO_SUCH_RELEASE, NOTHING_HERE, Refusal};
use super::resource::{Resource, parse};
use super::server::SharedServer;
use super::website::{self, PageRequest};
use super::{browser, changes, files, history, layers, publish, queries, sign_in};
use crate::access::{Action, Caller};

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
    let state = (server.clone(), Arc::new(rules));
    let router = router
        .fallback(get(resource))
        .layer(from_fn_with_state(state.clone(), layers::guard))
        .layer(from_fn_with_state(server.clone(), layers::observe))
        .with_state(server);
    // A layer inside a router runs after routing, so the prefix is removed in an outer router.
    Router::new().fallback_service(map_request_with_state(state, prefix::strip).layer(router))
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
    full_path: Option<Extension<FullPath>>,
    uri: Uri,
    headers: HeaderMap,
) -> HandlerResult {
    let resource = parse(uri.path());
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
            files::json(&*file.ok_or_else(|| Refusal::not_found(NOTHING_HERE))?, &headers)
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
        Resource::Page => {
            let full_path = full_path.as_ref().map(|Extension(FullPath(path))| path.as_str());
            website::respond(server, &caller, PageRequest { uri: uri.clone(), headers }, full_path)
                .await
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
        Resource::Projects | Resource::Catalog | Resource::Page => {
            Ok(caller.check(Action::ReadFiltered)?)
        }
    }
}
