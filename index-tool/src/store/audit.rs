//! Finding everything that is wrong with an index. It holds one project in memory at a time.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fs;
use std::path::{MAIN_SEPARATOR, Path, PathBuf};

use kerpin_core::internal::fetch::VerifiedArchive;
use kerpin_core::internal::fs::{TEMPORARY_SUFFIX, is_litter, relative};
use kerpin_core::internal::index::{
    ARCHIVE_FILE, CATALOG_FILE, HASHED_FOLDER, INDEX_FILE, ProjectFolder, SETTINGS_FILE,
    VERSIONS_FILE, VersionEntry, VersionList,
};
use kerpin_core::internal::kpar::{Contents, Folder, ManifestFiles, Severity, validate};
use kerpin_core::internal::model::{INFO_FILE, META_FILE};
use kerpin_core::{Error, ErrorKind, Iri, Result, Status};
use semver::Version;

use super::release::{is_incomplete, stored_archive};
use super::writer::mode_of;
use super::{IRI_KEY, Store, read_versions};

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
    Listing(PathBuf),
    /// Write the two JSON files of this version folder from its archive.
    Manifests(PathBuf, Version),
    Register(Iri),
    Delete(PathBuf),
    Publish(PathBuf),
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

struct Auditor<'a> {
    store: &'a Store,
    promises_digests: bool,
    audit: Audit,
}

impl Store {
    pub(crate) fn audit(&self) -> Result<Audit> {
        let mut auditor = Auditor { store: self, promises_digests: false, audit: Audit::default() };
        match self.config() {
            Ok(config) => auditor.promises_digests = config.project_digests,
            Err(error) => auditor.error("invalid-json", &self.root.join(SETTINGS_FILE), &error),
        }
        let staging = self.root.join(TEMPORARY_SUFFIX);
        if staging.exists() {
            let fix = Some(Fix::Delete(staging.clone()));
            auditor.fault("leftover", &staging, "a command that was killed left this", fix);
        }
        if let Some(listed) = auditor.project_list() {
            for (folder, (iri, status)) in &listed {
                auditor.project(folder, Some((iri, *status)));
            }
            for folder in
                self.project_folders().into_iter().filter(|folder| !listed.contains_key(folder))
            {
                auditor.unlisted_project(&folder);
            }
        }
        if self.config().is_ok_and(|config| config.catalog) {
            let path = self.root.join(CATALOG_FILE);
            auditor.readable(&path);
            if let Some(fault) = self.catalog_fault() {
                auditor.fault("catalog", &path, fault, Some(Fix::Catalog));
            }
        }
        Ok(auditor.audit)
    }

    /// Every folder whose name a project could have. Other things may share the index's folder.
    fn project_folders(&self) -> Vec<PathBuf> {
        let mut folders = Vec::new();
        for publisher in names_in(&self.root) {
            let inside = names_in(&self.root.join(&publisher))
                .into_iter()
                .filter(|name| ProjectFolder::parse(&publisher, name).is_some());
            let paths = inside.map(|name| self.root.join(&publisher).join(name));
            folders.extend(paths.filter(|folder| folder.is_dir()));
        }
        folders
    }
}

fn names_in(folder: &Path) -> BTreeSet<String> {
    let names = fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.file_name().to_string_lossy().into_owned());
    names.filter(|name| !is_litter(name)).collect()
}

impl Auditor<'_> {
    fn finding(
        &self,
        code: &'static str,
        path: &Path,
        message: impl Into<String>,
        fix: Option<Fix>,
    ) -> Finding {
        Finding {
            code,
            path: relative(&self.store.root, path),
            message: message.into(),
            repairable: fix.is_some(),
            names_path: false,
            fix,
        }
    }

    fn fault(
        &mut self,
        code: &'static str,
        path: &Path,
        message: impl Into<String>,
        fix: Option<Fix>,
    ) {
        self.audit.faults.push(self.finding(code, path, message, fix));
    }

    fn error(&mut self, code: &'static str, path: &Path, error: &Error) {
        let root = format!("{}{}", self.store.root.display(), MAIN_SEPARATOR);
        let finding = self.finding(
            code,
            path,
            error.one_line().replace(&root, "").replace(MAIN_SEPARATOR, "/"),
            None,
        );
        self.audit.faults.push(Finding { names_path: true, ..finding });
    }

    fn readable(&mut self, path: &Path) {
        let wanted = if path.is_dir() { 0o005 } else { 0o004 };
        if mode_of(path).is_some_and(|mode| mode & wanted != wanted) {
            let message = "a web server running as another user cannot read it";
            let fix = Some(Fix::Publish(path.to_owned()));
            self.audit.warnings.push(self.finding("private", path, message, fix));
        }
    }

    /// The projects of `index.json`, by folder.
    fn project_list(&mut self) -> Option<BTreeMap<PathBuf, (Iri, Status)>> {
        let path = self.store.root.join(INDEX_FILE);
        self.readable(&path);
        let mut listed = BTreeMap::new();
        let read =
            self.store.projects().inspect_err(|error| self.error("invalid-json", &path, error));
        for entry in read.ok()?.projects {
            match Iri::parse(&entry.iri) {
                Ok(iri)
                    if listed
                        .insert(self.store.project_folder(&iri), (iri.clone(), entry.status))
                        .is_some() =>
                {
                    self.fault("duplicate", &path, format!("`{iri}` is listed twice"), None)
                }
                Ok(_) => {}
                Err(error) => self.fault("invalid-iri", &path, error.one_line(), None),
            }
        }
        Some(listed)
    }

    fn unlisted_project(&mut self, folder: &Path) {
        if !folder.join(VERSIONS_FILE).exists() {
            // Without a listing, only what looks like a release is the index's business.
            let names = names_in(folder);
            if names.is_empty()
                && folder.parent().is_some_and(|parent| parent.ends_with(HASHED_FOLDER))
            {
                self.fault("orphan", folder, "it is empty", Some(Fix::Delete(folder.to_owned())));
            }
            return names
                .iter()
                .filter(|name| Version::parse(name).is_ok())
                .for_each(|name| self.orphan(&folder.join(name)));
        }
        let noted =
            || Iri::parse(&read_versions(folder).ok()??.unknown.get::<String>(IRI_KEY)?).ok();
        let iri = Iri::parse(&format!("pkg:sysand/{}", relative(&self.store.root, folder)))
            .ok()
            .or_else(noted);
        let iri = iri.filter(|iri| self.store.project_folder(iri) == folder);
        let message = format!(
            "`{INDEX_FILE}` does not list this project{}",
            if iri.is_some() { "" } else { "; add one of its archives again, with its IRI" }
        );
        self.fault("unlisted-project", folder, message, iri.clone().map(Fix::Register));
        self.project(folder, iri.as_ref().map(|iri| (iri, Status::Available)));
    }

    /// Only a folder of nothing but version files is certain to be what a kill left.
    fn orphan(&mut self, path: &Path) {
        let is_version = path.is_dir()
            && path.file_name().is_some_and(|name| Version::parse(&name.to_string_lossy()).is_ok());
        let is_remains = is_version
            && names_in(path)
                .iter()
                .all(|name| [ARCHIVE_FILE, INFO_FILE, META_FILE].contains(&name.as_str()));
        let is_temporary = path.extension().is_some_and(|end| end == "tmp" || end == "kerpin-tmp");
        let fix = (is_remains || is_temporary).then(|| Fix::Delete(path.to_owned()));
        self.fault("orphan", path, "no listing accounts for it", fix);
    }

    fn project(&mut self, folder: &Path, listed: Option<(&Iri, Status)>) {
        self.audit.projects += 1;
        let path = folder.join(VERSIONS_FILE);
        let list = match read_versions(folder) {
            Ok(Some(list)) => list,
            Ok(None) if listed.is_some_and(|(_, status)| status == Status::Removed) => return,
            Ok(None) => {
                let message = format!("`{INDEX_FILE}` lists the project, but this is missing");
                return self.fault("missing-file", &path, message, None);
            }
            Err(error) => return self.error("invalid-json", &path, &error),
        };
        for path in [folder, &path].iter() {
            self.readable(path);
        }
        self.listing(folder, &list);
        let mut accounted = HashSet::from([VERSIONS_FILE, super::PAGE_FILE].map(str::to_owned));
        for entry in list.versions.iter().filter(|entry| entry.release.status != Status::Removed) {
            let version = entry.release.version.to_string();
            if listed.is_some_and(|(_, status)| status == Status::Removed) {
                let hint = "run `kerpin index remove --project` again";
                let message = format!("the project is removed, but {version} is not; {hint}");
                self.fault("status", &path, message, None);
            }
            self.release(&folder.join(&version), entry, listed.map(|(iri, _)| iri));
            accounted.insert(version);
        }
        names_in(folder)
            .iter()
            .filter(|name| !accounted.contains(*name))
            .for_each(|name| self.orphan(&folder.join(name)));
    }

    fn listing(&mut self, folder: &Path, list: &VersionList) {
        let (path, fix) = (folder.join(VERSIONS_FILE), Some(Fix::Listing(folder.to_owned())));
        if !list.versions.is_sorted_by(|a, b| a.release.version >= b.release.version) {
            self.fault("order", &path, "its entries are not newest first", fix.clone());
        }
        let live = || list.versions.iter().filter(|entry| entry.release.status != Status::Removed);
        let needs_digests = self.promises_digests || live().any(|it| it.project_digest.is_some());
        if needs_digests && let Some(entry) = live().find(|entry| entry.project_digest.is_none()) {
            let version = &entry.release.version;
            let message =
                format!("{version} lacks `project_digest`, so clients reject the project");
            self.fault("missing-digest", &path, message, fix);
        } else if let Some(entry) = live().find(|entry| is_incomplete(entry)) {
            let message = format!(
                "{} lacks `project_digest`, `name` or `exports`, which costs clients two more \
                 requests",
                entry.release.version
            );
            self.audit.warnings.push(self.finding("incomplete", &path, message, fix));
        }
    }

    /// Reads the archive at `path`, and warns of what keeps sysand from installing it.
    fn contents(&mut self, stored: &VerifiedArchive, path: &Path) -> Result<Contents> {
        let validation = validate(stored.bytes()?, stored.origin(), None);
        for problem in validation.problems.iter().filter(|it| it.severity == Severity::BreaksSysand)
        {
            let message = format!(
                "{}; publish a corrected version, and yank this one",
                problem.error.one_line()
            );
            self.audit.warnings.push(self.finding("breaks-sysand", path, message, None));
        }
        let is_safe = validation.at_least(Severity::Broken).next().is_none();
        match validation.contents {
            Some(contents) if is_safe => Ok(contents),
            // Reading it as a client would gives the client's own error.
            _ => Contents::verify(&mut stored.open()?),
        }
    }

    fn release(&mut self, folder: &Path, entry: &VersionEntry, iri: Option<&Iri>) {
        self.audit.releases += 1;
        let archive = folder.join(ARCHIVE_FILE);
        for path in [folder, &archive, &folder.join(INFO_FILE), &folder.join(META_FILE)].iter() {
            self.readable(path);
        }
        let contents = match stored_archive(folder, entry)
            .and_then(|stored| self.contents(&stored, &archive))
        {
            Ok(contents) => contents,
            Err(error) => {
                let code = match (error.kind(), archive.metadata()) {
                    (_, Err(_)) => "missing-file",
                    (ErrorKind::DigestMismatch(_), _) => "kpar-digest",
                    (_, Ok(found)) if found.len() != entry.archive.size => "kpar-size",
                    _ => "invalid-archive",
                };
                return self.error(code, &archive, &error);
            }
        };
        if let Some(Err(error)) =
            entry.project_digest.map(|listed| contents.check_digest(listed, &archive.display()))
        {
            self.error("project-digest", &archive, &error);
        }
        for field in disagreements(entry, &contents, iri) {
            let version = &entry.release.version;
            let message = format!("its {field} is not what `{VERSIONS_FILE}` says of {version}");
            self.fault("entry", &archive, message, None);
        }
        if !ManifestFiles::read(&mut Folder::new(folder))
            .is_ok_and(|beside| says_the_same(&beside, &contents))
        {
            let fix = Fix::Manifests(folder.to_owned(), entry.release.version.clone());
            let message =
                format!("its `{INFO_FILE}` or `{META_FILE}` is missing, or is not the archive's");
            self.fault("manifest", folder, message, Some(fix));
        }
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
