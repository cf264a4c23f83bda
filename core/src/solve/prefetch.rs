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
use tokio_util::sync::CancellationToken;

use super::{PackageProvider, Policy, ReleaseNeeds};
use crate::model::{Iri, Requirement};
use crate::tasks::guard;
use crate::{Error, ErrorKind, Result, limits};

pub(super) struct Prefetcher {
    pub(super) packages: Arc<dyn PackageProvider>,
    pub(super) policy: Policy,
    pub(super) runtime: Handle,
    /// `None` once the solve is over.
    guesses: Mutex<Option<Guesses>>,
    /// Stops the solver's thread, which cannot be aborted as a task can.
    cancellation: CancellationToken,
}

#[derive(Default)]
struct Guesses {
    /// One guess a project bounds the waste, which in a legacy index is a download.
    projects: FxHashSet<Iri>,
    tasks: JoinSet<Option<()>>,
    /// Guesses that start only if the solver ever has to wait. Without a wait they would save nothing.
    deferred: Option<Vec<Requirement>>,
}

/// Ends the guesses and the solver when the future of the solve is dropped.
pub(super) struct Stop(Arc<Prefetcher>);

impl Prefetcher {
    pub(super) fn new(packages: Arc<dyn PackageProvider>, policy: Policy) -> Arc<Self> {
        let deferred = packages.may_be_in_memory().then(Vec::new);
        let guesses = Mutex::new(Some(Guesses { deferred, ..Guesses::default() }));
        Arc::new(Self {
            packages,
            policy,
            runtime: Handle::current(),
            guesses,
            cancellation: CancellationToken::new(),
        })
    }

    pub(super) fn want(self: &Arc<Self>, requirements: &[Requirement]) {
        let mut guesses = guard(&self.guesses);
        let Some(Guesses { projects, tasks, deferred }) = guesses.as_mut() else { return };
        if let Some(deferred) = deferred {
            return deferred.extend_from_slice(requirements);
        }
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
        let mut versions = ranked.iter().map(|position| &releases[*position].version);
        let likeliest = versions.find(|version| requirement.allows(version))?.clone();
        if let ReleaseNeeds::These(requirements) =
            self.packages.needs(&requirement.iri, &likeliest).await.ok()?
        {
            self.want(&requirements);
        }
        self.packages.clone().prepare(requirement.iri, likeliest);
        Some(())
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
    pub(super) fn wait<T>(
        self: &Arc<Self>,
        future: impl Future<Output = Result<T>>,
        meanwhile: impl FnOnce(),
    ) -> Result<T> {
        self.check_cancelled()?;
        let mut future = std::pin::pin!(future);
        if let Some(answer) = future.as_mut().now_or_never() {
            return answer;
        }
        let deferred = guard(&self.guesses).as_mut().and_then(|guesses| guesses.deferred.take());
        self.want(&deferred.unwrap_or_default());
        meanwhile();
        let answer = self.runtime.block_on(self.cancellation.run_until_cancelled(future));
        answer.unwrap_or_else(|| Err(cancelled()))
    }

    pub(super) fn check_cancelled(&self) -> Result<()> {
        if self.cancellation.is_cancelled() { Err(cancelled()) } else { Ok(()) }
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

/// No caller sees this error, because the future that would return it has been dropped.
fn cancelled() -> Error {
    Error::new(ErrorKind::Internal, "the resolution was cancelled")
}

impl Drop for Stop {
    fn drop(&mut self) {
        self.0.cancellation.cancel();
        let guesses = guard(&self.0.guesses).take();
        drop(guesses);
    }
}
