//! How many requests one server gets at a time.
//!
//! The window opens at five, which fits the accept queue of `python3 -m http.server`, and widens if
//! the first answer is long in coming. After that it is as wide as it takes to fill a round trip,
//! which is far less for a server that closes each connection. A 429 or a stall halves the window,
//! which then recovers slowly. If the early widening proves to have crowded a simple server, the
//! requests that it left unanswered are withdrawn and queued again.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use tokio::sync::{Semaphore, SetOnce};

use crate::tasks::guard;
use crate::{Error, Result};

const OPENING: usize = 5;
const PACE: Duration = Duration::from_millis(1);
/// The widest that the window gets before the first answer.
const UNANSWERED: usize = 64;
/// The window for a server that answers at once.
const NEARBY: usize = 16;
/// About the least processor time that one request takes.
const COST_OF_A_REQUEST: Duration = Duration::from_micros(75);
/// About what one takes a simple server that starts a thread for it.
const COST_OF_A_CONNECTION: Duration = Duration::from_millis(2);
/// A server that has not answered by now is far away, not just slow to accept.
const FAR: Duration = Duration::from_millis(12);
/// Systems resend a connection attempt after one second, which is how a full queue shows.
const STALL: Duration = Duration::from_millis(900);
/// Beyond the latency of the first answer, how long its companions have to arrive.
const GRACE: Duration = Duration::from_millis(100);

pub(super) struct RequestWindow {
    permits: Semaphore,
    /// Set by the first answer: when to withdraw the requests sent before it, if at all.
    withdrawal: SetOnce<Option<Instant>>,
    state: Mutex<WindowState>,
}

struct WindowState {
    window: usize,
    ceiling: usize,
    /// Permits in existence, which exceeds `window` until enough requests end.
    issued: usize,
    quickest: Duration,
    last_cut: Option<Instant>,
    answers_since_growth: usize,
    next_widening: Instant,
    last_answer: Option<Instant>,
    /// When each request in flight was let in, oldest first.
    in_flight: Vec<Instant>,
    /// The most that ever were, which is about how many connections are open.
    connections: usize,
    /// Set once the server is given up, so that the queue behind fails at once.
    dead: Option<Error>,
}

/// The right to have one request in flight.
pub(super) struct WindowSlot<'a>(&'a RequestWindow, Instant);

impl RequestWindow {
    pub(super) fn new(ceiling: usize) -> Self {
        let window = OPENING.min(ceiling);
        let state = WindowState {
            window,
            ceiling,
            issued: window,
            quickest: Duration::MAX,
            last_cut: None,
            answers_since_growth: 0,
            next_widening: Instant::now() + FAR,
            last_answer: None,
            in_flight: Vec::new(),
            connections: 0,
            dead: None,
        };
        Self {
            permits: Semaphore::new(window),
            withdrawal: SetOnce::new(),
            state: Mutex::new(state),
        }
    }

    /// Waits for a slot, and fails if the server was given up meanwhile.
    pub(super) async fn enter(&self, is_urgent: bool) -> Result<WindowSlot<'_>, Error> {
        let mut acquire = std::pin::pin!(self.permits.acquire());
        let permit = loop {
            if !(is_urgent && self.widen_while_unanswered()) {
                break acquire.await;
            }
            if let Ok(permit) = tokio::time::timeout(PACE, &mut acquire).await {
                break permit;
            }
        };
        if let Some(pause) = self.pause_for_a_connection() {
            tokio::time::sleep(pause).await;
        }
        if let Ok(permit) = permit {
            permit.forget();
        }
        let (now, dead) = {
            let mut state = guard(&self.state);
            let now = Instant::now();
            state.in_flight.push(now);
            state.connections = state.connections.max(state.in_flight.len());
            (now, state.dead.clone())
        };
        let slot = WindowSlot(self, now);
        dead.map_or(Ok(slot), Err)
    }

    /// A new connection costs a round trip, so one that is about to come free is worth a moment.
    fn pause_for_a_connection(&self) -> Option<Duration> {
        let state = guard(&self.state);
        let is_due = state.in_flight.first()?.elapsed() >= state.quickest;
        let pause = state.quickest / 16;
        (is_due && state.in_flight.len() >= state.connections && pause > PACE * 2)
            .then(|| pause.min(FAR))
    }

    /// Says whether the window is still opening.
    fn widen_while_unanswered(&self) -> bool {
        let mut state = guard(&self.state);
        let is_opening = state.last_answer.is_none()
            && state.last_cut.is_none()
            && state.window < UNANSWERED.min(state.ceiling);
        if is_opening && state.next_widening <= Instant::now() {
            state.next_widening = Instant::now() + PACE;
            let window = state.window + OPENING * 2;
            self.resize(&mut state, window);
        }
        is_opening
    }

    /// Ends if a request that starts now is to be withdrawn. A connection that a full accept queue
    /// drops is tried again only after seconds, along with all the others, which fills it again.
    pub(super) async fn withdrawn(&self) {
        if !self.withdrawal.initialized()
            && let Some(moment) = *self.withdrawal.wait().await
        {
            return tokio::time::sleep_until(moment.into()).await;
        }
        std::future::pending().await
    }

    pub(super) fn answered(&self, sent: Instant, keeps_alive: bool) {
        let mut state = guard(&self.state);
        let latency = sent.elapsed();
        if state.last_answer.is_none() {
            let is_crowded = !keeps_alive && state.window > OPENING;
            let _ = self.withdrawal.set(is_crowded.then(|| Instant::now() + latency + GRACE));
            if is_crowded {
                self.resize(&mut state, OPENING);
            }
        }
        state.last_answer = Some(Instant::now());
        state.quickest = state.quickest.min(latency);
        if latency > STALL && latency > state.quickest * 10 {
            return self.cut(&mut state, sent, OPENING);
        }
        // Enough to fill a round trip; more would only wait in the server's queue.
        let (cost, least) =
            if keeps_alive { (COST_OF_A_REQUEST, NEARBY) } else { (COST_OF_A_CONNECTION, OPENING) };
        let mut window = usize::try_from(state.quickest.as_micros() / cost.as_micros())
            .unwrap_or(usize::MAX)
            .max(least);
        if state.last_cut.is_some() {
            state.answers_since_growth = (state.answers_since_growth + 1) % (state.window * 4);
            window = window.min(state.window + usize::from(state.answers_since_growth == 0));
        } else if !keeps_alive {
            // One at a time, so that its new connections never come in a burst.
            window = window.min(state.window + 1);
        }
        self.resize(&mut state, window);
    }

    /// The server asked for fewer requests.
    pub(super) fn pushed_back(&self, sent: Instant) {
        self.cut(&mut guard(&self.state), sent, 1);
    }

    /// Gives the server up, unless it has answered anything `since`.
    pub(super) fn give_up(&self, since: Instant, error: &Error) {
        let mut state = guard(&self.state);
        if state.last_answer.is_none_or(|answer| answer < since) {
            state.dead = Some(error.clone());
        }
    }

    fn cut(&self, state: &mut WindowState, sent: Instant, floor: usize) {
        // Requests from before the last cut say nothing about the window since.
        if state.last_cut.is_none_or(|cut| sent >= cut) {
            state.last_cut = Some(Instant::now());
            let in_flight = state.issued.saturating_sub(self.permits.available_permits());
            let window = (in_flight.min(state.window) / 2).max(floor).min(state.window);
            self.resize(state, window);
        }
    }

    fn resize(&self, state: &mut WindowState, window: usize) {
        state.window = window.min(state.ceiling);
        if state.window > state.issued {
            self.permits.add_permits(state.window - state.issued);
            state.issued = state.window;
        } else {
            state.issued -= self.permits.forget_permits(state.issued - state.window);
        }
    }
}

impl Drop for WindowSlot<'_> {
    fn drop(&mut self) {
        let mut state = guard(&self.0.state);
        if let Ok(position) = state.in_flight.binary_search(&self.1) {
            state.in_flight.remove(position);
        }
        if state.issued > state.window {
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

    /// Every slot that can be had without waiting.
    fn fill(window: &RequestWindow) -> Vec<WindowSlot<'_>> {
        std::iter::from_fn(|| window.enter(false).now_or_never()?.ok()).collect()
    }

    fn ago(millis: u64) -> Instant {
        Instant::now() - Duration::from_millis(millis)
    }

    #[test]
    fn it_opens_narrow_and_a_slot_that_ends_frees_one() {
        let window = RequestWindow::new(100);
        let mut slots = fill(&window);
        assert_eq!(slots.len(), OPENING);
        slots.pop();
        assert_eq!(fill(&window).len(), 1);
        assert_eq!(fill(&RequestWindow::new(2)).len(), 2);
    }

    #[test]
    fn a_far_server_gets_enough_to_fill_a_round_trip_up_to_the_ceiling() {
        let window = RequestWindow::new(100);
        window.answered(ago(50), true);
        assert_eq!(fill(&window).len(), 100);
    }

    #[test]
    fn a_server_that_closes_connections_gets_one_more_for_each_answer() {
        let window = RequestWindow::new(100);
        for more in 1..=3 {
            window.answered(ago(50), false);
            assert_eq!(fill(&window).len(), OPENING + more);
        }
    }

    #[test]
    fn push_back_halves_it_once_for_all_that_were_in_flight_and_it_recovers_slowly() {
        let window = RequestWindow::new(40);
        let sent = ago(50);
        window.answered(sent, true);
        let slots = fill(&window);
        window.pushed_back(sent);
        window.pushed_back(sent);
        drop(slots);
        assert_eq!(fill(&window).len(), 20);
        for _ in 0..20 * 4 {
            window.answered(ago(50), true);
        }
        assert_eq!(fill(&window).len(), 21);
    }

    #[test]
    fn a_server_is_given_up_only_if_it_has_been_silent() {
        let error = Error::input("no answer");
        let window = RequestWindow::new(10);
        window.answered(ago(1), true);
        window.give_up(ago(60_000), &error);
        assert!(window.enter(false).now_or_never().unwrap().is_ok());
        window.give_up(Instant::now() + Duration::from_secs(1), &error);
        assert!(window.enter(false).now_or_never().unwrap().is_err());
    }
}
