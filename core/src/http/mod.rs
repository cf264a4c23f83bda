//! Talking to servers: TLS, redirects, retries, and how many run at once.

mod exchange;
mod html;
mod retry;
mod sink;
mod tls;
mod window;

pub(crate) use exchange::{Http, HttpOutcome, finish_client, header_text};
pub(crate) use html::{HTML_DETAIL, is_html};
pub(crate) use retry::{FailedAttempt, RetryClass, network_error, upload_pause};
pub(crate) use sink::{BodyBuffer, IgnoredBody, Sink};
