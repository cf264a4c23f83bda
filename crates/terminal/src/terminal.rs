//! Prints data to stdout, and everything else to stderr. Every line is escaped with [`printable`].

use std::collections::HashSet;
use std::io::{self, IsTerminal, Write};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use anstyle::{AnsiColor, Style};
use indicatif::{ProgressBar, ProgressStyle};
use kerpin_core::internal::model::redact_urls;
use kerpin_core::internal::tasks::guard;
use kerpin_core::{Error, Progress, Result};

use super::table::{self, Row};
use super::text::{count, printable, size};

/// How often the progress of a long download is printed when there is no progress bar.
const PROGRESS_INTERVAL: Duration = Duration::from_secs(3);
/// Longer lines are truncated, because a name from an index can have any length.
const MAX_MESSAGE_BYTES: usize = 2000;
/// The width to assume for a terminal that does not report its size, as in some containers.
const DEFAULT_COLUMNS: u16 = 80;

pub struct Terminal {
    quiet: bool,
    draws_bars: bool,
    has_colour: bool,
    state: Mutex<TerminalState>,
}

#[derive(Default)]
struct TerminalState {
    bar: Option<ProgressBar>,
    warned: HashSet<String>,
    fetch: Option<FetchProgress>,
}

struct FetchProgress {
    done: usize,
    total: usize,
    bytes: u64,
    last_line: Instant,
}

fn bold(color: AnsiColor) -> Style {
    color.on_default().bold()
}

impl Terminal {
    pub(super) fn new(quiet: bool, verbose: bool) -> Self {
        let is_interactive = io::stderr().is_terminal()
            && std::env::var_os("TERM").is_none_or(|name| name != "dumb");
        let has_colour =
            anstream::AutoStream::choice(&io::stderr()) != anstream::ColorChoice::Never;
        Self {
            quiet,
            has_colour,
            draws_bars: is_interactive && !quiet && !verbose,
            state: Mutex::default(),
        }
    }

    pub(super) fn write(&self, style: Style, label: &str, message: &str) {
        let message = redact_urls(message);
        let message = printable(&message);
        let style = if self.has_colour { style } else { Style::new() };
        let (shown, rest) = message.split_at(message.floor_char_boundary(MAX_MESSAGE_BYTES));
        let line =
            format!("{style}{label}{style:#}{shown}{}\n", if rest.is_empty() { "" } else { "…" });
        let print = || {
            drop(if self.has_colour {
                anstream::stderr().write_all(line.as_bytes())
            } else {
                io::stderr().write_all(line.as_bytes())
            })
        };
        let bar = guard(&self.state).bar.clone();
        bar.map_or_else(print, |bar| bar.suspend(print));
    }

    /// Prints a status line, which starts with a verb in bold.
    pub fn status(&self, verb: &str, rest: impl AsRef<str>) {
        if !self.quiet {
            self.write(bold(AnsiColor::Green), verb, &format!(" {}", rest.as_ref()));
        }
    }

    /// Prints one item of a summary. The sign is `+` for added, `-` for removed and `~` for changed.
    pub fn item(&self, sign: char, text: impl AsRef<str>) {
        let color = match sign {
            '+' => AnsiColor::Green,
            '-' => AnsiColor::Red,
            _ => AnsiColor::Yellow,
        };
        if !self.quiet {
            self.write(color.on_default(), &format!(" {sign} "), text.as_ref());
        }
    }

    pub(super) fn error(&self, error: &Error) {
        self.finished();
        self.write(bold(AnsiColor::Red), "error: ", error.message());
        error.details().iter().for_each(|line| self.write(Style::new(), "  ", line));
        if !error.hints().is_empty() {
            self.write(Style::new(), "", "");
        }
        error.hints().iter().for_each(|hint| self.write(bold(AnsiColor::Cyan), "hint: ", hint));
    }

    /// Prints lines of data. It is not an error if the reader closes the pipe, as `head` does.
    pub fn print<T: AsRef<str>>(&self, lines: impl IntoIterator<Item = T>) -> Result<()> {
        self.output(|stdout| {
            lines.into_iter().try_for_each(|line| writeln!(stdout, "{}", printable(line.as_ref())))
        })
    }

    /// Like [`Self::print`], for lines of a file. Tabs are kept, so that the indentation is right.
    pub fn print_source(&self, lines: &[String]) -> Result<()> {
        self.output(|stdout| {
            for line in lines {
                writeln!(
                    stdout,
                    "{}",
                    line.split('\t').map(printable).collect::<Vec<_>>().join("\t")
                )?;
            }
            Ok(())
        })
    }

    /// Prints a table that fits the width in `COLUMNS`, or else the width of the terminal.
    pub fn print_table(&self, rows: &[Row]) -> Result<()> {
        let requested = std::env::var("COLUMNS").ok().and_then(|columns| columns.parse().ok());
        let measured = || match terminal_size::terminal_size_of(io::stdout()) {
            Some((width, _)) => Some(width.0),
            None => io::stdout().is_terminal().then_some(DEFAULT_COLUMNS),
        };
        let width = requested.filter(|columns| *columns > 0).or_else(measured);
        self.print(table::layout(rows, width.map(usize::from)))
    }

    /// Prints Kerpin's own text without escaping it.
    pub fn print_trusted(&self, text: &[u8]) -> Result<()> {
        self.output(|stdout| stdout.write_all(text))
    }

    fn output(&self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        self.finished();
        let mut stdout = io::BufWriter::with_capacity(64 << 10, io::stdout().lock());
        match write(&mut stdout).and_then(|()| stdout.flush()) {
            Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
                Err(Error::io("write to", "stdout".as_ref(), &cause))
            }
            _ => Ok(()),
        }
    }

    pub fn json(&self, value: &impl serde::Serialize) -> Result<()> {
        self.output(|stdout| {
            serde_json::to_writer_pretty(PrintableJson(&mut *stdout), value)?;
            writeln!(stdout)
        })
    }

    fn start_bar(&self, bar: ProgressBar, template: &str) -> ProgressBar {
        let bar = bar.with_style(
            ProgressStyle::with_template(template)
                .unwrap_or_else(|_| ProgressStyle::default_bar())
                .progress_chars("=> "),
        );
        bar.enable_steady_tick(Duration::from_millis(100));
        bar
    }
}

impl Progress for Terminal {
    fn warning(&self, message: &str) {
        let is_new = guard(&self.state).warned.insert(message.to_owned());
        if is_new && !self.quiet {
            self.write(bold(AnsiColor::Yellow), "warning: ", message);
        }
    }

    fn notice(&self, message: &str) {
        if !self.quiet {
            self.write(Style::new(), "", message);
        }
    }

    fn resolving(&self, project: &str) {
        if self.draws_bars {
            let mut state = guard(&self.state);
            let bar = state.bar.get_or_insert_with(|| {
                self.start_bar(ProgressBar::new_spinner(), "{spinner} Resolving ({pos}) {wide_msg}")
            });
            bar.inc(1);
            bar.set_message(printable(project).into_owned());
        }
    }

    fn locked(&self, projects: usize) {
        self.status("Locked", count(projects, "project"));
    }

    fn fetching(&self, projects: usize, bytes: u64) {
        self.finished();
        if self.draws_bars {
            let bar = self.start_bar(
                ProgressBar::new(bytes),
                "Fetching {prefix} [{bar:25}] {bytes}/{total_bytes} {wide_msg}",
            );
            guard(&self.state).bar = Some(bar.with_prefix(format!("0/{projects}")));
        } else {
            let amount = if bytes > 0 { format!(" ({})", size(bytes)) } else { String::new() };
            self.status("Fetching", count(projects, "project") + &amount);
        }
        guard(&self.state).fetch =
            Some(FetchProgress { done: 0, total: projects, bytes: 0, last_line: Instant::now() });
    }

    fn received(&self, bytes: u64) {
        let mut state = guard(&self.state);
        let TerminalState { fetch: Some(fetch), bar, .. } = &mut *state else { return };
        fetch.bytes += bytes;
        if let Some(bar) = bar {
            bar.inc(bytes);
        } else if fetch.last_line.elapsed() > PROGRESS_INTERVAL {
            fetch.last_line = Instant::now();
            let so_far =
                format!("{} of {} ({}) so far", fetch.done, fetch.total, size(fetch.bytes));
            drop(state);
            self.status("Fetched", so_far);
        }
    }

    fn fetched(&self, project: &str, version: &str) {
        tracing::debug!("verified {project} {version}");
        if let TerminalState { fetch: Some(fetch), bar, .. } = &mut *guard(&self.state) {
            fetch.done += 1;
            if let Some(bar) = bar {
                bar.set_prefix(format!("{}/{}", fetch.done, fetch.total));
                bar.set_message(printable(project).into_owned());
            }
        }
    }

    fn finished(&self) {
        let mut state = guard(&self.state);
        state.fetch = None;
        if let Some(bar) = state.bar.take() {
            bar.finish_and_clear();
        }
    }
}

/// Escapes the control characters that JSON allows unescaped. The serializer never splits a
/// character between two writes.
struct PrintableJson<W>(W);

impl<W: Write> Write for PrintableJson<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if bytes.iter().all(|byte| *byte < 0x7f) {
            return self.0.write(bytes);
        }
        self.0.write_all(printable(&String::from_utf8_lossy(bytes)).as_bytes())?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
