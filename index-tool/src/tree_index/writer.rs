//! Changing a tree index.

use std::collections::BTreeSet;
use std::slice;
use std::time::{Duration, Instant};

use kerpin_core::internal::api::{Amended, Amendment};
use kerpin_core::internal::fs::{Text, pretty_json, require_closed};
use kerpin_core::internal::index::{
    CATALOG_FILE, CatalogFile, INDEX_FILE, IndexConfig, ProjectList, SETTINGS_FILE, VERSIONS_FILE,
    VersionList,
};
use kerpin_core::internal::limits::LISTING;
use kerpin_core::internal::signatures::Signature;
use kerpin_core::{Error, ErrorKind, Iri, Progress, Release, Result, Status};
use semver::Version;

use super::catalog_file::{catalog_with, whole_catalog};
use super::edits::{self, Refused};
use super::listing::{fit_within, listing_key, version_key};
use super::plan::{AddPlan, Verdict, plan};
use super::projects::Projects;
use super::reader::TreeIndex;
use super::release::NewRelease;
use crate::backend::{BackendWriter, Backoff, Batch, BatchOutcome, Replacement, create_public_dir};
use crate::faults::catch_fault;

/// How long the winner of a version gets to list it, so that the loser can say what it lost to.
const WINNER_LISTS_WITHIN: Duration = Duration::from_secs(3);
const UNFINISHED: &str = "an upload of that version with other bytes is under way, or was cut off; \
    give it a new version, or clear a dead upload with `kerpin index repair --unfinished`";

/// When new projects enter `index.json`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Registration {
    WithTheListings,
    /// At [`Writer::finish`].
    Later,
}

/// The right to change an index. In a directory there is one writer at a time. In a bucket others work
/// beside it, so each step may be planned again.
pub(crate) struct Writer {
    index: TreeIndex,
    pub(crate) session: Box<dyn BackendWriter>,
}

impl std::ops::Deref for Writer {
    type Target = TreeIndex;

    fn deref(&self) -> &TreeIndex {
        &self.index
    }
}

impl Writer {
    /// Waits for other writers of a directory.
    pub(crate) fn new(index: &TreeIndex, progress: &dyn Progress) -> Result<Self> {
        index.require_valid_settings()?;
        Ok(Self { index: index.clone(), session: index.backend.writer(progress)? })
    }

    /// Makes an empty index, and returns whether there was none yet. `index.json` comes last, so
    /// that a killed run made no index.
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
                "`{}` has the file `{marker}`, which a tree index would hide",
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
        Ok(writer.session.apply(&batch)? == BatchOutcome::Done)
    }

    /// Like [`TreeIndex::existing`], but an empty or missing place becomes a new index.
    pub(crate) fn open_or_init(index: &TreeIndex, progress: &dyn Progress) -> Result<TreeIndex> {
        let is_ours =
            |name: &str| name.starts_with('.') || [SETTINGS_FILE, CATALOG_FILE].contains(&name);
        if !index.exists()? && index.backend.children("")?.iter().all(|child| is_ours(&child.name))
        {
            Self::init(index, false, progress)?;
        }
        index.clone().existing().map_err(|error| match error.kind() {
            ErrorKind::Input => error.detail("it is not empty, so no index was created there"),
            _ => error,
        })
    }

    /// Carries out a plan to add releases, and returns what became of each.
    pub(crate) fn commit(&self, plan: AddPlan) -> Result<Vec<(NewRelease, Verdict)>> {
        let releases = self.commit_listings(plan, Registration::WithTheListings)?;
        let mut iris = BTreeSet::new();
        for (release, verdict) in releases.iter().filter(|(_, verdict)| verdict.is_accepted()) {
            if let (Verdict::Unchanged, Some(signature)) = (verdict, &release.signature) {
                let signatures = [(release.version().clone(), signature.clone())];
                self.add_signatures(&release.iri, &signatures)?;
            }
            iris.insert(release.iri.clone());
        }
        let iris = Vec::from_iter(iris);
        // Under a directory's lock, the batch has done all the rest.
        if self.backend.is_shared() {
            self.finish(&iris)?
        } else {
            self.update_summaries(&iris)?
        }
        Ok(releases)
    }

    /// The same for a caller that calls [`Self::finish`] once, after many plans.
    pub(crate) fn commit_listings(
        &self,
        mut planned: AddPlan,
        registration: Registration,
    ) -> Result<Vec<(NewRelease, Verdict)>> {
        let (mut done, mut backoff, mut first_loss) = (Vec::new(), Backoff::default(), None);
        loop {
            let outcome = self.apply(&planned, registration)?;
            let mut again = Vec::new();
            for (release, verdict) in planned.releases {
                match &outcome {
                    _ if !verdict.is_accepted() => done.push((release, verdict)),
                    BatchOutcome::Taken(directories)
                        if directories.contains(&version_key(&release.iri, release.version()))
                            && first_loss.get_or_insert_with(Instant::now).elapsed()
                                > WINNER_LISTS_WITHIN =>
                    {
                        done.push((release, Verdict::Refused(UNFINISHED.to_owned())));
                    }
                    BatchOutcome::Taken(_) => again.push(release),
                    BatchOutcome::Outdated(keys) if keys.contains(&listing_key(&release.iri)) => {
                        again.push(release)
                    }
                    BatchOutcome::Outdated(_) | BatchOutcome::Done => done.push((release, verdict)),
                }
            }
            let Some(first) = again.first() else { return Ok(done) };
            backoff.wait(&self.backend.location(&listing_key(&first.iri)))?;
            planned = plan(self, again)?;
        }
    }

    fn apply(&self, plan: &AddPlan, registration: Registration) -> Result<BatchOutcome> {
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
            Registration::WithTheListings => self.projects()?.with(iris)?,
            Registration::Later => None,
        };
        self.session.apply(&Batch {
            releases,
            listings: plan.listings.values().map(|(_, file)| file).collect(),
            project_list: project_list.as_ref(),
            deletions: plan.deletions.clone(),
        })
    }

    /// Moves releases to the statuses that they have in a mirror's source. The caller calls
    /// [`Self::finish`].
    pub(crate) fn follow_statuses(&self, iri: &Iri, releases: &[Release]) -> Result<bool> {
        self.edit_listing(&iri.index_folder(), |list| {
            let mut is_changed = false;
            for Release { version, status, reason, .. } in releases {
                is_changed |=
                    edits::advance(iri, list, version, *status, reason.as_deref())?.changed;
            }
            Ok(is_changed)
        })
    }

    /// Moves one version to `status`, and returns whether it had another status.
    pub(crate) fn advance(
        &self,
        iri: &Iri,
        version: &Version,
        status: Status,
        reason: Option<&str>,
    ) -> Result<Result<bool, Refused>> {
        let outcome =
            self.change(iri, |list| edits::advance(iri, list, version, status, reason))?;
        Ok(outcome.map(|amended| amended.changed))
    }

    pub(crate) fn amend(
        &self,
        iri: &Iri,
        amendment: &Amendment,
    ) -> Result<Result<Amended, Refused>> {
        self.change(iri, |list| edits::amend(iri, list, amendment))
    }

    /// Edits the listing of a project that a user named, and finishes unless the edit is refused.
    fn change(
        &self,
        iri: &Iri,
        edit: impl Fn(&mut VersionList) -> Result<Amended, Refused>,
    ) -> Result<Result<Amended, Refused>> {
        let mut outcome = None;
        self.edit_listing(&iri.index_folder(), |list| {
            if !list.versions.is_empty() || self.has(&listing_key(iri))? {
                outcome = Some(edit(list));
            }
            Ok(matches!(outcome, Some(Ok(Amended { changed: true, .. }))))
        })?;
        let outcome = outcome.unwrap_or_else(|| Err(Refused::NoRelease(self.not_listed(iri))));
        if outcome.is_ok() {
            self.finish(slice::from_ref(iri))?;
        }
        Ok(outcome)
    }

    /// Removes every version, then marks the project; says whether it was not removed yet.
    pub(crate) fn remove_project(&self, iri: &Iri, reason: Option<&str>) -> Result<bool> {
        let hint = "restore that file, or delete it and run this again";
        let list = self
            .versions(iri)
            .map_err(|it| if it.is_unreachable() { it } else { it.hint(hint) })?;
        if list.is_none() && self.projects()?.status(iri).is_none() {
            return Err(self.not_listed(iri));
        }
        if let Some(directory) = self.backend.directory() {
            require_closed(&directory.join(INDEX_FILE))?;
        }
        let had_releases = self.remove_releases(iri, reason)?;
        let is_marked = self.edit_projects(|projects| projects.without(iri, reason))?;
        if list.is_none() {
            self.delete(&iri.index_folder())?;
        }
        self.finish(slice::from_ref(iri))?;
        Ok(had_releases || is_marked)
    }

    fn remove_releases(&self, iri: &Iri, reason: Option<&str>) -> Result<bool> {
        self.edit_listing(&iri.index_folder(), |list| Ok(edits::remove_all(list, reason)))
    }

    /// Adds one signature, and finishes.
    pub(crate) fn sign(&self, iri: &Iri, version: Version, signature: Signature) -> Result<()> {
        self.add_signatures(iri, &[(version, signature)])?;
        self.finish(slice::from_ref(iri))
    }

    /// Stores signatures of releases of `iri`, and then lists them.
    pub(crate) fn add_signatures(
        &self,
        iri: &Iri,
        signatures: &[(Version, Signature)],
    ) -> Result<()> {
        self.each(signatures, |(version, signature)| {
            let key = format!("{}/{}", version_key(iri, version), signature.key().file_name());
            self.put(&key, signature.as_str().as_bytes())
        })?;
        self.edit_listing(&iri.index_folder(), |list| {
            let mut is_changed = false;
            for (version, signature) in signatures {
                is_changed |= edits::add_signer(list, version, signature.key().to_string());
            }
            Ok(is_changed)
        })?;
        Ok(())
    }

    /// Lets `edit` change a project's listing, which is newest first, and empty if there is no file.
    /// `edit` returns whether to save the listing, and runs again if another writer was first.
    ///
    /// The files of removed releases are deleted afterwards, so that no reader is sent to them.
    pub(crate) fn edit_listing(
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
                let Some(text) = fit_within(list, LISTING.max)? else {
                    let location = self.backend.location(&key);
                    let message = format!("`{location}` would pass the limit on {LISTING}");
                    let hint = "shorten any `--reason`, or publish under another name";
                    return Err(Error::input(message).hint(hint));
                };
                file = Some(Replacement { key: key.clone(), bytes: text.into_bytes(), expected });
            }
            let batch = Batch { listings: file.iter().collect(), deletions, ..Batch::default() };
            if self.session.apply(&batch)? == BatchOutcome::Done {
                return Ok(is_changed);
            }
            backoff.wait(&self.backend.location(directory))?;
        }
    }

    /// The version directories that the removed releases of `list` still have.
    fn removed_directories(&self, directory: &str, list: &VersionList) -> Result<Vec<String>> {
        let removed = list.versions.iter().filter(|entry| entry.release.status == Status::Removed);
        let mut names: Vec<_> = removed.map(|entry| entry.release.version.to_string()).collect();
        if !names.is_empty() {
            let children = self.backend.children(directory)?;
            names.retain(|name| children.binary_search_by(|child| child.name.cmp(name)).is_ok());
        }
        Ok(names.iter().map(|name| format!("{directory}/{name}")).collect())
    }

    /// Brings all that follows from the listings of `iris` up to date. A command calls it even if it
    /// changed nothing, which is how it finishes a run that was killed.
    pub(crate) fn finish(&self, iris: &[Iri]) -> Result<()> {
        let projects = self.projects()?;
        let mut unlisted = Vec::new();
        for iri in iris {
            match projects.status(iri) {
                None if self.has(&listing_key(iri))? => unlisted.push(iri),
                // A release may have been added while its project was being removed.
                Some(Status::Removed) => drop(catch_fault(self.remove_releases(iri, None))?),
                _ => {}
            }
        }
        self.register(&unlisted)?;
        self.update_summaries(iris)
    }

    /// Updates the catalog and the list of changes, which come after `index.json`.
    ///
    /// The catalog is read before the listings, so a writer with older lines than another's finds
    /// that the catalog has changed.
    fn update_summaries(&self, iris: &[Iri]) -> Result<()> {
        if self.config()?.catalog {
            self.backend.rewrite(&*self.session, CATALOG_FILE, |old| {
                // A writer that was killed may have left any line behind.
                let old = old.filter(|_| !self.session.found_leftovers());
                match old.and_then(|bytes| CatalogFile::unpack(bytes, &CATALOG_FILE).ok()) {
                    Some(old) => catalog_with(self, &old, iris),
                    None => whole_catalog(self).map(Some),
                }
            })?;
        }
        self.session.announce(&iris.iter().map(listing_key).collect::<Vec<_>>())
    }

    pub(super) fn rebuild_catalog(&self) -> Result<()> {
        self.backend.rewrite(&*self.session, CATALOG_FILE, |_| whole_catalog(self).map(Some))
    }

    /// Makes or withdraws the promise of a catalog. The file is there for as long as the promise is.
    pub(crate) fn set_catalog(&self, is_on: bool) -> Result<()> {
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

    /// Adds projects to `index.json`.
    pub(super) fn register(&self, iris: &[&Iri]) -> Result<()> {
        if !iris.is_empty() {
            self.edit_projects(|projects| projects.with(iris.iter().copied()))?;
        }
        Ok(())
    }

    /// Says whether `edit` changed `index.json`.
    fn edit_projects(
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
        Ok(false)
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

    /// Makes the file at `key` hold `bytes`, whatever it held.
    pub(crate) fn put(&self, key: &str, bytes: &[u8]) -> Result<()> {
        self.backend.rewrite(&*self.session, key, |_| Ok(Some(bytes.to_vec())))
    }

    pub(super) fn delete(&self, key: &str) -> Result<()> {
        self.session.apply(&Batch { deletions: vec![key.to_owned()], ..Batch::default() }).map(drop)
    }
}
