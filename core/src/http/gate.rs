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
    /// It has met so many answers that may or may not be about it.
    Untried(u8),
    NotRefused,
    Accepted,
    Refused(Error),
}

/// Held by the one request that tries the password.
pub(super) type Trial<'a> = MutexGuard<'a, ()>;

impl PasswordGate {
    pub(super) const fn new() -> Self {
        Self { turn: tokio::sync::Mutex::const_new(()), verdict: Mutex::new(Verdict::Untried(0)) }
    }

    /// Waits for any trial under way. Gives a [`Trial`] if the caller's request is to be the next.
    pub(super) async fn enter(&self) -> Result<Option<Trial<'_>>> {
        let trial = self.turn.lock().await;
        match guard(&self.verdict).clone() {
            Verdict::Untried(_) => Ok(Some(trial)),
            Verdict::NotRefused | Verdict::Accepted => Ok(None),
            Verdict::Refused(error) => Err(error),
        }
    }

    /// Ends the trials. Silence counts too, or every request would wait out its timeout in turn.
    pub(super) fn open(&self) {
        let mut verdict = guard(&self.verdict);
        if matches!(*verdict, Verdict::Untried(_)) {
            *verdict = Verdict::NotRefused;
        }
    }

    /// Counts an answer that may be about the URL alone, such as 403. The third is taken for a refusal.
    pub(super) fn doubt(&self, error: &Error) {
        let mut verdict = guard(&self.verdict);
        match *verdict {
            Verdict::Untried(doubts @ 0..2) => *verdict = Verdict::Untried(doubts + 1),
            Verdict::Untried(_) => *verdict = Verdict::Refused(error.clone()),
            Verdict::NotRefused | Verdict::Accepted | Verdict::Refused(_) => {}
        }
    }

    pub(super) fn accept(&self) {
        *guard(&self.verdict) = Verdict::Accepted;
    }

    pub(super) fn is_accepted(&self) -> bool {
        matches!(*guard(&self.verdict), Verdict::Accepted)
    }

    pub(super) fn refuse(&self, error: &Error) {
        *guard(&self.verdict) = Verdict::Refused(error.clone());
    }
}
