//! Collects the projects that the user's own files locate: members, overrides and path
//! dependencies.
//!
//! These are collected before solving, for two reasons. They take precedence over every index,
//! anywhere in the dependency graph. They are also all that is needed to check whether a lockfile
//! is out of date.

use std::collections::{HashMap, VecDeque};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::fetch::{SourceSpec, open_local, specs_of};
use crate::fs::{self, is_same};
use crate::kpar::warn_about_unknown_keys;
use crate::model::{
    Iri, Location, Manifest, Project, Requirement, Source, Usage, UsageTarget, standard,
};
use crate::solve::Root;
use crate::workspace::{Member, Override};
use crate::{Error, Progress, Result};

pub(crate) enum LocalSource {
    Local(Box<Project>),
    /// An override that must be downloaded before it can be read.
    Remote(Vec<SourceSpec>),
    /// A project that cannot be read. This is an error only if the project is needed.
    Broken(Error),
}

#[derive(Default)]
pub(crate) struct LocalProjects {
    pub(crate) roots: Vec<Root>,
    /// The source of each project, keyed by its canonical IRI.
    sources: HashMap<Iri, LocalSource>,
    /// Maps each identifier of a project to its canonical IRI.
    canonical_iris: HashMap<Iri, Iri>,
    /// The identifiers that `.workspace.json` or an override gives a project.
    declared: HashMap<Iri, Vec<Iri>>,
    /// The local projects whose path dependencies have not been followed yet.
    pending: VecDeque<Iri>,
}

impl LocalProjects {
    pub(crate) fn gather(
        progress: &dyn Progress,
        members: &[Member],
        overrides: &[Override],
    ) -> Result<Arc<Self>> {
        let mut locals = Self::default();
        for member in members {
            locals.add_member(member)?;
        }
        locals.qualify_shared_names();
        // The standard libraries depend on each other. If a member is a standard library, it must
        // replace the built-in copy, or the solution would contain both.
        for (member, root) in members.iter().zip(&locals.roots) {
            let Manifest { info, meta } = &member.manifest;
            if let Some(library) = standard::implemented_by(&info.name, &meta.exports()) {
                locals.canonical_iris.entry(library).or_insert_with(|| root.iri.clone());
            }
        }
        for entry @ Override { identifiers, sources, .. } in overrides {
            let mut unassigned = identifiers.to_vec();
            unassigned.retain(|iri| !locals.canonical_iris.contains_key(iri));
            if let Some(first) = unassigned.first().cloned() {
                let key = locals.add_specs(progress, &first, sources);
                if let Some(directory) = entry.patch_directory().filter(|it| !it.exists()) {
                    locals
                        .sources
                        .insert(key.clone(), LocalSource::Broken(missing_patch(&first, directory)));
                }
                locals
                    .canonical_iris
                    .extend(unassigned.iter().map(|iri| (iri.clone(), key.clone())));
                locals.declared.entry(key).or_default().extend(unassigned);
            }
        }
        while let Some(dependent) = locals.pending.pop_front() {
            let Some((usages, base)) =
                locals.local(&dependent).map(|project| (project.usages.clone(), base_of(project)))
            else {
                continue;
            };
            for usage in usages.iter().filter(|usage| usage.local_path().is_some()) {
                locals.follow_path_dependency(progress, usage, &base)?;
            }
        }
        Ok(Arc::new(locals))
    }

    fn add_member(&mut self, member: &Member) -> Result<()> {
        let info = &member.manifest.info;
        // Other projects may depend on a member by publisher and name, even if `iris` omits that.
        let own = Iri::for_local(info.publisher.as_deref().unwrap_or_default(), &info.name);
        let key = member.iris.first().unwrap_or(&own).clone();
        if let Some(taken) =
            member.iris.iter().chain([&key]).find(|iri| self.canonical_iris.contains_key(iri))
        {
            return Err(Error::input(format!("two workspace members have the same IRI `{taken}`"))
                .detail(format!("one of them is in `{}`", member.directory.display()))
                .hint("give each member different `iris` in `.workspace.json`"));
        }
        for iri in member.iris.iter().chain([&own]) {
            self.canonical_iris.entry(iri.clone()).or_insert_with(|| key.clone());
        }
        self.declared.insert(key.clone(), member.iris.clone());
        self.roots.push(Root { iri: key.clone(), name: info.name.clone() });
        self.sources.insert(key.clone(), LocalSource::Local(Box::new(member.project())));
        self.pending.push_back(key);
        Ok(())
    }

    /// Makes reports use the IRIs of the members that share a name.
    fn qualify_shared_names(&mut self) {
        let mut counts = HashMap::<_, usize>::new();
        for root in &self.roots {
            *counts.entry(root.name.clone()).or_default() += 1;
        }
        for root in self.roots.iter_mut().filter(|root| counts[&root.name] > 1) {
            root.name = root.iri.short().to_owned();
        }
    }

    /// Records the first of `sources` that exists as the source of `iri`. Returns the canonical IRI.
    fn add_specs(&mut self, progress: &dyn Progress, iri: &Iri, sources: &[SourceSpec]) -> Iri {
        let local = sources.iter().take_while(|place| place.path().is_some()).count();
        let (local, remote) = sources.split_at(local);
        if let Some(known) = local.iter().find_map(|place| self.find_by_path(place.path()?)) {
            return known;
        }
        for directory in local.iter().filter_map(SourceSpec::path).filter(|path| path.is_dir()) {
            warn_about_unknown_keys(directory, progress);
        }
        let source = match local.iter().find_map(|place| open_local(place).transpose()).transpose()
        {
            Ok(Some(opened)) => LocalSource::Local(Box::new(opened.project())),
            Ok(None) if remote.is_empty() => LocalSource::Broken(project_not_found(iri, sources)),
            Ok(None) => LocalSource::Remote(remote.to_vec()),
            Err(error) => LocalSource::Broken(error),
        };
        self.sources.insert(iri.clone(), source);
        self.pending.push_back(iri.clone());
        iri.clone()
    }

    fn follow_path_dependency(
        &mut self,
        progress: &dyn Progress,
        usage: &Usage,
        base: &Path,
    ) -> Result<()> {
        let Ok(iri) = usage.iri() else { return Ok(()) };
        let sources = match usage.target() {
            UsageTarget::Dir(path) => {
                vec![SourceSpec::Directory(Location::Path(fs::resolve(base, path)))]
            }
            UsageTarget::Kpar(path) => {
                vec![SourceSpec::Archive(Location::Path(fs::resolve(base, path)))]
            }
            UsageTarget::Resource(_) | UsageTarget::Index(_) => specs_of(&iri)?,
        };
        let wanted = sources.first().and_then(SourceSpec::path);
        if let Some(key) = self.canonical_iris.get(&iri) {
            let is_declared = self.declared.contains_key(key);
            let known = if is_declared { None } else { self.local(key).and_then(path_of) };
            return match known.zip(wanted).filter(|(known, wanted)| !is_same(known, wanted)) {
                Some((known, wanted)) => Err(Error::input(format!(
                    "dependencies on {} have two different paths: `{}` and `{}`",
                    iri.short(),
                    known.display(),
                    wanted.display()
                ))
                .hint(
                    "use the same path in both, or choose a path with `[[project]]` in \
                     `sysand.toml`",
                )),
                None => Ok(()),
            };
        }
        let key = self.add_specs(progress, &iri, &sources);
        self.canonical_iris.insert(iri.clone(), key.clone());
        if let (Some(found), UsageTarget::Dir(_) | UsageTarget::Kpar(_)) =
            (self.local(&key), usage.target())
        {
            let actual =
                Iri::for_local(found.publisher.as_deref().unwrap_or_default(), &found.name);
            if actual != iri {
                let contents =
                    format!("`{}` contains {}", wanted.unwrap_or(base).display(), actual.short());
                let message = format!("{contents}, but the dependency names {}", iri.short());
                return Err(Error::input(message).hint(format!(
                    "fix the `publisher` and `name` of that dependency in `{}`",
                    base.display()
                )));
            }
        }
        Ok(())
    }

    /// Returns the canonical IRI of the known project at `path`.
    fn find_by_path(&self, path: &Path) -> Option<Iri> {
        self.sources
            .keys()
            .find(|key| self.local(key).and_then(path_of).is_some_and(|known| known == path))
            .cloned()
    }

    pub(crate) fn source_of(&self, key: &Iri) -> Option<&LocalSource> {
        self.sources.get(key)
    }

    pub(crate) fn local(&self, key: &Iri) -> Option<&Project> {
        match self.sources.get(key)? {
            LocalSource::Local(project) => Some(project),
            _ => None,
        }
    }

    /// Returns the canonical IRI of the project that `iri` identifies.
    pub(crate) fn key(&self, iri: &Iri) -> Iri {
        self.canonical_iris.get(iri).unwrap_or(iri).clone()
    }

    pub(crate) fn requirement(&self, usage: &Usage) -> Result<Requirement> {
        let requirement = usage.requirement()?;
        Ok(Requirement::new(self.key(&requirement.iri), requirement.constraint))
    }

    /// Whether the project is a member or has an override.
    pub(crate) fn is_declared(&self, key: &Iri) -> bool {
        self.declared.contains_key(key)
    }

    pub(crate) fn declared(&self, key: &Iri) -> &[Iri] {
        self.declared.get(key).map_or(&[], Vec::as_slice)
    }
}

fn path_of(project: &Project) -> Option<&Path> {
    project.source.as_ref()?.path()
}

/// Returns the directory that a project's relative paths start from.
fn base_of(project: &Project) -> PathBuf {
    let path = path_of(project).unwrap_or(Path::new(""));
    match project.source {
        Some(Source::Archive { .. }) => path.parent().unwrap_or(path).to_owned(),
        _ => path.to_owned(),
    }
}

fn missing_patch(iri: &Iri, directory: &Path) -> Error {
    let (name, directory) = (iri.short(), directory.display());
    Error::input(format!("the patched copy of {name} is missing from `{directory}`"))
        .hint(format!("to use the release again, run `kerpin patch --undo {}`", iri.for_shell()))
        .hint("or restore that directory, and commit it together with `sysand.toml`")
}

pub(super) fn project_not_found(iri: &Iri, sources: &[SourceSpec]) -> Error {
    let mut names: Vec<_> = sources.iter().map(|place| format!("`{place}`")).collect();
    names.dedup();
    let message = if names.is_empty() {
        format!("the override for {} has no sources", iri.short())
    } else {
        format!("there is no project at {}, where {} should be", names.join(" or "), iri.short())
    };
    let error = Error::input(message).hint(
        "fix the source where it is set: in a flag of `add`, in `.project.json`, or under \
         `[[project]]` in `sysand.toml`",
    );
    let is_wrong_kind = |source: &SourceSpec| match source {
        SourceSpec::Archive(_) => source.path().is_some_and(Path::is_dir),
        _ => source.path().is_some_and(Path::is_file),
    };
    match sources {
        [only] if is_wrong_kind(only) => error.hint(
            "archives and directories are different kinds of source. To detect the kind, use \
             `--from-path` as the source flag of `add`",
        ),
        _ => error,
    }
}
