//! Defines what a page is rendered from, and how a page links to the index's projects.

use kerpin_core::internal::model::{library_name, spellings};
use kerpin_core::{Iri, Result};
use maud::{Markup, html};
use semver::Version;

use super::layout::Frame;
use super::widgets::cut;
use crate::address::Address;
use crate::audit_log::Actor;
use crate::catalog::Catalog;
use crate::tree_index::TreeIndex;

/// Where the pages are, relative to the index. Each URL is the index's, with a trailing slash.
#[derive(Clone, Copy)]
pub(crate) enum Hosting<'a> {
    Server {
        url: &'a str,
        has_upstream: bool,
        is_private: bool,
    },
    /// Static pages in the index itself. Without a URL, the browser derives it from the page's own.
    InIndex {
        url: Option<&'a str>,
    },
    /// Static pages that are hosted separately from the index.
    Separate {
        url: &'a str,
    },
}

impl<'a> Hosting<'a> {
    pub(super) fn index_url(self) -> Option<&'a str> {
        match self {
            Self::Server { url, .. } | Self::Separate { url } => Some(url),
            Self::InIndex { url } => url,
        }
    }

    pub(super) fn has_upstream(self) -> bool {
        matches!(self, Self::Server { has_upstream: true, .. })
    }
}

/// Returns who published a release, if the audit log has that information.
type PublishedBy<'a> = &'a (dyn Fn(&Iri, &Version) -> Result<Option<Actor>> + Sync);

#[derive(Clone)]
pub(crate) struct Context<'a> {
    pub(crate) index: &'a TreeIndex,
    /// The projects that the visitor may read.
    pub(crate) catalog: &'a Catalog,
    pub(crate) hosting: Hosting<'a>,
    pub(crate) frame: Frame,
    pub(crate) published_by: PublishedBy<'a>,
}

impl Context<'_> {
    /// Returns a link to the index's file `key`.
    pub(super) fn index_file(&self, key: &str) -> String {
        match self.hosting {
            Hosting::Separate { url } => format!("{url}{key}"),
            Hosting::Server { .. } | Hosting::InIndex { .. } => format!("{}{key}", self.frame.root),
        }
    }

    /// Renders a project's name, as a link if this index can provide the project.
    pub(super) fn project_name(&self, iri: &Iri) -> Markup {
        let listed = spellings(iri).iter().find_map(|iri| self.catalog.get(iri));
        let name = listed.map(|project| project.title()).or(library_name(iri));
        let can_be_fetched = self.hosting.has_upstream() && iri.names().is_some();
        let target = listed.map(|project| &project.iri).or(can_be_fetched.then_some(iri));
        let label = cut(name.unwrap_or(iri.short()));
        html! {
            @if let Some(target) = target {
                a href=(self.frame.link(&Address::project(target))) { (label) }
            } @else {
                span title=(cut(iri.as_str())) {
                    (label) @if !iri.is_standard_library() { " " span.muted { "(not in this index)" } }
                }
            }
        }
    }
}
