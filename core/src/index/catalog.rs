//! Defines a project's line in the catalog, which summarizes the project's version list.

use semver::Version;
use serde::{Deserialize, Serialize};

use super::wire::{Usages, VersionEntry, VersionList};
use crate::digest::Digest;
use crate::model::{
    ArchivePin, Deprecation, Iri, Moment, ProjectInfo, Release, Status, best_release,
    short_exports, short_form, short_reason,
};
use crate::{Error, Result, limits};

/// The length of the longest line. Clients read the version list of a project that needs more.
pub(super) const MAX_LINE_LENGTH: usize = 1 << 20;
/// The maximum number of full entries per project. A full entry has digests, which do not compress.
const MAX_FULL_ENTRIES: usize = 4;

/// One project in the catalog.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CatalogProject {
    iri: String,
    /// The fingerprint of the project's version list. A mirror compares it to detect changes.
    pub fingerprint: String,
    /// The name in the project's best release.
    pub name: String,
    /// The description in the project's best release.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// The search keywords in the project's best release.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub topic: Vec<String>,
    /// The top-level names that the project's best release declares.
    pub exports: Vec<String>,
    /// The releases, newest first.
    releases: Vec<CatalogRelease>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct CatalogRelease {
    version: Version,
    pub(super) usage: Usages,
    #[serde(default, skip_serializing_if = "is_available")]
    status: Status,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    reason: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    published: Option<Moment>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    deprecation: Option<Box<Deprecation>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    tags: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    signers: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    entry: Option<Box<FullEntry>>,
}

/// The remaining fields of a release's entry in `versions.json`.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct FullEntry {
    project_digest: Digest,
    kpar_size: u32,
    kpar_digest: Digest,
    name: String,
    publisher: Option<String>,
    exports: Vec<String>,
}

fn is_available(status: &Status) -> bool {
    *status == Status::Available
}

impl FullEntry {
    fn is_short(&self) -> bool {
        let mut names = self.publisher.iter().chain([&self.name]);
        names.all(|name| name.chars().count() as u64 <= limits::NAME.max)
            && short_exports(&self.exports).len() == self.exports.len()
    }

    fn of(entry: &VersionEntry) -> Option<Box<Self>> {
        if entry.unknown.has("publisher") {
            return None;
        }
        Some(Box::new(Self {
            project_digest: entry.project_digest?,
            kpar_size: entry.archive.size.try_into().ok()?,
            kpar_digest: entry.archive.digest,
            name: entry.name.clone()?,
            publisher: entry.publisher.clone(),
            exports: entry.exports.clone()?,
        }))
    }
}

impl CatalogRelease {
    fn release(&self) -> Release {
        Release {
            version: self.version.clone(),
            status: self.status,
            reason: self.reason.clone(),
            published: self.published,
            deprecation: self.deprecation.clone(),
            tags: self.tags.clone(),
            signers: self.signers.clone(),
        }
    }

    /// Returns the release's `versions.json` entry, if the catalog has all of its fields.
    pub(super) fn full_entry(&self) -> Option<VersionEntry> {
        let FullEntry { project_digest, kpar_size, kpar_digest, name, publisher, exports } =
            *self.entry.clone()?;
        Some(VersionEntry {
            release: self.release(),
            usage: self.usage.clone(),
            project_digest: Some(project_digest),
            archive: ArchivePin::new(kpar_size.into(), kpar_digest),
            name: Some(name),
            publisher,
            exports: Some(exports),
            unknown: Default::default(),
        })
    }
}

impl CatalogProject {
    /// Returns the catalog line for a sorted `list`. `info` and `exports` are from its best
    /// release.
    ///
    /// Returns `None` if the line would be too long, or if a client would reject the list or warn
    /// about it. Clients then fall back to `versions.json`, and report any problem.
    pub fn line(
        iri: &Iri,
        list: &VersionList,
        info: ProjectInfo,
        exports: Vec<String>,
    ) -> Option<String> {
        let live = || list.versions.iter().filter(|entry| entry.release.status != Status::Removed);
        let is_mixed = live().any(|it| it.project_digest.is_some())
            && live().any(|it| it.project_digest.is_none());
        if is_mixed || list.versions.iter().any(|entry| entry.unknown.has("status")) {
            return None;
        }
        let likely_versions = likely_versions(list);
        let mut releases = Vec::new();
        for entry in &list.versions {
            let Release { version, status, reason, published, deprecation, tags, signers } =
                entry.release.clone();
            let full_entry =
                if likely_versions.contains(&&version) { FullEntry::of(entry) } else { None };
            releases.push(CatalogRelease {
                version,
                usage: entry.usage.compact()?,
                status,
                reason,
                published,
                deprecation,
                tags,
                signers,
                entry: full_entry,
            });
        }
        let ProjectInfo { name, description, topic, .. } = info;
        let (iri, fingerprint) = (iri.to_string(), list.fingerprint());
        Self { iri, fingerprint, name, description, topic, exports, releases }.shortened().to_line()
    }

    pub(super) fn to_line(&self) -> Option<String> {
        serde_json::to_string(self).ok().filter(|line| line.len() <= MAX_LINE_LENGTH)
    }

    /// Parses the line of the project `iri`. Kerpin 0.1.0 wrote texts of any length, so the result
    /// is shortened.
    pub(super) fn parse(iri: &Iri, line: &str) -> Result<Self> {
        let corrupt = || Error::input(format!("the catalog's line for {} is corrupt", iri.short()));
        let project: Self =
            serde_json::from_str(line).map_err(|cause| corrupt().caused_by(cause))?;
        let is_valid = project.releases.is_sorted_by(|a, b| a.version > b.version)
            && project.releases.iter().all(|release| release.version.build.is_empty());
        if is_valid { Ok(project.shortened()) } else { Err(corrupt()) }
    }

    /// Replaces every text that the publisher controls with its short form.
    fn shortened(self) -> Self {
        let Self { iri, fingerprint, name, description, topic, exports, mut releases } = self;
        for release in &mut releases {
            let deprecation_reason = release.deprecation.as_mut().and_then(|it| it.reason.as_mut());
            for reason in release.reason.iter_mut().chain(deprecation_reason) {
                *reason = short_reason(reason);
            }
            // A full entry goes into lockfiles, so it is either exact or absent.
            release.entry.take_if(|entry| !entry.is_short());
        }
        let info = ProjectInfo { name, description, topic, ..ProjectInfo::default() };
        let (ProjectInfo { name, description, topic, .. }, exports) = short_form(&info, &exports);
        Self { iri, fingerprint, name, description, topic, exports, releases }
    }

    /// Returns the releases, newest first.
    pub(crate) fn releases(&self) -> Vec<Release> {
        self.releases.iter().map(CatalogRelease::release).collect()
    }

    pub(super) fn release(&self, version: &Version) -> Option<&CatalogRelease> {
        self.releases
            .get(self.releases.binary_search_by(|release| version.cmp(&release.version)).ok()?)
    }
}

/// Returns the versions that the solver is most likely to choose: the best release, and the newest
/// release in each semver-compatible series.
fn likely_versions(list: &VersionList) -> Vec<&Version> {
    let series =
        |version: &Version| if version.major > 0 { (version.major, 0) } else { (0, version.minor) };
    let best =
        best_release(&list.versions, |entry| &entry.release).map(|entry| &entry.release.version);
    let mut versions = Vec::from_iter(best);
    for Release { version, status, .. } in list.versions.iter().map(|entry| &entry.release) {
        let is_new_series = versions.iter().all(|other| series(other) != series(version));
        if is_available(status)
            && version.pre.is_empty()
            && is_new_series
            && versions.len() < MAX_FULL_ENTRIES
        {
            versions.push(version);
        }
    }
    versions
}
