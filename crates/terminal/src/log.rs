//! Where `tracing` events go: debug ones are the lines of `-v`, and info ones a server's access log.

use std::fmt::Debug;
use std::io::Write;
use std::sync::{Arc, Mutex, Once};
use std::time::Duration;

use anstyle::Style;
use kerpin_core::internal::tasks::guard;
use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Level, Metadata, Subscriber};

use crate::terminal::Terminal;
use crate::text::printable;

/// If nobody reads the access log, lines are dropped from here on and serving goes on.
const BACKLOG: usize = 8 << 20;

/// Access lines wait here for a thread of their own, so that no request waits for stderr.
static PENDING: Mutex<String> = Mutex::new(String::new());
static WRITER: Once = Once::new();

pub(crate) struct Log {
    pub(crate) terminal: Arc<Terminal>,
    pub(crate) level: LevelFilter,
}

/// Writes the lines of the access log that are still waiting.
pub fn flush_log() {
    let text = std::mem::take(&mut *guard(&PENDING));
    let _ = std::io::stderr().write_all(text.as_bytes());
}

impl Subscriber for Log {
    /// The events of libraries are left out, since they may show headers or whole URLs.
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
        if pending.len() < BACKLOG {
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
