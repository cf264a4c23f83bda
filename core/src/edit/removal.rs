//! Finds the dependency that `remove` refers to, and decides what happens to its override.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use super::dependency::{Dependency, NewUsage, file_iri};
use super::usage::usage_of;
use crate::lockfile::locked_matches;
use crate::model::{
    INFO_FILE, Iri, Requirement, Usage, UsageTarget, did_you_mean, standard, typed,
};
use crate::redaction::redact;
use crate::resolve::{Locked, WorkspaceContext, locked_projects};
use crate::sources::LocalProjects;
use crate::workspace::Override;
use crate::{Error, Result, fs};

/// Returns the IRI of the direct dependency that matches `dependency`, in the project in
/// `directory`.
pub(crate) async fn find_usage(
    context: &WorkspaceContext<'_>,
    directory: &Path,
    dependency: &Dependency,
) -> Result<Iri> {
    let session = context.session;
    let member = context.members.iter().find(|member| member.directory == directory);
    let usages = member.map_or(&[][..], |member| &member.manifest.info.usage);
    let used: Vec<_> = usages.iter().filter_map(|usage| usage.iri().ok()).collect();
    let (shown, iri) = match dependency {
        Dependency::Named(text) => {
            let (name, _) = typed::split(text);
            let locked = locked_matches(context.lockfile_state.projects(), name);
            let by_lockfile = match &locked[..] {
                [only] => only.identifiers.iter().find(|iri| used.contains(iri)).cloned(),
                _ => None,
            };
            let iri = match typed::resolve_name(used.iter(), name) {
                Ok(iri) => Some(standard::canonical_iri(iri)),
                Err(error) if used.iter().any(|iri| typed::has_short_name(iri, name)) => {
                    return Err(error);
                }
                Err(_) => by_lockfile.or(standard::find_by_name_or_export(name)),
            };
            (redact(text), iri.map(|iri| url_of_named_archive(usages, &iri).unwrap_or(iri)))
        }
        Dependency::AbsolutePath(path) => {
            (path.display().to_string(), file_iri(&session.directory().join(path)).ok())
        }
        Dependency::RelativePath(path) => {
            // Compare the paths first, because the directory may have been deleted.
            let wanted = fs::absolute(&session.directory().join(path))?;
            let has_same_path = |usage: &&Usage| match usage.target() {
                UsageTarget::Dir(path) | UsageTarget::Kpar(path) => {
                    fs::resolve(directory, path) == wanted
                }
                UsageTarget::Resource(_) | UsageTarget::Index(_) => false,
            };
            let usage = match usages.iter().find(has_same_path) {
                Some(usage) => Some(usage.clone()),
                None => usage_of(context, directory, &NewUsage::new(dependency.clone(), None))
                    .await
                    .ok(),
            };
            (path.display().to_string(), usage.and_then(|usage| usage.iri().ok()))
        }
    };
    iri.filter(|iri| used.contains(iri)).ok_or_else(|| {
        let name = shown.trim_start_matches("pkg:sysand/");
        let similar = did_you_mean(name, used.iter().map(Iri::short));
        let file = directory.join(INFO_FILE);
        Error::input(format!("`{}` has no dependency on `{shown}`", file.display())).hint(
            similar
                .unwrap_or_else(|| "run `kerpin info usage` to list the dependencies".to_owned()),
        )
    })
}

/// The projects that the edited workspace still depends on, directly or transitively.
#[derive(Default)]
pub(crate) struct Needed {
    /// This is `None` if the dependencies cannot be determined without a new lockfile.
    locals: Option<Arc<LocalProjects>>,
    keys: HashSet<Iri>,
    /// Whether a standard library is needed that is not locked, and so may need any other library.
    has_unlocked_library: bool,
}

impl Needed {
    pub(crate) fn of(context: &WorkspaceContext<'_>, locked: Option<&Locked>) -> Self {
        let Ok(locals) = context.locals() else { return Self::default() };
        let mut needed = Self { locals: Some(locals.clone()), ..Self::default() };
        if let Some(locked) = locked {
            let usages = locked.lockfile.projects.iter().flat_map(|project| &project.usages);
            needed.keys = usages.map(|used| locals.key(used)).collect();
            return needed;
        }
        let entries: HashMap<_, _> = locked_projects(&context.lockfile_state, &locals).collect();
        let mut pending: Vec<_> = locals.roots.iter().map(|root| root.iri.clone()).collect();
        while let Some(dependent) = pending.pop() {
            let used = match (locals.local(&dependent), entries.get(&dependent)) {
                (Some(project), _) => {
                    project.usages.iter().filter_map(|usage| usage.iri().ok()).collect()
                }
                (None, Some(entry)) => entry.usages.clone(),
                (None, None) if dependent.is_standard_library() => {
                    needed.has_unlocked_library = true;
                    continue;
                }
                (None, None) => return Self::default(),
            };
            for used in used.iter().map(|used| locals.key(used)) {
                if needed.keys.insert(used.clone()) {
                    pending.push(used);
                }
            }
        }
        needed
    }

    /// Whether the project is needed. The result is also `true` if that cannot be determined.
    pub(crate) fn may_contain(&self, iri: &Iri) -> bool {
        let Some(locals) = &self.locals else { return true };
        let key = locals.key(iri);
        self.keys.contains(&key) || (self.has_unlocked_library && key.is_standard_library())
    }
}

/// Tells the user about each override that `remove` leaves in place, and each patch that it ends.
///
/// `context` has the edited configuration, and `earlier` are the overrides from before the edit.
pub(crate) fn report_overrides(
    context: &WorkspaceContext<'_>,
    earlier: &[Override],
    removed: &[Requirement],
    needed: &Needed,
) {
    let progress = context.session.progress();
    let was_locked =
        |iri: &Iri| context.lockfile_state.projects().iter().any(|it| it.identifiers.contains(iri));
    for entry in earlier {
        let is_removed = removed.iter().any(|it| entry.identifiers.contains(&it.iri));
        let Some(iri) = entry.identifiers.first() else { continue };
        let is_needed = needed.may_contain(iri);
        if !is_removed && (is_needed || !entry.identifiers.iter().any(was_locked)) {
            continue;
        }
        let (name, file) = (iri.short(), &entry.origin);
        let is_kept = context.config.override_of(&entry.identifiers).is_some();
        if !is_kept {
            if let Some(directory) = entry.patch_directory() {
                let directory = directory.display();
                progress.notice(&format!("The patched copy of {name} stays in `{directory}`"));
            }
            continue;
        }
        let why = match (is_needed, &needed.locals) {
            (true, Some(_)) => "because another project still depends on it",
            (true, None) => "because another project may still depend on it",
            (false, _) => "although nothing depends on it now",
        };
        progress.notice(&match entry.patch {
            Some(_) => format!(
                "The patch of {name} stays in `{file}`, {why}. To end the patch, run `kerpin patch \
                 --undo {}`",
                iri.for_shell()
            ),
            None => format!("The override of {name} stays in `{file}`, {why}"),
        });
    }
}

/// Returns the URL of the `kparUrl` dependency whose publisher and name match `named`.
///
/// Such a dependency is identified by its URL, but users can also refer to it by name.
fn url_of_named_archive(usages: &[Usage], named: &Iri) -> Option<Iri> {
    if usages.iter().any(|usage| usage.iri().is_ok_and(|iri| iri == *named)) {
        return None;
    }
    for usage in usages {
        if let Usage::KparUrl { publisher: Some(publisher), name, .. } = usage
            && Iri::for_local(publisher, name) == *named
        {
            return usage.iri().ok();
        }
    }
    None
}
