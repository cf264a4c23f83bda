//! `build`: from a project's folder to an archive that anyone can reproduce.

use std::collections::BTreeMap;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::include::{names_in, open_meta, record};
use crate::error::IoContext;
use crate::fs::{self, AtomicFile, pretty_json};
use crate::kpar::{
    self, Compression, Folder, ProjectFiles, Severity, Topic, Validation, manifest_text,
};
use crate::model::{ArchivePin, Checksum, INFO_FILE, META_FILE, ProjectInfo, ProjectMeta, RelPath};
use crate::resolve::lock_workspace;
use crate::symbols::Language;
use crate::workspace::{JsonFile, Workspace};
use crate::{Error, Result, Session};

/// The options of [`build`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct BuildOptions {
    /// The archive, or for a whole workspace the folder of them; by default in `output/`.
    pub output: Option<PathBuf>,
    /// How the files are stored in the archive.
    pub compression: Compression,
    /// Leave `index` as `.meta.json` has it.
    pub keep_index: bool,
    /// Do not warn of usages of local paths.
    pub allow_path_usage: bool,
}

/// An archive that [`build`] wrote.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Built {
    /// Where it is.
    pub path: PathBuf,
    /// Its size and digest.
    pub pin: ArchivePin,
}

/// Builds the current project, or outside any member every project of the workspace. The
/// project's own files are not changed, and if any project fails nothing is written.
pub fn build(session: &Session, options: &BuildOptions) -> Result<Vec<Built>> {
    let workspace = session.require_workspace()?;
    let _lock = lock_workspace(session, &workspace)?;
    let output = options.output.as_ref().map(|path| session.directory().join(path));
    let output = output.as_deref().map(fs::absolute).transpose()?;
    let folders = workspace.current.clone().map_or_else(
        || workspace.members.iter().map(|(folder, _)| folder.clone()).collect(),
        |folder| vec![folder],
    );
    let mut pending = Vec::<(AtomicFile, Built)>::new();
    for folder in folders {
        let mut project = refreshed(session, &workspace, &folder, options)?;
        let contents = checked(session, &mut project, options)?;
        let name = archive_name(&contents.manifest().info);
        let path = match &output {
            Some(path) if workspace.current.is_some() && !path.is_dir() => path.clone(),
            Some(folder) => folder.join(name),
            None => workspace.root.join("output").join(name),
        };
        if pending.iter().any(|(_, other)| other.path.as_os_str().eq_ignore_ascii_case(&path)) {
            let message = format!("two members would both be built as `{}`", path.display());
            return Err(Error::input(message).hint("build each from its own folder, with a path"));
        }
        path.parent().map(fs::create_dir).transpose()?;
        let mut file = AtomicFile::create(&path)?;
        kpar::pack(&contents, &mut project, options.compression, file.file(), &path)?;
        file.file().rewind().at("read", &path)?;
        let pin = fs::copy_hashed(file.file(), io::sink())
            .map_err(|cause| cause.between(&path, &path))?;
        pending.push((file, Built { path, pin }));
    }
    pending.into_iter().map(|(file, built)| file.commit().map(|()| built)).collect()
}

/// Where `build` puts the current project's archive by default.
pub fn built_archive(session: &Session) -> Result<PathBuf> {
    let workspace = session.require_workspace()?;
    let info = manifest_text(workspace.current()?, INFO_FILE)?.json()?;
    let path = workspace.root.join("output").join(archive_name(&info));
    if path.is_file() {
        Ok(path)
    } else {
        Err(Error::input(format!("`{}` does not exist", path.display()))
            .hint("run `kerpin build` first, or name an archive"))
    }
}

/// The name that sysand gives it, so that either tool publishes what the other built.
fn archive_name(info: &ProjectInfo) -> String {
    let name = info.name.replace(|c: char| !c.is_alphanumeric(), "_");
    format!(
        "{name}-{}.kpar",
        info.version.replace(|c: char| !c.is_alphanumeric() && !".-+".contains(c), "_")
    )
}

/// The project with its symbols and checksums brought up to date, in memory.
fn refreshed(
    session: &Session,
    workspace: &Workspace,
    folder: &Path,
    options: &BuildOptions,
) -> Result<Refreshed> {
    let (info, mut meta) = (JsonFile::open(folder, INFO_FILE)?, open_meta(folder)?);
    info.edited()?.json::<ProjectInfo>()?;
    let listed: ProjectMeta = meta.edited()?.json()?;
    let mut entries = BTreeMap::new();
    // What is unsafe or missing is left as it is, for validation to report with everything else.
    for file in listed
        .checksums()
        .map(|(name, _)| name)
        .chain(listed.index.values())
        .filter_map(|name| RelPath::parse(name).ok())
    {
        let path = file.under(folder);
        if path.is_file() && !entries.contains_key(&file) {
            let language = if options.keep_index { None } else { Language::of(file.as_str()) };
            let names = language.map(|language| names_in(&path, language)).transpose()?.flatten();
            entries.insert(file, (json!(Checksum::sha256(fs::hash_file(&path)?.digest)), names));
        }
    }
    if !entries.is_empty() {
        record(&mut meta, &entries, session.progress());
    }
    match (&workspace.metamodel, &listed.metamodel) {
        (Some(shared), Some(own)) if shared != own => {
            let message = format!(
                "`{}` has the metamodel `{own}`, but its workspace has `{shared}`",
                folder.display()
            );
            return Err(Error::input(message)
                .hint("make them agree, or drop one with `kerpin info metamodel --clear`"));
        }
        (Some(shared), None) => {
            meta.fields.insert("metamodel".to_owned(), shared.as_str().into());
        }
        _ => {}
    }
    // Laid out afresh, so that neither an editor nor git's line ends can change the archive.
    Ok(Refreshed {
        folder: Folder::with_documents(folder),
        info: pretty_json(&info.fields)?,
        meta: pretty_json(&meta.fields)?,
    })
}

fn checked(
    session: &Session,
    project: &mut Refreshed,
    options: &BuildOptions,
) -> Result<kpar::Contents> {
    let mut validation = Validation::of_files(project);
    for problem in validation.problems.iter().filter(|problem| {
        problem.severity < Severity::Broken
            && !(matches!(problem.topic, Topic::PathUsage(_)) && options.allow_path_usage)
    }) {
        let lead =
            if problem.severity > Severity::Warning { "an index would refuse this: " } else { "" };
        session.progress().warning(&format!("{lead}{problem}"));
    }
    let broken: Vec<_> = validation.at_least(Severity::Broken).map(ToString::to_string).collect();
    let refusal = || {
        broken
            .iter()
            .fold(Error::input(format!("`{}` cannot be built", project.origin())), Error::detail)
    };
    if broken.is_empty() { validation.contents.take().ok_or_else(refusal) } else { Err(refusal()) }
}

struct Refreshed {
    folder: Folder,
    info: String,
    meta: String,
}

impl ProjectFiles for Refreshed {
    fn origin(&self) -> String {
        self.folder.origin()
    }

    fn open(&mut self, file: &RelPath) -> Result<Option<Box<dyn Read + '_>>> {
        match file.as_str() {
            INFO_FILE => Ok(Some(Box::new(self.info.as_bytes()))),
            META_FILE => Ok(Some(Box::new(self.meta.as_bytes()))),
            _ => self.folder.open(file),
        }
    }

    fn documents(&self) -> Result<Vec<RelPath>> {
        self.folder.documents()
    }
}
