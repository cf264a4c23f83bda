//! Builds the HTML of the front page with its search, the publisher pages and the project pages.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use base64::Engine;
use kerpin_core::internal::index::{ARCHIVE_FILE, HASHED_DIRECTORY, VersionEntry};
use kerpin_core::internal::limits;
use kerpin_core::internal::model::{
    LATEST_TAG, as_range, best_release, leading_items, shell_word, short_reason, shortened,
};
use kerpin_core::{Digest, Iri, Manifest, Release, Requirement, Result, Status};
use kerpin_terminal::{count, size};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::readme;
use crate::catalog::{Catalog, CatalogEntry};
use crate::faults::if_readable;
use crate::tree_index::{PAGE_FILE, TreeIndex, version_key};

pub(super) const FEED_FILE: &str = "releases.atom";
const PER_PAGE: usize = 50;
const PUBLISHERS_SHOWN: usize = 30;
/// The number of directories between the root and a project's page.
const DEPTH: usize = 2;
const DEPENDENTS_SHOWN: usize = 100;
const DEPENDENCIES_SHOWN: usize = 500;
/// An older release may have longer texts than a new release may have. A page cuts such a text, or
/// a list of texts, after this many characters.
const MAX_TEXT_LENGTH: usize = 2_000;
const MAX_EXPORTS_LENGTH: usize = 32_000;
/// No further version is added once the list of versions has this many bytes of HTML.
const MAX_VERSIONS_SIZE: usize = 1 << 20;
/// The size limit for downloading an archive from a bucket only to show its README.
const MAX_README_ARCHIVE_SIZE: u64 = 16 << 20;

// Browsers normalize line endings to `\n` before they hash an inline script or style, and Git may
// check these files out with `\r\n`.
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
    /// The index's URL, with a trailing slash.
    pub(crate) index_url: Option<&'a str>,
    pub(crate) contact: Option<String>,
    pub(crate) is_static: bool,
    /// The name of the person who has signed in.
    pub(crate) person: Option<String>,
}

/// Returns a complete page. `feed` is a link to the feed of new releases.
pub(super) fn document(title: &str, feed: Option<String>, body: &Markup) -> String {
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
                @if let Some(feed) = feed {
                    link rel="alternate" type="application/atom+xml" title="New releases" href=(feed);
                }
                title { (title) " · Model index" }
                style { (PreEscaped(&*STYLE)) }
            }
            body { (body) }
        }
    };
    page.into_string()
}

impl Pages<'_> {
    /// Returns a link to the page of `directory`, from a page `depth` directories below the root.
    ///
    /// Links are relative, so that the pages work under any URL prefix and directly from disk.
    fn link(&self, depth: usize, directory: &str) -> String {
        let slash = if directory.is_empty() { "" } else { "/" };
        let file = if self.is_static { PAGE_FILE } else { "" };
        format!("./{}{directory}{slash}{file}", "../".repeat(depth))
    }

    fn layout(&self, depth: usize, title: &str, query: &str, content: &Markup) -> String {
        let root = self.link(depth, "");
        let body = html! {
            header {
                a.home href=(root) { "Model index" }
                form role="search" action=(root) {
                    input #query type="search" name="q" value=(query) placeholder="Search projects and symbols" aria-label="Search";
                    button { "Search" }
                }
                @if let Some(name) = &self.person {
                    form.account method="post" action={ (root) "v1/oidc/logout" } {
                        span { (name) }
                        button { "Sign out" }
                    }
                }
            }
            main { (content) }
            footer {
                "SysML v2 and KerML model packages, indexed by Kerpin"
                @if let Some(contact) = &self.contact {
                    br; "For help, or to request a missing project, contact: "
                    (link_if_safe(contact))
                }
            }
            script { (PreEscaped(&*SCRIPT)) }
        };
        document(title, (!self.is_static).then(|| format!("{root}{FEED_FILE}")), &body)
    }

    pub(crate) fn not_found(&self, depth: usize) -> String {
        let content = html! {
            h1 { "Not found" }
            p.lead { "This index has no such publisher or project. Try a search." }
        };
        self.layout(depth, "Not found", "", &content)
    }

    /// Renders the front page. A static page lists every project, and its script does the search.
    pub(crate) fn front(&self, query: &str, page: usize) -> String {
        let found = self.catalog.search(&kerpin_core::internal::search::SearchQuery::new(query));
        let found: Vec<_> = found.into_iter().map(|(project, _)| project).collect();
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
                    "This index has no projects yet. Add a project with "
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

    /// Renders a publisher's page, or returns `None` if the publisher has no project in this index.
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
                    li data-words=[with_words.then(|| format!("{} {}", project.iri.short(), project.description().unwrap_or_default()).to_lowercase())] {
                        a href=(self.link(depth, &project.iri.index_folder())) {
                            (project.iri.short())
                        }
                        @if let Some(release) = &project.shown {
                            span.version { (release.version) }
                        }
                        (badge(project.shown.as_ref().map_or(Status::Removed, |release| release.status)))
                        @if let Some(release) = &project.shown { (deprecation_badge(release)) }
                        @if let Some(description) = project.description() { p { (description) } }
                    }
                }
            }
        }
    }

    pub(crate) fn project(&self, iri: &Iri) -> Result<String> {
        let entries = self.index.versions(iri)?.unwrap_or_default().versions;
        let shown = best_release(&entries, |entry| &entry.release);
        let (mut manifest, mut readme) = (None, None);
        if let Some(entry) = shown {
            let (backend, directory) =
                (&self.index.backend, version_key(iri, &entry.release.version));
            manifest =
                if_readable(self.index.stored_manifests(&directory))?.map(|files| files.manifest);
            if !backend.is_shared() || entry.archive.size <= MAX_README_ARCHIVE_SIZE {
                let archive = if_readable(backend.open(&format!("{directory}/{ARCHIVE_FILE}")))?;
                readme = archive.flatten().and_then(readme::of);
            }
        }
        let publisher = publisher_of(iri);
        let content = html! {
            h1 {
                @if let Some((_, name)) = iri.names() {
                    a.muted href=(self.link(DEPTH, publisher)) { (publisher) } span.muted { " / " } (name)
                } @else {
                    (cut(manifest.as_ref().map_or(iri.as_str(), |manifest| &manifest.info.name)))
                }
                " "
                @if let Some(entry) = shown { span.version { (entry.release.version) } }
                (badge(shown.map_or(Status::Removed, |entry| entry.release.status)))
            }
            @if let Some(description) = manifest.as_ref().and_then(|manifest| manifest.info.description.as_ref()) {
                p.lead { (shortened(description, limits::DESCRIPTION.max as usize)) }
            }
            @if let Some((entry, deprecation)) = shown.and_then(|entry| Some((entry, entry.release.deprecation.as_ref()?))) {
                p.notice.deprecated { "Version " (entry.release.version) " is " (cut(&deprecation.to_string())) "." }
            }
            @if let Some(entry) = shown.filter(|entry| entry.release.status == Status::Available) {
                div.command {
                    code #command { (self.add_command(iri, entry)) }
                    button #copy type="button" hidden { "Copy" }
                }
            }
            div.columns {
                div {
                    @if let Some(readme) = readme {
                        article { (readme) }
                    }
                    h2 { "Versions" }
                    (self.versions(iri, &entries, shown))
                }
                aside {
                    h2 { "About" }
                    dl {
                        dt { "Identifier" } dd { code { (iri) } }
                        dt { "Publisher" }
                        dd {
                            a href=(self.link(DEPTH, publisher)) {
                                (cut(manifest.as_ref().and_then(|manifest| manifest.info.publisher.as_deref()).unwrap_or(publisher_title(publisher))))
                            }
                        }
                        @if let Some(manifest) = &manifest { (about(manifest)) }
                    }
                    @if let Some(manifest) = &manifest {
                        h2 { "Exports" }
                        @if manifest.meta.index.is_empty() { p.muted { "None" } }
                        @let exports = manifest.meta.exports();
                        @let first = leading_items(&exports, MAX_EXPORTS_LENGTH);
                        ul.chips { @for symbol in first { li { (symbol) } } }
                        (more(exports.len() - first.len()))
                    }
                    @if let Some(entry) = shown {
                        h2 { "Dependencies" }
                        (self.dependencies(&entry.requirements()))
                    }
                    h2 { "Dependents" }
                    (self.dependents(iri))
                }
            }
        };
        Ok(self.layout(DEPTH, iri.short(), "", &content))
    }

    /// Returns the `kerpin add` command for a release.
    ///
    /// The version has no `^`, because some shells treat that character specially. A bare version
    /// means the same range.
    fn add_command(&self, iri: &Iri, entry: &VersionEntry) -> String {
        let index =
            self.index_url.map(|url| format!(" --index {}", shell_word(url))).unwrap_or_default();
        format!("kerpin add {} {}{index}", iri.for_shell(), entry.release.version)
    }

    /// Renders the newest versions. The entry of `shown` is expanded.
    fn versions(
        &self,
        iri: &Iri,
        entries: &[VersionEntry],
        shown: Option<&VersionEntry>,
    ) -> Markup {
        let (mut rendered, mut left_out) = (String::new(), 0);
        for entry in entries {
            let is_open = shown.is_some_and(|shown| std::ptr::eq(shown, entry));
            if is_open || rendered.len() < MAX_VERSIONS_SIZE {
                rendered += &self.version(iri, entry, is_open).0;
            } else {
                left_out += 1;
            }
        }
        html! { div.versions { (PreEscaped(rendered)) } (more(left_out)) }
    }

    fn version(&self, iri: &Iri, entry: &VersionEntry, is_open: bool) -> Markup {
        let VersionEntry { release, archive, project_digest, .. } = entry;
        let directory = match self.index_url {
            Some(url) if self.is_static => format!("{url}{}/", iri.index_folder()),
            _ => "./".to_owned(),
        };
        html! {
            details open[is_open] {
                summary {
                    strong { (release.version) }
                    span.marks {
                        (badge(release.status)) (deprecation_badge(release))
                        @if is_open && release.status == Status::Available { span.badge.tag { (LATEST_TAG) } }
                        @for tag in leading_items(&release.tags, MAX_TEXT_LENGTH) { span.badge.tag { (tag) } }
                        @if !release.signers.is_empty() { span.badge.signed { "signed" } }
                        @if let Some(reason) = &release.reason { span.reason { (short_reason(reason)) } }
                    }
                    span.muted {
                        @if let Some(timestamp) = release.published { time datetime=(timestamp) { (timestamp.day()) } " · " }
                        (size(archive.size))
                    }
                }
                dl {
                    @if let Some(deprecation) = &release.deprecation { dt { "Deprecation" } dd { "This version is " (cut(&deprecation.to_string())) "." } }
                    @if !release.signers.is_empty() {
                        dt { "Signed by" } dd { @for key in release.signers.iter().take(limits::SIGNERS.max as usize) { div { code { (cut(key)) } } } }
                    }
                    dt { "Archive digest" } dd { code { (archive.digest) } }
                    @if let Some(digest) = project_digest {
                        dt { "Project digest" } dd { code { (digest) } }
                    }
                    @if !is_open { dt { "Dependencies" } dd { (self.dependencies(&entry.requirements())) } }
                }
                @if release.status != Status::Removed {
                    p {
                        a href={ (directory) (release.version) "/" (ARCHIVE_FILE) } {
                            "Download the archive"
                        }
                    }
                }
            }
        }
    }

    fn dependencies(&self, requirements: &[Requirement]) -> Markup {
        html! {
            @if requirements.is_empty() { p.muted { "None" } }
            ul.pairs {
                @for Requirement { iri, constraint, .. } in requirements.iter().take(DEPENDENCIES_SHOWN) {
                    li {
                        (self.name(iri))
                        code { (constraint.as_ref().map_or_else(|| "any".to_owned(), |constraint| cut(&as_range(constraint.as_str())))) }
                    }
                }
            }
            (more(requirements.len().saturating_sub(DEPENDENCIES_SHOWN)))
        }
    }

    /// Renders each project that depends on `iri`, with its newest version that does so.
    fn dependents(&self, iri: &Iri) -> Markup {
        let mut dependents: Vec<_> = self.catalog.dependents(iri).collect();
        dependents.dedup_by(|later, earlier| later.project.iri == earlier.project.iri);
        html! {
            @if dependents.is_empty() { p.muted { "None in this index" } }
            ul.pairs {
                @for dependent in dependents.iter().take(DEPENDENTS_SHOWN) {
                    li {
                        (self.name(&dependent.project.iri))
                        span.muted { (dependent.release.version) }
                    }
                }
            }
            (more(dependents.len().saturating_sub(DEPENDENTS_SHOWN)))
        }
    }

    /// Renders a project's name, as a link if the project is in this index.
    fn name(&self, iri: &Iri) -> Markup {
        let standard = iri.is_standard_library().then(|| iri.as_str().rsplit('/').next()).flatten();
        let label = standard.map_or_else(
            || cut(iri.short()),
            |file| file.trim_end_matches(".kpar").replace('-', " "),
        );
        html! {
            @if self.catalog.get(iri).is_some() {
                a href=(self.link(DEPTH, &iri.index_folder())) { (label) }
            } @else { span title=(cut(iri.as_str())) { (label) } }
        }
    }
}

fn about(Manifest { info, .. }: &Manifest) -> Markup {
    html! {
        dt { "Licence" } dd { (cut(info.license.as_deref().unwrap_or("Not specified"))) }
        @if let Some(website) = &info.website {
            dt { "Website" } dd { (link_if_safe(&cut(website))) }
        }
        @if !info.maintainer.is_empty() { dt { "Maintainers" } dd { (cut(&info.maintainer.join(", "))) } }
        @if !info.topic.is_empty() { dt { "Topics" } dd { (cut(&info.topic.join(", "))) } }
    }
}

fn cut(text: &str) -> String {
    shortened(text, MAX_TEXT_LENGTH)
}

/// Says how many items of a list are not shown.
fn more(left_out: usize) -> Markup {
    html! { @if left_out > 0 { p.muted { "and " (left_out) " more" } } }
}

pub(super) fn publisher_of(iri: &Iri) -> &str {
    iri.names().map_or(HASHED_DIRECTORY, |(publisher, _)| publisher)
}

fn publisher_title(publisher: &str) -> &str {
    if publisher == HASHED_DIRECTORY { "Other identifiers" } else { publisher }
}

fn deprecation_badge(release: &Release) -> Markup {
    html! {
        @if let Some(deprecation) = &release.deprecation {
            span.badge.deprecated { @if deprecation.is_in_effect() { "deprecated" } @else { "to be deprecated on " (deprecation.date) } }
        }
    }
}

/// Renders a status badge. An available release has no badge.
fn badge(status: Status) -> Markup {
    html! { @if status != Status::Available { span.badge.(status.to_string()) { (status) } } }
}

/// Renders `text` as a link if it is an HTTP, HTTPS or `mailto:` URL, and as plain text otherwise.
fn link_if_safe(text: &str) -> Markup {
    html! { @if readme::is_safe_link(text) { a href=(text) rel="nofollow" { (text) } } @else { (text) } }
}
