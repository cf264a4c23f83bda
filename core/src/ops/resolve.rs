//! From manifests to a new lockfile.

use std::collections::HashMap;
use std::sync::Arc;

use semver::Version;

use super::scene::Scene;
use super::unsolvable;
use crate::index::Refresh;
use crate::lockfile::{LockedProject, Lockfile, Stored};
use crate::model::{Iri, Location, Project, Source, Status, standard};
use crate::solve::{self, Catalog, Chosen, Policy, Resolution, Solution};
use crate::sources::{Indexes, Locals, Sources};
use crate::{Error, ErrorKind, Result, tasks};

/// Which pins are asked to move.
#[derive(Debug, Clone, Default)]
pub(super) enum Updating {
    #[default]
    Nothing,
    These(Vec<Iri>),
    Everything,
}

pub(super) struct Solved {
    pub(super) sources: Arc<Sources>,
    pub(super) solution: Solution,
    policy: Policy,
}

impl Scene<'_> {
    pub(super) async fn locals(&self) -> Result<Arc<Locals>> {
        Locals::gather(&self.session.client, &self.members, &self.config.overrides).await
    }

    /// Solves, and writes down the solution.
    pub(super) async fn resolve(
        &self,
        locals: &Arc<Locals>,
        updating: &Updating,
        refresh: Refresh,
    ) -> Result<Lockfile> {
        let resolved = async {
            let solved = self.solve(locals, updating, refresh).await?;
            let projects = self.describe(&solved).await?;
            self.warn_of_pins(&solved).await?;
            Lockfile::new(projects)
        };
        let resolved = resolved.await;
        self.session.progress().finished();
        resolved
    }

    pub(super) async fn solve(
        &self,
        locals: &Arc<Locals>,
        updating: &Updating,
        refresh: Refresh,
    ) -> Result<Solved> {
        let policy = self.policy(locals, updating);
        let sources = |refresh| {
            self.sources(locals, &policy, self.session.indexes(&self.config.indexes, refresh))
        };
        let mut asked = sources(refresh);
        let mut outcome = solve::solve(asked.clone(), locals.roots.clone(), policy.clone()).await;
        // Nothing is called absent on the word of the cache: it may have been published a second ago.
        let doubts_cache = match &outcome {
            _ if !self.session.client.may_be_outdated() => false,
            Ok(Ok(solution)) => lost_a_pin(&asked, &policy, solution).await?,
            Ok(Err(_)) => true,
            Err(error) => *error.kind() == ErrorKind::Input,
        };
        if doubts_cache {
            asked = sources(Refresh::Everything);
            outcome = solve::solve(asked.clone(), locals.roots.clone(), policy.clone()).await;
        }
        match outcome {
            Ok(Ok(solution)) => Ok(Solved { sources: asked, solution, policy }),
            Ok(Err(failure)) => Err(unsolvable::advise(self, &asked, &policy, failure).await),
            Err(error) if *error.kind() == ErrorKind::Offline => Err(match asked.not_cached() {
                missing if missing.is_empty() => error,
                missing => tasks::not_cached(
                    missing.iter().map(|iri| format!("the versions of {}", iri.short())),
                ),
            }),
            Err(error) => Err(self.config.explain_public_index(error)),
        }
    }

    pub(super) fn sources(
        &self,
        locals: &Arc<Locals>,
        policy: &Policy,
        indexes: Indexes,
    ) -> Arc<Sources> {
        let commit = |(key, project): (Iri, &LockedProject)| match project.sources.first()? {
            Source::Git { url, commit } if !policy.updating.contains(&key) => {
                Some((key, (url.clone(), commit.clone()?)))
            }
            _ => None,
        };
        let commits = self.pins(locals).filter_map(commit).collect();
        Sources::new(
            self.session.client.clone(),
            locals.clone(),
            indexes,
            self.session.settings.include_std,
            commits,
        )
    }

    /// The locked projects, each with the IRI that stands for it today.
    pub(super) fn pins<'a>(
        &'a self,
        locals: &'a Locals,
    ) -> impl Iterator<Item = (Iri, &'a LockedProject)> {
        self.stored.pins().iter().filter_map(|project| {
            Some((
                locals.key(&standard::listed_spelling(project.identifiers.first()?.clone())),
                project,
            ))
        })
    }

    fn policy(&self, locals: &Locals, updating: &Updating) -> Policy {
        let mut policy =
            Policy { resolution: self.session.settings.resolution, ..Policy::default() };
        let mut users = HashMap::<_, Vec<_>>::new();
        for (key, project) in self.pins(locals) {
            policy.pins.entry(key.clone()).or_default().extend(project.semver());
            for used in &project.usages {
                users.entry(locals.key(used)).or_default().push(key.clone());
            }
        }
        policy.updating = match updating {
            Updating::These(iris) => iris.iter().map(|iri| locals.key(iri)).collect(),
            Updating::Nothing if policy.resolution == Resolution::Highest => return policy,
            // Asking for the lowest versions would do nothing if pins stayed.
            Updating::Nothing | Updating::Everything => policy.pins.keys().cloned().collect(),
        };
        let mut pending: Vec<_> = policy.updating.iter().collect();
        while let Some(iri) = pending.pop() {
            pending.extend(
                users
                    .get(iri)
                    .into_iter()
                    .flatten()
                    .filter(|user| policy.leading_to_updates.insert((*user).clone())),
            );
        }
        policy
    }

    async fn describe(
        &self,
        Solved { sources, solution, policy }: &Solved,
    ) -> Result<Vec<LockedProject>> {
        let describe = |Chosen { iri, release, .. }: &Chosen| {
            let (sources, iri, version) = (sources.clone(), iri.clone(), release.version.clone());
            async move {
                let described = sources.project(&iri, &version).await;
                described.map_err(|error| {
                    if *error.kind() == ErrorKind::Offline {
                        error.context(format!("the manifests of {} {version}", iri.short()))
                    } else {
                        error
                    }
                })
            }
        };
        let projects = tasks::all(solution.chosen.iter().map(describe), 256).await?;

        let locals = &sources.locals;
        let mut spellings = HashMap::<_, Vec<_>>::new();
        for iri in
            projects.iter().flat_map(|project| &project.usages).filter_map(|usage| usage.iri().ok())
        {
            let known = spellings.entry(locals.key(&iri)).or_default();
            if !known.contains(&iri) {
                known.push(iri);
            }
        }
        let identifiers = |key: &Iri| {
            let declared = locals.declared(key);
            let mut used: Vec<_> = spellings
                .get(key)
                .into_iter()
                .flatten()
                .filter(|iri| !declared.contains(iri))
                .cloned()
                .collect();
            used.sort();
            [declared, &used].concat()
        };
        let mut pins = HashMap::<_, Vec<_>>::new();
        for (key, project) in self.pins(locals) {
            pins.entry(key).or_default().push(project);
        }

        let mut locked = Vec::new();
        for (chosen, project) in solution.chosen.iter().zip(projects) {
            let is_listed = sources.is_listed(&chosen.iri).await?;
            check_unchanged(
                chosen,
                &project,
                pins.get(&chosen.iri).map_or(&[], Vec::as_slice),
                is_listed,
                policy,
            )?;
            let mut usages: Vec<_> = chosen
                .requirements
                .iter()
                .filter_map(|requirement| identifiers(&requirement.iri).into_iter().next())
                .collect();
            usages.sort();
            usages.dedup();
            let Project { name, publisher, version, exports, source, .. } = project;
            locked.push(LockedProject {
                name,
                publisher,
                version,
                exports,
                identifiers: identifiers(&chosen.iri),
                usages,
                sources: source.into_iter().collect(),
            });
        }
        Ok(locked)
    }

    async fn warn_of_pins(&self, Solved { sources, solution, policy }: &Solved) -> Result<()> {
        let progress = self.session.progress();
        solution.passed_over.iter().take(10).for_each(|sentence| progress.warning(sentence));
        for Chosen { iri, release, .. } in &solution.chosen {
            let (name, version) = (iri.short(), &release.version);
            if release.status == Status::Yanked {
                progress.warning(&format!(
                    "{name} {version} is {}, but stays locked; `kerpin update {}` moves on if \
                     another version fits",
                    release.standing(),
                    iri.for_shell()
                ));
            }
            for pin in moved_pins(policy, iri, version) {
                let releases = sources.releases(iri).await?.unwrap_or_default();
                let why = match releases.iter().find(|release| release.version == *pin) {
                    Some(release) if release.status == Status::Removed => {
                        format!("was {}", release.standing())
                    }
                    None if sources.is_listed(iri).await? => "is no longer in the index".to_owned(),
                    _ if matches!(self.stored, Stored::Salvaged { .. }) => {
                        "could not be kept".to_owned()
                    }
                    _ => continue,
                };
                progress.warning(&format!("{name} moved from {pin} to {version}: {pin} {why}"));
            }
        }
        Ok(())
    }
}

/// The pins of a project that was to stay, and went to `chosen` instead.
fn moved_pins<'a>(policy: &'a Policy, iri: &Iri, chosen: &Version) -> &'a [Version] {
    policy
        .pins
        .get(iri)
        .filter(|pins| !pins.contains(chosen) && !policy.updating.contains(iri))
        .map_or(&[], Vec::as_slice)
}

/// Whether a locked version is not listed, as when a colleague locked it after the cache was filled.
async fn lost_a_pin(sources: &Sources, policy: &Policy, solution: &Solution) -> Result<bool> {
    for Chosen { iri, .. } in &solution.chosen {
        let Some(pins) = policy.pins.get(iri) else { continue };
        let releases = sources.releases(iri).await?.unwrap_or_default();
        if pins.iter().any(|pin| releases.iter().all(|release| release.version != *pin))
            && sources.is_listed(iri).await?
        {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Refuses other bytes under a version that is locked.
fn check_unchanged(
    chosen: &Chosen,
    project: &Project,
    pins: &[&LockedProject],
    is_listed: bool,
    policy: &Policy,
) -> Result<()> {
    let Some(now) = &project.source else { return Ok(()) };
    let is_same_url = |old: &Source| {
        matches!(now.location(), Some(Location::Url(_))) && old.location() == now.location()
    };
    let is_bound = |pin: &LockedProject, old: &Source| {
        if is_listed {
            pin.is_from_index(old)
        } else {
            is_same_url(old) && !policy.updating.contains(&chosen.iri)
        }
    };
    let same_version = pins.iter().filter(|pin| pin.version == project.version);
    let bound = same_version.filter_map(|pin| pin.sources.first().filter(|old| is_bound(pin, old)));
    let difference = |old: &Source| match (old.pin(), now.pin()) {
        (Some(locked), Some(offered)) if locked.digest == offered.digest => {
            (locked.size != offered.size).then(|| {
                Error::integrity(format!(
                    "`{now}` is locked with {} bytes, and is now offered with {}",
                    locked.size, offered.size
                ))
            })
        }
        (Some(locked), Some(offered)) => {
            Some(Error::mismatch("`kpar_digest`", now, locked.digest, offered.digest))
        }
        _ => old
            .project_digest()
            .zip(now.project_digest())
            .filter(|(locked, offered)| locked != offered)
            .map(|(locked, offered)| Error::mismatch("`project_digest`", now, locked, offered)),
    };
    // In mid-merge there may be two pins; agreeing with either is enough.
    let Some(error) = bound
        .map(difference)
        .collect::<Option<Vec<_>>>()
        .and_then(|mut differences| differences.pop())
    else {
        return Ok(());
    };
    let name = chosen.iri.short();
    let error = error.detail(format!("{name} {} has changed since it was locked", project.version));
    Err(error.hint(match is_listed {
        true => format!(
            "a release must never change, so the lockfile is left as it is; ask whoever runs the \
             index, and if you trust the new files, delete the entry of {name} from the lockfile"
        ),
        false => format!("if the change is meant, run `kerpin update {}`", chosen.iri.for_shell()),
    }))
}
