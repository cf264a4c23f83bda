//! Trying a password once. Sent on many requests at a time, a wrong one locks its account.

use std::sync::Mutex;

use tokio::sync::MutexGuard;

use crate::tasks::guard;
use crate::{Error, Result};

/// Lets one request through at a time until the password is accepted, and none once it is refused.
pub(super) struct PasswordGate {
    turn: tokio::sync::Mutex<()>,
    verdict: Mutex<Verdict>,
}

#[derive(Clone)]
enum Verdict {
    Untried,
    NotRefused,
    Refused(Error),
}

/// Held by the one request that tries the password.
pub(super) type Trial<'a> = MutexGuard<'a, ()>;

impl PasswordGate {
    pub(super) const fn new() -> Self {
        Self { turn: tokio::sync::Mutex::const_new(()), verdict: Mutex::new(Verdict::Untried) }
    }

    /// Waits for any trial under way. Gives a [`Trial`] if the caller's request is to be the next.
    pub(super) async fn enter(&self) -> Result<Option<Trial<'_>>> {
        let trial = self.turn.lock().await;
        match guard(&self.verdict).clone() {
            Verdict::Untried => Ok(Some(trial)),
            Verdict::NotRefused => Ok(None),
            Verdict::Refused(error) => Err(error),
        }
    }

    /// Ends the trials. Silence counts too, or every request would wait out its timeout in turn.
    pub(super) fn open(&self) {
        let mut verdict = guard(&self.verdict);
        if matches!(*verdict, Verdict::Untried) {
            *verdict = Verdict::NotRefused;
        }
    }

    pub(super) fn refuse(&self, error: &Error) {
        *guard(&self.verdict) = Verdict::Refused(error.clone());
    }
}
