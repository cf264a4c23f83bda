//! Defines [`Index`], through which library users open and change an index.

use std::path::Path;
use std::{fmt, panic, thread};

use kerpin_core::{Error, ErrorKind, Iri, NetworkSettings, Progress, Result, Status};
use semver::Version;

use crate::add::{AddRequest, Added, add};
use crate::tree_index::{CheckReport, TreeIndex, Writer, check};

const ADDRESS_HINT: &str = "check the index's address";

/// An index in a directory or a bucket.
///
/// An `Index` keeps no lock between calls. Any number of threads and processes may change the same
/// index concurrently.
#[derive(Clone)]
pub struct Index(pub(crate) TreeIndex);

impl Index {
    /// Opens the index at `address`: a directory, `s3://bucket/prefix` or `az://container/prefix`.
    ///
    /// A bucket's credentials come from the usual `AWS_*` or `AZURE_*` environment variables.
    /// `network` sets the timeout and the proxy for a bucket, and is not used for a directory.
    pub fn open(address: impl AsRef<Path>, network: &NetworkSettings) -> Result<Self> {
        let index = Self(TreeIndex::at(address.as_ref(), network)?);
        index.run(|tree| tree.clone().existing_or_hint(ADDRESS_HINT).map(Self))
    }

    /// Opens an index like [`Self::open`], but first creates it if `address` is empty or missing.
    pub fn open_or_create(
        address: impl AsRef<Path>,
        network: &NetworkSettings,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let index = Self(TreeIndex::at(address.as_ref(), network)?);
        index.run(|tree| Writer::open_or_init(tree, progress).map(Self))
    }

    /// Validates archives and adds them, as `kerpin index add` does.
    ///
    /// If any archive is rejected, nothing is added, and the error has a detail for each problem.
    /// Warnings are reported to `progress`. Adding an identical archive again succeeds.
    ///
    /// A bucket has no lock, so another writer can publish one of the versions first. In that case
    /// the other releases are still added, and the error names them.
    pub fn add(&self, request: &AddRequest, progress: &dyn Progress) -> Result<Vec<Added>> {
        self.run(|tree| add(tree, request, progress))
    }

    /// Yanks a version, so that new resolutions do not select it. Projects that have locked the
    /// version can still install it.
    ///
    /// Returns `false` if the version was already yanked. Fails if the index does not have the
    /// version, or if the version was removed.
    pub fn yank(
        &self,
        iri: &Iri,
        version: &Version,
        reason: Option<&str>,
        progress: &dyn Progress,
    ) -> Result<bool> {
        self.run(|tree| {
            Ok(Writer::new(tree, progress)?.advance(iri, version, Status::Yanked, reason)??)
        })
    }

    /// Reads the whole index and reports every problem, without changing anything.
    ///
    /// The problems are in the report. An error means that the check could not run, for example
    /// because the bucket cannot be reached or the index has been deleted.
    pub fn check(&self, progress: &dyn Progress) -> Result<CheckReport> {
        self.run(|tree| check(&tree.clone().existing_or_hint(ADDRESS_HINT)?, progress))
    }

    /// Runs `work` on the index, using a new thread if the index is in a bucket.
    ///
    /// The bucket backend blocks on its own runtime, and Tokio forbids that on some threads of
    /// another runtime.
    pub(crate) fn run<T: Send>(
        &self,
        work: impl FnOnce(&TreeIndex) -> Result<T> + Send,
    ) -> Result<T> {
        if !self.0.backend.is_shared() {
            return work(&self.0);
        }
        thread::scope(|scope| match thread::Builder::new().spawn_scoped(scope, || work(&self.0)) {
            Ok(thread) => thread.join().unwrap_or_else(|payload| panic::resume_unwind(payload)),
            Err(cause) => {
                Err(Error::new(ErrorKind::Io, "could not start a thread").caused_by(cause))
            }
        })
    }
}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Index").field(&self.0.root()).finish()
    }
}
