//! Finding everything that is wrong with an index. It holds a few projects in memory at a time.

use std::collections::{BTreeMap, HashSet};
use std::path::MAIN_SEPARATOR;
use std::time::Duration;

use kerpin_core::internal::fs::TEMPORARY_SUFFIX;
use kerpin_core::internal::index::{
    ARCHIVE_FILE, CATALOG_FILE, HASHED_FOLDER, INDEX_FILE, ProjectFolder, SETTINGS_FILE,
    VERSIONS_FILE, VersionList,
};
use kerpin_core::internal::limits;
use kerpin_core::internal::model::{INFO_FILE, META_FILE};
use kerpin_core::internal::signatures::KeyId;
use kerpin_core::{Error, ErrorKind, Iri, Result, Status};
use semver::Version;

use super::release::is_incomplete;
use super::{IRI_KEY, TreeIndex};
use crate::backend::{Child, Links, is_public};
use crate::faults::catch_fault;

/// For this long, version files that nothing lists may belong to an upload that is under way.
const UPLOAD_GRACE: Duration = Duration::from_secs(3600);
const UNREADABLE: &str = "unreadable";

#[derive(Debug, Clone)]
pub(crate) struct Finding {
    /// A stable name for the kind of finding.
    pub(crate) code: &'static str,
    /// From the index's root.
    pub(crate) path: String,
    pub(crate) message: String,
    pub(crate) repairable: bool,
    /// Whether `message` names the file by itself.
    pub(crate) names_path: bool,
    pub(super) fix: Option<Fix>,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fix {
    /// Sort this project folder's listing, and fill in its entries.
    Listing(String),
    /// Write the two JSON files of this version folder from its archive.
    Manifests(String, Version),
    Register(Iri),
    Signatures(Iri, Version),
    Delete(String),
    /// Delete this version folder, unless an upload has taken it up since.
    DeleteRemains(String),
    Publish(String),
    Catalog,
}

#[derive(Debug, Default)]
pub(crate) struct Audit {
    pub(crate) projects: usize,
    pub(crate) releases: usize,
    pub(crate) faults: Vec<Finding>,
    /// What is valid, but slower for clients or of no use to them.
    pub(crate) warnings: Vec<Finding>,
}

/// Which version folders that nothing lists count as abandoned, in a bucket. A folder's writers hold
/// its lock, so there all do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Remains {
    Old,
    All,
}

pub(super) struct Auditor<'a> {
    pub(super) index: &'a TreeIndex,
    promises_digests: bool,
    remains: Remains,
    pub(super) audit: Audit,
}

impl TreeIndex {
    /// For a reader, to whom a staging folder shows that a writer was killed.
    pub(crate) fn check(&self) -> Result<Audit> {
        let mut audit = self.audit(Remains::Old)?;
        if self.backend.folder().is_some_and(|root| root.join(TEMPORARY_SUFFIX).exists()) {
            let fix = Some(Fix::Delete(TEMPORARY_SUFFIX.to_owned()));
            let message = "a command that was killed left this";
            audit.faults.insert(0, Finding::new("leftover", TEMPORARY_SUFFIX, message, fix));
        }
        Ok(audit)
    }

    pub(super) fn audit(&self, remains: Remains) -> Result<Audit> {
        let config = self.config();
        let promises_digests = config.as_ref().is_ok_and(|config| config.project_digests);
        let new_auditor =
            || Auditor { index: self, promises_digests, remains, audit: Audit::default() };
        let mut whole = new_auditor();
        if let Err(error) = &config {
            whole.error("invalid-json", SETTINGS_FILE, error)?;
        }
        if let Some(listed) = whole.project_list()? {
            let mut unlisted = self.project_folders(&mut whole.audit)?;
            unlisted.retain(|folder| !listed.contains_key(folder));
            let folders: Vec<_> = listed.keys().chain(&unlisted).collect();
            let audits = self.each(&folders, |folder| {
                let mut auditor = new_auditor();
                let outcome = match listed.get(*folder) {
                    Some((iri, status)) => auditor.project(folder, Some((iri, *status))),
                    None => auditor.unlisted_project(folder),
                };
                auditor.step(folder, outcome)?;
                Ok(auditor.audit)
            })?;
            for audit in audits {
                whole.audit.projects += audit.projects;
                whole.audit.releases += audit.releases;
                whole.audit.faults.extend(audit.faults);
                whole.audit.warnings.extend(audit.warnings);
            }
        }
        if config.is_ok_and(|config| config.catalog) {
            whole.readable(CATALOG_FILE);
            match self.catalog_fault() {
                Ok(Some(fault)) => whole.fault("catalog", CATALOG_FILE, fault, Some(Fix::Catalog)),
                outcome => whole.step(CATALOG_FILE, outcome.map(drop))?,
            }
        }
        Ok(whole.audit)
    }

    /// Every folder whose name a project could have. Other things may share the index's folder.
    fn project_folders(&self, audit: &mut Audit) -> Result<Vec<String>> {
        let mut publishers = self.backend.children("")?;
        publishers.retain(|child| child.is_folder && super::is_publisher_folder(&child.name));
        let listed = self.each(&publishers, |child| match self.backend.children(&child.name) {
            Err(error) if error.is_unreachable() => Err(error),
            children => Ok(children),
        })?;
        let mut folders = Vec::new();
        for (Child { name: publisher, .. }, children) in publishers.iter().zip(listed) {
            if let Err(error) = &children {
                audit.warnings.push(Finding::new(UNREADABLE, publisher, error.one_line(), None));
            }
            for child in children.into_iter().flatten() {
                if child.is_folder && ProjectFolder::parse(publisher, &child.name).is_some() {
                    folders.push(format!("{publisher}/{}", child.name));
                }
            }
        }
        Ok(folders)
    }

    /// Whether the version files in `folder`, which nothing lists, may be an upload that is under way.
    pub(super) fn may_be_arriving(&self, folder: &str, remains: Remains) -> Result<bool> {
        if !self.backend.is_shared() || remains == Remains::All {
            return Ok(false);
        }
        let archive = self.backend.stamp(&format!("{folder}/{ARCHIVE_FILE}"), Links::Follow)?;
        let written = archive.and_then(|stamp| stamp.modified);
        Ok(written.is_some_and(|time| time.elapsed().unwrap_or(Duration::ZERO) < UPLOAD_GRACE))
    }
}

impl Finding {
    pub(super) fn new(
        code: &'static str,
        key: &str,
        message: impl Into<String>,
        fix: Option<Fix>,
    ) -> Self {
        let (path, message) = (key.to_owned(), message.into());
        Self { code, path, message, repairable: fix.is_some(), names_path: false, fix }
    }
}

impl Auditor<'_> {
    pub(super) fn fault(
        &mut self,
        code: &'static str,
        key: &str,
        message: impl Into<String>,
        fix: Option<Fix>,
    ) {
        self.audit.faults.push(Finding::new(code, key, message, fix));
    }

    /// Records `error` as a fault, unless it is that the backend cannot be reached.
    pub(super) fn error(&mut self, code: &'static str, key: &str, error: &Error) -> Result<()> {
        if error.is_unreachable() {
            return Err(error.clone());
        }
        let code = if *error.kind() == ErrorKind::Io { UNREADABLE } else { code };
        let root = self.index.root().replace(MAIN_SEPARATOR, "/") + "/";
        let message = error.one_line().replace(MAIN_SEPARATOR, "/").replace(&root, "");
        self.audit
            .faults
            .push(Finding { names_path: true, ..Finding::new(code, key, message, None) });
        Ok(())
    }

    /// Records a failed step as a fault, so that the audit goes on.
    pub(super) fn step(&mut self, key: &str, outcome: Result<()>) -> Result<()> {
        outcome.or_else(|error| self.error(UNREADABLE, key, &error))
    }

    pub(super) fn readable(&mut self, key: &str) {
        if self.index.backend.folder().is_some_and(|root| !is_public(&root.join(key))) {
            let message = "a web server running as another user cannot read it";
            let fix = Some(Fix::Publish(key.to_owned()));
            self.audit.warnings.push(Finding::new("private", key, message, fix));
        }
    }

    /// The projects of `index.json`, by folder.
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
                        self.fault(
                            "duplicate",
                            INDEX_FILE,
                            format!("`{iri}` is listed twice"),
                            None,
                        );
                    }
                }
                Err(error) => self.fault("invalid-iri", INDEX_FILE, error.one_line(), None),
            }
        }
        Ok(Some(listed))
    }

    fn unlisted_project(&mut self, folder: &str) -> Result<()> {
        let children = self.index.backend.children(folder)?;
        if !children.iter().any(|child| child.name == VERSIONS_FILE) {
            if children.is_empty() && folder.starts_with(HASHED_FOLDER) {
                self.fault("orphan", folder, "it is empty", Some(Fix::Delete(folder.to_owned())));
            }
            // Without a listing, only what looks like a release is the index's business.
            let mut releases = children.iter().filter(|child| Version::parse(&child.name).is_ok());
            return releases.try_for_each(|child| self.orphan(folder, child, None));
        }
        let mut iri = Iri::parse(&format!("pkg:sysand/{folder}")).ok();
        if iri.is_none() {
            let list = catch_fault(self.index.listing_in(folder))?.ok().and_then(|(list, _)| list);
            iri = list.and_then(|list| Iri::parse(&list.unknown.get::<String>(IRI_KEY)?).ok());
        }
        let iri = iri.filter(|iri| iri.index_folder() == folder);
        let message = format!(
            "`{INDEX_FILE}` does not list this project{}",
            if iri.is_some() { "" } else { "; add one of its archives again, with its IRI" }
        );
        self.fault("unlisted-project", folder, message, iri.clone().map(Fix::Register));
        self.project(folder, iri.as_ref().map(|iri| (iri, Status::Available)))
    }

    /// Only a folder of nothing but version files is certain to be what a kill left.
    fn orphan(&mut self, folder: &str, child: &Child, list: Option<&VersionList>) -> Result<()> {
        let key = format!("{folder}/{}", child.name);
        let is_version_file = |file: &Child| {
            [ARCHIVE_FILE, INFO_FILE, META_FILE].contains(&file.name.as_str())
                || KeyId::is_file_name(&file.name)
        };
        let fix = match Version::parse(&child.name) {
            Ok(version)
                if child.is_folder
                    && self.index.backend.children(&key)?.iter().all(is_version_file) =>
            {
                if list.is_some_and(|list| list.find(&version).is_some()) {
                    Some(Fix::Delete(key.clone()))
                } else if self.index.may_be_arriving(&key, self.remains)? {
                    let message = "its upload is under way or was cut off; `repair` clears it after an hour, or at once with `--unfinished`";
                    self.audit.warnings.push(Finding::new("unfinished", &key, message, None));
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

    fn project(&mut self, folder: &str, listed: Option<(&Iri, Status)>) -> Result<()> {
        self.audit.projects += 1;
        let key = format!("{folder}/{VERSIONS_FILE}");
        let is_removed = listed.is_some_and(|(_, status)| status == Status::Removed);
        let (list, size) = match self.index.listing_in(folder) {
            Ok((Some(list), Some(stamp))) => (list, stamp.size),
            Ok(_) if is_removed => return Ok(()),
            Ok(_) => {
                let message = format!("`{INDEX_FILE}` lists the project, but this is missing");
                self.fault("missing-file", &key, message, None);
                return Ok(());
            }
            Err(error) => return self.error("invalid-json", &key, &error),
        };
        self.readable(folder);
        self.readable(&key);
        self.listing(folder, &list, size);
        let mut accounted = HashSet::from([VERSIONS_FILE, super::PAGE_FILE].map(str::to_owned));
        for entry in list.versions.iter().filter(|entry| entry.release.status != Status::Removed) {
            let version = entry.release.version.to_string();
            if is_removed {
                let hint = "run `kerpin index remove --project` again";
                let message = format!("the project is removed, but {version} is not; {hint}");
                self.fault("status", &key, message, None);
            }
            let release_folder = format!("{folder}/{version}");
            let outcome = self.release(&release_folder, entry, listed.map(|(iri, _)| iri));
            self.step(&release_folder, outcome)?;
            accounted.insert(version);
        }
        for child in self.index.backend.children(folder)? {
            if !accounted.contains(&child.name) {
                self.orphan(folder, &child, Some(&list))?;
            }
        }
        Ok(())
    }

    fn listing(&mut self, folder: &str, list: &VersionList, size: u64) {
        let (key, fix) =
            (format!("{folder}/{VERSIONS_FILE}"), Some(Fix::Listing(folder.to_owned())));
        if size > limits::LISTING.max {
            let message = format!(
                "it is over the limit on {}, so clients reject the project",
                limits::LISTING
            );
            self.fault("too-large", &key, message, fix.clone());
        }
        if !list.versions.is_sorted_by(|a, b| a.release.version >= b.release.version) {
            self.fault("order", &key, "its entries are not newest first", fix.clone());
        }
        let live = || list.versions.iter().filter(|entry| entry.release.status != Status::Removed);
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
            self.audit.warnings.push(Finding::new("incomplete", &key, message, fix));
        }
    }
}
