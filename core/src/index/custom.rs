//! Wraps an index that the calling program implements.
//!
//! The built-in layouts validate their input. This file applies the same checks to a caller's
//! [`ReadEnvironment`], so that the rest of Kerpin can rely on every index in the same way.

use std::any::Any;
use std::fmt;
use std::io::{self, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use async_trait::async_trait;
use futures_util::FutureExt;
use semver::Version;

use super::reader::{ReadEnvironment, ReleaseUsages};
use super::url::IndexUrl;
use crate::model::{Iri, Location, Manifest, Project, Release, Source};
use crate::{Error, ErrorKind, Result};

const FIX_HINT: &str = "fix the `ReadEnvironment` of that index";

/// A named [`ReadEnvironment`], for [`Settings::custom_indexes`](crate::Settings::custom_indexes).
///
/// The lockfile records the name for each project that comes from the index. Later commands look
/// for the project in the index with that name, so use the same name in every session.
#[derive(Clone)]
pub struct CustomIndex {
    name: String,
    /// `AssertUnwindSafe` keeps `Settings` unwind-safe, which is part of the public API.
    environment: Arc<AssertUnwindSafe<Box<dyn ReadEnvironment>>>,
    /// Whether each release must have a source. Resolving in memory does not need sources.
    pub(crate) needs_files: bool,
}

impl CustomIndex {
    /// Creates a custom index. The lockfile and error messages refer to it by `name`.
    pub fn new(name: impl Into<String>, environment: impl ReadEnvironment + 'static) -> Self {
        let environment = Arc::new(AssertUnwindSafe(Box::new(environment) as _));
        Self { name: name.into(), environment, needs_files: true }
    }

    pub(crate) fn url(&self) -> IndexUrl {
        IndexUrl::custom(&self.name)
    }
}

impl fmt::Debug for CustomIndex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("CustomIndex").field(&self.name).finish()
    }
}

/// Reads a [`CustomIndex`], and validates the results.
pub(super) struct CustomReader(pub(super) CustomIndex);

impl CustomReader {
    /// Awaits a call to the caller's code. An error or a panic is reported with the names of the
    /// index and the `method`.
    async fn call<T>(&self, method: &str, future: impl Future<Output = Result<T>>) -> Result<T> {
        let description = || format!("{method} of the custom index `{}`", self.0.name);
        match AssertUnwindSafe(future).catch_unwind().await {
            Ok(outcome) => {
                outcome.map_err(|error| error.context(format!("{} failed", description())))
            }
            Err(panic) => Err(panicked(&description(), &*panic)),
        }
    }

    fn invalid(&self, iri: &Iri, version: &Version, reason: impl fmt::Display) -> Error {
        let message = format!("`{}` returned an invalid {} {version}", self.0.url(), iri.short());
        Error::input(message).detail(reason).hint(FIX_HINT)
    }

    /// Returns the reason, if any, why `source` cannot be written to a lockfile and verified later.
    fn source_problem(&self, source: Option<&Source>) -> Option<String> {
        match source.and_then(Source::location) {
            Some(Location::Url(url)) => {
                Location::web(url.as_str()).err().map(|error| error.one_line())
            }
            Some(Location::Path(path)) if path.is_relative() => {
                Some(format!("the path `{}` is not absolute", path.display()))
            }
            None if source.is_some() => {
                Some("its source is not an archive or a directory with a digest".to_owned())
            }
            None if self.0.needs_files => {
                Some("it has no source (for a `MemoryEnvironment`, use `add_archive`)".to_owned())
            }
            Some(Location::Path(_)) | None => None,
        }
    }
}

#[async_trait]
impl ReadEnvironment for CustomReader {
    async fn iris(&self) -> Result<Vec<Iri>> {
        self.call("`iris`", self.0.environment.iris()).await
    }

    async fn versions(&self, iri: &Iri) -> Result<Option<Vec<Release>>> {
        let Some(mut releases) = self.call("`versions`", self.0.environment.versions(iri)).await?
        else {
            return Ok(None);
        };
        releases.sort_by(|a, b| b.version.cmp(&a.version));
        match releases.windows(2).find(|pair| pair[0].version == pair[1].version) {
            Some(pair) => Err(self.invalid(iri, &pair[0].version, "it is listed twice")),
            None => Ok(Some(releases)),
        }
    }

    async fn open(&self, iri: &Iri, version: &Version) -> Result<Option<Project>> {
        let Some(mut project) = self.call("`open`", self.0.environment.open(iri, version)).await?
        else {
            return Ok(None);
        };
        if project.version != version.to_string() {
            let reason = format!("the project has the version `{}`", project.version);
            return Err(self.invalid(iri, version, reason));
        }
        if let Some(reason) = self.source_problem(project.source.as_ref()) {
            return Err(self.invalid(iri, version, reason));
        }
        project.exports.sort();
        project.exports.dedup();
        Ok(Some(project))
    }

    async fn usages(&self, iri: &Iri, version: &Version) -> Result<ReleaseUsages> {
        self.call("`usages` or `open`", self.0.environment.usages(iri, version)).await
    }

    async fn source(&self, iri: &Iri, version: &Version) -> Result<Option<Source>> {
        let Some(source) =
            self.call("`source` or `open`", self.0.environment.source(iri, version)).await?
        else {
            return Ok(None);
        };
        match self.source_problem(Some(&source)) {
            Some(reason) => Err(self.invalid(iri, version, reason)),
            None => Ok(Some(source)),
        }
    }

    async fn manifest(&self, iri: &Iri, version: &Version) -> Result<Option<Manifest>> {
        self.call("`manifest`", self.0.environment.manifest(iri, version)).await
    }

    async fn read_archive(
        &self,
        iri: &Iri,
        version: &Version,
    ) -> Result<Option<Box<dyn Read + Send>>> {
        let call = self.0.environment.read_archive(iri, version);
        let Some(inner) = self.call("`read_archive`", call).await? else { return Ok(None) };
        let description = format!(
            "the reader of {} {version} from the custom index `{}`",
            iri.short(),
            self.0.name
        );
        Ok(Some(Box::new(ArchiveReader { inner, description })))
    }
}

/// Wraps the reader that `read_archive` returned, so that each error names the index.
struct ArchiveReader {
    inner: Box<dyn Read + Send>,
    description: String,
}

impl Read for ArchiveReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let error = match catch_unwind(AssertUnwindSafe(|| self.inner.read(buffer))) {
            // The kind is `Network`, so that Kerpin can fall back to a mirror.
            Ok(Err(cause)) if cause.kind() != io::ErrorKind::Interrupted => {
                Error::new(ErrorKind::Network, format!("{} failed", self.description))
                    .caused_by(cause)
                    .hint("check the storage behind that index, and try again")
            }
            Ok(outcome) => return outcome,
            Err(panic) => panicked(&self.description, &*panic),
        };
        Err(io::Error::other(error))
    }
}

fn panicked(description: &str, panic: &(dyn Any + Send)) -> Error {
    let message = panic.downcast_ref::<String>().map(String::as_str);
    Error::new(ErrorKind::Internal, format!("{description} panicked"))
        .listing(message.or(panic.downcast_ref::<&str>().copied()))
        .hint(FIX_HINT)
}
