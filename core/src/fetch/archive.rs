//! Downloads archives, hashes them while streaming, and stores them in the cache.

use std::io::{self, Read, Seek, Write};
use std::sync::Arc;

use reqwest::Method;
use reqwest::header::{ACCEPT_ENCODING, HeaderValue};
use tokio_util::sync::CancellationToken;
use url::Url;

use super::client::Client;
use super::verified::{HashedArchive, VerifiedArchive, open_file};
use crate::cache::{Cache, Freshness, IncomingFile};
use crate::digest::Hasher;
use crate::error::IoContext;
use crate::fs::copy_hashed;
use crate::http::{HttpOutcome, RequestHeaders, Sink, fetch, is_html};
use crate::kpar::{self, Compression, Contents, ProjectFiles};
use crate::model::{ArchivePin, Location, OpenedProject, Source};
use crate::tasks::blocking;
use crate::{Error, Progress, Result, limits};

/// Writes a stream to a temporary file, and computes its digest and size.
struct Spool {
    incoming: IncomingFile,
    origin: String,
    hasher: Hasher,
    /// The first bytes, which are used to detect an HTML page.
    start: Vec<u8>,
    expected: Option<ArchivePin>,
    /// Whether the response has a length. reqwest removes the length when it decompresses a body.
    /// Such a download cannot be resumed, because its offsets differ from the server's offsets.
    has_length: bool,
    reported: u64,
    progress: Arc<dyn Progress>,
}

impl Spool {
    /// Returns the archive, and caches it unless it differs from the expected size or digest.
    fn finish(self, cache: &Cache) -> HashedArchive {
        let pin = ArchivePin::new(self.hasher.size(), self.hasher.finish());
        let file = if self.expected.is_none_or(|expected| expected == pin) {
            cache.store_archive(self.incoming, pin.digest)
        } else {
            self.incoming.file
        };
        HashedArchive { file, pin, origin: self.origin, is_html: is_html(&self.start) }
    }
}

impl Sink for Spool {
    fn restart(&mut self, length: Option<u64>) -> Result<()> {
        limits::ARCHIVE
            .check(self.expected.map(|pin| pin.size).or(length).unwrap_or(0), &self.origin)?;
        self.has_length = length.is_some();
        if self.hasher.size() > 0 {
            let file = &mut self.incoming.file;
            file.set_len(0).and_then(|()| file.rewind()).at("write", &self.incoming.name())?;
            self.hasher = Hasher::default();
        }
        Ok(())
    }

    fn accept(&mut self, chunk: &[u8]) -> Result<bool> {
        // Read at most one byte past the expected size, which is enough to detect a mismatch.
        let remaining =
            self.expected.map_or(u64::MAX, |pin| pin.size.saturating_add(1) - self.hasher.size());
        let chunk = &chunk[..chunk.len().min(usize::try_from(remaining).unwrap_or(usize::MAX))];
        if self.hasher.size() == 0 {
            self.start = chunk[..chunk.len().min(512)].to_vec();
        }
        self.hasher.update(chunk);
        let size = self.hasher.size();
        limits::ARCHIVE.check(size, &self.origin)?;
        self.incoming
            .write_all(chunk)
            .map_err(|cause| Error::io("write", &self.incoming.name(), &cause))?;
        self.progress.received(size.saturating_sub(self.reported));
        self.reported = self.reported.max(size);
        Ok(self.expected.is_none_or(|pin| size <= pin.size))
    }

    fn could_start_with(&self, start: &[u8]) -> bool {
        // Every ZIP file starts with `PK`, but the first chunk may contain only one byte.
        matches!(start, [b'P'] | [b'P', b'K', ..])
    }

    fn resume_at(&self) -> u64 {
        if self.has_length { self.hasher.size() } else { 0 }
    }
}

fn new_spool(client: &Client, location: &Location, expected: Option<ArchivePin>) -> Result<Spool> {
    Ok(Spool {
        incoming: client.cache.incoming()?,
        origin: location.to_string(),
        hasher: Hasher::default(),
        start: Vec::new(),
        expected,
        has_length: false,
        reported: 0,
        progress: client.progress.clone(),
    })
}

/// Returns the archive that matches `pin`, from the cache or else from `location`.
pub(super) async fn fetch_archive(
    client: &Arc<Client>,
    location: &Location,
    pin: ArchivePin,
) -> Result<Option<VerifiedArchive>> {
    limits::ARCHIVE.check(pin.size, location)?;
    if let Some(cached) = cached_archive(client, pin, location).await? {
        return cached.verify(pin).map(Some);
    }
    let archive = match location {
        Location::Url(url) => {
            let (_, archive) = download(client, url, RequestHeaders::default(), Some(pin)).await?;
            let Some(archive) = archive else { return Ok(None) };
            archive.verify(pin)?
        }
        Location::Path(path) => {
            let Some(file) = open_file(path)? else { return Ok(None) };
            read_archive(client, Box::new(file), location, pin).await?
        }
    };
    client.progress.debug(format_args!("`{location}` matches its `kpar_digest`"));
    Ok(Some(archive))
}

/// Reads an archive from `reader`, and verifies it against `pin`. Errors name `location`.
///
/// If an I/O error from the reader wraps an [`Error`], the wrapped error is returned.
pub(crate) async fn read_archive(
    client: &Arc<Client>,
    mut reader: Box<dyn Read + Send>,
    location: &Location,
    pin: ArchivePin,
) -> Result<VerifiedArchive> {
    let mut spool = new_spool(client, location, Some(pin))?;
    let client = client.clone();
    // The reader may be downloading, so stop reading when this future is dropped.
    let dropped = CancellationToken::new();
    let _guard = dropped.clone().drop_guard();
    blocking(move || {
        spool.restart(None)?;
        let mut buffer = vec![0; 64 << 10];
        while !dropped.is_cancelled() {
            let count = match reader.read(&mut buffer) {
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => continue,
                Err(cause) => {
                    let unwrapped = cause.downcast::<Error>();
                    return Err(unwrapped
                        .unwrap_or_else(|cause| Error::io("read", spool.origin.as_ref(), &cause)));
                }
                Ok(count) => count,
            };
            if count == 0 || !spool.accept(&buffer[..count])? {
                break;
            }
        }
        spool.finish(&client.cache).verify(pin)
    })
    .await
}

/// Returns the current archive at `location`. It is not verified, because no digest is locked yet.
async fn current_archive(
    client: &Arc<Client>,
    location: &Location,
    freshness: Freshness,
) -> Result<Option<HashedArchive>> {
    let url = match location.clone() {
        Location::Url(url) => url,
        Location::Path(path) => return blocking(move || HashedArchive::at(&path)).await,
    };
    let url = &url;
    let mut downloaded = None;
    let slot = &mut downloaded;
    let request = |headers| async move {
        let (outcome, archive) = download(client, url, headers, None).await?;
        *slot = archive;
        let record = slot.as_ref().and_then(|archive| serde_json::to_vec(&archive.pin).ok());
        Ok((outcome, record.unwrap_or_default()))
    };
    let Some(record) = client.get_or_revalidate(url, "ARCHIVE", freshness, request).await? else {
        return Ok(None);
    };
    if let (None, Ok(pin)) = (&downloaded, serde_json::from_slice(&record)) {
        downloaded = cached_archive(client, pin, location).await?;
    }
    match downloaded {
        Some(archive) => Ok(Some(archive)),
        None => Ok(download(client, url, RequestHeaders::default(), None).await?.1),
    }
}

async fn download(
    client: &Client,
    url: &Url,
    mut headers: RequestHeaders,
    expected: Option<ArchivePin>,
) -> Result<(HttpOutcome, Option<HashedArchive>)> {
    // Range offsets refer to the encoded bytes, so request the file without any encoding.
    headers.always.insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
    let http = client.online(url)?;
    let mut spool = new_spool(client, &Location::Url(url.clone()), expected)?;
    let outcome = fetch(http, Method::GET, url, headers, &mut spool).await?;
    if !matches!(outcome, HttpOutcome::Found(_)) {
        return Ok((outcome, None));
    }
    if expected.is_none() {
        client.reject_html(url, &spool.start)?;
    }
    Ok((outcome, Some(spool.finish(&client.cache))))
}

/// Returns the cached archive, unless it is missing or corrupt.
pub(crate) async fn cached_archive(
    client: &Client,
    pin: ArchivePin,
    origin: &(dyn std::fmt::Display + Sync),
) -> Result<Option<HashedArchive>> {
    let Some(file) = client.cache.archive(pin.digest) else {
        return Ok(None);
    };
    let (found, file) = blocking(move || Ok((copy_hashed(&file, io::sink()).ok(), file))).await?;
    if found.is_none_or(|found| found.digest != pin.digest) {
        client
            .progress
            .warning(&format!("ignoring the cached copy of `{origin}`, because it is corrupt"));
    }
    if found != Some(pin) {
        return Ok(None);
    }
    client.progress.received(pin.size);
    Ok(Some(HashedArchive { file, pin, origin: origin.to_string(), is_html: false }))
}

/// Packs a project into an archive, and caches the archive under `key`. Directories and git
/// repositories can then be installed in the same way as archives.
pub(super) fn pack_and_cache(
    client: &Client,
    key: &str,
    contents: &Contents,
    files: &mut dyn ProjectFiles,
) -> Result<HashedArchive> {
    let mut incoming = client.cache.incoming()?;
    let name = incoming.name();
    kpar::pack(contents, files, Compression::Deflated, &mut incoming, &name)?;
    incoming.file.rewind().at("read", &name)?;
    let pin =
        copy_hashed(&incoming.file, io::sink()).map_err(|cause| cause.between(&name, &name))?;
    client.cache.put_json(key, &pin);
    let file = client.cache.store_archive(incoming, pin.digest);
    Ok(HashedArchive { file, pin, origin: files.origin(), is_html: false })
}

/// Reads the archive at `location`.
pub(super) async fn open_archive(
    client: &Arc<Client>,
    location: &Location,
    freshness: Freshness,
) -> Result<Option<OpenedProject>> {
    let _slot = client.open_archives.acquire().await;
    let Some(archive) = current_archive(client, location, freshness).await? else {
        return Ok(None);
    };
    let location = location.clone();
    blocking(move || project_in_archive(&archive, location).map(Some)).await
}

/// Returns the archive that [`pack_and_cache`] stored under `key`. The key contains the digest or
/// commit that the files were verified against.
pub(super) async fn cached_packed(
    client: &Client,
    key: &str,
    origin: &(dyn std::fmt::Display + Sync),
) -> Result<Option<VerifiedArchive>> {
    let Some(pin) = client.cache.get_json(key) else { return Ok(None) };
    cached_archive(client, pin, origin).await?.map(|archive| archive.verify(pin)).transpose()
}

/// Verifies the project in `archive`, and pins the archive as the file at `location`.
pub(super) fn project_in_archive(
    archive: &HashedArchive,
    location: Location,
) -> Result<OpenedProject> {
    let contents = Contents::verify(&mut archive.open()?)?;
    let project_digest = Some(contents.project_digest.current);
    let source =
        Source::Archive { location, pin: archive.pin(), project_digest, in_tree_index: false };
    Ok(OpenedProject { manifest: contents.manifest_files.manifest, source })
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};

    use super::*;
    use crate::{CacheMode, Digest, NetworkSettings, Silent};

    /// Reports each read, and returns one byte once `gate` is closed.
    struct SlowReader {
        reads: UnboundedSender<()>,
        gate: mpsc::Receiver<()>,
    }

    impl Read for SlowReader {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            self.reads.send(()).unwrap();
            let _ = self.gate.recv();
            Ok(1)
        }
    }

    #[tokio::test]
    async fn a_reader_is_not_read_again_after_its_future_is_dropped() {
        let settings = NetworkSettings { cache: CacheMode::Off, ..NetworkSettings::default() };
        let client = Client::new(&settings, Arc::new(Silent));
        let (reads, mut reported) = unbounded_channel();
        let (closer, gate) = mpsc::channel();
        let reader = Box::new(SlowReader { reads, gate });
        let location = Location::Path("a.kpar".into());
        let pin = ArchivePin::new(10, Digest::of(""));
        tokio::select! {
            outcome = read_archive(&client, reader, &location, pin) => panic!("{outcome:?}"),
            _ = reported.recv() => {}
        }
        drop(closer);
        assert_eq!(reported.recv().await, None);
    }
}
