//! Pausing before a change is planned again, so that writers who collided do not collide again.

use std::time::{Duration, Instant};

use kerpin_core::{Error, ErrorKind, Result};

const FIRST_PAUSE: Duration = Duration::from_millis(40);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
const GIVE_UP_AFTER: Duration = Duration::from_secs(300);

pub(crate) struct Backoff {
    first_conflict: Option<Instant>,
    ceiling: Duration,
}

impl Backoff {
    pub(crate) fn new() -> Self {
        Self { first_conflict: None, ceiling: FIRST_PAUSE }
    }

    /// Sleeps after a conflict over `location`.
    pub(crate) fn wait(&mut self, location: &str) -> Result<()> {
        if self.first_conflict.get_or_insert_with(Instant::now).elapsed() > GIVE_UP_AFTER {
            return Err(Error::new(ErrorKind::Network, format!("could not change `{location}`"))
                .detail("for five minutes, another writer was always first")
                .hint("run the command again, which finishes what it began"));
        }
        std::thread::sleep(self.ceiling.mul_f64(fastrand::f64()));
        self.ceiling = LONGEST_PAUSE.min(self.ceiling * 2);
        Ok(())
    }
}
