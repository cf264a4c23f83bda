//! Simulates a network link with limited bandwidth, which all of a server's connections share.

use std::io::{self, Read, Write};
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// The number of bytes of one response that are sent before another response gets a turn.
const BURST: usize = 16 << 10;

/// The bandwidth in bits per second and the time when the link is next free, or `None` if the
/// bandwidth is unlimited.
#[derive(Default)]
pub(super) struct Link(Mutex<Option<(u64, Instant)>>);

pub(super) struct Throttled<'a, S>(&'a Link, S);

impl Link {
    pub(super) fn set_bandwidth(&self, bits: u64) {
        *self.0.lock().unwrap() = Some((bits, Instant::now()));
    }

    pub(super) fn throttle<S>(&self, stream: S) -> Throttled<'_, S> {
        Throttled(self, stream)
    }

    /// Reserves the link for `bytes` bytes, and returns the time when they will have been sent.
    fn reserve(&self, bytes: usize) -> Option<Instant> {
        let mut state = self.0.lock().unwrap();
        let (bits, free_at) = state.as_mut()?;
        *free_at = Instant::now().max(*free_at)
            + Duration::from_secs_f64(bytes as f64 * 8.0 / *bits as f64);
        Some(*free_at)
    }
}

impl<S: Read> Read for Throttled<'_, S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.read(buffer)
    }
}

impl<S: Write> Write for Throttled<'_, S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let burst = &bytes[..bytes.len().min(BURST)];
        let Some(sent_at) = self.0.reserve(burst.len()) else { return self.1.write(bytes) };
        std::thread::sleep(sent_at.saturating_duration_since(Instant::now()));
        self.1.write(burst)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.1.flush()
    }
}
