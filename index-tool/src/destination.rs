//! Lets `kerpin publish` write directly to an index in a directory or a bucket.

use std::collections::{HashMap, VecDeque};

use kerpin_core::internal::fetch::VerifiedArchive;
use kerpin_core::internal::index::VersionEntry;
use kerpin_core::internal::publish::{
    Candidate, Destination, IndexedProject, UploadRules, Verdict,
};
use kerpin_core::ops::Publication;
use kerpin_core::{Error, Iri, Moment, Progress, Result, Status, async_trait};

use crate::backend::ArchiveBytes;
use crate::faults::catch_invalid;
use crate::index::Index;
use crate::tree_index::{NewRelease, TreeIndex, Writer, plan};

/// An index that `publish` changes without a server.
pub struct DirectDestination<'a> {
    pub index: Index,
    pub progress: &'a dyn Progress,
}

#[async_trait]
impl Destination for DirectDestination<'_> {
    fn address(&self) -> String {
        self.index.0.root()
    }

    async fn read(&self, iris: &[Iri]) -> Result<Vec<Result<IndexedProject>>> {
        self.index.run(|tree| {
            let projects = tree.projects()?;
            tree.each(iris, |iri| {
                let is_removed = projects.status(iri) == Some(Status::Removed);
                let list = catch_invalid(tree.versions(iri))?;
                Ok(list
                    .map(|list| IndexedProject { versions: list.unwrap_or_default(), is_removed }))
            })
        })
    }

    async fn archive(&self, iri: &Iri, entry: &VersionEntry) -> Result<VerifiedArchive> {
        let directory = format!("{}/{}", iri.index_folder(), entry.release.version);
        self.index.run(|tree| tree.stored_archive(&directory, entry))
    }

    async fn upload_rules(&self) -> Result<UploadRules> {
        self.index.run(TreeIndex::upload_rules)
    }

    /// Plans the whole batch, which finds problems in the index's own files.
    async fn prepare(&mut self, releases: &[(Candidate, Verdict)]) -> Result<Vec<Error>> {
        let planned = self.index.run(|tree| {
            tree.require_valid_settings()?;
            plan(tree, new_releases(releases)?)
        })?;
        let verdicts = releases.iter().zip(planned.releases);
        Ok(verdicts.filter_map(|((it, _), (_, verdict))| outcome(it, verdict).err()).collect())
    }

    fn max_releases_per_send(&self) -> usize {
        usize::MAX
    }

    async fn send(
        &mut self,
        releases: &[(Candidate, Verdict)],
    ) -> Result<Vec<Result<Publication>>> {
        let committed = self.index.run(|tree| {
            let writer = Writer::new(tree, self.progress)?;
            writer.commit(plan(tree, new_releases(releases)?)?)
        })?;
        // A writer that has to retry a release returns that release out of order.
        let mut verdicts = HashMap::<_, VecDeque<_>>::new();
        for (release, verdict) in committed {
            verdicts.entry(release.label()).or_default().push_back(verdict);
        }
        let mut outcomes = Vec::new();
        for (candidate, _) in releases {
            let verdict = verdicts.get_mut(&candidate.label()).and_then(VecDeque::pop_front);
            outcomes.extend(verdict.map(|verdict| outcome(candidate, verdict)));
        }
        Ok(outcomes)
    }
}

fn new_releases(candidates: &[(Candidate, Verdict)]) -> Result<Vec<NewRelease>> {
    let published = Moment::of_publishing()?;
    let mut releases = Vec::new();
    for (Candidate { path, iri, entry, contents, signature, .. }, _) in candidates {
        let (origin, archive) = (path.display().to_string(), ArchiveBytes::Path(path.clone()));
        let mut release = NewRelease::new(iri, contents, entry.archive, &origin, archive)?;
        release.entry.release.published = Some(published);
        if let Some(signature) = signature {
            release.attach(signature.clone());
        }
        releases.push(release);
    }
    Ok(releases)
}

fn outcome(candidate: &Candidate, verdict: Verdict) -> Result<Publication> {
    match verdict {
        Verdict::NewProject => Ok(Publication::NewProject),
        Verdict::NewVersion => Ok(Publication::NewVersion),
        Verdict::Unchanged => Ok(Publication::AlreadyThere),
        Verdict::Refused(reason) => Err(Error::input(candidate.failure()).detail(reason)),
        Verdict::InvalidProject(error) => Err(error),
    }
}
