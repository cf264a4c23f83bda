//! Writes the pages as static files, and rewrites only the pages that changed.
//!
//! Reading every archive on every run would be slow. So the first page of each project and release
//! has a fingerprint of everything that the pages in its directory were rendered from. That page is
//! written last, so a killed run leaves no directory that wrongly looks complete.

use std::collections::{BTreeSet, HashSet};
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};

use kerpin_core::internal::fs::{DirectoryLock, LockPurpose, remove_tree};
use kerpin_core::internal::limits;
use kerpin_core::{Digest, Error, Progress, Result};
use semver::Version;

use super::contents::Unavailable;
use super::context::{Context, Hosting};
use super::dependents::Dependents;
use super::errors::damaged_project;
use super::layout::{Frame, relative_root};
use super::lists;
use super::overview::{Subject, overview};
use super::project::{Project, Release};
use super::render::{project_overview, release_pages};
use crate::address::{Address, DIRECTORY_PAGE, ProjectPage, is_project_page, is_release_page};
use crate::audit_log::Publications;
use crate::backend::{Backend, Changes, Directory, create_public_dir, write_public_text};
use crate::catalog::{Catalog, CatalogEntry};
use crate::faults::{SkippedProjects, catch_invalid, if_readable};
use crate::parallel::in_parallel;
use crate::tree_index::{TreeIndex, Writer, version_key};

/// Most of the time goes into waiting for the disk, so more threads than cores help.
const DIRECTORY_THREADS: usize = 8;

/// Where the pages are written.
pub(crate) enum SiteTarget {
    Directory { directory: Directory, _lock: DirectoryLock },
    Bucket(Writer),
}

/// The numbers of pages by what happened to them.
#[derive(Default)]
pub(crate) struct SiteCounts {
    pub(crate) written: AtomicUsize,
    pub(crate) unchanged: AtomicUsize,
    pub(crate) deleted: AtomicUsize,
}

impl SiteTarget {
    /// Opens the directory `root`, or else the bucket of `index`.
    pub(crate) fn open(
        index: &TreeIndex,
        root: Option<PathBuf>,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let Some(root) = root else { return Ok(Self::Bucket(Writer::new(index, progress)?)) };
        create_public_dir(&root)?;
        let _lock = DirectoryLock::acquire(&root, LockPurpose::Write, progress)?;
        Ok(Self::Directory { directory: Directory { root }, _lock })
    }

    pub(crate) fn backend(&self) -> &(dyn Backend + 'static) {
        match self {
            Self::Directory { directory, .. } => directory,
            Self::Bucket(writer) => &*writer.backend,
        }
    }

    /// Writes a page unless it already has this text. Returns whether the page was written.
    fn put(&self, key: &str, html: &str) -> Result<bool> {
        match self {
            Self::Directory { directory, .. } => {
                let path = directory.path(key);
                path.parent().map(create_public_dir).transpose()?;
                write_public_text(&path, html)
            }
            Self::Bucket(writer) => {
                let mut is_changed = false;
                writer.backend.rewrite(&*writer.session, key, |old| {
                    is_changed |= old != Some(html.as_bytes());
                    Ok(Some(html.into()))
                })?;
                Ok(is_changed)
            }
        }
    }

    fn delete(&self, key: &str) -> Result<()> {
        match self {
            Self::Directory { directory, .. } => {
                let path = directory.path(key);
                remove_tree(&path)?;
                // This succeeds only if the directory is now empty.
                let _ = path.parent().map(std::fs::remove_dir);
                Ok(())
            }
            Self::Bucket(writer) => writer.delete(key),
        }
    }
}

/// Writes every page, and returns the numbers of pages and the invalid projects.
pub(crate) fn write_site(
    index: &TreeIndex,
    target: &SiteTarget,
    hosting: Hosting<'_>,
) -> Result<(SiteCounts, SkippedProjects)> {
    let catalog = Catalog::default().refreshed(index, &Changes::Unknown)?;
    let mut publications = Publications::default();
    publications.refresh(&index.log)?;
    let frame =
        Frame { root: String::new(), is_static: true, contact: index.contact()?, person: None };
    let published_by = |iri: &_, version: &_| Ok(publications.actor(iri, version));
    let context = Context { index, catalog: &catalog, hosting, frame, published_by: &published_by };
    let site =
        SiteWriter { context, target, program: program_identity(), counts: SiteCounts::default() };

    let projects: Vec<_> = catalog.all().collect();
    let threads = target.backend().concurrency().max(DIRECTORY_THREADS);
    let outcomes = in_parallel(threads, &projects, |summary| site.project(summary))?;
    let mut skipped = SkippedProjects::default();
    for (summary, problem) in projects.iter().zip(outcomes) {
        skipped.record(&summary.iri, problem.map_or(Ok(()), Err))?;
    }
    let publishers = Vec::from_iter(lists::by_publisher(&catalog));
    in_parallel(threads, &publishers, |(name, projects)| {
        site.page(&Address::Publisher((*name).to_owned()), |at| {
            lists::publisher(at, name, projects)
        })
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

    fn names_in(&self, directory: &str) -> Result<BTreeSet<String>> {
        Ok(self.target.backend().children(directory)?.into_iter().map(|it| it.name).collect())
    }

    fn delete<'b>(&self, directory: &str, names: impl Iterator<Item = &'b String>) -> Result<()> {
        for name in names {
            self.target.delete(&format!("{directory}/{name}"))?;
            self.counts.deleted.fetch_add(1, Ordering::Relaxed);
        }
        Ok(())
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
        let names = self.names_in(&directory)?;
        let mut live = HashSet::new();
        for release in project.releases() {
            self.release(release)?;
            live.insert(release.version().to_string());
        }
        for name in names.iter().filter(|it| Version::parse(it).is_ok() && !live.contains(*it)) {
            let removed = format!("{directory}/{name}");
            self.delete(
                &removed,
                self.names_in(&removed)?.iter().filter(|it| is_release_page(it)),
            )?;
        }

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
        let mut existing = self.names_in(&directory)?;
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
        let ending = |names: &BTreeSet<String>| {
            let fingerprint = Digest::of(format!("{} {names:?} {inputs}", self.program));
            format!("<!-- {} --></html>", fingerprint.hex())
        };
        if existing.contains(DIRECTORY_PAGE)
            && let Some((_, old)) =
                if_readable(self.target.backend().read(&first_key, limits::LISTING))?.flatten()
            && old.ends_with(ending(&existing).as_bytes())
        {
            self.counts.unchanged.fetch_add(existing.len(), Ordering::Relaxed);
            return Ok(());
        }
        let mut names = BTreeSet::from([DIRECTORY_PAGE.to_owned()]);
        let (mut first, is_incomplete) = render(&mut |name, html| {
            self.put(&format!("{directory}/{name}"), html)?;
            names.insert(name);
            Ok(())
        })?;
        self.delete(directory, existing.difference(&names))?;
        // An incomplete page gets no fingerprint, so that the next run tries again.
        if !is_incomplete && let Some(start) = first.strip_suffix("</html>") {
            first = format!("{start}{}", ending(&names));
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
