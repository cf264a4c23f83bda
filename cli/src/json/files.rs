//! Defines the JSON of the commands that describe files on disk: `sources`, `env list`, `verify` and
//! `build`.

use std::borrow::Cow;

use kerpin_core::internal::installed::{InstalledProject, ProjectSources};
use kerpin_core::ops::Built;
use kerpin_core::{Digest, Iri};
use serde::Serialize;

#[derive(Serialize)]
pub(crate) struct SourcesJson<'a> {
    files: Vec<Cow<'a, str>>,
    projects: Vec<ProjectSourcesJson<'a>>,
}

#[derive(Serialize)]
struct ProjectSourcesJson<'a> {
    id: &'a str,
    name: &'a str,
    version: &'a str,
    path: Cow<'a, str>,
    files: Vec<Cow<'a, str>>,
}

impl<'a> SourcesJson<'a> {
    pub(crate) fn of(projects: &'a [ProjectSources]) -> Self {
        let row = |project: &'a ProjectSources| ProjectSourcesJson {
            id: project.iri.as_ref().map_or(&project.name, Iri::as_str),
            name: &project.name,
            version: &project.version,
            path: project.directory.to_string_lossy(),
            files: project.files.iter().map(|file| file.to_string_lossy()).collect(),
        };
        let projects: Vec<_> = projects.iter().map(row).collect();
        Self { files: projects.iter().flat_map(|it| it.files.clone()).collect(), projects }
    }
}

#[derive(Serialize)]
pub(crate) struct EnvListJson<'a> {
    projects: Vec<InstalledJson<'a>>,
}

#[derive(Serialize)]
struct InstalledJson<'a> {
    id: &'a Iri,
    name: &'a str,
    version: &'a str,
    path: Cow<'a, str>,
    editable: bool,
}

impl<'a> EnvListJson<'a> {
    pub(crate) fn of(projects: &'a [InstalledProject]) -> Self {
        let row = |project: &'a InstalledProject| InstalledJson {
            id: &project.iri,
            name: &project.name,
            version: &project.version,
            path: project.directory.to_string_lossy(),
            editable: project.is_editable,
        };
        Self { projects: projects.iter().map(row).collect() }
    }
}

/// The output of a `verify` that passed. A failure prints an error object.
#[derive(Serialize)]
pub(crate) struct VerifyJson {
    ok: bool,
    projects: usize,
}

impl VerifyJson {
    pub(crate) fn of(projects: usize) -> Self {
        Self { ok: true, projects }
    }
}

#[derive(Serialize)]
pub(crate) struct BuildJson<'a> {
    archives: Vec<ArchiveJson<'a>>,
}

#[derive(Serialize)]
struct ArchiveJson<'a> {
    path: Cow<'a, str>,
    name: &'a str,
    version: &'a str,
    kpar_size: u64,
    kpar_digest: Digest,
}

impl<'a> BuildJson<'a> {
    pub(crate) fn of(archives: &'a [Built]) -> Self {
        let row = |built: &'a Built| ArchiveJson {
            path: built.path.to_string_lossy(),
            name: &built.name,
            version: &built.version,
            kpar_size: built.pin.size,
            kpar_digest: built.pin.digest,
        };
        Self { archives: archives.iter().map(row).collect() }
    }
}

/// The output of `build --list`.
#[derive(Serialize)]
pub(crate) struct BuildListJson<'a> {
    pub(crate) files: &'a [String],
}
