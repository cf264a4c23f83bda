//! Reads a project's files from a commit, as git would check them out with no user configuration.

use std::collections::BTreeMap;

use super::repository::Repository;
use super::tree::{Blob, CommitTree, Target, read_blobs};
use crate::digest::Digest;
use crate::error::IoContext;
use crate::fetch::spec::GitSpec;
use crate::fs::Text;
use crate::kpar::{
    InMemory, MODEL_TOML, ManifestFiles, lfs_pointer, model_toml_error, parse_lfs_pointer,
};
use crate::model::{ArchivePin, Commit, INFO_FILE, META_FILE, RelPath};
use crate::symbols::Language;
use crate::{Error, ErrorKind, Result, limits};

struct Checkout<'a> {
    repository: &'a Repository,
    commit: &'a Commit,
    tree: &'a CommitTree,
    /// The project's directory, with all symbolic links resolved.
    directory: String,
    project: InMemory,
    size: u64,
}

/// A project file, and its checksum from `.meta.json`, if any.
type RequestedFile = (RelPath, Option<Digest>);

/// Returns the project's files, and an error for each documentation file that had to be skipped.
pub(in crate::fetch) fn read(
    repository: &Repository,
    commit: &Commit,
    git: &GitSpec,
) -> Result<(InMemory, Vec<Error>)> {
    let tree = CommitTree::read(repository, commit)?;
    let directory = project_directory(&tree, git)?;
    // Populate git's index, where git looks for `.gitattributes` and git-lfs for `.lfsconfig`.
    repository.run(&mut repository.git(&["read-tree", &commit.to_string()]))?;
    let project = InMemory { origin: git.origin(), files: BTreeMap::new() };
    let mut checkout = Checkout { repository, commit, tree: &tree, directory, project, size: 0 };

    checkout.load([INFO_FILE, META_FILE].map(|name| (RelPath::known(name), None)).into(), Err)?;
    let manifest_files = ManifestFiles::read(&mut checkout.project)?;
    let models = manifest_files.model_files()?.into_iter();
    checkout.load(
        models.map(|(file, listed)| (file, listed.and_then(Digest::from_hex))).collect(),
        Err,
    )?;
    let mut skipped = Vec::new();
    checkout.load(checkout.documents(), |error| {
        skipped.push(error);
        Ok(())
    })?;
    Ok((checkout.project, skipped))
}

/// Returns the contents that match the `listed` checksum, if any. Git may have converted the line
/// endings after the author computed the checksum.
fn match_checksum(stored: &[u8], listed: Digest) -> Option<Vec<u8>> {
    if Digest::of(stored) == listed {
        return Some(stored.to_vec());
    }
    let with_crlf = std::str::from_utf8(stored).ok()?.replace("\r\n", "\n").replace('\n', "\r\n");
    (Digest::of(&with_crlf) == listed).then(|| with_crlf.into_bytes())
}

/// Rejects a model file that needs a git filter to be readable, such as a git-crypt encrypted file.
fn require_text(file: &RelPath, bytes: &[u8], origin: &str) -> Result<()> {
    if Language::of(file.as_str()).is_none()
        || !bytes.contains(&0)
        || Text::decode(bytes, file).is_ok()
    {
        return Ok(());
    }
    Err(Error::input(format!(
        "`{file}` of `{origin}` is not stored as text, and Kerpin does not run git filters"
    ))
    .hint("if the repository encrypts the file, use an unlocked clone as `src_path`"))
}

fn project_directory(tree: &CommitTree, git: &GitSpec) -> Result<String> {
    let subdirectory = git.selection.subdirectory.as_ref().map_or("", RelPath::as_str);
    match tree.follow(subdirectory) {
        Target::Directory(directory)
            if !matches!(tree.follow(&format!("{directory}/{INFO_FILE}")), Target::Absent) =>
        {
            return Ok(directory);
        }
        target => reject_unreachable(&target, subdirectory, git.url.as_str())?,
    }
    if let Target::Directory(directory) = tree.follow(subdirectory)
        && !matches!(tree.follow(&format!("{directory}/{MODEL_TOML}")), Target::Absent)
    {
        return Err(model_toml_error(git.origin()));
    }
    let place = if subdirectory.is_empty() {
        "at its root".to_owned()
    } else {
        format!("in `{subdirectory}`")
    };
    let version = git
        .selection
        .reference
        .as_ref()
        .map(|reference| format!(" at the {reference}"))
        .unwrap_or_default();
    let error = Error::input(format!("`{}`{version} has no `{INFO_FILE}` {place}", git.url));
    let others: Vec<_> = tree.directories_with(INFO_FILE).collect();
    if others.is_empty() {
        return Err(
            error.hint("the commit contains no project; check the URL, and the tag or branch")
        );
    }
    Err(error
        .listing(others.iter().map(|directory| format!("there is a project in `{directory}`")))
        .hint("pass the directory to `kerpin add` with `--subdirectory`, or set `subdirectory` in `sysand.toml`"))
}

fn reject_unreachable(target: &Target<'_>, path: &str, origin: &str) -> Result<()> {
    match target {
        Target::Submodule(submodule) => Err(Error::input(format!(
            "`{path}` of `{origin}` is in the submodule `{submodule}`, and Kerpin does not fetch submodules"
        ))
        .hint("use the submodule's repository as the source, or run `git clone --recurse-submodules` and use the clone as `src_path`")),
        Target::BadLink(link) => Err(Error::input(format!(
            "`{path}` of `{origin}` uses the symbolic link `{link}`, which points outside the repository or forms a loop"
        ))
        .hint("ask the project's author to commit the file instead of a link")),
        Target::File(..) | Target::Directory(_) | Target::Absent => Ok(()),
    }
}

impl Checkout<'_> {
    fn documents(&self) -> Vec<RequestedFile> {
        let mut names = vec!["README.md".to_owned(), "CHANGELOG.md".to_owned()];
        if let Target::Directory(licences) =
            self.tree.follow(&format!("{}/LICENSES", self.directory))
        {
            names.extend(self.tree.below(&licences).iter().map(|name| format!("LICENSES/{name}")));
        }
        let files = names.iter().filter_map(|name| RelPath::parse(name).ok());
        files
            .filter(|file| !self.project.files.contains_key(file))
            .map(|file| (file, None))
            .collect()
    }

    /// Reads the `requested` files that exist. If a file exists but cannot be read, `on_error`
    /// decides whether to continue.
    fn load(
        &mut self,
        requested: Vec<RequestedFile>,
        mut on_error: impl FnMut(Error) -> Result<()>,
    ) -> Result<()> {
        let mut found: Vec<(RequestedFile, String, &Blob)> = Vec::new();
        for (file, listed) in requested {
            match self.tree.follow(&format!("{}/{file}", self.directory)) {
                Target::File(path, blob) => found.push(((file, listed), path, blob)),
                other => reject_unreachable(&other, file.as_str(), &self.project.origin)
                    .or_else(&mut on_error)?,
            }
        }
        let stored = read_blobs(self.repository, found.iter().map(|(_, _, blob)| *blob).collect())?;
        let mut converted =
            self.convert(found.iter().map(|(_, path, _)| path.as_str()).collect())?.into_iter();
        for (((file, listed), ..), stored) in found.into_iter().zip(stored) {
            let converted = converted.next();
            let bytes = if let Some(pointer) = parse_lfs_pointer(&stored) {
                self.count(pointer.size)?;
                match fetch_lfs_file(self.repository, &file, pointer) {
                    Ok(bytes) => bytes,
                    Err(error) => {
                        on_error(error)?;
                        continue;
                    }
                }
            } else if let Some(bytes) = listed.and_then(|listed| match_checksum(&stored, listed)) {
                self.count(bytes.len() as u64)?;
                bytes
            } else if let Some(path) = converted {
                self.count(path.metadata().at("read", &path)?.len())?;
                std::fs::read(&path).at("read", &path)?
            } else {
                self.count(stored.len() as u64)?;
                stored
            };
            if listed.is_none() {
                require_text(&file, &bytes, &self.project.origin)?;
            }
            self.project.files.insert(file, bytes);
        }
        Ok(())
    }

    fn count(&mut self, size: u64) -> Result<()> {
        self.size = self.size.saturating_add(size);
        limits::IN_MEMORY.check(self.size, &self.project.origin)
    }

    /// Applies the conversions in `.gitattributes`, and returns a temporary file for each path.
    /// Returns no files if the commit has no `.gitattributes`.
    fn convert(&self, paths: Vec<&str>) -> Result<Vec<std::path::PathBuf>> {
        if paths.is_empty() || self.tree.directories_with(".gitattributes").next().is_none() {
            return Ok(Vec::new());
        }
        let request: String = paths.iter().flat_map(|path| [*path, "\0"]).collect();
        let mut command = self.repository.git(&["checkout-index", "--temp", "--stdin", "-z"]);
        command.env("GIT_ATTR_SOURCE", self.commit.to_string());
        let output =
            self.repository.run(command.stdin(self.repository.input(request.as_bytes())?))?;
        let output = String::from_utf8_lossy(&output);
        let names = output.split('\0').filter_map(|line| line.split_once('\t'));
        Ok(names.map(|(temporary, _)| self.repository.path(temporary)).collect())
    }
}

/// Downloads the file that `pointer` describes with the user's `git lfs`, and verifies its digest.
fn fetch_lfs_file(repository: &Repository, file: &RelPath, pointer: ArchivePin) -> Result<Vec<u8>> {
    let origin = format!("remote.origin.url={}", repository.url);
    let mut command = repository.git(&[
        "-c",
        &origin,
        "-c",
        "remote.lfsDefault=origin",
        "lfs",
        "smudge",
        "--",
        file.as_str(),
    ]);
    let output =
        repository.output(command.stdin(repository.input(lfs_pointer(pointer).as_bytes())?))?;
    if output.status.success() && Digest::of(&output.stdout) == pointer.digest {
        return Ok(output.stdout);
    }
    let what = format!("`{file}` of `{}` is stored in Git LFS", repository.url);
    if !repository.output(&mut repository.git(&["lfs", "version"]))?.status.success() {
        return Err(Error::input(format!("{what}, and git-lfs is not installed"))
            .hint("install git-lfs, and run the command again"));
    }
    let stderr = String::from_utf8_lossy(&output.stderr);
    // The other lines refer to a log file in the temporary repository.
    let causes: Vec<_> =
        stderr.lines().filter(|line| line.starts_with("Error downloading")).collect();
    Err(Error::new(ErrorKind::Network, format!("{what}, and could not be fetched"))
        .quoting(&if causes.is_empty() { stderr.to_string() } else { causes.join("\n") })
        .hint("check that `git lfs pull` works in a clone of the repository"))
}
