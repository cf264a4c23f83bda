//! Collects the facts of a bill of materials, so that every format reports the same facts.

use std::collections::HashMap;

use serde_json::Value;

use crate::digest::Digest;
use crate::lockfile::{Graph, LockedProject};
use crate::model::{Iri, Location, ProjectInfo, Source, url_as_iri};
use crate::redaction::redact_urls;

pub(super) const PATCHED_NOTE: &str = "This is a patched copy, which may differ from the release.";

pub(crate) struct Bill<'a> {
    pub(super) components: Vec<Component<'a>>,
}

/// One project in a bill of materials.
pub(super) struct Component<'a> {
    pub(super) project: &'a LockedProject,
    /// This is `None` if the project's manifest could not be read.
    info: Option<ProjectInfo>,
    /// Whether this is a project that the bill describes, and not a dependency.
    pub(super) is_root: bool,
    /// Whether the project is a local copy of a release, which may have been edited.
    pub(super) is_patched: bool,
    /// The positions of the project's dependencies in the bill.
    pub(super) dependencies: Vec<usize>,
}

/// Where other people can get a project.
pub(super) enum Link {
    Repository(String),
    Download(String),
}

impl<'a> Bill<'a> {
    /// Lists the roots of `graph` and their dependencies. `infos` is keyed by position in `graph`.
    pub(crate) fn new(graph: &'a Graph, mut infos: HashMap<usize, ProjectInfo>) -> Self {
        let included = graph.reachable();
        let mut components = Vec::new();
        for position in &included {
            let dependencies = graph.edges[*position].iter();
            components.push(Component {
                project: &graph.projects[*position],
                info: infos.remove(position),
                is_root: graph.roots.contains(position),
                is_patched: graph.patched.contains(position),
                dependencies: dependencies.flat_map(|it| included.binary_search(it)).collect(),
            });
        }
        Self { components }
    }

    /// Returns the project that the bill describes, unless it describes several members.
    pub(super) fn subject(&self) -> Option<&Component<'a>> {
        let mut roots = self.components.iter().filter(|component| component.is_root);
        let first = roots.next();
        if roots.next().is_none() { first } else { None }
    }
}

impl Component<'_> {
    pub(super) fn iri(&self) -> Iri {
        let LockedProject { identifiers, publisher, name, .. } = self.project;
        let local_iri = || Iri::for_local(publisher.as_deref().unwrap_or_default(), name);
        identifiers.first().cloned().unwrap_or_else(local_iri)
    }

    pub(super) fn purl(&self) -> Option<String> {
        let named = self.project.identifiers.iter().find(|iri| iri.names().is_some()).cloned();
        let iri = named.or_else(|| self.project.own_iri())?;
        Some(format!("{iri}@{}", self.project.version.replace('+', "%2B")))
    }

    pub(super) fn publisher(&self) -> Option<&str> {
        // sysand 0.1.0 wrote no publisher into the lockfile.
        non_blank(
            self.project.publisher.as_ref().or_else(|| self.info.as_ref()?.publisher.as_ref()),
        )
    }

    pub(super) fn license(&self) -> Option<&str> {
        non_blank(self.info.as_ref()?.license.as_ref())
    }

    pub(super) fn description(&self) -> Option<&str> {
        non_blank(self.info.as_ref()?.description.as_ref())
    }

    /// Returns the project's website, if it is a valid web address.
    pub(super) fn website(&self) -> Option<String> {
        let url = url::Url::parse(&redact_urls(self.info.as_ref()?.website.as_ref()?)).ok()?;
        matches!(url.scheme(), "http" | "https").then(|| url_as_iri(url.as_str()))
    }

    /// Returns the digest of the archive, or else the `project_digest`.
    pub(super) fn digest(&self) -> Option<Digest> {
        let source = self.project.sources.first()?;
        source.pin().map(|pin| pin.digest).or(source.project_digest())
    }

    /// Returns `None` for a local path, because a path is useless on another machine.
    pub(super) fn link(&self) -> Option<Link> {
        let source = self.project.sources.first()?;
        match (source, source.location()) {
            (Source::Git { url, .. }, _) => Some(Link::Repository(url_as_iri(url.as_str()))),
            (_, Some(location @ Location::Url(url))) if !location.is_placeholder() => {
                Some(Link::Download(url_as_iri(url.as_str())))
            }
            _ => None,
        }
    }
}

fn non_blank(text: Option<&String>) -> Option<&str> {
    text.map(|text| text.trim()).filter(|text| !text.is_empty())
}

/// Removes the keys of `object` whose value is `null`, which neither JSON format allows.
pub(super) fn without_nulls(mut object: Value) -> Value {
    if let Some(fields) = object.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    object
}
