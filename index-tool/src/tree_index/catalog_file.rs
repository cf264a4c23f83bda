//! Builds the catalog file from the version lists, and checks that the file matches them.

use std::collections::BTreeMap;

use kerpin_core::internal::index::{CATALOG_FILE, CatalogFile, CatalogProject, VersionList};
use kerpin_core::internal::limits;
use kerpin_core::internal::model::{INFO_FILE, META_FILE, best_release};
use kerpin_core::{Iri, ProjectInfo, ProjectMeta, Result};

use super::listing::version_key;
use super::reader::TreeIndex;
use crate::faults::{catch_invalid, if_readable};

/// Packs `lines` into a catalog file.
///
/// If the file would exceed the clients' size limits, the longest lines are dropped. Clients fall
/// back to the version lists of those projects.
pub(crate) fn pack_catalog(mut lines: Vec<&str>) -> Vec<u8> {
    loop {
        let unpacked: usize = lines.iter().map(|line| line.len() + 1).sum();
        if (unpacked as u64) < limits::CATALOG.max - 1024 {
            let packed = CatalogFile::pack(lines.iter().copied());
            if packed.len() as u64 <= limits::LISTING.max {
                return packed;
            }
        }
        let longest = lines.iter().map(|line| line.len()).max().unwrap_or(0);
        lines.retain(|line| line.len() < longest / 2);
    }
}

/// Returns the description and exports of the best release in `list`, which must be sorted.
///
/// A malformed manifest is treated as empty.
pub(crate) fn summary_of(
    index: &TreeIndex,
    iri: &Iri,
    list: &VersionList,
) -> Result<(ProjectInfo, Vec<String>)> {
    let Some(best) = best_release(&list.versions, |entry| &entry.release) else {
        return Ok(Default::default());
    };
    let read = |name: &str| {
        let key = format!("{}/{name}", version_key(iri, &best.release.version));
        catch_invalid(index.backend.text(&key, limits::MANIFEST)).map(|text| text.ok().flatten())
    };
    let exports = match &best.exports {
        Some(exports) => exports.clone(),
        None => {
            let meta = read(META_FILE)?.and_then(|text| text.json::<ProjectMeta>().ok());
            meta.map(|meta| meta.exports()).unwrap_or_default()
        }
    };
    Ok((read(INFO_FILE)?.and_then(|text| text.json().ok()).unwrap_or_default(), exports))
}

/// Returns a project's catalog line, or `None` if its version list is missing or malformed.
///
/// Without a line, clients request the version list and see the error themselves.
fn catalog_line(index: &TreeIndex, iri: &Iri) -> Result<Option<String>> {
    let Ok(Some(list)) = catch_invalid(index.versions(iri))? else { return Ok(None) };
    let (info, exports) = summary_of(index, iri, &list)?;
    Ok(CatalogProject::line(iri, &list, info, exports))
}

/// Returns the catalog `old` with new lines for `iris`, or `None` if no line changes.
pub(super) fn update_catalog(
    index: &TreeIndex,
    old: &CatalogFile,
    iris: &[Iri],
) -> Result<Option<Vec<u8>>> {
    let fresh = index.each(iris, |iri| catalog_line(index, iri))?;
    if iris.iter().zip(&fresh).all(|(iri, line)| old.line(iri) == line.as_deref()) {
        return Ok(None);
    }
    let mut lines: BTreeMap<_, _> = old.lines().collect();
    for (iri, line) in iris.iter().zip(&fresh) {
        match line {
            Some(line) => lines.insert(iri.as_str(), line),
            None => lines.remove(iri.as_str()),
        };
    }
    Ok(Some(pack_catalog(lines.into_values().collect())))
}

/// Builds the catalog from every version list.
///
/// An unreadable project gets no line, so clients read its version list and see no stale data.
/// Returning an error instead would leave stale lines for all the other projects.
pub(super) fn build_catalog(index: &TreeIndex) -> Result<Vec<u8>> {
    let mut iris: Vec<_> = index.projects()?.iris().into_iter().map(|(iri, _)| iri).collect();
    iris.sort();
    iris.dedup();
    let lines = index.each(&iris, |iri| if_readable(catalog_line(index, iri)))?;
    Ok(pack_catalog(lines.iter().flatten().flatten().map(String::as_str).collect()))
}

/// Returns a description of the catalog's problem, or `None` if the catalog is correct.
pub(super) fn catalog_problem(index: &TreeIndex) -> Result<Option<String>> {
    let file = match catch_invalid(index.backend.read(CATALOG_FILE, limits::LISTING))? {
        Ok(None) => {
            return Ok(Some("the catalog is turned on, but this file is missing".to_owned()));
        }
        file => file.ok().flatten(),
    };
    let Some(Ok(stored)) = file.map(|(_, bytes)| CatalogFile::unpack(&bytes, &CATALOG_FILE)) else {
        return Ok(Some("the catalog is corrupt, or has an unknown format".to_owned()));
    };
    let expected = CatalogFile::unpack(&build_catalog(index)?, &CATALOG_FILE)?;
    let iris = index.projects()?.iris();
    let mut stale = iris.iter().filter(|(iri, _)| stored.line(iri) != expected.line(iri));
    if let Some((iri, _)) = stale.next() {
        let others = match stale.count() {
            0 => String::new(),
            more => format!(" and {more} more"),
        };
        return Ok(Some(format!("the catalog is out of date for {}{others}", iri.short())));
    }
    let has_extra_project = expected.lines().count() < stored.lines().count();
    Ok(has_extra_project.then(|| "the catalog lists a project that is not in the index".to_owned()))
}
