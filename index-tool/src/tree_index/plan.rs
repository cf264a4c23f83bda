//! Plans the addition of releases before anything is written.

use std::collections::{BTreeMap, HashMap};

use kerpin_core::internal::fs::pretty_json;
use kerpin_core::internal::index::{VERSIONS_FILE, VersionEntry, VersionList};
use kerpin_core::internal::limits::LISTING;
use kerpin_core::internal::model::spellings;
use kerpin_core::{Error, Iri, Requirement, Result, Status};

use super::listing::{IRI_KEY, SIZE_LIMIT_FOR_ADDING, listing_key, version_key};
use super::reader::TreeIndex;
use super::release::{NewRelease, complete, requirements};
use crate::backend::Replacement;
use crate::faults::catch_invalid;

/// The outcome of adding one release.
#[derive(Debug, Clone)]
pub(crate) enum Verdict {
    NewProject,
    NewVersion,
    /// The index already has an identical archive.
    Unchanged,
    /// The index rejects the release, for the given reason.
    Refused(String),
    /// The project's existing files in the index are invalid.
    InvalidProject(Error),
}

impl Verdict {
    pub(crate) fn is_new(&self) -> bool {
        matches!(self, Self::NewProject | Self::NewVersion)
    }

    pub(crate) fn is_accepted(&self) -> bool {
        !matches!(self, Self::Refused(_) | Self::InvalidProject(_))
    }
}

/// The changes that a batch of releases would make to the index.
#[derive(Default)]
pub(crate) struct AddPlan {
    /// The releases and their verdicts, in input order.
    pub(crate) releases: Vec<(NewRelease, Verdict)>,
    /// The new contents of each version list that changes.
    pub(super) listings: BTreeMap<Iri, (VersionList, Replacement)>,
    /// The directories of the batch's versions that the index has removed. A killed run may have
    /// left files in them.
    pub(super) deletions: Vec<String>,
}

/// The changes that a batch would make to one project.
#[derive(Default)]
struct ProjectPlan {
    /// The verdict for each of the project's releases, in input order.
    verdicts: Vec<Verdict>,
    listing: Option<(VersionList, Replacement)>,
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
    let mut draft = Draft::new(list.unwrap_or_default());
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
    if let Some(text) = serialize_within(&mut list, SIZE_LIMIT_FOR_ADDING)? {
        let file = Replacement { key: listing_key(iri), bytes: text.into_bytes(), expected };
        plan.listing = Some((list, file));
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
            complete(entry, &contents.map_err(|error| error.context(context))?);
        }
    }
    Ok(())
}

/// Returns a warning for each dependency that neither the index nor the batch satisfies.
pub(crate) fn unsatisfied(index: &TreeIndex, plan: &AddPlan) -> Result<Vec<String>> {
    let mut stored = HashMap::new();
    let mut is_satisfied = |requirement: &Requirement| -> Result<bool> {
        for iri in spellings(&requirement.iri) {
            let list = match plan.listings.get(&iri) {
                Some((planned, _)) => planned,
                None if stored.contains_key(&iri) => &stored[&iri],
                None => {
                    let list = catch_invalid(index.versions(&iri))?.ok().flatten();
                    stored.entry(iri).or_insert(list.unwrap_or_default())
                }
            };
            let mut releases = list.versions.iter().map(|entry| &entry.release);
            if releases.any(|it| it.status == Status::Available && requirement.allows(&it.version))
            {
                return Ok(true);
            }
        }
        Ok(false)
    };
    let mut warnings = Vec::new();
    for (release, _) in plan.releases.iter().filter(|(_, verdict)| verdict.is_new()) {
        for requirement in requirements(&release.entry) {
            if !requirement.iri.is_standard_library() && !is_satisfied(&requirement)? {
                warnings.push(format!(
                    "{} depends on {requirement}, but no release in this index matches; add the \
                     dependency, unless users get it from another index",
                    release.label()
                ));
            }
        }
    }
    Ok(warnings)
}

/// A project's version list while a batch is being added to it.
struct Draft {
    list: VersionList,
    /// The position of each entry, by lower-case version. Directory names on Windows and macOS are
    /// case-insensitive, so versions that differ only by case would collide.
    positions: HashMap<String, usize>,
}

fn lower_case_version(entry: &VersionEntry) -> String {
    entry.release.version.to_string().to_ascii_lowercase()
}

impl Draft {
    fn new(list: VersionList) -> Self {
        Self { positions: list.versions.iter().map(lower_case_version).zip(0..).collect(), list }
    }

    fn listed(&self, entry: &VersionEntry) -> Option<&VersionEntry> {
        self.list.versions.get(*self.positions.get(&lower_case_version(entry))?)
    }

    fn add(&mut self, entry: &VersionEntry, project: Option<Status>) -> Verdict {
        if project == Some(Status::Removed) {
            let reason = "the project was permanently removed from this index";
            return Verdict::Refused(format!("{reason}; publish under another name"));
        }
        let Some(listed) = self.listed(entry) else {
            let position = self.list.versions.len();
            self.positions.insert(lower_case_version(entry), position);
            self.list.versions.push(entry.clone());
            return if position == 0 { Verdict::NewProject } else { Verdict::NewVersion };
        };
        let reason = if listed.release.version != entry.release.version {
            format!("it differs from {} only by case", listed.release.version)
        } else if listed.release.status == Status::Removed {
            "that version was permanently removed".to_owned()
        } else if listed.archive != entry.archive {
            format!(
                "that version already exists with different contents ({}, not {}), and a \
                 published release cannot change",
                listed.archive.digest, entry.archive.digest
            )
        } else {
            return Verdict::Unchanged;
        };
        Verdict::Refused(format!("{reason}; use a new version number"))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::tree_index::listing::tests::{column, list};

    fn add(draft: &mut Draft, version: &str, fields: Value, project: Option<Status>) -> String {
        format!("{:?}", draft.add(&list(&[(version, fields)]).versions[0], project))
    }

    #[test]
    fn a_listed_version_never_changes() {
        let listed = list(&[
            ("3.0.0-rc", json!({})),
            ("2.0.0", json!({"status": "yanked"})),
            ("1.0.0", json!({"status": "removed"})),
        ]);
        for (version, fields, verdict, length) in [
            ("4.0.0", json!({}), "NewVersion", 4),
            ("3.0.0-rc", json!({}), "Unchanged", 3),
            ("2.0.0", json!({}), "Unchanged", 3),
            ("2.0.0", json!({"kpar_size": 2}), "already exists with different contents", 3),
            ("3.0.0-RC", json!({}), "differs from 3.0.0-rc only by case", 3),
            ("1.0.0", json!({}), "that version was permanently removed", 3),
        ] {
            let mut draft = Draft::new(listed.clone());
            let found = add(&mut draft, version, fields, Some(Status::Available));
            assert!(found.contains(verdict), "{version}: {found}");
            assert_eq!(draft.list.versions.len(), length, "{version}");
        }
    }

    #[test]
    fn a_batch_is_checked_against_its_own_earlier_releases() {
        let mut draft = Draft::new(VersionList::default());
        assert_eq!(add(&mut draft, "1.0.0", json!({}), None), "NewProject");
        assert_eq!(add(&mut draft, "1.1.0", json!({}), None), "NewVersion");
        assert_eq!(add(&mut draft, "1.0.0", json!({}), None), "Unchanged");
        assert!(
            add(&mut draft, "1.1.0", json!({"kpar_size": 2}), None).contains("different contents")
        );
        assert_eq!(column(&draft.list, "version"), json!(["1.0.0", "1.1.0"]));
    }

    #[test]
    fn a_removed_project_accepts_no_release() {
        let mut draft = Draft::new(VersionList::default());
        let verdict = add(&mut draft, "1.0.0", json!({}), Some(Status::Removed));
        assert!(
            verdict.contains("the project was permanently removed")
                && draft.list.versions.is_empty()
        );
    }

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
