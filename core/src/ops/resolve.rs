//! Resolves a list of requirements without a project on disk.

use crate::lockfile::{Lockfile, LockfileState, ManifestConstraints};
use crate::model::Requirement;
use crate::resolve::{Previous, ResolveRequest, resolve_requirements};
use crate::workspace::{Config, IndexRole};
use crate::{Result, Session, Settings};

/// The options of [`resolve`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ResolveOptions {
    /// An earlier result. Its versions are kept if they still satisfy the constraints, in the same
    /// way that [`lock`](super::lock) keeps the versions in a project's lockfile.
    pub previous: Option<Lockfile>,
}

/// Chooses a version for each of `requirements` and for all of their dependencies. This needs no
/// project, and writes no lockfile.
///
/// This queries only the indexes in the session's [`Settings`] and the indexes that
/// [`ResolveOptions::previous`] is locked from. The public index is not a default here, and no
/// `sysand.toml` is read except [`Settings::config_file`].
///
/// # Errors
///
/// If there is no solution, the error is [`Unsolvable`](crate::ErrorKind::Unsolvable). Its
/// [`details`](crate::Error::details) are the conflict report, which calls the requirements `root`,
/// and [`projects`](crate::Error::projects) returns the projects that cause the conflict.
pub async fn resolve(
    session: &Session,
    requirements: &[Requirement],
    options: &ResolveOptions,
) -> Result<Lockfile> {
    let settings = Settings { no_config: true, ..session.settings.clone() };
    let mut config = Config::load(&settings, None, &[], session.progress())?;
    config.indexes.retain(|index| index.role != IndexRole::BuiltIn);
    for custom in config.indexes.iter_mut().filter_map(|index| index.custom.as_mut()) {
        custom.needs_files = false;
    }
    let lockfile = options.previous.clone().map_or(LockfileState::Missing, LockfileState::Current);
    let previous = Previous {
        lockfile: &lockfile,
        pins: lockfile.pins(&config.overrides),
        constraints: &ManifestConstraints::default(),
    };
    let request = ResolveRequest {
        excludes_newer_locked: settings.exclude_newer.is_some(),
        ..ResolveRequest::default()
    };
    resolve_requirements(session, &config, "root", requirements, previous, &request).await
}
