//! Every page, as static files.

use std::collections::BTreeSet;
use std::path::Path;

use kerpin_core::internal::fs::{FolderLock, LockPurpose};
use kerpin_core::{Progress, Result};

use super::templates::{Pages, publisher_of};
use crate::backend::{Changes, create_public_dir, write_public_text};
use crate::catalog::Catalog;
use crate::faults::{LeftOut, catch_fault};
use crate::tree_index::{PAGE_FILE, TreeIndex, Writer};

enum Target<'a> {
    Folder { path: &'a Path, _lock: FolderLock },
    Bucket(Writer),
}

impl Target<'_> {
    fn write(&self, folder: &str, html: &str) -> Result<()> {
        match self {
            Self::Folder { path, .. } => {
                create_public_dir(&path.join(folder))?;
                write_public_text(&path.join(folder).join(PAGE_FILE), html)
            }
            Self::Bucket(writer) => {
                writer.put(format!("{folder}/{PAGE_FILE}").trim_start_matches('/'), html.as_bytes())
            }
        }
    }
}

/// Writes the pages below `folder`, or else into the index's bucket, and counts them.
pub(crate) fn write_site(
    index: &TreeIndex,
    folder: Option<&Path>,
    index_url: Option<&str>,
    left_out: &mut LeftOut,
    progress: &dyn Progress,
) -> Result<usize> {
    let target = match folder {
        Some(path) => {
            create_public_dir(path)?;
            Target::Folder { path, _lock: FolderLock::acquire(path, LockPurpose::Write, progress)? }
        }
        None => Target::Bucket(Writer::new(index, progress)?),
    };
    let catalog = Catalog::default().refreshed(index, &Changes::Unknown)?;
    let pages =
        Pages { index, contact: index.contact()?, catalog: &catalog, index_url, is_static: true };
    let iris: Vec<_> = catalog.all().map(|project| &project.iri).collect();
    let outcomes = index.each(&iris, |iri| {
        catch_fault(pages.project(iri).and_then(|html| target.write(&iri.index_folder(), &html)))
    })?;
    let mut written = 0;
    for (iri, outcome) in iris.iter().zip(outcomes) {
        written += usize::from(left_out.record(iri, outcome)?.is_some());
    }
    for publisher in iris.iter().map(|iri| publisher_of(iri)).collect::<BTreeSet<_>>() {
        if let Some(html) = pages.publisher(publisher) {
            target.write(publisher, &html)?;
            written += 1;
        }
    }
    target.write("", &pages.front("", 1))?;
    Ok(written + 1)
}
