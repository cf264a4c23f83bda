//! Projects that are named by where they are.

use std::sync::Arc;

use url::Url;

use crate::model::{Commit, GitUrl, Iri, Location, Source};
use crate::transport::{Client, Freshness, PinnedProject};
use crate::workspace::{Member, SourceSpec};
use crate::{Error, ErrorKind, Result};

/// The places that an IRI may itself denote, the likeliest first.
pub(crate) fn specs_of(iri: &Iri) -> Result<Vec<SourceSpec>> {
    let text = iri.as_str();
    Ok(match iri.scheme() {
        "file" => {
            let path = Url::parse(text).ok().and_then(|url| url.to_file_path().ok());
            let path = path.ok_or_else(|| {
                Error::input(format!("`{iri}` does not name a path on this machine"))
                    .hint("write `file:///` and an absolute path")
            })?;
            let location = Location::Path(crate::files::absolute(&path)?);
            vec![SourceSpec::Archive(location.clone()), SourceSpec::Folder(location)]
        }
        "http" | "https" => {
            let location = Location::web(text)?;
            let (archive, folder, git) = (
                SourceSpec::Archive(location.clone()),
                SourceSpec::Folder(location.into_folder()),
                SourceSpec::Git(text.parse()?),
            );
            match text.rsplit_once('.') {
                Some((_, "git")) => vec![git],
                Some((_, "kpar")) => vec![archive, folder],
                _ if text.ends_with('/') => vec![folder, git],
                _ => vec![archive, folder, git],
            }
        }
        scheme if scheme == "ssh" || scheme == "git" || scheme.starts_with("git+") => {
            vec![SourceSpec::Git(text.parse()?)]
        }
        _ => Vec::new(),
    })
}

/// Opens the first of `places` that has a project. A repository stays at the `pinned` commit.
pub(crate) async fn open_first(
    client: &Arc<Client>,
    places: &[SourceSpec],
    pinned: Option<&(GitUrl, Commit)>,
    freshness: Freshness,
) -> Result<Option<PinnedProject>> {
    let is_guessing = places.len() > 1;
    let mut doubt = None;
    for place in places {
        let opened = match place {
            SourceSpec::Archive(location) => client.open_archive(location, freshness).await,
            SourceSpec::Folder(location) => client.open_folder(location, freshness).await,
            SourceSpec::Editable(path) if !path.is_dir() => Ok(None),
            SourceSpec::Editable(path) => Member::read(path, Vec::new()).map(|member| {
                Some(PinnedProject {
                    manifest: member.manifest,
                    source: Source::Editable(member.folder),
                })
            }),
            SourceSpec::Git(url) => {
                let commit = pinned.filter(|(pinned, _)| pinned == url).map(|(_, commit)| commit);
                if is_guessing
                    && commit.is_none()
                    && !may_be_repository(client, url, freshness).await
                {
                    continue;
                }
                client.open_git(url, commit).await.map(Some)
            }
        };
        match opened {
            Ok(None) => {}
            // Asked for the wrong kind of thing, servers also answer 403 or with a web page.
            Err(error)
                if is_guessing
                    && matches!(error.kind(), ErrorKind::Unauthorized | ErrorKind::Offline) =>
            {
                doubt = doubt.or(Some(error))
            }
            opened => return opened,
        }
    }
    doubt.map_or(Ok(None), Err)
}

/// Asks the way git would, since running git on any URL could not tell absent from unreachable.
async fn may_be_repository(client: &Client, url: &GitUrl, freshness: Freshness) -> bool {
    let probe = format!("{}/info/refs?service=git-upload-pack", url.as_str().trim_end_matches('/'));
    match Location::web(&probe) {
        // A server that wants a sign-in may accept the one that git has.
        Ok(location) => client.serves(&location, freshness).await.unwrap_or(true),
        Err(_) => true,
    }
}
