//! Checks validated archives against their index, sends them in dependency order, and confirms
//! that the index lists them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::slice;
use std::sync::Arc;

use semver::Version;

use super::candidate::{Batch, Candidate};
use super::compatibility::CompatibilityCheck;
use super::dependencies::projects_to_check;
use super::destination::{Destination, IndexedProject, Publication};
use super::index_check::{Accepted, IndexCheck};
use super::order::levels;
use super::trusted_publishing::TrustedPublishing;
use super::upload_rules::UploadRule;
use super::verdict::{is_listed, is_version_taken};
use crate::model::Iri;
use crate::signatures::SigningKey;
use crate::workspace::Workspace;
use crate::{Error, ErrorKind, Progress, Result};

/// A release that [`publish_with`](crate::ops::publish_with) sent.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Published {
    /// The project's IRI.
    pub iri: Iri,
    /// The version.
    pub version: Version,
    /// What the index did with the release.
    pub outcome: Publication,
}

/// The options of [`publish_with`](crate::ops::publish_with).
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct PublishOptions {
    /// Validate the archive and query the index, but do not upload.
    pub dry_run: bool,
    /// Succeed if the index already has the version, even with different contents.
    pub skip_existing: bool,
    /// When to authenticate with the identity of the CI job.
    pub trusted_publishing: TrustedPublishing,
    #[doc(hidden)]
    pub sign_key: Option<Arc<SigningKey>>,
}

pub(crate) struct Delivery<'a> {
    pub(crate) destination: &'a mut dyn Destination,
    pub(crate) options: &'a PublishOptions,
    pub(crate) is_strict: bool,
    pub(crate) workspace: Option<&'a Workspace>,
    pub(crate) progress: &'a dyn Progress,
    /// Receives each result at once, so that the user also sees the results of a run that fails.
    pub(crate) report: &'a (dyn Fn(&Published) + Sync),
}

impl Delivery<'_> {
    pub(crate) async fn run(mut self, candidates: Vec<Candidate>) -> Result<()> {
        let mut batch = Batch::of(candidates.len());
        self.destination.sign_in().await?;
        let (projects, denial) = self.read_projects(&candidates).await?;
        let rules = self.destination.upload_rules().await?;
        // In a real run, the server applies these rules to the projects that could not be read.
        if let Some(error) = denial
            && self.options.dry_run
            && (rules.has(UploadRule::Dependencies) || rules.has(UploadRule::Semver))
        {
            return Err(error.context("could not check the index's upload rules"));
        }
        let check = IndexCheck {
            projects,
            requires_dependencies: rules.has(UploadRule::Dependencies),
            workspace: self.workspace,
            skip_existing: self.options.skip_existing,
            is_strict: self.is_strict,
            progress: self.progress,
        };
        let (mut accepted, skipped) = check.run(candidates, &mut batch);
        batch.require_no_errors()?;
        let compatibility = CompatibilityCheck {
            destination: &*self.destination,
            projects: &check.projects,
            workspace: self.workspace,
            is_strict: self.is_strict,
            progress: self.progress,
        };
        if let Some(key) = &self.options.sign_key {
            accepted.iter_mut().try_for_each(|(candidate, _)| candidate.sign(key))?;
        }
        compatibility.apply_rules(&rules, &accepted, &mut batch).await?;
        batch.require_no_errors()?;
        compatibility.run(&accepted, &mut batch).await;
        batch.require_no_errors()?;
        for error in self.destination.prepare(&accepted).await? {
            batch.add(error);
        }
        batch.require_no_errors()?;

        for candidate in &skipped {
            self.finish(candidate, Publication::Skipped);
        }
        let (levels, mut sent) = (in_dependency_order(accepted), Vec::new());
        let chunk_size = self.destination.max_releases_per_send();
        for releases in levels.iter().flat_map(|level| level.chunks(chunk_size)) {
            if let Err(error) = self.send(releases, &mut sent).await {
                return Err(explain_interruption(
                    error,
                    sent.len(),
                    levels.iter().map(Vec::len).sum(),
                ));
            }
        }
        self.confirm(&sent).await
    }

    /// Reads the projects of `candidates` and of their dependencies. The result omits a dependency
    /// that cannot be read. It also has an error, if the index denied access to any project.
    async fn read_projects(
        &self,
        candidates: &[Candidate],
    ) -> Result<(HashMap<Iri, IndexedProject>, Option<Error>)> {
        let own: BTreeSet<_> = candidates.iter().map(|it| it.iri.clone()).collect();
        let mut iris = own.clone();
        iris.extend(candidates.iter().flat_map(|it| projects_to_check(&it.entry)));
        let iris = Vec::from_iter(iris);
        let (mut projects, mut denial) = (HashMap::new(), None);
        for (iri, outcome) in iris.iter().zip(self.destination.read(&iris).await?) {
            let error = match outcome {
                Ok(project) => {
                    projects.insert(iri.clone(), project);
                    continue;
                }
                Err(error) => error,
            };
            if own.contains(iri) {
                // Some hosts deny access to a file that does not exist. The index still checks the
                // release when it arrives.
                if !matches!(error.kind(), ErrorKind::Unauthorized | ErrorKind::Offline) {
                    return Err(error);
                }
                projects.insert(iri.clone(), IndexedProject::default());
            }
            self.progress.warning(&format!(
                "could not check the published versions of {}: {}",
                iri.short(),
                error.one_line()
            ));
            if *error.kind() == ErrorKind::Unauthorized {
                denial = Some(error);
            }
        }
        Ok((projects, denial))
    }

    /// Sends `releases`, and appends each release that the index now has to `sent`.
    async fn send<'b>(
        &mut self,
        releases: &'b [Accepted],
        sent: &mut Vec<&'b Candidate>,
    ) -> Result<()> {
        if self.options.dry_run {
            for (candidate, verdict) in releases {
                self.finish(
                    candidate,
                    if verdict.is_new() { Publication::Ready } else { Publication::AlreadyThere },
                );
            }
            return Ok(());
        }
        let mut first_error = None;
        for ((candidate, _), outcome) in releases.iter().zip(self.destination.send(releases).await?)
        {
            match outcome {
                Ok(outcome) => {
                    self.finish(candidate, outcome);
                    sent.push(candidate);
                }
                // Another job may have published that version since the check.
                Err(_) if self.options.skip_existing && self.is_taken_now(candidate).await => {
                    self.finish(candidate, Publication::Skipped)
                }
                Err(error) => first_error = first_error.or(Some(error)),
            }
        }
        first_error.map_or(Ok(()), Err)
    }

    async fn is_taken_now(&self, candidate: &Candidate) -> bool {
        let projects = self.destination.read(slice::from_ref(&candidate.iri)).await;
        projects
            .iter()
            .flatten()
            .flatten()
            .any(|it| is_version_taken(&it.versions, &candidate.entry))
    }

    fn finish(&self, candidate: &Candidate, outcome: Publication) {
        let (iri, version) = (candidate.iri.clone(), candidate.version().clone());
        (self.report)(&Published { iri, version, outcome });
    }

    /// Reads the index again, and fails if the index lists other contents than were sent.
    async fn confirm(&self, sent: &[&Candidate]) -> Result<()> {
        if sent.is_empty() {
            return Ok(());
        }
        let iris = Vec::from_iter(sent.iter().map(|it| it.iri.clone()).collect::<BTreeSet<_>>());
        let read = self.destination.read(&iris).await.unwrap_or_default();
        let projects: HashMap<_, _> = iris.iter().zip(read).collect();
        for candidate in sent {
            let label = candidate.label();
            match projects.get(&candidate.iri) {
                Some(Ok(project)) if is_listed(&project.versions, &candidate.entry) => {}
                Some(Ok(project)) if is_version_taken(&project.versions, &candidate.entry) => {
                    let address = self.destination.address();
                    return Err(Error::integrity(format!(
                        "`{address}` accepted {label}, but lists that version with other contents or as removed"
                    ))
                    .hint("contact the index's maintainer"));
                }
                _ => self.progress.warning(&format!(
                    "the index accepted {label}, but Kerpin could not find that release in the index \
                     afterwards. If the index is behind a cache, the release may appear later"
                )),
            }
        }
        Ok(())
    }
}

/// Groups `releases` into levels. No release depends on a release in a later level.
fn in_dependency_order(releases: Vec<Accepted>) -> Vec<Vec<Accepted>> {
    let levels = levels(&releases.iter().map(|(it, _)| (&it.iri, &it.entry)).collect::<Vec<_>>());
    let mut grouped = BTreeMap::<_, Vec<_>>::new();
    for (level, release) in levels.into_iter().zip(releases) {
        grouped.entry(level).or_default().push(release);
    }
    grouped.into_values().collect()
}

fn explain_interruption(mut error: Error, sent: usize, total: usize) -> Error {
    if total > 1 {
        error = error.detail(format!("publishing is complete for {sent} of {total} releases"));
    }
    if sent == 0 && !matches!(error.kind(), ErrorKind::Network | ErrorKind::Io) {
        return error;
    }
    error.hint("after the problem is fixed, run this command again to finish publishing")
}
