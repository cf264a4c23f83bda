//! Opens a release's archive, and decides which of its files get a page.

use std::collections::BTreeMap;
use std::io::Read;
use std::sync::{Mutex, MutexGuard};

use kerpin_core::internal::browse::{ReleaseModel, is_model_file};
use kerpin_core::internal::kpar::{Archive, ProjectFiles};
use kerpin_core::internal::model::{RelPath, composed};
use kerpin_core::internal::tasks::guard;
use kerpin_core::{ErrorKind, Result};
use maud::{Markup, html};

use super::context::Context;
use super::project::Release;
use super::widgets::as_sentence;
use crate::address::ReleasePage;
use crate::faults::if_readable;

/// The size limit for downloading an archive from a bucket only to show its contents.
const MAX_DOWNLOADED_SIZE: u64 = 16 << 20;
/// The number of bytes that a page reads from one file.
pub(super) const MAX_FILE_SIZE: usize = 1 << 20;
const MAX_FILE_PAGES: usize = 500;
/// A file with a longer path gets no page. Each link in a Markdown file is joined to that path.
const MAX_PATH_SIZE: usize = 300;
/// A model can need a thousand times its size in memory. So if the model files of a release have
/// more bytes than this, no other thread may parse such a model at the same time.
const LARGE_MODEL_SIZE: u64 = 64 << 10;

/// The permission to have large models in memory. It is taken when it is first needed.
#[derive(Default)]
pub(super) struct LargeModelPermit(Option<MutexGuard<'static, ()>>);
/// The limit on the bytes that the pages of all files of one release read.
const MAX_TOTAL_SIZE: u64 = 16 << 20;

pub(super) struct Contents {
    archive: Archive,
    /// The files by their paths in Unicode NFC.
    pub(super) files: BTreeMap<String, File>,
    /// Whether any file could not be unpacked.
    pub(super) has_damaged_file: bool,
}

pub(super) struct File {
    pub(super) path: RelPath,
    pub(super) size: u64,
    pub(super) page: Option<ReleasePage>,
}

/// The contents of a release, with its parsed model.
pub(super) struct Parsed {
    pub(super) contents: Contents,
    pub(super) model: ReleaseModel,
}

/// Why the contents of a release are not shown.
#[derive(Clone, PartialEq, Eq)]
pub(super) enum Unavailable {
    /// The archive is missing, corrupt or unreadable.
    Damaged,
    /// The archive is over a limit or has an invalid manifest, as the message says.
    Refused(String),
}

/// The first bytes of a file.
pub(super) struct FileStart {
    pub(super) bytes: Vec<u8>,
    pub(super) is_whole: bool,
}

impl Contents {
    /// Opens the archive of `release`. The outer error means that the storage is unreachable.
    pub(super) fn open(
        context: &Context<'_>,
        release: Release<'_>,
    ) -> Result<Result<Self, Unavailable>> {
        let backend = &context.index.backend;
        if backend.is_shared() && release.entry.archive.size > MAX_DOWNLOADED_SIZE {
            let message = format!("the archive is larger than {} MiB", MAX_DOWNLOADED_SIZE >> 20);
            return Ok(Err(Unavailable::Refused(message)));
        }
        let file = if_readable(backend.open(&release.archive_key()))?.flatten();
        // An error names the download, because a visitor must not see the server's paths.
        let archive = file.and_then(|file| Archive::open(file, release.download_name()).ok());
        Ok(archive.map(Self::of).ok_or(Unavailable::Damaged))
    }

    fn of(archive: Archive) -> Self {
        let mut listed: Vec<_> = archive.files().collect();
        listed.sort_by_key(|(path, _)| !is_model_file(path.as_str()));
        let (mut files, mut total_size) = (BTreeMap::new(), 0);
        for (position, (path, size)) in listed.into_iter().enumerate() {
            total_size += size.min(MAX_FILE_SIZE as u64);
            let has_page = position < MAX_FILE_PAGES
                && total_size <= MAX_TOTAL_SIZE
                && path.as_str().len() <= MAX_PATH_SIZE;
            let page = has_page.then(|| ReleasePage::of_file(path.as_str()));
            files.insert(
                composed(path.as_str()).into_owned(),
                File { path: path.clone(), size, page },
            );
        }
        Self { archive, files, has_damaged_file: false }
    }

    pub(super) fn file(&self, path: &str) -> Option<&File> {
        self.files.get(&*composed(path))
    }

    /// Returns a link to the page of the file `path`, if the file has a page.
    pub(super) fn link(
        &self,
        context: &Context<'_>,
        release: Release<'_>,
        path: &str,
    ) -> Option<String> {
        Some(context.frame.link(&release.address(self.file(path)?.page.clone()?)))
    }

    /// Reads at most `limit` bytes of the file `path`. Returns `None` if it is missing or corrupt.
    pub(super) fn read(&mut self, path: &str, limit: usize) -> Option<FileStart> {
        let path = self.file(path)?.path.clone();
        let mut bytes = Vec::new();
        let file = self.archive.open(&path).ok().flatten();
        if file.and_then(|it| it.take(limit as u64 + 1).read_to_end(&mut bytes).ok()).is_none() {
            self.has_damaged_file = true;
            return None;
        }
        let is_whole = bytes.len() <= limit;
        bytes.truncate(limit);
        Some(FileStart { bytes, is_whole })
    }
}

impl Parsed {
    pub(super) fn read(
        contents: Result<Contents, Unavailable>,
        release: Release<'_>,
        permit: &mut LargeModelPermit,
    ) -> Result<Self, Unavailable> {
        static LARGE_MODELS: Mutex<()> = Mutex::new(());
        let mut contents = contents?;
        let models = contents.files.iter().filter(|(path, _)| is_model_file(path));
        if models.map(|(_, file)| file.size).sum::<u64>() > LARGE_MODEL_SIZE {
            permit.0.get_or_insert_with(|| guard(&LARGE_MODELS));
        }
        match ReleaseModel::read(&mut contents.archive, release.label()) {
            Ok(model) => Ok(Self { contents, model }),
            Err(error) if *error.kind() == ErrorKind::Input => {
                Err(Unavailable::Refused(error.one_line()))
            }
            Err(_) => Err(Unavailable::Damaged),
        }
    }
}

/// Whether the pages from `contents` lack something that a restored archive would give them.
pub(super) fn is_damaged(contents: &Result<Contents, Unavailable>) -> bool {
    match contents {
        Ok(contents) => contents.has_damaged_file,
        Err(reason) => *reason == Unavailable::Damaged,
    }
}

impl Unavailable {
    /// Explains why `subject`, such as "the model", is not shown.
    pub(super) fn notice(&self, subject: &str) -> Markup {
        html! {
            @match self {
                Self::Damaged => p.notice.damaged {
                    "This page cannot show " (subject) ", because an archive is missing or damaged. \
                     The index's maintainer can find the cause with " code { "kerpin index check" } "."
                },
                Self::Refused(reason) => p.notice.info { "This page cannot show " (subject) ". " (as_sentence(reason)) },
            }
        }
    }
}
