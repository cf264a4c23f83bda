//! Working out what adding releases would do, before anything is written.

use std::collections::{BTreeMap, HashMap};

use kerpin_core::internal::index::{VERSIONS_FILE, VersionEntry, VersionList};
use kerpin_core::internal::limits;
use kerpin_core::internal::model::spellings;
use kerpin_core::{Error, Iri, Result, Status};

use super::listing::{ROOM_FOR_RELEASES, replacement};
use super::release::complete;
use super::{NewRelease, TreeIndex, version_key};
use crate::backend::{Replacement, Stamp};
use crate::faults::catch_fault;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum AddOutcome {
    NewProject,
    NewVersion,
    /// The index has these very bytes.
    Unchanged,
}

pub(crate) struct Addition {
    pub(crate) release: NewRelease,
    pub(crate) outcome: AddOutcome,
}

/// What becomes of each release of a batch.
#[derive(Default)]
pub(crate) struct AddReport {
    pub(crate) additions: Vec<Addition>,
    /// Each release that the index does not take, and why.
    pub(crate) refusals: Vec<(NewRelease, String)>,
    /// Each release whose project is faulty in the index.
    pub(crate) faults: Vec<(NewRelease, Error)>,
}

/// What a batch would do to the index.
#[derive(Default)]
pub(crate) struct AddPlan {
    pub(crate) report: AddReport,
    /// The listings that change, as they will be.
    pub(super) listings: BTreeMap<Iri, (VersionList, Replacement)>,
    /// The folders of those of its versions that are removed, where a killed run may have left files.
    pub(super) deletions: Vec<String>,
}

/// A project's listing while a batch is added to it.
struct Draft {
    list: VersionList,
    expected: Option<Stamp>,
    /// By lower-case version, since Windows and macOS could not tell the folders apart.
    positions: HashMap<String, usize>,
    is_changed: bool,
}

/// What a batch would do to one project.
struct ProjectPlan {
    /// For each of its releases, in order.
    verdicts: Vec<Result<AddOutcome, String>>,
    listing: Option<(VersionList, Replacement)>,
    deletions: Vec<String>,
}

impl TreeIndex {
    /// It reads `index.json` and the folders of these projects, and no other.
    pub(crate) fn plan(&self, releases: Vec<NewRelease>) -> Result<AddPlan> {
        let projects = self.projects()?;
        let mut by_project = BTreeMap::<_, Vec<_>>::new();
        for release in &releases {
            by_project.entry(&release.iri).or_default().push(&release.entry);
        }
        let by_project: Vec<_> = by_project.into_iter().collect();
        let planned = self.each(&by_project, |(iri, entries)| {
            Ok((
                (*iri).clone(),
                catch_fault(self.plan_project(iri, projects.status(iri), entries))?,
            ))
        })?;

        let (mut plan, mut verdicts) = (AddPlan::default(), HashMap::new());
        for (iri, planned) in planned {
            let planned = planned.map(|project| {
                plan.listings.extend(project.listing.map(|listing| (iri.clone(), listing)));
                plan.deletions.extend(project.deletions);
                project.verdicts.into_iter()
            });
            verdicts.insert(iri, planned);
        }
        for release in releases {
            match verdicts.get_mut(&release.iri).map(|planned| planned.as_mut().map(Iterator::next))
            {
                Some(Ok(Some(Ok(outcome)))) => {
                    plan.report.additions.push(Addition { release, outcome })
                }
                Some(Ok(Some(Err(why)))) => plan.report.refusals.push((release, why)),
                Some(Err(fault)) => plan.report.faults.push((release, fault.clone())),
                None | Some(Ok(None)) => {}
            }
        }
        Ok(plan)
    }

    fn plan_project(
        &self,
        iri: &Iri,
        status: Option<Status>,
        entries: &[&VersionEntry],
    ) -> Result<ProjectPlan> {
        let mut draft = self.draft(iri, status)?;
        let mut verdicts: Vec<_> = entries.iter().map(|entry| draft.add(entry, status)).collect();
        let removed =
            entries.iter().filter_map(|entry| draft.listed(entry)).map(|listed| &listed.release);
        let deletions = removed
            .filter(|listed| listed.status == Status::Removed)
            .map(|listed| version_key(iri, &listed.version))
            .collect();
        let Draft { mut list, expected, is_changed: true, .. } = draft else {
            return Ok(ProjectPlan { verdicts, listing: None, deletions });
        };
        self.backfill(iri, &mut list)?;
        list.sort();
        if iri.names().is_none() {
            list.unknown.set(super::IRI_KEY, iri.as_str());
        }
        let mut file = replacement(&iri.index_folder(), &list, expected)?;
        if file.bytes.len() as u64 > ROOM_FOR_RELEASES {
            for entry in list.versions.iter_mut().filter(|it| it.release.status == Status::Removed)
            {
                entry.exports = None;
            }
            file = replacement(&iri.index_folder(), &list, file.expected)?;
        }
        if file.bytes.len() as u64 <= ROOM_FOR_RELEASES {
            return Ok(ProjectPlan { verdicts, listing: Some((list, file)), deletions });
        }
        for verdict in &mut verdicts {
            if verdict.as_ref().is_ok_and(|outcome| *outcome != AddOutcome::Unchanged) {
                *verdict = Err(format!(
                    "its `{VERSIONS_FILE}` would come too near the limit on {}; export fewer names, \
                     or remove old versions",
                    limits::LISTING
                ));
            }
        }
        Ok(ProjectPlan { verdicts, listing: None, deletions: Vec::new() })
    }

    fn draft(&self, iri: &Iri, status: Option<Status>) -> Result<Draft> {
        let (list, expected) = self.versions_to_replace(iri)?;
        if list.is_none()
            && status.is_some_and(|status| status != Status::Removed)
            && !self.backend.children(&iri.index_folder())?.is_empty()
        {
            return Err(Error::integrity(format!(
                "{} is in the index, but its `{VERSIONS_FILE}` is missing",
                iri.short()
            ))
            .hint("restore that file from a backup; a new one would hide the earlier releases"));
        }
        let list = list.unwrap_or_default();
        let positions = list.versions.iter().map(folded).zip(0..).collect();
        Ok(Draft { list, expected, positions, is_changed: false })
    }

    /// Readers reject a listing in which only some entries have `project_digest`, so joining one
    /// that sysand wrote means completing it.
    fn backfill(&self, iri: &Iri, list: &mut VersionList) -> Result<()> {
        for entry in list.versions.iter_mut().filter(|entry| {
            entry.project_digest.is_none() && entry.release.status != Status::Removed
        }) {
            let contents = self.stored_contents(&version_key(iri, &entry.release.version), entry);
            let label = format!("{} {}", iri.short(), entry.release.version);
            let context = format!("could not work out the `project_digest` of {label}");
            let contents = contents.map_err(|error| error.context(context))?;
            complete(entry, &contents);
        }
        Ok(())
    }

    /// A warning for each dependency that neither the index nor the batch satisfies.
    pub(crate) fn unsatisfied(&self, plan: &AddPlan) -> Result<Vec<String>> {
        let (mut stored, mut warnings) = (HashMap::new(), Vec::new());
        for Addition { release, outcome } in &plan.report.additions {
            if *outcome == AddOutcome::Unchanged {
                continue;
            }
            for requirement in crate::catalog::requirements(&release.entry) {
                let mut is_satisfied = requirement.iri.is_standard_library();
                for iri in spellings(&requirement.iri) {
                    if is_satisfied {
                        break;
                    }
                    let planned = plan.listings.get(&iri).map(|(list, _)| list);
                    if planned.is_none() && !stored.contains_key(&iri) {
                        let list = catch_fault(self.versions(&iri))?.ok().flatten();
                        stored.insert(iri.clone(), list.unwrap_or_default());
                    }
                    let entries =
                        planned.or(stored.get(&iri)).into_iter().flat_map(|it| &it.versions);
                    is_satisfied = entries.map(|entry| &entry.release).any(|it| {
                        it.status == Status::Available && requirement.allows(&it.version)
                    });
                }
                if !is_satisfied {
                    warnings.push(format!(
                        "{} uses {requirement}, which nothing in this index satisfies; add it, \
                         unless users get it elsewhere",
                        release.label()
                    ));
                }
            }
        }
        Ok(warnings)
    }
}

fn folded(entry: &VersionEntry) -> String {
    entry.release.version.to_string().to_ascii_lowercase()
}

impl Draft {
    fn listed(&self, entry: &VersionEntry) -> Option<&VersionEntry> {
        self.list.versions.get(*self.positions.get(&folded(entry))?)
    }

    fn add(&mut self, entry: &VersionEntry, project: Option<Status>) -> Result<AddOutcome, String> {
        if project == Some(Status::Removed) {
            return Err("the project was removed from this index, which is final; publish under \
                        another name"
                .to_owned());
        }
        let Some(listed) = self.listed(entry) else {
            let outcome = if self.list.versions.is_empty() {
                AddOutcome::NewProject
            } else {
                AddOutcome::NewVersion
            };
            self.positions.insert(folded(entry), self.list.versions.len());
            self.list.versions.push(entry.clone());
            self.is_changed = true;
            return Ok(outcome);
        };
        let why = if listed.release.version != entry.release.version {
            format!("it differs from {} only by case", listed.release.version)
        } else if listed.release.status == Status::Removed {
            "that version was removed, which is final".to_owned()
        } else if listed.archive != entry.archive {
            format!(
                "that version already exists with other bytes ({}, not {}), and a release never \
                 changes",
                listed.archive.digest, entry.archive.digest
            )
        } else {
            return Ok(AddOutcome::Unchanged);
        };
        Err(format!("{why}; give it a new version"))
    }
}
