//! Fetching the signature that one `[[signer]]` requires of one project.

use std::collections::HashSet;

use futures_util::future::join_all;

use super::evidence::{Evidence, SignedRelease};
use crate::download::Fetcher;
use crate::error::Hint;
use crate::index::{IndexUrl, ProjectDirectory};
use crate::lockfile::LockedProject;
use crate::model::{Iri, Source};
use crate::signatures::{KeyId, Signature};
use crate::sources::{Home, Offer, Pin, PinSearch, Place, Step};
use crate::workspace::Signer;
use crate::{Error, ErrorKind, Result, limits};

/// One `[[signer]]`, as it applies to one project.
pub(super) struct Demand {
    pub(super) project: LockedProject,
    pub(super) signer: Signer,
}

impl Demand {
    /// Returns a valid signature, if `recall` finds one.
    pub(super) fn met_by(
        &self,
        recall: impl Fn(&str) -> Option<Evidence>,
    ) -> Option<(String, Evidence)> {
        SignedRelease::of(&self.project)?.find_evidence(&self.signer, recall)
    }

    pub(super) fn release(&self) -> String {
        format!("{} {}", self.project.label(), self.project.version)
    }

    fn unmet(&self, notes: Vec<String>) -> Error {
        let publisher = self.signer.publisher.as_deref().unwrap_or("*");
        Error::integrity(format!(
            "{} has no valid signature by {}",
            self.release(),
            self.signer.key_names()
        ))
        .detail(format!("`[[signer]]` in `{}` requires one for `{publisher}`", self.signer.origin))
        .listing(notes)
    }

    /// Asks the indexes that could have the release. Any of them may supply the signature, because
    /// the signature is verified here.
    pub(super) async fn seek(&self, fetcher: &Fetcher) -> Result<(String, Evidence)> {
        let (Some(release), Some((iri, pin @ Pin { home: Home::Index(home), .. }))) =
            (SignedRelease::of(&self.project), fetcher.pin_of(&self.project))
        else {
            let why = "only an archive in a tree index can have a signature";
            return Err(self.unmet(vec![why.to_owned()]).hint(
                "take it from a tree index, or name its source with `[[project]]` in `sysand.toml`",
            ));
        };
        let mut search = PinSearch::for_files(&fetcher.indexes, &iri, pin).await;
        let mut asked_roots = Vec::new();
        let mut notes = Vec::new();
        let mut outage = None;
        let mut found = None;
        while let Step::Ask(place) = search.next_step() {
            let root = match search.index(place) {
                Some(index) if place != Place::LockedIndex => index.root().await.map(Some),
                _ => Ok((place == Place::LockedSource).then_some(home)),
            };
            let outcome = match root {
                Ok(Some(root)) if !asked_roots.contains(&root) => {
                    asked_roots.push(root);
                    self.ask(fetcher, &release, root, &mut notes).await?
                }
                Ok(_) => Ok(None),
                Err(error) => Err(error),
            };
            let offer = match outcome {
                Ok(None) => Offer::Nothing,
                Ok(evidence) => {
                    found = evidence;
                    Offer::Pinned
                }
                Err(error) => {
                    match error.kind() {
                        ErrorKind::Network => outage = Some(error),
                        ErrorKind::Offline => {
                            notes.push("the cache has none, and `--offline` is on".to_owned());
                        }
                        _ => notes.push(error.one_line()),
                    }
                    Offer::Unreachable
                }
            };
            search.record(place, offer).await;
        }
        found.ok_or_else(|| self.not_found(notes, outage))
    }

    /// Asks the index at `root` for a signature by each key. The inner error is that index's failure.
    async fn ask(
        &self,
        fetcher: &Fetcher,
        release: &SignedRelease,
        root: &IndexUrl,
        notes: &mut Vec<String>,
    ) -> Result<Result<Option<(String, Evidence)>>> {
        if root.custom_name().is_some() {
            notes.push(format!("`{root}` is a custom index, which cannot supply signatures"));
            return Ok(Ok(None));
        }
        let mut requests = Vec::new();
        for iri in release.iris() {
            for (key, _) in &self.signer.keys {
                let path = ProjectDirectory::of(&iri)
                    .release_file(&self.project.version, &key.file_name());
                let iri = iri.clone();
                requests.push(async move {
                    let location = root.join(&path)?;
                    let bytes = fetcher.client.bytes(&location, limits::SIGNATURE).await?;
                    Ok::<_, Error>(bytes.map(|bytes| (iri, *key, location, bytes)))
                });
            }
        }
        let mut failure = None;
        for answer in join_all(requests).await {
            match answer {
                Ok(None) => notes.push(format!("`{root}` has none by those keys")),
                Ok(Some((iri, key, location, bytes))) => {
                    match self.examine(fetcher, release, iri, key, &bytes).await? {
                        Ok(evidence) => return Ok(Ok(Some((release.record_name(key), evidence)))),
                        Err(why) => notes.push(format!("`{location}`: {}", why.message())),
                    }
                }
                Err(error) => failure = Some(error),
            }
        }
        Ok(failure.map_or(Ok(None), Err))
    }

    fn not_found(&self, mut notes: Vec<String>, outage: Option<Error>) -> Error {
        let mut seen = HashSet::new();
        notes.retain(|note| seen.insert(note.clone()));
        match outage {
            Some(error) if notes.is_empty() => {
                error.context(format!("could not fetch the signature of {}", self.release()))
            }
            _ => self
                .unmet(notes.into_iter().chain(outage.map(|error| error.one_line())).collect())
                .advise(Hint::ToOwner("ask the key's owner to run `kerpin sign`, or whoever runs the index to mirror it again; if the key was replaced, add the new one to `keys`")),
        }
    }

    /// The inner error says why `bytes` are not the signature that is wanted.
    async fn examine(
        &self,
        fetcher: &Fetcher,
        release: &SignedRelease,
        iri: Iri,
        key: KeyId,
        bytes: &[u8],
    ) -> Result<Result<Evidence>> {
        let check = |project_digest| {
            let statement = release.statement(&iri, project_digest);
            let signature = Signature::by(key, &statement, bytes)?.as_str().to_owned();
            Ok(Evidence { iri: iri.clone(), project_digest, signature })
        };
        let locked_digest = self.project.sources.first().and_then(Source::project_digest);
        if let Some(Ok(evidence)) = locked_digest.map(check) {
            return Ok(Ok(evidence));
        }
        // The lockfile may lack `project_digest`, or have its earlier form.
        let archive = fetcher.fetch(&self.project).await?;
        Ok(check(archive.project_digest().await?))
    }
}
