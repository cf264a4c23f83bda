//! Prints `tracing` events. Debug events are the output of `-v`, and info events are the server's
//! access log.

use std::fmt::Debug;
use std::io::Write;
use std::sync::{Arc, Mutex, Once};
use std::time::Duration;

use anstyle::Style;
use kerpin_core::Progress;
use kerpin_core::internal::tasks::guard;
use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Level, Metadata, Subscriber};

use crate::terminal::Terminal;
use crate::text::printable;

/// If nothing reads the access log, lines beyond this many bytes are dropped and serving continues.
const MAX_PENDING_BYTES: usize = 8 << 20;

/// A separate thread writes the access log from this buffer, so that no request waits for stderr.
static PENDING: Mutex<String> = Mutex::new(String::new());
static WRITER: Once = Once::new();

pub(crate) struct Log {
    pub(crate) terminal: Arc<Terminal>,
    pub(crate) level: LevelFilter,
}

/// Writes the buffered lines of the access log.
pub fn flush_log() {
    let text = std::mem::take(&mut *guard(&PENDING));
    let _ = std::io::stderr().write_all(text.as_bytes());
}

impl Subscriber for Log {
    /// Events from libraries are ignored, because they can contain headers or URLs with secrets.
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event()
            && metadata.target().starts_with("kerpin")
            && *metadata.level() <= self.level
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(self.level)
    }

    fn event(&self, event: &Event<'_>) {
        let mut message = String::new();
        event.record(&mut |_: &Field, value: &dyn Debug| message += &format!("{value:?}"));
        if *event.metadata().level() == Level::ERROR {
            return self.terminal.write(Style::new(), "error: ", &message);
        }
        if *event.metadata().level() == Level::WARN {
            return self.terminal.warning(&message);
        }
        if *event.metadata().level() != Level::INFO {
            return self.terminal.write(Style::new().dimmed(), "debug: ", &message);
        }
        WRITER.call_once(|| {
            std::thread::spawn(|| {
                loop {
                    std::thread::sleep(Duration::from_millis(50));
                    flush_log();
                }
            });
        });
        let mut pending = guard(&PENDING);
        if pending.len() < MAX_PENDING_BYTES {
            pending.extend([&*printable(&message), "\n"]);
        }
    }

    // No span is ever enabled.
    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }
    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}
