//! Carrying out a plan to add releases, and planning again where another writer was first.

use std::time::{Duration, Instant};

use kerpin_core::{Iri, Result};

use super::plan::AddPlan;
use super::{AddOutcome, AddReport, Addition, Writer, listing_key, version_key};
use crate::backend::{Backoff, Batch, BatchOutcome};

/// How long the winner of a version gets to list it, so that the loser can say what it lost to.
const WINNER_LISTS_WITHIN: Duration = Duration::from_secs(3);
const UNFINISHED: &str = "an upload of that version with other bytes is under way, or was cut off; \
    give it a new version, or clear a dead upload with `kerpin index repair --unfinished`";

/// When new projects enter `index.json`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Registration {
    WithTheListings,
    /// At [`Writer::finish`].
    Later,
}

impl Writer {
    pub(crate) fn commit(&self, plan: AddPlan) -> Result<AddReport> {
        let report = self.commit_listings(plan, Registration::WithTheListings)?;
        for Addition { release, outcome } in &report.additions {
            if let (AddOutcome::Unchanged, Some(signature)) = (outcome, &release.signature) {
                self.add_signatures(
                    &release.iri,
                    &[(release.entry.release.version.clone(), signature.clone())],
                )?;
            }
        }
        let mut iris: Vec<Iri> = report.additions.iter().map(|it| it.release.iri.clone()).collect();
        iris.sort();
        iris.dedup();
        // Under a folder's lock, the batch has done all the rest.
        if self.backend.is_shared() {
            self.finish(&iris)?
        } else {
            self.tell_of(&iris)?
        }
        Ok(report)
    }

    /// The same for a caller that calls [`Self::finish`] once, after many plans.
    pub(crate) fn commit_listings(
        &self,
        mut plan: AddPlan,
        registration: Registration,
    ) -> Result<AddReport> {
        let (mut done, mut backoff) = (AddReport::default(), Backoff::default());
        let mut first_loss = None;
        loop {
            let outcome = self.apply(&plan, registration)?;
            done.refusals.append(&mut plan.report.refusals);
            done.faults.append(&mut plan.report.faults);
            let mut again = Vec::new();
            for addition in plan.report.additions {
                let (iri, version) =
                    (&addition.release.iri, &addition.release.entry.release.version);
                match &outcome {
                    BatchOutcome::Taken(folders)
                        if folders.contains(&version_key(iri, version))
                            && first_loss.get_or_insert_with(Instant::now).elapsed()
                                > WINNER_LISTS_WITHIN =>
                    {
                        done.refusals.push((addition.release, UNFINISHED.to_owned()));
                    }
                    BatchOutcome::Taken(_) => again.push(addition.release),
                    BatchOutcome::Outdated(keys) if keys.contains(&listing_key(iri)) => {
                        again.push(addition.release)
                    }
                    BatchOutcome::Outdated(_) | BatchOutcome::Done => done.additions.push(addition),
                }
            }
            let Some(first) = again.first() else { return Ok(done) };
            backoff.wait(&self.backend.location(&listing_key(&first.iri)))?;
            plan = self.plan(again)?;
        }
    }

    fn apply(&self, plan: &AddPlan, registration: Registration) -> Result<BatchOutcome> {
        let additions = &plan.report.additions;
        let project_list = match registration {
            Registration::WithTheListings => {
                self.projects()?.with(additions.iter().map(|it| &it.release.iri))?
            }
            Registration::Later => None,
        };
        let mut releases = Vec::new();
        for Addition { release, outcome } in additions {
            if let Some(files) =
                release.files.as_ref().filter(|_| *outcome != AddOutcome::Unchanged)
            {
                releases.push((version_key(&release.iri, &release.entry.release.version), files));
            }
        }
        self.session.apply(&Batch {
            releases,
            listings: plan.listings.values().map(|(_, file)| file).collect(),
            project_list: project_list.as_ref(),
            deletions: plan.deletions.clone(),
        })
    }
}
