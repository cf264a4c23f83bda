//! Builds the catalog file from the version lists, and checks that the file matches them.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap};

use kerpin_core::internal::index::{CATALOG_FILE, CatalogFile, CatalogProject, VersionList};
use kerpin_core::internal::limits;
use kerpin_core::internal::model::{INFO_FILE, META_FILE, best_release, short_form};
use kerpin_core::{Iri, ProjectInfo, ProjectMeta, Result};

use super::listing::version_key;
use super::reader::TreeIndex;
use crate::faults::{catch_invalid, if_readable};

/// Packs `lines` into a catalog file.
///
/// If the file would exceed the clients' size limits, the longest lines are dropped. Clients fall
/// back to the version lists of those projects.
pub(crate) fn pack_catalog(lines: impl Iterator<Item = impl AsRef<str>> + Clone) -> Vec<u8> {
    let mut length_limit = usize::MAX;
    loop {
        let (mut unpacked, mut longest) = (0, 0);
        let kept = lines.clone().filter(|line| line.as_ref().len() < length_limit);
        let packed = CatalogFile::pack(kept.inspect(|line| {
            unpacked += line.as_ref().len() as u64 + 1;
            longest = longest.max(line.as_ref().len());
        }));
        if unpacked < limits::CATALOG.max - 1024 && packed.len() as u64 <= limits::LISTING.max {
            return packed;
        }
        length_limit = longest / 2;
    }
}

/// Returns the short form of the description and exports of the best release in `list`, which must
/// be sorted.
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
    let info = read(INFO_FILE)?.and_then(|text| text.json().ok()).unwrap_or_default();
    Ok(short_form(&info, &exports))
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
    // The lines that were too long to read cannot be copied, so they are built again too.
    let too_long =
        old.iris().filter(|iri| old.is_too_long(iri)).filter_map(|it| Iri::parse(it).ok());
    let iris: Vec<_> = iris.iter().cloned().chain(too_long).collect();
    let lines = index.each(&iris, |iri| catalog_line(index, iri))?;
    let fresh: HashMap<_, _> = iris.iter().map(Iri::as_str).zip(lines).collect();
    let is_unchanged = |(iri, line): (&&str, &Option<String>)| {
        !old.is_too_long(iri) && old.line(iri).as_deref() == line.as_deref()
    };
    if fresh.iter().all(is_unchanged) {
        return Ok(None);
    }
    let sorted: BTreeSet<_> = old.iris().chain(fresh.keys().copied()).collect();
    let lines = sorted.iter().filter_map(|iri| match fresh.get(iri) {
        Some(line) => line.as_deref().map(Cow::Borrowed),
        None => old.line(iri),
    });
    Ok(Some(pack_catalog(lines)))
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
    Ok(pack_catalog(lines.iter().flatten().flatten()))
}

pub(super) enum CatalogProblem {
    /// The catalog gives clients wrong data, or none. The text describes the problem.
    Invalid(String),
    /// The catalog is correct, but has texts that are not in their short form.
    LongTexts,
}

/// Returns the catalog's problem, or `None` if the catalog is what a writer would build.
pub(super) fn catalog_problem(index: &TreeIndex) -> Result<Option<CatalogProblem>> {
    let invalid = |message: &str| Ok(Some(CatalogProblem::Invalid(message.to_owned())));
    let file = match catch_invalid(index.backend.read(CATALOG_FILE, limits::LISTING))? {
        Ok(None) => return invalid("the catalog is turned on, but this file is missing"),
        file => file.ok().flatten(),
    };
    let Some(Ok(stored)) = file.map(|(_, bytes)| CatalogFile::unpack(&bytes, &CATALOG_FILE)) else {
        return invalid("the catalog is corrupt, or has an unknown format");
    };
    let expected = CatalogFile::unpack(&build_catalog(index)?, &CATALOG_FILE)?;
    let iris = index.projects()?.iris();
    let (mut stale, mut has_long_texts) = (Vec::new(), false);
    for (iri, _) in &iris {
        let (line, is_too_long) = (expected.line(iri.as_str()), stored.is_too_long(iri.as_str()));
        if !is_too_long && stored.line(iri.as_str()) == line {
            continue;
        }
        if is_too_long || (line.is_some() && stored.short_line(iri).as_deref() == line.as_deref()) {
            has_long_texts = true;
        } else {
            stale.push(iri.short());
        }
    }
    match stale[..] {
        [] => {}
        [only] => return invalid(&format!("the catalog is out of date for {only}")),
        [first, ref others @ ..] => {
            return invalid(&format!(
                "the catalog is out of date for {first} and {} more",
                others.len()
            ));
        }
    }
    let known: BTreeSet<_> = iris.iter().map(|(iri, _)| iri.as_str()).collect();
    if stored.iris().any(|iri| !known.contains(iri)) {
        return invalid("the catalog lists a project that is not in the index");
    }
    Ok(has_long_texts.then_some(CatalogProblem::LongTexts))
}
