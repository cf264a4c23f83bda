//! A project's page.

use kerpin_core::internal::index::{ARCHIVE_FILE, VersionEntry};
use kerpin_core::internal::model::{LATEST_TAG, shell_word};
use kerpin_core::{Iri, Manifest, Requirement, Result, Status};
use kerpin_terminal::size;
use maud::{Markup, html};

use super::lists::{badge, deprecation_badge};
use super::{Pages, publisher_of, publisher_title, readme};
use crate::catalog::shown_entry;
use crate::faults::catch_fault;
use crate::tree_index::{requirements, version_key};

const DEPTH: usize = 2;
const DEPENDENTS_SHOWN: usize = 100;
/// A larger archive is not fetched from a bucket just for its README.
const LARGEST_FETCHED: u64 = 16 << 20;

impl Pages<'_> {
    pub(crate) fn project(&self, iri: &Iri) -> Result<String> {
        let entries = self.index.versions(iri)?.unwrap_or_default().versions;
        let shown = shown_entry(&entries);
        let (mut manifest, mut readme) = (None, None);
        if let Some(entry) = shown {
            let (backend, folder) = (&self.index.backend, version_key(iri, &entry.release.version));
            manifest =
                catch_fault(self.index.stored_manifests(&folder))?.ok().map(|files| files.manifest);
            if !backend.is_shared() || entry.archive.size <= LARGEST_FETCHED {
                let archive = catch_fault(backend.open(&format!("{folder}/{ARCHIVE_FILE}")))?;
                readme = archive.ok().flatten().and_then(readme::of);
            }
        }
        let publisher = publisher_of(iri);
        let content = html! {
            h1 {
                @if let Some((_, name)) = iri.names() {
                    a.muted href=(self.link(DEPTH, publisher)) { (publisher) } span.muted { " / " } (name)
                } @else {
                    (manifest.as_ref().map_or(iri.as_str(), |manifest| &manifest.info.name))
                }
                " "
                @if let Some(entry) = shown { span.version { (entry.release.version) } }
                (badge(shown.map_or(Status::Removed, |entry| entry.release.status)))
            }
            @if let Some(description) = manifest.as_ref().and_then(|manifest| manifest.info.description.as_ref()) {
                p.lead { (description) }
            }
            @if let Some((entry, deprecation)) = shown.and_then(|entry| Some((entry, entry.release.deprecation.as_ref()?))) {
                p.notice.deprecated { "Version " (entry.release.version) " is " (deprecation) "." }
            }
            @if let Some(entry) = shown.filter(|entry| entry.release.status == Status::Available) {
                div.command {
                    code #command { (self.add_line(iri, entry)) }
                    button #copy type="button" hidden { "Copy" }
                }
            }
            div.columns {
                div {
                    @if let Some(readme) = readme {
                        article { (readme) }
                    }
                    h2 { "Versions" }
                    div.versions {
                        @for entry in &entries {
                            (self.version(iri, entry, shown.is_some_and(|shown| std::ptr::eq(shown, entry))))
                        }
                    }
                }
                aside {
                    h2 { "About" }
                    dl {
                        dt { "Identifier" } dd { code { (iri) } }
                        dt { "Publisher" }
                        dd {
                            a href=(self.link(DEPTH, publisher)) {
                                (manifest.as_ref().and_then(|manifest| manifest.info.publisher.as_deref()).unwrap_or(publisher_title(publisher)))
                            }
                        }
                        @if let Some(manifest) = &manifest { (about(manifest)) }
                    }
                    @if let Some(manifest) = &manifest {
                        h2 { "Exports" }
                        @if manifest.meta.index.is_empty() { p.muted { "None" } }
                        ul.chips { @for symbol in manifest.meta.exports() { li { (symbol) } } }
                    }
                    @if let Some(entry) = shown {
                        h2 { "Usages" }
                        (self.usages(&requirements(entry)))
                    }
                    h2 { "Dependents" }
                    (self.dependents(iri))
                }
            }
        };
        Ok(self.layout(DEPTH, iri.short(), "", &content))
    }

    /// A bare version means the same as one with `^`, which some shells would eat.
    fn add_line(&self, iri: &Iri, entry: &VersionEntry) -> String {
        let index =
            self.index_url.map(|url| format!(" --index {}", shell_word(url))).unwrap_or_default();
        format!("kerpin add {} {}{index}", iri.for_shell(), entry.release.version)
    }

    fn version(&self, iri: &Iri, entry: &VersionEntry, is_open: bool) -> Markup {
        let VersionEntry { release, archive, project_digest, .. } = entry;
        let folder = match self.index_url {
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
                        @for tag in &release.tags { span.badge.tag { (tag) } }
                        @if !release.signers.is_empty() { span.badge.signed { "signed" } }
                        @if let Some(reason) = &release.reason { span.reason { (reason) } }
                    }
                    span.muted {
                        @if let Some(moment) = release.published { time datetime=(moment) { (moment.day()) } " · " }
                        (size(archive.size))
                    }
                }
                dl {
                    @if let Some(deprecation) = &release.deprecation { dt { "Deprecation" } dd { "It is " (deprecation) "." } }
                    @if !release.signers.is_empty() {
                        dt { "Signed by" } dd { @for key in &release.signers { div { code { (key) } } } }
                    }
                    dt { "Archive digest" } dd { code { (archive.digest) } }
                    @if let Some(digest) = project_digest {
                        dt { "Project digest" } dd { code { (digest) } }
                    }
                    @if !is_open { dt { "Usages" } dd { (self.usages(&requirements(entry))) } }
                }
                @if release.status != Status::Removed {
                    p {
                        a href={ (folder) (release.version) "/" (ARCHIVE_FILE) } {
                            "Download the archive"
                        }
                    }
                }
            }
        }
    }

    fn usages(&self, requirements: &[Requirement]) -> Markup {
        html! {
            @if requirements.is_empty() { p.muted { "None" } }
            ul.pairs {
                @for Requirement { iri, constraint, .. } in requirements {
                    li {
                        (self.name(iri))
                        code { (constraint.as_ref().map_or("any", |constraint| constraint.as_str())) }
                    }
                }
            }
        }
    }

    /// Each project whose releases use `iri`, by the newest that does.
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
            @if dependents.len() > DEPENDENTS_SHOWN {
                p.muted { "and " (dependents.len() - DEPENDENTS_SHOWN) " more" }
            }
        }
    }

    /// A link, if the project is in this index.
    fn name(&self, iri: &Iri) -> Markup {
        let standard = iri.is_standard_library().then(|| iri.as_str().rsplit('/').next()).flatten();
        let label = standard.map_or_else(
            || iri.short().to_owned(),
            |file| file.trim_end_matches(".kpar").replace('-', " "),
        );
        html! {
            @if self.catalog.get(iri).is_some() {
                a href=(self.link(DEPTH, &iri.index_folder())) { (label) }
            } @else { span title=(iri) { (label) } }
        }
    }
}

fn about(Manifest { info, .. }: &Manifest) -> Markup {
    html! {
        dt { "Licence" } dd { (info.license.as_deref().unwrap_or("Not stated")) }
        @if let Some(website) = &info.website {
            dt { "Website" }
            dd {
                @if readme::is_safe_link(website) {
                    a href=(website) rel="nofollow" { (website) }
                } @else { (website) }
            }
        }
        @if !info.maintainer.is_empty() { dt { "Maintainers" } dd { (info.maintainer.join(", ")) } }
        @if !info.topic.is_empty() { dt { "Topics" } dd { (info.topic.join(", ")) } }
    }
}
