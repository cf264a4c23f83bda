//! Makes the object store's client send its requests through Kerpin's HTTP client.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use bytes::Bytes;
use http::StatusCode;
use http_body_util::BodyExt;
use kerpin_core::internal::http::{Transport, is_temporary_failure};
use kerpin_core::internal::limits::LISTING;
use kerpin_core::{Error, ErrorKind, NetworkSettings, Progress};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse,
    HttpResponseBody, HttpService,
};
use object_store::{ClientConfigKey, ClientOptions};
use url::Url;

use super::environment::is_true;

/// A machine that has no metadata service may drop the requests for it, so they time out quickly.
const METADATA_TIMEOUT: Duration = Duration::from_secs(1);
/// The rest of a longer error response is not read.
const MAX_ERROR_SIZE: u64 = 64 << 10;

#[derive(Debug)]
pub(super) struct Connector(pub(super) NetworkSettings);

/// A request extension that counts how often the request was sent.
#[derive(Clone, Default)]
pub(super) struct Attempts(Arc<AtomicUsize>);

impl Attempts {
    pub(super) fn count(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }
}

/// The last response to a request that was retried without success.
#[derive(Debug)]
pub(super) struct GaveUp {
    pub(super) status: StatusCode,
    pub(super) body: String,
}

impl fmt::Display for GaveUp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.status.fmt(f)
    }
}

impl std::error::Error for GaveUp {}

/// Logs warnings, because a bucket outlives the calls that have a [`Progress`].
struct LogWarnings;

impl Progress for LogWarnings {
    fn warning(&self, message: &str) {
        tracing::warn!("{message}");
    }
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let mut network = self.0.clone();
        // Kerpin's options have no connect timeout. The client adds one for the metadata service.
        if options.get_config_value(&ClientConfigKey::ConnectTimeout).is_some() {
            network.timeout = METADATA_TIMEOUT;
        }
        let transport = Transport::new(&network, Arc::new(LogWarnings)).map_err(|error| {
            object_store::Error::Generic { store: "HTTP", source: Box::new(error) }
        })?;
        let allows_http =
            options.get_config_value(&ClientConfigKey::AllowHttp).is_some_and(|it| is_true(&it));
        Ok(HttpClient::new(Service { transport, allows_http }))
    }
}

struct Service {
    transport: Transport,
    allows_http: bool,
}

impl fmt::Debug for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Service")
    }
}

/// Wraps an error that the client must not retry, because the transport has already retried.
fn final_error(error: impl std::error::Error + Send + Sync + 'static) -> HttpError {
    HttpError::new(HttpErrorKind::Unknown, error)
}

/// Wraps an error in a response's body. The client may request the rest of the body.
fn interrupted(cause: reqwest::Error) -> HttpError {
    HttpError::new(HttpErrorKind::Interrupted, cause.without_url())
}

#[async_trait::async_trait]
impl HttpService for Service {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let (head, body) = request.into_parts();
        let url = Url::parse(&head.uri.to_string()).map_err(final_error)?;
        if url.scheme() != "https" && !self.allows_http {
            let message = format!("`{}` uses plain HTTP", url.origin().ascii_serialization());
            return Err(final_error(
                Error::new(ErrorKind::Network, message).hint("use `https://`"),
            ));
        }
        let body = body.collect().await?.to_bytes();
        let attempts = head.extensions.get::<Attempts>();
        let build = || {
            if let Some(attempts) = attempts {
                attempts.0.fetch_add(1, Ordering::Relaxed);
            }
            let mut request = reqwest::Request::new(head.method.clone(), url.clone());
            *request.headers_mut() = head.headers.clone();
            *request.body_mut() = Some(body.clone().into());
            request
        };
        let response = self.transport.send(build).await.map_err(final_error)?;
        let (status, is_temporary) = (response.status(), is_temporary_failure(&response));
        let (head, body) = http::Response::from(response).into_parts();
        let body = if !status.is_success() {
            // The status is useful even if the body is cut off.
            let bytes = read_up_to(body, MAX_ERROR_SIZE).await.unwrap_or_default();
            let body = String::from_utf8_lossy(&bytes).into_owned();
            if is_temporary {
                return Err(final_error(GaveUp { status, body }));
            }
            body.into()
        } else if is_list_request(&url) {
            let xml = read_up_to(body, LISTING.max).await?;
            LISTING.check(xml.len() as u64, &"the list of objects").map_err(final_error)?;
            super::object_list::without_invalid_names(&xml).into()
        } else {
            HttpResponseBody::new(body.map_err(interrupted))
        };
        Ok(HttpResponse::from_parts(head, body))
    }
}

fn is_list_request(url: &Url) -> bool {
    url.query_pairs()
        .any(|(name, value)| name == "list-type" || (name == "comp" && value == "list"))
}

/// Reads `body` until it ends or is longer than `limit`.
async fn read_up_to(mut body: reqwest::Body, limit: u64) -> Result<Bytes, HttpError> {
    let mut bytes = Vec::new();
    while bytes.len() as u64 <= limit
        && let Some(frame) = body.frame().await
    {
        if let Some(data) = frame.map_err(interrupted)?.data_ref() {
            bytes.extend_from_slice(data);
        }
    }
    Ok(bytes.into())
}
