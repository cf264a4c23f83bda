//! What the user's own files say of where projects are: members, overrides and usages of paths.
//!
//! These are gathered before solving, because they outrank every index wherever in the graph the
//! project is met, and because telling whether a lockfile is stale takes no more than this.

use std::collections::{HashMap, VecDeque};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::fetch::{SourceSpec, open_local, specs_of};
use crate::fs::{self, is_same};
use crate::kpar::warn_of_misspelt_keys;
use crate::model::{
    Iri, Location, Manifest, Project, Requirement, Source, Usage, UsageTarget, standard,
};
use crate::solve::Root;
use crate::workspace::{Member, Override};
use crate::{Error, Progress, Result};

pub(crate) enum LocalSource {
    Local(Box<Project>),
    /// An override that takes a download to see.
    Remote(Vec<SourceSpec>),
    /// It is an error only if the project turns out to be needed.
    Broken(Error),
}

#[derive(Default)]
pub(crate) struct LocalProjects {
    pub(crate) roots: Vec<Root>,
    /// By the one IRI that stands for each project.
    claims: HashMap<Iri, LocalSource>,
    standing_for: HashMap<Iri, Iri>,
    /// The identifiers that `.workspace.json` or an override gives a project.
    declared: HashMap<Iri, Vec<Iri>>,
    /// Local projects whose own usages have yet to be followed.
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
        // The standard libraries depend on each other, so a member that is one of them would
        // otherwise meet its own built-in copy.
        for (member, root) in members.iter().zip(&locals.roots) {
            let Manifest { info, meta } = &member.manifest;
            if let Some(library) = standard::implemented_by(&info.name, &meta.exports()) {
                locals.standing_for.entry(library).or_insert_with(|| root.iri.clone());
            }
        }
        for Override { identifiers, places, .. } in overrides {
            let mut free = identifiers.to_vec();
            free.retain(|iri| !locals.standing_for.contains_key(iri));
            if let Some(first) = free.first().cloned() {
                let key = locals.add_specs(progress, &first, places);
                locals.standing_for.extend(free.iter().map(|iri| (iri.clone(), key.clone())));
                locals.declared.entry(key).or_default().extend(free);
            }
        }
        while let Some(user) = locals.pending.pop_front() {
            let Some((usages, base)) =
                locals.local(&user).map(|project| (project.usages.clone(), base_of(project)))
            else {
                continue;
            };
            for usage in usages.iter().filter(|usage| usage.local_path().is_some()) {
                locals.follow(progress, usage, &base)?;
            }
        }
        Ok(Arc::new(locals))
    }

    fn add_member(&mut self, member: &Member) -> Result<()> {
        let info = &member.manifest.info;
        // Others may use a member by its publisher and name, also where nothing declares that.
        let own = Iri::for_local(info.publisher.as_deref().unwrap_or_default(), &info.name);
        let key = member.iris.first().unwrap_or(&own).clone();
        if let Some(taken) =
            member.iris.iter().chain([&key]).find(|iri| self.standing_for.contains_key(iri))
        {
            return Err(Error::input(format!("two members of the workspace are both `{taken}`"))
                .detail(format!("one of them is in `{}`", member.directory.display()))
                .hint("give each its own `iris` in `.workspace.json`"));
        }
        for iri in member.iris.iter().chain([&own]) {
            self.standing_for.entry(iri.clone()).or_insert_with(|| key.clone());
        }
        self.declared.insert(key.clone(), member.iris.clone());
        self.roots.push(Root { iri: key.clone(), name: info.name.clone() });
        self.claims.insert(key.clone(), LocalSource::Local(Box::new(member.project())));
        self.pending.push_back(key);
        Ok(())
    }

    /// Claims `iri` for the first of `places`, and gives the IRI that stands for that project.
    fn add_specs(&mut self, progress: &dyn Progress, iri: &Iri, places: &[SourceSpec]) -> Iri {
        let near = places.iter().take_while(|place| place.path().is_some()).count();
        let (near, far) = places.split_at(near);
        if let Some(known) = near.iter().find_map(|place| self.at(place.path()?)) {
            return known;
        }
        for directory in near.iter().filter_map(SourceSpec::path).filter(|path| path.is_dir()) {
            warn_of_misspelt_keys(directory, progress);
        }
        let claim = match near.iter().find_map(|place| open_local(place).transpose()).transpose() {
            Ok(Some(opened)) => LocalSource::Local(Box::new(opened.project())),
            Ok(None) if far.is_empty() => LocalSource::Broken(not_there(iri, places)),
            Ok(None) => LocalSource::Remote(far.to_vec()),
            Err(error) => LocalSource::Broken(error),
        };
        self.claims.insert(iri.clone(), claim);
        self.pending.push_back(iri.clone());
        iri.clone()
    }

    fn follow(&mut self, progress: &dyn Progress, usage: &Usage, base: &Path) -> Result<()> {
        let Ok(iri) = usage.iri() else { return Ok(()) };
        let places = match usage.target() {
            UsageTarget::Dir(path) => {
                vec![SourceSpec::Directory(Location::Path(fs::resolve(base, path)))]
            }
            UsageTarget::Kpar(path) => {
                vec![SourceSpec::Archive(Location::Path(fs::resolve(base, path)))]
            }
            UsageTarget::Resource(_) | UsageTarget::Index(_) => specs_of(&iri)?,
        };
        let wanted = places.first().and_then(SourceSpec::path);
        if let Some(key) = self.standing_for.get(&iri) {
            let is_declared = self.declared.contains_key(key);
            let known = if is_declared { None } else { self.local(key).and_then(path_of) };
            return match known.zip(wanted).filter(|(known, wanted)| !is_same(known, wanted)) {
                Some((known, wanted)) => Err(Error::input(format!(
                    "{} is used from both `{}` and `{}`",
                    iri.short(),
                    known.display(),
                    wanted.display()
                ))
                .hint("make the usages agree, or choose one with `[[project]]` in `sysand.toml`")),
                None => Ok(()),
            };
        }
        let key = self.add_specs(progress, &iri, &places);
        self.standing_for.insert(iri.clone(), key.clone());
        if let (Some(found), UsageTarget::Dir(_) | UsageTarget::Kpar(_)) =
            (self.local(&key), usage.target())
        {
            let actual =
                Iri::for_local(found.publisher.as_deref().unwrap_or_default(), &found.name);
            if actual != iri {
                let holds =
                    format!("`{}` holds {}", wanted.unwrap_or(base).display(), actual.short());
                let message = format!("{holds}, but is used as {}", iri.short());
                return Err(Error::input(message).hint(format!(
                    "correct `publisher` and `name` of that usage in `{}`",
                    base.display()
                )));
            }
        }
        Ok(())
    }

    /// The project already known to be at `path`.
    fn at(&self, path: &Path) -> Option<Iri> {
        self.claims
            .keys()
            .find(|key| self.local(key).and_then(path_of).is_some_and(|known| known == path))
            .cloned()
    }

    pub(crate) fn claim(&self, key: &Iri) -> Option<&LocalSource> {
        self.claims.get(key)
    }

    pub(crate) fn local(&self, key: &Iri) -> Option<&Project> {
        match self.claims.get(key)? {
            LocalSource::Local(project) => Some(project),
            _ => None,
        }
    }

    /// The one IRI that stands for the project that `iri` names.
    pub(crate) fn key(&self, iri: &Iri) -> Iri {
        self.standing_for.get(iri).unwrap_or(iri).clone()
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

/// The directory that a project's relative paths start from.
fn base_of(project: &Project) -> PathBuf {
    let path = path_of(project).unwrap_or(Path::new(""));
    match project.source {
        Some(Source::Archive { .. }) => path.parent().unwrap_or(path).to_owned(),
        _ => path.to_owned(),
    }
}

pub(super) fn not_there(iri: &Iri, places: &[SourceSpec]) -> Error {
    let mut names: Vec<_> = places.iter().map(|place| format!("`{place}`")).collect();
    names.dedup();
    let message = if names.is_empty() {
        format!("the override for {} has no sources", iri.short())
    } else {
        format!("there is no project at {}, where {} should be", names.join(" or "), iri.short())
    };
    Error::input(message)
        .hint("correct the usage in `.project.json`, or its `[[project]]` in `sysand.toml`")
}
