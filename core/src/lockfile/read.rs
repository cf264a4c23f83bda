//! Reading a lockfile of any version and either spelling, also in the middle of a merge.

use std::collections::HashSet;
use std::path::Path;

use serde::Deserialize;
use toml::{Spanned, Table};

use super::{LOCK_FILE, LOCK_VERSION, LockedProject, Lockfile};
use crate::files::Text;
use crate::model::{ArchivePin, Digest, Iri, Source, standard};
use crate::workspace::Place;
use crate::{Error, Result};

const EARLIER_VERSIONS: [&str; 3] = ["0.2", "0.3", "0.4"];
const REGENERATE: &str =
    "restore the lockfile from version control, or delete it and run `kerpin lock`";

/// What is on disk.
pub(crate) enum Stored {
    Missing,
    Current(Lockfile),
    /// Good only for its pins. The text continues "the lockfile …".
    Salvaged {
        why: String,
        pins: Lockfile,
    },
}

#[derive(Deserialize)]
pub(super) struct Header {
    pub(super) lock_version: Spanned<String>,
}

#[derive(Deserialize)]
struct Document {
    lock_version: String,
    #[serde(default)]
    project: Vec<Entry>,
}

#[derive(Deserialize)]
struct Entry {
    name: String,
    publisher: Option<String>,
    version: String,
    #[serde(default)]
    exports: Vec<String>,
    #[serde(default)]
    identifiers: Vec<Iri>,
    #[serde(default)]
    usages: Vec<Iri>,
    #[serde(default)]
    sources: Vec<Spanned<Table>>,
}

impl Entry {
    fn with_sources(self, sources: Vec<Source>) -> LockedProject {
        let Self { name, publisher, version, exports, identifiers, usages, .. } = self;
        LockedProject { name, publisher, version, exports, identifiers, usages, sources }
    }
}

/// Reads the text of one `[[project]]`.
pub(super) fn parse_entry(text: &str, root: &Path) -> Option<LockedProject> {
    #[derive(Deserialize)]
    struct OneEntry {
        project: [Entry; 1],
    }
    let [entry] = toml::from_str::<OneEntry>(text).ok()?.project;
    let sources = entry.sources.iter().map(|table| read_source(table.get_ref(), root).ok());
    let sources = sources.collect::<Option<_>>()?;
    Some(entry.with_sources(sources))
}

impl Stored {
    /// Reads the lockfile in `root`.
    pub(crate) fn read(root: &Path) -> Result<Self> {
        Text::read(&root.join(LOCK_FILE))?
            .map_or(Ok(Self::Missing), |text| Self::parse(&text, root))
    }

    pub(crate) fn parse(text: &Text, root: &Path) -> Result<Self> {
        if let Some(sides) = merge_sides(text.as_str()) {
            for version in sides.iter().filter_map(|side| header_of(side)) {
                check_known(text, version.lock_version.get_ref())?;
            }
            let projects = sides.iter().flat_map(|side| salvage(side, root)).collect();
            return Ok(Self::Salvaged {
                why: "has git conflict markers".to_owned(),
                pins: Lockfile { projects },
            });
        }
        let document = text.toml::<Document>();
        let version = match &document {
            Ok(document) => document.lock_version.clone(),
            Err(_) => version_of(text, root)?,
        };
        check_known(text, &version)?;
        if version != LOCK_VERSION {
            return Ok(Self::Salvaged {
                why: format!("is of the earlier version {version}"),
                pins: Lockfile { projects: salvage(text.as_str(), root) },
            });
        }
        let project = |entry: Entry| {
            let source = |table: &Spanned<Table>| {
                read_source(table.get_ref(), root)
                    .map_err(|error| text.at_offset(table.span().start, error).hint(REGENERATE))
            };
            let sources = entry.sources.iter().map(source).collect::<Result<_>>()?;
            Ok(entry.with_sources(sources))
        };
        let lockfile = Lockfile {
            projects: document
                .map_err(|error| error.hint(REGENERATE))?
                .project
                .into_iter()
                .map(project)
                .collect::<Result<_>>()?,
        };
        Ok(match inconsistency(&lockfile) {
            Some(why) => Self::Salvaged { why, pins: lockfile },
            None => Self::Current(lockfile),
        })
    }

    /// Whatever it pins.
    pub(crate) fn pins(&self) -> &[LockedProject] {
        match self {
            Self::Missing => &[],
            Self::Current(lockfile) | Self::Salvaged { pins: lockfile, .. } => &lockfile.projects,
        }
    }
}

impl Lockfile {
    /// Reads the lockfile at `path`, which has to be whole and of the current version.
    pub fn read(path: &Path) -> Result<Self> {
        let path = crate::files::absolute(path)?;
        let text = Text::read(&path)?.ok_or_else(|| {
            Error::input(format!("`{}` does not exist", path.display()))
                .hint("run `kerpin lock` to make it")
        })?;
        match Stored::parse(&text, path.parent().unwrap_or(&path))? {
            Stored::Current(lockfile) => Ok(lockfile),
            Stored::Salvaged { why, .. } => {
                Err(Error::input(format!("`{}` {why}", path.display()))
                    .hint("run `kerpin lock` to rebuild it"))
            }
            Stored::Missing => Ok(Self::default()),
        }
    }
}

/// The version of a lockfile that does not parse as the current one.
fn version_of(text: &Text, root: &Path) -> Result<String> {
    let error = match text.toml::<Header>() {
        Ok(header) => return Ok(header.lock_version.into_inner()),
        Err(error) => error,
    };
    let lacks_version = text.toml::<Table>().is_ok_and(|table| !table.contains_key("lock_version"));
    if !lacks_version || text.as_str().trim().is_empty() {
        return Err(error.hint(REGENERATE));
    }
    let with_version = format!("lock_version = \"{LOCK_VERSION}\"\n{}", text.as_str());
    let mended = Text::decode(with_version.as_bytes(), text.origin())?;
    let version =
        if Stored::parse(&mended, root).is_ok() { LOCK_VERSION } else { EARLIER_VERSIONS[0] };
    Err(Error::input(format!(
        "`{}` has no `lock_version`, so its format is unknown",
        text.origin()
    ))
    .hint(format!(
        "to keep its pins, make `lock_version = \"{version}\"` its first line and run `kerpin lock`"
    ))
    .hint("or delete it and run `kerpin lock`, which chooses every version afresh"))
}

pub(super) fn header_of(side: &str) -> Option<Header> {
    toml::from_str(side.split("[[").next()?).ok()
}

fn check_known(text: &Text, version: &str) -> Result<()> {
    if version == LOCK_VERSION || EARLIER_VERSIONS.contains(&version) {
        return Ok(());
    }
    let error = Error::input(format!(
        "`lock_version` is {version}, and this Kerpin reads 0.2 to {LOCK_VERSION}; the file is \
         left as it is"
    ));
    Err(text.at_value(
        version,
        error.hint("use the newer tool that wrote it, or delete the file and run `kerpin lock`"),
    ))
}

/// What a merge that git took for clean can still leave.
fn inconsistency(lockfile: &Lockfile) -> Option<String> {
    let mut known = HashSet::new();
    if let Some(twice) = lockfile
        .projects
        .iter()
        .flat_map(|project| project.identifiers.iter().collect::<HashSet<_>>())
        .find(|iri| !known.insert(*iri))
    {
        return Some(format!("lists {} twice", twice.short()));
    }
    if let Some(lacking) = lockfile
        .projects
        .iter()
        .flat_map(|project| &project.usages)
        .find(|iri| !known.contains(iri))
    {
        return Some(format!("uses {} without listing it", lacking.short()));
    }
    (!super::clashing_exports(&lockfile.projects).is_empty())
        .then(|| "has two projects that export the same symbol".to_owned())
}

fn read_source(table: &Table, root: &Path) -> Result<Source> {
    let text = |key: &str| {
        table
            .get(key)
            .map(|value| {
                value.as_str().ok_or_else(|| Error::input(format!("`{key}` is not a string")))
            })
            .transpose()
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
            Error::input(format!("the source lacks `{key}`, so it cannot be verified"))
        })
    };
    Ok(match Place::from_table(table, root)? {
        Place::Editable(path) => Source::Editable(path),
        Place::Git(url) => {
            Source::Git { url, commit: text("git_commit")?.map(str::parse).transpose()? }
        }
        Place::Folder(location) => Source::Folder {
            location,
            project_digest: required("checksum")?,
            files_digest: digest("files_digest")?,
        },
        Place::Archive(location) => {
            let size =
                table.get("kpar_size").and_then(|size| u64::try_from(size.as_integer()?).ok());
            let pin = ArchivePin::new(
                size.ok_or_else(|| Error::input("the source lacks a valid `kpar_size`"))?,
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

/// Our text and theirs, if the file has conflict markers.
pub(super) fn merge_sides(text: &str) -> Option<[String; 2]> {
    if !text.starts_with("<<<<<<<") && !text.contains("\n<<<<<<<") {
        return None;
    }
    let (mut sides, mut open) = ([String::new(), String::new()], [true, true]);
    for line in text.split_inclusive('\n') {
        match line.get(..7) {
            Some("<<<<<<<") => open = [true, false],
            Some("|||||||") => open = [false, false],
            Some("=======") => open = [false, true],
            Some(">>>>>>>") => open = [true, true],
            _ => sides
                .iter_mut()
                .zip(open)
                .filter(|(_, is_open)| *is_open)
                .for_each(|(side, _)| side.push_str(line)),
        }
    }
    Some(sides)
}

/// Each entry that can be made out. They are parsed apart, so a garbled one costs only its own pin.
fn salvage(text: &str, root: &Path) -> Vec<LockedProject> {
    let entry = |chunk: &str| {
        let document: Table = toml::from_str(&format!("[[project]]{chunk}")).ok()?;
        let entry = document.get("project")?.get(0)?;
        let list = |key: &str| entry.get(key).and_then(toml::Value::as_array).into_iter().flatten();
        let iri = |value: &toml::Value| {
            Iri::parse(value.get("resource").unwrap_or(value).as_str()?)
                .ok()
                .map(standard::listed_spelling)
        };
        Some(LockedProject {
            name: entry.get("name").and_then(toml::Value::as_str).unwrap_or_default().to_owned(),
            publisher: None,
            version: entry.get("version")?.as_str()?.to_owned(),
            exports: Vec::new(),
            identifiers: list("identifiers").filter_map(iri).collect(),
            usages: list("usages").filter_map(iri).collect(),
            sources: list("sources")
                .filter_map(|source| read_source(source.as_table()?, root).ok())
                .collect(),
        })
    };
    text.split("[[project]]").skip(1).filter_map(entry).collect()
}
