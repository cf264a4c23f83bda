//! A line of limited bandwidth, which all of a server's connections share.

use std::io::{self, Read, Write};
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// So much of one answer goes out before another has a turn.
const BURST: usize = 16 << 10;

/// Its bits a second and when it is next free, if it is limited.
#[derive(Default)]
pub(super) struct Link(Mutex<Option<(u64, Instant)>>);

pub(super) struct Carried<'a, S>(&'a Link, S);

impl Link {
    pub(super) fn set_bandwidth(&self, bits: u64) {
        *self.0.lock().unwrap() = Some((bits, Instant::now()));
    }

    pub(super) fn carry<S>(&self, stream: S) -> Carried<'_, S> {
        Carried(self, stream)
    }

    /// When `bytes` that are handed over now will have passed.
    fn reserve(&self, bytes: usize) -> Option<Instant> {
        let mut state = self.0.lock().unwrap();
        let (bits, free) = state.as_mut()?;
        *free =
            Instant::now().max(*free) + Duration::from_secs_f64(bytes as f64 * 8.0 / *bits as f64);
        Some(*free)
    }
}

impl<S: Read> Read for Carried<'_, S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.read(buffer)
    }
}

impl<S: Write> Write for Carried<'_, S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let burst = &bytes[..bytes.len().min(BURST)];
        let Some(passed) = self.0.reserve(burst.len()) else { return self.1.write(bytes) };
        std::thread::sleep(passed.saturating_duration_since(Instant::now()));
        self.1.write(burst)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.1.flush()
    }
}
