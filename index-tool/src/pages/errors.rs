//! Builds the pages that explain why a request failed, and what to do next.

use kerpin_core::internal::model::{closest, shell_word, shortened};
use kerpin_core::internal::search::SearchQuery;
use maud::html;
use percent_encoding::percent_decode_str;
use url::form_urlencoded::byte_serialize;

use super::context::Context;
use super::layout::Frame;
use super::lists::{MAX_NAME_LENGTH, by_publisher, cards, similar_projects};
use super::widgets::{as_sentence, cut, publisher_title, with_code_spans};
use crate::address::Address;
use crate::catalog::CatalogEntry;

/// The query that makes the browser prompt for a token, instead of showing the sign-in page.
pub(crate) const TOKEN_PROMPT_QUERY: &str = "sign-in=token";
const SUGGESTIONS_SHOWN: usize = 5;

/// What a visitor needs in order to sign in.
pub(crate) struct SignInOffer<'a> {
    pub(crate) index_url: &'a str,
    /// The path to open afterwards, or `None` if the server accepts only tokens.
    pub(crate) next: Option<&'a str>,
    /// Why the last attempt failed.
    pub(crate) failure: Option<&'a str>,
}

/// Renders the page for a visitor who has to sign in. The page shows nothing from the index.
pub(crate) fn sign_in(frame: &Frame, offer: &SignInOffer<'_>) -> String {
    let SignInOffer { index_url, next, failure } = offer;
    let title = if failure.is_some() { "The sign-in failed" } else { "Sign in" };
    let token_link = format!("{}?{TOKEN_PROMPT_QUERY}", frame.root);
    let content = html! {
        h1 { (title) }
        @if let Some(reason) = failure {
            p { "Reason: " (with_code_spans(reason)) "." }
            p { "If another attempt also fails, send this reason to the index's maintainer." }
        } @else {
            p.lead { "This index is private." }
        }
        @if let Some(next) = next {
            @let next: String = byte_serialize(next.as_bytes()).collect();
            p { a.button href={ (index_url) "v1/oidc/login?next=" (next) } { "Sign in with your company account" } }
            p { "If you were given a token, " a href=(token_link) { "enter the token as the password" } ", with any user name." }
        } @else {
            p {
                "To sign in, you need a token from the index's maintainer. When your browser asks you to \
                 sign in, enter the token as the password, with any user name."
            }
            p { a.button href=(token_link) { "Sign in with a token" } }
        }
        p { "On the command line, run " code { "kerpin auth login " (shell_word(index_url)) } "." }
    };
    frame.page(title, &content)
}

/// Renders the page for any other failure. The page shows nothing from the index.
pub(crate) fn failure(frame: &Frame, title: &str, message: &str) -> String {
    let content = html! {
        h1 { (title) }
        p.lead { (as_sentence(message)) }
        p { "If you cannot fix the cause, send this message and the page's address to the index's maintainer." }
        p { a href=(frame.link(&Address::Front)) { "Go to the front page" } }
    };
    frame.page(title, &content)
}

/// Renders the page of a project whose version list cannot be used.
pub(crate) fn damaged_project(frame: &Frame, project: &CatalogEntry) -> String {
    let title = cut(project.title());
    let content = html! {
        h1 { (title) " " span.badge.damaged { "damaged" } }
        p.notice.damaged {
            "The list of this project's versions is missing or damaged, so its releases cannot be \
             shown or installed. The project was not removed."
        }
        p { "The index's maintainer can find the cause with " code { "kerpin index check" } "." }
    };
    frame.page(&title, &content)
}

/// Renders the page for the unknown address `path`, with the projects that may have been meant.
pub(crate) fn not_found(context: &Context<'_>, path: &str, message: &str) -> String {
    let decoded = percent_decode_str(path).decode_utf8_lossy().to_lowercase();
    let segments = decoded.split('/').filter(|segment| !segment.is_empty()).take(2);
    let names: Vec<_> = segments.map(|segment| shortened(segment, MAX_NAME_LENGTH)).collect();
    let (catalog, last) = (context.catalog, names.last().map_or("", String::as_str));

    let mut projects = Vec::new();
    if let Some(Address::Project(directory, _)) = Address::parse(&format!("{}/", names.join("/"))) {
        projects.extend(catalog.in_directory(&directory));
    }
    if projects.is_empty() {
        projects = similar_projects(catalog, &names.join("/"));
        for (project, _) in
            catalog.search(&SearchQuery::new(last)).into_iter().take(SUGGESTIONS_SHOWN)
        {
            if projects.iter().all(|other| other.iri != project.iri) {
                projects.push(project);
            }
        }
        projects.truncate(SUGGESTIONS_SHOWN);
    }
    let (publishers, first) = (by_publisher(catalog), names.first().map_or("", String::as_str));
    let exact = publishers.contains_key(first).then_some(first);
    let publisher = exact.or_else(|| closest(first, publishers.keys().copied()));
    let link = |address: Address| context.frame.link(&address);
    let content = html! {
        h1 { "Not found" }
        p.lead { (as_sentence(message)) }
        @if !projects.is_empty() { h2 { "Did you mean" } (cards(context, &projects)) }
        p {
            "Use the search at the top of this page, or browse "
            @if let Some(name) = publisher { a href=(link(Address::Publisher(name.to_owned()))) { "the projects of " (publisher_title(name)) } " or " }
            a href=(link(Address::Publishers)) { "all publishers" } "."
        }
    };
    context.frame.page_with_query("Not found", last, &content)
}
