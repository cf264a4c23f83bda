//! The usage that `add` writes for what the user has typed.

use std::path::Path;

use super::dependency::{Dependency, NewUsage, file_iri};
use crate::fetch::SourceSpec;
use crate::index::Refresh;
use crate::lookup::{TypedProject, open_path};
use crate::model::{
    Constraint, Iri, OpenedProject, Requirement, Usage, VersionSelector, shell_word, typed,
};
use crate::resolve::WorkspaceContext;
use crate::sources::{explain_missing, list_project};
use crate::{Error, ErrorKind, Result, Unsolvable};

/// The usage that the project in `folder` needs for `new`.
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
        return Err(Error::input(format!(
            "`{name}` is given two constraints, `{attached}` and `{other}`"
        ))
        .hint(format!("run `{}`", typed::add_command(name, Some(other)))));
    }
    let constraint = match attached.or(new.constraint.as_deref()) {
        None => None,
        Some(text) if name.is_empty() => Some(Constraint::from_argument(text)?.to_string()),
        Some(text) => match parse_selector(name, text)? {
            VersionSelector::Constraint(constraint) => Some(constraint.to_string()),
            VersionSelector::Tag(_) => return usage_by_tag(context, directory, name, text).await,
        },
    };
    let iri = match &new.dependency {
        Dependency::Named(_) => identify(context, directory, name, constraint.as_deref()).await?,
        Dependency::AbsolutePath(path) => file_iri(&session.directory().join(path))?,
        Dependency::RelativePath(path) => {
            let OpenedProject { manifest, source } = open_path(session, path).await?;
            let lacks_publisher = || {
                Error::input(format!(
                    "the project at `{source}` has no `publisher`, which a usage by path names"
                ))
                .hint("give it one, or use `--path`")
            };
            let (publisher, name) =
                (manifest.info.publisher.ok_or_else(lacks_publisher)?, manifest.info.name);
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

/// A tag moves, so what is written is the exact version that it names now.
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
    // In an old copy of the index, the tag may still name a version below the pin.
    if let Some(pin) = indexes.pin(&iri).filter(|_| listed.is_behind) {
        return Err(indexes.lag_error(&listed, pin));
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
        return Err(Error::input(format!("`{name}` is a path, not the name of a project"))
            .hint(format!("run `kerpin add --dir {}`", shell_word(name))));
    }
    if typed::is_bare(name) {
        let mut own = Vec::new();
        for member in members.iter().filter(|member| member.directory != directory) {
            own.extend(member.iris.first().cloned().or(member.manifest.info.iri()));
        }
        own.extend(config.overrides.iter().filter_map(|given| given.identifiers.first().cloned()));
        if own.iter().any(|iri| typed::is_called(iri, name)) {
            return typed::among(own.iter(), name);
        }
    }
    let indexes = session.indexes(config, context.pins(), Refresh::Everything);
    TypedProject { verb: "add", name, constraint }
        .identify(lockfile_state.projects(), &indexes)
        .await
}

/// Parses what was typed after `name`, and suggests the corrected command for a near miss.
fn parse_selector(name: &str, text: &str) -> Result<VersionSelector> {
    text.parse().map_err(|error: Error| match Constraint::likely_meant(text) {
        Some(meant) => error.hint(format!("run `{}`", typed::add_command(name, Some(&meant)))),
        None => error,
    })
}
