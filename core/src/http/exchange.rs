//! One exchange from start to end: its attempts, and what each answer means.

use std::time::Instant;

use reqwest::Method;
use reqwest::header::{IF_RANGE, RANGE};
use url::Url;

use super::connection::Http;
use super::limit::RequestLimit;
use super::messages::{HttpOutcome, RequestHeaders, ResponseHead};
use super::pool::Incoming;
use super::redirect::{LastAnswer, follow};
use super::refusal::refusal;
use super::resume::{ContentRange, Validator};
use super::retry::{FailedAttempt, Retries, RetryClass, TransportError, network_error};
use super::sink::Sink;
use crate::Result;

/// Attempts that made headway do not count as failures, up to this many.
const RESUMPTIONS: u32 = 50;

struct Exchange<'a> {
    http: &'a Http,
    limit: &'a RequestLimit,
    method: Method,
    url: &'a Url,
    headers: RequestHeaders,
    sink: &'a mut dyn Sink,
    /// That of the body whose start the sink holds.
    validator: Option<Validator>,
}

/// Makes a request until it is answered or hopeless.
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
        let held = exchange.resume_at();
        let sent = Instant::now();
        let failure = match exchange.attempt().await {
            Ok(answer) => return Ok(answer),
            Err(failure) => failure,
        };
        if exchange.resume_at() > held && resumptions < RESUMPTIONS {
            retries = Retries::of_read();
            resumptions += 1;
        }
        // Whatever keeps a server from answering HEAD may not keep it from answering GET.
        exchange.method = Method::GET;
        let class = failure.class;
        match class {
            // The wait is counted for the whole server, or each queued request would wait in turn.
            RetryClass::RateLimited => retries.since = retries.since.min(limit.on_rate_limit(sent)),
            // The server is working through the requests, so this is not a failure.
            RetryClass::Declined if limit.has_responded_since(sent) => continue,
            RetryClass::Silent => http.discard_old_connections(),
            _ => {}
        }
        if let Err(error) = retries.wait(failure, &*http.progress).await {
            if matches!(
                class,
                RetryClass::Unreachable | RetryClass::Silent | RetryClass::RateLimited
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
    /// Where the next attempt can go on from.
    fn resume_at(&self) -> u64 {
        if self.validator.is_some() { self.sink.resume_at() } else { 0 }
    }

    async fn attempt(&mut self) -> Result<HttpOutcome, FailedAttempt> {
        let offset = self.resume_at();
        let answer = self.ask(offset).await?;
        let status = answer.status();
        let is_limited =
            RetryClass::of_answer(status, &answer.head.headers) == RetryClass::RateLimited;
        match status.as_u16() {
            200 | 203 => self.take_whole(answer).await,
            206 => self.take_part(answer, offset).await,
            416 if offset > 0 => Err(self.start_over("the server no longer has the rest of it")),
            304 => Ok(HttpOutcome::Unchanged(answer.head)),
            // A directory that may not be listed.
            403 | 404 if answer.gained_slash && !is_limited => {
                Ok(self.directory(answer.response).await)
            }
            404 | 410 => {
                answer.response.drain().await;
                Ok(HttpOutcome::Absent(answer.head))
            }
            _ => Err(refusal(self.http, self.url, answer).await),
        }
    }

    async fn ask(&mut self, offset: u64) -> Result<LastAnswer, FailedAttempt> {
        self.headers.always.remove(RANGE);
        self.headers.always.remove(IF_RANGE);
        if let (Some(validator), 1..) = (&self.validator, offset) {
            validator.ask_for_rest(offset, &mut self.headers.always);
        }
        let answer = follow(self.http, &self.method, self.url, &self.headers, self.limit).await?;
        if self.method != Method::HEAD || !needs_get(&answer) {
            return Ok(answer);
        }
        self.method = Method::GET;
        follow(self.http, &self.method, self.url, &self.headers, self.limit).await
    }

    async fn take_whole(&mut self, mut answer: LastAnswer) -> Result<HttpOutcome, FailedAttempt> {
        let length = answer.response.content_length();
        self.validator = None;
        self.sink.restart(length)?;
        let first = answer
            .response
            .chunk()
            .await
            .map_err(|cause| self.broke_off(cause))?
            .unwrap_or_default();
        if answer.gained_slash && !self.sink.could_start_with(&first) {
            return Ok(self.directory(answer.response).await);
        }
        self.validator = Validator::of(&answer.head.headers);
        if self.sink.accept(&first)? {
            self.take_rest(&mut answer.response).await?;
        }
        Ok(HttpOutcome::Found(answer.head))
    }

    async fn take_part(
        &mut self,
        mut answer: LastAnswer,
        offset: u64,
    ) -> Result<HttpOutcome, FailedAttempt> {
        let headers = &answer.head.headers;
        let length = answer.response.content_length();
        let Some(range) = ContentRange::of(headers).filter(|range| range.first == offset) else {
            return Err(self.start_over("the server sent a part of it that was not asked for"));
        };
        if offset == 0 && length == Some(range.total) {
            return self.take_whole(answer).await;
        }
        // With no length it may have been decoded, and its offsets are then not the file's.
        if length.is_none()
            || !self.validator.as_ref().is_some_and(|held| offset > 0 && held.is_met_by(headers))
        {
            return Err(self.start_over("it changed while it was being fetched"));
        }
        if self.take_rest(&mut answer.response).await? && self.sink.resume_at() < range.total {
            return Err(self.transient("the server sent only a part of it"));
        }
        Ok(HttpOutcome::Found(answer.head))
    }

    /// Says whether the sink took all of it.
    async fn take_rest(&mut self, response: &mut Incoming) -> Result<bool, FailedAttempt> {
        while let Some(chunk) = response.chunk().await.map_err(|cause| self.broke_off(cause))? {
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

    fn broke_off(&self, cause: TransportError) -> FailedAttempt {
        FailedAttempt::transport(self.url, cause, self.http.timeout)
    }
}

/// Whether the answer to a HEAD leaves open what a GET would find. A signed URL holds for one method
/// only, and a directory shows only by its body.
fn needs_get(answer: &LastAnswer) -> bool {
    let is_redirected = !answer.head.redirects.is_empty();
    match answer.status().as_u16() {
        404 | 410 | 429 => false,
        401 => is_redirected,
        403 => {
            RetryClass::of_answer(answer.status(), &answer.head.headers) != RetryClass::RateLimited
        }
        400..=499 | 501 => true,
        _ => answer.gained_slash,
    }
}
