//! Writes the files of a tree index in a safe order, and retries after a conflict.
//!
//! `changes.rs` uses these steps to change the releases that the index already has.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::{Duration, Instant};

use kerpin_core::internal::fs::{Text, is_os_metadata_file, pretty_json};
use kerpin_core::internal::index::{
    CATALOG_FILE, CatalogFile, INDEX_FILE, IndexConfig, OtherFields, ProjectList, SETTINGS_FILE,
    VERSIONS_FILE, VersionList,
};
use kerpin_core::internal::limits::LISTING;
use kerpin_core::internal::publish::Verdict;
use kerpin_core::{Error, ErrorKind, Iri, Progress, Result, Status};

use super::catalog_file::{build_catalog, update_catalog};
use super::listing::{listing_key, version_key};
use super::outbox;
use super::plan::{AddPlan, PlannedList, plan};
use super::projects::Projects;
use super::reader::TreeIndex;
use super::release::NewRelease;
use crate::audit_log::{Actor, ActorKind, Change, Entry, changes_between, id_of};
use crate::backend::{BackendWriter, Backoff, Batch, BatchOutcome, Replacement, create_public_dir};
use crate::faults::{catch_invalid, if_readable};

/// The directories that Linux and Windows create on a new volume.
const VOLUME_DIRECTORIES: [&str; 3] = ["lost+found", "System Volume Information", "$RECYCLE.BIN"];

/// How long a writer that lost the race for a version waits for the winner to list that version.
/// The error can then name the conflicting archive.
const CONFLICT_WAIT: Duration = Duration::from_secs(3);
const UNFINISHED_UPLOAD: &str = "an upload of that version with different contents is in progress \
    or was interrupted; use a new version number, or run `kerpin index repair --unfinished` on the \
    index to delete an interrupted upload";

/// When new projects are added to `index.json`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Registration {
    Immediate,
    /// The projects are added when [`Writer::finish`] is called.
    Later,
}

/// A handle that can change an index.
///
/// A directory has one writer at a time. A bucket can have concurrent writers, so each step is
/// planned again if it conflicts with another writer.
pub(crate) struct Writer {
    index: TreeIndex,
    pub(crate) session: Box<dyn BackendWriter>,
    /// Who the audit log names for this writer's changes, or `None` if they are not logged.
    actor: Option<Actor>,
}

impl std::ops::Deref for Writer {
    type Target = TreeIndex;

    fn deref(&self) -> &TreeIndex {
        &self.index
    }
}

impl Writer {
    /// Creates a writer for the local user. For a directory, this waits for other writers.
    pub(crate) fn new(index: &TreeIndex, progress: &dyn Progress) -> Result<Self> {
        Self::acting_as(index, Some(Actor::current_user(ActorKind::Local)), progress)
    }

    /// Like [`Self::new`], but logs the changes for `actor`, or does not log them.
    pub(crate) fn acting_as(
        index: &TreeIndex,
        actor: Option<Actor>,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let actor = if index.config()?.has_audit_log() { actor } else { None };
        Ok(Self { index: index.clone(), session: index.backend.writer(progress)?, actor })
    }

    /// Creates an empty index, and returns `false` if an index already exists.
    ///
    /// `index.json` is written last, so that a killed run does not leave an incomplete index.
    pub(crate) fn init(
        index: &TreeIndex,
        with_catalog: bool,
        progress: &dyn Progress,
    ) -> Result<bool> {
        index.backend.directory().map(create_public_dir).transpose()?;
        let writer = Self::new(index, progress)?;
        if index.exists()? {
            return Ok(false);
        }
        if let Some((marker, hint)) = index.other_layout()? {
            let message = format!(
                "`{}` contains `{marker}`, which clients would ignore if it became a tree index",
                index.root()
            );
            return Err(Error::input(message).hint(hint));
        }
        writer.edit_settings(|config| config.project_digests = true)?;
        if with_catalog || index.config()?.catalog {
            writer.set_catalog(true)?;
        }
        let bytes = pretty_json(&ProjectList::default())?.into_bytes();
        let file = Replacement { key: INDEX_FILE.to_owned(), bytes, expected: None };
        let batch = Batch { project_list: Some(&file), ..Batch::default() };
        let is_created = writer.session.apply(&batch)? == BatchOutcome::Done;
        Ok(is_created || writer.session.may_have_written(INDEX_FILE))
    }

    /// Opens an index like [`TreeIndex::existing`], but creates it if the root is empty.
    pub(crate) fn open_or_init(index: &TreeIndex, progress: &dyn Progress) -> Result<TreeIndex> {
        let is_allowed = |name: &str| {
            name.starts_with('.')
                || is_os_metadata_file(name)
                || [SETTINGS_FILE, CATALOG_FILE].contains(&name)
                || VOLUME_DIRECTORIES.contains(&name)
        };
        let mut obstacle = None;
        if !index.exists()? {
            let names = index.backend.children("")?.into_iter().map(|child| child.name);
            obstacle = names.filter(|name| !is_allowed(name)).min();
            if obstacle.is_none() {
                Self::init(index, false, progress)?;
            }
        }
        index.clone().existing().map_err(|error| match (error.kind(), obstacle) {
            (ErrorKind::Input, Some(name)) => error.detail(format!(
                "no index was created, because the location is not empty: it contains `{name}`"
            )),
            _ => error,
        })
    }

    /// Applies a plan to add releases, and returns the verdict for each release.
    pub(crate) fn commit(&self, plan: AddPlan) -> Result<Vec<(NewRelease, Verdict)>> {
        let releases = self.commit_listings(plan, Registration::Immediate)?;
        let mut iris = BTreeSet::new();
        for (release, verdict) in releases.iter().filter(|(_, verdict)| verdict.is_accepted()) {
            if let Verdict::Unchanged = verdict {
                self.add_signature_of(release)?;
            }
            iris.insert(release.iri.clone());
        }
        let iris = Vec::from_iter(iris);
        // A directory is locked, so the batch has already updated `index.json`.
        if self.backend.is_shared() {
            self.finish(&iris)?
        } else {
            self.update_summaries(&iris)?
        }
        Ok(releases)
    }

    /// Adds any signature of `release` to the identical release that the index already lists.
    fn add_signature_of(&self, release: &NewRelease) -> Result<()> {
        let Some(signature) = &release.signature else { return Ok(()) };
        Ok(self.add_signature(&release.iri, release.version().clone(), signature.clone())??)
    }

    /// Writes a plan's releases and version lists. The caller must call [`Self::finish`], and can
    /// do so once for many plans.
    pub(crate) fn commit_listings(
        &self,
        mut planned: AddPlan,
        registration: Registration,
    ) -> Result<Vec<(NewRelease, Verdict)>> {
        let (mut done, mut backoff, mut first_conflict) = (Vec::new(), Backoff::default(), None);
        // These are the verdicts of the releases that an earlier attempt may have listed.
        let mut possibly_listed = HashMap::new();
        loop {
            let outcome = self.apply(&mut planned, registration)?;
            let changed = planned.listings.keys();
            let uncertain: HashSet<_> =
                changed.filter(|iri| self.session.may_have_written(&listing_key(iri))).collect();
            let mut to_retry = Vec::new();
            for (release, mut verdict) in planned.releases {
                if verdict.is_new() && uncertain.contains(&release.iri) {
                    possibly_listed.insert(release.label(), verdict.clone());
                } else if let Verdict::Unchanged = verdict
                    && let Some(earlier) = possibly_listed.remove(&release.label())
                {
                    // The entry could still be another writer's, without this signature.
                    self.add_signature_of(&release)?;
                    verdict = earlier;
                }
                match &outcome {
                    _ if !verdict.is_accepted() => done.push((release, verdict)),
                    BatchOutcome::Taken(directories)
                        if directories.contains(&version_key(&release.iri, release.version()))
                            && first_conflict.get_or_insert_with(Instant::now).elapsed()
                                > CONFLICT_WAIT =>
                    {
                        done.push((release, Verdict::Refused(UNFINISHED_UPLOAD.to_owned())));
                    }
                    BatchOutcome::Taken(_) => to_retry.push(release),
                    BatchOutcome::Outdated(keys) if keys.contains(&listing_key(&release.iri)) => {
                        to_retry.push(release)
                    }
                    BatchOutcome::Outdated(_) | BatchOutcome::Done => done.push((release, verdict)),
                }
            }
            let Some(first) = to_retry.first() else { return Ok(done) };
            backoff.wait(&self.backend.location(&listing_key(&first.iri)))?;
            planned = plan(self, to_retry)?;
        }
    }

    fn apply(&self, plan: &mut AddPlan, registration: Registration) -> Result<BatchOutcome> {
        let mut listings = Vec::new();
        for (iri, PlannedList { list, expected, changes }) in &mut plan.listings {
            self.add_to_outbox(&mut list.unknown, std::mem::take(changes))?;
            let bytes = pretty_json(list)?.into_bytes();
            listings.push(Replacement { key: listing_key(iri), bytes, expected: expected.clone() });
        }
        let (mut iris, mut releases) = (Vec::new(), Vec::new());
        for (release, verdict) in plan.releases.iter().filter(|(_, it)| it.is_accepted()) {
            iris.push(&release.iri);
            if verdict.is_new()
                && let Some(files) = &release.files
            {
                releases.push((version_key(&release.iri, release.version()), files));
            }
        }
        let project_list = match registration {
            Registration::Immediate => self.projects()?.with(iris)?,
            Registration::Later => None,
        };
        self.session.apply(&Batch {
            releases,
            listings: listings.iter().collect(),
            project_list: project_list.as_ref(),
            deletions: plan.deletions.clone(),
        })
    }

    /// Like [`Self::rewrite_listing`], but also records the changes for the audit log. The caller
    /// must call [`Self::finish`].
    pub(crate) fn edit_listing(
        &self,
        iri: &Iri,
        mut edit: impl FnMut(&mut VersionList) -> Result<bool>,
    ) -> Result<bool> {
        self.rewrite_listing(&iri.index_folder(), |list| {
            let before = list.releases();
            if !edit(list)? {
                return Ok(false);
            }
            let changes = changes_between(iri, &before, list);
            self.add_to_outbox(&mut list.unknown, changes)?;
            Ok(true)
        })
    }

    /// Runs `edit` on a project's version list, and returns whether the list was saved.
    ///
    /// The list is sorted newest first, and is empty if the file does not exist. `edit` returns
    /// whether to save the list, and runs again after a conflict with another writer.
    ///
    /// The files of removed releases are deleted only afterwards, so that the list never refers to
    /// missing files.
    pub(super) fn rewrite_listing(
        &self,
        directory: &str,
        mut edit: impl FnMut(&mut VersionList) -> Result<bool>,
    ) -> Result<bool> {
        let (key, mut backoff) = (format!("{directory}/{VERSIONS_FILE}"), Backoff::default());
        loop {
            let (list, expected) = self.versions_to_replace(directory)?;
            let mut list = list.unwrap_or_default();
            let is_changed = edit(&mut list)?;
            let deletions = self.removed_directories(directory, &list)?;
            let mut file = None;
            if is_changed {
                let Some(text) = outbox::serialize_within(&mut list, LISTING.max)? else {
                    let location = self.backend.location(&key);
                    let message = format!("`{location}` would exceed the limit on {LISTING}");
                    let hint = "use a shorter `--reason`, or publish under another project name";
                    return Err(Error::input(message).hint(hint));
                };
                file = Some(Replacement { key: key.clone(), bytes: text.into_bytes(), expected });
            }
            let batch = Batch { listings: file.iter().collect(), deletions, ..Batch::default() };
            if self.session.apply(&batch)? == BatchOutcome::Done {
                return Ok(self.session.may_have_written(&key) || is_changed);
            }
            backoff.wait(&self.backend.location(directory))?;
        }
    }

    /// Returns the version directories that still exist for the removed releases in `list`.
    fn removed_directories(&self, directory: &str, list: &VersionList) -> Result<Vec<String>> {
        let removed = list.versions.iter().filter(|entry| entry.release.status == Status::Removed);
        let mut names: Vec<_> = removed.map(|entry| entry.release.version.to_string()).collect();
        if !names.is_empty() {
            let children = self.backend.children(directory)?;
            names.retain(|name| children.binary_search_by(|child| child.name.cmp(name)).is_ok());
        }
        Ok(names.iter().map(|name| format!("{directory}/{name}")).collect())
    }

    /// Updates everything that is derived from the version lists of `iris`.
    ///
    /// A command calls this even if it changed nothing, so that a retry completes a killed run.
    pub(crate) fn finish(&self, iris: &[Iri]) -> Result<()> {
        let projects = self.projects()?;
        let mut unlisted = Vec::new();
        for iri in iris {
            match projects.status(iri) {
                None if self.has(&listing_key(iri))? => unlisted.push(iri),
                // A release may have been added while its project was being removed.
                Some(Status::Removed) => drop(catch_invalid(self.remove_releases(iri, None))?),
                _ => {}
            }
        }
        self.register(&unlisted)?;
        self.update_summaries(iris)
    }

    /// Updates the catalog, the change journal and the audit log, which are written after `index.json`.
    ///
    /// The catalog is read before the version lists. If another writer stores newer lines
    /// meanwhile, the conditional write fails and this writer retries.
    fn update_summaries(&self, iris: &[Iri]) -> Result<()> {
        if self.config()?.catalog {
            self.backend.rewrite(&*self.session, CATALOG_FILE, |old| {
                // After a writer was killed, any line may be stale, so the catalog is rebuilt.
                let old = old.filter(|_| !self.session.found_leftovers());
                match old.and_then(|bytes| CatalogFile::unpack(bytes, &CATALOG_FILE).ok()) {
                    Some(old) => update_catalog(self, &old, iris),
                    None => build_catalog(self).map(Some),
                }
            })?;
        }
        self.session.record_changes(&iris.iter().map(listing_key).collect::<Vec<_>>())?;
        if self.session.found_leftovers() {
            // The killed writer may have changed any project.
            let listed = self.projects()?.iris().into_iter().map(|(iri, _)| iri);
            return self.log_changes(&Vec::from_iter(
                listed.chain(iris.to_vec()).collect::<BTreeSet<_>>(),
            ));
        }
        self.log_changes(iris)
    }

    pub(super) fn add_to_outbox(
        &self,
        fields: &mut OtherFields,
        changes: Vec<Change>,
    ) -> Result<()> {
        if let Some(actor) = self.actor.as_ref().filter(|_| !changes.is_empty()) {
            let entries = changes.into_iter().map(|change| Entry::new(change, actor));
            outbox::add(fields, self.log.earliest_open_segment()?, entries);
        }
        Ok(())
    }

    /// Moves the entries from the outboxes of `iris` and of `index.json` to the audit log.
    pub(crate) fn log_changes(&self, iris: &[Iri]) -> Result<()> {
        let outboxes = self.each(iris, |iri| {
            let list = if_readable(self.versions(iri))?.flatten();
            Ok(list.map(|list| outbox::read(&list.unknown)).unwrap_or_default())
        })?;
        let changed: Vec<_> = iris
            .iter()
            .zip(&outboxes)
            .filter(|(_, it)| !it.is_empty())
            .map(|(iri, _)| iri)
            .collect();
        let mut unlogged: Vec<_> = outboxes.into_iter().flatten().collect();
        let removals = outbox::read(&self.projects()?.list.unknown);
        let has_removals = !removals.is_empty();
        unlogged.extend(removals);
        let Some(segment) = unlogged.iter().map(|it| it.segment).min() else { return Ok(()) };
        let mut entries: Vec<_> = unlogged.into_iter().map(|it| it.entry).collect();
        entries.sort_by(|a, b| a["time"].as_str().cmp(&b["time"].as_str()));
        self.log.append(&*self.session, &entries, segment)?;

        let logged: HashSet<_> = entries.iter().map(id_of).collect();
        self.each(&changed, |iri| {
            self.rewrite_listing(&iri.index_folder(), |list| {
                Ok(outbox::remove(&mut list.unknown, &logged))
            })
        })?;
        if !has_removals {
            return Ok(());
        }
        self.edit_projects(|projects| {
            let mut unknown = projects.list.unknown.clone();
            if !outbox::remove(&mut unknown, &logged) {
                return Ok(None);
            }
            let list = ProjectList { unknown, ..projects.list.clone() };
            projects.replacement(&list, LISTING.max).map(Some)
        })?;
        Ok(())
    }

    pub(super) fn rebuild_catalog(&self) -> Result<()> {
        self.backend.rewrite(&*self.session, CATALOG_FILE, |_| build_catalog(self).map(Some))
    }

    /// Turns the catalog on or off. The catalog file exists whenever the setting is on.
    pub(crate) fn set_catalog(&self, is_on: bool) -> Result<()> {
        if is_on {
            self.rebuild_catalog()?;
        }
        self.edit_settings(|config| config.catalog = is_on)?;
        if !is_on {
            return self.delete(CATALOG_FILE);
        }
        // Other writers may have changed version lists before they saw the new setting.
        if self.backend.is_shared() { self.rebuild_catalog() } else { Ok(()) }
    }

    /// Adds projects to `index.json`.
    pub(super) fn register(&self, iris: &[&Iri]) -> Result<()> {
        if !iris.is_empty() {
            self.edit_projects(|projects| projects.with(iris.iter().copied()))?;
        }
        Ok(())
    }

    /// Applies `edit` to `index.json`, and returns whether the file changed.
    pub(super) fn edit_projects(
        &self,
        edit: impl Fn(&Projects) -> Result<Option<Replacement>>,
    ) -> Result<bool> {
        let mut backoff = Backoff::default();
        while let Some(file) = edit(&*self.projects()?)? {
            let batch = Batch { project_list: Some(&file), ..Batch::default() };
            if self.session.apply(&batch)? == BatchOutcome::Done {
                return Ok(true);
            }
            backoff.wait(&self.backend.location(INDEX_FILE))?;
        }
        Ok(self.session.may_have_written(INDEX_FILE))
    }

    /// Saves the settings if `edit` changes them.
    pub(crate) fn edit_settings(&self, edit: impl Fn(&mut IndexConfig)) -> Result<()> {
        self.backend.rewrite(&*self.session, SETTINGS_FILE, |old| {
            let parse = |bytes| Text::decode(bytes, self.backend.location(SETTINGS_FILE))?.json();
            let mut config: IndexConfig = old.map(parse).transpose()?.unwrap_or_default();
            let before = pretty_json(&config)?;
            edit(&mut config);
            Ok(Some(pretty_json(&config)?).filter(|after| *after != before).map(String::into_bytes))
        })
    }

    /// Writes `bytes` to the file at `key`, replacing any existing contents.
    pub(crate) fn put(&self, key: &str, bytes: &[u8]) -> Result<()> {
        self.backend.rewrite(&*self.session, key, |_| Ok(Some(bytes.to_vec())))
    }

    pub(crate) fn delete(&self, key: &str) -> Result<()> {
        self.session.apply(&Batch { deletions: vec![key.to_owned()], ..Batch::default() }).map(drop)
    }
}
