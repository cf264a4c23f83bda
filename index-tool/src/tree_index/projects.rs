//! `index.json`: which projects an index has.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use kerpin_core::internal::fs::{Text, pretty_json};
use kerpin_core::internal::index::{INDEX_FILE, ProjectEntry, ProjectList};
use kerpin_core::internal::limits;
use kerpin_core::internal::tasks::guard;
use kerpin_core::{Error, Iri, Result, Status};

use super::TreeIndex;
use crate::backend::{Links, Replacement, Stamp};

#[derive(Default)]
pub(crate) struct Projects {
    pub(super) list: ProjectList,
    /// Of the entries that have valid IRIs.
    statuses: HashMap<Iri, Status>,
    file: Option<(Stamp, Vec<u8>)>,
}

impl TreeIndex {
    pub(crate) fn projects(&self) -> Result<Arc<Projects>> {
        let known = guard(&self.projects).clone();
        // A share may answer `stat` from its own cache, so a folder's file is always read.
        if self.backend.is_shared()
            && let Some(known) = &known
            && known.file.as_ref().map(|(stamp, _)| stamp)
                == self.backend.stamp(INDEX_FILE, Links::Follow)?.as_ref()
        {
            return Ok(known.clone());
        }
        let file = self.backend.read(INDEX_FILE, limits::MENDABLE_LISTING)?;
        if let Some(known) = known.filter(|known| known.file == file) {
            return Ok(known);
        }
        let Some((_, bytes)) = &file else { return Ok(Arc::default()) };
        let list: ProjectList = Text::decode(bytes, self.backend.location(INDEX_FILE))?.json()?;
        let valid =
            list.projects.iter().filter_map(|it| Some((Iri::parse(&it.iri).ok()?, it.status)));
        let projects = Arc::new(Projects { statuses: valid.collect(), list, file });
        *guard(&self.projects) = Some(projects.clone());
        Ok(projects)
    }

    /// The projects of `index.json` that have valid IRIs, sorted, with their status.
    pub(crate) fn iris(&self) -> Result<Vec<(Iri, Status)>> {
        let mut iris: Vec<_> = self.projects()?.statuses.clone().into_iter().collect();
        iris.sort();
        Ok(iris)
    }
}

impl Projects {
    pub(crate) fn status(&self, iri: &Iri) -> Option<Status> {
        self.statuses.get(iri).copied()
    }

    /// The file with `iris` added, if it lacks any.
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
        self.replacement(&list, super::listing::ROOM_FOR_RELEASES).map(Some)
    }

    /// The file with `iri` marked as removed, if it is not yet.
    pub(super) fn without(&self, iri: &Iri, reason: Option<&str>) -> Result<Option<Replacement>> {
        if self.status(iri) == Some(Status::Removed) {
            return Ok(None);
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
        self.replacement(&list, limits::LISTING.max).map(Some)
    }

    fn replacement(&self, list: &ProjectList, room: u64) -> Result<Replacement> {
        let bytes = pretty_json(list)?.into_bytes();
        if bytes.len() as u64 > room {
            return Err(Error::input(format!(
                "`{INDEX_FILE}` would pass the limit on {}",
                limits::LISTING
            ))
            .hint("put further projects into a second index"));
        }
        let expected = self.file.as_ref().map(|(stamp, _)| stamp.clone());
        Ok(Replacement { key: INDEX_FILE.to_owned(), bytes, expected })
    }
}
