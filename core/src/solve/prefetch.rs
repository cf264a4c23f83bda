//! Asking for what the solver is likely to want, before it does.
//!
//! When a project's releases arrive, the needs of its likeliest one are requested at once, so a
//! cold solve costs about one round trip for each level of the graph. Answers only warm the
//! provider: a failure matters only if the solver asks for the same thing, and timing never does.

use std::sync::{Arc, Mutex};

use futures_util::FutureExt;
use rustc_hash::FxHashSet;
use semver::Version;
use tokio::runtime::Handle;
use tokio::task::JoinSet;

use super::{PackageProvider, Policy, ReleaseNeeds};
use crate::limits;
use crate::model::{Iri, Requirement};
use crate::tasks::guard;

/// How many guessed releases are prepared on no evidence, and how many more for each first choice that
/// the solver takes.
const PREPARED_AT_ONCE: usize = 8;
const PREPARED_A_CHOICE: usize = 4;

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
    /// Whether any project has had to take, or looks like taking, other than its first choice.
    has_backtracked: bool,
    /// How many first choices the solver has tried.
    first_choices: usize,
    /// The releases that were guessed, in order, and how many of them have been prepared.
    releases: Vec<(Iri, Version)>,
    prepared: usize,
}

pub(super) struct Stop(Arc<Prefetcher>);

impl Prefetcher {
    pub(super) fn new(packages: Arc<dyn PackageProvider>, policy: Policy) -> Arc<Self> {
        let guesses = Mutex::new(packages.is_remote().then(Guesses::default));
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
        let version_at = |position: &usize| &releases[*position].version;
        let rank = ranked.iter().position(|position| requirement.allows(version_at(position)))?;
        let likeliest = version_at(&ranked[rank]);
        if let ReleaseNeeds::These(requirements) =
            self.packages.needs(&requirement.iri, likeliest).await.ok()?
        {
            self.want(&requirements);
        }
        self.note(rank == 0, |guesses| {
            guesses.releases.push((requirement.iri.clone(), likeliest.clone()))
        });
        Some(())
    }

    /// Hears of each candidate that the solver tries.
    pub(super) fn tried(&self, is_first_choice: bool) {
        self.note(is_first_choice, |guesses| guesses.first_choices += 1);
    }

    /// Prepares guessed releases as far as the evidence goes, since one that is given up wastes requests.
    fn note(&self, is_first_choice: bool, change: impl FnOnce(&mut Guesses)) {
        let mut guesses = guard(&self.guesses);
        let Some(guesses) = guesses.as_mut() else { return };
        guesses.has_backtracked |= !is_first_choice;
        if guesses.has_backtracked {
            return;
        }
        change(guesses);
        let credit = PREPARED_AT_ONCE + PREPARED_A_CHOICE * guesses.first_choices;
        while let Some((iri, version)) =
            guesses.releases.get(guesses.prepared).filter(|_| guesses.prepared < credit).cloned()
        {
            guesses.prepared += 1;
            // Not among the guesses, because it has to outlive the solve.
            let packages = self.packages.clone();
            self.runtime.spawn(async move { packages.prepare(&iri, &version).await });
        }
    }

    /// Asks what `versions` need, because the solver is backing through them.
    pub(super) fn look_ahead(&self, iri: &Iri, versions: impl Iterator<Item = Version>) {
        let mut guesses = guard(&self.guesses);
        let Some(Guesses { tasks, .. }) = guesses.as_mut() else { return };
        for version in versions {
            let (packages, iri) = (self.packages.clone(), iri.clone());
            tasks.spawn_on(
                async move { packages.needs(&iri, &version).await.ok().map(drop) },
                &self.runtime,
            );
        }
    }

    /// The answer of `future`. If it has to be waited for, `meanwhile` runs first.
    pub(super) fn wait<T>(&self, future: impl Future<Output = T>, meanwhile: impl FnOnce()) -> T {
        let mut future = std::pin::pin!(future);
        if let Some(answer) = future.as_mut().now_or_never() {
            return answer;
        }
        meanwhile();
        self.runtime.block_on(future)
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
