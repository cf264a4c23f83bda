//! Builds the Atom feed that announces new releases.

use std::cmp::Reverse;

use kerpin_core::Status;
use maud::{PreEscaped, html};

use super::layout::FEED_FILE;
use crate::address::{Address, publisher_of};
use crate::catalog::Catalog;

const FEED_LENGTH: usize = 50;

/// Replaces the characters that XML does not allow, even if they are escaped.
fn xml_text(text: &str) -> String {
    text.replace(|it: char| it.is_control() || matches!(it, '\u{fffe}' | '\u{ffff}'), " ")
}

/// Returns the feed of the newest available releases. `index_url` has a trailing slash.
pub(crate) fn release_feed(catalog: &Catalog, index_url: &str) -> String {
    let mut releases = Vec::new();
    for project in catalog.all() {
        for release in project.releases().filter(|release| release.status == Status::Available) {
            releases.extend(release.published.map(|time| (time, project, &release.version)));
        }
    }
    releases.sort_by_key(|(time, _, _)| Reverse(*time));
    releases.truncate(FEED_LENGTH);
    let updated =
        releases.first().map_or("1970-01-01T00:00:00Z".to_owned(), |(time, ..)| time.to_string());
    let feed = html! {
        (PreEscaped(r#"<?xml version="1.0" encoding="utf-8"?>"#))
        feed xmlns="http://www.w3.org/2005/Atom" {
            id { (index_url) (FEED_FILE) }
            title { "New releases in the model index" }
            updated { (updated) }
            link rel="self" href={ (index_url) (FEED_FILE) } {}
            link href=(index_url) {}
            @for (time, project, version) in releases {
                @let page = format!("{index_url}{}", Address::release(&project.iri, version).path());
                entry {
                    id { (page) }
                    title { (xml_text(project.title())) " " (version) }
                    updated { (time) }
                    author { name { (publisher_of(&project.iri)) } }
                    link href=(page) {}
                    @if let Some(description) = project.description() {
                        summary { (xml_text(description)) }
                    }
                }
            }
        }
    };
    feed.into_string()
}
