//! Checks whether a lockfile is a valid solution for the user's manifests and overrides.
//!
//! The check makes no requests. A published release never changes, so its lockfile entry describes
//! it fully. Only what the user can edit is compared: members, overrides and path dependencies.

use std::collections::{BTreeSet, HashMap};

use crate::Result;
use crate::fetch::{SourceSpec, specs_of};
use crate::lockfile::{LockedProject, Lockfile, ManifestConstraints, pins_same_files, satisfies};
use crate::model::{Iri, Project};
use crate::sources::{LocalProjects, LocalSource};

/// Returns the first reason why `lockfile` is not a solution. The text continues "the lockfile is
/// out of date: …".
pub(super) fn why_invalid(
    lockfile: &Lockfile,
    locals: &LocalProjects,
    manifests: &ManifestConstraints,
    include_std: bool,
) -> Option<String> {
    let check = ValidityCheck { lockfile, locals, include_std, positions: lockfile.positions() };
    check.run().err().or_else(|| lockfile.unmet_constraint(manifests))
}

struct ValidityCheck<'a> {
    lockfile: &'a Lockfile,
    locals: &'a LocalProjects,
    include_std: bool,
    positions: HashMap<&'a Iri, usize>,
}

impl ValidityCheck<'_> {
    fn run(&self) -> Result<(), String> {
        let projects = &self.lockfile.projects;
        let mut pending = Vec::new();
        for root in &self.locals.roots {
            let source = self.locals.local(&root.iri).and_then(|project| project.source.as_ref());
            let position = projects.iter().position(|entry| entry.sources.first() == source);
            pending.push((
                root.iri.clone(),
                position.ok_or_else(|| format!("`{}` is not in the lockfile", root.name))?,
            ));
        }
        let mut reached = vec![false; projects.len()];
        while let Some((key, position)) = pending.pop() {
            if std::mem::replace(&mut reached[position], true) {
                continue;
            }
            let entry = &projects[position];
            self.check(&key, entry)?;
            for iri in &entry.usages {
                pending.extend(self.positions.get(iri).map(|at| (self.locals.key(iri), *at)));
            }
        }
        match projects.iter().zip(reached).find(|(_, is_reached)| !is_reached) {
            Some((entry, _)) => Err(format!("nothing depends on {} any more", entry.label())),
            None => Ok(()),
        }
    }

    fn check(&self, key: &Iri, entry: &LockedProject) -> Result<(), String> {
        let comes_from = |specs: &[SourceSpec]| {
            entry.sources.iter().any(|source| specs.contains(&SourceSpec::of(source)))
        };
        let has_same_source = match self.locals.source_of(key) {
            Some(LocalSource::Local(project)) => return self.check_local(key, entry, project),
            Some(LocalSource::Remote(specs)) => comes_from(specs),
            Some(LocalSource::Broken(error)) => return Err(error.one_line()),
            None if entry.sources.is_empty() && key.is_standard_library() && self.include_std => {
                return Err(format!("`--include-std` needs a source for {}", entry.name));
            }
            None if entry.sources.is_empty() => key.is_standard_library(),
            None => {
                entry.sources.iter().any(|source| entry.is_from_index(source))
                    || specs_of(key).is_ok_and(|specs| comes_from(&specs))
            }
        };
        if has_same_source {
            Ok(())
        } else {
            Err(format!("the source of {} has changed", entry.label()))
        }
    }

    fn check_local(
        &self,
        key: &Iri,
        entry: &LockedProject,
        project: &Project,
    ) -> Result<(), String> {
        let label = if entry.identifiers.is_empty() {
            format!("`{}`", project.name)
        } else {
            entry.label().to_owned()
        };
        let mut required = BTreeSet::new();
        for usage in &project.usages {
            let requirement = usage.requirement().map_err(|error| error.one_line())?;
            let depends = || format!("{label} depends on {requirement}");
            let position = *self
                .positions
                .get(&requirement.iri)
                .ok_or_else(|| format!("{}, which is not in the lockfile", depends()))?;
            let locked = &self.lockfile.projects[position];
            if !satisfies(locked.solver_version().as_ref(), &requirement) {
                return Err(format!("{}, but {} is locked", depends(), locked.version));
            }
            required.insert(position);
        }
        let locked: BTreeSet<_> =
            entry.usages.iter().filter_map(|iri| self.positions.get(iri).copied()).collect();
        let label_at = |position: &usize| self.lockfile.projects[*position].label();
        if let Some(change) =
            first_difference(locked.iter().map(label_at), required.iter().map(label_at))
        {
            return Err(format!("the dependencies of {label} have changed: {change}"));
        }

        let changed =
            |field: &str, how: String| Err(format!("the `{field}` of {label} has changed{how}"));
        let from_to = |old: &str, new: &str| format!(" from `{old}` to `{new}`");
        if entry.name != project.name {
            return changed("name", from_to(&entry.name, &project.name));
        }
        // sysand 0.1.0 does not write a publisher.
        if let Some(locked) = &entry.publisher
            && entry.publisher != project.publisher
        {
            return changed(
                "publisher",
                from_to(locked, project.publisher.as_deref().unwrap_or_default()),
            );
        }
        if entry.version != project.version {
            return changed("version", from_to(&entry.version, &project.version));
        }
        let locked_exports = entry.exports.iter().map(String::as_str);
        if let Some(change) =
            first_difference(locked_exports, project.exports.iter().map(String::as_str))
        {
            return Err(format!("the `exports` of {label} have changed: {change}"));
        }
        if let Some(iri) = entry.identifiers.iter().find(|iri| self.locals.key(iri) != *key) {
            return Err(format!(
                "the `identifiers` of {label} have changed: it is no longer `{iri}`"
            ));
        }
        let Some(current) = &project.source else { return Ok(()) };
        if entry.sources.iter().any(|locked| pins_same_files(locked, current)) {
            Ok(())
        } else if entry
            .sources
            .iter()
            .any(|locked| SourceSpec::of(locked) == SourceSpec::of(current))
        {
            Err(format!(
                "{label} has changed: the files in `{current}` differ from the locked files"
            ))
        } else {
            Err(format!("the source of {label} has changed to `{current}`"))
        }
    }
}

/// Describes the first item that was added or removed.
fn first_difference<'a>(
    old: impl Iterator<Item = &'a str>,
    new: impl Iterator<Item = &'a str>,
) -> Option<String> {
    let old: BTreeSet<_> = old.collect();
    let new: BTreeSet<_> = new.collect();
    if let Some(added) = new.difference(&old).next() {
        return Some(format!("`{added}` was added"));
    }
    old.difference(&new).next().map(|removed| format!("`{removed}` was removed"))
}
