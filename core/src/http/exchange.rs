//! Runs one request to completion: retries it, resumes its download, and interprets its response.

use std::time::Instant;

use reqwest::Method;
use reqwest::header::{IF_RANGE, RANGE};
use url::Url;

use super::connection::Http;
use super::limit::RequestLimit;
use super::messages::{HttpOutcome, RequestHeaders, ResponseHead};
use super::pool::Incoming;
use super::redirect::{FinalResponse, follow};
use super::refusal::refusal;
use super::resume::{ContentRange, Validator};
use super::retry::{FailedAttempt, Retries, RetryClass, TransportError, network_error};
use super::sink::Sink;
use crate::Result;

/// The maximum number of interrupted attempts that reset the retry count by downloading more data.
const MAX_RESUMPTIONS: u32 = 50;

struct Exchange<'a> {
    http: &'a Http,
    limit: &'a RequestLimit,
    method: Method,
    url: &'a Url,
    headers: RequestHeaders,
    sink: &'a mut dyn Sink,
    /// The validator of the partial body in `sink`.
    validator: Option<Validator>,
}

/// Sends a request, and retries until it succeeds, fails permanently, or runs out of attempts.
pub(crate) async fn fetch(
    http: &Http,
    method: Method,
    url: &Url,
    headers: RequestHeaders,
    sink: &mut dyn Sink,
) -> Result<HttpOutcome> {
    let limit = &*http.limit_for(url);
    let mut permit = limit.acquire().await?;
    let mut exchange = Exchange { http, limit, method, url, headers, sink, validator: None };
    let mut retries = Retries::of_read();
    let mut resumptions = 0;
    loop {
        let previous = exchange.resume_at();
        let sent = Instant::now();
        let failure = match exchange.attempt().await {
            Ok(reply) => return Ok(reply),
            Err(failure) => failure,
        };
        if exchange.resume_at() > previous && resumptions < MAX_RESUMPTIONS {
            retries = Retries::of_read();
            resumptions += 1;
        }
        // Retry with GET, because some servers fail only on HEAD requests.
        exchange.method = Method::GET;
        let class = failure.class;
        match class {
            // Measure the wait per server. Otherwise each queued request would wait in turn.
            RetryClass::RateLimited => retries.since = retries.since.min(limit.on_rate_limit(sent)),
            // The server is still responding to other requests, so do not count this as a failure.
            RetryClass::Declined if limit.has_responded_since(sent) => continue,
            RetryClass::TimedOut => http.discard_old_connections(),
            _ => {}
        }
        if let Err(error) = retries.wait(failure, &*http.progress).await {
            if matches!(
                class,
                RetryClass::Unreachable | RetryClass::TimedOut | RetryClass::RateLimited
            ) {
                limit.give_up(retries.since, &error);
            }
            return Err(error);
        }
        if class == RetryClass::RateLimited {
            // Queue again, so that the lower limit applies to this request too.
            drop(permit);
            let queued = Instant::now();
            permit = limit.acquire().await?;
            retries.since += queued.elapsed();
        }
    }
}

impl Exchange<'_> {
    /// Returns the byte offset at which the next attempt can resume the download.
    fn resume_at(&self) -> u64 {
        if self.validator.is_some() { self.sink.resume_at() } else { 0 }
    }

    async fn attempt(&mut self) -> Result<HttpOutcome, FailedAttempt> {
        let offset = self.resume_at();
        let reply = self.send(offset).await?;
        let status = reply.status();
        let is_limited =
            RetryClass::of_response(status, &reply.head.headers) == RetryClass::RateLimited;
        match status.as_u16() {
            200 | 203 => self.receive_full_body(reply).await,
            206 => self.receive_range(reply, offset).await,
            416 if offset > 0 => {
                Err(self.start_over("the server no longer has the rest of the file"))
            }
            304 => Ok(HttpOutcome::Unchanged(reply.head)),
            // The URL is a directory, and the server does not list directories.
            403 | 404 if reply.has_added_slash && !is_limited => {
                Ok(self.directory(reply.response).await)
            }
            404 | 410 => {
                reply.response.drain().await;
                Ok(HttpOutcome::Absent(reply.head))
            }
            _ => Err(refusal(self.http, self.url, reply).await),
        }
    }

    async fn send(&mut self, offset: u64) -> Result<FinalResponse, FailedAttempt> {
        self.headers.always.remove(RANGE);
        self.headers.always.remove(IF_RANGE);
        if let (Some(validator), 1..) = (&self.validator, offset) {
            validator.request_remaining(offset, &mut self.headers.always);
        }
        let reply = follow(self.http, &self.method, self.url, &self.headers, self.limit).await?;
        if self.method != Method::HEAD || !needs_get(&reply) {
            return Ok(reply);
        }
        self.method = Method::GET;
        follow(self.http, &self.method, self.url, &self.headers, self.limit).await
    }

    async fn receive_full_body(
        &mut self,
        mut reply: FinalResponse,
    ) -> Result<HttpOutcome, FailedAttempt> {
        let length = reply.response.content_length();
        self.validator = None;
        self.sink.restart(length)?;
        let first = reply
            .response
            .chunk()
            .await
            .map_err(|cause| self.interrupted(cause))?
            .unwrap_or_default();
        if reply.has_added_slash && !self.sink.could_start_with(&first) {
            return Ok(self.directory(reply.response).await);
        }
        self.validator = Validator::of(&reply.head.headers);
        if self.sink.accept(&first)? {
            self.receive_remaining(&mut reply.response).await?;
        }
        Ok(HttpOutcome::Found(reply.head))
    }

    async fn receive_range(
        &mut self,
        mut reply: FinalResponse,
        offset: u64,
    ) -> Result<HttpOutcome, FailedAttempt> {
        let headers = &reply.head.headers;
        let length = reply.response.content_length();
        let Some(range) = ContentRange::of(headers).filter(|range| range.first == offset) else {
            return Err(self.start_over("the server sent a byte range that was not requested"));
        };
        if offset == 0 && length == Some(range.total) {
            return self.receive_full_body(reply).await;
        }
        // A body without a length may have been decompressed, so its offsets may be wrong.
        if length.is_none()
            || !self
                .validator
                .as_ref()
                .is_some_and(|previous| offset > 0 && previous.matches(headers))
        {
            return Err(self.start_over("the file changed during the download"));
        }
        if self.receive_remaining(&mut reply.response).await? && self.sink.resume_at() < range.total
        {
            return Err(self.transient("the server sent only part of the file"));
        }
        Ok(HttpOutcome::Found(reply.head))
    }

    /// Passes the rest of the body to the sink, and returns whether the sink accepted all of it.
    async fn receive_remaining(&mut self, response: &mut Incoming) -> Result<bool, FailedAttempt> {
        while let Some(chunk) = response.chunk().await.map_err(|cause| self.interrupted(cause))? {
            if !self.sink.accept(&chunk)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    async fn directory(&mut self, response: Incoming) -> HttpOutcome {
        response.drain().await;
        HttpOutcome::Absent(ResponseHead::of_directory(self.url.clone()))
    }

    fn start_over(&mut self, why: &str) -> FailedAttempt {
        self.validator = None;
        self.transient(why)
    }

    fn transient(&self, why: &str) -> FailedAttempt {
        let error = network_error(self.url, why)
            .hint("try again later, or contact the server's administrator");
        FailedAttempt::new(error, RetryClass::Transient)
    }

    fn interrupted(&self, cause: TransportError) -> FailedAttempt {
        FailedAttempt::transport(self.url, cause, self.http.timeout)
    }
}

/// Whether a HEAD response is inconclusive, so that a GET request is needed. A signed URL is valid
/// for only one method, and a directory can be recognized only by its body.
fn needs_get(reply: &FinalResponse) -> bool {
    let is_redirected = !reply.head.redirects.is_empty();
    match reply.status().as_u16() {
        404 | 410 | 429 => false,
        401 => is_redirected,
        403 => {
            RetryClass::of_response(reply.status(), &reply.head.headers) != RetryClass::RateLimited
        }
        400..=499 | 501 => true,
        _ => reply.has_added_slash,
    }
}
