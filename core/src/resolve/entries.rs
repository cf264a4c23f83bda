//! Converts a solution to lockfile entries. An unchanged project keeps its locked sources.

use std::collections::{BTreeSet, HashMap};

use super::preferences::locked_projects;
use super::request::Solved;
use crate::error::Hint;
use crate::fetch::SourceSpec;
use crate::index::IndexUrl;
use crate::lockfile::{LockedProject, Lockfile, LockfileState, changed_at_url, pins_same_files};
use crate::model::{Iri, Location, Project, Source};
use crate::solve::Chosen;
use crate::sources::{IndexRelation, SourceRule, switch_command};
use crate::{Error, ErrorKind, Result, tasks};

/// The number of releases whose manifests are fetched concurrently.
const CONCURRENT_LOOKUPS: usize = 256;

/// Builds the lockfile for `solved`. Existing entries keep their formatting from `previous`.
pub(super) async fn build_lockfile(solved: &Solved, previous: &LockfileState) -> Result<Lockfile> {
    let projects = open_all(solved).await?;
    let locals = &solved.sources.locals;
    let mut spellings = HashMap::<_, BTreeSet<_>>::new();
    for usage in projects.iter().flat_map(|project| &project.usages) {
        if let Ok(iri) = usage.iri() {
            spellings.entry(locals.key(&iri)).or_default().insert(iri);
        }
    }
    let identifiers = |key: &Iri| {
        let declared = locals.declared(key);
        let usage = spellings.get(key).into_iter().flatten().filter(|iri| !declared.contains(iri));
        declared.iter().chain(usage).cloned().collect::<Vec<_>>()
    };
    let mut old_entries = HashMap::<_, Vec<_>>::new();
    for (key, project) in locked_projects(previous, locals) {
        old_entries.entry(key).or_default().push(project);
    }
    for project in previous.projects().iter().filter(|project| project.identifiers.is_empty()) {
        let has_same_source = |key: &Iri| {
            locals.local(key).is_some_and(|root| root.source.as_ref() == project.sources.first())
        };
        if let Some(root) = locals.roots.iter().find(|root| has_same_source(&root.iri)) {
            old_entries.entry(root.iri.clone()).or_default().push(project);
        }
    }

    let mut entries = Vec::new();
    for (chosen, project) in solved.solution.chosen.iter().zip(projects) {
        let mut usages = BTreeSet::new();
        for requirement in &chosen.requirements {
            usages.extend(identifiers(&requirement.iri).into_iter().next());
        }
        let mut entry =
            LockedProject::new(project, identifiers(&chosen.iri), usages.into_iter().collect());
        let old = old_entries.get(&chosen.iri).map_or(&[][..], Vec::as_slice);
        let version = &chosen.release.version;
        let listed = solved.sources.listed(&chosen.iri).await?;
        // The custom index's name is stored in the source, so it needs an entry with a source.
        if let (Some(listed), false) = (&listed, entry.sources.is_empty()) {
            entry.custom_index = listed.custom_index(version);
        }
        if let Some(unchanged) = find_unchanged_entry(solved, chosen, &entry, old).await? {
            entry.sources.clone_from(&unchanged.sources);
            // The data may have come from a mirror, while the origin index stays the same.
            let keeps_origin =
                listed.is_none_or(|listed| listed.listing(version).rule == SourceRule::Keep);
            if keeps_origin && solved.sources.indexes.pin(&chosen.iri).is_some() {
                entry.custom_index.clone_from(&unchanged.custom_index);
            }
        }
        entry.metamodel = metamodel(solved, chosen, &entry, old).await;
        if let (LockfileState::Current(_), [old]) = (previous, old) {
            entry.keep_formatting_of(old);
        }
        entries.push(entry);
    }
    Lockfile::new(entries)
}

/// Returns the `metamodel` for the `new` entry, if the `old` entries have that optional key.
async fn metamodel(
    solved: &Solved,
    chosen: &Chosen,
    new: &LockedProject,
    old: &[&LockedProject],
) -> Option<String> {
    if let Some(same) = old.iter().find(|old| old.sources == new.sources) {
        return same.metamodel.clone();
    }
    old.iter().find(|old| old.metamodel.is_some())?;
    // Index data does not include this value. If the manifest cannot be read, omitting the key is
    // better than failing or recording a wrong value.
    let manifest = solved.sources.manifest(&chosen.iri, &chosen.release.version).await;
    manifest.ok()??.meta.metamodel
}

async fn open_all(solved: &Solved) -> Result<Vec<Project>> {
    let open = |chosen: &Chosen| {
        let sources = solved.sources.clone();
        let (iri, version) = (chosen.iri.clone(), chosen.release.version.clone());
        async move {
            match sources.project(&iri, &version).await {
                Err(error) if *error.kind() == ErrorKind::Offline => {
                    Err(error.context(format!("the manifests of {} {version}", iri.short())))
                }
                opened => opened,
            }
        }
    };
    tasks::all(solved.solution.chosen.iter().map(open), CONCURRENT_LOOKUPS).await
}

/// Returns the `old` entry whose sources are still valid for `new`. There can be two old entries
/// if the lockfile has a merge conflict.
///
/// Fails if the files of a locked release have changed unexpectedly.
async fn find_unchanged_entry<'a>(
    solved: &Solved,
    chosen: &Chosen,
    new: &LockedProject,
    old: &[&'a LockedProject],
) -> Result<Option<&'a LockedProject>> {
    let mut last_error = None;
    for old in old {
        match is_unchanged(solved, chosen, new, old).await {
            Ok(true) => return Ok(Some(old)),
            Ok(false) if old.version == new.version => return Ok(None),
            Ok(false) => {}
            Err(error) => last_error = Some(error),
        }
    }
    last_error.map_or(Ok(None), Err)
}

async fn is_unchanged(
    solved: &Solved,
    chosen: &Chosen,
    new: &LockedProject,
    old: &LockedProject,
) -> Result<bool> {
    let Solved { sources, policy, solution, .. } = solved;
    let iri = &chosen.iri;
    let is_same_version = old.version == new.version;
    let (Some(locked), Some(current)) = (old.sources.first(), new.sources.first()) else {
        return Ok(false);
    };

    if let Some(listed) = sources.listed(iri).await? {
        // Changed files at the locked location are rejected even if the index is not recognized.
        let is_same_location = SourceSpec::of(locked) == SourceSpec::of(current);
        if !is_same_version || (old.pinned_release().is_none() && !is_same_location) {
            return Ok(false);
        }
        let listing = listed.listing(&chosen.release.version);
        // A mirror was already compared with the lockfile, using both forms of `project_digest`.
        let is_pinned =
            sources.indexes.pin(iri).is_some_and(|pin| pin.version == chosen.release.version);
        let is_compared = listing.relation == IndexRelation::Mirror && is_pinned;
        if listing.rule != SourceRule::Replace
            && !is_compared
            && let Some(error) = mismatch_error(locked, current)
        {
            let error = changed_in_index(error, chosen, listing.index.url(), listing.relation);
            return Err(sources.with_contact(iri, error).await);
        }
        return Ok(listing.rule == SourceRule::Keep || pins_same_files(locked, current));
    }

    if SourceSpec::of(locked) != SourceSpec::of(current) {
        return Ok(old.sources.iter().any(|locked| pins_same_files(locked, current))
            && locked.location().is_some());
    }
    let is_updating = policy.updating.contains(iri);
    if let (Source::Git { commit: locked, .. }, Source::Git { commit: current, .. }) =
        (locked, current)
    {
        // sysand does not lock commits. Only `update` adds a commit to such an entry.
        return Ok(locked == current || (locked.is_none() && is_same_version && !is_updating));
    }
    if matches!(current.location(), Some(Location::Url(_)))
        && !is_updating
        && let Some(error) = mismatch_error(locked, current)
    {
        let usages = solution.chosen.iter().flat_map(|dependent| &dependent.requirements);
        let is_still_allowed = old.semver().is_some_and(|version| {
            usages.filter(|usage| usage.iri == *iri).all(|usage| usage.allows(&version))
        });
        if is_still_allowed {
            return Err(changed_at_url(error, old));
        }
    }
    Ok(pins_same_files(locked, current))
}

/// Returns an error if the `current` source has different files from the `locked` source.
fn mismatch_error(locked: &Source, current: &Source) -> Option<Error> {
    match (locked.pin(), current.pin()) {
        (Some(locked), Some(offered)) if locked.digest != offered.digest => {
            Some(Error::mismatch("`kpar_digest`", current, locked.digest, offered.digest))
        }
        (Some(locked), Some(offered)) if locked.size != offered.size => {
            Some(Error::integrity(format!(
                "`{current}` was locked with a size of {} bytes, but now has {} bytes",
                locked.size, offered.size
            )))
        }
        (Some(_), Some(_)) => None,
        _ => {
            let (locked, offered) = locked.project_digest().zip(current.project_digest())?;
            (locked != offered)
                .then(|| Error::mismatch("`project_digest`", current, locked, offered))
        }
    }
}

fn changed_in_index(
    error: Error,
    chosen: &Chosen,
    index: &IndexUrl,
    relation: IndexRelation,
) -> Error {
    let name = chosen.iri.short();
    let version = &chosen.release.version;
    if relation == IndexRelation::Other {
        return error
            .detail(format!("{name} {version} is locked from another source, with different files"))
            .hint(format!(
                "if this index has the project that you want, run `{}`",
                switch_command(&chosen.iri, Some(index))
            ))
            .hint("otherwise, put the correct index before this index");
    }
    let contact = "a published release must never change, so contact the index's maintainer";
    error
        .detail(format!("{name} {version} has changed since it was locked"))
        .with_hint(Hint::ToMaintainer(contact))
        .hint(format!(
            "if you trust the new files, delete the entry for {name} from the lockfile, and run \
             the command again"
        ))
}
