//! Records the files that were installed into each directory, so that later edits can be detected.

use std::collections::{BTreeMap, HashSet};
use std::fs::Metadata;
use std::path::Path;
use std::time::UNIX_EPOCH;

use serde::{Deserialize, Serialize};

use super::names::LibDirectory;
use crate::digest::Digest;
use crate::error::IoContext;
use crate::fs::{self, Text, files_under, hash_file, is_os_metadata_file, pretty_json};
use crate::kpar::{Contents, Directory, ManifestFiles, ProjectFiles, differs_only_in_line_endings};
use crate::model::{INFO_FILE, META_FILE, RelPath, Source, composed};
use crate::{Error, Result, limits};

pub(super) const RECEIPTS_FILE: &str = "kerpin-receipts.json";
const RECEIPTS_VERSION: u32 = 1;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Receipts {
    version: u32,
    /// Sorted by directory.
    pub(super) receipts: Vec<Receipt>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Receipt {
    #[serde(rename = "folder")]
    pub(super) directory: LibDirectory,
    /// See [`origin`].
    pub(super) origin: String,
    pub(super) project_digest: Digest,
    files: BTreeMap<RelPath, FileRecord>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct FileRecord {
    digest: Digest,
    /// The file's size and modification time when it last matched `digest`.
    seen: Option<(u64, u64)>,
}

/// How a directory differs from a receipt.
#[derive(Debug, Default)]
pub(super) struct DirectoryDiff {
    pub(super) edited: Vec<String>,
    /// The files in `edited` that differ only in their line endings.
    pub(super) converted: Vec<String>,
    pub(super) added: Vec<String>,
    pub(super) missing: Vec<RelPath>,
}

impl DirectoryDiff {
    /// Returns a message for each file that was edited or added.
    pub(super) fn describe(&self, lib_dir: &LibDirectory) -> Vec<String> {
        let converted: HashSet<_> = self.converted.iter().collect();
        let message = |name, change| format!("`.sysand/{}/{name}` {change}", lib_dir.to_path());
        let mut messages = Vec::new();
        for name in &self.edited {
            let change = if converted.contains(name) { CONVERTED } else { "was edited" };
            messages.push(message(name, change));
        }
        messages.extend(self.added.iter().map(|name| message(name, "was added")));
        messages
    }

    /// Whether a file was added, or was edited in more than its line endings.
    pub(super) fn has_content_changes(&self) -> bool {
        self.edited.len() > self.converted.len() || !self.added.is_empty()
    }
}

const CONVERTED: &str = "differs only in its line endings, which git may have converted";

/// The name and metadata of each file in a directory, as [`files_under`] returns them.
pub(super) type DirectoryFiles = [(String, Metadata)];

#[derive(Clone, Copy)]
pub(super) enum Depth<'a> {
    /// Hash only the files whose size or modification time has changed.
    Quick(&'a DirectoryFiles),
    /// Hash every file.
    Thorough,
}

/// Returns a key that identifies the exact files of `source`.
pub(super) fn origin(source: &Source) -> String {
    match source {
        Source::Archive { pin, .. } => format!("kpar:{}", pin.digest.hex()),
        Source::Folder { project_digest, files_digest: None, .. } => {
            format!("src:{}", project_digest.hex())
        }
        Source::Folder { project_digest, files_digest: Some(files), .. } => {
            format!("src:{}+{}", project_digest.hex(), files.hex())
        }
        Source::Git { commit: Some(commit), selection, .. } => match &selection.subdirectory {
            Some(directory) => format!("git:{commit}/{directory}"),
            None => format!("git:{commit}"),
        },
        Source::Git { commit: None, selection, .. } => {
            let keys = selection.entries().map(|(key, value)| format!(" {key}={value}"));
            format!("at:{source}{}", keys.collect::<String>())
        }
        Source::Editable(_) => format!("at:{source}"),
    }
}

impl Receipts {
    /// Reads the receipts. A corrupt file counts as missing, because the receipts can be rebuilt
    /// from the installed directories.
    pub(super) fn read(directory: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct ReceiptsHeader {
            version: u32,
        }
        let path = directory.join(RECEIPTS_FILE);
        let bytes = fs::read_bytes(&path, limits::UNPACKED)?.unwrap_or_default();
        let read = serde_json::from_slice::<Self>(&bytes).ok();
        let version = match &read {
            Some(read) => read.version,
            None => {
                serde_json::from_slice(&bytes).map_or(0, |header: ReceiptsHeader| header.version)
            }
        };
        if version > RECEIPTS_VERSION {
            let message = format!("`{}` was written by a newer version of Kerpin", path.display());
            return Err(Error::input(message).hint("upgrade Kerpin, or delete that file"));
        }
        let mut read = read.unwrap_or_default();
        read.receipts.sort_by(|a, b| a.directory.cmp(&b.directory));
        Ok(read)
    }

    pub(super) fn new(mut receipts: Vec<Receipt>) -> Self {
        receipts.sort_by(|a, b| (&a.directory, &a.origin).cmp(&(&b.directory, &b.origin)));
        receipts.dedup_by(|a, b| (&a.directory, &a.origin) == (&b.directory, &b.origin));
        Self { version: RECEIPTS_VERSION, receipts }
    }

    pub(super) fn of_directory(&self, directory: &LibDirectory) -> &[Receipt] {
        let rest = &self.receipts[self.receipts.partition_point(|it| it.directory < *directory)..];
        &rest[..rest.iter().take_while(|it| it.directory == *directory).count()]
    }

    pub(super) fn to_json(&self) -> Vec<u8> {
        serde_json::to_vec(self).unwrap_or_default()
    }
}

impl Receipt {
    /// Creates a receipt for files that have just been unpacked into `directory`.
    pub(super) fn new(
        lib_dir: LibDirectory,
        origin: String,
        contents: &Contents,
        directory: &Path,
    ) -> Result<Self> {
        let mut files = BTreeMap::new();
        for (file, &digest) in &contents.files {
            let path = file.under(directory);
            let seen = size_and_mtime(&path.metadata().at("read", &path)?);
            files.insert(file.clone(), FileRecord { digest, seen });
        }
        Ok(Self {
            directory: lib_dir,
            origin,
            project_digest: contents.project_digest.current,
            files,
        })
    }

    /// Builds a receipt for a directory that sysand installed, from the directory's `.meta.json`.
    ///
    /// Returns `None` if the manifests cannot be read, or do not have the `expected` digest.
    pub(super) fn derive(
        lib_dir: LibDirectory,
        origin: String,
        directory: &Path,
        expected: Option<Digest>,
    ) -> Option<Self> {
        let mut project = Directory::with_documents(directory);
        let manifest_files = ManifestFiles::read(&mut project).ok()?;
        let mut listed = manifest_files.model_files().ok()?;
        for other in
            project.documents().ok()?.into_iter().chain([INFO_FILE, META_FILE].map(RelPath::known))
        {
            listed.entry(other).or_default();
        }
        let record = |(file, checksum): (RelPath, Option<&str>)| {
            let digest = checksum
                .and_then(Digest::from_hex)
                .or_else(|| Some(hash_file(&file.under(directory)).ok()?.digest))?;
            Some((file, FileRecord { digest, seen: None }))
        };
        let files: BTreeMap<_, _> = listed.into_iter().map(record).collect::<Option<_>>()?;
        let digest = manifest_files
            .manifest
            .project_digest(|name| Some(files.get(&RelPath::parse(name).ok()?)?.digest))?;
        let receipt = Self { directory: lib_dir, origin, project_digest: digest.current, files };
        expected.is_none_or(|expected| digest.matches(expected)).then_some(receipt)
    }

    /// Compares `directory` with the receipt, and updates the timestamps of the unchanged files.
    pub(super) fn compare(&mut self, directory: &Path, depth: Depth<'_>) -> Result<DirectoryDiff> {
        let (present, uses_timestamps) = match depth {
            Depth::Quick(files) => (files, true),
            Depth::Thorough => (&*files_under(directory)?, false),
        };
        let mut diff = DirectoryDiff::default();
        // Compare names in Unicode NFC, because macOS may store accents in a different form than
        // the manifest does.
        let mut found: BTreeMap<_, _> =
            present.iter().map(|file| (composed(&file.0), file)).collect();
        for (file, record) in &mut self.files {
            let Some((name, metadata)) = found.remove(&*composed(file.as_str())) else {
                diff.missing.push(file.clone());
                continue;
            };
            let now = size_and_mtime(metadata);
            let is_untouched = uses_timestamps && now.is_some() && now == record.seen;
            if metadata.is_file()
                && (is_untouched || hash_file(&directory.join(name))?.digest == record.digest)
            {
                record.seen = now;
            } else {
                diff.edited.push(name.clone());
                if metadata.is_file()
                    && differs_only_in_line_endings(
                        &mut Directory::new(directory),
                        file,
                        record.digest,
                    )
                {
                    diff.converted.push(name.clone());
                }
            }
        }
        if diff.edited.iter().any(|name| is_manifest(name))
            && self.has_reformatted_manifests(directory)
        {
            diff.edited.retain(|name| !is_manifest(name));
            diff.converted.retain(|name| !is_manifest(name));
        }
        let added = found.into_values().map(|(name, _)| name);
        diff.added = added.filter(|name| !is_os_metadata_file(name)).cloned().collect();
        Ok(diff)
    }

    /// Whether the manifests were only reformatted, into the layout that sysand writes when it
    /// reinstalls a project. Such a change does not count as an edit by the user.
    fn has_reformatted_manifests(&self, directory: &Path) -> bool {
        let check = || {
            let manifest_files = ManifestFiles::read(&mut Directory::new(directory)).ok()?;
            let has_sysand_layout = |text: &Text, formatted: Result<String>| {
                formatted.is_ok_and(|formatted| formatted.trim_end() == text.as_str().trim_end())
            };
            let digest = manifest_files
                .manifest
                .project_digest(|name| Some(self.files.get(&RelPath::parse(name).ok()?)?.digest))?;
            let ManifestFiles { info_text, meta_text, manifest, .. } = &manifest_files;
            let is_reformatted = has_sysand_layout(info_text, pretty_json(&manifest.info))
                && has_sysand_layout(meta_text, pretty_json(&manifest.meta));
            Some(digest.current == self.project_digest && is_reformatted)
        };
        check().unwrap_or(false)
    }
}

fn is_manifest(name: &str) -> bool {
    name == INFO_FILE || name == META_FILE
}

fn size_and_mtime(metadata: &Metadata) -> Option<(u64, u64)> {
    let changed = metadata.modified().ok()?.duration_since(UNIX_EPOCH).ok()?;
    Some((metadata.len(), u64::try_from(changed.as_nanos()).ok()?))
}
