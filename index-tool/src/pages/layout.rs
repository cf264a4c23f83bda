//! Builds what every page has in common: the head, the navigation and the footer.

use std::sync::LazyLock;

use base64::Engine;
use kerpin_core::Digest;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::widgets::link_if_safe;
use crate::address::Address;

pub(super) const FEED_FILE: &str = "releases.atom";
/// A static site has one copy of the styles, because they are larger than most of its pages.
pub(super) const STYLE_FILE: &str = "kerpin.css";

// Browsers normalize line endings to `\n` before they hash an inline script or style, and Git may
// check these files out with `\r\n`.
pub(super) static STYLE: LazyLock<String> =
    LazyLock::new(|| include_str!("style.css").replace('\r', ""));
pub(super) static COMMAND_SCRIPT: LazyLock<String> =
    LazyLock::new(|| include_str!("command.js").replace('\r', ""));
pub(super) static SEARCH_SCRIPT: LazyLock<String> =
    LazyLock::new(|| include_str!("search.js").replace('\r', ""));

/// The content security policy of the server's pages.
pub(crate) static POLICY: LazyLock<String> = LazyLock::new(|| policy(&hash_source(&STYLE)));
// Some browsers do not count a neighbouring file on the disk as `'self'`.
static STATIC_POLICY: LazyLock<String> = LazyLock::new(|| policy("'self' file:"));

fn hash_source(text: &str) -> String {
    let digest = hex::decode(Digest::of(text).hex()).unwrap_or_default();
    format!("'sha256-{}'", base64::engine::general_purpose::STANDARD.encode(digest))
}

fn policy(styles: &str) -> String {
    let scripts = [hash_source(&COMMAND_SCRIPT), hash_source(&SEARCH_SCRIPT)].join(" ");
    format!(
        "default-src 'none'; img-src data:; style-src {styles}; script-src {scripts}; base-uri 'none'"
    )
}

/// What a page's header, footer and links need. It has nothing from the index's projects.
#[derive(Clone)]
pub(crate) struct Frame {
    /// The link from this page to the root of the site, with a trailing slash.
    pub(crate) root: String,
    pub(crate) is_static: bool,
    pub(crate) contact: Option<String>,
    /// The name of the person who has signed in.
    pub(crate) person: Option<String>,
}

/// Returns a relative link to the root from the page `path`, which is relative to the root.
///
/// Such links work under any URL prefix, and directly from disk.
pub(crate) fn relative_root(path: &str) -> String {
    format!("./{}", "../".repeat(path.matches('/').count()))
}

impl Frame {
    pub(crate) fn link(&self, address: &Address) -> String {
        // A bucket and a local disk do not send `index.html` for a directory.
        let path = if self.is_static { address.file() } else { address.path() };
        format!("{}{path}", self.root)
    }

    pub(super) fn page(&self, title: &str, content: &Markup) -> String {
        self.page_with_query(title, "", content)
    }

    /// Returns a page that has `query` in its search field.
    pub(super) fn page_with_query(&self, title: &str, query: &str, content: &Markup) -> String {
        let (root, front) = (&self.root, self.link(&Address::Front));
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta http-equiv="Content-Security-Policy" content=(if self.is_static { &*STATIC_POLICY } else { &*POLICY });
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta name="referrer" content="no-referrer";
                    meta name="generator" content="Kerpin";
                    link rel="icon" href="data:,";
                    @if !self.is_static {
                        link rel="alternate" type="application/atom+xml" title="New releases" href={ (root) (FEED_FILE) };
                    }
                    title { (title) " · Model index" }
                    @if self.is_static { link rel="stylesheet" href={ (root) (STYLE_FILE) }; } @else { style { (PreEscaped(&*STYLE)) } }
                }
                body {
                    header {
                        a.skip href="#content" { "Skip to the content" }
                        nav aria-label="Site" {
                            a.home href=(front) { "Model index" }
                            a href=(self.link(&Address::Publishers)) { "Publishers" }
                        }
                        form role="search" action=(front) {
                            input #query type="search" name="q" value=(query) placeholder="Project or package" aria-label="Search";
                            button { "Search" }
                        }
                        @if let Some(name) = &self.person {
                            form.account method="post" action={ (root) "v1/oidc/logout" } {
                                span { (name) }
                                button { "Sign out" }
                            }
                        }
                    }
                    main #content { (content) }
                    footer {
                        "SysML v2 and KerML model packages, indexed by Kerpin"
                        @if let Some(contact) = &self.contact {
                            br; "For help, or to request a missing project, contact: "
                            (link_if_safe(contact))
                        }
                    }
                }
            }
        };
        page.into_string()
    }
}
