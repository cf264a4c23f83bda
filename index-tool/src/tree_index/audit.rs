//! Finding everything that is wrong with an index. It holds a few projects in memory at a time.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fmt;
use std::path::MAIN_SEPARATOR;
use std::time::Duration;

use kerpin_core::internal::fetch::VerifiedArchive;
use kerpin_core::internal::fs::TEMPORARY_SUFFIX;
use kerpin_core::internal::index::{
    ARCHIVE_FILE, CATALOG_FILE, HASHED_DIRECTORY, INDEX_FILE, ProjectDirectory, SETTINGS_FILE,
    VERSIONS_FILE, VersionEntry, VersionList,
};
use kerpin_core::internal::kpar::{Contents, ManifestFiles, Severity, validate};
use kerpin_core::internal::limits::LISTING;
use kerpin_core::internal::model::{INFO_FILE, META_FILE};
use kerpin_core::internal::signatures::{KeyId, Statement};
use kerpin_core::{Error, ErrorKind, Iri, Progress, Result, Status};
use semver::Version;
use serde::Serialize;

use super::catalog_file::catalog_fault;
use super::listing::{IRI_KEY, PAGE_FILE, is_publisher_directory, live_entries};
use super::reader::{StoredSignatures, TreeIndex};
use super::release::{is_incomplete, statement};
use crate::backend::{Child, Links, is_public};
use crate::faults::{catch_fault, if_readable};

/// For this long, version files that nothing lists may belong to an upload that is under way.
const UPLOAD_GRACE: Duration = Duration::from_secs(3600);
const UNREADABLE: &str = "unreadable";

/// What is wrong with an index. It serializes as `kerpin index check --format json` does, without `ok`.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct CheckReport {
    /// The number of projects that were checked.
    pub projects: usize,
    /// The number of releases that were checked.
    pub releases: usize,
    /// What makes the index invalid. The index is sound if this is empty.
    pub faults: Vec<Finding>,
    /// What is valid, but is slower for clients or of no use to them.
    pub warnings: Vec<Finding>,
}

/// One fault or warning. Its `Display` is one line that names the file.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// A stable name for the kind of finding, such as `kpar-digest`.
    pub code: &'static str,
    /// The file or directory, from the index's root and with `/` as the separator.
    pub path: String,
    /// What is wrong.
    pub message: String,
    /// Whether `kerpin index repair` fixes it.
    pub repairable: bool,
    /// Whether `message` names the file by itself.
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
    /// Sort this project directory's listing, and fill in its entries.
    Listing(String),
    /// Write the two JSON files of this version directory from its archive.
    Manifests(String, Version),
    Register(Iri),
    Signatures(Iri, Version),
    Delete(String),
    /// Delete this version directory, unless an upload has taken it up since.
    DeleteRemains(String),
    Publish(String),
    Catalog,
}

/// Which version directories that nothing lists count as abandoned, in a bucket. A directory's writers hold
/// its lock, so there all do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Remains {
    Old,
    All,
}

/// Audits an index as a reader, to whom a staging directory shows that a writer was killed.
pub(crate) fn check(index: &TreeIndex, progress: &dyn Progress) -> Result<CheckReport> {
    // A writer at work would look like a crash.
    let _lock = index.lock_for_reading(progress)?;
    let mut report = audit(index, Remains::Old)?;
    if index.backend.directory().is_some_and(|root| root.join(TEMPORARY_SUFFIX).exists()) {
        let fix = Some(Fix::Delete(TEMPORARY_SUFFIX.to_owned()));
        let message = "a command that was killed left this";
        report.faults.insert(0, Finding::new("leftover", TEMPORARY_SUFFIX, message, fix));
    }
    Ok(report)
}

pub(super) fn audit(index: &TreeIndex, remains: Remains) -> Result<CheckReport> {
    let config = index.config();
    let promises_digests = config.as_ref().is_ok_and(|config| config.project_digests);
    let new_auditor =
        || Auditor { index, promises_digests, remains, report: CheckReport::default() };
    let mut whole = new_auditor();
    if let Err(error) = &config {
        whole.error("invalid-json", SETTINGS_FILE, error)?;
    }
    if let Some(listed) = whole.project_list()? {
        let mut unlisted = whole.project_directories()?;
        unlisted.retain(|directory| !listed.contains_key(directory));
        let directories: Vec<_> = listed.keys().chain(&unlisted).collect();
        let reports = index.each(&directories, |directory| {
            let mut auditor = new_auditor();
            let outcome = match listed.get(*directory) {
                Some((iri, status)) => auditor.project(directory, Some((iri, *status))),
                None => auditor.unlisted_project(directory),
            };
            auditor.step(directory, outcome)?;
            Ok(auditor.report)
        })?;
        for report in reports {
            whole.report.projects += report.projects;
            whole.report.releases += report.releases;
            whole.report.faults.extend(report.faults);
            whole.report.warnings.extend(report.warnings);
        }
    }
    if config.is_ok_and(|config| config.catalog) {
        whole.readable(CATALOG_FILE);
        match catalog_fault(index) {
            Ok(Some(fault)) => whole.fault("catalog", CATALOG_FILE, fault, Some(Fix::Catalog)),
            outcome => whole.step(CATALOG_FILE, outcome.map(drop))?,
        }
    }
    Ok(whole.report)
}

/// Whether the version files in `folder`, which nothing lists, may be an upload that is under way.
pub(super) fn may_be_arriving(
    index: &TreeIndex,
    directory: &str,
    remains: Remains,
) -> Result<bool> {
    if !index.backend.is_shared() || remains == Remains::All {
        return Ok(false);
    }
    let archive = index.backend.stamp(&format!("{directory}/{ARCHIVE_FILE}"), Links::Follow)?;
    let written = archive.and_then(|stamp| stamp.modified);
    Ok(written.is_some_and(|time| time.elapsed().unwrap_or(Duration::ZERO) < UPLOAD_GRACE))
}

struct Auditor<'a> {
    index: &'a TreeIndex,
    promises_digests: bool,
    remains: Remains,
    report: CheckReport,
}

impl Auditor<'_> {
    fn fault(&mut self, code: &'static str, key: &str, text: impl Into<String>, fix: Option<Fix>) {
        self.report.faults.push(Finding::new(code, key, text, fix));
    }

    fn warn(&mut self, code: &'static str, key: &str, text: impl Into<String>, fix: Option<Fix>) {
        self.report.warnings.push(Finding::new(code, key, text, fix));
    }

    /// Records `error` as a fault, unless it is that the backend cannot be reached.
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

    /// Records a failed step as a fault, so that the audit goes on.
    fn step(&mut self, key: &str, outcome: Result<()>) -> Result<()> {
        outcome.or_else(|error| self.error(UNREADABLE, key, &error))
    }

    fn readable(&mut self, key: &str) {
        if self.index.backend.directory().is_some_and(|root| !is_public(&root.join(key))) {
            let message = "a web server running as another user cannot read it";
            let fix = Some(Fix::Publish(key.to_owned()));
            self.warn("private", key, message, fix);
        }
    }

    /// The projects of `index.json`, by directory.
    fn project_list(&mut self) -> Result<Option<BTreeMap<String, (Iri, Status)>>> {
        self.readable(INDEX_FILE);
        let projects = match self.index.projects() {
            Ok(projects) => projects,
            Err(error) => return self.error("invalid-json", INDEX_FILE, &error).map(|()| None),
        };
        let mut listed = BTreeMap::new();
        for entry in &projects.list.projects {
            match Iri::parse(&entry.iri) {
                Ok(iri) => {
                    if listed.insert(iri.index_folder(), (iri.clone(), entry.status)).is_some() {
                        let message = format!("`{iri}` is listed twice");
                        self.fault("duplicate", INDEX_FILE, message, None);
                    }
                }
                Err(error) => self.fault("invalid-iri", INDEX_FILE, error.one_line(), None),
            }
        }
        Ok(Some(listed))
    }

    fn unlisted_project(&mut self, directory: &str) -> Result<()> {
        // The directory may belong to something else that shares the index's place.
        let Some(children) = if_readable(self.index.backend.children(directory))? else {
            self.warn(UNREADABLE, directory, "this directory cannot be listed", None);
            return Ok(());
        };
        if !children.iter().any(|child| child.name == VERSIONS_FILE) {
            if children.is_empty() && directory.starts_with(HASHED_DIRECTORY) {
                self.fault(
                    "orphan",
                    directory,
                    "it is empty",
                    Some(Fix::Delete(directory.to_owned())),
                );
            }
            // Without a listing, only what looks like a release is the index's business.
            let mut releases = children.iter().filter(|child| Version::parse(&child.name).is_ok());
            return releases.try_for_each(|child| self.orphan(directory, child, None));
        }
        let mut iri = Iri::parse(&format!("pkg:sysand/{directory}")).ok();
        if iri.is_none() {
            let list =
                catch_fault(self.index.listing_in(directory))?.ok().and_then(|(list, _)| list);
            iri = list.and_then(|list| Iri::parse(&list.unknown.get::<String>(IRI_KEY)?).ok());
        }
        let iri = iri.filter(|iri| iri.index_folder() == directory);
        let message = format!(
            "`{INDEX_FILE}` does not list this project{}",
            if iri.is_some() { "" } else { "; add one of its archives again, with its IRI" }
        );
        self.fault("unlisted-project", directory, message, iri.clone().map(Fix::Register));
        self.project(directory, iri.as_ref().map(|iri| (iri, Status::Available)))
    }

    /// Only a directory of nothing but version files is certain to be what a kill left.
    fn orphan(&mut self, directory: &str, child: &Child, list: Option<&VersionList>) -> Result<()> {
        let key = format!("{directory}/{}", child.name);
        let is_version_file = |file: &Child| {
            [ARCHIVE_FILE, INFO_FILE, META_FILE].contains(&file.name.as_str())
                || KeyId::is_file_name(&file.name)
        };
        let fix = match Version::parse(&child.name) {
            Ok(version)
                if child.is_directory
                    && self.index.backend.children(&key)?.iter().all(is_version_file) =>
            {
                if list.is_some_and(|list| list.find(&version).is_some()) {
                    Some(Fix::Delete(key.clone()))
                } else if may_be_arriving(self.index, &key, self.remains)? {
                    let message = "its upload is under way or was cut off; `repair` clears it after an hour, or at once with `--unfinished`";
                    self.warn("unfinished", &key, message, None);
                    return Ok(());
                } else {
                    Some(Fix::DeleteRemains(key.clone()))
                }
            }
            _ if key.ends_with(".tmp") || key.ends_with(TEMPORARY_SUFFIX) => {
                Some(Fix::Delete(key.clone()))
            }
            _ => None,
        };
        self.fault("orphan", &key, "no listing accounts for it", fix);
        Ok(())
    }

    fn project(&mut self, directory: &str, listed: Option<(&Iri, Status)>) -> Result<()> {
        self.report.projects += 1;
        let key = format!("{directory}/{VERSIONS_FILE}");
        let is_removed = listed.is_some_and(|(_, status)| status == Status::Removed);
        let (list, size) = match self.index.listing_in(directory) {
            Ok((Some(list), Some(stamp))) => (list, stamp.size),
            Ok(_) if is_removed => return Ok(()),
            Ok(_) => {
                let message = format!("`{INDEX_FILE}` lists the project, but this is missing");
                self.fault("missing-file", &key, message, None);
                return Ok(());
            }
            Err(error) => return self.error("invalid-json", &key, &error),
        };
        self.readable(directory);
        self.readable(&key);
        self.listing(directory, &list, size);
        let mut accounted = HashSet::from([VERSIONS_FILE, PAGE_FILE].map(str::to_owned));
        for entry in live_entries(&list) {
            let version = entry.release.version.to_string();
            if is_removed {
                let hint = "run `kerpin index remove --project` again";
                let message = format!("the project is removed, but {version} is not; {hint}");
                self.fault("status", &key, message, None);
            }
            let release_directory = format!("{directory}/{version}");
            let outcome = self.release(&release_directory, entry, listed.map(|(iri, _)| iri));
            self.step(&release_directory, outcome)?;
            accounted.insert(version);
        }
        for child in self.index.backend.children(directory)? {
            if !accounted.contains(&child.name) {
                self.orphan(directory, &child, Some(&list))?;
            }
        }
        Ok(())
    }

    fn listing(&mut self, directory: &str, list: &VersionList, size: u64) {
        let (key, fix) =
            (format!("{directory}/{VERSIONS_FILE}"), Some(Fix::Listing(directory.to_owned())));
        if size > LISTING.max {
            let message =
                format!("it is over the limit on {LISTING}, so clients reject the project");
            self.fault("too-large", &key, message, fix.clone());
        }
        if !list.versions.is_sorted_by(|a, b| a.release.version >= b.release.version) {
            self.fault("order", &key, "its entries are not newest first", fix.clone());
        }
        let live = || live_entries(list);
        let needs_digests = self.promises_digests || live().any(|it| it.project_digest.is_some());
        if needs_digests && let Some(entry) = live().find(|entry| entry.project_digest.is_none()) {
            let version = &entry.release.version;
            let message =
                format!("{version} lacks `project_digest`, so clients reject the project");
            self.fault("missing-digest", &key, message, fix);
        } else if let Some(entry) = live().find(|entry| is_incomplete(entry)) {
            let message = format!(
                "{} lacks `project_digest`, `name` or `exports`, which costs clients two more \
                 requests",
                entry.release.version
            );
            self.warn("incomplete", &key, message, fix);
        }
    }

    /// Every directory whose name a project could have. Other things may share the index's directory.
    fn project_directories(&mut self) -> Result<Vec<String>> {
        let mut publishers = self.index.backend.children("")?;
        publishers.retain(|child| child.is_directory && is_publisher_directory(&child.name));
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

    /// Reads the archive at `key`, and warns of what keeps sysand from installing it.
    fn contents(&mut self, stored: &VerifiedArchive, key: &str) -> Result<Contents> {
        let validation = validate(stored.bytes()?, stored.origin(), None);
        for problem in validation.problems.iter().filter(|it| it.severity == Severity::BreaksSysand)
        {
            let hint = "publish a corrected version, and yank this one";
            let message = format!("{}; {hint}", problem.error.one_line());
            self.warn("breaks-sysand", key, message, None);
        }
        let is_safe = validation.at_least(Severity::Broken).next().is_none();
        match validation.contents {
            Some(contents) if is_safe => Ok(contents),
            // Reading it as a client would gives the client's own error.
            _ => Contents::verify(&mut stored.open()?),
        }
    }

    fn signatures(
        &mut self,
        directory: &str,
        entry: &VersionEntry,
        statement: &Statement,
    ) -> Result<()> {
        let StoredSignatures { signers, invalid } = self.index.stored_signatures(statement)?;
        let listed = &entry.release.signers;
        let fix = || Some(Fix::Signatures(statement.iri.clone(), statement.version.clone()));
        for file in &invalid {
            self.fault("signature", file, "it is not that key's signature of this release", fix());
        }
        for key in listed.iter().filter(|key| !signers.contains(key)) {
            self.fault("signature", directory, format!("it lacks the signature by {key}"), fix());
        }
        for key in signers.iter().filter(|key| !listed.contains(key)) {
            self.fault(
                "signature",
                directory,
                format!("its signature by {key} is not listed"),
                fix(),
            );
        }
        Ok(())
    }

    fn release(&mut self, directory: &str, entry: &VersionEntry, iri: Option<&Iri>) -> Result<()> {
        self.report.releases += 1;
        self.readable(directory);
        for name in [ARCHIVE_FILE, INFO_FILE, META_FILE] {
            self.readable(&format!("{directory}/{name}"));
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
        for field in disagreements(entry, &contents, iri) {
            let version = &entry.release.version;
            let message = format!("its {field} is not what `{VERSIONS_FILE}` says of {version}");
            self.fault("entry", &archive, message, None);
        }
        if let Some(iri) = iri {
            let statement = statement(iri, entry, contents.project_digest.current);
            self.signatures(directory, entry, &statement)?;
        }
        let beside = catch_fault(index.stored_manifests(directory))?;
        if !beside.is_ok_and(|beside| says_the_same(&beside, &contents)) {
            let fix = Fix::Manifests(directory.to_owned(), entry.release.version.clone());
            let message =
                format!("its `{INFO_FILE}` or `{META_FILE}` is missing, or is not the archive's");
            self.fault("manifest", directory, message, Some(fix));
        }
        Ok(())
    }
}

fn says_the_same(beside: &ManifestFiles, contents: &Contents) -> bool {
    let digest =
        beside.manifest.project_digest(|name| contents.files.get(&name.parse().ok()?).copied());
    digest == Some(contents.project_digest)
}

fn disagreements(
    entry: &VersionEntry,
    contents: &Contents,
    iri: Option<&Iri>,
) -> Vec<&'static str> {
    let (info, exports) = (&contents.manifest().info, contents.manifest().meta.exports());
    let implied = iri.and_then(Iri::names).map(|(publisher, _)| {
        Iri::from_names(info.publisher.as_deref().unwrap_or(publisher), &info.name)
    });
    let are_exports = |listed: &Vec<_>| BTreeSet::from_iter(listed) == exports.iter().collect();
    let agreements = [
        ("`version`", info.version == entry.release.version.to_string()),
        ("`usage`", entry.usage.parse().is_ok_and(|usages| usages == info.usage)),
        ("`name`", entry.name.as_ref().is_none_or(|name| *name == info.name)),
        ("`publisher`", entry.name.is_none() || entry.publisher == info.publisher),
        ("`exports`", entry.exports.as_ref().is_none_or(are_exports)),
        ("IRI", implied.is_none_or(|implied| implied.as_ref() == iri)),
    ];
    agreements.into_iter().filter(|(_, agrees)| !agrees).map(|(field, _)| field).collect()
}
