//! From a solution to the entries of a lockfile. What has not moved is left as it was locked.

use std::collections::{BTreeSet, HashMap};

use super::preferences::locked_projects;
use super::request::Solved;
use crate::error::Hint;
use crate::fetch::SourceSpec;
use crate::lockfile::{LockedProject, Lockfile, LockfileState, changed_at_url, pins_the_same};
use crate::model::{Iri, Location, Project, Source};
use crate::solve::Chosen;
use crate::sources::{IndexRelation, SourceRule};
use crate::{Error, ErrorKind, Result, tasks};

/// How many releases are described at once.
const LOOKUPS: usize = 256;

/// The lockfile for `solved`, in the spelling of the `previous` lockfile.
pub(super) async fn lockfile_of(solved: &Solved, previous: &LockfileState) -> Result<Lockfile> {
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
        let used = spellings.get(key).into_iter().flatten().filter(|iri| !declared.contains(iri));
        declared.iter().chain(used).cloned().collect::<Vec<_>>()
    };
    let mut old_entries = HashMap::<_, Vec<_>>::new();
    for (key, project) in locked_projects(previous, locals) {
        old_entries.entry(key).or_default().push(project);
    }
    for project in previous.projects().iter().filter(|project| project.identifiers.is_empty()) {
        let is_there = |key: &Iri| {
            locals.local(key).is_some_and(|root| root.source.as_ref() == project.sources.first())
        };
        if let Some(root) = locals.roots.iter().find(|root| is_there(&root.iri)) {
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
        // The name is a key of the source, so an entry with no source cannot record it.
        if let (Some(listed), false) = (&listed, entry.sources.is_empty()) {
            entry.custom_index = listed.custom_index(version);
        }
        if let Some(unmoved) = unmoved_entry(solved, chosen, &entry, old).await? {
            entry.sources.clone_from(&unmoved.sources);
            // A mirror may have answered for the index that the project stays locked from.
            let keeps_home = listed.is_none_or(|it| it.holder(version).rule == SourceRule::Keep);
            if keeps_home && solved.sources.indexes.pin(&chosen.iri).is_some() {
                entry.custom_index.clone_from(&unmoved.custom_index);
            }
        }
        entry.metamodel = metamodel(solved, chosen, &entry, old).await;
        if let (LockfileState::Current(_), [old]) = (previous, old) {
            entry.keep_spelling_of(old);
        }
        entries.push(entry);
    }
    Lockfile::new(entries)
}

/// The `metamodel` of the `new` entry, if the `old` entries have that optional key.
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
    // No listing has the value, and leaving the key out is better than failing or being wrong.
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
    tasks::all(solved.solution.chosen.iter().map(open), LOOKUPS).await
}

/// The one of the `old` entries whose sources still hold for `new`. There are two in mid-merge.
/// Fails if what is locked has changed behind the user's back.
async fn unmoved_entry<'a>(
    solved: &Solved,
    chosen: &Chosen,
    new: &LockedProject,
    old: &[&'a LockedProject],
) -> Result<Option<&'a LockedProject>> {
    let mut refusal = None;
    for old in old {
        match is_unmoved(solved, chosen, new, old).await {
            Ok(true) => return Ok(Some(old)),
            Ok(false) if old.version == new.version => return Ok(None),
            Ok(false) => {}
            Err(error) => refusal = Some(error),
        }
    }
    refusal.map_or(Ok(None), Err)
}

async fn is_unmoved(
    solved: &Solved,
    chosen: &Chosen,
    new: &LockedProject,
    old: &LockedProject,
) -> Result<bool> {
    let Solved { sources, policy, solution, .. } = solved;
    let iri = &chosen.iri;
    let is_same_version = old.version == new.version;
    let (Some(locked), Some(now)) = (old.sources.first(), new.sources.first()) else {
        return Ok(false);
    };

    if let Some(listed) = sources.listed(iri).await? {
        // Other bytes at the locked place are refused even if its index is not recognized.
        let is_same_place = SourceSpec::of(locked) == SourceSpec::of(now);
        if !is_same_version || (old.pinned_release().is_none() && !is_same_place) {
            return Ok(false);
        }
        let holder = listed.holder(&chosen.release.version);
        // A mirror has been compared with the pin already, in both forms of `project_digest`.
        let is_pinned =
            sources.indexes.pin(iri).is_some_and(|pin| pin.version == chosen.release.version);
        let is_compared = holder.relation == IndexRelation::Mirror && is_pinned;
        if holder.rule != SourceRule::Replace
            && !is_compared
            && let Some(error) = difference(locked, now)
        {
            let error = changed_in_index(error, chosen, holder.relation);
            return Err(sources.with_contact(iri, error).await);
        }
        return Ok(holder.rule == SourceRule::Keep || pins_the_same(locked, now));
    }

    if SourceSpec::of(locked) != SourceSpec::of(now) {
        return Ok(old.sources.iter().any(|locked| pins_the_same(locked, now))
            && locked.location().is_some());
    }
    let is_updating = policy.updating.contains(iri);
    if let (Source::Git { commit: locked, .. }, Source::Git { commit: now, .. }) = (locked, now) {
        // sysand locks no commit; only `update` adds one.
        return Ok(locked == now || (locked.is_none() && is_same_version && !is_updating));
    }
    if matches!(now.location(), Some(Location::Url(_)))
        && !is_updating
        && let Some(error) = difference(locked, now)
    {
        let usages = solution.chosen.iter().flat_map(|user| &user.requirements);
        let still_fits = old.semver().is_some_and(|version| {
            usages.filter(|used| used.iri == *iri).all(|used| used.allows(&version))
        });
        if still_fits {
            return Err(changed_at_url(error, old));
        }
    }
    Ok(pins_the_same(locked, now))
}

/// How the files that are offered `now` differ from the `locked` ones.
fn difference(locked: &Source, now: &Source) -> Option<Error> {
    match (locked.pin(), now.pin()) {
        (Some(locked), Some(offered)) if locked.digest != offered.digest => {
            Some(Error::mismatch("`kpar_digest`", now, locked.digest, offered.digest))
        }
        (Some(locked), Some(offered)) if locked.size != offered.size => {
            Some(Error::integrity(format!(
                "`{now}` is locked with {} bytes, and is now offered with {}",
                locked.size, offered.size
            )))
        }
        (Some(_), Some(_)) => None,
        _ => {
            let (locked, offered) = locked.project_digest().zip(now.project_digest())?;
            (locked != offered).then(|| Error::mismatch("`project_digest`", now, locked, offered))
        }
    }
}

fn changed_in_index(error: Error, chosen: &Chosen, relation: IndexRelation) -> Error {
    let name = chosen.iri.short();
    let version = &chosen.release.version;
    if relation == IndexRelation::Other {
        return error.detail(format!("{name} {version} is locked from elsewhere, with other files")).hint(format!(
            "if that index has the project that you mean, run `kerpin update {} --switch-index`; if \
             not, put the right index ahead of it",
            chosen.iri.for_shell()
        ));
    }
    let hint = format!(
        "a release must never change, so the lockfile is left as it is; ask whoever runs the index, \
         and if you trust the new files, delete the entry of {name} from the lockfile"
    );
    error
        .detail(format!("{name} {version} has changed since it was locked"))
        .advise(Hint::ToOwner(&hint))
}
