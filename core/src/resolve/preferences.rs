//! What the old lockfile tells the solver: which versions and commits to keep.

use std::collections::HashMap;
use std::sync::Arc;

use super::context::WorkspaceContext;
use super::request::Upgrade;
use super::upgrade;
use crate::fetch::GitSpec;
use crate::lockfile::LockedProject;
use crate::model::{Iri, Source, standard};
use crate::settings::Resolution;
use crate::solve::Policy;
use crate::sources::{Indexes, LocalProjects, LockedFacts, Sources};

impl WorkspaceContext<'_> {
    /// The locked projects, each with the IRI that stands for it today.
    pub(crate) fn locked_projects<'a>(
        &'a self,
        locals: &'a LocalProjects,
    ) -> impl Iterator<Item = (Iri, &'a LockedProject)> {
        self.lockfile_state.projects().iter().filter_map(|project| {
            let iri = standard::listed_spelling(project.identifiers.first()?.clone());
            Some((locals.key(&iri), project))
        })
    }

    pub(crate) fn policy(&self, locals: &LocalProjects, upgrade: &Upgrade) -> Policy {
        let mut policy = Policy {
            resolution: self.session.settings.resolution,
            exclude_newer: self.session.settings.exclude_newer,
            ..Policy::default()
        };
        let mut users = HashMap::<_, Vec<_>>::new();
        for (key, project) in self.locked_projects(locals) {
            policy.locked_versions.entry(key.clone()).or_default().extend(project.semver());
            for used in &project.usages {
                users.entry(locals.key(used)).or_default().push(key.clone());
            }
        }
        let upgraded = match upgrade {
            Upgrade::These(iris) => iris.iter().map(|iri| locals.key(iri)).collect(),
            Upgrade::Nothing if policy.resolution == Resolution::Highest => return policy,
            // Asking for the lowest versions would do nothing if pins stayed.
            Upgrade::Nothing | Upgrade::Everything => {
                policy.locked_versions.keys().cloned().collect()
            }
        };
        upgrade::release_pins(&mut policy, upgraded, &users);
        policy
    }

    pub(crate) fn sources(
        &self,
        locals: &Arc<LocalProjects>,
        policy: &Policy,
        indexes: Indexes,
    ) -> Arc<Sources> {
        let mut held = LockedFacts::default();
        for (key, project) in self.locked_projects(locals) {
            if let Some(Source::Git { url, selection, commit: Some(commit) }) =
                project.sources.first()
                // Offline there is no telling whether the cache's commit is newer than the locked one.
                && (!policy.updating.contains(&key) || self.session.client.is_offline_for(url))
            {
                held.commits.insert(key.clone(), (GitSpec::new(url, selection), commit.clone()));
            }
            if indexes.pin(&key).is_none() || project.sources.is_empty() {
                continue;
            }
            // A salvaged entry may lack its exports, so it cannot stand for the release.
            let is_whole = self.lockfile_state.whole().is_ok();
            let constraints = self.manifest_constraints().of(project);
            if key.is_standard_library() && is_whole {
                held.libraries
                    .insert(key.clone(), project.as_project(constraints.unwrap_or_default()));
            }
            let release = constraints.filter(|_| is_whole).map(|it| project.as_project(it));
            held.releases.insert(key, release);
        }
        let include_std = self.session.settings.include_std;
        Sources::new(
            self.session.client.clone(),
            locals.clone(),
            indexes,
            include_std,
            held,
            self.background.token().clone(),
        )
    }
}
