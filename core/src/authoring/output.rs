//! Names the archives that `build` writes, and finds a project's archive again.
//!
//! All members of a workspace share one output directory. Two members can have the same name, so a
//! file name alone does not show which project an archive contains.

use std::collections::HashMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use semver::Version;

use crate::error::IoContext;
use crate::kpar::{Archive, Contents, ManifestFiles, read_info};
use crate::model::ProjectInfo;
use crate::workspace::Workspace;
use crate::{Digest, Error, Result, fs};

/// The default directory for archives, which is in the workspace's root.
pub(crate) const OUTPUT_DIRECTORY: &str = "output";

/// Gives each member's archive a file name that no other member uses.
pub(crate) struct ArchiveNames<'a> {
    root: &'a Path,
    /// The number of members that could use each name. The names are in lower case, because Windows
    /// and macOS ignore case.
    users: HashMap<String, usize>,
}

impl<'a> ArchiveNames<'a> {
    /// `version` replaces the members' own versions, as in `build --version`.
    pub(crate) fn new(workspace: &'a Workspace, version: Option<&Version>) -> Self {
        let mut users = HashMap::new();
        for directory in workspace.directories() {
            // A member that cannot be read must not prevent building the other members.
            let Ok(mut info) = read_info(directory) else { continue };
            if let Some(version) = version {
                info.version = version.to_string();
            }
            for name in [plain_name(&info), name_with_publisher(&info)] {
                *users.entry(name.to_lowercase()).or_default() += 1;
            }
        }
        Self { root: &workspace.root, users }
    }

    /// Returns the file name for the archive of the member in `directory`.
    pub(crate) fn of(&self, directory: &Path, info: &ProjectInfo) -> String {
        for name in [plain_name(info), name_with_publisher(info)] {
            if self.users.get(&name.to_lowercase()).is_none_or(|users| *users == 1) {
                return name;
            }
        }
        let path_digest = Digest::of(fs::relative(self.root, directory)).hex();
        format!("{}-{}", &path_digest[..8], plain_name(info))
    }
}

/// Returns the file name that sysand uses, so that each tool can publish the other tool's archive.
fn plain_name(info: &ProjectInfo) -> String {
    let version = info.version.replace(|c: char| !c.is_alphanumeric() && !".-+".contains(c), "_");
    format!("{}-{version}.kpar", for_file_name(&info.name))
}

fn name_with_publisher(info: &ProjectInfo) -> String {
    let publisher = info.publisher.as_deref().unwrap_or("_");
    format!("{}-{}", for_file_name(publisher), plain_name(info))
}

fn for_file_name(text: &str) -> String {
    text.replace(|c: char| !c.is_alphanumeric(), "_")
}

/// Returns the path of the current project's archive in the default directory.
pub(crate) fn find_archive(workspace: &Workspace) -> Result<PathBuf> {
    let directory = workspace.current()?;
    let info = read_info(directory)?;
    let output = workspace.root.join(OUTPUT_DIRECTORY);
    let expected = output.join(ArchiveNames::new(workspace, None).of(directory, &info));
    // sysand always uses the plain name, even if members share that name.
    let paths = [expected.clone(), output.join(plain_name(&info))];
    let Some(path) = paths.into_iter().find(|path| path.is_file()) else {
        return Err(Error::input(format!("`{}` does not exist", expected.display()))
            .hint("run `kerpin build` first, or give the path of an archive")
            .hint("after `build --version`, you have to give the path"));
    };
    // An unreadable archive is returned, because validation explains that problem.
    match info_in_archive(&path) {
        Some(found) if describe(&found) != describe(&info) => Err(Error::input(format!(
            "`{}` contains {}, but this project is {}",
            path.display(),
            describe(&found),
            describe(&info)
        ))
        .hint("run `kerpin build` to write this project's archive")),
        _ => Ok(path),
    }
}

pub(crate) fn open_archive(path: &Path) -> Result<Archive> {
    Archive::open(File::open(path).at("read", path)?, path.display())
}

/// Returns the `.project.json` of the archive at `path`, if the archive can be read.
pub(crate) fn info_in_archive(path: &Path) -> Option<ProjectInfo> {
    Some(ManifestFiles::read(&mut open_archive(path).ok()?).ok()?.manifest.info)
}

/// Returns the verified files of the archive at `path`, if the archive is valid.
pub(crate) fn contents_of(path: &Path) -> Option<Contents> {
    Contents::verify(&mut open_archive(path).ok()?).ok()
}

fn describe(info: &ProjectInfo) -> String {
    match &info.publisher {
        Some(publisher) => format!("{publisher}/{} {}", info.name, info.version),
        None => format!("{} {}", info.name, info.version),
    }
}
