//! Implements the HTTP client: TLS, proxies, redirects, retries and concurrency limits.

mod authorize;
mod connection;
mod exchange;
mod gate;
mod handshake;
pub(crate) mod headers;
mod limit;
mod messages;
mod pool;
mod proxy;
mod redirect;
mod refusal;
mod resume;
mod retry;
mod sink;
mod tls;
mod transport;
mod windows_proxy;

pub(crate) use authorize::authorized;
pub(crate) use connection::Http;
pub(crate) use exchange::fetch;
pub(crate) use messages::{Condition, HttpOutcome, RequestHeaders, ResponseHead};
pub use proxy::Proxy;
pub(crate) use retry::{FailedAttempt, Retries, RetryClass, network_error};
pub(crate) use sink::{BodyBuffer, HTML_DETAIL, IgnoredBody, Sink, is_html};
pub use transport::{Transport, is_temporary_failure};
