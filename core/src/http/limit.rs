//! Limits the number of concurrent requests to one server.
//!
//! The limit never exceeds a ceiling. The ceiling starts at the user's maximum, is halved when the
//! server reports a rate limit, and then recovers slowly. On HTTP/2, the limit equals the ceiling.
//! On HTTP/1, each request in flight needs its own connection, so the limit is just high enough to
//! keep the server busy for one round trip.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;

use crate::tasks::guard;
use crate::{Error, Result};

/// The concurrency that any HTTP/1 server can handle. The accept queue of `python3 -m http.server`
/// has room for five connections, and any further connection is delayed by a second or more.
const HTTP1_MINIMUM: usize = 5;
/// The minimum for a server that keeps connections open. The limit is computed from the fastest
/// response, but other responses may be much slower.
const KEPT_ALIVE_MINIMUM: usize = 16;
/// The approximate minimum CPU time of a request on an open connection.
const REQUEST_COST: Duration = Duration::from_micros(75);
/// The approximate time per request of a simple server that starts a thread for each connection.
const CONNECTION_COST: Duration = Duration::from_millis(2);
/// After a rate limit, this many rounds of requests must succeed to raise the ceiling by one.
const RECOVERY_ROUNDS: usize = 4;

/// How the server uses a connection, as shown by a response.
#[derive(Clone, Copy)]
pub(super) enum ConnectionUse {
    /// The connection carries many concurrent requests.
    Multiplexed,
    /// The connection carries one request after another.
    KeptAlive,
    /// The connection is closed after one request.
    Closed,
}

pub(super) struct RequestLimit {
    maximum: usize,
    permits: Semaphore,
    state: Mutex<LimitState>,
}

struct LimitState {
    limit: usize,
    ceiling: usize,
    /// The number of permits that exist. After `limit` is lowered, this number exceeds `limit`
    /// until enough requests finish.
    issued: usize,
    /// The lowest latency of any response, which estimates the round-trip time.
    round_trip: Duration,
    responses_at_this_ceiling: usize,
    last_halved: Option<Instant>,
    last_response: Option<Instant>,
    /// When the current series of consecutive rate-limit responses started.
    rate_limited_since: Option<Instant>,
    /// Set when Kerpin stops retrying this server, so that the queued requests fail immediately.
    failure: Option<Error>,
}

/// Allows one request to be in flight.
pub(super) struct Permit<'a>(&'a RequestLimit);

impl RequestLimit {
    pub(super) fn new(maximum: usize) -> Self {
        let limit = HTTP1_MINIMUM.min(maximum);
        let state = LimitState {
            limit,
            ceiling: maximum,
            issued: limit,
            round_trip: Duration::MAX,
            responses_at_this_ceiling: 0,
            last_halved: None,
            last_response: None,
            rate_limited_since: None,
            failure: None,
        };
        Self { maximum, permits: Semaphore::new(limit), state: Mutex::new(state) }
    }

    /// Waits for a permit, and fails if Kerpin has stopped retrying this server.
    pub(super) async fn acquire(&self) -> Result<Permit<'_>> {
        if let Ok(permit) = self.permits.acquire().await {
            permit.forget();
        }
        let permit = Permit(self);
        let failure = guard(&self.state).failure.clone();
        failure.map_or(Ok(permit), Err)
    }

    /// Raises the limit without waiting for a first response, which would cost a round trip.
    pub(super) fn on_http2_connection(&self) {
        self.resize(&mut guard(&self.state), self.maximum);
    }

    /// Adjusts the limit after a response that took `latency` and was not a rate limit.
    pub(super) fn on_response(&self, latency: Duration, connection: ConnectionUse) {
        let mut state = guard(&self.state);
        state.last_response = Some(Instant::now());
        state.rate_limited_since = None;
        state.round_trip = state.round_trip.min(latency);
        state.responses_at_this_ceiling += 1;
        if state.responses_at_this_ceiling >= state.ceiling * RECOVERY_ROUNDS {
            state.responses_at_this_ceiling = 0;
            state.ceiling = self.maximum.min(state.ceiling + 1);
        }
        let to_fill_round_trip = |cost| state.round_trip.div_duration_f64(cost) as usize;
        let limit = match connection {
            ConnectionUse::Multiplexed => state.ceiling,
            ConnectionUse::KeptAlive => to_fill_round_trip(REQUEST_COST).max(KEPT_ALIVE_MINIMUM),
            // Raise the limit by one at a time, to avoid a burst of new connections.
            ConnectionUse::Closed => {
                to_fill_round_trip(CONNECTION_COST).max(HTTP1_MINIMUM).min(state.limit + 1)
            }
        };
        self.resize(&mut state, limit);
    }

    /// Halves the limit, because the server rate-limited a request that was sent at time `sent`.
    /// Returns the time since which the server has rate-limited every request.
    pub(super) fn on_rate_limit(&self, sent: Instant) -> Instant {
        let mut state = guard(&self.state);
        let rate_limited_since = *state.rate_limited_since.get_or_insert_with(Instant::now);
        // A request that was sent before the last halving does not reflect the current limit.
        if state.last_halved.is_some_and(|halved| sent < halved) {
            return rate_limited_since;
        }
        let in_flight = state.issued.saturating_sub(self.permits.available_permits());
        let limit = (in_flight.min(state.limit) / 2).max(1);
        state.ceiling = limit;
        state.responses_at_this_ceiling = 0;
        state.last_halved = Some(Instant::now());
        self.resize(&mut state, limit);
        rate_limited_since
    }

    pub(super) fn has_responded_since(&self, since: Instant) -> bool {
        guard(&self.state).last_response.is_some_and(|response| response >= since)
    }

    /// Makes all further requests fail with `error`, unless the server has responded after `since`.
    pub(super) fn give_up(&self, since: Instant, error: &Error) {
        if !self.has_responded_since(since) {
            guard(&self.state).failure = Some(error.clone());
        }
    }

    fn resize(&self, state: &mut LimitState, limit: usize) {
        state.limit = limit.min(state.ceiling);
        if state.limit > state.issued {
            self.permits.add_permits(state.limit - state.issued);
            state.issued = state.limit;
        } else {
            state.issued -= self.permits.forget_permits(state.issued - state.limit);
        }
    }
}

impl Drop for Permit<'_> {
    fn drop(&mut self) {
        let mut state = guard(&self.0.state);
        if state.issued > state.limit {
            state.issued -= 1;
        } else {
            self.0.permits.add_permits(1);
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    const HIGH_LATENCY: Duration = Duration::from_millis(50);

    /// Takes every permit that is available without waiting.
    fn fill(limit: &RequestLimit) -> Vec<Permit<'_>> {
        std::iter::from_fn(|| limit.acquire().now_or_never()?.ok()).collect()
    }

    #[test]
    fn the_limit_starts_low_and_a_finished_request_frees_its_permit() {
        let limit = RequestLimit::new(100);
        let mut permits = fill(&limit);
        assert_eq!(permits.len(), 5);
        permits.pop();
        assert_eq!(fill(&limit).len(), 1);
        assert_eq!(fill(&RequestLimit::new(2)).len(), 2);
        limit.on_http2_connection();
        assert_eq!(fill(&limit).len(), 96);
    }

    #[test]
    fn a_low_latency_server_gets_fewer_requests_only_on_http1() {
        let low_latency = Duration::from_micros(100);
        for (latency, connection, expected) in [
            (low_latency, ConnectionUse::Multiplexed, 100),
            (low_latency, ConnectionUse::KeptAlive, 16),
            (low_latency, ConnectionUse::Closed, 5),
            (HIGH_LATENCY, ConnectionUse::KeptAlive, 100),
        ] {
            let limit = RequestLimit::new(100);
            limit.on_response(latency, connection);
            assert_eq!(fill(&limit).len(), expected);
        }
    }

    #[test]
    fn the_limit_grows_by_one_per_response_if_a_distant_server_closes_connections() {
        let limit = RequestLimit::new(100);
        for expected in 6..=8 {
            limit.on_response(HIGH_LATENCY, ConnectionUse::Closed);
            assert_eq!(fill(&limit).len(), expected);
        }
    }

    #[test]
    fn a_burst_of_rate_limits_halves_the_limit_once_and_the_limit_recovers_slowly() {
        let limit = RequestLimit::new(40);
        limit.on_http2_connection();
        let (sent, permits) = (Instant::now() - HIGH_LATENCY, fill(&limit));
        limit.on_rate_limit(sent);
        limit.on_rate_limit(sent);
        drop(permits);
        assert_eq!(fill(&limit).len(), 20);
        for _ in 0..20 * RECOVERY_ROUNDS {
            limit.on_response(HIGH_LATENCY, ConnectionUse::Multiplexed);
        }
        assert_eq!(fill(&limit).len(), 21);
    }

    #[test]
    fn consecutive_rate_limits_are_timed_from_the_first_until_a_request_succeeds() {
        let limit = RequestLimit::new(10);
        let start = limit.on_rate_limit(Instant::now());
        std::thread::sleep(Duration::from_millis(2));
        assert_eq!(limit.on_rate_limit(Instant::now()), start);
        limit.on_response(HIGH_LATENCY, ConnectionUse::KeptAlive);
        assert!(limit.on_rate_limit(Instant::now()) > start);
    }

    #[test]
    fn requests_fail_early_only_if_the_server_has_stopped_responding() {
        let error = Error::input("no response");
        let limit = RequestLimit::new(10);
        limit.on_response(HIGH_LATENCY, ConnectionUse::KeptAlive);
        limit.give_up(Instant::now() - HIGH_LATENCY, &error);
        assert!(limit.acquire().now_or_never().unwrap().is_ok());
        limit.give_up(Instant::now() + Duration::from_secs(1), &error);
        assert!(limit.acquire().now_or_never().unwrap().is_err());
    }
}
