//! Archives, hashed as they stream. Nothing else can make a [`VerifiedArchive`].

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use reqwest::Method;
use reqwest::header::{ACCEPT_ENCODING, HeaderMap, HeaderValue};
use url::Url;

use super::client::Client;
use crate::cache::{Freshness, IncomingFile};
use crate::digest::Hasher;
use crate::error::IoContext;
use crate::fs::{copy_hashed, is_absent};
use crate::http::{HTML_DETAIL, HttpOutcome, Sink, is_html};
use crate::kpar::{self, Archive, Compression, Contents, ProjectFiles};
use crate::model::{ArchivePin, Location, PinnedProject, Source};
use crate::tasks::blocking;
use crate::{Error, Progress, Result, limits};

/// An open archive whose size and digest were computed from its very bytes.
#[derive(Debug)]
pub struct VerifiedArchive {
    file: File,
    pin: ArchivePin,
    origin: String,
}

impl VerifiedArchive {
    /// Hashes a local file where it lies; `None` if there is no file.
    pub fn at(path: &Path) -> Result<Option<Self>> {
        open_file(path)?.map(|file| Self::of(file, path)).transpose()
    }

    /// Hashes an open file, which errors call `name`.
    pub fn of(mut file: File, name: &Path) -> Result<Self> {
        limits::ARCHIVE.check(file.metadata().at("read", name)?.len(), &name.display())?;
        file.rewind().at("read", name)?;
        let pin = copy_hashed((&file).take(limits::ARCHIVE.max), io::sink())
            .map_err(|cause| cause.between(name, name))?;
        Ok(Self { file, pin, origin: name.display().to_string() })
    }

    pub fn pin(&self) -> ArchivePin {
        self.pin
    }

    /// The URL or path that it came from.
    pub fn origin(&self) -> &str {
        &self.origin
    }

    /// The bytes, from the start.
    pub fn bytes(&self) -> Result<&File> {
        (&self.file).rewind().at("read", self.origin.as_ref())?;
        Ok(&self.file)
    }

    pub fn open(&self) -> Result<Archive<&File>> {
        Archive::open(self.bytes()?, &self.origin)
    }
}

fn open_file(path: &Path) -> Result<Option<File>> {
    match path.metadata() {
        Err(cause) if is_absent(&cause) => Ok(None),
        Ok(found) if !found.is_file() => Ok(None),
        _ => File::open(path).map(Some).at("read", path),
    }
}

/// Writes a stream to a temporary file, hashing and counting it.
struct Spool {
    incoming: IncomingFile,
    origin: String,
    hasher: Hasher,
    /// The first bytes, to recognize a web page by.
    start: Vec<u8>,
    expected: Option<ArchivePin>,
    /// reqwest drops the length of a body that it decodes, whose offsets are not the server's.
    has_length: bool,
    reported: u64,
    progress: Arc<dyn Progress>,
}

impl Spool {
    fn path(&self) -> PathBuf {
        self.incoming.path.as_deref().map_or_else(std::env::temp_dir, Path::to_owned)
    }

    fn read_from(&mut self, path: &Path) -> Result<bool> {
        let Some(mut file) = open_file(path)? else { return Ok(false) };
        self.restart(file.metadata().ok().map(|found| found.len()))?;
        let mut buffer = vec![0; 64 << 10];
        loop {
            let count = file.read(&mut buffer).at("read", path)?;
            if count == 0 || !self.accept(&buffer[..count])? {
                return Ok(true);
            }
        }
    }

    fn verify(self, client: &Client) -> Result<VerifiedArchive> {
        let pin = ArchivePin::new(self.hasher.size(), self.hasher.finish());
        let Some(expected) = self.expected.filter(|expected| *expected != pin) else {
            if self.expected.is_some() {
                self.progress.trace(format_args!("`{}` has its `kpar_digest`", self.origin));
            }
            return Ok(VerifiedArchive {
                file: client.cache.keep_archive(self.incoming, pin.digest),
                pin,
                origin: self.origin,
            });
        };
        let mut error = Error::mismatch("`kpar_digest`", &self.origin, expected.digest, pin.digest);
        if pin.size > expected.size {
            error = error.detail(format!(
                "it is longer than the {} bytes of `kpar_size`, and was cut off one byte past them",
                expected.size
            ));
        } else if pin.size < expected.size {
            error = error
                .detail(format!("it has {} bytes, but `kpar_size` is {}", pin.size, expected.size));
        }
        if is_html(&self.start) {
            return Err(error
                .of_web_page()
                .detail(HTML_DETAIL)
                .hint("check the credentials for that URL, and any firewall or proxy on the way"));
        }
        Err(error.hint(
            "the file was changed or damaged after it was published, so nothing of it was kept; \
             tell whoever serves it",
        ))
    }
}

impl Sink for Spool {
    fn restart(&mut self, length: Option<u64>) -> Result<()> {
        limits::ARCHIVE
            .check(self.expected.map(|pin| pin.size).or(length).unwrap_or(0), &self.origin)?;
        self.has_length = length.is_some();
        if self.hasher.size() > 0 {
            let file = &mut self.incoming.file;
            file.set_len(0).and_then(|()| file.rewind()).at("write", &self.path())?;
            self.hasher = Hasher::default();
        }
        Ok(())
    }

    fn accept(&mut self, chunk: &[u8]) -> Result<bool> {
        // One byte more than was promised proves the size wrong.
        let room =
            self.expected.map_or(u64::MAX, |pin| pin.size.saturating_add(1) - self.hasher.size());
        let chunk = &chunk[..chunk.len().min(usize::try_from(room).unwrap_or(usize::MAX))];
        if self.hasher.size() == 0 {
            self.start = chunk[..chunk.len().min(512)].to_vec();
        }
        self.hasher.update(chunk);
        let size = self.hasher.size();
        limits::ARCHIVE.check(size, &self.origin)?;
        self.incoming
            .file
            .write_all(chunk)
            .map_err(|cause| Error::io("write", &self.path(), &cause))?;
        self.progress.received(size.saturating_sub(self.reported));
        self.reported = self.reported.max(size);
        Ok(self.expected.is_none_or(|pin| size <= pin.size))
    }

    fn is_urgent(&self) -> bool {
        false
    }

    fn resume_at(&self) -> u64 {
        if self.has_length { self.hasher.size() } else { 0 }
    }
}

impl Client {
    fn spool(&self, location: &Location, expected: Option<ArchivePin>) -> Result<Spool> {
        Ok(Spool {
            incoming: self.cache.incoming()?,
            origin: location.to_string(),
            hasher: Hasher::default(),
            start: Vec::new(),
            expected,
            has_length: false,
            reported: 0,
            progress: self.progress.clone(),
        })
    }

    /// The archive with exactly the bytes of `pin`, from the cache or else from `location`.
    pub async fn archive(
        self: &Arc<Self>,
        location: &Location,
        pin: ArchivePin,
    ) -> Result<Option<VerifiedArchive>> {
        limits::ARCHIVE.check(pin.size, location)?;
        match self.cached_archive(pin, location).await? {
            Some(archive) => Ok(Some(archive)),
            None => self.transfer(location, Some(pin)).await,
        }
    }

    /// An archive that nothing vouches for yet; its digest is what gets locked.
    pub async fn unpinned_archive(
        self: &Arc<Self>,
        location: &Location,
        freshness: Freshness,
    ) -> Result<Option<VerifiedArchive>> {
        let url = match location.clone() {
            Location::Url(url) => url,
            Location::Path(path) => return blocking(move || VerifiedArchive::at(&path)).await,
        };
        let url = &url;
        let mut downloaded = None;
        let slot = &mut downloaded;
        let ask = |headers| async move {
            let (answer, archive) = self.download(url, headers, None).await?;
            *slot = archive;
            Ok((
                answer,
                slot.as_ref()
                    .and_then(|archive| serde_json::to_vec(&archive.pin).ok())
                    .unwrap_or_default(),
            ))
        };
        let Some(record) = self.revalidating(url, "ARCHIVE", freshness, ask).await? else {
            return Ok(None);
        };
        if let (None, Ok(pin)) = (&downloaded, serde_json::from_slice(&record)) {
            downloaded = self.cached_archive(pin, location).await?;
        }
        match downloaded {
            Some(archive) => Ok(Some(archive)),
            None => self.transfer(location, None).await,
        }
    }

    async fn transfer(
        self: &Arc<Self>,
        location: &Location,
        expected: Option<ArchivePin>,
    ) -> Result<Option<VerifiedArchive>> {
        match location {
            Location::Url(url) => Ok(self.download(url, HeaderMap::new(), expected).await?.1),
            Location::Path(path) => {
                let (client, location, path) = (self.clone(), location.clone(), path.clone());
                blocking(move || {
                    let mut spool = client.spool(&location, expected)?;
                    spool.read_from(&path)?.then(|| spool.verify(&client)).transpose()
                })
                .await
            }
        }
    }

    async fn download(
        &self,
        url: &Url,
        mut headers: HeaderMap,
        expected: Option<ArchivePin>,
    ) -> Result<(HttpOutcome, Option<VerifiedArchive>)> {
        // A range counts the bytes as they are sent, so ask for them unencoded.
        headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
        let http = self.online(url)?;
        let mut spool = self.spool(&Location::Url(url.clone()), expected)?;
        let answer = http.fetch(Method::GET, url, headers, &mut spool).await?;
        if !matches!(answer, HttpOutcome::Found(_)) {
            return Ok((answer, None));
        }
        if expected.is_none() {
            self.refuse_html(url, &spool.start)?;
        }
        Ok((answer, Some(spool.verify(self)?)))
    }

    /// The cached archive, unless it is missing or damaged.
    pub(crate) async fn cached_archive(
        &self,
        pin: ArchivePin,
        origin: &(dyn std::fmt::Display + Sync),
    ) -> Result<Option<VerifiedArchive>> {
        let Some(file) = self.cache.archive(pin.digest) else {
            return Ok(None);
        };
        let (found, file) =
            blocking(move || Ok((copy_hashed(&file, io::sink()).ok(), file))).await?;
        if found.is_none_or(|found| found.digest != pin.digest) {
            self.progress
                .warning(&format!("the cached copy of `{origin}` is damaged, and is not used"));
        }
        if found != Some(pin) {
            return Ok(None);
        }
        self.progress.received(pin.size);
        Ok(Some(VerifiedArchive { file, pin, origin: origin.to_string() }))
    }

    /// Packs a verified project, so that folders and repositories travel like any archive.
    pub(crate) fn packed(
        &self,
        contents: &Contents,
        files: &mut dyn ProjectFiles,
    ) -> Result<VerifiedArchive> {
        let mut incoming = self.cache.incoming()?;
        let name = incoming.path.as_deref().map_or_else(std::env::temp_dir, Path::to_owned);
        kpar::pack(contents, files, Compression::Deflated, &mut incoming.file, &name)?;
        incoming.file.rewind().at("read", &name)?;
        let pin =
            copy_hashed(&incoming.file, io::sink()).map_err(|cause| cause.between(&name, &name))?;
        Ok(VerifiedArchive {
            file: self.cache.keep_archive(incoming, pin.digest),
            pin,
            origin: files.origin(),
        })
    }
}

impl Client {
    /// Reads the archive at `location`.
    pub(crate) async fn open_archive(
        self: &Arc<Self>,
        location: &Location,
        freshness: Freshness,
    ) -> Result<Option<PinnedProject>> {
        let Some(archive) = self.unpinned_archive(location, freshness).await? else {
            return Ok(None);
        };
        let (location, pin) = (location.clone(), archive.pin());
        let contents = blocking(move || Contents::verify(&mut archive.open()?)).await?;
        let source = Source::Archive {
            location,
            pin,
            project_digest: Some(contents.project_digest.current),
            in_tree_index: false,
        };
        Ok(Some(PinnedProject { manifest: contents.manifest_files.manifest, source }))
    }

    pub(super) fn keep_packed(
        &self,
        key: &str,
        contents: &Contents,
        files: &mut dyn ProjectFiles,
    ) -> Result<VerifiedArchive> {
        let archive = self.packed(contents, files)?;
        self.cache.remember(key, serde_json::to_vec(&archive.pin()).unwrap_or_default());
        Ok(archive)
    }

    pub(super) async fn recall_packed(
        &self,
        key: &str,
        origin: &(dyn std::fmt::Display + Sync),
    ) -> Result<Option<VerifiedArchive>> {
        match self
            .cache
            .recall(key)
            .and_then(|record| serde_json::from_slice::<ArchivePin>(&record).ok())
        {
            Some(pin) => self.cached_archive(pin, origin).await,
            None => Ok(None),
        }
    }
}
