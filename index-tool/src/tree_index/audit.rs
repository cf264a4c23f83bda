//! Finds every problem in an index. Only a few projects are in memory at a time.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fmt;
use std::path::MAIN_SEPARATOR;
use std::time::Duration;

use kerpin_core::internal::fetch::VerifiedArchive;
use kerpin_core::internal::fs::TEMPORARY_SUFFIX;
use kerpin_core::internal::index::{
    ARCHIVE_FILE, CATALOG_FILE, HASHED_DIRECTORY, INDEX_FILE, OtherFields, ProjectDirectory,
    SETTINGS_FILE, VERSIONS_FILE, VersionEntry, VersionList,
};
use kerpin_core::internal::kpar::{Contents, ManifestFiles, Severity, validate};
use kerpin_core::internal::limits::LISTING;
use kerpin_core::internal::model::{INFO_FILE, META_FILE};
use kerpin_core::internal::signatures::{KeyId, Statement};
use kerpin_core::{Error, ErrorKind, Iri, Progress, Result, Status};
use semver::Version;
use serde::Serialize;

use super::catalog_file::{CatalogProblem, catalog_problem};
use super::listing::{IRI_KEY, live_entries};
use super::outbox::has_unlogged_changes;
use super::reader::{StoredSignatures, TreeIndex};
use super::release::{is_incomplete, statement};
use crate::address::{is_project_page, is_release_page};
use crate::backend::{Child, Links, is_public};
use crate::faults::{catch_invalid, if_readable};

/// Until they are this old, unlisted version files in a bucket may belong to a running upload.
const UPLOAD_GRACE: Duration = Duration::from_secs(3600);
const UNREADABLE: &str = "unreadable";

/// The problems that were found in an index.
///
/// The report serializes like the output of `kerpin index check --format json`, without `ok`.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct CheckReport {
    /// The number of projects that were checked.
    pub projects: usize,
    /// The number of releases that were checked.
    pub releases: usize,
    /// The problems that make the index invalid. The index is valid if this list is empty.
    pub faults: Vec<Finding>,
    /// The problems that leave the index valid, but make it slower or less useful for clients.
    pub warnings: Vec<Finding>,
}

/// One problem in an index. Its `Display` output is one line that names the file.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// A stable name for the kind of finding, such as `kpar-digest`.
    pub code: &'static str,
    /// The file or directory, relative to the index's root and with `/` as the separator.
    pub path: String,
    /// A description of the problem.
    pub message: String,
    /// Whether `kerpin index repair` fixes the problem.
    pub repairable: bool,
    /// Whether `message` already names the file.
    #[serde(skip)]
    names_path: bool,
    #[serde(skip)]
    pub(super) fix: Option<Fix>,
}

impl Finding {
    fn new(code: &'static str, key: &str, message: impl Into<String>, fix: Option<Fix>) -> Self {
        let (path, message) = (key.to_owned(), message.into());
        Self { code, path, message, repairable: fix.is_some(), names_path: false, fix }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.names_path {
            write!(f, "`{}`: ", self.path)?;
        }
        f.write_str(&self.message)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fix {
    /// Sorts the version list in this project directory, and fills in missing fields.
    Listing(String),
    /// Rewrites the two manifests in this version directory from the archive.
    Manifests(String, Version),
    Register(Iri),
    Signatures(Iri, Version),
    /// Moves the outbox of this project, or only that of `index.json`, to the audit log.
    Log(Option<Iri>),
    Delete(String),
    /// Deletes this version directory, unless an upload has started to use it since the audit.
    DeleteAbandoned(String),
    /// Makes this file or directory readable by all users.
    MakePublic(String),
    Catalog,
}

/// Which unlisted version directories in a bucket count as abandoned.
///
/// In a directory they are all abandoned, because a running writer would have the lock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum UnfinishedUploads {
    Old,
    All,
}

/// Audits an index without changing it. A leftover staging directory is also reported.
pub(crate) fn check(index: &TreeIndex, progress: &dyn Progress) -> Result<CheckReport> {
    // Without the lock, a running writer's files would look like the result of a crash.
    let _lock = index.lock_for_reading(progress)?;
    let mut report = audit(index, UnfinishedUploads::Old)?;
    if index.backend.directory().is_some_and(|root| root.join(TEMPORARY_SUFFIX).exists()) {
        let fix = Some(Fix::Delete(TEMPORARY_SUFFIX.to_owned()));
        let message = "an interrupted command left this directory behind";
        report.faults.insert(0, Finding::new("leftover", TEMPORARY_SUFFIX, message, fix));
    }
    Ok(report)
}

pub(super) fn audit(index: &TreeIndex, unfinished: UnfinishedUploads) -> Result<CheckReport> {
    let config = index.config();
    let requires_digests = config.as_ref().is_ok_and(|config| config.project_digests);
    let new_auditor =
        || Auditor { index, requires_digests, unfinished, report: CheckReport::default() };
    let mut root_auditor = new_auditor();
    if let Err(error) = &config {
        root_auditor.error("invalid-json", SETTINGS_FILE, error)?;
    }
    if let Some(listed) = root_auditor.check_project_list()? {
        let mut unlisted = root_auditor.project_directories()?;
        unlisted.retain(|directory| !listed.contains_key(directory));
        let directories: Vec<_> = listed.keys().chain(&unlisted).collect();
        let reports = index.each(&directories, |directory| {
            let mut auditor = new_auditor();
            let outcome = match listed.get(*directory) {
                Some((iri, status)) => auditor.check_project(directory, Some((iri, *status))),
                None => auditor.check_unlisted_project(directory),
            };
            auditor.record_failure(directory, outcome)?;
            Ok(auditor.report)
        })?;
        for report in reports {
            root_auditor.report.projects += report.projects;
            root_auditor.report.releases += report.releases;
            root_auditor.report.faults.extend(report.faults);
            root_auditor.report.warnings.extend(report.warnings);
        }
    }
    if config.is_ok_and(|config| config.catalog) {
        root_auditor.check_readable(CATALOG_FILE);
        match catalog_problem(index) {
            Ok(Some(CatalogProblem::Invalid(message))) => {
                root_auditor.record("catalog", CATALOG_FILE, message, Some(Fix::Catalog))
            }
            Ok(Some(CatalogProblem::LongTexts)) => {
                let message = "the catalog has long texts, which slow down every client";
                root_auditor.warn("catalog", CATALOG_FILE, message, Some(Fix::Catalog))
            }
            outcome => root_auditor.record_failure(CATALOG_FILE, outcome.map(drop))?,
        }
    }
    let outcome = root_auditor.check_log();
    root_auditor.record_failure(".kerpin", outcome)?;
    Ok(root_auditor.report)
}

/// Whether the unlisted version files in `directory` may belong to a running upload.
pub(super) fn may_be_uploading(
    index: &TreeIndex,
    directory: &str,
    unfinished: UnfinishedUploads,
) -> Result<bool> {
    if !index.backend.is_shared() || unfinished == UnfinishedUploads::All {
        return Ok(false);
    }
    let archive = index.backend.stamp(&format!("{directory}/{ARCHIVE_FILE}"), Links::Follow)?;
    let written = archive.and_then(|stamp| stamp.modified);
    Ok(written.is_some_and(|time| time.elapsed().unwrap_or(Duration::ZERO) < UPLOAD_GRACE))
}

struct Auditor<'a> {
    index: &'a TreeIndex,
    requires_digests: bool,
    unfinished: UnfinishedUploads,
    report: CheckReport,
}

impl Auditor<'_> {
    fn record(&mut self, code: &'static str, key: &str, text: impl Into<String>, fix: Option<Fix>) {
        self.report.faults.push(Finding::new(code, key, text, fix));
    }

    fn warn(&mut self, code: &'static str, key: &str, text: impl Into<String>, fix: Option<Fix>) {
        self.report.warnings.push(Finding::new(code, key, text, fix));
    }

    /// Records `error` as a finding, or returns the error if the backend is unreachable.
    fn error(&mut self, code: &'static str, key: &str, error: &Error) -> Result<()> {
        if error.is_unreachable() {
            return Err(error.clone());
        }
        let code = if *error.kind() == ErrorKind::Io { UNREADABLE } else { code };
        let root = self.index.root().replace(MAIN_SEPARATOR, "/") + "/";
        let message = error.one_line().replace(MAIN_SEPARATOR, "/").replace(&root, "");
        let finding = Finding::new(code, key, message, None);
        self.report.faults.push(Finding { names_path: true, ..finding });
        Ok(())
    }

    /// Records a failed step as a finding, so that the audit can continue.
    fn record_failure(&mut self, key: &str, outcome: Result<()>) -> Result<()> {
        outcome.or_else(|error| self.error(UNREADABLE, key, &error))
    }

    fn check_readable(&mut self, key: &str) {
        if self.index.backend.directory().is_some_and(|root| !is_public(&root.join(key))) {
            let message = "a web server that runs as another user cannot read this path";
            let fix = Some(Fix::MakePublic(key.to_owned()));
            self.warn("private", key, message, fix);
        }
    }

    fn check_log(&mut self) -> Result<()> {
        for number in self.index.log.segments_after(0)? {
            let segment = self.index.log.read(number)?;
            if let Some(problem) = segment.problem() {
                self.warn("invalid-log", &segment.key, problem, None);
            }
        }
        Ok(())
    }

    fn check_outbox(&mut self, key: &str, fields: &OtherFields, iri: Option<&Iri>) {
        if has_unlogged_changes(fields) {
            let message =
                "a running or interrupted command has not added its changes to the audit log";
            self.warn("unlogged", key, message, Some(Fix::Log(iri.cloned())));
        }
    }

    /// Checks `index.json`, and returns its projects by directory.
    fn check_project_list(&mut self) -> Result<Option<BTreeMap<String, (Iri, Status)>>> {
        self.check_readable(INDEX_FILE);
        let projects = match self.index.projects() {
            Ok(projects) => projects,
            Err(error) => return self.error("invalid-json", INDEX_FILE, &error).map(|()| None),
        };
        self.check_outbox(INDEX_FILE, &projects.list.unknown, None);
        let mut listed = BTreeMap::new();
        for entry in &projects.list.projects {
            match Iri::parse(&entry.iri) {
                Ok(iri) => {
                    if listed.insert(iri.index_folder(), (iri.clone(), entry.status)).is_some() {
                        let message = format!("`{iri}` is listed twice");
                        self.record("duplicate", INDEX_FILE, message, None);
                    }
                }
                Err(error) => self.record("invalid-iri", INDEX_FILE, error.one_line(), None),
            }
        }
        Ok(Some(listed))
    }

    fn check_unlisted_project(&mut self, directory: &str) -> Result<()> {
        // The directory may belong to another program that shares the index's root.
        let Some(children) = if_readable(self.index.backend.children(directory))? else {
            self.warn(UNREADABLE, directory, "this directory cannot be listed", None);
            return Ok(());
        };
        if !children.iter().any(|child| child.name == VERSIONS_FILE) {
            let is_empty = children.is_empty() && !self.index.backend.is_shared();
            if is_empty && directory.starts_with(HASHED_DIRECTORY) {
                self.record(
                    "orphan",
                    directory,
                    "this directory is empty",
                    Some(Fix::Delete(directory.to_owned())),
                );
            }
            // Without a version list, only directories named like a version are checked.
            let mut releases = children.iter().filter(|child| Version::parse(&child.name).is_ok());
            return releases.try_for_each(|child| self.report_orphan(directory, child, None));
        }
        let mut iri = Iri::parse(&format!("pkg:sysand/{directory}")).ok();
        if iri.is_none() {
            let list =
                catch_invalid(self.index.listing_in(directory))?.ok().and_then(|(list, _)| list);
            iri = list.and_then(|list| Iri::parse(&list.unknown.get::<String>(IRI_KEY)?).ok());
        }
        let iri = iri.filter(|iri| iri.index_folder() == directory);
        let message = format!(
            "`{INDEX_FILE}` does not list this project{}",
            if iri.is_some() {
                ""
            } else {
                "; add one of the project's archives again, with its IRI"
            }
        );
        self.record("unlisted-project", directory, message, iri.clone().map(Fix::Register));
        self.check_project(directory, iri.as_ref().map(|iri| (iri, Status::Available)))
    }

    /// Reports a file or directory that no version list refers to.
    ///
    /// A directory is deleted by `repair` only if it contains nothing but version files, because
    /// only then is it certain that a killed writer left it.
    fn report_orphan(
        &mut self,
        directory: &str,
        child: &Child,
        list: Option<&VersionList>,
    ) -> Result<()> {
        let key = format!("{directory}/{}", child.name);
        let is_bucket = self.index.backend.is_shared();
        let files =
            if child.is_directory { self.index.backend.children(&key)? } else { Vec::new() };
        // In a bucket, such a directory exists only because of a marker that another tool created.
        if is_bucket && child.is_directory && files.is_empty() {
            return Ok(());
        }
        let is_version_file = |file: &Child| {
            [ARCHIVE_FILE, INFO_FILE, META_FILE].contains(&file.name.as_str())
                || KeyId::is_file_name(&file.name)
                || is_release_page(&file.name)
        };
        let fix = match Version::parse(&child.name) {
            Ok(version) if child.is_directory && files.iter().all(is_version_file) => {
                if list.is_some_and(|list| list.find(&version).is_some()) {
                    Some(Fix::Delete(key.clone()))
                } else if may_be_uploading(self.index, &key, self.unfinished)? {
                    let message = "this upload is in progress or was interrupted; `kerpin index \
                        repair` deletes it after an hour, or immediately with `--unfinished`";
                    self.warn("unfinished", &key, message, None);
                    return Ok(());
                } else {
                    Some(Fix::DeleteAbandoned(key.clone()))
                }
            }
            _ if key.ends_with(".tmp") || key.ends_with(TEMPORARY_SUFFIX) => {
                Some(Fix::Delete(key.clone()))
            }
            // Other tools often share a bucket, and their objects do not affect clients.
            _ if is_bucket => {
                let message = "no version list refers to this path, and `repair` does not delete \
                    what Kerpin did not write; move or delete the path yourself";
                self.warn("orphan", &key, message, None);
                return Ok(());
            }
            _ => None,
        };
        self.record("orphan", &key, "no version list refers to this path", fix);
        Ok(())
    }

    fn check_project(&mut self, directory: &str, listed: Option<(&Iri, Status)>) -> Result<()> {
        self.report.projects += 1;
        let key = format!("{directory}/{VERSIONS_FILE}");
        let is_removed = listed.is_some_and(|(_, status)| status == Status::Removed);
        let (list, size) = match self.index.listing_in(directory) {
            Ok((Some(list), Some(stamp))) => (list, stamp.size),
            Ok(_) if is_removed => return Ok(()),
            Ok(_) => {
                let message = format!("`{INDEX_FILE}` lists the project, but this file is missing");
                self.record("missing-file", &key, message, None);
                return Ok(());
            }
            Err(error) => return self.error("invalid-json", &key, &error),
        };
        self.check_readable(directory);
        self.check_readable(&key);
        self.listing(directory, &list, size);
        self.check_outbox(&key, &list.unknown, listed.map(|(iri, _)| iri));
        let mut expected_names = HashSet::from([VERSIONS_FILE.to_owned()]);
        for entry in live_entries(&list) {
            let version = entry.release.version.to_string();
            if is_removed {
                let hint = "run `kerpin index remove` with `--project` again";
                let message = format!("the project is removed, but {version} is not; {hint}");
                self.record("status", &key, message, None);
            }
            let release_directory = format!("{directory}/{version}");
            let outcome = self.release(&release_directory, entry, listed.map(|(iri, _)| iri));
            self.record_failure(&release_directory, outcome)?;
            expected_names.insert(version);
        }
        for child in self.index.backend.children(directory)? {
            if !expected_names.contains(&child.name) && !is_project_page(&child.name) {
                self.report_orphan(directory, &child, Some(&list))?;
            }
        }
        Ok(())
    }

    fn listing(&mut self, directory: &str, list: &VersionList, size: u64) {
        let (key, fix) =
            (format!("{directory}/{VERSIONS_FILE}"), Some(Fix::Listing(directory.to_owned())));
        if size > LISTING.max {
            let message =
                format!("this file exceeds the limit on {LISTING}, so clients reject the project");
            self.record("too-large", &key, message, fix.clone());
        }
        if !list.versions.is_sorted_by(|a, b| a.release.version >= b.release.version) {
            self.record("order", &key, "the entries are not sorted newest first", fix.clone());
        }
        let live = || live_entries(list);
        let needs_digests = self.requires_digests || live().any(|it| it.project_digest.is_some());
        if needs_digests && let Some(entry) = live().find(|entry| entry.project_digest.is_none()) {
            let version = &entry.release.version;
            let message =
                format!("{version} has no `project_digest`, so clients reject the project");
            self.record("missing-digest", &key, message, fix);
        } else if let Some(entry) = live().find(|entry| is_incomplete(entry)) {
            let message = format!(
                "{} is missing `project_digest`, `name` or `exports`, so clients need two more \
                 requests",
                entry.release.version
            );
            self.warn("incomplete", &key, message, fix);
        }
    }

    /// Returns every directory whose name is valid for a project. Other directories are ignored,
    /// because unrelated files may share the index's root.
    fn project_directories(&mut self) -> Result<Vec<String>> {
        let mut publishers = self.index.backend.children("")?;
        publishers.retain(|child| child.is_directory && ProjectDirectory::is_parent(&child.name));
        let listed = self
            .index
            .each(&publishers, |child| if_readable(self.index.backend.children(&child.name)))?;
        let mut directories = Vec::new();
        for (Child { name: publisher, .. }, children) in publishers.iter().zip(listed) {
            if children.is_none() {
                self.warn(UNREADABLE, publisher, "this directory cannot be listed", None);
            }
            for child in children.into_iter().flatten() {
                if child.is_directory && ProjectDirectory::parse(publisher, &child.name).is_some() {
                    directories.push(format!("{publisher}/{}", child.name));
                }
            }
        }
        Ok(directories)
    }

    /// Reads the archive at `key`, and warns about problems that stop sysand from installing it.
    fn contents(&mut self, stored: &VerifiedArchive, key: &str) -> Result<Contents> {
        let validation = validate(stored.bytes()?, stored.origin(), None);
        for problem in validation.problems.iter().filter(|it| it.severity == Severity::BreaksSysand)
        {
            let hint = "publish a fixed version, and yank this version";
            let message = format!("{}; {hint}", problem.error.one_line());
            self.warn("breaks-sysand", key, message, None);
        }
        let is_safe = validation.at_least(Severity::Broken).next().is_none();
        match validation.contents {
            Some(contents) if is_safe => Ok(contents),
            // Read the archive as a client would, to report the same error as the client.
            _ => Contents::verify(&mut stored.open()?),
        }
    }

    fn check_signatures(
        &mut self,
        directory: &str,
        entry: &VersionEntry,
        statement: &Statement,
    ) -> Result<()> {
        let StoredSignatures { signers, invalid } = self.index.stored_signatures(statement)?;
        let listed = &entry.release.signers;
        let fix = || Some(Fix::Signatures(statement.iri.clone(), statement.version.clone()));
        for file in &invalid {
            self.record(
                "signature",
                file,
                "this file is not a valid signature of this release by the key in its name",
                fix(),
            );
        }
        for key in listed.iter().filter(|key| !signers.contains(key)) {
            self.record(
                "signature",
                directory,
                format!("the signature by {key} is missing"),
                fix(),
            );
        }
        for key in signers.iter().filter(|key| !listed.contains(key)) {
            self.record(
                "signature",
                directory,
                format!("the signature by {key} is not listed in `{VERSIONS_FILE}`"),
                fix(),
            );
        }
        Ok(())
    }

    fn release(&mut self, directory: &str, entry: &VersionEntry, iri: Option<&Iri>) -> Result<()> {
        self.report.releases += 1;
        self.check_readable(directory);
        for name in [ARCHIVE_FILE, INFO_FILE, META_FILE] {
            self.check_readable(&format!("{directory}/{name}"));
        }
        let (index, archive) = (self.index, format!("{directory}/{ARCHIVE_FILE}"));
        let stored = index.stored_archive(directory, entry);
        let contents = match stored.and_then(|stored| self.contents(&stored, &archive)) {
            Ok(contents) => contents,
            Err(error) => {
                let found = index.backend.stamp(&archive, Links::Follow)?;
                let code = match (error.kind(), found) {
                    (_, None) => "missing-file",
                    (ErrorKind::DigestMismatch(_), _) => "kpar-digest",
                    (_, Some(found)) if found.size != entry.archive.size => "kpar-size",
                    _ => "invalid-archive",
                };
                return self.error(code, &archive, &error);
            }
        };
        if let Some(listed) = entry.project_digest
            && let Err(error) = contents.check_digest(listed, &index.backend.location(&archive))
        {
            self.error("project-digest", &archive, &error)?;
        }
        for field in mismatched_fields(entry, &contents, iri) {
            let version = &entry.release.version;
            let message = format!(
                "the archive's {field} does not match the entry for {version} in `{VERSIONS_FILE}`"
            );
            self.record("entry", &archive, message, None);
        }
        if let Some(iri) = iri {
            let statement = statement(iri, entry, contents.project_digest.current);
            self.check_signatures(directory, entry, &statement)?;
        }
        let manifests = catch_invalid(index.stored_manifests(directory))?;
        if !manifests.is_ok_and(|manifests| manifests_match(&manifests, &contents)) {
            let fix = Fix::Manifests(directory.to_owned(), entry.release.version.clone());
            let message = format!(
                "`{INFO_FILE}` or `{META_FILE}` is missing, or differs from the copy in the archive"
            );
            self.record("manifest", directory, message, Some(fix));
        }
        Ok(())
    }
}

fn manifests_match(manifests: &ManifestFiles, contents: &Contents) -> bool {
    let digest =
        manifests.manifest.project_digest(|name| contents.files.get(&name.parse().ok()?).copied());
    digest == Some(contents.project_digest)
}

fn mismatched_fields(
    entry: &VersionEntry,
    contents: &Contents,
    iri: Option<&Iri>,
) -> Vec<&'static str> {
    let (info, exports) = (&contents.manifest().info, contents.manifest().meta.exports());
    let implied = iri.and_then(Iri::names).map(|(publisher, _)| {
        Iri::from_names(info.publisher.as_deref().unwrap_or(publisher), &info.name)
    });
    let exports_match = |listed: &Vec<_>| BTreeSet::from_iter(listed) == exports.iter().collect();
    let comparisons = [
        ("`version`", info.version == entry.release.version.to_string()),
        ("`usage`", entry.usage.parse().is_ok_and(|usages| usages == info.usage)),
        ("`name`", entry.name.as_ref().is_none_or(|name| *name == info.name)),
        ("`publisher`", entry.name.is_none() || entry.publisher == info.publisher),
        ("`exports`", entry.exports.as_ref().is_none_or(exports_match)),
        ("IRI", implied.is_none_or(|implied| implied.as_ref() == iri)),
    ];
    comparisons.into_iter().filter(|(_, is_equal)| !is_equal).map(|(field, _)| field).collect()
}
