//! Reads a tree index. Reading needs no lock.

use std::path::Path;
use std::sync::{Arc, Mutex};

use kerpin_core::internal::fetch::{HashedArchive, VerifiedArchive};
use kerpin_core::internal::fs::{DirectoryLock, LockPurpose, Text};
use kerpin_core::internal::index::{
    ARCHIVE_FILE, INDEX_FILE, IndexConfig, ProjectDirectory, SETTINGS_FILE, VERSIONS_FILE,
    VersionEntry, VersionList, other_layouts,
};
use kerpin_core::internal::kpar::{Contents, ManifestFiles};
use kerpin_core::internal::limits;
use kerpin_core::internal::model::{INFO_FILE, META_FILE, did_you_mean, shell_word};
use kerpin_core::internal::publish::UploadRules;
use kerpin_core::internal::signatures::{KeyId, Signature, Statement};
use kerpin_core::internal::tasks::guard;
use kerpin_core::{Error, Iri, NetworkSettings, Progress, Result, Silent, Status};
use semver::Version;

use super::edits::{Refused, available_version_hint, entry_of, wrong_status};
use super::listing::version_key;
use super::projects::Projects;
use super::release::statement;
use crate::audit_log::AuditLog;
use crate::backend::{self, Backend, Links, Stamp};
use crate::faults::catch_invalid;
use crate::parallel::in_parallel;

#[derive(Clone)]
pub(crate) struct TreeIndex {
    pub(crate) backend: Arc<dyn Backend>,
    pub(crate) log: AuditLog,
    /// The cached `index.json`, which is parsed again only when the file has changed.
    projects: Arc<Mutex<Option<Arc<Projects>>>>,
}

/// The signature files of one release.
#[derive(Default)]
pub(super) struct StoredSignatures {
    /// The keys that made the valid signatures, sorted.
    pub(super) signers: Vec<String>,
    /// The paths of the invalid signature files.
    pub(super) invalid: Vec<String>,
}

impl TreeIndex {
    /// Creates a handle for `address`, without checking that an index exists at that address.
    pub(crate) fn at(address: &Path, network: &NetworkSettings) -> Result<Self> {
        let backend = backend::at(address, network)?;
        Ok(Self { log: AuditLog::new(backend.clone()), backend, projects: Arc::default() })
    }

    /// Returns `self` if the index that `--index-root` names exists, and fails otherwise.
    pub(crate) fn existing(self) -> Result<Self> {
        self.existing_or_hint("pass the index's directory with `--index-root DIR`")
    }

    /// Like [`Self::existing`], with `address_hint` as the hint for a wrong address.
    pub(crate) fn existing_or_hint(self, address_hint: &str) -> Result<Self> {
        if self.exists()? {
            return Ok(self);
        }
        // This fails if the bucket itself is missing, which needs a different error.
        let children = self.backend.children("")?;
        let message = format!("`{}` is not a tree index: it has no `{INDEX_FILE}`", self.root());
        let error = Error::input(message);
        Err(if let Some((_, hint)) = self.other_layout()? {
            error.hint(hint)
        } else if children.is_empty() {
            let init = format!("to create a new index, run `{}`", self.command("init"));
            error.hint(address_hint).hint(init)
        } else if self.has(SETTINGS_FILE)? {
            error.hint(format!("restore `{INDEX_FILE}` from a backup"))
        } else {
            error.hint(address_hint)
        })
    }

    pub(crate) fn exists(&self) -> Result<bool> {
        self.has(INDEX_FILE)
    }

    pub(crate) fn has(&self, key: &str) -> Result<bool> {
        Ok(self.backend.stamp(key, Links::Follow)?.is_some())
    }

    /// Blocks the writers of a directory until the lock is dropped. A bucket has no lock.
    pub(crate) fn lock_for_reading(
        &self,
        progress: &dyn Progress,
    ) -> Result<Option<DirectoryLock>> {
        let Some(root) = self.backend.directory() else { return Ok(None) };
        DirectoryLock::acquire(root, LockPurpose::ReadIndex, progress).map(Some)
    }

    /// Returns the index's path or URL, for use in messages.
    pub(crate) fn root(&self) -> String {
        self.backend.location("")
    }

    /// Returns the `kerpin index` command with `arguments` for this index, for use in a hint.
    pub(crate) fn command(&self, arguments: &str) -> String {
        format!("kerpin index {arguments} --index-root {}", shell_word(&self.root()))
    }

    pub(crate) fn config(&self) -> Result<IndexConfig> {
        self.read_config(&Silent)
    }

    /// Reads the settings, and warns about misspelled keys.
    pub(crate) fn read_config(&self, progress: &dyn Progress) -> Result<IndexConfig> {
        let Some(text) = self.backend.text(SETTINGS_FILE, limits::LISTING)? else {
            return Ok(IndexConfig::default());
        };
        IndexConfig::KEYS.warn_in_json(&text, progress);
        text.json()
    }

    /// Fails if the settings are invalid. Every change needs the settings, because they determine
    /// whether a catalog must be updated.
    pub(crate) fn require_valid_settings(&self) -> Result<()> {
        self.config().map(drop)
    }

    /// Fails if `index.json` is invalid. A change reads that file in its last step, so it must call
    /// this before it writes anything. `add` does not, because its plan already reads the file.
    pub(crate) fn require_valid_project_list(&self) -> Result<()> {
        self.projects().map(drop)
    }

    /// Returns the upload rules. Fails if a rule is unknown, because skipping it would be unsafe.
    pub(crate) fn upload_rules(&self) -> Result<UploadRules> {
        let rules = UploadRules::of(&self.config()?);
        let Some(value) = rules.unknown.first() else { return Ok(rules) };
        let location = self.backend.location(SETTINGS_FILE);
        Err(Error::input(format!("`{location}` has the unknown upload rule or signer {value}"))
            .hint(format!(
                "upgrade Kerpin, or set the rules again with `{}`",
                self.command("settings --require RULES --signer KEY")
            )))
    }

    pub(crate) fn contact(&self) -> Result<Option<String>> {
        let config = catch_invalid(self.config())?.unwrap_or_default();
        Ok(config.contact().map(str::to_owned))
    }

    /// Returns a project's version list, sorted newest first.
    pub(crate) fn versions(&self, iri: &Iri) -> Result<Option<VersionList>> {
        Ok(self.versions_to_replace(&iri.index_folder())?.0)
    }

    /// Returns the sorted version list in `directory`, and the stamp for a conditional write.
    pub(super) fn versions_to_replace(
        &self,
        directory: &str,
    ) -> Result<(Option<VersionList>, Option<Stamp>)> {
        let (mut list, expected) = self.listing_in(directory)?;
        if let Some(list) = &mut list {
            list.sort();
        }
        Ok((list, expected))
    }

    /// Returns the version list in `directory` without sorting it, and the file's stamp.
    pub(super) fn listing_in(
        &self,
        directory: &str,
    ) -> Result<(Option<VersionList>, Option<Stamp>)> {
        let key = format!("{directory}/{VERSIONS_FILE}");
        let Some((stamp, bytes)) = self.backend.read(&key, limits::REPAIR_READ_LIMIT)? else {
            return Ok((None, None));
        };
        let text = Text::decode(&bytes, self.backend.location(&key))?;
        Ok((Some(VersionList::parse(&text)?), Some(stamp)))
    }

    /// Runs `work` for each item, with the concurrency that suits the backend.
    pub(crate) fn each<I: Sync, T: Send>(
        &self,
        items: &[I],
        work: impl Fn(&I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        in_parallel(self.backend.concurrency(), items, work)
    }

    /// Detects an index of another layout at this address, and returns its marker file and a hint.
    pub(super) fn other_layout(&self) -> Result<Option<(&'static str, String)>> {
        for layout in other_layouts() {
            if self.has(layout.marker)? {
                // `mirror` cannot read from a bucket address, only from the bucket's web URL.
                let source = if self.backend.is_shared() {
                    "URL".to_owned()
                } else {
                    shell_word(&self.root())
                };
                let hint = format!(
                    "to copy this {} index into a tree index, run `kerpin index mirror {source} \
                     --index-root NEW_DIRECTORY`",
                    layout.name
                );
                return Ok(Some((layout.marker, hint)));
            }
        }
        Ok(None)
    }

    pub(crate) fn projects(&self) -> Result<Arc<Projects>> {
        let known = guard(&self.projects).clone();
        // A network share may return a stale `stat` result, so a directory's file is always read.
        if self.backend.is_shared()
            && let Some(known) = &known
            && known.file.as_ref().map(|(stamp, _)| stamp)
                == self.backend.stamp(INDEX_FILE, Links::Follow)?.as_ref()
        {
            return Ok(known.clone());
        }
        let file = self.backend.read(INDEX_FILE, limits::REPAIR_READ_LIMIT)?;
        if let Some(known) = known.filter(|known| known.file == file) {
            return Ok(known);
        }
        let Some((stamp, bytes)) = file else { return Ok(Arc::default()) };
        let projects = Arc::new(Projects::parse(stamp, bytes, self.backend.location(INDEX_FILE))?);
        *guard(&self.projects) = Some(projects.clone());
        Ok(projects)
    }

    /// Returns the error for a project that the user specified, but the index does not have.
    pub(crate) fn not_listed(&self, iri: &Iri) -> Error {
        let known = self.projects().unwrap_or_default().iris();
        let hint = did_you_mean(iri.short(), known.iter().map(|(iri, _)| iri.short()));
        let list_hint = || format!("to see the index's projects, run `{}`", self.command("list"));
        Error::input(format!("{} is not in this index", iri.short()))
            .hint(hint.unwrap_or_else(list_hint))
    }

    pub(super) fn stored_contents(
        &self,
        directory: &str,
        entry: &VersionEntry,
    ) -> Result<Contents> {
        Contents::verify(&mut self.stored_archive(directory, entry)?.open()?)
    }

    /// Opens the archive in the version directory `directory`, and verifies it against `entry`.
    pub(crate) fn stored_archive(
        &self,
        directory: &str,
        entry: &VersionEntry,
    ) -> Result<VerifiedArchive> {
        let key = format!("{directory}/{ARCHIVE_FILE}");
        let location = self.backend.location(&key);
        let restore = || self.restore_hint(directory, &entry.release.version);
        let missing = || Error::integrity(format!("`{location}` is missing")).hint(restore());
        let archive =
            HashedArchive::of(self.backend.open(&key)?.ok_or_else(missing)?, location.as_ref())?;
        let (listed, found) = (entry.archive, archive.pin());
        if listed.digest != found.digest {
            return Err(Error::mismatch("`kpar_digest`", &location, listed.digest, found.digest)
                .hint(restore()));
        }
        if listed.size != found.size {
            let message = format!(
                "`{location}` has {} bytes, but `kpar_size` is {}",
                found.size, listed.size
            );
            return Err(Error::integrity(message).hint("fix `kpar_size` in `versions.json`"));
        }
        archive.verify(listed)
    }

    /// Returns the hint for a missing or corrupt archive in the version directory `directory`.
    fn restore_hint(&self, directory: &str, version: &Version) -> String {
        let mut names = directory.split('/');
        let parsed = names.next().zip(names.next());
        let project =
            match parsed.and_then(|(first, second)| ProjectDirectory::parse(first, second)) {
                Some(ProjectDirectory::Named(iri)) => iri.for_shell(),
                // The name of a directory in `_iri/` does not reveal the IRI.
                _ => "IRI".to_owned(),
            };
        let remove = self.command(&format!("remove {project} --version {version}"));
        format!("restore the file from a backup, or permanently delete the version with `{remove}`")
    }

    /// Reads the two manifests that are stored next to the archive in `directory`.
    pub(crate) fn stored_manifests(&self, directory: &str) -> Result<ManifestFiles> {
        let read = |name: &str| {
            let key = format!("{directory}/{name}");
            let missing =
                || Error::integrity(format!("`{}` is missing", self.backend.location(&key)));
            self.backend.text(&key, limits::MANIFEST)?.ok_or_else(missing)
        };
        ManifestFiles::parse(read(INFO_FILE)?, read(META_FILE)?)
    }

    /// Returns the statement that a release's signatures cover, computed from its archive.
    pub(crate) fn statement_of(
        &self,
        iri: &Iri,
        version: &Version,
    ) -> Result<Result<Statement, Refused>> {
        let Some(mut list) = self.versions(iri)? else {
            return Ok(Err(Refused::NoRelease(self.not_listed(iri))));
        };
        let hint = available_version_hint(&list, "sign");
        let entry = match entry_of(iri, &mut list, version) {
            Ok(entry) => entry,
            Err(refused) => return Ok(Err(refused)),
        };
        if entry.release.status == Status::Removed {
            return Ok(Err(wrong_status(iri, &entry.release, "signed", &hint)));
        }
        let contents = self.stored_contents(&version_key(iri, version), entry)?;
        Ok(Ok(statement(iri, entry, contents.project_digest.current)))
    }

    pub(super) fn stored_signatures(&self, statement: &Statement) -> Result<StoredSignatures> {
        let directory = version_key(&statement.iri, &statement.version);
        let mut found = StoredSignatures::default();
        for child in self
            .backend
            .children(&directory)?
            .iter()
            .filter(|child| KeyId::is_file_name(&child.name))
        {
            let key = format!("{directory}/{}", child.name);
            let file = catch_invalid(self.backend.read(&key, limits::SIGNATURE))?.ok().flatten();
            match file.and_then(|(_, bytes)| Signature::of(statement, &bytes).ok()) {
                Some(signature) if signature.key().file_name() == child.name => {
                    found.signers.push(signature.key().to_string())
                }
                _ => found.invalid.push(key),
            }
        }
        found.signers.sort();
        Ok(found)
    }
}
