//! Converts the arguments of `add` into a dependency for `.project.json`.

use std::path::Path;

use super::dependency::{Dependency, NewUsage, file_iri};
use crate::fetch::SourceSpec;
use crate::index::Refresh;
use crate::lookup::{TypedProject, open_path};
use crate::model::{
    Constraint, Iri, OpenedProject, Requirement, Usage, VersionSelector, as_range, shell_word,
    typed,
};
use crate::resolve::WorkspaceContext;
use crate::sources::{explain_missing, list_project};
use crate::{Error, ErrorKind, Result, Unsolvable};

/// Returns the dependency to write for `new` into the manifest of the project in `directory`.
pub(crate) async fn usage_of(
    context: &WorkspaceContext<'_>,
    directory: &Path,
    new: &NewUsage,
) -> Result<Usage> {
    let session = context.session;
    let (name, attached) = match &new.dependency {
        Dependency::Named(text) => typed::split(text),
        _ => ("", None),
    };
    if let (Some(attached), Some(other)) = (attached, &new.constraint) {
        // The suggested command must have a valid constraint, even if `other` is malformed.
        let corrected =
            other.parse::<VersionSelector>().err().and(Constraint::suggest_correction(other));
        let suggestion = corrected.as_deref().unwrap_or(other);
        return Err(Error::input(format!(
            "`{name}` has two version constraints, `{}` and `{}`",
            as_range(attached),
            as_range(other)
        ))
        .hint(format!("run `{}`", typed::add_command(name, Some(suggestion)))));
    }
    let constraint = match attached.or(new.constraint.as_deref()) {
        None => None,
        Some(text) if name.is_empty() => Some(Constraint::from_argument(text)?.to_string()),
        Some(text) => match text.parse()? {
            VersionSelector::Constraint(constraint) => Some(constraint.to_string()),
            VersionSelector::Tag(_) => return usage_by_tag(context, directory, name, text).await,
        },
    };
    let iri = match &new.dependency {
        Dependency::Named(_) => identify(context, directory, name, constraint.as_deref()).await?,
        Dependency::AbsolutePath(path) => file_iri(&session.directory().join(path))?,
        Dependency::RelativePath(path) => {
            let OpenedProject { manifest, source } = open_path(session, path).await?;
            let missing_publisher = || {
                Error::input(format!(
                    "the project at `{source}` has no `publisher`, which a dependency on a \
                     relative path requires"
                ))
                .hint("set `publisher` in its `.project.json`, or use `--path` instead of `--dir`")
            };
            let (publisher, name) =
                (manifest.info.publisher.ok_or_else(missing_publisher)?, manifest.info.name);
            let path = SourceSpec::of(&source).to_key(directory).1;
            return Ok(if source.pin().is_some() {
                Usage::Kpar { kpar_path: path, publisher, name }
            } else {
                Usage::Dir { dir: path, publisher, name }
            });
        }
    };
    Ok(Usage::Resource { resource: iri.to_string(), constraint })
}

/// Returns a dependency on the exact version that `tag` refers to now, because the tag can move.
async fn usage_by_tag(
    context: &WorkspaceContext<'_>,
    directory: &Path,
    name: &str,
    tag: &str,
) -> Result<Usage> {
    let iri = identify(context, directory, name, Some(tag)).await?;
    let WorkspaceContext { session, config, .. } = context;
    let indexes = session.indexes(config, context.pins(), Refresh::Everything);
    let Some(listed) = list_project(&indexes, &iri).await? else {
        let error = Error::new(
            ErrorKind::Unsolvable(Unsolvable::NotFound),
            format!("no index has {}, so it has no tag `{tag}`", iri.short()),
        )
        .about([&iri]);
        return Err(explain_missing(error, &indexes, &[iri], &[]).await);
    };
    // In a stale copy of the index, the tag may still refer to a version below the locked version.
    if let Some(pin) = indexes.pin(&iri).filter(|_| listed.is_stale) {
        return Err(indexes.stale_data_error(&listed, pin));
    }
    let selector = VersionSelector::Tag(tag.to_owned());
    let version = &selector.choose(&iri, &listed.releases, indexes.exclude_newer, None)?.version;
    Ok(Requirement::exactly(&iri, version)?.to_usage())
}

async fn identify(
    context: &WorkspaceContext<'_>,
    directory: &Path,
    name: &str,
    constraint: Option<&str>,
) -> Result<Iri> {
    let WorkspaceContext { session, config, lockfile_state, members, .. } = context;
    let is_path = Path::new(name).is_absolute()
        || (!name.contains(':') && Iri::from_argument(name).is_err() && !typed::is_bare(name));
    if is_path && session.directory().join(name).exists() {
        // `--dir` records the project's publisher, so a project without one needs `--path`.
        let opened = open_path(session, Path::new(name)).await?;
        let flag = if opened.manifest.info.publisher.is_some() { "--dir" } else { "--path" };
        return Err(Error::input(format!("`{name}` is a path, not the name of a project"))
            .hint(format!("run `kerpin add {flag} {}`", shell_word(name))));
    }
    if typed::is_bare(name) {
        let mut local_iris = Vec::new();
        for member in members.iter().filter(|member| member.directory != directory) {
            local_iris.extend(member.iris.first().cloned().or(member.manifest.info.iri()));
        }
        local_iris
            .extend(config.overrides.iter().filter_map(|entry| entry.identifiers.first().cloned()));
        if local_iris.iter().any(|iri| typed::has_short_name(iri, name)) {
            return typed::resolve_name(local_iris.iter(), name);
        }
    }
    let indexes = session.indexes(config, context.pins(), Refresh::Everything);
    TypedProject { verb: "add", name, constraint }
        .identify(lockfile_state.projects(), &indexes)
        .await
}
