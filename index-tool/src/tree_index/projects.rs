//! Reads and edits `index.json`, the list of an index's projects.

use std::collections::{HashMap, HashSet};

use kerpin_core::internal::fs::{Text, pretty_json};
use kerpin_core::internal::index::{INDEX_FILE, ProjectDirectory, ProjectEntry, ProjectList};
use kerpin_core::internal::limits::LISTING;
use kerpin_core::{Error, Iri, Result, Status};

use super::listing::SIZE_LIMIT_FOR_ADDING;
use crate::backend::{Replacement, Stamp};

#[derive(Default)]
pub(crate) struct Projects {
    pub(super) list: ProjectList,
    /// The status of each project that has a valid IRI.
    statuses: HashMap<Iri, Status>,
    pub(super) file: Option<(Stamp, Vec<u8>)>,
}

impl Projects {
    pub(super) fn parse(stamp: Stamp, bytes: Vec<u8>, location: String) -> Result<Self> {
        let list: ProjectList = Text::decode(&bytes, location)?.json()?;
        let valid =
            list.projects.iter().filter_map(|it| Some((Iri::parse(&it.iri).ok()?, it.status)));
        Ok(Self { statuses: valid.collect(), list, file: Some((stamp, bytes)) })
    }

    /// Returns the IRI and status of each project that has a valid IRI, sorted by IRI.
    pub(crate) fn iris(&self) -> Vec<(Iri, Status)> {
        let mut iris: Vec<_> = self.statuses.clone().into_iter().collect();
        iris.sort();
        iris
    }

    pub(crate) fn status(&self, iri: &Iri) -> Option<Status> {
        self.statuses.get(iri).copied()
    }

    /// Whether the project in `directory` is marked as removed.
    pub(crate) fn is_removed(&self, directory: &ProjectDirectory) -> bool {
        let mut removed = self.statuses.iter().filter(|(_, status)| **status == Status::Removed);
        removed.any(|(iri, _)| ProjectDirectory::of(iri) == *directory)
    }

    /// Returns an `index.json` with only the projects that `is_included` accepts.
    ///
    /// Fields that other tools wrote outside the entries are omitted, because they may name projects.
    pub(crate) fn filtered(&self, is_included: impl Fn(&Iri) -> bool) -> Result<String> {
        let is_kept =
            |entry: &&ProjectEntry| Iri::parse(&entry.iri).is_ok_and(|iri| is_included(&iri));
        let projects = self.list.projects.iter().filter(is_kept).cloned().collect();
        pretty_json(&ProjectList { projects, ..ProjectList::default() })
    }

    /// Returns a new `index.json` that also lists `iris`, or `None` if all are already listed.
    pub(super) fn with<'a>(
        &self,
        iris: impl IntoIterator<Item = &'a Iri>,
    ) -> Result<Option<Replacement>> {
        let mut seen = HashSet::new();
        let new = iris.into_iter().filter(|iri| self.status(iri).is_none() && seen.insert(*iri));
        let new: Vec<_> = new.map(ProjectEntry::available).collect();
        if new.is_empty() {
            return Ok(None);
        }
        let mut list = self.list.clone();
        list.projects.extend(new);
        self.replacement(&list, SIZE_LIMIT_FOR_ADDING).map(Some)
    }

    /// Returns a new `index.json` that marks `iri` as removed, or `None` if it is already marked.
    pub(super) fn without(&self, iri: &Iri, reason: Option<&str>) -> Option<ProjectList> {
        if self.status(iri) == Some(Status::Removed) {
            return None;
        }
        let mut list = self.list.clone();
        if self.status(iri).is_none() {
            list.projects.push(ProjectEntry::available(iri));
        }
        for entry in &mut list.projects {
            if entry.iri == iri.as_str()
                || Iri::parse(&entry.iri).is_ok_and(|listed| listed == *iri)
            {
                entry.status = Status::Removed;
                entry.reason = reason.map(str::to_owned);
            }
        }
        Some(list)
    }

    pub(super) fn replacement(&self, list: &ProjectList, limit: u64) -> Result<Replacement> {
        let bytes = pretty_json(list)?.into_bytes();
        if bytes.len() as u64 > limit {
            let message = format!("`{INDEX_FILE}` would exceed the limit on {LISTING}");
            return Err(Error::input(message).hint("add new projects to a second index"));
        }
        let expected = self.file.as_ref().map(|(stamp, _)| stamp.clone());
        Ok(Replacement { key: INDEX_FILE.to_owned(), bytes, expected })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn iri(name: &str) -> Iri {
        Iri::from_argument(name).unwrap()
    }

    fn projects(list: &Value) -> Projects {
        Projects::parse(Stamp::default(), list.to_string().into(), INDEX_FILE.into()).unwrap()
    }

    fn written(file: Result<Option<Replacement>>) -> Option<Value> {
        file.unwrap().map(|file| serde_json::from_slice(&file.bytes).unwrap())
    }

    #[test]
    fn a_project_is_added_once_and_other_entries_are_kept() {
        let (old, new) = (iri("acme/old"), iri("acme/new"));
        let mut list = json!({"projects": [{"iri": old, "note": 1}, {"iri": "not an IRI"}]});
        let before = projects(&list);
        assert_eq!(before.iris(), [(old.clone(), Status::Available)]);
        assert_eq!(written(before.with([&old])), None);
        list["projects"].as_array_mut().unwrap().push(json!({"iri": new}));
        assert_eq!(written(before.with([&new, &old, &new])), Some(list));
    }

    #[test]
    fn a_removed_project_stays_listed_as_removed() {
        let old = iri("acme/old");
        let removed = json!({"projects": [{"iri": old, "status": "removed", "reason": "gone"}]});
        for before in [json!({"projects": [{"iri": old}]}), json!({"projects": []})] {
            assert_eq!(json!(projects(&before).without(&old, Some("gone"))), removed);
        }
        assert!(projects(&removed).without(&old, None).is_none());
        assert_eq!(written(projects(&removed).with([&old])), None);
    }
}
