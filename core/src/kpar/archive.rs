//! Reads a `.kpar` archive. Any ZIP tool may have written the archive, and it may be malicious.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek};

use zip::ZipArchive;
use zip::unstable::read::ZipIterable;

use super::project_files::ProjectFiles;
use crate::fs::is_os_metadata_file;
use crate::model::{INFO_FILE, RelPath};
use crate::{Error, Result, limits};

const REBUILD_HINT: &str =
    "rebuild the archive with `kerpin build`, or contact the project's author";

/// An opened archive. Only entries with safe names can be read from it.
pub struct Archive<R = File> {
    zip: ZipArchive<BufReader<R>>,
    origin: String,
    /// Each file's path and ZIP index. The key is the path within the project, in Unicode NFC.
    entries: BTreeMap<String, (RelPath, usize)>,
    top_directory: Option<String>,
}

/// How one file is stored in the archive.
pub(super) struct Packing {
    pub(super) raw_name: Vec<u8>,
    pub(super) is_deflate64: bool,
}

impl<R: Read + Seek> Archive<R> {
    /// Opens an archive. Rejects the whole archive if any entry is unsafe.
    pub fn open(reader: R, origin: impl Display) -> Result<Self> {
        let (archive, problems) = Self::inspect(reader, origin)?;
        if problems.is_empty() {
            return Ok(archive);
        }
        Err(Error::integrity(format!("`{}` is not safe to unpack", archive.origin))
            .listing(problems.iter().map(Error::one_line))
            .hint(REBUILD_HINT))
    }

    /// Opens an archive, and also returns an error for each unsafe entry.
    pub fn inspect(reader: R, origin: impl Display) -> Result<(Self, Vec<Error>)> {
        let origin = origin.to_string();
        let unreadable = |cause| {
            Error::integrity(format!("`{origin}` is not a ZIP archive"))
                .caused_by(cause)
                .hint(REBUILD_HINT)
        };
        let mut reader = BufReader::new(reader);
        // Count the entries first, because `ZipArchive::new` loads all of them into memory.
        let declared =
            ZipIterable::try_new(&mut reader, Default::default()).map_err(unreadable)?.len();
        limits::ENTRIES.check(declared as u64, &origin)?;
        let zip = ZipArchive::new(reader).map_err(unreadable)?;
        limits::ENTRIES.check(zip.len() as u64, &origin)?;

        let mut problems = Vec::new();
        if zip.has_duplicate_names() {
            problems.push(Error::input("two entries have the same path").hint("keep one of them"));
        }
        let mut files = Vec::new();
        let mut unpacked = 0_u64;
        for index in 0..zip.len() {
            let entry = zip.by_index_data(index).map_err(unreadable)?;
            unpacked = unpacked.saturating_add(entry.size());
            // macOS writes UTF-8 names without setting the UTF-8 flag.
            let name = match std::str::from_utf8(entry.name_raw()) {
                Ok(name) => name.replace('\\', "/"),
                Err(_) => entry.name().map_err(unreadable)?.replace('\\', "/"),
            };
            if matches!(name.as_str(), "./" | "/") || name.starts_with("__MACOSX/") {
                continue;
            }
            let entry_error = |reason: &str, fix: &str| {
                Error::input(format!("the entry `{name}` {reason}")).hint(fix)
            };
            match RelPath::parse(&name) {
                Err(problem) => problems.push(problem.hint("rename or remove that file")),
                Ok(_) if entry.is_symlink() => problems
                    .push(entry_error("is a link", "replace the link with a copy of the file")),
                Ok(_) if entry.encrypted() => problems
                    .push(entry_error("is encrypted", "create the archive without a password")),
                Ok(_) if name.ends_with('/') => {}
                Ok(path) => files.push((path, index)),
            }
        }
        limits::UNPACKED.check(unpacked, &origin)?;
        problems.extend(collisions(files.iter().map(|(path, _)| path)));

        let top_directory = top_directory(&files);
        let prefix =
            top_directory.as_ref().map(|directory| format!("{directory}/")).unwrap_or_default();
        let inside = |(path, index): &(RelPath, usize)| {
            let path = RelPath::parse(path.as_str().strip_prefix(&prefix)?).ok()?;
            Some((path.composed(), (path, *index)))
        };
        let entries = files.iter().filter_map(inside).collect();
        Ok((Self { zip, origin, entries, top_directory }, problems))
    }

    /// Returns the directory that contains the project, or `None` if the project is at the root.
    pub fn top_directory(&self) -> Option<&str> {
        self.top_directory.as_deref()
    }

    /// Returns the path and the unpacked size of each of the project's files, sorted by path.
    pub fn files(&self) -> impl Iterator<Item = (&RelPath, u64)> {
        let size = |index| self.zip.by_index_data(index).map_or(0, |entry| entry.size());
        self.entries.values().map(move |(path, index)| (path, size(*index)))
    }

    pub(super) fn packing_of(&self, name: &str) -> Option<Packing> {
        let (_, index) = self.entries.get(&RelPath::parse(name).ok()?.composed())?;
        let entry = self.zip.by_index_data(*index).ok()?;
        let is_deflate64 = entry.compression() == zip::CompressionMethod::Deflate64;
        Some(Packing { raw_name: entry.name_raw().to_vec(), is_deflate64 })
    }

    /// Returns the name of a nested `.project.json` whose entry comes before the project's own.
    pub(super) fn earlier_manifest(&self) -> Option<String> {
        let (_, own) = self.entries.get(INFO_FILE)?;
        (0..*own).find_map(|index| {
            let name = String::from_utf8_lossy(self.zip.by_index_data(index).ok()?.name_raw())
                .into_owned();
            name.strip_suffix(INFO_FILE)?.ends_with('/').then_some(name)
        })
    }
}

fn top_directory(files: &[(RelPath, usize)]) -> Option<String> {
    let names = || files.iter().map(|(path, _)| path.as_str());
    if names().any(|name| name == INFO_FILE) {
        return None;
    }
    let mut directories =
        names().filter_map(|name| name.split_once('/')).filter(|(_, rest)| *rest == INFO_FILE);
    match (directories.next(), directories.next()) {
        (Some((directory, _)), None) => Some(directory.to_owned()),
        _ => None,
    }
}

/// Returns an error for each pair of paths that cannot both exist on Windows or macOS.
pub(super) fn collisions<'a>(paths: impl Iterator<Item = &'a RelPath> + Clone) -> Vec<Error> {
    let mut problems = Vec::new();
    let mut seen = HashMap::new();
    for path in paths.clone() {
        match seen.insert(path.folded(), path) {
            Some(other) if other == path => {
                problems.push(format!("the path `{path}` occurs twice"))
            }
            Some(other) => problems
                .push(format!("the paths `{other}` and `{path}` differ only by case or accents")),
            None => {}
        }
    }
    for path in paths {
        let folded = path.folded();
        if let Some(file) = folded.match_indices('/').find_map(|(end, _)| seen.get(&folded[..end]))
        {
            problems.push(format!("`{file}` is a file, and also a directory of `{path}`"));
        }
    }
    problems
        .into_iter()
        .map(|problem| Error::input(problem).hint("rename or remove one of them"))
        .collect()
}

impl<R: Read + Seek> ProjectFiles for Archive<R> {
    fn origin(&self) -> String {
        self.origin.clone()
    }

    fn open(&mut self, file: &RelPath) -> Result<Option<Box<dyn Read + '_>>> {
        let Some((_, index)) = self.entries.get(&file.composed()) else {
            return Ok(None);
        };
        let entry =
            self.zip.by_index(*index).map_err(|cause| unpack_error(&self.origin, file, &cause))?;
        // The limit on the unpacked size was checked against the declared sizes, so no entry may
        // exceed its declared size.
        let declared = entry.size();
        Ok(Some(Box::new(SizeLimited { entry, remaining: declared })))
    }

    fn documents(&self) -> Result<Vec<RelPath>> {
        let paths = self.entries.values().map(|(path, _)| path);
        Ok(paths
            .filter(|path| path.is_document() && !is_os_metadata_file(path.as_str()))
            .cloned()
            .collect())
    }

    fn unreadable(&self, file: &RelPath, cause: &io::Error) -> Error {
        unpack_error(&self.origin, file, cause)
    }
}

fn unpack_error(origin: &str, file: &RelPath, cause: &dyn Display) -> Error {
    Error::integrity(format!("could not unpack `{file}` from `{origin}`"))
        .detail(cause)
        .hint(REBUILD_HINT)
}

/// A reader that fails if an entry is larger than its declared size.
struct SizeLimited<R> {
    entry: R,
    remaining: u64,
}

impl<R: Read> Read for SizeLimited<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.entry.read(buffer)?;
        self.remaining = self
            .remaining
            .checked_sub(count as u64)
            .ok_or_else(|| io::Error::other("the entry is larger than its declared size"))?;
        Ok(count)
    }
}
