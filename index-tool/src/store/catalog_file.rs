//! Keeping the catalog file in step with the listings, where the settings promise one.

use std::collections::BTreeMap;

use kerpin_core::internal::fs::Text;
use kerpin_core::internal::index::{
    CATALOG_FILE, CatalogFile, CatalogProject, SETTINGS_FILE, VersionList,
};
use kerpin_core::internal::model::{INFO_FILE, META_FILE, best_release};
use kerpin_core::{Error, Iri, ProjectInfo, ProjectMeta, Result};

use super::writer::write_public;
use super::{Store, Writer};

impl Store {
    /// The description and exports of the best release in a sorted `list`, as far as they can be read.
    pub(crate) fn summary_of(&self, iri: &Iri, list: &VersionList) -> (ProjectInfo, Vec<String>) {
        let Some(best) = best_release(&list.versions, |entry| &entry.release) else {
            return Default::default();
        };
        let read = |name: &str| {
            Text::read(&self.version_folder(iri, &best.release.version).join(name)).ok()?
        };
        let exports = best
            .exports
            .clone()
            .or_else(|| Some(read(META_FILE)?.json::<ProjectMeta>().ok()?.exports()));
        (
            read(INFO_FILE).and_then(|text| text.json().ok()).unwrap_or_default(),
            exports.unwrap_or_default(),
        )
    }

    /// `None` if its listing is missing or faulty, which clients then find out for themselves.
    fn catalog_line(&self, iri: &Iri) -> Option<String> {
        let list = self.versions(iri).ok()??;
        let (info, exports) = self.summary_of(iri, &list);
        CatalogProject::line(iri, &list, info, exports)
    }

    fn read_catalog(&self) -> Result<CatalogFile> {
        let path = self.root().join(CATALOG_FILE);
        let bytes = std::fs::read(&path).map_err(|cause| Error::io("read", &path, &cause))?;
        CatalogFile::unpack(&bytes, &CATALOG_FILE)
    }

    /// What is wrong with the catalog, if anything.
    pub(super) fn catalog_fault(&self) -> Option<String> {
        let catalog = match self.read_catalog() {
            Ok(catalog) => catalog,
            Err(_) if !self.root().join(CATALOG_FILE).exists() => {
                return Some("it is promised, but missing".to_owned());
            }
            Err(_) => return Some("it is damaged, or of another format".to_owned()),
        };
        let iris = self.iris().ok()?;
        let mut stale =
            iris.iter().filter(|(iri, _)| catalog.line(iri) != self.catalog_line(iri).as_deref());
        if let Some((iri, _)) = stale.next() {
            let others = match stale.count() {
                0 => String::new(),
                more => format!(" and {more} more"),
            };
            return Some(format!("it is out of date for {}{others}", iri.short()));
        }
        let known = iris.iter().filter(|(iri, _)| catalog.line(iri).is_some()).count();
        (known < catalog.lines().count())
            .then(|| "it has a project that the index has not".to_owned())
    }
}

impl Writer {
    /// Brings the lines of `iris` up to date. It comes after all else, and changes nothing if they are.
    pub(crate) fn update_catalog<'a>(&self, iris: impl IntoIterator<Item = &'a Iri>) -> Result<()> {
        // A writer that was killed may have left any line behind.
        if self.found_leftovers {
            return self.rebuild_catalog();
        }
        if !self.promises_catalog() {
            return Ok(());
        }
        let Ok(old) = self.read_catalog() else { return self.rebuild_catalog() };
        let fresh: BTreeMap<_, _> =
            iris.into_iter().map(|iri| (iri, self.catalog_line(iri))).collect();
        if fresh.iter().all(|(iri, line)| old.line(iri) == line.as_deref()) {
            return Ok(());
        }
        let mut lines: BTreeMap<_, _> = old.lines().collect();
        for (iri, line) in &fresh {
            match line {
                Some(line) => lines.insert(iri.as_str(), line),
                None => lines.remove(iri.as_str()),
            };
        }
        self.put_catalog(lines.into_values())
    }

    pub(crate) fn rebuild_catalog(&self) -> Result<()> {
        if self.promises_catalog() { self.write_whole_catalog() } else { Ok(()) }
    }

    /// Makes or withdraws the promise of a catalog. The file is there for as long as the promise is.
    pub(crate) fn set_catalog(&self, is_on: bool) -> Result<()> {
        let mut config = self.config()?;
        if is_on {
            self.write_whole_catalog()?;
        }
        if config.catalog != is_on {
            config.catalog = is_on;
            self.put_json(&config, &self.root().join(SETTINGS_FILE))?;
        }
        if is_on { Ok(()) } else { self.discard(&self.root().join(CATALOG_FILE)) }
    }

    fn promises_catalog(&self) -> bool {
        self.config().is_ok_and(|config| config.catalog)
    }

    fn write_whole_catalog(&self) -> Result<()> {
        let iris = self.iris()?;
        let lines: BTreeMap<_, _> = iris
            .iter()
            .filter_map(|(iri, _)| Some((iri.as_str(), self.catalog_line(iri)?)))
            .collect();
        self.put_catalog(lines.values().map(String::as_str))
    }

    fn put_catalog<'a>(&self, lines: impl Iterator<Item = &'a str>) -> Result<()> {
        let (bytes, target) = (CatalogFile::pack(lines), self.root().join(CATALOG_FILE));
        if std::fs::read(&target).is_ok_and(|old| old == bytes) {
            return Ok(());
        }
        let staged = self.scratch()?;
        write_public(&staged, bytes.as_slice(), &target)?;
        self.move_in(&staged, &target)
    }
}
