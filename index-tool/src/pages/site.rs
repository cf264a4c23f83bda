//! Writes every page as a static file.

use std::collections::BTreeSet;
use std::path::Path;

use kerpin_core::internal::fs::{DirectoryLock, LockPurpose};
use kerpin_core::{Progress, Result};

use super::templates::{Pages, publisher_of};
use crate::backend::{Changes, create_public_dir, write_public_text};
use crate::catalog::Catalog;
use crate::faults::{SkippedProjects, catch_invalid};
use crate::tree_index::{PAGE_FILE, TreeIndex, Writer};

/// Writes the pages into `directory`, or into the index's bucket if `directory` is `None`.
///
/// Returns the number of pages, and the invalid projects that were skipped.
pub(crate) fn write_site(
    index: &TreeIndex,
    directory: Option<&Path>,
    index_url: Option<&str>,
    progress: &dyn Progress,
) -> Result<(usize, SkippedProjects)> {
    let Some(root) = directory else {
        let writer = Writer::new(index, progress)?;
        return write_pages(index, index_url, |directory, html| {
            writer.put(format!("{directory}/{PAGE_FILE}").trim_start_matches('/'), html.as_bytes())
        });
    };
    create_public_dir(root)?;
    let _lock = DirectoryLock::acquire(root, LockPurpose::Write, progress)?;
    write_pages(index, index_url, |directory, html| {
        create_public_dir(&root.join(directory))?;
        write_public_text(&root.join(directory).join(PAGE_FILE), html)
    })
}

/// Calls `write` with the directory and the HTML of each page.
fn write_pages(
    index: &TreeIndex,
    index_url: Option<&str>,
    write: impl Fn(&str, &str) -> Result<()> + Sync,
) -> Result<(usize, SkippedProjects)> {
    let catalog = Catalog::default().refreshed(index, &Changes::Unknown)?;
    let pages = Pages {
        index,
        contact: index.contact()?,
        catalog: &catalog,
        index_url,
        is_static: true,
        person: None,
    };
    let iris: Vec<_> = catalog.all().map(|project| &project.iri).collect();
    let outcomes = index.each(&iris, |iri| {
        catch_invalid(pages.project(iri).and_then(|html| write(&iri.index_folder(), &html)))
    })?;
    let (mut written, mut skipped) = (0, SkippedProjects::default());
    for (iri, outcome) in iris.iter().zip(outcomes) {
        written += usize::from(skipped.record(iri, outcome)?.is_some());
    }
    for publisher in iris.iter().map(|iri| publisher_of(iri)).collect::<BTreeSet<_>>() {
        if let Some(html) = pages.publisher(publisher) {
            write(publisher, &html)?;
            written += 1;
        }
    }
    write("", &pages.front("", 1))?;
    Ok((written + 1, skipped))
}
