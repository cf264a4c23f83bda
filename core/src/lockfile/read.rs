//! Parses every supported lockfile version and layout, including files with merge conflicts.

use std::path::Path;

use serde::Deserialize;
use toml::{Spanned, Table, Value};

use super::constraints::inconsistency;
use super::entry::LockedProject;
use crate::digest::Digest;
use crate::fetch::{GitSpec, SourceSpec};
use crate::fs::{Sections, Text, parse_section};
use crate::model::{ArchivePin, INFO_FILE, Iri, Requirement, Source, standard};
use crate::sources::{Pin, PinnedFiles};
use crate::{Error, Result};

/// This key is in a source's table, because sysand 0.2.1 warns about unknown keys anywhere else.
pub(super) const CONSTRAINTS_KEY: &str = "constraints";
/// The key of a source that names the custom index that the project is locked from.
pub(super) const CUSTOM_INDEX_KEY: &str = "custom_index";
/// The version of a new lockfile. sysand 0.2.1 reads no other version.
pub(super) const LOCK_VERSION: &str = "0.5";
/// The versions that need no migration. Such a lockfile keeps its version when it is rewritten.
const CURRENT_VERSIONS: [&str; 2] = [LOCK_VERSION, "0.6"];
const EARLIER_VERSIONS: [&str; 3] = ["0.2", "0.3", "0.4"];
/// `lock` needs the project, but `sync --frozen` and `verify` also read a lockfile without one.
const LOCK_STEP: &str = "run `kerpin lock` in the directory that has `.project.json`";

fn regenerate_hint() -> String {
    format!("restore the lockfile from version control, or delete it and {LOCK_STEP}")
}

/// The entries that could be read from a lockfile.
pub(super) struct Parsed {
    pub(super) projects: Vec<LockedProject>,
    /// Why the lockfile must be rebuilt. The text completes the sentence "the lockfile …".
    pub(super) problem: Option<String>,
    /// The pins of entries in an older format. Their sources lack the digests that `projects`
    /// needs.
    pub(super) earlier_pins: Vec<(Iri, Pin)>,
}

#[derive(Deserialize)]
struct LockHeader {
    lock_version: String,
}

#[derive(Deserialize)]
struct LockDocument {
    lock_version: String,
    #[serde(default)]
    project: Vec<LockEntry>,
}

#[derive(Deserialize)]
struct LockEntry {
    name: String,
    publisher: Option<String>,
    version: String,
    metamodel: Option<String>,
    #[serde(default)]
    exports: Vec<String>,
    #[serde(default)]
    identifiers: Vec<Iri>,
    #[serde(default)]
    usages: Vec<Iri>,
    #[serde(default)]
    sources: Vec<Spanned<Table>>,
}

impl LockEntry {
    /// Converts the entry and its sources. An error includes the byte offset of the invalid source.
    fn read(self, root: &Path) -> Result<LockedProject, (usize, Error)> {
        let mut sources = Vec::new();
        let mut constraints = None;
        for table in &self.sources {
            let at_table = |error| (table.span().start, error);
            sources.push(read_source(table.get_ref(), root).map_err(at_table)?);
            constraints = constraints.or(read_constraints(table.get_ref()).map_err(at_table)?);
        }
        Ok(LockedProject {
            name: self.name,
            publisher: self.publisher,
            version: self.version,
            exports: self.exports,
            identifiers: self.identifiers,
            usages: self.usages,
            sources,
            constraints,
            metamodel: self.metamodel,
            custom_index: self.sources.first().and_then(|table| read_custom_index(table.get_ref())),
        })
    }
}

/// Parses the text of one `[[project]]`.
pub(super) fn parse_entry(text: &str, root: &Path) -> Option<LockedProject> {
    parse_section::<LockEntry>(text)?.read(root).ok()
}

/// Parses a current lockfile one entry at a time, which is faster. If this fails, the caller parses
/// the whole text to locate the error.
fn parse_by_entry(text: &str, root: &Path) -> Option<Vec<LockedProject>> {
    let sections = Sections::split(text);
    let rest: LockDocument = sections.parse_header_and_footer()?;
    if !is_current(&rest.lock_version) || !rest.project.is_empty() {
        return None;
    }
    sections.entries.iter().map(|entry| parse_entry(entry, root)).collect()
}

impl Parsed {
    /// Parses a lockfile. Relative paths in `text` are resolved against `root`.
    pub(super) fn of(text: &Text, root: &Path) -> Result<Self> {
        if let Some(sides) = merge_sides(text.as_str()) {
            for version in sides.iter().filter_map(|side| declared_version(side)) {
                require_supported_version(text, &version)?;
            }
            let why = "has git conflict markers".to_owned();
            return Ok(Self::salvaged(why, &[&sides[0], &sides[1]], root));
        }
        if let Some(projects) = parse_by_entry(text.as_str(), root) {
            return Ok(Self::checked(projects));
        }
        let document = text.generated_toml::<LockDocument>(&regenerate_hint());
        let version = match &document {
            Ok(document) => document.lock_version.clone(),
            Err(_) => detect_version(text, root)?,
        };
        require_supported_version(text, &version)?;
        if !is_current(&version) {
            let why = format!("has the older format version {version}");
            return Ok(Self::salvaged(why, &[text.as_str()], root));
        }
        let mut projects = Vec::new();
        for entry in document?.project {
            let in_text = |(offset, error)| text.at_offset(offset, error).hint(regenerate_hint());
            projects.push(entry.read(root).map_err(in_text)?);
        }
        Ok(Self::checked(projects))
    }

    pub(super) fn checked(projects: Vec<LockedProject>) -> Self {
        Self { problem: inconsistency(&projects), projects, earlier_pins: Vec::new() }
    }

    /// Recovers every readable entry. The entries are parsed separately, so a corrupt entry loses
    /// only its own locked version.
    pub(super) fn salvaged(why: String, texts: &[&str], root: &Path) -> Self {
        let mut projects = Vec::new();
        let mut earlier_pins = Vec::new();
        for section in texts.iter().flat_map(|text| Sections::split(text).entries) {
            let Some(entry) = &parse_section(section) else { continue };
            let Some(project) = salvage(entry, root) else { continue };
            if project.sources.is_empty()
                && let Some(pin) = earlier_pin(entry, &project, root)
            {
                earlier_pins
                    .extend(project.identifiers.iter().map(|iri| (iri.clone(), pin.clone())));
            }
            projects.push(project);
        }
        Self { projects, problem: Some(why), earlier_pins }
    }
}

/// Returns the `lock_version` of a lockfile that does not parse in the current format.
fn detect_version(text: &Text, root: &Path) -> Result<String> {
    let error = match text.generated_toml::<LockHeader>(&regenerate_hint()) {
        Ok(header) => return Ok(header.lock_version),
        Err(error) => error,
    };
    let lacks_version = text.toml::<Table>().is_ok_and(|table| !table.contains_key("lock_version"));
    if !lacks_version || text.as_str().trim().is_empty() {
        return Err(error);
    }
    let with_version = format!("lock_version = \"{LOCK_VERSION}\"\n{}", text.as_str());
    let repaired = Text::decode(with_version.as_bytes(), text.origin())?;
    let version =
        if Parsed::of(&repaired, root).is_ok() { LOCK_VERSION } else { EARLIER_VERSIONS[0] };
    Err(Error::input(format!(
        "`{}` has no `lock_version`, so its format is unknown",
        text.origin()
    ))
    .hint(format!(
        "to keep the locked versions, add `lock_version = \"{version}\"` as the first line and \
         {LOCK_STEP}"
    ))
    .hint(format!("or, to select every version again, delete the file and {LOCK_STEP}")))
}

/// Reads `lock_version` from a text whose entries may be corrupt.
pub(super) fn declared_version(text: &str) -> Option<String> {
    Some(toml::from_str::<LockHeader>(Sections::split(text).header).ok()?.lock_version)
}

pub(super) fn is_current(version: &str) -> bool {
    CURRENT_VERSIONS.contains(&version)
}

pub(super) fn require_supported_version(text: &Text, version: &str) -> Result<()> {
    if is_current(version) || EARLIER_VERSIONS.contains(&version) {
        return Ok(());
    }
    let error = Error::input(format!(
        "`lock_version` is {version}, but this version of Kerpin supports only 0.2 to 0.6"
    ));
    let hint = match version {
        "0.0" | "0.1" => format!("this format is too old, so delete the file and {LOCK_STEP}"),
        _ => format!("use the newer tool that wrote the file, or delete the file and {LOCK_STEP}"),
    };
    Err(text.at_value(version, error.detail("the file was not changed").hint(hint)))
}

pub(super) fn read_source(table: &Table, root: &Path) -> Result<Source> {
    let text = |key: &str| {
        let invalid = || Error::input(format!("`{key}` is not a string"));
        table.get(key).map(|value| value.as_str().ok_or_else(invalid)).transpose()
    };
    let digest = |key: &str| {
        let parse = |hex: &str| {
            Digest::from_hex(hex.trim_start_matches("sha256:"))
                .ok_or_else(|| Error::input(format!("`{key}` is not 64 hex digits")))
        };
        text(key)?.map(parse).transpose()
    };
    let required = |key: &str| {
        digest(key)?.ok_or_else(|| {
            Error::input(format!("the source has no `{key}`, so it cannot be verified"))
        })
    };
    Ok(match SourceSpec::from_table(table, root)? {
        SourceSpec::Editable(path) => Source::Editable(path),
        SourceSpec::Git(GitSpec { url, selection }) => {
            Source::Git { url, selection, commit: text("git_commit")?.map(str::parse).transpose()? }
        }
        SourceSpec::Directory(location) => Source::Folder {
            location,
            project_digest: required("checksum")?,
            files_digest: digest("files_digest")?,
        },
        SourceSpec::Archive(location) => {
            let size =
                table.get("kpar_size").and_then(|size| u64::try_from(size.as_integer()?).ok());
            let pin = ArchivePin::new(
                size.ok_or_else(|| Error::input("the source has no valid `kpar_size`"))?,
                required("kpar_digest")?,
            );
            Source::Archive {
                location,
                pin,
                project_digest: digest("project_digest")?,
                in_tree_index: table.contains_key("index_kpar"),
            }
        }
    })
}

fn read_custom_index(table: &Table) -> Option<String> {
    table.get(CUSTOM_INDEX_KEY)?.as_str().map(str::to_owned)
}

/// Reads the constraints from a source's `table`.
fn read_constraints(table: &toml::Table) -> Result<Option<Vec<Requirement>>> {
    let Some(value) = table.get(CONSTRAINTS_KEY) else { return Ok(None) };
    let malformed = || {
        Error::input(format!(
            "`{CONSTRAINTS_KEY}` is not a list such as `[\"urn:acme:units ^1.2\"]`"
        ))
    };
    let mut constraints = Vec::new();
    for item in value.as_array().ok_or_else(malformed)? {
        let (iri, text) = item.as_str().and_then(|it| it.split_once(' ')).ok_or_else(malformed)?;
        let constraint = text.parse().map_err(Error::without_hints)?;
        constraints.push(Requirement::new(
            Iri::parse(iri).map_err(Error::without_hints)?,
            Some(constraint),
        ));
    }
    Ok(Some(constraints))
}

/// Returns both sides of a merge ("ours", then "theirs"), if the text has conflict markers.
pub(super) fn merge_sides(text: &str) -> Option<[String; 2]> {
    if !text.starts_with("<<<<<<<") && !text.contains("\n<<<<<<<") {
        return None;
    }
    let (mut sides, mut is_active) = ([String::new(), String::new()], [true, true]);
    for line in text.split_inclusive('\n') {
        match line.get(..7) {
            Some("<<<<<<<") => is_active = [true, false],
            Some("|||||||") => is_active = [false, false],
            Some("=======") => is_active = [false, true],
            Some(">>>>>>>") => is_active = [true, true],
            _ => {
                for (side, _) in sides.iter_mut().zip(is_active).filter(|(_, is_active)| *is_active)
                {
                    side.push_str(line);
                }
            }
        }
    }
    Some(sides)
}

fn list<'a>(entry: &'a Value, key: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
    entry.get(key).and_then(Value::as_array).into_iter().flatten()
}

fn salvage(entry: &Value, root: &Path) -> Option<LockedProject> {
    let iri = |value: &Value| {
        Iri::parse(value.get("resource").unwrap_or(value).as_str()?)
            .ok()
            .map(standard::canonical_iri)
    };
    Some(LockedProject {
        name: entry.get("name").and_then(Value::as_str).unwrap_or_default().to_owned(),
        publisher: entry.get("publisher").and_then(Value::as_str).map(str::to_owned),
        version: entry.get("version")?.as_str()?.to_owned(),
        exports: Vec::new(),
        identifiers: list(entry, "identifiers").filter_map(iri).collect(),
        usages: list(entry, "usages").filter_map(iri).collect(),
        sources: list(entry, "sources")
            .filter_map(|source| read_source(source.as_table()?, root).ok())
            .collect(),
        custom_index: list(entry, "sources").find_map(|it| read_custom_index(it.as_table()?)),
        constraints: None,
        metamodel: entry.get("metamodel").and_then(Value::as_str).map(str::to_owned),
    })
}

/// Reads the pin of an entry from before version 0.5. Such an entry stores its `project_digest` in
/// a `checksum` key of the entry, instead of in a source.
fn earlier_pin(entry: &Value, project: &LockedProject, root: &Path) -> Option<Pin> {
    let origin = list(entry, "sources").find_map(|source| {
        let mut table = source.as_table()?.clone();
        // sysand 0.0.x identifies a directory by the URL of the manifest inside it.
        if let Some(Value::String(url)) = table.get_mut("remote_src") {
            url.truncate(url.trim_end_matches(INFO_FILE).len());
        }
        project.infer_origin(&SourceSpec::from_table(&table, root).ok()?)
    })?;
    let digest = entry.get("checksum").and_then(Value::as_str).and_then(Digest::from_hex);
    let files = digest.map_or(PinnedFiles::Unknown, PinnedFiles::Project);
    Some(Pin { version: project.semver()?, files, origin, is_from_tree: false })
}
