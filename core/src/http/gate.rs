//! Tests a password with one request at a time. Sending a wrong password with many concurrent
//! requests could lock the user's account.

use std::sync::Mutex;

use tokio::sync::MutexGuard;

use crate::tasks::guard;
use crate::{Error, Result};

/// Allows one request at a time while the password is untested, and no requests after the server
/// rejects the password.
pub(super) struct PasswordGate {
    turn: tokio::sync::Mutex<()>,
    state: Mutex<PasswordState>,
}

#[derive(Clone)]
enum PasswordState {
    /// The password is untested. The value is the number of ambiguous responses, such as 403.
    Untested(u8),
    NotRejected,
    Accepted,
    Rejected(Error),
}

/// A lock that is held by the request that tests the password.
pub(super) type Trial<'a> = MutexGuard<'a, ()>;

impl PasswordGate {
    pub(super) const fn new() -> Self {
        Self {
            turn: tokio::sync::Mutex::const_new(()),
            state: Mutex::new(PasswordState::Untested(0)),
        }
    }

    /// Waits for any running test. Returns a [`Trial`] if the caller's request is the next test.
    pub(super) async fn enter(&self) -> Result<Option<Trial<'_>>> {
        let trial = self.turn.lock().await;
        match guard(&self.state).clone() {
            PasswordState::Untested(_) => Ok(Some(trial)),
            PasswordState::NotRejected | PasswordState::Accepted => Ok(None),
            PasswordState::Rejected(error) => Err(error),
        }
    }

    /// Stops testing, and allows concurrent requests. This is also called after a timeout, because
    /// otherwise every request would wait for its own timeout in turn.
    pub(super) fn open(&self) {
        let mut state = guard(&self.state);
        if matches!(*state, PasswordState::Untested(_)) {
            *state = PasswordState::NotRejected;
        }
    }

    /// Counts a response that may reject either the URL or the password, such as 403. The third
    /// such response is treated as a rejection of the password.
    pub(super) fn record_ambiguous(&self, error: &Error) {
        let mut state = guard(&self.state);
        match *state {
            PasswordState::Untested(count @ 0..2) => *state = PasswordState::Untested(count + 1),
            PasswordState::Untested(_) => *state = PasswordState::Rejected(error.clone()),
            PasswordState::NotRejected | PasswordState::Accepted | PasswordState::Rejected(_) => {}
        }
    }

    pub(super) fn accept(&self) {
        *guard(&self.state) = PasswordState::Accepted;
    }

    pub(super) fn is_accepted(&self) -> bool {
        matches!(*guard(&self.state), PasswordState::Accepted)
    }

    pub(super) fn refuse(&self, error: &Error) {
        *guard(&self.state) = PasswordState::Rejected(error.clone());
    }
}
