//! Selects the archives to publish, and finds the project that each archive was built from.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use crate::authoring::{
    ArchiveNames, Draft, OUTPUT_DIRECTORY, VerifiedRelease, contents_of, find_archive,
    info_in_archive, is_built_from, open_meta,
};
use crate::fs::{files_under, is_os_metadata_file};
use crate::kpar::{Compression, read_info};
use crate::model::{Iri, ProjectInfo};
use crate::resolve::lock_workspace;
use crate::workspace::{Workspace, published_iri};
use crate::{Error, Result, Session};

/// The archives that the user wants to publish.
#[derive(Debug, Clone)]
pub enum Selection {
    /// The archive that `build` wrote for the current project.
    CurrentProject,
    /// Archives, or directories to search for archives.
    Paths(Vec<PathBuf>),
    /// The archive of every member. A missing or outdated archive is built first.
    Workspace,
}

#[derive(Debug, Clone)]
pub(crate) struct SelectedArchive {
    pub(crate) path: PathBuf,
    /// The directory of the archive's project, if that project is in the user's workspace.
    pub(crate) member: Option<PathBuf>,
    /// The IRI to publish under. `None` selects the IRI that the publisher and name form.
    pub(crate) iri: Option<Iri>,
}

impl SelectedArchive {
    pub(crate) fn without_project(path: PathBuf) -> Self {
        Self { path, member: None, iri: None }
    }

    fn of_member(
        path: PathBuf,
        workspace: &Workspace,
        directory: &Path,
        info: &ProjectInfo,
    ) -> Self {
        let iri = published_iri(info, workspace.iris_of(directory));
        Self { path, member: Some(directory.to_owned()), iri }
    }
}

/// Returns the user's workspace, if there is one, and the selected archives.
pub(crate) fn select(
    session: &Session,
    selection: &Selection,
) -> Result<(Option<Workspace>, Vec<SelectedArchive>)> {
    match selection {
        Selection::CurrentProject => {
            let workspace = session.require_workspace()?;
            let directory = workspace.current_or_suggest_flag()?;
            let path = find_archive(&workspace)?;
            let archive =
                SelectedArchive::of_member(path, &workspace, directory, &read_info(directory)?);
            Ok((Some(workspace), vec![archive]))
        }
        Selection::Paths(typed) => {
            let paths: Vec<_> = typed.iter().map(|path| session.directory().join(path)).collect();
            let paths = archives_in(&paths)?;
            // Ignore errors, because an archive can be published even from a broken workspace.
            let workspace = session.find_workspace().ok().flatten();
            let archives = match &workspace {
                Some(workspace) => with_members(paths, workspace),
                None => paths.into_iter().map(SelectedArchive::without_project).collect(),
            };
            Ok((workspace, archives))
        }
        Selection::Workspace => {
            let workspace = session.require_workspace()?;
            let archives = build_if_outdated(session, &workspace)?;
            Ok((Some(workspace), archives))
        }
    }
}

/// Returns `paths`, with each directory replaced by the `.kpar` files under it.
pub fn archives_in(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut archives = Vec::new();
    for path in paths {
        if !path.is_dir() {
            archives.push(path.clone());
            continue;
        }
        let before = archives.len();
        for (name, _) in files_under(path)? {
            if name.to_ascii_lowercase().ends_with(".kpar") && !is_os_metadata_file(&name) {
                archives.push(path.join(name));
            }
        }
        if archives.len() == before {
            return Err(Error::input(format!("`{}` contains no `.kpar` file", path.display()))
                .hint("check the path, or create an archive with `kerpin build`"));
        }
    }
    Ok(archives)
}

/// Matches each archive with the member that has the same publisher and name.
fn with_members(paths: Vec<PathBuf>, workspace: &Workspace) -> Vec<SelectedArchive> {
    let mut members = HashMap::<_, Vec<_>>::new();
    for directory in workspace.directories() {
        if let Ok(info) = read_info(directory) {
            let key = (info.publisher.clone(), info.name.clone());
            members.entry(key).or_default().push((directory, info));
        }
    }
    let names = ArchiveNames::new(workspace, None);
    let member_of = |path: &Path| {
        let info = info_in_archive(path)?;
        match &members.get(&(info.publisher, info.name))?[..] {
            [only] => Some(only),
            // These members differ only in their `iris`, so a guess could publish the wrong project.
            several => {
                let by_file_name = several
                    .iter()
                    .find(|(directory, info)| path.ends_with(names.of(directory, info)));
                by_file_name.or(several
                    .iter()
                    .find(|(directory, _)| workspace.current.as_deref() == Some(directory)))
            }
        }
    };
    let mut archives = Vec::new();
    for path in paths {
        archives.push(match member_of(&path) {
            Some((directory, info)) => SelectedArchive::of_member(path, workspace, directory, info),
            None => SelectedArchive::without_project(path),
        });
    }
    archives
}

/// Returns the archive of each member. An archive that is up to date is kept, because it may have
/// been built with other options.
fn build_if_outdated(session: &Session, workspace: &Workspace) -> Result<Vec<SelectedArchive>> {
    workspace.require_members()?;
    let _lock = lock_workspace(session, workspace)?;
    let names = ArchiveNames::new(workspace, None);
    let mut archives = Vec::new();
    for directory in workspace.directories() {
        let draft = Draft::read(directory, open_meta(directory)?)?;
        let path = workspace.root.join(OUTPUT_DIRECTORY).join(names.of(directory, &draft.info));
        let is_up_to_date = contents_of(&path).is_some_and(|contents| {
            contents.manifest().info.version == draft.info.version
                && is_built_from(&contents, &draft, workspace)
        });
        if !is_up_to_date {
            // The next step validates the archive, and reports its problems.
            let release = VerifiedRelease::of(&draft, workspace, false, |_| {})?;
            release.pack(&path, Compression::default())?.0.commit()?;
            session.progress().notice(&format!("Built `{}`", path.display()));
        }
        archives.push(SelectedArchive::of_member(path, workspace, directory, &draft.info));
    }
    Ok(archives)
}
