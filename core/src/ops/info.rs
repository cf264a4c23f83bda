//! Implements `info`, which describes a project without adding it as a dependency.

use std::path::PathBuf;

use crate::lookup::{FoundProject, LookupContext, open_path};
use crate::model::{Iri, Manifest, Release, best_release, typed};
use crate::workspace::Member;
use crate::{Result, Session};

/// The project that a command applies to.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Subject {
    /// The project in which the command runs.
    Current,
    /// A directory or archive.
    Path(PathBuf),
    /// An IRI, `publisher/name` or an unambiguous name, optionally followed by `@version`.
    Named(String),
}

impl Subject {
    /// Interprets a command-line argument. It is a path if that path exists or if the argument is
    /// not a valid name. Otherwise it is a name.
    pub fn guess(session: &Session, typed: &str) -> Self {
        let (name, _) = typed::split(typed);
        let is_name =
            name.contains(':') || typed::is_bare(name) || Iri::from_argument(name).is_ok();
        let is_path = session.directory().join(typed).exists() || !is_name;
        if is_path { Self::Path(typed.into()) } else { Self::Named(typed.to_owned()) }
    }
}

/// The description of one project.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Info {
    /// The project's IRI, if it has an IRI.
    pub iri: Option<Iri>,
    /// The manifests of the newest release that has files. This is `None` if all releases are
    /// removed, or if a custom index does not implement
    /// [`manifest`](crate::ReadEnvironment::manifest).
    pub manifest: Option<Manifest>,
    /// The releases, newest first. This is empty unless the project was looked up by name or IRI.
    pub releases: Vec<Release>,
    /// The version in the current project's lockfile. This is `None` unless the project was looked
    /// up by name or IRI, and is locked.
    pub locked: Option<String>,
}

/// Describes a project.
pub async fn info(session: &Session, subject: &Subject) -> Result<Info> {
    let manifest = match subject {
        Subject::Current => {
            Member::read(session.require_workspace()?.current()?, Vec::new())?.manifest
        }
        Subject::Path(path) if session.directory().join(path).is_dir() => {
            Member::read(&session.directory().join(path), Vec::new())?.manifest
        }
        Subject::Path(path) => open_path(session, path).await?.manifest,
        Subject::Named(typed) => {
            let lookup = LookupContext::read_without_patches(session)?;
            let found = FoundProject::look_up(session, &lookup, "info", typed, None).await?;
            let locked = lookup.locked(&found.iri).map(|project| project.version.clone());
            if lookup.is_patched(&found.iri) {
                let name = found.iri.short();
                session.progress().notice(&format!("Your project uses a patched copy of {name}"));
            }
            let cutoff = session.settings.exclude_newer;
            let shown = match &found.selector {
                // Show an explicitly named release whatever its status, because `info` does not
                // lock it.
                Some(selector) if selector.names_one_release() => {
                    Some(selector.find(&found.iri, &found.releases, cutoff)?)
                }
                Some(selector) => {
                    Some(selector.choose(&found.iri, &found.releases, cutoff, None)?)
                }
                None => best_release(&found.releases, |release| release),
            };
            let manifest = match shown {
                Some(release) => found.sources.manifest(&found.iri, &release.version).await?,
                None => None,
            };
            let releases = found.releases.to_vec();
            return Ok(Info { iri: Some(found.iri), manifest, releases, locked });
        }
    };
    Ok(Info {
        iri: manifest.info.iri(),
        manifest: Some(manifest),
        releases: Vec::new(),
        locked: None,
    })
}
