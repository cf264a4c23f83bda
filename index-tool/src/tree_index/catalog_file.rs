//! Keeping the catalog file in step with the listings, where the settings promise one.

use std::collections::BTreeMap;

use kerpin_core::internal::index::{CATALOG_FILE, CatalogFile, CatalogProject, VersionList};
use kerpin_core::internal::limits;
use kerpin_core::internal::model::{INFO_FILE, META_FILE, best_release};
use kerpin_core::{Iri, ProjectInfo, ProjectMeta, Result};

use super::{TreeIndex, Writer, version_key};
use crate::faults::catch_fault;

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

impl TreeIndex {
    /// The description and exports of the best release in a sorted `list`, unless its manifests are malformed.
    pub(crate) fn summary_of(
        &self,
        iri: &Iri,
        list: &VersionList,
    ) -> Result<(ProjectInfo, Vec<String>)> {
        let Some(best) = best_release(&list.versions, |entry| &entry.release) else {
            return Ok(Default::default());
        };
        let read = |name: &str| {
            let key = format!("{}/{name}", version_key(iri, &best.release.version));
            catch_fault(self.backend.text(&key, limits::MANIFEST)).map(|text| text.ok().flatten())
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
    fn catalog_line(&self, iri: &Iri) -> Result<Option<String>> {
        let Ok(Some(list)) = catch_fault(self.versions(iri))? else { return Ok(None) };
        let (info, exports) = self.summary_of(iri, &list)?;
        Ok(CatalogProject::line(iri, &list, info, exports))
    }

    /// The catalog with the lines of `iris` made anew, and the others taken from `old`. `None` if that
    /// changes no line.
    fn catalog_with(&self, old: Option<&CatalogFile>, iris: &[Iri]) -> Result<Option<Vec<u8>>> {
        let fresh = self.each(iris, |iri| self.catalog_line(iri))?;
        if old.is_some_and(|old| {
            iris.iter().zip(&fresh).all(|(iri, line)| old.line(iri) == line.as_deref())
        }) {
            return Ok(None);
        }
        let mut lines: BTreeMap<_, _> = old.iter().flat_map(|old| old.lines()).collect();
        for (iri, line) in iris.iter().zip(&fresh) {
            match line {
                Some(line) => lines.insert(iri.as_str(), line),
                None => lines.remove(iri.as_str()),
            };
        }
        Ok(Some(pack_catalog(lines.into_values().collect())))
    }

    fn whole_catalog(&self) -> Result<Vec<u8>> {
        let iris: Vec<_> = self.iris()?.into_iter().map(|(iri, _)| iri).collect();
        Ok(self.catalog_with(None, &iris)?.unwrap_or_default())
    }

    /// What is wrong with the catalog, if anything.
    pub(super) fn catalog_fault(&self) -> Result<Option<String>> {
        let stored = match catch_fault(self.backend.read(CATALOG_FILE, limits::LISTING))? {
            Ok(None) => return Ok(Some("it is promised, but missing".to_owned())),
            read => read
                .ok()
                .flatten()
                .and_then(|(_, bytes)| CatalogFile::unpack(&bytes, &CATALOG_FILE).ok()),
        };
        let Some(stored) = stored else {
            return Ok(Some("it is damaged, or of another format".to_owned()));
        };
        let whole = match self.whole_catalog() {
            Ok(whole) => whole,
            Err(error) if error.is_unreachable() => return Err(error),
            // The audit of that project reports the file.
            Err(_) => return Ok(None),
        };
        let (whole, iris) = (CatalogFile::unpack(&whole, &CATALOG_FILE)?, self.iris()?);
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
}

impl Writer {
    /// Brings the lines of `iris` up to date. The catalog is read before the listings, so a writer with
    /// older lines than another's finds that it has changed.
    pub(super) fn update_catalog(&self, iris: &[Iri]) -> Result<()> {
        if !self.config()?.catalog {
            return Ok(());
        }
        self.backend.rewrite(&*self.session, CATALOG_FILE, |old| {
            // A writer that was killed may have left any line behind.
            let old = old.filter(|_| !self.found_leftovers());
            match old.and_then(|bytes| CatalogFile::unpack(bytes, &CATALOG_FILE).ok()) {
                Some(old) => self.catalog_with(Some(&old), iris),
                None => self.whole_catalog().map(Some),
            }
        })
    }

    pub(super) fn rebuild_catalog(&self) -> Result<()> {
        self.backend.rewrite(&*self.session, CATALOG_FILE, |_| self.whole_catalog().map(Some))
    }

    /// Makes or withdraws the promise of a catalog. The file is there for as long as the promise is.
    pub(crate) fn set_catalog(&self, is_on: bool) -> Result<()> {
        self.config()?;
        if is_on {
            self.rebuild_catalog()?;
        }
        self.edit_settings(|config| config.catalog = is_on)?;
        if !is_on {
            return self.delete(CATALOG_FILE);
        }
        // Other writers may have changed listings meanwhile, knowing of no promise.
        if self.backend.is_shared() { self.rebuild_catalog() } else { Ok(()) }
    }
}
