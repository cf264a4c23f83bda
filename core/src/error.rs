//! The one error type: what went wrong, why, and what to do next.

use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use crate::digest::Digest;
use crate::redaction::redact_urls;

/// The result of anything that Kerpin does.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure, worded for the user.
///
/// [`Display`](fmt::Display) gives the message and its details, without the underlying cause, which
/// is in [`source`](std::error::Error::source). To show everything, use [`Self::one_line`], or
/// [`Self::message`], [`Self::details`] and [`Self::hints`].
///
/// It is `Clone` because many tasks may wait for one request.
#[derive(Debug, Clone)]
pub struct Error(Box<ErrorReport>);

/// A next step.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Hint<'a> {
    Plain(&'a str),
    /// Sends the user to an index's maintainer, so the index's contact follows as another hint.
    ToOwner(&'a str),
}

impl Hint<'_> {
    pub(crate) const TELL_OWNER: Self = Self::ToOwner("tell whoever runs the index");
}

type BoxedError = Box<dyn std::error::Error + Send + Sync>;

#[derive(Debug, Clone)]
struct ErrorReport {
    kind: ErrorKind,
    message: String,
    details: Vec<String>,
    hints: Vec<String>,
    /// Whether a hint sends the user to an index's maintainer, and no contact has been added yet.
    wants_contact: bool,
    is_web_page: bool,
    /// The line of the file that it is about.
    line: Option<usize>,
    /// The IRIs that an unsolvable error is about, as text, because parsing an IRI needs this type.
    projects: Vec<String>,
    cause: Option<Cause>,
}

#[derive(Debug, Clone)]
struct Cause {
    /// It is only ever read, so a panic cannot leave it half changed.
    source: Arc<AssertUnwindSafe<BoxedError>>,
    /// The line of `details` that describes it.
    detail: String,
}

/// What a caller can tell apart without reading the message.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file, argument or answer is malformed or not allowed.
    Input,
    /// The disk refused.
    Io,
    /// No set of versions satisfies the project.
    Unsolvable(Unsolvable),
    /// Bytes are not the ones that were promised.
    DigestMismatch(DigestMismatch),
    /// A project is not what the lockfile or the index says it is.
    Integrity,
    /// A server could not be reached, or answered with a failure.
    Network,
    /// A server refused the credentials, or wants some.
    Unauthorized,
    /// The cache lacks something, and the network may not be used.
    Offline,
    /// A file that was promised is gone.
    Gone,
    /// The lockfile would have to change, and may not.
    StaleLockfile,
    /// A background task panicked or was aborted. This is a bug in Kerpin, or in the caller's own
    /// [`ReadEnvironment`](crate::ReadEnvironment) or [`Progress`](crate::Progress).
    Internal,
}

impl ErrorKind {
    /// The name in JSON output, and the exit code. They are listed here, where the compiler
    /// requires an arm for every kind. Exit code 2 is taken by wrong arguments.
    #[doc(hidden)]
    pub fn name_and_exit_code(&self) -> (&'static str, u8) {
        match self {
            Self::Input => ("input", 1),
            Self::Io => ("io", 1),
            Self::Internal => ("internal", 1),
            Self::Unsolvable(_) => ("unsolvable", 3),
            Self::DigestMismatch(_) => ("digest-mismatch", 4),
            Self::Integrity => ("integrity", 4),
            Self::Network => ("network", 5),
            Self::Unauthorized => ("unauthorized", 5),
            Self::Offline => ("offline", 5),
            Self::Gone => ("gone", 5),
            Self::StaleLockfile => ("stale-lockfile", 6),
        }
    }
}

/// Why a project cannot be resolved.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Unsolvable {
    /// No index has a project.
    NotFound,
    /// A project exists, but none of its versions fits.
    NoVersion,
    /// Only yanked versions fit.
    OnlyYanked,
    /// Only removed versions fit.
    OnlyRemoved,
    /// Only pre-releases are in range, and the constraint does not ask for one.
    OnlyPreRelease,
    /// The releases that fit cannot be used, such as for a usage of a local path.
    Unusable,
    /// Constraints contradict each other.
    Conflict,
    /// Two projects export one symbol.
    DuplicateExport,
}

/// The particulars of [`ErrorKind::DigestMismatch`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct DigestMismatch {
    /// The URL or path that was read.
    pub location: String,
    /// The digest that was promised.
    pub expected: Digest,
    /// The digest of what arrived.
    pub actual: Digest,
}

impl Error {
    /// An error of `kind`, with a one-line `message`.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Box::new(ErrorReport {
            kind,
            message: shown(message.into()),
            details: Vec::new(),
            hints: Vec::new(),
            wants_contact: false,
            is_web_page: false,
            line: None,
            projects: Vec::new(),
            cause: None,
        }))
    }

    /// An [`ErrorKind::Input`].
    pub fn input(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    /// An [`ErrorKind::Integrity`].
    pub fn integrity(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Integrity, message)
    }

    /// An [`ErrorKind::Io`]: "could not `action` `path`".
    pub fn io(action: &str, path: &Path, cause: &io::Error) -> Self {
        use io::ErrorKind::{
            FileTooLarge, NotFound, PermissionDenied, QuotaExceeded, ReadOnlyFilesystem,
            StorageFull,
        };
        let hint = match cause.kind() {
            StorageFull | QuotaExceeded | FileTooLarge => {
                "free some disk space and run the command again"
            }
            ReadOnlyFilesystem => "it is on a read-only volume or mount; make that writable",
            PermissionDenied => {
                "check the permissions, and close any program that has the file open"
            }
            NotFound => "check the path",
            _ if is_sharing_violation(cause) => {
                "close the program that has the file open, and run the command again"
            }
            _ => "check the path and the disk, then run the command again",
        };
        // An `io::Error` cannot be cloned, so an equal one is made.
        let copy = match cause.raw_os_error() {
            Some(code) => io::Error::from_raw_os_error(code),
            None => io::Error::new(cause.kind(), cause.to_string()),
        };
        Self::new(ErrorKind::Io, format!("could not {action} `{}`", path.display()))
            .caused_by(copy)
            .hint(hint)
    }

    #[doc(hidden)]
    pub fn mismatch(
        what: &str,
        location: impl fmt::Display,
        expected: Digest,
        actual: Digest,
    ) -> Self {
        let location = location.to_string();
        let message = format!("DigestMismatch: `{location}` does not have the promised {what}");
        let mismatch = DigestMismatch { location, expected, actual };
        Self::new(ErrorKind::DigestMismatch(mismatch), message)
            .detail(format!("expected {expected}"))
            .detail(format!("found    {actual}"))
    }

    /// Adds a line of explanation.
    #[must_use]
    pub fn detail(mut self, line: impl fmt::Display) -> Self {
        self.0.details.push(shown(line.to_string()));
        self
    }

    /// Adds a line for each item, up to a screenful.
    #[must_use]
    pub fn listing<T: fmt::Display>(mut self, items: impl IntoIterator<Item = T>) -> Self {
        let mut items = items.into_iter();
        self = items.by_ref().take(20).fold(self, Self::detail);
        match items.count() {
            0 => self,
            more => self.detail(format!("and {more} more")),
        }
    }

    /// Adds the words of a server or another program, marked so that no line can pass for Kerpin's.
    pub(crate) fn quoting(self, words: &str) -> Self {
        let lines = words.lines().filter(|line| !line.trim().is_empty());
        self.listing(lines.map(|line| format!("> {line}")))
    }

    /// Adds a next step.
    #[must_use]
    pub fn hint(mut self, step: impl Into<String>) -> Self {
        self.0.hints.push(shown(step.into()));
        self
    }

    /// The same, for a step that may lead to the people behind an index.
    pub(crate) fn advise(mut self, hint: Hint<'_>) -> Self {
        match hint {
            Hint::Plain(step) => self.hint(step),
            Hint::ToOwner(step) => {
                self.0.wants_contact = true;
                self.hint(step)
            }
        }
    }

    /// Whether a hint sends the user to an index's maintainer, and no contact has been added yet.
    pub(crate) fn wants_contact(&self) -> bool {
        self.0.wants_contact
    }

    /// Adds a hint with the index's `contact`, if another hint calls for that.
    pub(crate) fn with_contact(mut self, contact: Option<&str>) -> Self {
        match contact {
            Some(contact) if self.0.wants_contact => {
                self.0.wants_contact = false;
                self.hint(format!("the index's contact is {contact}"))
            }
            _ => self,
        }
    }

    /// Keeps `cause` for [`std::error::Error::source`], and adds it as a line of explanation.
    #[doc(hidden)]
    #[must_use]
    pub fn caused_by(self, cause: impl std::error::Error + Send + Sync + 'static) -> Self {
        let detail = cause.to_string();
        self.caused_by_in_words(cause, &detail)
    }

    /// Like [`Self::caused_by`], with a `detail` that says it better than the cause does.
    pub(crate) fn caused_by_in_words(mut self, cause: impl Into<BoxedError>, detail: &str) -> Self {
        let source = Arc::new(AssertUnwindSafe(cause.into()));
        self.0.cause = Some(Cause { source, detail: shown(detail.to_owned()) });
        self.detail(detail)
    }

    /// Records the IRIs of the projects that the error is about.
    pub(crate) fn about<T: ToString>(mut self, iris: impl IntoIterator<Item = T>) -> Self {
        self.0.projects.extend(iris.into_iter().map(|iri| iri.to_string()));
        self.0.projects.sort();
        self.0.projects.dedup();
        self
    }

    pub(crate) fn project_texts(&self) -> &[String] {
        &self.0.projects
    }

    /// Drops the next steps so far, for a caller that knows better ones.
    pub(crate) fn without_hints(mut self) -> Self {
        self.0.hints.clear();
        self.0.wants_contact = false;
        self
    }

    /// Marks a digest mismatch whose bytes were a web page, and no version of the file.
    pub(crate) fn of_web_page(mut self) -> Self {
        self.0.is_web_page = true;
        self
    }

    pub(crate) fn is_web_page(&self) -> bool {
        self.0.is_web_page
    }

    /// Whether a server could not be asked, or would not answer.
    #[doc(hidden)]
    pub fn is_unreachable(&self) -> bool {
        matches!(self.kind(), ErrorKind::Network | ErrorKind::Unauthorized | ErrorKind::Offline)
    }

    /// Whether the network, the disk or a task failed, which says nothing about the contents of a file.
    #[doc(hidden)]
    pub fn is_outage(&self) -> bool {
        self.is_unreachable() || matches!(self.kind(), ErrorKind::Io | ErrorKind::Internal)
    }

    /// Says what was being done; the message so far becomes the first detail.
    #[must_use]
    pub fn context(mut self, message: impl Into<String>) -> Self {
        let cause = std::mem::replace(&mut self.0.message, shown(message.into()));
        self.0.details.insert(0, cause);
        self
    }

    /// Fails if there are `faults`: with the only one, or with `outcome` and a line for each.
    pub(crate) fn of_files(outcome: &str, mut faults: Vec<Self>) -> Result<()> {
        if faults.len() < 2 {
            return faults.pop().map_or(Ok(()), Err);
        }
        let mut error = Self::input(format!("{outcome}, because of {} files", faults.len()));
        for fault in &faults {
            let hints: String = fault.hints().iter().map(|hint| format!("; {hint}")).collect();
            error = error.detail(fault.one_line() + &hints);
        }
        Err(error)
    }

    pub(crate) fn at_line(mut self, line: usize) -> Self {
        self.0.line = Some(line);
        self
    }

    pub(crate) fn line(&self) -> Option<usize> {
        self.0.line
    }

    /// The class of the failure.
    pub fn kind(&self) -> &ErrorKind {
        &self.0.kind
    }

    /// One line that says what failed.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The lines that say why, the underlying cause included.
    pub fn details(&self) -> &[String] {
        &self.0.details
    }

    /// What the user can do about it.
    pub fn hints(&self) -> &[String] {
        &self.0.hints
    }

    /// The message and its details, for a place that has room for one line.
    pub fn one_line(&self) -> String {
        let details = self.details().iter().map(String::as_str);
        let parts: Vec<_> = std::iter::once(self.message()).chain(details).collect();
        parts.join(": ")
    }
}

/// No error holds a password, whichever URL it quotes.
fn shown(text: String) -> String {
    if text.contains("://") { redact_urls(&text).into_owned() } else { text }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())?;
        // A reporter prints `source()` next, so the cause is left out here.
        let cause = self.0.cause.as_ref().map(|cause| &cause.detail);
        for line in self.details() {
            if Some(line) != cause {
                write!(f, "\n  {line}")?;
            }
        }
        Ok(())
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&*self.0.cause.as_ref()?.source.0)
    }
}

/// Names the path in an I/O failure.
pub trait IoContext<T> {
    /// Turns the failure into "could not `action` `path`".
    fn at(self, action: &str, path: &Path) -> Result<T>;
}

impl<T> IoContext<T> for io::Result<T> {
    fn at(self, action: &str, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::io(action, path, &cause))
    }
}

impl From<tokio::task::JoinError> for Error {
    fn from(cause: tokio::task::JoinError) -> Self {
        Self::new(ErrorKind::Internal, "a background task stopped")
            .caused_by(cause)
            .hint("this is a bug; report it, with the command that you ran")
    }
}

pub(crate) const SHARING_VIOLATION: i32 = 32;

/// Whether Windows refused because another program has the file open.
pub(crate) fn is_sharing_violation(cause: &io::Error) -> bool {
    cfg!(windows) && cause.raw_os_error() == Some(SHARING_VIOLATION)
}
