//! Builds the override that `add` writes for a project that does not come from an index.

use std::path::Path;

use super::dependency::{GitOptions, Origin};
use crate::cache::Freshness;
use crate::fetch::{GitSpec, SourceSpec, open_first, specs_of};
use crate::lookup::open_path;
use crate::model::{Iri, as_ssh_url};
use crate::resolve::WorkspaceContext;
use crate::{Error, Result, Session};

pub(crate) async fn override_source(
    context: &WorkspaceContext<'_>,
    iri: &Iri,
    origin: Option<&Origin>,
    git: &GitOptions,
) -> Result<SourceSpec> {
    match origin {
        Some(origin) if git.is_empty() => spec_of(context.session, origin).await,
        _ => git_spec_of(context, iri, origin, git),
    }
}

async fn spec_of(session: &Session, origin: &Origin) -> Result<SourceSpec> {
    match origin {
        Origin::Source(key, value) => SourceSpec::from_key(key, value, session.directory())
            .unwrap_or_else(|| Err(Error::input(format!("`{key}` is not a kind of source")))),
        Origin::Path(path) => Ok(SourceSpec::of(&open_path(session, path).await?.source)),
        Origin::Url(url) if as_ssh_url(url).is_some() => GitSpec::whole(url).map(SourceSpec::Git),
        Origin::Url(url) if !url.contains(':') || Path::new(url).is_absolute() => {
            Err(Error::input(format!("`{url}` is not a URL"))
                .hint("for a local directory or archive, replace `--from-url` with `--from-path`")
                .hint("otherwise, write the whole URL, starting with `https://`"))
        }
        Origin::Url(url) => {
            let iri = Iri::parse(url)?;
            let specs = specs_of(&iri)?;
            let opened = open_first(&session.client, &specs, None, Freshness::Revalidated).await?;
            let location = specs.first().and_then(SourceSpec::location);
            let opened = opened.ok_or_else(|| {
                session.client.add_auth_hint_for_404(no_project_at(url, &iri), location)
            })?;
            Ok(SourceSpec::of(&opened.source))
        }
    }
}

fn no_project_at(url: &str, iri: &Iri) -> Error {
    let error = Error::input(format!("there is no project at `{url}`")).hint(
        "check that the URL points to a `.kpar` file, a project directory or a git repository",
    );
    match iri.scheme() {
        "http" | "https" => error.hint(
            "if the kind of source was not detected, replace `--from-url` with \
             `--as-remote-kpar`, `--as-remote-src` or `--as-remote-git`",
        ),
        "file" => error.hint("for a git repository, replace `--from-url` with `--as-remote-git`"),
        _ => error,
    }
}

fn git_spec_of(
    context: &WorkspaceContext<'_>,
    iri: &Iri,
    origin: Option<&Origin>,
    git: &GitOptions,
) -> Result<SourceSpec> {
    let existing =
        context.config.override_of(std::slice::from_ref(iri)).map(|entry| &entry.sources);
    let specs = match (origin, existing) {
        (Some(Origin::Source("remote_git", url) | Origin::Url(url)), _) => {
            let whole = GitSpec::whole(url)?;
            let is_same =
                |spec: &&SourceSpec| matches!(spec, SourceSpec::Git(old) if old.url == whole.url);
            vec![
                existing
                    .into_iter()
                    .flatten()
                    .find(is_same)
                    .cloned()
                    .unwrap_or(SourceSpec::Git(whole)),
            ]
        }
        (Some(_), _) => Vec::new(),
        (None, Some(specs)) => specs.clone(),
        (None, None) => specs_of(iri)?,
    };
    for spec in specs {
        if let SourceSpec::Git(GitSpec { url, selection }) = spec {
            return Ok(SourceSpec::Git(GitSpec {
                url,
                selection: selection.with(|key| git.get(key))?,
            }));
        }
    }
    Err(Error::input(format!(
        "{} does not come from git, so it has no tag, branch, revision or subdirectory",
        iri.short()
    ))
    .hint("remove `--tag`, `--branch`, `--rev` and `--subdirectory`")
    .hint(match origin {
        // Only one source can be given, so adding `--as-remote-git` would be an error.
        Some(_) => "or replace the source option with `--as-remote-git URL`",
        None => "or add `--as-remote-git URL` to fetch the project from a repository",
    }))
}
