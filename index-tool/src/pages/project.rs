//! Holds the project or the release that a page is about, and builds the top of such a page.

use kerpin_core::internal::index::{ARCHIVE_FILE, ProjectDirectory, VersionEntry};
use kerpin_core::internal::model::{best_release, short_reason};
use kerpin_core::{Iri, Result, Status};
use maud::{Markup, html};
use semver::Version;

use super::context::Context;
use super::widgets::{badges, cut, download_name};
use crate::address::{Address, ProjectPage, ReleasePage, publisher_of};
use crate::catalog::CatalogEntry;

/// A project with its version list.
pub(super) struct Project<'a> {
    pub(super) summary: &'a CatalogEntry,
    /// The releases, newest first.
    pub(super) entries: Vec<VersionEntry>,
    /// The version that the project's own page shows.
    best: Option<Version>,
}

/// A release that is not removed.
#[derive(Clone, Copy)]
pub(super) struct Release<'a> {
    pub(super) project: &'a Project<'a>,
    pub(super) entry: &'a VersionEntry,
    /// The entries of the earlier versions, newest first.
    earlier: &'a [VersionEntry],
}

/// The link in the navigation of a project that stands for the current page.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tab {
    Overview,
    Model,
    Files,
    Changes,
    Dependents,
}

impl<'a> Project<'a> {
    pub(super) fn read(context: &Context<'_>, summary: &'a CatalogEntry) -> Result<Self> {
        let entries = context.index.versions(&summary.iri)?.unwrap_or_default().versions;
        let best = best_release(&entries, |it| &it.release).map(|it| it.release.version.clone());
        Ok(Self { summary, entries, best })
    }

    pub(super) fn iri(&self) -> &Iri {
        &self.summary.iri
    }

    pub(super) fn address(&self, page: ProjectPage) -> Address {
        Address::Project(ProjectDirectory::of(self.iri()), page)
    }

    pub(super) fn releases(&self) -> impl Iterator<Item = Release<'_>> {
        let all = self.entries.iter().enumerate().map(|(position, entry)| Release {
            project: self,
            entry,
            earlier: &self.entries[position + 1..],
        });
        all.filter(|release| release.entry.release.status != Status::Removed)
    }

    pub(super) fn best(&self) -> Option<Release<'_>> {
        self.releases().find(|release| release.is_best())
    }

    /// Renders the title, and the navigation for `release` or else for only the project.
    pub(super) fn heading(
        &self,
        context: &Context<'_>,
        release: Option<Release<'_>>,
        current: Tab,
    ) -> Markup {
        let link = |address: Address| context.frame.link(&address);
        let own_page = link(self.address(ProjectPage::Overview));
        let mut tabs = Vec::new();
        if let Some(release) = release {
            tabs.extend(
                [
                    (Tab::Overview, "Overview", ReleasePage::Overview),
                    (Tab::Model, "Model", ReleasePage::Model(1)),
                    (Tab::Files, "Files", ReleasePage::Files),
                    (Tab::Changes, "Changes", ReleasePage::Changes),
                ]
                .map(|(tab, label, page)| (Some(tab), label, link(release.address(page)))),
            );
        }
        tabs.push((None, "Versions", format!("{own_page}#versions")));
        let dependents = link(self.address(ProjectPage::Dependents(1)));
        tabs.push((Some(Tab::Dependents), "Dependents", dependents));
        html! {
            h1 {
                @if let Some((publisher, name)) = self.iri().names() {
                    a.muted href=(link(Address::Publisher(publisher_of(self.iri()).to_owned()))) { (publisher) }
                    span.muted { " / " } a href=(own_page) { (name) }
                } @else {
                    a href=(own_page) { (release.map_or_else(|| cut(self.summary.title()), Release::name)) }
                }
                @if let Some(release) = release {
                    " " span.version { (release.version()) } (badges(&release.entry.release))
                } @else {
                    " " span.badge.removed { "removed" }
                }
            }
            nav.tabs aria-label="Project" {
                @for (tab, label, target) in tabs {
                    a href=(target) aria-current=[(tab == Some(current)).then_some("page")] { (label) }
                }
            }
        }
    }
}

impl<'a> Release<'a> {
    pub(super) fn version(self) -> &'a Version {
        &self.entry.release.version
    }

    pub(super) fn is_best(self) -> bool {
        self.project.best.as_ref() == Some(self.version())
    }

    /// Returns the project's name. Only a project without a `publisher/name` can change its name.
    fn name(self) -> String {
        let own = self.entry.name.as_deref().filter(|name| !name.trim().is_empty());
        let own = own.filter(|_| self.project.iri().names().is_none());
        cut(own.unwrap_or(self.project.summary.title()))
    }

    /// Returns the name and the version, such as `acme/units 1.2.0`.
    pub(super) fn label(self) -> String {
        format!("{} {}", self.name(), self.version())
    }

    pub(super) fn address(self, page: ReleasePage) -> Address {
        Address::Release(ProjectDirectory::of(self.project.iri()), self.version().clone(), page)
    }

    pub(super) fn archive_key(self) -> String {
        ProjectDirectory::of(self.project.iri()).release_file(self.version(), ARCHIVE_FILE)
    }

    pub(super) fn download_name(self) -> String {
        download_name(&ProjectDirectory::of(self.project.iri()), self.entry)
    }

    /// Returns the release to compare with, which is the release that users most likely update from.
    ///
    /// Yanked releases are skipped if possible, and so are pre-releases if this release is stable.
    pub(super) fn previous(self) -> Option<Self> {
        let newest = |is_wanted: &dyn Fn(&kerpin_core::Release) -> bool| {
            self.earlier.iter().enumerate().find(|(_, entry)| is_wanted(&entry.release))
        };
        let is_stable = self.version().pre.is_empty();
        let (position, entry) = newest(&|it| {
            it.status == Status::Available && (!is_stable || it.version.pre.is_empty())
        })
        .or_else(|| newest(&|it| it.status == Status::Available))
        .or_else(|| newest(&|it| it.status == Status::Yanked))?;
        Some(Self { project: self.project, entry, earlier: &self.earlier[position + 1..] })
    }

    pub(super) fn download_link(self, context: &Context<'_>) -> Markup {
        html! {
            a href=(context.index_file(&self.archive_key())) download=(self.download_name()) { "Download the archive" }
        }
    }

    /// Warns if the release is yanked or deprecated, or is not the release that most users want.
    pub(super) fn notices(self, context: &Context<'_>) -> Markup {
        let release = &self.entry.release;
        html! {
            @if release.status == Status::Yanked {
                p.notice.yanked {
                    "Version " (release.version) " is yanked"
                    @if let Some(reason) = &release.reason { " (" (short_reason(reason)) ")" }
                    ". You cannot add it to a project, but a project that has locked it can still install it."
                }
            }
            @if let Some(deprecation) = &release.deprecation {
                p.notice.deprecated { "Version " (release.version) " is " (cut(&deprecation.to_string())) "." }
            }
            @if !self.is_best() {
                // The latest version is not named, so that a new release changes no older page.
                p.notice.info {
                    @if release.version.pre.is_empty() { "This is not the latest release. " } @else { "This is a pre-release. " }
                    a href=(context.frame.link(&Address::project(self.project.iri()))) { "Go to the latest release" } "."
                }
            }
        }
    }

    /// Returns a complete page about one aspect of this release.
    pub(super) fn page(
        self,
        context: &Context<'_>,
        tab: Tab,
        title: &str,
        content: &Markup,
    ) -> String {
        let content = html! {
            (self.project.heading(context, Some(self), tab))
            (self.notices(context))
            (content)
        };
        context.frame.page(&format!("{title} · {}", self.label()), &content)
    }
}
