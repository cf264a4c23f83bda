//! Defines Kerpin's error type, which describes what failed, why, and what to do next.

use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use crate::digest::Digest;
use crate::redaction::redact_urls;

/// The result type of all Kerpin operations.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// An error, with a message and hints for the user.
///
/// [`Display`](fmt::Display) gives the message and its details, without the underlying cause, which
/// is in [`source`](std::error::Error::source). To show everything, use [`Self::one_line`], or
/// [`Self::message`], [`Self::details`] and [`Self::hints`].
///
/// It is `Clone` because many tasks may wait for one request.
#[derive(Debug, Clone)]
pub struct Error(Box<ErrorReport>);

/// A next step that an error suggests.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Hint<'a> {
    Plain(&'a str),
    /// Refers the user to an index's maintainer. The index's contact is added as another hint.
    ToMaintainer(&'a str),
}

impl Hint<'_> {
    pub(crate) const CONTACT_MAINTAINER: Self =
        Self::ToMaintainer("contact the index's maintainer");
}

type BoxedError = Box<dyn std::error::Error + Send + Sync>;

#[derive(Debug, Clone)]
struct ErrorReport {
    kind: ErrorKind,
    message: String,
    details: Vec<String>,
    hints: Vec<String>,
    /// Whether a hint refers to an index's maintainer, and the contact has not been added yet.
    wants_contact: bool,
    is_web_page: bool,
    /// The line number in the file that the error is about.
    line: Option<usize>,
    /// The projects that an unsolvable error is about. They are stored as strings, because `Iri`
    /// depends on this module.
    projects: Vec<String>,
    cause: Option<Cause>,
}

#[derive(Debug, Clone)]
struct Cause {
    /// The cause is never modified, so a panic cannot leave it in an inconsistent state.
    source: Arc<AssertUnwindSafe<BoxedError>>,
    /// The line of `details` that describes the cause.
    detail: String,
}

/// The category of an error, so that callers do not have to parse the message.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file, argument or response is malformed or not allowed.
    Input,
    /// A file system operation failed.
    Io,
    /// No set of versions satisfies the project.
    Unsolvable(Unsolvable),
    /// A file does not have the expected digest.
    DigestMismatch(DigestMismatch),
    /// A project does not match its entry in the lockfile or the index.
    Integrity,
    /// A server could not be reached, or returned an error.
    Network,
    /// A server requires credentials, or rejected the credentials that were sent.
    Unauthorized,
    /// Required data is not in the cache, and offline mode is on.
    Offline,
    /// A file that the lockfile or an index refers to is missing.
    Gone,
    /// The lockfile is out of date, and the operation is not allowed to change it.
    StaleLockfile,
    /// A background task panicked or was aborted. This is a bug in Kerpin, or in the caller's own
    /// [`ReadEnvironment`](crate::ReadEnvironment) or [`Progress`](crate::Progress).
    Internal,
}

impl ErrorKind {
    /// Returns the kind's name in JSON output, and its exit code.
    ///
    /// The mapping is in this crate so that the compiler checks that it covers every kind. Exit
    /// code 2 is reserved for invalid arguments.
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
    /// A required project is not in any index.
    NotFound,
    /// A project exists, but none of its versions matches.
    NoVersion,
    /// Only yanked versions match.
    OnlyYanked,
    /// Only removed versions match.
    OnlyRemoved,
    /// Only pre-releases are in range, and the constraint does not allow pre-releases.
    OnlyPreRelease,
    /// The matching releases cannot be used, for example because they depend on a local path.
    Unusable,
    /// Constraints contradict each other.
    Conflict,
    /// Two projects export the same top-level name.
    DuplicateExport,
}

/// The details of [`ErrorKind::DigestMismatch`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct DigestMismatch {
    /// The URL or path that was read.
    pub location: String,
    /// The digest that the file should have.
    pub expected: Digest,
    /// The digest of the bytes that were read.
    pub actual: Digest,
}

impl Error {
    /// Creates an error of `kind`, with a one-line `message`.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Box::new(ErrorReport {
            kind,
            message: redacted(message.into()),
            details: Vec::new(),
            hints: Vec::new(),
            wants_contact: false,
            is_web_page: false,
            line: None,
            projects: Vec::new(),
            cause: None,
        }))
    }

    /// Creates an [`ErrorKind::Input`] error.
    pub fn input(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    /// Returns an [`ErrorKind::Offline`] error, with a hint that says how to use the network again.
    #[doc(hidden)]
    pub fn offline(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Offline, message)
            .hint("run the command without `--offline`, and with `KERPIN_OFFLINE` unset")
    }

    /// Creates an [`ErrorKind::Integrity`] error.
    pub fn integrity(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Integrity, message)
    }

    /// Creates an [`ErrorKind::Io`] error with the message "could not `action` `path`".
    pub fn io(action: &str, path: &Path, cause: &io::Error) -> Self {
        use io::ErrorKind::{
            FileTooLarge, NotFound, PermissionDenied, QuotaExceeded, ReadOnlyFilesystem,
            StorageFull,
        };
        let hint = match cause.kind() {
            StorageFull | QuotaExceeded | FileTooLarge => {
                "free some disk space and run the command again"
            }
            ReadOnlyFilesystem => "make the read-only volume or mount writable",
            PermissionDenied => {
                "check the permissions, and close any program that has the file open"
            }
            NotFound => "check the path",
            _ if is_sharing_violation(cause) => {
                "close the program that has the file open, and run the command again"
            }
            _ => "check the path and the disk, then run the command again",
        };
        // An `io::Error` cannot be cloned, so create an equivalent error.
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
        let message = format!("DigestMismatch: `{location}` does not have the expected {what}");
        let mismatch = DigestMismatch { location, expected, actual };
        Self::new(ErrorKind::DigestMismatch(mismatch), message)
            .detail(format!("expected {expected}"))
            .detail(format!("found    {actual}"))
    }

    /// Creates the error for an archive that has the expected `digest`, but not the expected size.
    pub(crate) fn size_mismatch(location: &str, digest: Digest) -> Self {
        let mut error = Self::mismatch("`kpar_size`", location, digest, digest);
        error.0.details.clear();
        error
    }

    /// Adds a line of explanation.
    #[must_use]
    pub fn detail(mut self, line: impl fmt::Display) -> Self {
        self.0.details.push(redacted(line.to_string()));
        self
    }

    /// Adds a line of explanation for each of the first 20 items, and a count of the rest.
    #[must_use]
    pub fn listing<T: fmt::Display>(mut self, items: impl IntoIterator<Item = T>) -> Self {
        let mut items = items.into_iter();
        self = items.by_ref().take(20).fold(self, Self::detail);
        match items.count() {
            0 => self,
            more => self.detail(format!("and {more} more")),
        }
    }

    /// Quotes the output of a server or another program. Each line is prefixed with `>`, so that it
    /// cannot be mistaken for Kerpin's own output.
    pub(crate) fn quoting(self, output: &str) -> Self {
        let lines = output.lines().filter(|line| !line.trim().is_empty());
        self.listing(lines.map(|line| format!("> {line}")))
    }

    /// Adds a next step.
    #[must_use]
    pub fn hint(mut self, step: impl Into<String>) -> Self {
        self.0.hints.push(redacted(step.into()));
        self
    }

    /// Like [`Self::hint`], for a hint that may refer to an index's maintainer.
    pub(crate) fn with_hint(mut self, hint: Hint<'_>) -> Self {
        match hint {
            Hint::Plain(step) => self.hint(step),
            Hint::ToMaintainer(step) => {
                self.0.wants_contact = true;
                self.hint(step)
            }
        }
    }

    /// Whether a hint refers to an index's maintainer, and the contact has not been added yet.
    pub(crate) fn wants_contact(&self) -> bool {
        self.0.wants_contact
    }

    /// Adds a hint with the index's `contact`, if another hint refers to the index's maintainer.
    pub(crate) fn with_contact(mut self, contact: Option<&str>) -> Self {
        match contact {
            Some(contact) if self.0.wants_contact => {
                self.0.wants_contact = false;
                self.hint(format!("the index's contact is {contact}"))
            }
            _ => self,
        }
    }

    /// Stores `cause` for [`std::error::Error::source`], and adds it as a line of explanation.
    #[doc(hidden)]
    #[must_use]
    pub fn caused_by(self, cause: impl std::error::Error + Send + Sync + 'static) -> Self {
        let detail = cause.to_string();
        self.caused_by_with_detail(cause, &detail)
    }

    /// Like [`Self::caused_by`], but displays `detail` in place of the cause's own message.
    pub(crate) fn caused_by_with_detail(
        mut self,
        cause: impl Into<BoxedError>,
        detail: &str,
    ) -> Self {
        let source = Arc::new(AssertUnwindSafe(cause.into()));
        self.0.cause = Some(Cause { source, detail: redacted(detail.to_owned()) });
        self.detail(detail)
    }

    /// Records the IRIs of the projects that the error is about.
    pub(crate) fn about<T: ToString>(mut self, iris: impl IntoIterator<Item = T>) -> Self {
        self.0.projects.extend(iris.into_iter().map(|iri| iri.to_string()));
        self.0.projects.sort();
        self.0.projects.dedup();
        self
    }

    pub(crate) fn project_iris(&self) -> &[String] {
        &self.0.projects
    }

    /// Rewrites each command that a hint suggests in backticks. The command-line programs use this
    /// to add what only they know, such as their own name and flags.
    #[doc(hidden)]
    pub fn map_suggested_commands(mut self, rewrite: impl Fn(&str) -> String) -> Self {
        for hint in &mut self.0.hints {
            let parts = hint.split('`').map(|part| match part.strip_prefix("kerpin ") {
                Some(_) => redacted(rewrite(part)),
                None => part.to_owned(),
            });
            *hint = parts.collect::<Vec<_>>().join("`");
        }
        self
    }

    /// Removes all hints, so that the caller can add more specific hints.
    pub(crate) fn without_hints(mut self) -> Self {
        self.0.hints.clear();
        self.0.wants_contact = false;
        self
    }

    /// Removes the hint `step`, which does not apply to the caller's task.
    pub(crate) fn without_hint(mut self, step: &str) -> Self {
        self.0.hints.retain(|hint| hint != step);
        self
    }

    /// Marks a digest mismatch in which the server returned an HTML page in place of the file.
    pub(crate) fn mark_as_web_page(mut self) -> Self {
        self.0.is_web_page = true;
        self
    }

    pub(crate) fn is_web_page(&self) -> bool {
        self.0.is_web_page
    }

    /// Whether a server could not be reached, returned an error, or denied access.
    #[doc(hidden)]
    pub fn is_unreachable(&self) -> bool {
        matches!(self.kind(), ErrorKind::Network | ErrorKind::Unauthorized | ErrorKind::Offline)
    }

    /// Whether the network, the disk or a task failed. Such an error does not mean that a file is
    /// invalid.
    #[doc(hidden)]
    pub fn is_outage(&self) -> bool {
        self.is_unreachable() || matches!(self.kind(), ErrorKind::Io | ErrorKind::Internal)
    }

    /// Replaces the message with the action that failed. The old message becomes the first detail.
    #[must_use]
    pub fn context(mut self, message: impl Into<String>) -> Self {
        let cause = std::mem::replace(&mut self.0.message, redacted(message.into()));
        self.0.details.insert(0, cause);
        self
    }

    /// Fails if `errors` is not empty. A single error is returned unchanged. Several errors are
    /// combined under the message `outcome`, with one line each.
    pub(crate) fn combine_file_errors(outcome: &str, mut errors: Vec<Self>) -> Result<()> {
        if errors.len() < 2 {
            return errors.pop().map_or(Ok(()), Err);
        }
        let mut error =
            Self::input(format!("{outcome}, because of problems in {} files", errors.len()));
        for file_error in &errors {
            let hints: String = file_error.hints().iter().map(|hint| format!("; {hint}")).collect();
            error = error.detail(file_error.one_line() + &hints);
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

    /// Returns the category of the error.
    pub fn kind(&self) -> &ErrorKind {
        &self.0.kind
    }

    /// Returns the one-line description of what failed.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Returns the lines that explain the failure, including the underlying cause.
    pub fn details(&self) -> &[String] {
        &self.0.details
    }

    /// Returns the next steps that the user can take.
    pub fn hints(&self) -> &[String] {
        &self.0.hints
    }

    /// Returns the message and its details, joined into one line.
    pub fn one_line(&self) -> String {
        let details = self.details().iter().map(String::as_str);
        let parts: Vec<_> = std::iter::once(self.message()).chain(details).collect();
        parts.join(": ")
    }
}

/// Redacts the credentials in any URL in `text`, so that an error never contains a password.
fn redacted(text: String) -> String {
    if text.contains("://") { redact_urls(&text).into_owned() } else { text }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())?;
        // Error reporters print `source()` next, so omit the cause to avoid printing it twice.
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

/// Adds the path to an I/O error.
pub trait IoContext<T> {
    /// Converts the error to an [`Error`] with the message "could not `action` `path`".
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
            .hint("this is a bug, so please report it and include the command that you ran")
    }
}

pub(crate) const SHARING_VIOLATION: i32 = 32;

/// Whether the operation failed on Windows because another program has the file open.
pub(crate) fn is_sharing_violation(cause: &io::Error) -> bool {
    cfg!(windows) && cause.raw_os_error() == Some(SHARING_VIOLATION)
}
