//! Writes the pages as static files, and rewrites only the pages that changed.
//!
//! Reading every archive on every run would be slow. So the first page of each project and release
//! has a fingerprint of everything that the pages in its directory were rendered from. The fingerprint
//! is removed first and written last, so a killed run leaves no directory that wrongly looks current.

use std::collections::{BTreeSet, HashSet};
use std::sync::atomic::{AtomicUsize, Ordering};

use kerpin_core::internal::index::ProjectDirectory;
use kerpin_core::{Digest, Error, Progress, Result};
use semver::Version;

use super::contents::Unavailable;
use super::context::{Context, Hosting};
use super::dependents::Dependents;
use super::errors::damaged_project;
use super::layout::{Frame, STYLE, STYLE_FILE, relative_root};
use super::lists;
use super::overview::{Subject, overview};
use super::project::{Project, Release};
use super::render::{project_overview, release_pages};
use super::site_target::SiteTarget;
use crate::address::{Address, DIRECTORY_PAGE, ProjectPage, is_project_page, is_release_page};
use crate::audit_log::Publications;
use crate::backend::{Changes, Child};
use crate::catalog::{Catalog, CatalogEntry};
use crate::faults::{SkippedProjects, catch_invalid, if_readable};
use crate::parallel::in_parallel;
use crate::tree_index::{TreeIndex, version_key};

/// The number of projects that are rendered at once, which also limits the memory.
const DIRECTORY_THREADS: usize = 8;

/// Every page that any version of Kerpin wrote has this text.
const GENERATOR: &str = r#"<meta name="generator" content="Kerpin">"#;
const FINGERPRINT_START: &str = "<!-- fingerprint ";
const PAGE_END: &str = "</html>";

/// The numbers of pages by what happened to them.
#[derive(Default)]
pub(crate) struct SiteCounts {
    pub(crate) written: AtomicUsize,
    pub(crate) unchanged: AtomicUsize,
    pub(crate) deleted: AtomicUsize,
}

/// Writes every page, and returns the numbers of pages and the invalid projects.
pub(crate) fn write_site(
    index: &TreeIndex,
    target: &SiteTarget,
    hosting: Hosting<'_>,
    progress: &dyn Progress,
) -> Result<(SiteCounts, SkippedProjects)> {
    let catalog = Catalog::default().refreshed(index, &Changes::Unknown)?;
    let mut publications = Publications::default();
    publications.refresh(&index.log)?;
    let frame =
        Frame { root: String::new(), is_static: true, contact: index.contact()?, person: None };
    let published_by = |iri: &_, version: &_| Ok(publications.actor(iri, version));
    let context = Context { index, catalog: &catalog, hosting, frame, published_by: &published_by };
    let directories = catalog.all().map(|project| project.iri.index_folder()).collect();
    let (program, counts) = (program_identity(), SiteCounts::default());
    let site = SiteWriter { context, target, progress, directories, program, counts };

    let mut publishers = lists::by_publisher(&catalog);
    publishers.retain(|name, _| {
        let page = Address::Publisher((*name).to_owned()).file();
        let is_taken = site.directories.contains(&page);
        if is_taken {
            progress.warning(&format!(
                "the publisher `{name}` gets no page, because a project is named `{page}`"
            ));
        }
        !is_taken
    });
    let publishers: Vec<_> = publishers
        .into_iter()
        .map(|(name, projects)| (Address::Publisher(name.to_owned()), name, projects))
        .collect();
    let threads = target.backend().concurrency().max(DIRECTORY_THREADS);
    site.require_replaceable(&Address::Front.file())?;
    site.require_replaceable(&Address::Publishers.file())?;
    in_parallel(threads, &publishers, |(address, ..)| site.require_replaceable(&address.file()))?;

    target.put(STYLE_FILE, &STYLE)?;
    let projects: Vec<_> = catalog.all().collect();
    let outcomes = in_parallel(threads, &projects, |summary| site.project(summary))?;
    let mut skipped = SkippedProjects::default();
    for (summary, problem) in projects.iter().zip(outcomes) {
        skipped.record(&summary.iri, problem.map_or(Ok(()), Err))?;
    }
    let listed: HashSet<_> = publishers.iter().map(|(_, name, _)| *name).collect();
    let children = target.backend().children("")?;
    in_parallel(threads, &children, |Child { name, is_directory }| {
        if *is_directory
            && ProjectDirectory::is_parent(name)
            && site.delete_unlisted(name)?
            && !listed.contains(&**name)
        {
            site.delete(name, [DIRECTORY_PAGE.to_owned()].iter())?;
        }
        Ok(())
    })?;
    in_parallel(threads, &publishers, |(address, name, projects)| {
        site.page(address, |context| lists::publisher(context, name, projects))
    })?;
    site.page(&Address::Publishers, lists::publishers)?;
    site.page(&Address::Front, lists::all_projects)?;
    Ok((site.counts, skipped))
}

/// Returns a text that differs between builds of Kerpin, which may render pages differently.
fn program_identity() -> String {
    let size = std::env::current_exe().and_then(std::fs::metadata).map(|file| file.len());
    format!("{} {}", env!("CARGO_PKG_VERSION"), size.unwrap_or_default())
}

struct SiteWriter<'a> {
    context: Context<'a>,
    target: &'a SiteTarget,
    progress: &'a dyn Progress,
    /// The directories of the projects that the index lists.
    directories: HashSet<String>,
    program: String,
    counts: SiteCounts,
}

/// Writes a page of a directory. The arguments are the page's file name and its text.
type WritePage<'a> = &'a mut dyn FnMut(String, &str) -> Result<()>;

impl<'a> SiteWriter<'a> {
    fn context_for(&self, address: &Address) -> Context<'a> {
        let mut context = self.context.clone();
        context.frame.root = relative_root(&address.file());
        context
    }

    fn put(&self, key: &str, html: &str) -> Result<()> {
        let SiteCounts { written, unchanged, .. } = &self.counts;
        let count = if self.target.put(key, html)? { written } else { unchanged };
        count.fetch_add(1, Ordering::Relaxed);
        Ok(())
    }

    fn page(&self, address: &Address, render: impl FnOnce(&Context<'a>) -> String) -> Result<()> {
        self.put(&address.file(), &render(&self.context_for(address)))
    }

    /// Deletes the pages with these `names`. Keeps and returns the files that Kerpin did not write.
    fn delete<'b>(
        &self,
        directory: &str,
        names: impl Iterator<Item = &'b String>,
    ) -> Result<Vec<String>> {
        let mut kept = Vec::new();
        for name in names {
            let key = format!("{directory}/{name}");
            if self.target.read(&key)?.is_some_and(|text| text.contains(GENERATOR)) {
                self.target.delete(&key)?;
                self.counts.deleted.fetch_add(1, Ordering::Relaxed);
            } else {
                kept.push(name.clone());
            }
        }
        Ok(kept)
    }

    /// Deletes the pages of the releases that are among the `names` in a project's `directory`.
    fn delete_releases<'b>(
        &self,
        directory: &str,
        names: impl Iterator<Item = &'b String>,
    ) -> Result<()> {
        for name in names.filter(|name| Version::parse(name).is_ok()) {
            let release = format!("{directory}/{name}");
            let pages = self.target.names_in(&release)?;
            self.delete(&release, pages.iter().filter(|name| is_release_page(name)))?;
        }
        Ok(())
    }

    /// Deletes the pages of the projects in the directory `publisher` that the index does not list,
    /// which happens after a backup is restored. Returns whether there was such a project.
    fn delete_unlisted(&self, publisher: &str) -> Result<bool> {
        let mut has_deleted = false;
        for name in if_readable(self.target.names_in(publisher))?.unwrap_or_default() {
            let directory = format!("{publisher}/{name}");
            if ProjectDirectory::parse(publisher, &name).is_none()
                || self.directories.contains(&directory)
            {
                continue;
            }
            // A fingerprint names its directory, so a copy of a page or a nested site is kept.
            let page = self.target.read(&format!("{directory}/{DIRECTORY_PAGE}"))?;
            if page.is_some_and(|page| page.contains(&format!("{FINGERPRINT_START}{directory} "))) {
                let names = self.target.names_in(&directory)?;
                self.delete_releases(&directory, names.iter())?;
                self.delete(&directory, names.iter().filter(|name| is_project_page(name)))?;
                has_deleted = true;
            }
        }
        Ok(has_deleted)
    }

    /// Fails if writing the page `key` would destroy a file that Kerpin did not write.
    fn require_replaceable(&self, key: &str) -> Result<()> {
        let old = self.target.read(key)?;
        if old.is_none_or(|text| text.is_empty() || text.contains(GENERATOR)) {
            return Ok(());
        }
        let location = self.target.backend().location(key);
        Err(Error::input(format!("`{location}` would be replaced, but Kerpin did not write it"))
            .hint("move or delete that file, or write the pages into another directory"))
    }

    /// Writes the pages of a project and its releases. Returns the problem if the project is invalid.
    fn project(&self, summary: &CatalogEntry) -> Result<Option<Error>> {
        let address = Address::project(&summary.iri);
        let context = self.context_for(&address);
        let project = catch_invalid(Project::read(&context, summary))?;
        let project = match project {
            Ok(project) if !summary.is_damaged() => project,
            invalid => {
                self.page(&address, |context| damaged_project(&context.frame, summary))?;
                let missing = || Error::integrity("the version list is missing");
                return Ok(Some(invalid.err().unwrap_or_else(missing)));
            }
        };
        let directory = summary.iri.index_folder();
        let names = self.target.names_in(&directory)?;
        let mut live = HashSet::new();
        for release in project.releases() {
            self.release(release)?;
            live.insert(release.version().to_string());
        }
        self.delete_releases(&directory, names.iter().filter(|name| !live.contains(*name)))?;

        let dependents = Dependents::of(&context, &project);
        let pages: Vec<_> =
            (1..=dependents.pages()).map(|it| dependents.page(&context, &project, it)).collect();
        let mut inputs = pages.concat();
        inputs += &match project.best() {
            Some(release) => inputs_of(&context, release, Subject::Project)?,
            None => project_overview(&context, &project)?.0,
        };
        let existing = names.into_iter().filter(|name| is_project_page(name)).collect();
        self.directory(&directory, existing, &inputs, |write| {
            for (html, number) in pages.iter().zip(1..) {
                write(ProjectPage::Dependents(number).file_name(), html)?;
            }
            project_overview(&context, &project)
        })?;
        Ok(None)
    }

    fn release(&self, release: Release<'_>) -> Result<()> {
        let (iri, version) = (release.project.iri(), release.version());
        let context = self.context_for(&Address::release(iri, version));
        let mut inputs = inputs_of(&context, release, Subject::Release)?;
        if let Some(previous) = release.previous() {
            let (label, entry) = (previous.label(), previous.entry);
            inputs += &format!("{label} {} {}", entry.release.status, entry.archive.digest);
        }
        let directory = version_key(iri, version);
        let mut existing = self.target.names_in(&directory)?;
        existing.retain(|name| is_release_page(name));
        self.directory(&directory, existing, &inputs, |write| {
            release_pages(&context, release, write)
        })
    }

    /// Updates the pages in `directory`, unless the `existing` pages were rendered from `inputs`.
    ///
    /// `render` writes the other pages. It returns the first page, and whether any is incomplete.
    fn directory(
        &self,
        directory: &str,
        existing: BTreeSet<String>,
        inputs: &str,
        render: impl FnOnce(WritePage<'_>) -> Result<(String, bool)>,
    ) -> Result<()> {
        let first_key = format!("{directory}/{DIRECTORY_PAGE}");
        // The names are a part of the fingerprint, so that a deleted page is written again.
        let fingerprinted_end = |names: &BTreeSet<String>| {
            let fingerprint = Digest::of(format!("{} {names:?} {inputs}", self.program));
            format!("{FINGERPRINT_START}{directory} {} -->{PAGE_END}", fingerprint.hex())
        };
        if existing.contains(DIRECTORY_PAGE)
            && let Some(old) = self.target.read(&first_key)?
        {
            if old.ends_with(&fingerprinted_end(&existing)) {
                self.counts.unchanged.fetch_add(existing.len(), Ordering::Relaxed);
                return Ok(());
            }
            self.require_replaceable(&first_key)?;
            if let Some((start, _)) = old.rsplit_once(FINGERPRINT_START) {
                self.target.put(&first_key, &format!("{start}{PAGE_END}"))?;
            }
        }
        let mut names = BTreeSet::from([DIRECTORY_PAGE.to_owned()]);
        let (mut first, is_incomplete) = render(&mut |name, html| {
            let key = format!("{directory}/{name}");
            if existing.contains(&name) {
                self.require_replaceable(&key)?;
            }
            self.put(&key, html)?;
            names.insert(name);
            Ok(())
        })?;
        let kept = self.delete(directory, existing.difference(&names))?;
        names.extend(kept);
        // An incomplete page gets no fingerprint, so that the next run tries again.
        if is_incomplete {
            self.progress.warning(&format!(
                "the pages in `{directory}` are incomplete, because an archive is missing or damaged; run `{}`",
                self.context.index.command("check")
            ));
        } else if let Some(start) = first.strip_suffix(PAGE_END) {
            first = format!("{start}{}", fingerprinted_end(&names));
        }
        self.put(&first_key, &first)
    }
}

/// Returns a text that changes whenever a page of `release` may change.
///
/// The overview has the archive's digest, and everything else that the other pages show. So it is
/// enough to render the overview without opening the archive.
fn inputs_of(context: &Context<'_>, release: Release<'_>, subject: Subject) -> Result<String> {
    overview(context, release, subject, &mut Err(Unavailable::Damaged))
}
