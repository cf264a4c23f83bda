//! The pages that list projects: the front page with its search, and a publisher's.

use std::collections::BTreeMap;

use kerpin_core::{Release, Status};
use kerpin_terminal::count;
use maud::{Markup, html};

use super::{Pages, publisher_of, publisher_title};
use crate::catalog::CatalogEntry;

const PER_PAGE: usize = 50;
const PUBLISHERS_SHOWN: usize = 30;

impl Pages<'_> {
    /// A static page lists everything, and its script does the searching.
    pub(crate) fn front(&self, query: &str, page: usize) -> String {
        let found = self.catalog.search(query);
        let per_page = if self.is_static { found.len().max(1) } else { PER_PAGE };
        let pages = found.len().div_ceil(per_page).max(1);
        let page = page.clamp(1, pages);
        let to_page = |page: usize| {
            let query: String = url::form_urlencoded::byte_serialize(query.as_bytes()).collect();
            format!("?q={query}&page={page}")
        };
        let mut publishers = BTreeMap::<_, usize>::new();
        for project in found.iter() {
            *publishers.entry(publisher_of(&project.iri)).or_default() += 1;
        }
        let mut publishers: Vec<_> = publishers.into_iter().collect();
        publishers.sort_by_key(|(_, projects)| std::cmp::Reverse(*projects));

        let title = if query.trim().is_empty() {
            "Projects".to_owned()
        } else {
            format!("Results for “{query}”")
        };
        let content = html! {
            h1 { (title) }
            p.lead #total { (count(found.len(), "project")) }
            @if found.is_empty() && query.is_empty() {
                p {
                    "Nothing is published yet. Start with "
                    code { "kerpin publish" }
                    " or " code { "kerpin index add" } "."
                }
            }
            div.columns {
                div {
                    (self.cards(0, found.iter().copied().skip((page - 1) * per_page).take(per_page), self.is_static))
                    @if pages > 1 {
                        nav.pager {
                            @if page > 1 { a href=(to_page(page - 1)) rel="prev" { "Previous" } }
                            span { "Page " (page) " of " (pages) }
                            @if page < pages { a href=(to_page(page + 1)) rel="next" { "Next" } }
                        }
                    }
                }
                @if !publishers.is_empty() {
                    aside {
                        h2 { "Publishers" }
                        ul.pairs {
                            @for (publisher, projects) in publishers.iter().take(PUBLISHERS_SHOWN) {
                                li {
                                    a href=(self.link(0, publisher)) {
                                        (publisher_title(publisher))
                                    }
                                    span.muted { (projects) }
                                }
                            }
                        }
                    }
                }
            }
        };
        self.layout(0, &title, query, &content)
    }

    /// `None` if the publisher has no project here.
    pub(crate) fn publisher(&self, publisher: &str) -> Option<String> {
        let projects: Vec<_> =
            self.catalog.all().filter(|project| publisher_of(&project.iri) == publisher).collect();
        let content = html! {
            h1 { (publisher_title(publisher)) }
            p.lead { (count(projects.len(), "project")) }
            (self.cards(1, projects.iter().copied(), false))
        };
        (!projects.is_empty()).then(|| self.layout(1, publisher_title(publisher), "", &content))
    }

    fn cards<'a>(
        &self,
        depth: usize,
        projects: impl Iterator<Item = &'a CatalogEntry>,
        with_words: bool,
    ) -> Markup {
        html! {
            ul.cards {
                @for project in projects {
                    li data-words=[with_words.then_some(&project.words)] {
                        a href=(self.link(depth, &project.iri.index_folder())) {
                            (project.iri.short())
                        }
                        @if let Some(release) = &project.shown {
                            span.version { (release.version) }
                        }
                        (badge(project.shown.as_ref().map_or(Status::Removed, |release| release.status)))
                        @if let Some(release) = &project.shown { (deprecation_badge(release)) }
                        @if let Some(description) = &project.description { p { (description) } }
                    }
                }
            }
        }
    }
}

/// Nothing for a release that is available.
pub(super) fn deprecation_badge(release: &Release) -> Markup {
    html! {
        @if let Some(deprecation) = &release.deprecation {
            span.badge.deprecated { @if deprecation.is_in_effect() { "deprecated" } @else { "until " (deprecation.date) } }
        }
    }
}

pub(super) fn badge(status: Status) -> Markup {
    html! { @if status != Status::Available { span.badge.(status.to_string()) { (status) } } }
}
