//! Reads and writes the `index.json` and `versions.json` files of a tree index.

use std::collections::HashSet;

use semver::Version;
use serde::de::{self, MapAccess};
use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::lenient::{FromMap, Object, OtherFields, Reformatted, read_listing, write_listing};
use crate::digest::{Digest, Hasher};
use crate::error::Hint;
use crate::fs::Text;
use crate::kpar::Contents;
use crate::model::{
    ArchivePin, Deprecation, Iri, Release, Requirement, Status, Usage, listed_version,
};
use crate::{Error, Result};

/// The contents of `index.json`.
#[derive(Debug, Clone, Default)]
pub struct ProjectList {
    /// The entries, in the file's order.
    pub projects: Vec<ProjectEntry>,
    /// Fields that other tools wrote. They are preserved when the file is rewritten.
    pub unknown: OtherFields,
}

/// One project in `index.json`.
#[derive(Debug, Clone)]
pub struct ProjectEntry {
    /// The IRI as it is written in the file. It may be invalid.
    pub iri: String,
    /// Whether the whole project was removed.
    pub status: Status,
    /// Why the project was removed.
    pub reason: Option<String>,
    /// Fields that other tools wrote. They are preserved when the file is rewritten.
    pub unknown: OtherFields,
}

impl ProjectEntry {
    /// Returns the entry for a newly added project.
    pub fn available(iri: &Iri) -> Self {
        let unknown = Default::default();
        Self { iri: iri.to_string(), status: Status::Available, reason: None, unknown }
    }
}

/// Returns the `status` to write. `available` is omitted, and an unknown value is preserved until
/// the status changes.
fn written_status(status: Status, unknown: &OtherFields) -> Value {
    let is_unchanged = status == Status::Yanked && has_unknown_status(unknown);
    if status == Status::Available || is_unchanged { Value::Null } else { json!(status) }
}

/// The status of an entry whose `status` is absent, or is not spelt exactly as a known status.
///
/// An unknown status is treated as yanked, because a newer tool probably set it to withdraw the
/// release.
fn inferred_status(unknown: &OtherFields) -> Status {
    if !unknown.has("status") {
        return Status::Available;
    }
    misspelt_status(unknown).unwrap_or(Status::Yanked)
}

/// Parses a known status that has different capitalization or surrounding spaces.
fn misspelt_status(unknown: &OtherFields) -> Option<Status> {
    let written = unknown.get::<String>("status")?;
    serde_json::from_value(written.trim().to_lowercase().into()).ok()
}

fn has_unknown_status(unknown: &OtherFields) -> bool {
    unknown.has("status") && misspelt_status(unknown).is_none()
}

impl<'de> Deserialize<'de> for ProjectList {
    fn deserialize<D: de::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Object::deserialize(deserializer).map(|list| list.0)
    }
}

impl FromMap for ProjectList {
    const EXPECTING: &str = "an object with `projects`";

    fn from_map<'de, M: MapAccess<'de>>(map: M) -> Result<Self, M::Error> {
        read_listing(map, "projects").map(|(projects, unknown)| Self { projects, unknown })
    }
}

impl Serialize for ProjectList {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        write_listing(serializer, "projects", &self.projects, &self.unknown)
    }
}

impl FromMap for ProjectEntry {
    const EXPECTING: &str = "an object with `iri`";

    fn from_map<'de, M: MapAccess<'de>>(mut map: M) -> Result<Self, M::Error> {
        let (mut iri, mut status, mut reason) = (None, None, None);
        let mut unknown = OtherFields::default();
        while let Some(key) = map.next_key::<String>()? {
            match key.as_str() {
                "iri" => read_field(&mut map, &mut iri, ("iri", None))?,
                "status" => unknown.read_optional(&mut map, "status", &mut status)?,
                "reason" => unknown.read_optional(&mut map, "reason", &mut reason)?,
                _ => unknown.keep(&mut map, key)?,
            }
        }
        let iri = iri.ok_or_else(|| de::Error::missing_field("iri"))?;
        Ok(Self {
            iri,
            status: status.unwrap_or_else(|| inferred_status(&unknown)),
            reason,
            unknown,
        })
    }
}

impl Serialize for ProjectEntry {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("iri", &self.iri)?;
        let known = [
            ("status", written_status(self.status, &self.unknown)),
            ("reason", json!(self.reason)),
        ];
        self.unknown.write_after(&mut map, &known)?;
        map.end()
    }
}

/// The contents of `versions.json`.
#[derive(Debug, Clone, Default)]
pub struct VersionList {
    /// The entries, in the file's order.
    pub versions: Vec<VersionEntry>,
    /// Fields that other tools wrote. They are preserved when the file is rewritten.
    pub unknown: OtherFields,
}

/// One release in `versions.json`.
#[derive(Debug, Clone)]
pub struct VersionEntry {
    /// The version and its status.
    pub release: Release,
    /// The dependencies of the release.
    pub usage: Usages,
    /// The digest of the release's manifests, if the index lists it.
    pub project_digest: Option<Digest>,
    /// `kpar_size` and `kpar_digest`.
    pub archive: ArchivePin,
    /// The project's name. Listing it lets Kerpin lock the release without fetching a manifest.
    pub name: Option<String>,
    /// The project's publisher.
    pub publisher: Option<String>,
    /// The top-level names that the release declares.
    pub exports: Option<Vec<String>>,
    /// Fields that other tools wrote. They are preserved when the file is rewritten.
    pub unknown: OtherFields,
}

impl VersionEntry {
    /// Whether the entry's `status` has an unknown value. Such a release is treated as yanked.
    pub fn has_unknown_status(&self) -> bool {
        has_unknown_status(&self.unknown)
    }

    /// Returns the entry for a new release that has these `contents`.
    pub fn new(contents: &Contents, archive: ArchivePin) -> Result<Self> {
        let info = &contents.manifest().info;
        let mut entry = Self {
            release: Release::new(listed_version(&info.version)?),
            usage: Usages::new(&info.usage)?,
            project_digest: None,
            archive,
            name: None,
            publisher: None,
            exports: None,
            unknown: OtherFields::default(),
        };
        entry.complete(contents);
        Ok(entry)
    }

    /// Fills in the missing fields. Existing values are kept, even if they are wrong.
    pub fn complete(&mut self, contents: &Contents) {
        let manifest = contents.manifest();
        self.project_digest.get_or_insert(contents.project_digest.current);
        self.name.get_or_insert_with(|| manifest.info.name.clone());
        self.publisher = self.publisher.take().or_else(|| manifest.info.publisher.clone());
        self.exports.get_or_insert_with(|| manifest.meta.exports());
    }

    /// Returns the dependencies of the release, and skips any that are malformed.
    pub fn requirements(&self) -> Vec<Requirement> {
        let usages = self.usage.parse().unwrap_or_default();
        usages.iter().filter_map(|usage| usage.requirement().ok()).collect()
    }
}

/// A `usage` list. It is parsed lazily, because the solver never tries most releases.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Usages(Box<RawValue>);

impl Usages {
    /// Serializes `usages`.
    pub fn new(usages: &[Usage]) -> Result<Self> {
        serde_json::value::to_raw_value(usages)
            .map(Self)
            .map_err(|cause| Error::input("could not write JSON").caused_by(cause))
    }

    /// Returns the list formatted on one line, or `None` if it is nested too deeply to reformat.
    pub(super) fn compact(&self) -> Option<Self> {
        let value: Value = serde_json::from_str(self.0.get()).ok()?;
        serde_json::value::to_raw_value(&value).ok().map(Self)
    }

    /// Parses the list. An error excludes only this release, and not the whole version list.
    pub fn parse(&self) -> Result<Vec<Usage>> {
        serde_json::from_str(self.0.get()).map_err(|cause| {
            let cause = cause.to_string();
            Error::input("its `usage` is malformed")
                .detail(cause.split(" at line ").next().unwrap_or_default())
        })
    }
}

impl Serialize for VersionEntry {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("version", &self.release.version)?;
        map.serialize_entry("usage", &Reformatted(&self.usage.0))?;
        let Release { published, deprecation, tags, signers, .. } = &self.release;
        let list = |items: &[String]| if items.is_empty() { Value::Null } else { json!(items) };
        let known = [
            ("project_digest", json!(self.project_digest)),
            ("kpar_size", json!(self.archive.size)),
            ("kpar_digest", json!(self.archive.digest)),
            ("name", json!(self.name)),
            ("publisher", json!(self.publisher)),
            ("exports", json!(self.exports)),
            ("status", written_status(self.release.status, &self.unknown)),
            ("reason", json!(self.release.reason)),
            ("published", json!(published)),
            ("deprecation_date", json!(deprecation.as_ref().map(|it| it.date))),
            ("deprecation_reason", json!(deprecation.as_ref().map(|it| &it.reason))),
            ("tags", list(tags)),
            ("signers", list(signers)),
        ];
        self.unknown.write_after(&mut map, &known)?;
        map.end()
    }
}

impl Serialize for VersionList {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        write_listing(serializer, "versions", &self.versions, &self.unknown)
    }
}

impl VersionList {
    /// Returns a copy of each entry's release.
    pub fn releases(&self) -> Vec<Release> {
        self.versions.iter().map(|entry| entry.release.clone()).collect()
    }

    /// Parses and validates the file, except for the checks in [`Self::check_digests`].
    ///
    /// Those checks are separate because `index repair` must read files that fail them.
    pub fn parse(text: &Text) -> Result<Self> {
        let list: Self = text.json::<Object<Self>>()?.0;
        let mut seen = HashSet::new();
        let mut versions = list.versions.iter().map(|entry| &entry.release.version);
        match versions.find(|version| !seen.insert(*version)) {
            Some(duplicate) => Err(text.at_value(
                &duplicate.to_string(),
                Error::input(format!("version {duplicate} is listed twice"))
                    .with_hint(CHECK_INDEX_HINT),
            )),
            None => Ok(list),
        }
    }

    /// Fails if a release has no `project_digest`, and the field is required.
    ///
    /// The field is required if another release has it, or if `required_because` gives a reason.
    pub fn check_digests(&self, text: &Text, required_because: Option<&str>) -> Result<()> {
        // A removed release is exempt. It has no files to hash, and is never locked.
        let mut live = self.versions.iter().filter(|entry| entry.release.status != Status::Removed);
        let reason_from_other_entries = live
            .clone()
            .any(|entry| entry.project_digest.is_some())
            .then_some("other entries have it");
        let Some((incomplete, reason)) = live
            .find(|entry| entry.project_digest.is_none())
            .zip(required_because.or(reason_from_other_entries))
        else {
            return Ok(());
        };
        let version = incomplete.release.version.to_string();
        let error = Error::input(format!(
            "version {version} is missing the required field `project_digest` ({reason})"
        ))
        .with_hint(Hint::ToMaintainer(
            "ask the index's maintainer to add it with `kerpin index repair`",
        ));
        Err(text.at_value(&version, error))
    }

    /// Sorts the entries, newest first.
    pub fn sort(&mut self) {
        self.versions.sort_by(|a, b| b.release.version.cmp(&a.release.version));
    }

    /// Returns a short hash of a sorted list. It covers the versions, archive digests, statuses,
    /// deprecations, tags and signers.
    pub fn fingerprint(&self) -> String {
        let mut hasher = Hasher::default();
        for VersionEntry { release, archive, .. } in &self.versions {
            hasher.update(
                format!("{} {} {}\n", release.version, archive.digest, release.status).as_bytes(),
            );
            if release.deprecation.is_some()
                || !release.tags.is_empty()
                || !release.signers.is_empty()
            {
                let notes = json!([release.deprecation, release.tags, release.signers]);
                hasher.update(format!("{notes}\n").as_bytes());
            }
        }
        hasher.finish().hex()[..16].to_owned()
    }

    /// Returns the entry for exactly this version.
    pub fn find(&self, version: &Version) -> Option<&VersionEntry> {
        self.versions.iter().find(|entry| entry.release.version == *version)
    }
}

pub(super) const CHECK_INDEX_HINT: Hint<'_> = Hint::ToMaintainer(
    "ask the index's maintainer to run `kerpin index check` and fix the problem",
);

impl FromMap for VersionList {
    const EXPECTING: &str = "an object with `versions`";

    fn from_map<'de, M: MapAccess<'de>>(map: M) -> Result<Self, M::Error> {
        read_listing(map, "versions").map(|(versions, unknown)| Self { versions, unknown })
    }
}

#[derive(Deserialize)]
#[serde(field_identifier, rename_all = "snake_case")]
enum EntryField {
    Version,
    Usage,
    ProjectDigest,
    KparSize,
    KparDigest,
    Name,
    Publisher,
    Exports,
    Status,
    Reason,
    Published,
    DeprecationDate,
    DeprecationReason,
    Tags,
    Signers,
    Other(String),
}

impl FromMap for VersionEntry {
    const EXPECTING: &str = "an object with `version`";

    fn from_map<'de, M: MapAccess<'de>>(mut map: M) -> Result<Self, M::Error> {
        let (mut version, mut usage) = (None::<String>, None::<Box<RawValue>>);
        let (mut project_digest, mut size, mut digest, mut status) = (None, None, None, None);
        let (mut name, mut publisher, mut exports, mut reason) = (None, None, None, None);
        let mut unknown = OtherFields::default();
        let (mut published, mut tags, mut signers) = (None, None, None);
        let (mut deprecation_date, mut deprecation_reason) = (None, None);
        while let Some(field) = map.next_key()? {
            let context = |field| (field, version.as_deref());
            match field {
                EntryField::Version => read_field(&mut map, &mut version, ("version", None))?,
                EntryField::Usage => read_field(&mut map, &mut usage, context("usage"))?,
                EntryField::ProjectDigest => {
                    read_field(&mut map, &mut project_digest, context("project_digest"))?
                }
                EntryField::KparSize => read_field(&mut map, &mut size, context("kpar_size"))?,
                EntryField::KparDigest => {
                    read_field(&mut map, &mut digest, context("kpar_digest"))?
                }
                EntryField::Name => unknown.read_optional(&mut map, "name", &mut name)?,
                EntryField::Publisher => {
                    unknown.read_optional(&mut map, "publisher", &mut publisher)?
                }
                EntryField::Exports => unknown.read_optional(&mut map, "exports", &mut exports)?,
                EntryField::Status => unknown.read_optional(&mut map, "status", &mut status)?,
                EntryField::Reason => unknown.read_optional(&mut map, "reason", &mut reason)?,
                EntryField::Published => {
                    unknown.read_optional(&mut map, "published", &mut published)?
                }
                EntryField::DeprecationDate => {
                    unknown.read_optional(&mut map, "deprecation_date", &mut deprecation_date)?
                }
                EntryField::DeprecationReason => unknown.read_optional(
                    &mut map,
                    "deprecation_reason",
                    &mut deprecation_reason,
                )?,
                EntryField::Tags => unknown.read_optional(&mut map, "tags", &mut tags)?,
                EntryField::Signers => unknown.read_optional(&mut map, "signers", &mut signers)?,
                EntryField::Other(key) => unknown.keep(&mut map, key)?,
            }
        }
        let version = version
            .ok_or_else(|| de::Error::custom("an entry is missing the required field `version`"))?;
        let missing_field_error = |field: &str| {
            de::Error::custom(format!("version {version} is missing the required field `{field}`"))
        };
        let usage = usage.ok_or_else(|| missing_field_error("usage"))?;
        if !usage.get().starts_with('[') {
            return Err(de::Error::custom(format!("`usage` of version {version} is not a list")));
        }
        let archive = ArchivePin::new(
            size.ok_or_else(|| missing_field_error("kpar_size"))?,
            digest.ok_or_else(|| missing_field_error("kpar_digest"))?,
        );
        if i64::try_from(archive.size).is_err() {
            return Err(de::Error::custom(format!(
                "`kpar_size` of version {version} is too large for a lockfile"
            )));
        }
        let version =
            listed_version(&version).map_err(|error| de::Error::custom(error.one_line()))?;
        let status = status.unwrap_or_else(|| inferred_status(&unknown));
        let deprecation =
            deprecation_date.map(|date| Box::new(Deprecation::new(date, deprecation_reason)));
        let (tags, signers) = (tags.unwrap_or_default(), signers.unwrap_or_default());
        let release = Release { version, status, reason, published, deprecation, tags, signers };
        let usage = Usages(usage);
        Ok(Self { release, usage, project_digest, archive, name, publisher, exports, unknown })
    }
}

/// Reads the next value of `map` into `slot`, treating `null` as absent.
fn read_field<'de, M: MapAccess<'de>, T: Deserialize<'de>>(
    map: &mut M,
    slot: &mut Option<T>,
    (field, version): (&'static str, Option<&str>),
) -> Result<(), M::Error> {
    if slot.is_some() {
        return Err(de::Error::duplicate_field(field));
    }
    *slot = map.next_value().map_err(|cause: M::Error| {
        let version = version.map(|version| format!(" of version {version}")).unwrap_or_default();
        de::Error::custom(format!("`{field}`{version}: {cause}"))
    })?;
    Ok(())
}
