//! Builds the pages that list projects or publishers, which include the search results.

use std::collections::BTreeMap;

use kerpin_core::Iri;
use kerpin_core::internal::model::{closest, library_exports, shortened};
use kerpin_core::internal::search::SearchQuery;
use kerpin_core::ops::MatchedField;
use kerpin_terminal::count;
use maud::{Markup, PreEscaped, html};
use url::form_urlencoded::byte_serialize;

use super::context::Context;
use super::layout::SEARCH_SCRIPT;
use super::widgets::{badges, cut, pager, publisher_title};
use crate::address::{Address, publisher_of};
use crate::catalog::{Catalog, CatalogEntry};

const PER_PAGE: usize = 50;
/// A longer name is cut before it is compared with the name of every project.
pub(super) const MAX_NAME_LENGTH: usize = 64;

/// Renders a server's front page, with one page of the projects that match `text`.
pub(super) fn results(context: &Context<'_>, text: &str, page: usize) -> String {
    let query = SearchQuery::new(text);
    let found = context.catalog.search(&query);
    let pages = found.len().div_ceil(PER_PAGE).max(1);
    let page = page.clamp(1, pages);
    let is_search = !text.trim().is_empty();
    let title = if is_search { format!("Results for “{text}”") } else { "Projects".to_owned() };
    let content = html! {
        h1 { (title) }
        p.lead #total { (count(found.len(), "project")) }
        @if context.hosting.has_upstream() { (upstream_notice(context, text)) }
        @if let Some((_, library)) = query.standard_library() { p.notice.info { (library_notice(library)) } }
        @if found.is_empty() && is_search {
            @let similar = similar_projects(context.catalog, text.trim());
            @if !similar.is_empty() { h2 { "Similar names" } (cards(context, &similar)) }
            (search_advice(context))
        } @else if found.is_empty() && !context.hosting.has_upstream() {
            (empty_index())
        }
        ul.cards #results {
            @for (project, matched) in found.iter().skip((page - 1) * PER_PAGE).take(PER_PAGE) {
                li { (card(context, project)) (matches(matched)) }
            }
        }
        (pager(page, pages, |page| format!("{}&page={page}", search_query(text))))
    };
    context.frame.page_with_query(&title, text, &content)
}

/// Renders a static front page. It has every project, and its script does the search.
pub(super) fn all_projects(context: &Context<'_>) -> String {
    let found = context.catalog.search(&SearchQuery::new(""));
    let content = html! {
        h1 { "Projects" }
        p.lead #total { (count(found.len(), "project")) }
        noscript { p.notice.info { "Searching needs JavaScript on this site. This page lists every project." } }
        @for (library, exports) in library_exports() {
            p.notice.info data-exports=(exports) hidden { (library_notice(library)) }
        }
        @if found.is_empty() { (empty_index()) }
        div #advice hidden { (search_advice(context)) }
        ul.cards #results data-per-page=(PER_PAGE) {
            @for (project, _) in &found {
                li data-fields=(serde_json::json!(project.summary.fields())) { (card(context, project)) }
            }
        }
        script { (PreEscaped(&*SEARCH_SCRIPT)) }
    };
    context.frame.page("Projects", &content)
}

/// Returns the part of the front page's address that searches for `text`.
pub(super) fn search_query(text: &str) -> String {
    format!("?q={}", byte_serialize(text.as_bytes()).collect::<String>())
}

fn empty_index() -> Markup {
    html! {
        p {
            "This index has no projects yet. Add a project with "
            code { "kerpin publish" } " or " code { "kerpin index add" } "."
        }
    }
}

fn library_notice(library: &str) -> Markup {
    html! { "This top-level package is in the " (library) ". Modelling tools include that standard library." }
}

fn upstream_notice(context: &Context<'_>, text: &str) -> Markup {
    let named = Iri::from_argument(text.trim()).ok().filter(|iri| iri.names().is_some());
    html! {
        p.notice.info {
            "This server fetches more projects from an upstream index when they are first requested. \
             Until then, those projects are not listed here. "
            @if let Some(iri) = named.filter(|iri| context.catalog.get(iri).is_none()) {
                a href=(context.frame.link(&Address::project(&iri))) rel="nofollow" {
                    "Look for " (iri.short()) " in the upstream index"
                } "."
            } @else {
                "To open such a project, search for its full name, such as " code { "acme/units" } "."
            }
        }
    }
}

/// Says that a list is incomplete, if the server has an upstream index.
pub(super) fn unfetched_notice(context: &Context<'_>) -> Markup {
    html! { @if context.hosting.has_upstream() { (upstream_notice(context, "")) } }
}

fn search_advice(context: &Context<'_>) -> Markup {
    html! {
        h2 { "What to try" }
        ul {
            li { "Use fewer words, or a part of a word. A project must match every word." }
            li {
                "To find a definition, search for its top-level package, such as " code { "Power" }
                " or " code { "Power::Battery" } ". The search does not look inside packages."
            }
            li {
                "Browse " a href=(context.frame.link(&Address::Front)) { "all projects" }
                " or " a href=(context.frame.link(&Address::Publishers)) { "all publishers" } "."
            }
        }
    }
}

/// Returns the projects whose name or export the user may have meant with `typed`.
pub(super) fn similar_projects<'a>(catalog: &'a Catalog, typed: &str) -> Vec<&'a CatalogEntry> {
    const MAX_SHOWN: usize = 5;
    let (typed, mut names) = (shortened(typed, MAX_NAME_LENGTH).to_lowercase(), Vec::new());
    for project in catalog.all().filter(|project| project.shown.is_some()) {
        names.extend(project.summary.names().map(|name| (name.to_lowercase(), project)));
    }
    let best = closest(&typed, names.iter().map(|(name, _)| name.as_str()));
    let mut similar: Vec<_> =
        names.iter().filter(|(name, _)| Some(name.as_str()) == best).map(|(_, it)| *it).collect();
    similar.dedup_by_key(|project| &project.iri);
    similar.truncate(MAX_SHOWN);
    similar
}

/// Returns the projects of each publisher.
pub(super) fn by_publisher(catalog: &Catalog) -> BTreeMap<&str, Vec<&CatalogEntry>> {
    let mut publishers = BTreeMap::<_, Vec<_>>::new();
    for project in catalog.all() {
        publishers.entry(publisher_of(&project.iri)).or_default().push(project);
    }
    publishers
}

pub(super) fn publishers(context: &Context<'_>) -> String {
    let mut publishers = Vec::from_iter(by_publisher(context.catalog));
    publishers.sort_by_key(|(publisher, _)| publisher_title(publisher) != *publisher);
    let content = html! {
        h1 { "Publishers" }
        p.lead { "The projects in this index, grouped by their publisher." }
        (unfetched_notice(context))
        @if publishers.is_empty() { p { "This index has no projects yet." } }
        ul.publishers {
            @for (publisher, projects) in publishers {
                li {
                    a href=(context.frame.link(&Address::Publisher(publisher.to_owned()))) { (publisher_title(publisher)) }
                    " " span.muted { (count(projects.len(), "project")) }
                }
            }
        }
    };
    context.frame.page("Publishers", &content)
}

pub(super) fn publisher(context: &Context<'_>, name: &str, projects: &[&CatalogEntry]) -> String {
    let mut projects = projects.to_vec();
    projects.sort_by_cached_key(|project| project.title().to_lowercase());
    let content = html! {
        h1 { (publisher_title(name)) }
        p.lead { (count(projects.len(), "project")) }
        (unfetched_notice(context))
        (cards(context, &projects))
    };
    context.frame.page(publisher_title(name), &content)
}

pub(super) fn cards(context: &Context<'_>, projects: &[&CatalogEntry]) -> Markup {
    html! { ul.cards { @for project in projects { li { (card(context, project)) } } } }
}

fn card(context: &Context<'_>, project: &CatalogEntry) -> Markup {
    html! {
        a href=(context.frame.link(&Address::project(&project.iri))) { (cut(project.title())) }
        @if let Some(release) = &project.shown {
            " " span.version { (release.version) } (badges(release))
        } @else if project.is_damaged() {
            " " span.badge.damaged { "damaged" }
        } @else {
            " " span.badge.removed { "removed" }
        }
        @if project.title() != project.iri.short() { div.iri { (cut(project.iri.as_str())) } }
        @if let Some(description) = project.description() { p { (description) } }
    }
}

fn matches(matched: &[MatchedField]) -> Markup {
    html! {
        @if !matched.is_empty() {
            div.matches {
                @for (position, MatchedField { field, text, .. }) in matched.iter().enumerate() {
                    @if position == 0 { "Matches the " } @else { ", the " }
                    @if *field == "iri" { "identifier" } @else { (field) }
                    @if let Some(text) = text { " " code { (text) } }
                }
            }
        }
    }
}
