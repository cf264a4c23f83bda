//! Serves the web pages, redirects misspelt addresses, and shows errors to browsers as pages.

use axum::extract::Query;
use axum::http::{HeaderMap, HeaderValue, StatusCode, Uri, header};
use axum::response::{IntoResponse, Redirect, Response};
use kerpin_core::Result;
use kerpin_core::internal::index::SignInMethod;
use kerpin_core::internal::tasks::{blocking, guard};

use super::browser::{frame, page_response};
use super::queries::SearchParameters;
use super::read_through::{listed_archive, read_through};
use super::refusal::{
    BEARER_CHALLENGE, HandlerResult, NO_SUCH_PROJECT, NO_SUCH_RELEASE, NOTHING_HERE, Refusal,
};
use super::server::{Server, SharedServer};
use crate::access::{Action, Caller, Denial};
use crate::address::{Address, ProjectPage, ReleasePage, publisher_of};
use crate::catalog::Catalog;
use crate::pages::{self, Context, Frame, Hosting, SignInOffer, TOKEN_PROMPT_QUERY};

/// The parts of a request that a page depends on.
#[derive(Clone)]
pub(super) struct PageRequest {
    pub(super) uri: Uri,
    pub(super) headers: HeaderMap,
}

/// Whether a request comes from a person's browser, and not from a client of the API.
pub(super) fn is_browser(headers: &HeaderMap) -> bool {
    let text = |name| headers.get(name).and_then(|it| it.to_str().ok()).unwrap_or_default();
    // Java's built-in client asks for HTML by default.
    text(header::ACCEPT).contains("text/html")
        && !text(header::ACCEPT).contains("application/json")
        && !text(header::USER_AGENT).starts_with("Java")
}

/// Returns the page that `path` stands for, if `catalog` has its publisher, project or release.
fn locate(catalog: &Catalog, path: &str) -> Option<Address> {
    let address = Address::intended(path)?;
    match &address {
        Address::Front | Address::Publishers => {}
        Address::Publisher(name) => _ = catalog.all().find(|it| publisher_of(&it.iri) == name)?,
        Address::Project(directory, _) => _ = catalog.in_directory(directory)?,
        Address::Release(directory, wanted, page) => {
            let project = catalog.in_directory(directory)?;
            if project.is_damaged() {
                return Some(address);
            }
            let versions = || project.releases().map(|release| &release.version);
            let text = wanted.to_string();
            let version = versions()
                .find(|version| *version == wanted)
                .or_else(|| versions().find(|it| it.to_string().eq_ignore_ascii_case(&text)))?;
            return Some(Address::Release(directory.clone(), version.clone(), page.clone()));
        }
    }
    Some(address)
}

/// Responds to a request that is not for an index file or a route.
///
/// `full_path` is the path before the prefix of `--public-url` was removed, if it had that prefix.
pub(super) async fn respond(
    server: SharedServer,
    caller: &Caller,
    request: PageRequest,
    full_path: Option<&str>,
) -> HandlerResult {
    let path = request.uri.path();
    let (exact, is_browser) =
        (Address::parse(path.strip_prefix('/').unwrap_or(path)), is_browser(&request.headers));
    if Address::intended(path).or_else(|| Address::intended(full_path?)).is_none() {
        return Err(Refusal::not_found(NOTHING_HERE));
    }
    let catalog = server.catalog(caller).await?;
    // A publisher can have the same name as the prefix, which a proxy may have removed already.
    let mut found = [Some(path), full_path]
        .into_iter()
        .flatten()
        .find_map(|it| Some((it, locate(&catalog, it)?)));
    // Scripts and link checkers can request any number of pages, so only a browser starts a fetch.
    let skips_upstream = server.options.upstream.is_some() && !is_browser;
    if found.is_none()
        && !skips_upstream
        && let Some(address) = Address::intended(path).filter(|_| exact.is_some() || is_browser)
    {
        fetch_missing(&server, caller, &address).await?;
        found = locate(&*server.catalog(caller).await?, path).map(|address| (path, address));
    }
    let Some((path, address)) = found else {
        let message = exact.and_then(|it| missing_page(&server, &it, skips_upstream));
        let message = message.ok_or_else(|| Refusal::not_found(NOTHING_HERE))?;
        return not_found(server, caller, request, message.to_owned()).await;
    };
    if Address::parse(path.trim_start_matches('/')).as_ref() != Some(&address)
        || path.contains("//")
    {
        let link = frame(&server, &request.uri, None).link(&address);
        let query = request.uri.query().map(|query| format!("?{query}")).unwrap_or_default();
        return Ok(Redirect::temporary(&format!("{link}{query}")).into_response());
    }
    page(server, caller, request, address).await
}

/// Explains why a publisher's or a project's page is missing. Every client gets that explanation as
/// a page. Returns `None` for other addresses, for which a client of the API gets JSON.
fn missing_page(server: &Server, address: &Address, skips_upstream: bool) -> Option<&'static str> {
    Some(match address {
        Address::Publisher(_) if server.options.upstream.is_some() => {
            "this server has no project of that publisher yet; to fetch a project from the \
             upstream index, search for the project's full name"
        }
        Address::Publisher(_) => "this index has no such publisher",
        Address::Project(_, ProjectPage::Overview) if skips_upstream => {
            "this server has no copy of the project yet; it requests the project from its \
             upstream index if you add the project, or open this page in a browser"
        }
        Address::Project(_, ProjectPage::Overview) => NO_SUCH_PROJECT,
        _ => return None,
    })
}

/// Fetches the project of `address` from any upstream index.
///
/// If a release is still missing, this fails with the reason.
async fn fetch_missing(
    server: &SharedServer,
    caller: &Caller,
    address: &Address,
) -> HandlerResult<()> {
    let may_read = |directory| caller.check(Action::ReadProject(directory)).is_ok();
    match address {
        Address::Project(directory, _)
            if may_read(directory) && server.options.upstream.is_some() =>
        {
            read_through(server, directory, &HeaderMap::new()).await.map(drop)
        }
        Address::Release(directory, version, _) if may_read(directory) => {
            listed_archive(server, directory, version).await.map(drop)
        }
        Address::Release(..) => Err(Refusal::not_found(NO_SUCH_RELEASE)),
        _ => Ok(()),
    }
}

async fn page(
    server: SharedServer,
    caller: &Caller,
    request: PageRequest,
    address: Address,
) -> HandlerResult {
    let Query(query) = Query::<SearchParameters>::try_from_uri(&request.uri).unwrap_or_default();
    let number = query.page.as_deref().and_then(|text| text.parse().ok()).unwrap_or(1);
    let directory = match &address {
        Address::Project(directory, _) | Address::Release(directory, ..) => Some(directory.clone()),
        _ => None,
    };
    let permit = match &address {
        Address::Release(.., ReleasePage::Model(_) | ReleasePage::Names | ReleasePage::Changes) => {
            server.parsing.clone().acquire_owned().await.ok()
        }
        Address::Project(..) | Address::Release(..) => {
            server.rendering.clone().acquire_owned().await.ok()
        }
        _ => None,
    };
    let rendered = with_context(server, caller, request, move |context| {
        // The work continues if the client disconnects, so this thread keeps the permit.
        let _permit = permit;
        let project = directory.and_then(|it| context.catalog.in_directory(&it));
        if let Some(project) = project.filter(|project| project.is_damaged()) {
            let html = pages::damaged_project(&context.frame, project);
            return Ok(Some((StatusCode::INTERNAL_SERVER_ERROR, html)));
        }
        let html = pages::render(context, &address, (&query.q, number))?;
        Ok(html.map(|html| (StatusCode::OK, html)))
    });
    let (status, html) = rendered.await?.ok_or_else(|| Refusal::not_found(NOTHING_HERE))?;
    Ok(page_response(status, html))
}

/// Runs `render` on a thread that may block, because pages read the settings and archives.
async fn with_context<T: Send + 'static>(
    server: SharedServer,
    caller: &Caller,
    request: PageRequest,
    render: impl FnOnce(&Context<'_>) -> Result<T> + Send + 'static,
) -> HandlerResult<T> {
    let (catalog, url) = (server.catalog(caller).await?, server.url(&request.headers));
    let mut frame = frame(&server, &request.uri, Some((caller, &request.headers)));
    let work = blocking(move || {
        let index = &server.index;
        frame.contact = index.contact()?;
        let published_by = |iri: &_, version: &_| {
            let mut publications = guard(&server.publications);
            if publications.actor(iri, version).is_none() {
                publications.refresh(&index.log)?;
            }
            Ok(publications.actor(iri, version))
        };
        let hosting = Hosting::Server {
            url: &url,
            has_upstream: server.options.upstream.is_some(),
            is_private: server.options.is_private,
        };
        render(&Context { index, catalog: &catalog, hosting, frame, published_by: &published_by })
    });
    Ok(work.await?)
}

async fn not_found(
    server: SharedServer,
    caller: &Caller,
    request: PageRequest,
    message: String,
) -> HandlerResult {
    let path = request.uri.path().to_owned();
    let render = move |context: &Context<'_>| Ok(pages::not_found(context, &path, &message));
    Ok(page_response(StatusCode::NOT_FOUND, with_context(server, caller, request, render).await?))
}

/// Replaces the JSON body of an error with a page. `caller` is `None` unless the caller was admitted.
pub(super) async fn as_error_page(
    server: &SharedServer,
    caller: Option<&Caller>,
    request: PageRequest,
    response: Response,
) -> Response {
    let is_json =
        response.headers().get(header::CONTENT_TYPE).is_some_and(|it| it == "application/json");
    let Some(Refusal(status, message)) = response.extensions().get().filter(|_| is_json).cloned()
    else {
        return response;
    };
    let (mut head, _) = response.into_parts();
    let frame = frame(server, &request.uri, caller.map(|caller| (caller, &request.headers)));
    let plain = || {
        let title = status.canonical_reason().unwrap_or("Error");
        page_response(status, pages::failure(&frame, title, &message))
    };
    let reader = caller.filter(|caller| caller.check(Action::ReadFiltered).is_ok());
    let page = match reader {
        None if status == StatusCode::UNAUTHORIZED && server.options.is_private => {
            sign_in_page(server, &frame, &request, &message)
        }
        Some(caller) if status == StatusCode::NOT_FOUND => {
            not_found(server.clone(), caller, request, message.clone())
                .await
                .unwrap_or_else(|_| plain())
        }
        _ => plain(),
    };
    let (page_head, body) = page.into_parts();
    head.headers.remove(header::CONTENT_LENGTH);
    head.headers.extend(page_head.headers);
    Response::from_parts(head, body)
}

/// Returns the page for a browser that a private server has refused for this `reason`.
fn sign_in_page(server: &Server, frame: &Frame, request: &PageRequest, reason: &str) -> Response {
    let offers_accounts = server.offers(SignInMethod::People);
    let wants_prompt = request.uri.query() == Some(TOKEN_PROMPT_QUERY);
    let target = request.uri.path_and_query().filter(|_| !wants_prompt);
    let next = target.map_or("", |it| it.as_str().trim_start_matches('/'));
    let is_wrong_token = request.headers.contains_key(header::AUTHORIZATION)
        && reason != Refusal::from(Denial::NeedsToken).1;
    let offer = SignInOffer {
        index_url: &server.url(&request.headers),
        next: offers_accounts.then_some(next),
        failure: is_wrong_token.then_some(reason),
    };
    let mut page = page_response(StatusCode::UNAUTHORIZED, pages::sign_in(frame, &offer));
    if offers_accounts && !wants_prompt {
        // Without the `Basic` challenge, the browser shows the page instead of a password prompt.
        let challenge = HeaderValue::from_static(BEARER_CHALLENGE);
        page.headers_mut().insert(header::WWW_AUTHENTICATE, challenge);
    }
    page
}
