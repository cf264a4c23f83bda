//! Lets the server work behind a proxy that does not remove the path of `--public-url`.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::Uri;

use super::layers::Rules;
use super::resource::{Resource, parse};
use super::server::SharedServer;

/// The path of a request before its prefix was removed.
#[derive(Clone)]
pub(super) struct FullPath(pub(super) String);

/// Removes the path of `--public-url` from the start of a request's path, if the request has it.
///
/// This must run before the router. A path that is already a route or an index file is kept,
/// because the prefix can also be the name of a publisher.
pub(super) async fn strip(
    State((server, rules)): State<(SharedServer, Arc<Rules>)>,
    mut request: Request,
) -> Request {
    let prefix = server.public_path().unwrap_or_default().trim_end_matches('/');
    if prefix.is_empty() {
        return request;
    }
    let (path, query) = (request.uri().path().to_owned(), request.uri().query());
    let rest = path.strip_prefix(prefix).filter(|rest| rest.is_empty() || rest.starts_with('/'));
    let Some(rest) = rest else { return request };
    if rules.iter().any(|(_, route, _)| *route == path) || !matches!(parse(&path), Resource::Page) {
        return request;
    }
    let query = query.map(|query| format!("?{query}")).unwrap_or_default();
    let mut parts = request.uri().clone().into_parts();
    parts.path_and_query = format!("/{}{query}", rest.get(1..).unwrap_or_default()).parse().ok();
    if let Ok(uri) = Uri::from_parts(parts) {
        *request.uri_mut() = uri;
        request.extensions_mut().insert(FullPath(path));
    }
    request
}
