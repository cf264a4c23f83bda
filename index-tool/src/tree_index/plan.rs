//! Plans the addition of releases before anything is written.

use std::collections::{BTreeMap, HashMap};

use kerpin_core::internal::fs::pretty_json;
use kerpin_core::internal::index::{VERSIONS_FILE, VersionEntry, VersionList};
use kerpin_core::internal::limits::LISTING;
use kerpin_core::internal::publish::{PendingList, Verdict};
use kerpin_core::{Error, Iri, Result, Status};

use super::listing::{IRI_KEY, SIZE_LIMIT_FOR_ADDING, version_key};
use super::reader::TreeIndex;
use super::release::NewRelease;
use crate::audit_log::{Change, changes_between};
use crate::backend::Stamp;
use crate::faults::catch_invalid;

/// The changes that a batch of releases would make to the index.
#[derive(Default)]
pub(crate) struct AddPlan {
    /// The releases and their verdicts, in input order.
    pub(crate) releases: Vec<(NewRelease, Verdict)>,
    /// The new contents of each version list that changes.
    pub(super) listings: BTreeMap<Iri, PlannedList>,
    /// The directories of the batch's versions that the index has removed. A killed run may have
    /// left files in them.
    pub(super) deletions: Vec<String>,
}

/// A version list with its new releases.
pub(super) struct PlannedList {
    pub(super) list: VersionList,
    /// The file's stamp when the change was planned, or `None` if the file did not exist.
    pub(super) expected: Option<Stamp>,
    pub(super) changes: Vec<Change>,
}

/// The changes that a batch would make to one project.
#[derive(Default)]
struct ProjectPlan {
    /// The verdict for each of the project's releases, in input order.
    verdicts: Vec<Verdict>,
    listing: Option<PlannedList>,
    deletions: Vec<String>,
}

/// Plans the addition of `releases`. Reads only `index.json` and the directories of their projects.
pub(crate) fn plan(index: &TreeIndex, releases: Vec<NewRelease>) -> Result<AddPlan> {
    let projects = index.projects()?;
    let mut by_project = BTreeMap::<_, Vec<_>>::new();
    for release in &releases {
        by_project.entry(release.iri.clone()).or_default().push(&release.entry);
    }
    let by_project: Vec<_> = by_project.into_iter().collect();
    let planned = index.each(&by_project, |(iri, entries)| {
        let planned = catch_invalid(plan_project(index, iri, projects.status(iri), entries))?;
        Ok(planned.unwrap_or_else(|error| ProjectPlan {
            verdicts: vec![Verdict::InvalidProject(error); entries.len()],
            ..ProjectPlan::default()
        }))
    })?;

    let (mut plan, mut verdicts) = (AddPlan::default(), HashMap::new());
    for ((iri, _), project) in by_project.into_iter().zip(planned) {
        plan.listings.extend(project.listing.map(|listing| (iri.clone(), listing)));
        plan.deletions.extend(project.deletions);
        verdicts.insert(iri, project.verdicts.into_iter());
    }
    for release in releases {
        if let Some(verdict) = verdicts.get_mut(&release.iri).and_then(Iterator::next) {
            plan.releases.push((release, verdict));
        }
    }
    Ok(plan)
}

fn plan_project(
    index: &TreeIndex,
    iri: &Iri,
    status: Option<Status>,
    entries: &[&VersionEntry],
) -> Result<ProjectPlan> {
    let directory = iri.index_folder();
    let (list, expected) = index.versions_to_replace(&directory)?;
    let is_listed = status.is_some_and(|status| status != Status::Removed);
    if list.is_none() && is_listed && !index.backend.children(&directory)?.is_empty() {
        let message =
            format!("{} is in the index, but its `{VERSIONS_FILE}` is missing", iri.short());
        let hint =
            "restore the file from a backup, because a new file would hide the earlier releases";
        return Err(Error::integrity(message).hint(hint));
    }
    let before = list.as_ref().map(VersionList::releases).unwrap_or_default();
    let mut draft = PendingList::new(list.unwrap_or_default());
    let mut plan = ProjectPlan::default();
    for entry in entries {
        plan.verdicts.push(draft.add(entry, status));
        if let Some(listed) = draft.listed(entry)
            && listed.release.status == Status::Removed
        {
            plan.deletions.push(version_key(iri, &listed.release.version));
        }
    }
    if !plan.verdicts.iter().any(Verdict::is_new) {
        return Ok(plan);
    }
    let mut list = draft.list;
    backfill(index, iri, &mut list)?;
    list.sort();
    if iri.names().is_none() {
        list.unknown.set(IRI_KEY, iri.as_str());
    }
    if serialize_within(&mut list, SIZE_LIMIT_FOR_ADDING)?.is_some() {
        let changes = changes_between(iri, &before, &list);
        plan.listing = Some(PlannedList { list, expected, changes });
        return Ok(plan);
    }
    for verdict in plan.verdicts.iter_mut().filter(|verdict| verdict.is_new()) {
        *verdict = Verdict::Refused(format!(
            "the project's `{VERSIONS_FILE}` would be too close to the limit on {LISTING}; \
             export fewer names, or remove old versions"
        ));
    }
    Ok(plan)
}

/// Serializes `list` in at most `limit` bytes, dropping removed releases' `exports` if needed.
fn serialize_within(list: &mut VersionList, limit: u64) -> Result<Option<String>> {
    let mut text = pretty_json(list)?;
    if text.len() as u64 > limit {
        for entry in list.versions.iter_mut().filter(|it| it.release.status == Status::Removed) {
            entry.exports = None;
        }
        text = pretty_json(list)?;
    }
    Ok((text.len() as u64 <= limit).then_some(text))
}

/// Adds the missing `project_digest` fields to a version list that sysand wrote.
///
/// Clients reject a list in which only some entries have that field.
fn backfill(index: &TreeIndex, iri: &Iri, list: &mut VersionList) -> Result<()> {
    for entry in &mut list.versions {
        if entry.project_digest.is_none() && entry.release.status != Status::Removed {
            let label = format!("{} {}", iri.short(), entry.release.version);
            let context = format!("could not compute the `project_digest` of {label}");
            let contents = index.stored_contents(&version_key(iri, &entry.release.version), entry);
            entry.complete(&contents.map_err(|error| error.context(context))?);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::tree_index::listing::tests::{column, list};

    #[test]
    fn only_removed_releases_lose_their_exports_to_make_room() {
        let mut list = list(&[
            ("2.0.0", json!({"exports": ["B"], "status": "yanked"})),
            ("1.0.0", json!({"exports": ["A"], "status": "removed"})),
        ]);
        let size = pretty_json(&list).unwrap().len() as u64;
        assert!(serialize_within(&mut list, size).unwrap().unwrap().contains("\"A\""));
        let shorter = serialize_within(&mut list, size - 1).unwrap().unwrap();
        assert_eq!(column(&list, "exports"), json!([["B"], null]));
        assert_eq!(serialize_within(&mut list, shorter.len() as u64 - 1).unwrap(), None);
    }
}
