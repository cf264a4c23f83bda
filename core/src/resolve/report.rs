//! Reports the parts of a solution that may surprise the user.
//!
//! These are projects that were downgraded, changed index or could not be upgraded, and releases
//! that are deprecated, have no date or are too new.

use std::collections::BTreeMap;

use semver::Version;

use super::blockers::find_blockers;
use super::preferences::locked_projects;
use super::request::{ResolveRequest, Solved, Upgrade};
use super::upgrade;
use crate::lockfile::{Lockfile, LockfileState};
use crate::model::{Exclusion, Iri, Requirement, Status, join_names, standard};
use crate::settings::Resolution;
use crate::solve::{Chosen, PackageProvider};
use crate::sources::{IndexRelation, ListedProject, switch_command};
use crate::{Progress, Result};

/// The maximum number of projects that one message names.
const MAX_NAMED_PROJECTS: usize = 10;

pub(super) struct Reporter<'a> {
    pub(super) progress: &'a dyn Progress,
    pub(super) is_offline: bool,
    pub(super) previous: &'a LockfileState,
    pub(super) solved: &'a Solved,
}

impl Reporter<'_> {
    pub(super) async fn report(&self, request: &ResolveRequest, lockfile: &Lockfile) -> Result<()> {
        let Self { progress, solved, .. } = *self;
        let Solved { sources, solution, policy, .. } = solved;
        for warning in solution.skip_warnings.iter().take(MAX_NAMED_PROJECTS) {
            progress.warning(warning);
        }
        self.report_index_changes(request, lockfile);
        for chosen in &solution.chosen {
            let Chosen { iri, release, .. } = chosen;
            let (name, version) = (iri.short(), &release.version);
            if release.status == Status::Yanked && policy.updating.contains(iri) {
                progress.warning(&format!(
                    "{name} {version} is {}, but the update found no other version to use",
                    release.standing()
                ));
            } else if release.status == Status::Yanked {
                progress.warning(&format!(
                    "{name} {version} is {}, but stays locked. Run `kerpin update {}` to replace \
                     it, if another version matches",
                    release.standing(),
                    iri.for_shell()
                ));
            }
            let pins = policy.locked_versions.get(iri).map_or(&[][..], Vec::as_slice);
            if pins.contains(version) {
                if let Some(listed) = sources.listed(iri).await?
                    && listed.unlisted_pin.as_ref() == Some(version)
                {
                    progress.warning(&self.unlisted_pin_warning(&listed, iri, version));
                }
                continue;
            }
            for pin in pins {
                if let Some(why) = self.explain_change(chosen, pin).await? {
                    let verb = if version < pin { "was downgraded" } else { "was upgraded" };
                    progress.warning(&format!("{name} {verb} from {pin} to {version}: {why}"));
                }
            }
        }

        if let (Upgrade::These(named), None, Resolution::Highest) =
            (&request.upgrade, &request.precise, policy.resolution)
        {
            for iri in named {
                self.report_held_back(&sources.locals.key(iri)).await?;
            }
        }
        for added in &request.added {
            self.report_added(added).await?;
        }
        for Chosen { iri, release, .. } in &solution.chosen {
            release.warn_if_deprecated(iri, progress);
        }
        self.report_dates().await
    }

    fn unlisted_pin_warning(&self, listed: &ListedProject, iri: &Iri, version: &Version) -> String {
        let warning =
            format!("{}. The locked version is kept", listed.describe_stale_data(version));
        if self.is_offline {
            return warning;
        }
        let command = switch_command(iri, Some(listed.first.index.url()));
        format!("{warning}. If the index was rebuilt without that release, run `{command}`")
    }

    fn report_index_changes(&self, request: &ResolveRequest, lockfile: &Lockfile) {
        let sources = &self.solved.sources;
        // An override replaces the record of a project's origin index. When the override is
        // removed, the project may come from a different index than before.
        let positions = lockfile.positions();
        for (iri, old) in locked_projects(self.previous, &sources.locals) {
            if self.was_overridden(&iri)
                && let Some(source) = old.sources.first()
                && let Some(new) = positions
                    .get(&iri)
                    .and_then(|position| lockfile.projects[*position].pinned_release())
                && sources.locals.source_of(&iri).is_none()
            {
                let warning =
                    format!("{} now comes from {}, instead of `{source}`", iri.short(), new.origin);
                self.progress.warning(&warning);
            }
        }

        let mut changes = BTreeMap::<_, Vec<_>>::new();
        for project in &lockfile.projects {
            let Some(iri) = project.identifiers.first() else { continue };
            if sources.locals.source_of(&sources.locals.key(iri)).is_none()
                && let Some(old) = sources.indexes.pin(&standard::canonical_iri(iri.clone()))
                && let Some(new) = project.pinned_release()
                && old.origin != new.origin
            {
                changes
                    .entry(format!("from {} to {}", old.origin, new.origin))
                    .or_default()
                    .push(iri.short().to_owned());
            }
        }
        for (direction, names) in changes {
            let projects = join_names(&names);
            if request.switch_index {
                self.progress.notice(&format!("Switching {direction}: {projects}"));
            } else {
                self.progress.warning(&format!("switching {direction}: {projects}"));
            }
        }
    }

    /// Explains why a locked version changed. Returns `None` for an ordinary upgrade, which the
    /// user requested or a constraint requires.
    async fn explain_change(&self, chosen: &Chosen, pin: &Version) -> Result<Option<String>> {
        let Solved { sources, solution, policy, .. } = self.solved;
        let iri = &chosen.iri;
        let is_downgrade = chosen.release.version < *pin;
        if !is_downgrade && policy.updating.contains(iri) {
            return Ok(None);
        }
        let Some(listed) = sources.listed(iri).await? else {
            let source = sources.project(iri, &chosen.release.version).await?.source;
            return Ok(match source {
                _ if !is_downgrade && !matches!(self.previous, LockfileState::Salvaged { .. }) => {
                    None
                }
                Some(source) => Some(format!("that is the version at `{source}`")),
                None => Some("that is the version that modelling tools include".to_owned()),
            });
        };
        let is_elsewhere =
            listed.first.relation == IndexRelation::Other && sources.indexes.pin(iri).is_some();
        Ok(match listed.release(pin) {
            None if is_elsewhere => {
                Some(format!("`{}` does not have {pin}", listed.first.index.url()))
            }
            None if self.was_overridden(iri) && !is_downgrade => None,
            None if self.was_overridden(iri) => Some(format!("{pin} did not come from an index")),
            None => Some(format!("{pin} is no longer in the index")),
            Some(release) if release.status == Status::Removed => {
                Some(format!("{pin} was {}", release.standing()))
            }
            Some(_) if !is_downgrade && matches!(self.previous, LockfileState::Salvaged { .. }) => {
                Some(format!("{pin} could not be kept"))
            }
            Some(_) if !is_downgrade => None,
            Some(_) if policy.required_versions.iter().any(|required| required.iri == *iri) => {
                Some("`--precise` requires that version".to_owned())
            }
            Some(_) if policy.resolution == Resolution::Lowest => {
                Some("`--resolution lowest` prefers lower versions".to_owned())
            }
            Some(release) if release.status == Status::Yanked && policy.updating.contains(iri) => {
                Some(format!("{pin} is {}", release.standing()))
            }
            Some(_) if !pin.pre.is_empty() && policy.updating.contains(iri) => {
                Some("a stable version is preferred to a pre-release".to_owned())
            }
            Some(_) => Some(join_blockers(find_blockers(sources, solution, iri, pin).await?)),
        })
    }

    /// Whether the project was locked from an override or path that the user has since removed.
    fn was_overridden(&self, iri: &Iri) -> bool {
        self.solved.sources.indexes.pin(iri).is_none()
            && matches!(self.previous, LockfileState::Current(_))
    }

    async fn report_held_back(&self, iri: &Iri) -> Result<()> {
        let solved = self.solved;
        let Some(chosen) = solved.solution.get(iri) else { return Ok(()) };
        let version = &chosen.release.version;
        let releases = solved.sources.releases(iri).await?.unwrap_or_default();
        if let Some(newest) = upgrade::newest(&releases, version)
            && newest > version
        {
            let why =
                join_blockers(find_blockers(&solved.sources, &solved.solution, iri, newest).await?);
            self.progress.notice(&format!(
                "{} is held back at {version}, although {newest} is available: {why}",
                iri.short()
            ));
        }
        Ok(())
    }

    async fn report_added(&self, added: &Requirement) -> Result<()> {
        let Solved { sources, solution, policy, .. } = self.solved;
        let iri = &sources.locals.key(&added.iri);
        let (Some(chosen), Some(listed)) = (solution.get(iri), sources.listed(iri).await?) else {
            return Ok(());
        };
        let version = &chosen.release.version;
        let mut allowed = listed.releases.to_vec();
        allowed.retain(|release| added.allows(&release.version));
        if policy.locked_versions.is_empty()
            || policy.resolution == Resolution::Lowest
            || upgrade::newest(&allowed, version) <= Some(version)
        {
            return Ok(());
        }
        let Some(updated) = upgrade::simulate_update(sources, solution, iri).await else {
            return Ok(());
        };
        let Some(higher) = updated.get(iri).filter(|higher| higher.release.version > *version)
        else {
            return Ok(());
        };
        let mut pinned = Vec::new();
        for current in solution
            .chosen
            .iter()
            .filter(|current| current.iri != *iri || policy.locked_versions.contains_key(iri))
        {
            if policy.locked_versions.contains_key(&current.iri)
                && updated
                    .get(&current.iri)
                    .is_some_and(|later| later.release.version != current.release.version)
            {
                pinned.push(format!("{} {}", current.iri.short(), current.release.version));
            }
        }
        pinned.truncate(MAX_NAMED_PROJECTS);
        self.progress.warning(&format!(
            "{} is at {version} instead of {}, to keep {} locked. Run `kerpin update {}` to \
             upgrade",
            iri.short(),
            higher.release.version,
            if pinned.is_empty() { "other versions".to_owned() } else { pinned.join(", ") },
            iri.for_shell()
        ));
        Ok(())
    }

    /// Warns about each release on which `--exclude-newer` had no effect.
    async fn report_dates(&self) -> Result<()> {
        let Self { progress, solved: Solved { sources, solution, policy, .. }, .. } = *self;
        if policy.exclude_newer.is_none() {
            return Ok(());
        }
        let mut undated = BTreeMap::<_, Vec<_>>::new();
        for Chosen { iri, release, .. } in &solution.chosen {
            let label = format!("{} {}", iri.short(), release.version);
            if let Some(Exclusion::TooNew(_)) = release.exclusion(policy.exclude_newer, true) {
                progress.warning(&format!(
                    "{label} is newer than `--exclude-newer` allows, but stays locked. Run `kerpin \
                     lock` with that flag to downgrade it"
                ));
            } else if release.published.is_none()
                && let Some(listed) = sources.listed(iri).await?
            {
                undated
                    .entry(listed.listing(&release.version).index.url().to_string())
                    .or_default()
                    .push(label);
            }
        }
        for (index, labels) in undated {
            let names = join_names(&labels);
            progress.warning(&format!(
                "`{index}` has no publication dates for {names}, so `--exclude-newer` does not \
                 apply to those releases"
            ));
        }
        Ok(())
    }
}

fn join_blockers(mut blockers: Vec<String>) -> String {
    if blockers.is_empty() {
        return "that version conflicts with the versions of other projects".to_owned();
    }
    blockers.truncate(MAX_NAMED_PROJECTS);
    blockers.join("; ")
}
