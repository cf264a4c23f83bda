//! Asking for what the solver is likely to want, before it does.
//!
//! When a project's releases arrive, the needs of its likeliest one are requested at once, so a
//! cold solve costs about one round trip for each level of the graph. Answers only warm the
//! provider: a failure matters only if the solver asks for the same thing, and timing never does.

use std::sync::{Arc, Mutex};

use rustc_hash::FxHashSet;
use semver::Version;
use tokio::runtime::Handle;
use tokio::task::JoinSet;

use super::{PackageProvider, Policy, ReleaseNeeds};
use crate::limits;
use crate::model::{Iri, Requirement};
use crate::tasks::guard;

/// How many first choices in a row make backtracking unlikely enough to prepare releases early.
const PREFETCH_AFTER: usize = 64;

pub(super) struct Prefetcher {
    pub(super) packages: Arc<dyn PackageProvider>,
    pub(super) policy: Policy,
    pub(super) runtime: Handle,
    /// `None` once the solve is over.
    guesses: Mutex<Option<Guesses>>,
}

#[derive(Default)]
struct Guesses {
    /// One guess a project bounds the waste, which in a legacy index is a download.
    projects: FxHashSet<Iri>,
    tasks: JoinSet<Option<()>>,
    /// Whether any project has had to take a release other than its first choice.
    has_backtracked: bool,
    decisions: usize,
    /// Chosen releases that have not been prepared yet.
    pending: Vec<(Iri, Version)>,
}

pub(super) struct Stop(Arc<Prefetcher>);

impl Prefetcher {
    pub(super) fn new(packages: Arc<dyn PackageProvider>, policy: Policy) -> Arc<Self> {
        let guesses = Mutex::new(Some(Guesses::default()));
        Arc::new(Self { packages, policy, runtime: Handle::current(), guesses })
    }

    pub(super) fn want(self: &Arc<Self>, requirements: &[Requirement]) {
        let mut guesses = guard(&self.guesses);
        let Some(Guesses { projects, tasks, .. }) = guesses.as_mut() else { return };
        for requirement in requirements {
            if (projects.len() as u64) < limits::PROJECTS.max
                && projects.insert(requirement.iri.clone())
            {
                tasks.spawn_on(self.clone().guess(requirement.clone()), &self.runtime);
            }
        }
    }

    async fn guess(self: Arc<Self>, requirement: Requirement) -> Option<()> {
        let releases = self.packages.releases(&requirement.iri).await.ok()??;
        let ranked = self.policy.rank(&requirement.iri, &releases);
        let mut versions = ranked.into_iter().map(|position| &releases[position].version);
        let likeliest = versions.find(|version| requirement.allows(version))?;
        if let ReleaseNeeds::These(requirements) =
            self.packages.needs(&requirement.iri, likeliest).await.ok()?
        {
            self.want(&requirements);
        }
        Some(())
    }

    /// Hears of each candidate that the solver tries.
    ///
    /// Preparing a release that is then given up wastes requests, so that waits for evidence: a long
    /// run in which every project got its first choice. A small graph loses nothing by waiting, since
    /// all its releases can be prepared in one round trip.
    pub(super) fn tried(&self, iri: &Iri, version: &Version, is_first_choice: bool) {
        let mut guesses = guard(&self.guesses);
        let Some(guesses) = guesses.as_mut() else { return };
        guesses.has_backtracked |= !is_first_choice;
        if guesses.has_backtracked {
            return;
        }
        guesses.decisions += 1;
        guesses.pending.push((iri.clone(), version.clone()));
        if guesses.decisions <= PREFETCH_AFTER {
            return;
        }
        for (iri, version) in guesses.pending.drain(..) {
            // Not among the guesses, because it has to outlive the solve.
            let packages = self.packages.clone();
            self.runtime.spawn(async move { packages.prepare(&iri, &version).await });
        }
    }

    /// Waits until no guess is left.
    pub(super) async fn finish(&self) {
        let take = || Some(std::mem::take(&mut guard(&self.guesses).as_mut()?.tasks));
        while let Some(mut tasks) = take()
            && !tasks.is_empty()
        {
            while tasks.join_next().await.is_some() {}
        }
    }

    pub(super) fn stop_on_drop(self: &Arc<Self>) -> Stop {
        Stop(self.clone())
    }
}

impl Drop for Stop {
    fn drop(&mut self) {
        let guesses = guard(&self.0.guesses).take();
        drop(guesses);
    }
}
