//! The web pages, the same whether served or written as files.
//!
//! Publishers' text is escaped by the templates, their Markdown is stripped of HTML and of links
//! that are not web links, and the content security policy runs no script but our own.

mod lists;
mod project;
mod readme;
mod site;

use std::sync::LazyLock;

use base64::Engine;
use kerpin_core::internal::index::HASHED_FOLDER;
use kerpin_core::{Digest, Iri};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::catalog::Catalog;
use crate::tree_index::{PAGE_FILE, TreeIndex};

pub(crate) use site::write_site;

// Browsers hash a script with its line ends as `\n`, however the source was checked out.
static STYLE: LazyLock<String> = LazyLock::new(|| include_str!("style.css").replace('\r', ""));
static SCRIPT: LazyLock<String> = LazyLock::new(|| include_str!("script.js").replace('\r', ""));

pub(crate) static POLICY: LazyLock<String> = LazyLock::new(|| {
    let hash = |text: &str| {
        base64::engine::general_purpose::STANDARD
            .encode(hex::decode(Digest::of(text).hex()).unwrap_or_default())
    };
    format!(
        "default-src 'none'; img-src data:; style-src 'sha256-{}'; script-src 'sha256-{}'; \
         base-uri 'none'",
        hash(&STYLE),
        hash(&SCRIPT)
    )
});

pub(crate) struct Pages<'a> {
    pub(crate) index: &'a TreeIndex,
    pub(crate) catalog: &'a Catalog,
    /// With its last slash.
    pub(crate) index_url: Option<&'a str>,
    pub(crate) contact: Option<&'a str>,
    pub(crate) is_static: bool,
}

fn publisher_of(iri: &Iri) -> &str {
    iri.names().map_or(HASHED_FOLDER, |(publisher, _)| publisher)
}

fn publisher_title(publisher: &str) -> &str {
    if publisher == HASHED_FOLDER { "Other identifiers" } else { publisher }
}

impl Pages<'_> {
    /// A link from `depth` folders down to the page of `folder`. Links are relative, so that the
    /// pages work under any prefix and straight from disk.
    fn link(&self, depth: usize, folder: &str) -> String {
        let slash = if folder.is_empty() { "" } else { "/" };
        let file = if self.is_static { PAGE_FILE } else { "" };
        format!("./{}{folder}{slash}{file}", "../".repeat(depth))
    }

    fn layout(&self, depth: usize, title: &str, query: &str, content: &Markup) -> String {
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta http-equiv="Content-Security-Policy" content=(*POLICY);
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta name="referrer" content="no-referrer";
                    meta name="generator" content="Kerpin";
                    link rel="icon" href="data:,";
                    title { (title) " · Model index" }
                    style { (PreEscaped(&*STYLE)) }
                }
                body {
                    header {
                        a.home href=(self.link(depth, "")) { "Model index" }
                        form role="search" action=(self.link(depth, "")) {
                            input #query type="search" name="q" value=(query) placeholder="Search projects and symbols" aria-label="Search";
                            button { "Search" }
                        }
                    }
                    main { (content) }
                    footer {
                        "SysML v2 and KerML model packages, indexed by Kerpin"
                        @if let Some(contact) = self.contact {
                            br; "For help, or a missing project: "
                            @if readme::is_safe_link(contact) { a href=(contact) rel="nofollow" { (contact) } } @else { (contact) }
                        }
                    }
                    script { (PreEscaped(&*SCRIPT)) }
                }
            }
        };
        page.into_string()
    }

    pub(crate) fn not_found(&self, depth: usize) -> String {
        self.layout(
            depth,
            "Not found",
            "",
            &html! {
                h1 { "Not found" }
                p.lead { "This index has no such publisher or project. Try a search." }
            },
        )
    }
}
