//! Prefetches the data that the solver is likely to need.
//!
//! When a project's version list arrives, the dependencies of its most likely release are requested
//! immediately. With an empty cache, a solve then costs about one round trip for each level of the
//! graph. Prefetching only fills the provider's cache, so timing never affects the solution. A
//! failed prefetch matters only if the solver needs the same data.

use std::sync::{Arc, Mutex};

use futures_util::FutureExt;
use rustc_hash::FxHashSet;
use semver::Version;
use tokio::runtime::Handle;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::{PackageProvider, Policy, ReleaseDependencies};
use crate::model::{Iri, Requirement};
use crate::tasks::guard;
use crate::{Error, ErrorKind, Result, limits};

pub(super) struct Prefetcher {
    pub(super) packages: Arc<dyn PackageProvider>,
    pub(super) policy: Policy,
    pub(super) runtime: Handle,
    /// This is `None` after the solve has ended.
    prefetches: Mutex<Option<Prefetches>>,
    /// Stops the solver's thread. Unlike a task, a thread cannot be aborted.
    cancellation: CancellationToken,
}

#[derive(Default)]
struct Prefetches {
    /// The projects that have been prefetched. Only one release of each project is prefetched. That
    /// limits wasted work, because in a legacy index each prefetch is a download.
    projects: FxHashSet<Iri>,
    tasks: JoinSet<Option<()>>,
    /// Prefetches that start only if the solver has to wait. Otherwise they would save no time.
    deferred: Option<Vec<Requirement>>,
}

/// Cancels the prefetches and the solver when the solve's future is dropped.
pub(super) struct CancelGuard(Arc<Prefetcher>);

impl Prefetcher {
    pub(super) fn new(packages: Arc<dyn PackageProvider>, policy: Policy) -> Arc<Self> {
        let deferred = packages.may_be_in_memory().then(Vec::new);
        let prefetches = Mutex::new(Some(Prefetches { deferred, ..Prefetches::default() }));
        Arc::new(Self {
            packages,
            policy,
            runtime: Handle::current(),
            prefetches,
            cancellation: CancellationToken::new(),
        })
    }

    pub(super) fn prefetch(self: &Arc<Self>, requirements: &[Requirement]) {
        let mut prefetches = guard(&self.prefetches);
        let Some(Prefetches { projects, tasks, deferred }) = prefetches.as_mut() else { return };
        if let Some(deferred) = deferred {
            return deferred.extend_from_slice(requirements);
        }
        for requirement in requirements {
            if (projects.len() as u64) < limits::PROJECTS.max
                && projects.insert(requirement.iri.clone())
            {
                tasks.spawn_on(self.clone().prefetch_project(requirement.clone()), &self.runtime);
            }
        }
    }

    async fn prefetch_project(self: Arc<Self>, requirement: Requirement) -> Option<()> {
        let releases = self.packages.releases(&requirement.iri).await.ok()??;
        let ranked = self.policy.rank(&requirement.iri, &releases);
        let mut versions = ranked.iter().map(|position| &releases[*position].version);
        let most_likely = versions.find(|version| requirement.allows(version))?.clone();
        if let ReleaseDependencies::Requirements(requirements) =
            self.packages.dependencies(&requirement.iri, &most_likely).await.ok()?
        {
            self.prefetch(&requirements);
        }
        self.packages.clone().prepare(requirement.iri, most_likely);
        Some(())
    }

    /// Prefetches the dependencies of `versions`, which a backtracking solver will try next.
    pub(super) fn look_ahead(&self, iri: &Iri, versions: impl Iterator<Item = Version>) {
        let mut prefetches = guard(&self.prefetches);
        let Some(Prefetches { tasks, .. }) = prefetches.as_mut() else { return };
        for version in versions {
            let (packages, iri) = (self.packages.clone(), iri.clone());
            tasks.spawn_on(
                async move { packages.dependencies(&iri, &version).await.ok().map(drop) },
                &self.runtime,
            );
        }
    }

    /// Returns the output of `future`. If the future is not ready, calls `before_blocking` first.
    pub(super) fn wait<T>(
        self: &Arc<Self>,
        future: impl Future<Output = Result<T>>,
        before_blocking: impl FnOnce(),
    ) -> Result<T> {
        self.check_cancelled()?;
        let mut future = std::pin::pin!(future);
        if let Some(output) = future.as_mut().now_or_never() {
            return output;
        }
        let deferred =
            guard(&self.prefetches).as_mut().and_then(|prefetches| prefetches.deferred.take());
        self.prefetch(&deferred.unwrap_or_default());
        before_blocking();
        let output = self.runtime.block_on(self.cancellation.run_until_cancelled(future));
        output.unwrap_or_else(|| Err(cancelled()))
    }

    pub(super) fn check_cancelled(&self) -> Result<()> {
        if self.cancellation.is_cancelled() { Err(cancelled()) } else { Ok(()) }
    }

    /// Waits until all prefetches have finished.
    pub(super) async fn finish(&self) {
        let take = || Some(std::mem::take(&mut guard(&self.prefetches).as_mut()?.tasks));
        while let Some(mut tasks) = take()
            && !tasks.is_empty()
        {
            while tasks.join_next().await.is_some() {}
        }
    }

    pub(super) fn stop_on_drop(self: &Arc<Self>) -> CancelGuard {
        CancelGuard(self.clone())
    }
}

/// No caller sees this error, because the future that would return it has been dropped.
fn cancelled() -> Error {
    Error::new(ErrorKind::Internal, "the resolution was cancelled")
}

impl Drop for CancelGuard {
    fn drop(&mut self) {
        self.0.cancellation.cancel();
        let prefetches = guard(&self.0.prefetches).take();
        drop(prefetches);
    }
}
