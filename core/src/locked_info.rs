//! Reads the `.project.json` of locked projects, for the fields that the lockfile does not record.

use std::path::Path;

use crate::download::Fetcher;
use crate::fetch::stored_manifest;
use crate::fs::max_open_files;
use crate::kpar::{Directory, ManifestFiles};
use crate::lockfile::LockedProject;
use crate::model::{ProjectInfo, Source};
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
    let source = project.sources.first();
    if let Some(Source::Editable(directory)) = source {
        return Ok(Member::read(directory, Vec::new())?.manifest.info);
    }
    let locked_digest = source.and_then(Source::project_digest);
    let installed = installed.and_then(|path| ManifestFiles::read(&mut Directory::new(path)).ok());
    let installed = installed.map(|files| files.manifest);
    // Someone may have edited the installed manifest, so check it against the lockfile.
    if let (Some(manifest), Some(expected)) = (&installed, locked_digest)
        && manifest.project_digest(|_| None).is_some_and(|digest| digest.matches(expected))
    {
        return Ok(manifest.info.clone());
    }
    if let Some(manifest) = source.and_then(|source| stored_manifest(&fetcher.client, source)) {
        return Ok(manifest.info);
    }
    let archive = match (fetcher.fetch(project).await, installed) {
        // sysand locks no `project_digest`, and its users must be able to work offline too.
        (Err(error), Some(manifest)) if error.is_unreachable() && locked_digest.is_none() => {
            return Ok(manifest.info);
        }
        (fetched, _) => fetched?,
    };
    tasks::blocking(move || Ok(ManifestFiles::read(&mut archive.open()?)?.manifest.info)).await
}
