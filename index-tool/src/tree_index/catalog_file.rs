//! Making the catalog file from the listings, and comparing it with them.

use std::collections::BTreeMap;

use kerpin_core::internal::index::{CATALOG_FILE, CatalogFile, CatalogProject, VersionList};
use kerpin_core::internal::limits;
use kerpin_core::internal::model::{INFO_FILE, META_FILE, best_release};
use kerpin_core::{Iri, ProjectInfo, ProjectMeta, Result};

use super::listing::version_key;
use super::reader::TreeIndex;
use crate::faults::{catch_fault, if_readable};

/// Packs `lines`, less the longest ones if readers would refuse them all. Clients read the listings of those.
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

/// The description and exports of the best release in a sorted `list`, unless its manifests are malformed.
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
        catch_fault(index.backend.text(&key, limits::MANIFEST)).map(|text| text.ok().flatten())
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

/// `None` if its listing is missing or malformed, which clients then find out for themselves.
fn catalog_line(index: &TreeIndex, iri: &Iri) -> Result<Option<String>> {
    let Ok(Some(list)) = catch_fault(index.versions(iri))? else { return Ok(None) };
    let (info, exports) = summary_of(index, iri, &list)?;
    Ok(CatalogProject::line(iri, &list, info, exports))
}

/// The catalog with the lines of `iris` made anew, and the others taken from `old`. `None` if that
/// changes no line.
pub(super) fn catalog_with(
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

/// A project that cannot be read gets no line, so clients read its listing and nothing is stale.
/// Failing instead would leave the old lines of all the other projects in place.
pub(super) fn whole_catalog(index: &TreeIndex) -> Result<Vec<u8>> {
    let mut iris: Vec<_> = index.projects()?.iris().into_iter().map(|(iri, _)| iri).collect();
    iris.sort();
    iris.dedup();
    let lines = index.each(&iris, |iri| if_readable(catalog_line(index, iri)))?;
    Ok(pack_catalog(lines.iter().flatten().flatten().map(String::as_str).collect()))
}

/// What is wrong with the catalog, if anything.
pub(super) fn catalog_fault(index: &TreeIndex) -> Result<Option<String>> {
    let file = match catch_fault(index.backend.read(CATALOG_FILE, limits::LISTING))? {
        Ok(None) => return Ok(Some("it is promised, but missing".to_owned())),
        file => file.ok().flatten(),
    };
    let Some(Ok(stored)) = file.map(|(_, bytes)| CatalogFile::unpack(&bytes, &CATALOG_FILE)) else {
        return Ok(Some("it is damaged, or of another format".to_owned()));
    };
    let whole = CatalogFile::unpack(&whole_catalog(index)?, &CATALOG_FILE)?;
    let iris = index.projects()?.iris();
    let mut stale = iris.iter().filter(|(iri, _)| stored.line(iri) != whole.line(iri));
    if let Some((iri, _)) = stale.next() {
        let others = match stale.count() {
            0 => String::new(),
            more => format!(" and {more} more"),
        };
        return Ok(Some(format!("it is out of date for {}{others}", iri.short())));
    }
    let has_stranger = whole.lines().count() < stored.lines().count();
    Ok(has_stranger.then(|| "it has a project that the index has not".to_owned()))
}
