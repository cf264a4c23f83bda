//! Defines the only part of publishing that differs between a server, a directory and a bucket.

use async_trait::async_trait;

use super::candidate::Candidate;
use super::upload_rules::UploadRules;
use super::verdict::Verdict;
use crate::fetch::VerifiedArchive;
use crate::index::{VersionEntry, VersionList};
use crate::model::Iri;
use crate::{Error, Result};

/// The result of publishing a release.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Publication {
    /// The release is the project's first release in the index.
    NewProject,
    /// The release was added to a project that the index already has.
    NewVersion,
    /// The index already has an identical archive, perhaps from an attempt whose response was lost.
    AlreadyThere,
    /// The release was skipped as requested, because the index has that version with different
    /// contents, or has removed that version.
    Skipped,
    /// A dry run found no problems.
    Ready,
}

/// What an index has of one project.
#[derive(Debug, Clone, Default)]
pub struct IndexedProject {
    /// The project's releases. The list is empty if the index does not have the project.
    pub versions: VersionList,
    /// Whether the whole project was removed.
    pub is_removed: bool,
}

/// An index that accepts releases.
#[async_trait]
pub trait Destination: Send + Sync {
    /// Returns the address of the index, for use in messages.
    fn address(&self) -> String;

    /// Gets the credentials that reading the index may need, before anything is read.
    async fn sign_in(&mut self) -> Result<()> {
        Ok(())
    }

    /// Reads the current state of each project, without using cached data. An inner error is about
    /// one project only.
    async fn read(&self, iris: &[Iri]) -> Result<Vec<Result<IndexedProject>>>;

    /// Returns the verified archive of a release that the index lists as `entry`.
    async fn archive(&self, iri: &Iri, entry: &VersionEntry) -> Result<VerifiedArchive>;

    /// Returns the rules that the index's settings require of a new release.
    async fn upload_rules(&self) -> Result<UploadRules>;

    /// Checks what only this kind of index requires, such as credentials. This changes nothing.
    ///
    /// The result has an error for each release that cannot be sent.
    async fn prepare(&mut self, releases: &[(Candidate, Verdict)]) -> Result<Vec<Error>>;

    /// Returns the maximum number of releases for one call to [`Self::send`].
    fn max_releases_per_send(&self) -> usize;

    /// Sends releases that do not depend on each other, and returns the result for each.
    ///
    /// This also receives the releases that the index already has, because an interrupted run may
    /// have left their publication unfinished.
    async fn send(&mut self, releases: &[(Candidate, Verdict)])
    -> Result<Vec<Result<Publication>>>;
}
