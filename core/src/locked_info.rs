//! Reads the `.project.json` of locked projects, for the fields that the lockfile does not record.

use std::path::Path;

use crate::download::Fetcher;
use crate::fetch::stored_manifest;
use crate::fs::max_open_files;
use crate::kpar::{Directory, ManifestFiles};
use crate::lockfile::LockedProject;
use crate::model::{Manifest, ProjectInfo, Source};
use crate::resolve::WorkspaceContext;
use crate::workspace::Member;
use crate::{Result, tasks};

const MAX_DOWNLOADS: usize = 64;

/// Returns the `.project.json` of each of `projects`, or the reason why it cannot be read.
///
/// A project that is not on this machine is downloaded into the cache, and is not installed.
pub(crate) async fn locked_infos(
    context: &WorkspaceContext<'_>,
    projects: &[&LockedProject],
) -> Result<Vec<Result<ProjectInfo>>> {
    let fetcher = Fetcher::new(context.session, &context.config, projects.iter().copied());
    let mut jobs = Vec::new();
    for project in projects {
        let installed = context.environment().ok().and_then(|env| env.directory_of(project));
        let (fetcher, project) = (fetcher.clone(), (*project).clone());
        jobs.push(async move { Ok(read_info(&fetcher, &project, installed.as_deref()).await) });
    }
    tasks::all(jobs, max_open_files(MAX_DOWNLOADS)).await
}

async fn read_info(
    fetcher: &Fetcher,
    project: &LockedProject,
    installed: Option<&Path>,
) -> Result<ProjectInfo> {
    if let Some(source) = project.sources.first() {
        if let Source::Editable(directory) = source {
            return Ok(Member::read(directory, Vec::new())?.manifest.info);
        }
        let installed = installed.and_then(|directory| installed_manifest(directory, source));
        if let Some(manifest) = installed.or_else(|| stored_manifest(&fetcher.client, source)) {
            return Ok(manifest.info);
        }
    }
    let archive = fetcher.fetch(project).await?;
    tasks::blocking(move || Ok(ManifestFiles::read(&mut archive.open()?)?.manifest.info)).await
}

/// Reads the manifest in `directory`, but only if the lockfile's digest proves that nobody has
/// edited it.
fn installed_manifest(directory: &Path, source: &Source) -> Option<Manifest> {
    let manifest = ManifestFiles::read(&mut Directory::new(directory)).ok()?.manifest;
    manifest.project_digest(|_| None)?.matches(source.project_digest()?).then_some(manifest)
}
