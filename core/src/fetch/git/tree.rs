//! Lists the paths in a commit, and resolves its symbolic links.

use std::collections::BTreeMap;

use super::repository::Repository;
use crate::model::Commit;
use crate::{Error, ErrorKind, Result, limits};

/// Linux's limits on the length of a symbolic link, and on the number of links in one path.
const MAX_LINK_LENGTH: u64 = 4096;
const MAX_LINKS: usize = 40;

/// A reference to a file's contents in git's object store.
#[derive(Debug, Clone)]
pub(super) struct Blob {
    object: String,
    pub(super) size: u64,
}

enum TreeEntry {
    File(Blob),
    Directory,
    Link(String),
    Submodule,
}

/// The result of resolving a path. The paths in the variants have their symbolic links resolved.
pub(super) enum Target<'a> {
    File(String, &'a Blob),
    Directory(String),
    Absent,
    /// The path is inside this submodule.
    Submodule(String),
    /// This symbolic link points outside the repository, or forms a loop.
    BadLink(String),
}

pub(super) struct CommitTree(BTreeMap<String, TreeEntry>);

impl CommitTree {
    pub(super) fn read(repository: &Repository, commit: &Commit) -> Result<Self> {
        let commit = commit.to_string();
        let listing =
            repository.run(&mut repository.git(&["ls-tree", "-r", "-t", "-l", "-z", &commit]))?;
        let (mut entries, mut links) = (BTreeMap::new(), Vec::new());
        for line in String::from_utf8_lossy(&listing).split('\0') {
            let Some((fields, path)) = line.split_once('\t') else { continue };
            let [mode, kind, object, size] = fields.split_whitespace().collect::<Vec<_>>()[..]
            else {
                continue;
            };
            let blob = Blob { object: object.to_owned(), size: size.parse().unwrap_or_default() };
            let entry = match (kind, mode) {
                ("tree", _) => TreeEntry::Directory,
                ("commit", _) => TreeEntry::Submodule,
                (_, "120000") => {
                    links.extend((blob.size <= MAX_LINK_LENGTH).then(|| (path.to_owned(), blob)));
                    continue;
                }
                _ => TreeEntry::File(blob),
            };
            entries.insert(path.to_owned(), entry);
        }
        let targets = read_blobs(repository, links.iter().map(|(_, blob)| blob).collect())?;
        for ((path, _), target) in links.into_iter().zip(targets) {
            entries.insert(path, TreeEntry::Link(String::from_utf8_lossy(&target).into_owned()));
        }
        Ok(Self(entries))
    }

    pub(super) fn follow(&self, path: &str) -> Target<'_> {
        let mut pending: Vec<_> = path.rsplit('/').collect();
        let mut reached = Vec::new();
        let mut links = Vec::new();
        while let Some(name) = pending.pop() {
            match name {
                "" | "." => continue,
                ".." if reached.pop().is_some() => continue,
                ".." => return Target::BadLink(links.pop().unwrap_or_default()),
                _ => reached.push(name),
            }
            let current = reached.join("/");
            match self.0.get(&current) {
                Some(TreeEntry::Directory) => {}
                Some(TreeEntry::File(blob)) if pending.is_empty() => {
                    return Target::File(current, blob);
                }
                Some(TreeEntry::File(_)) | None => return Target::Absent,
                Some(TreeEntry::Submodule) => return Target::Submodule(current),
                Some(TreeEntry::Link(target)) => {
                    let is_absolute = target.starts_with('/') || target.get(1..2) == Some(":");
                    if is_absolute || links.len() == MAX_LINKS {
                        return Target::BadLink(current);
                    }
                    links.push(current);
                    reached.pop();
                    pending.extend(target.rsplit('/'));
                }
            }
        }
        Target::Directory(reached.join("/"))
    }

    /// Returns the paths under `directory`, relative to that directory.
    pub(super) fn below(&self, directory: &str) -> Vec<&str> {
        let prefix = if directory.is_empty() { String::new() } else { format!("{directory}/") };
        self.0.range(prefix.clone()..).map_while(|(path, _)| path.strip_prefix(&prefix)).collect()
    }

    /// Returns the directories that contain a file called `name`. The root directory is `.`.
    pub(super) fn directories_with(&self, name: &str) -> impl Iterator<Item = &str> {
        self.0.keys().filter_map(move |path| {
            let (directory, last) = path.rsplit_once('/').unwrap_or((".", path));
            (last == name).then_some(directory)
        })
    }
}

/// Returns the contents of each of `blobs`.
pub(super) fn read_blobs(repository: &Repository, blobs: Vec<&Blob>) -> Result<Vec<Vec<u8>>> {
    if blobs.is_empty() {
        return Ok(Vec::new());
    }
    let total = blobs.iter().fold(0, |total: u64, blob| total.saturating_add(blob.size));
    limits::IN_MEMORY.check(total, &repository.url)?;
    let request: String = blobs.iter().flat_map(|blob| [&blob.object, "\n"]).collect();
    let mut command = repository.git(&["cat-file", "--batch"]);
    let output = repository.run(command.stdin(repository.input(request.as_bytes())?))?;

    let mut rest = output.as_slice();
    let mut next = |blob: &Blob| {
        let header = format!("{} blob {}\n", blob.object, blob.size);
        let size = usize::try_from(blob.size).ok()?;
        let (bytes, after) = rest.strip_prefix(header.as_bytes())?.split_at_checked(size)?;
        rest = after.strip_prefix(b"\n")?;
        Some(bytes.to_vec())
    };
    blobs.into_iter().map(&mut next).collect::<Option<_>>().ok_or_else(|| {
        Error::new(
            ErrorKind::Network,
            format!("`{}` did not send every file of the commit", repository.url),
        )
        .hint("check that `git clone` works for that URL")
    })
}
