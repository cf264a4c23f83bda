//! Reads the multipart body of an upload, with little memory for each connection.

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use axum::body::{BodyDataStream, Bytes};
use axum::extract::Request;
use axum::http::{HeaderMap, StatusCode, header};
use futures_util::{StreamExt, stream};
use kerpin_core::internal::fs::IoContext;
use kerpin_core::internal::limits;
use multer::{Field, Multipart};
use serde::Deserialize;
use tokio::io::AsyncWriteExt;

use super::refusal::{HandlerResult, Refusal};
use super::server::Server;

const MAX_METADATA_SIZE: usize = 64 << 10;
const MAX_PARTS: usize = 16;
/// The parser buffers everything until it finds a part's contents. This limits those bytes.
const MAX_BUFFERED: usize = 256 << 10;
const DRAIN_TIMEOUT: Duration = Duration::from_secs(5);
/// The name of the upload in error messages, which must not reveal a path on the server.
pub(super) const UPLOAD_NAME: &str = "the uploaded archive";

#[derive(Deserialize)]
pub(super) struct Metadata {
    pub(super) normalized_publisher: String,
    pub(super) normalized_name: String,
    pub(super) version: String,
    pub(super) kpar_sha256_digest: String,
}

pub(super) struct Received {
    pub(super) metadata: Metadata,
    pub(super) archive: std::fs::File,
    pub(super) signature: Option<Vec<u8>>,
}

pub(super) async fn receive(server: &Server, request: Request) -> HandlerResult<Received> {
    let (head, body) = request.into_parts();
    let mut body = body.into_data_stream();
    let received = read_parts(server, &head.headers, &mut body).await;
    if received.is_err() {
        drain(body).await;
    }
    received
}

/// Reads the rest of a rejected request's body. Otherwise a client that is still sending would see
/// a broken pipe instead of the error response.
pub(super) async fn drain(mut body: BodyDataStream) {
    let reading = async { while let Some(Ok(_)) = body.next().await {} };
    let _ = tokio::time::timeout(DRAIN_TIMEOUT, reading).await;
}

async fn read_parts(
    server: &Server,
    headers: &HeaderMap,
    body: &mut BodyDataStream,
) -> HandlerResult<Received> {
    let content_type = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let boundary = multer::parse_boundary(content_type.unwrap_or_default())?;
    let buffered = &AtomicUsize::new(0);
    let chunks = stream::unfold(body, move |body| async move {
        // The parser reads for as long as data is ready, so it must be made to process each chunk.
        tokio::task::yield_now().await;
        if buffered.load(Ordering::Relaxed) > MAX_BUFFERED {
            return Some((Err(io::Error::other("the headers of a part are too long")), body));
        }
        let chunk = body.next().await?.map_err(io::Error::other);
        buffered.fetch_add(chunk.as_ref().map_or(0, Bytes::len), Ordering::Relaxed);
        Some((chunk, body))
    });

    let mut parts = Multipart::new(chunks, boundary);
    let (mut metadata, mut archive, mut signature) = (None, None, None);
    for _ in 0..MAX_PARTS {
        let Some(field) = parts.next_field().await? else { break };
        let mut part = Part { field, buffered };
        match part.field.name() {
            Some("kpar") => archive = Some(part.spool(server).await?),
            Some("signature") => signature = Some(part.bytes().await?),
            Some("metadata") => {
                metadata = Some(serde_json::from_slice(&part.bytes().await?).map_err(|cause| {
                    Refusal::bad_request(format!("the `metadata` part is invalid: {cause}"))
                })?);
            }
            _ => drop(part.bytes().await?),
        }
    }
    let (Some(metadata), Some(archive)) = (metadata, archive) else {
        return Err(Refusal::bad_request("an upload needs the parts `metadata` and `kpar`"));
    };
    Ok(Received { metadata, archive, signature })
}

struct Part<'a> {
    field: Field<'a>,
    /// The number of bytes that have arrived since the parser last returned any contents.
    buffered: &'a AtomicUsize,
}

impl Part<'_> {
    async fn chunk(&mut self) -> HandlerResult<Option<Bytes>> {
        self.buffered.store(0, Ordering::Relaxed);
        Ok(self.field.chunk().await?)
    }

    async fn bytes(&mut self) -> HandlerResult<Vec<u8>> {
        let mut bytes = Vec::new();
        while let Some(chunk) = self.chunk().await? {
            bytes.extend(chunk);
            if bytes.len() > MAX_METADATA_SIZE {
                return Err(Refusal::bad_request("a part other than `kpar` is larger than 64 KiB"));
            }
        }
        Ok(bytes)
    }

    /// Writes the part to an unnamed temporary file, which disappears even if the server is killed.
    async fn spool(&mut self, server: &Server) -> HandlerResult<std::fs::File> {
        let temporary = std::env::temp_dir();
        // Prefer the index's directory, because the system's temporary directory may be in memory.
        let (root, mut size) = (server.index.backend.directory().unwrap_or(&temporary), 0);
        let mut file = tokio::fs::File::from_std(tempfile::tempfile_in(root).at("write in", root)?);
        while let Some(chunk) = self.chunk().await? {
            size += chunk.len() as u64;
            limits::UPLOAD
                .check(size, &UPLOAD_NAME)
                .map_err(|error| Refusal(StatusCode::PAYLOAD_TOO_LARGE, error.one_line()))?;
            file.write_all(&chunk).await.at("write in", root)?;
        }
        file.flush().await.at("write in", root)?;
        Ok(file.into_std().await)
    }
}
