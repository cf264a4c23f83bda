//! The catalog: one compressed file with a line of JSON for each project of an index.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::ops::Range;

use semver::Version;
use serde::{Deserialize, Serialize};

use super::wire::{Usages, VersionEntry, VersionList};
use crate::digest::Digest;
use crate::model::{
    ArchivePin, Deprecation, Iri, Moment, ProjectInfo, Release, Status, best_release,
};
use crate::{Error, Result, limits};

const HEADER: &str = r#"{"catalog":1}"#;
/// Every line starts so, which lets a reader find a project without parsing the others.
const LINE_START: &str = r#"{"iri":""#;
/// Digests do not compress, so only so many releases of a project have theirs here.
const MOST_ENTRIES: usize = 4;

/// What the catalog says of one project.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CatalogProject {
    iri: String,
    /// That of its listing, by which a mirror tells that it has nothing to fetch.
    pub fingerprint: String,
    /// The name of its best release. The next three are of that release too.
    pub name: String,
    /// What it is for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// Words to find it by.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub topic: Vec<String>,
    /// The top-level names that it declares.
    pub exports: Vec<String>,
    /// Newest first.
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
    entry: Option<Box<WholeEntry>>,
}

/// The rest of a release's entry in its listing.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct WholeEntry {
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

impl WholeEntry {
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

    /// Its entry, if the catalog has all of it.
    pub(super) fn whole(&self) -> Option<VersionEntry> {
        let WholeEntry { project_digest, kpar_size, kpar_digest, name, publisher, exports } =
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
    /// The line for a sorted `list`, whose best release has `info` and `exports`. `None` for a listing
    /// that a client would reject or warn of, so that it is read and that happens.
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
        let likeliest = likeliest(list);
        let mut releases = Vec::new();
        for entry in &list.versions {
            let Release { version, status, reason, published, deprecation, tags, signers } =
                entry.release.clone();
            let whole = if likeliest.contains(&&version) { WholeEntry::of(entry) } else { None };
            releases.push(CatalogRelease {
                version,
                usage: entry.usage.compact()?,
                status,
                reason,
                published,
                deprecation,
                tags,
                signers,
                entry: whole,
            });
        }
        let ProjectInfo { name, description, topic, .. } = info;
        let (iri, fingerprint) = (iri.to_string(), list.fingerprint());
        serde_json::to_string(&Self {
            iri,
            fingerprint,
            name,
            description,
            topic,
            exports,
            releases,
        })
        .ok()
    }

    /// Newest first.
    pub(crate) fn releases(&self) -> Vec<Release> {
        self.releases.iter().map(CatalogRelease::release).collect()
    }

    pub(super) fn release(&self, version: &Version) -> Option<&CatalogRelease> {
        self.releases
            .get(self.releases.binary_search_by(|release| version.cmp(&release.version)).ok()?)
    }
}

/// The best release, and the newest of each series that a `^` constraint would stay in.
fn likeliest(list: &VersionList) -> Vec<&Version> {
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
            && versions.len() < MOST_ENTRIES
        {
            versions.push(version);
        }
    }
    versions
}

/// A catalog, unpacked. A line is parsed only when its project is asked for.
pub struct CatalogFile {
    text: String,
    lines: HashMap<Box<str>, Range<usize>>,
}

impl CatalogFile {
    /// The file for these lines, which come sorted by IRI.
    pub fn pack<'a>(lines: impl IntoIterator<Item = &'a str>) -> Vec<u8> {
        let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
        // Writing to memory cannot fail.
        for line in std::iter::once(HEADER).chain(lines) {
            let _ = writeln!(packer, "{line}");
        }
        packer.finish().unwrap_or_default()
    }

    /// Reads the file at `origin`.
    pub fn unpack(bytes: &[u8], origin: &dyn std::fmt::Display) -> Result<Self> {
        let damaged = || Error::input(format!("`{origin}` is damaged"));
        let mut text = String::new();
        // A server may call it `Content-Encoding: gzip`, and then it arrives unpacked.
        let read = if bytes.starts_with(b"{") {
            { bytes }.read_to_string(&mut text)
        } else {
            flate2::read::GzDecoder::new(bytes)
                .take(limits::CATALOG.max + 1)
                .read_to_string(&mut text)
        };
        read.map_err(|cause| damaged().caused_by(cause))?;
        limits::CATALOG.check(text.len() as u64, origin)?;
        if text.lines().next() != Some(HEADER) {
            return Err(Error::input(format!(
                "`{origin}` is not a catalog that this Kerpin can read"
            )));
        }
        let (mut lines, mut start) = (HashMap::new(), 0);
        for line in text.split_inclusive('\n') {
            if let Some((iri, _)) =
                line.strip_prefix(LINE_START).and_then(|rest| rest.split_once('"'))
            {
                lines.insert(iri.into(), start..start + line.trim_end().len());
            } else if start > 0 {
                return Err(damaged());
            }
            start += line.len();
        }
        Ok(Self { text, lines })
    }

    /// Each IRI with its line, in no order.
    pub fn lines(&self) -> impl Iterator<Item = (&str, &str)> {
        self.lines.iter().map(|(iri, range)| (&**iri, &self.text[range.clone()]))
    }

    /// The line of one project.
    pub fn line(&self, iri: &Iri) -> Option<&str> {
        self.text.get(self.lines.get(iri.as_str())?.clone())
    }

    pub(super) fn project(&self, iri: &Iri) -> Result<Option<CatalogProject>> {
        let Some(line) = self.line(iri) else { return Ok(None) };
        let damaged = || Error::input(format!("its line for {} is damaged", iri.short()));
        let project: CatalogProject =
            serde_json::from_str(line).map_err(|cause| damaged().caused_by(cause))?;
        let is_sound = project.releases.is_sorted_by(|a, b| a.version > b.version)
            && project.releases.iter().all(|release| release.version.build.is_empty());
        if is_sound { Ok(Some(project)) } else { Err(damaged()) }
    }
}
