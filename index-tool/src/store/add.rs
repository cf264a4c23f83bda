//! Adding releases: decide everything, stage everything, and only then rename.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashMap};

use kerpin_core::internal::fs::require_closed;
use kerpin_core::internal::index::{
    INDEX_FILE, ProjectEntry, ProjectList, VERSIONS_FILE, VersionEntry, VersionList,
};
use kerpin_core::internal::model::spellings;
use kerpin_core::{Error, Iri, Requirement, Result, Status};

use super::release::{complete, stored_contents};
use super::{NewRelease, Store, Writer};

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

/// What a batch would do to the index.
pub(crate) struct AddPlan {
    pub(crate) additions: Vec<Addition>,
    /// Each release that is left out, and why.
    pub(crate) refusals: Vec<(String, String)>,
    /// The listings that change, as they will be.
    listings: BTreeMap<Iri, VersionList>,
    /// `index.json`, if it changes.
    projects: Option<ProjectList>,
}

/// A project's listing while a batch is added to it.
struct Draft {
    list: VersionList,
    /// By lower-case version, since Windows and macOS could not tell the folders apart.
    positions: HashMap<String, usize>,
    is_changed: bool,
}

impl Store {
    /// Works out what adding `releases` would do.
    /// It reads `index.json` and the folders of these projects, and no other.
    pub(crate) fn plan(&self, releases: Vec<NewRelease>) -> Result<AddPlan> {
        let mut projects = self.projects()?;
        let listed_before = projects.projects.len();
        let mut statuses: HashMap<_, _> = projects
            .projects
            .iter()
            .filter_map(|project| Some((Iri::parse(&project.iri).ok()?, project.status)))
            .collect();
        let (mut drafts, mut additions, mut refusals) = (BTreeMap::new(), Vec::new(), Vec::new());
        for release in releases {
            let (iri, status) = (&release.iri, statuses.get(&release.iri).copied());
            let draft = match drafts.entry(iri.clone()) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => new.insert(self.draft(iri, status)?),
            };
            match draft.add(&release.entry, status) {
                Ok(outcome) => {
                    // Also when nothing else changes: a kill may have come just before `index.json`.
                    if status.is_none() {
                        statuses.insert(iri.clone(), Status::Available);
                        projects.projects.push(ProjectEntry::available(iri));
                    }
                    additions.push(Addition { release, outcome });
                }
                Err(why) => refusals.push((release.label(), why)),
            }
        }
        let mut listings = BTreeMap::new();
        for (iri, Draft { mut list, .. }) in
            drafts.into_iter().filter(|(_, draft)| draft.is_changed)
        {
            self.backfill(&iri, &mut list)?;
            list.sort();
            if iri.names().is_none() {
                list.unknown.set(super::IRI_KEY, iri.as_str());
            }
            listings.insert(iri, list);
        }
        let projects = (projects.projects.len() > listed_before).then_some(projects);
        Ok(AddPlan { additions, refusals, listings, projects })
    }

    fn draft(&self, iri: &Iri, status: Option<Status>) -> Result<Draft> {
        let list = self.versions(iri)?;
        if list.is_none() && status == Some(Status::Available) && self.project_folder(iri).exists()
        {
            return Err(Error::integrity(format!(
                "{} is in the index, but its `{VERSIONS_FILE}` is missing",
                iri.short()
            ))
            .hint("restore that file from a backup; a new one would hide the earlier releases"));
        }
        let list = list.unwrap_or_default();
        let positions = list.versions.iter().map(folded).zip(0..).collect();
        Ok(Draft { list, positions, is_changed: false })
    }

    /// Readers reject a listing in which only some entries have `project_digest`, so joining one
    /// that sysand wrote means completing it.
    fn backfill(&self, iri: &Iri, list: &mut VersionList) -> Result<()> {
        for entry in list.versions.iter_mut().filter(|entry| {
            entry.project_digest.is_none() && entry.release.status != Status::Removed
        }) {
            let contents =
                stored_contents(&self.version_folder(iri, &entry.release.version), entry);
            let label = format!("{} {}", iri.short(), entry.release.version);
            let context = format!("could not work out the `project_digest` of {label}");
            let contents = contents.map_err(|error| error.context(context))?;
            complete(entry, &contents);
        }
        Ok(())
    }

    /// A sentence for each usage that neither the index nor the batch satisfies. It reads the
    /// listings of the used projects, and takes one that cannot be read for absent.
    pub(crate) fn unsatisfied(&self, plan: &AddPlan) -> Vec<String> {
        let mut read = HashMap::new();
        let mut is_satisfied = |requirement: &Requirement| {
            spellings(&requirement.iri).into_iter().any(|iri| {
                let stored = |iri: &Iri| self.versions(iri).ok().flatten();
                let planned = plan.listings.get(&iri);
                let list = planned.or_else(|| read.entry(iri).or_insert_with_key(stored).as_ref());
                let mut releases = list.iter().flat_map(|it| &it.versions).map(|it| &it.release);
                releases.any(|it| it.status == Status::Available && requirement.allows(&it.version))
            })
        };
        let mut sentences = Vec::new();
        for Addition { release, .. } in
            plan.additions.iter().filter(|addition| addition.outcome != AddOutcome::Unchanged)
        {
            let usages = release.entry.usage.parse().unwrap_or_default();
            let requirements = usages
                .iter()
                .filter_map(|usage| usage.requirement().ok())
                .filter(|requirement| !requirement.iri.is_standard_library());
            let unmet = requirements.filter(|requirement| !is_satisfied(requirement));
            sentences.extend(unmet.map(|requirement| {
                format!(
                    "{} uses {requirement}, which nothing in this index satisfies; add it, unless \
                     users get it elsewhere",
                    release.label()
                )
            }));
        }
        sentences
    }
}

fn folded(entry: &VersionEntry) -> String {
    entry.release.version.to_string().to_ascii_lowercase()
}

impl Draft {
    fn add(&mut self, entry: &VersionEntry, project: Option<Status>) -> Result<AddOutcome, String> {
        if project == Some(Status::Removed) {
            return Err("the project was removed from this index, which is final; publish under \
                        another name"
                .to_owned());
        }
        let Some(listed) = self
            .positions
            .get(&folded(entry))
            .and_then(|position| self.list.versions.get(*position))
        else {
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

impl Writer {
    /// Carries out a plan that was made under this lock. All but the catalog is staged before anything moves.
    pub(crate) fn commit(&self, plan: &AddPlan) -> Result<()> {
        self.commit_listings(plan)?;
        self.update_catalog(plan.additions.iter().map(|addition| &addition.release.iri))
    }

    /// The same without the catalog, for a caller that updates it once after many plans.
    pub(crate) fn commit_listings(&self, plan: &AddPlan) -> Result<()> {
        let mut moves = Vec::new();
        for Addition { release, .. } in
            plan.additions.iter().filter(|addition| addition.outcome != AddOutcome::Unchanged)
        {
            let staged = self.scratch()?;
            if release.write(&staged)? {
                moves.push((
                    staged,
                    self.version_folder(&release.iri, &release.entry.release.version),
                ));
            }
        }
        let folders = moves.len();
        for (iri, list) in &plan.listings {
            moves.push((self.stage_json(list)?, self.project_folder(iri).join(VERSIONS_FILE)));
        }
        if let Some(projects) = &plan.projects {
            moves.push((self.stage_json(projects)?, self.root().join(INDEX_FILE)));
        }
        for (_, target) in &moves {
            require_closed(target)?;
        }
        for (step, (staged, target)) in moves.iter().enumerate() {
            if step < folders {
                // Nothing lists what is there, so it is the remains of a killed run.
                self.discard(target)?;
            }
            self.move_in(staged, target)?;
        }
        Ok(())
    }
}
