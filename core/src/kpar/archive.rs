//! Reading a `.kpar`, whoever zipped it and whatever they meant by it.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek};

use zip::ZipArchive;
use zip::unstable::read::ZipIterable;

use super::project_files::ProjectFiles;
use crate::fs::is_litter;
use crate::model::{INFO_FILE, RelPath};
use crate::{Error, Result, limits};

const REPACK: &str = "rebuild the archive with `kerpin build`, or ask its publisher to";

/// An opened archive. Only entries with safe names can be read from it.
pub struct Archive<R = File> {
    zip: ZipArchive<BufReader<R>>,
    origin: String,
    /// By composed name, relative to the project.
    entries: BTreeMap<String, (RelPath, usize)>,
    top_directory: Option<String>,
}

/// How one file is stored.
pub(super) struct Packing {
    pub(super) raw_name: Vec<u8>,
    pub(super) is_deflate64: bool,
}

impl<R: Read + Seek> Archive<R> {
    /// Opens an archive, and refuses it whole if any entry is unsafe.
    pub fn open(reader: R, origin: impl Display) -> Result<Self> {
        let (archive, faults) = Self::inspect(reader, origin)?;
        if faults.is_empty() {
            return Ok(archive);
        }
        Err(Error::integrity(format!("`{}` is not safe to unpack", archive.origin))
            .listing(faults.iter().map(Error::one_line))
            .hint(REPACK))
    }

    /// Opens an archive, and lists its unsafe entries beside it.
    pub fn inspect(reader: R, origin: impl Display) -> Result<(Self, Vec<Error>)> {
        let origin = origin.to_string();
        let unreadable = |cause| {
            Error::integrity(format!("`{origin}` is not a ZIP archive"))
                .caused_by(cause)
                .hint(REPACK)
        };
        let mut reader = BufReader::new(reader);
        // Counted first, because opening it reads the whole directory into memory.
        let declared =
            ZipIterable::try_new(&mut reader, Default::default()).map_err(unreadable)?.len();
        limits::ENTRIES.check(declared as u64, &origin)?;
        let zip = ZipArchive::new(reader).map_err(unreadable)?;
        limits::ENTRIES.check(zip.len() as u64, &origin)?;

        let mut faults = Vec::new();
        if zip.has_duplicate_names() {
            faults.push(Error::input("two entries have the same path").hint("keep one of them"));
        }
        let mut files = Vec::new();
        let mut unpacked = 0_u64;
        for index in 0..zip.len() {
            let entry = zip.by_index_data(index).map_err(unreadable)?;
            unpacked = unpacked.saturating_add(entry.size());
            // macOS writes UTF-8 names without saying so.
            let name = match std::str::from_utf8(entry.name_raw()) {
                Ok(name) => name.replace('\\', "/"),
                Err(_) => entry.name().map_err(unreadable)?.replace('\\', "/"),
            };
            if matches!(name.as_str(), "./" | "/") || name.starts_with("__MACOSX/") {
                continue;
            }
            let refuse =
                |why: &str, fix: &str| Error::input(format!("the entry `{name}` {why}")).hint(fix);
            match RelPath::parse(&name) {
                Err(fault) => faults.push(fault.hint("rename or remove that file")),
                Ok(_) if entry.is_symlink() => {
                    faults.push(refuse("is a link", "put the file itself there"))
                }
                Ok(_) if entry.encrypted() => {
                    faults.push(refuse("is encrypted", "zip it without a password"))
                }
                Ok(_) if name.ends_with('/') => {}
                Ok(path) => files.push((path, index)),
            }
        }
        limits::UNPACKED.check(unpacked, &origin)?;
        faults.extend(collisions(files.iter().map(|(path, _)| path)));

        let top_directory = top_directory(&files);
        let prefix =
            top_directory.as_ref().map(|directory| format!("{directory}/")).unwrap_or_default();
        let inside = |(path, index): &(RelPath, usize)| {
            let path = RelPath::parse(path.as_str().strip_prefix(&prefix)?).ok()?;
            Some((path.composed(), (path, *index)))
        };
        let entries = files.iter().filter_map(inside).collect();
        Ok((Self { zip, origin, entries, top_directory }, faults))
    }

    /// The one directory that holds the project, if it is not at the root.
    pub fn top_directory(&self) -> Option<&str> {
        self.top_directory.as_deref()
    }

    pub(super) fn packing_of(&self, name: &str) -> Option<Packing> {
        let (_, index) = self.entries.get(&RelPath::parse(name).ok()?.composed())?;
        let entry = self.zip.by_index_data(*index).ok()?;
        let is_deflate64 = entry.compression() == zip::CompressionMethod::Deflate64;
        Some(Packing { raw_name: entry.name_raw().to_vec(), is_deflate64 })
    }

    /// A `.project.json` in some directory, if its entry is before that of the project's own.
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

/// The paths that could not all exist on Windows or macOS.
pub(super) fn collisions<'a>(paths: impl Iterator<Item = &'a RelPath> + Clone) -> Vec<Error> {
    let mut faults = Vec::new();
    let mut seen = HashMap::new();
    for path in paths.clone() {
        match seen.insert(path.folded(), path) {
            Some(other) if other == path => faults.push(format!("the path `{path}` occurs twice")),
            Some(other) => faults
                .push(format!("the paths `{other}` and `{path}` differ only by case or accents")),
            None => {}
        }
    }
    for path in paths {
        let folded = path.folded();
        if let Some(file) = folded.match_indices('/').find_map(|(end, _)| seen.get(&folded[..end]))
        {
            faults.push(format!("`{file}` is a file, and also a directory of `{path}`"));
        }
    }
    faults
        .into_iter()
        .map(|fault| Error::input(fault).hint("rename or remove one of them"))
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
            self.zip.by_index(*index).map_err(|cause| damaged(&self.origin, file, &cause))?;
        // The limit on unpacked size was checked against the declared sizes, so hold each to its word.
        let declared = entry.size();
        Ok(Some(Box::new(Declared { entry, left: declared })))
    }

    fn documents(&self) -> Result<Vec<RelPath>> {
        let paths = self.entries.values().map(|(path, _)| path);
        Ok(paths.filter(|path| path.is_document() && !is_litter(path.as_str())).cloned().collect())
    }

    fn unreadable(&self, file: &RelPath, cause: &io::Error) -> Error {
        damaged(&self.origin, file, cause)
    }
}

fn damaged(origin: &str, file: &RelPath, cause: &dyn Display) -> Error {
    Error::integrity(format!("could not unpack `{file}` from `{origin}`"))
        .detail(cause)
        .hint(REPACK)
}

/// An entry that may not run past the size that it declares.
struct Declared<R> {
    entry: R,
    left: u64,
}

impl<R: Read> Read for Declared<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.entry.read(buffer)?;
        self.left = self
            .left
            .checked_sub(count as u64)
            .ok_or_else(|| io::Error::other("it is larger than it declares"))?;
        Ok(count)
    }
}
