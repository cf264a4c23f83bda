//! Fetches the signature that one `[[signer]]` requires for one project.

use std::collections::HashSet;

use futures_util::future::join_all;

use super::record::{SignatureRecord, SignedRelease};
use crate::download::Fetcher;
use crate::error::Hint;
use crate::index::{IndexUrl, ProjectDirectory, ReadEnvironment};
use crate::lockfile::LockedProject;
use crate::model::{Iri, Source, shell_word};
use crate::signatures::{KeyId, Signature};
use crate::sources::{LookupResult, Pin, PinOrigin, PinSearch, Place, Step};
use crate::workspace::Signer;
use crate::{Error, ErrorKind, Result, limits};

const NEEDS_TREE_INDEX: &str = "only an archive in a tree index can have a signature";
const OTHER_SOURCE_HINT: &str = "use a tree index that has the signed release, or trust a specific \
                                 source by adding a `[[project]]` override to `sysand.toml`";

/// A requirement that `project` is signed by one of the keys of `signer`.
pub(super) struct SignatureRequirement {
    pub(super) project: LockedProject,
    pub(super) signer: Signer,
}

impl SignatureRequirement {
    /// Returns a valid signature and its record name, if `lookup` finds such a signature.
    pub(super) fn find_valid_signature(
        &self,
        lookup: impl Fn(&str) -> Option<SignatureRecord>,
    ) -> Option<(String, SignatureRecord)> {
        SignedRelease::of(&self.project)?.find_valid_signature(&self.signer, lookup)
    }

    pub(super) fn release(&self) -> String {
        format!("{} {}", self.project.label(), self.project.version)
    }

    fn missing_signature_error(&self, notes: Vec<String>) -> Error {
        let publisher = self.signer.publisher.as_deref().unwrap_or("*");
        Error::integrity(format!(
            "{} has no valid signature by {}",
            self.release(),
            self.signer.key_names()
        ))
        .detail(format!(
            "`[[signer]]` in `{}` requires a signature for `{publisher}`",
            self.signer.origin
        ))
        .listing(notes)
    }

    /// Fetches the signature from the indexes that could have the release. Any of these indexes may
    /// supply the signature, because it is verified locally.
    pub(super) async fn fetch_signature(
        &self,
        fetcher: &Fetcher,
    ) -> Result<(String, SignatureRecord)> {
        let (Some(release), Some((iri, pin @ Pin { origin: PinOrigin::Index(origin), .. }))) =
            (SignedRelease::of(&self.project), fetcher.pin_of(&self.project))
        else {
            let error = self.missing_signature_error(Vec::new());
            return Err(error.detail(NEEDS_TREE_INDEX).hint(OTHER_SOURCE_HINT));
        };
        let mut search = PinSearch::for_files(&fetcher.indexes, &iri, pin).await;
        let mut queried_roots = Vec::new();
        let mut notes = Vec::new();
        let mut network_error = None;
        let mut without_signature = Vec::new();
        let mut found = None;
        while let Step::Request(place) = search.next_step() {
            let root = match search.index(place) {
                Some(index) if place != Place::LockedIndex => index.root().await.map(Some),
                _ => Ok((place == Place::LockedSource).then_some(origin)),
            };
            let outcome = match root {
                Ok(Some(root)) if !queried_roots.contains(&root) => {
                    queried_roots.push(root);
                    let outcome =
                        self.fetch_from_index(fetcher, &release, root, &mut notes).await?;
                    if let Ok(None) = outcome {
                        without_signature.push(place);
                    }
                    outcome
                }
                Ok(_) => Ok(None),
                Err(error) => Err(error),
            };
            let offer = match outcome {
                Ok(None) => LookupResult::Nothing,
                Ok(record) => {
                    found = record;
                    LookupResult::Pinned
                }
                Err(error) => {
                    match error.kind() {
                        ErrorKind::Network => network_error = Some(error),
                        ErrorKind::Offline => {
                            notes.push("no signature is cached, and `--offline` is on".to_owned());
                        }
                        _ => notes.push(error.one_line()),
                    }
                    LookupResult::Unreachable
                }
            };
            search.record(place, offer).await;
        }
        if let Some(found) = found {
            return Ok(found);
        }
        if let Some(error) = network_error {
            // An index that does not have the release cannot show that the release is unsigned.
            if !self.has_release(&search, &iri, &without_signature).await {
                let message = format!("could not fetch the signature of {}", self.release());
                return Err(error.context(message));
            }
            notes.push(error.one_line());
        }
        Err(self.not_found(pin, notes))
    }

    /// Whether any of `places` is the release's origin, or lists the release.
    async fn has_release(&self, search: &PinSearch<'_>, iri: &Iri, places: &[Place]) -> bool {
        for &place in places {
            if search.is_origin(place).await {
                return true;
            }
            if let Some(index) = search.index(place)
                && let Ok(Some(releases)) = index.versions(iri).await
                && releases.iter().any(|it| it.version.to_string() == self.project.version)
            {
                return true;
            }
        }
        false
    }

    /// Requests a signature by each key from the index at `root`. The inner error means that only
    /// this index failed, so the search can continue.
    async fn fetch_from_index(
        &self,
        fetcher: &Fetcher,
        release: &SignedRelease,
        root: &IndexUrl,
        notes: &mut Vec<String>,
    ) -> Result<Result<Option<(String, SignatureRecord)>>> {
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
        let (mut failure, mut has_absent) = (None, false);
        for response in join_all(requests).await {
            match response {
                Ok(None) => has_absent = true,
                Ok(Some((iri, key, location, bytes))) => {
                    match self.verify(fetcher, release, iri, key, &bytes).await? {
                        Ok(record) => return Ok(Ok(Some((release.record_name(key), record)))),
                        Err(reason) => notes.push(format!("`{location}`: {}", reason.message())),
                    }
                }
                Err(error) => failure = Some(error),
            }
        }
        // The signature that could not be fetched may be the valid one.
        if has_absent && failure.is_none() {
            notes.push(format!("`{root}` has no signature by those keys"));
        }
        Ok(failure.map_or(Ok(None), Err))
    }

    fn not_found(&self, pin: &Pin, mut notes: Vec<String>) -> Error {
        let mut seen = HashSet::new();
        notes.retain(|note| seen.insert(note.clone()));
        let error = self.missing_signature_error(notes);
        // `kerpin sign` cannot add a signature to any other kind of index.
        if !pin.is_from_tree {
            return error.detail(NEEDS_TREE_INDEX).hint(OTHER_SOURCE_HINT);
        }
        error
            .hint(format!(
                "ask the key's owner to run `kerpin sign {} --version {} --index <URL> --sign-key \
                 <FILE>`",
                shell_word(self.project.label()),
                self.project.version
            ))
            .with_hint(Hint::ToMaintainer(
                "if the index is a mirror, ask its maintainer to update it",
            ))
            .hint("if the key was replaced, add the new key to `keys`")
    }

    /// Verifies the signature in `bytes`. The inner error explains why the signature is not valid.
    async fn verify(
        &self,
        fetcher: &Fetcher,
        release: &SignedRelease,
        iri: Iri,
        key: KeyId,
        bytes: &[u8],
    ) -> Result<Result<SignatureRecord>> {
        let check = |project_digest| {
            let statement = release.statement(&iri, project_digest);
            let signature = Signature::by(key, &statement, bytes)?.as_str().to_owned();
            Ok(SignatureRecord { iri: iri.clone(), project_digest, signature })
        };
        let locked_digest = self.project.sources.first().and_then(Source::project_digest);
        if let Some(Ok(record)) = locked_digest.map(check) {
            return Ok(Ok(record));
        }
        // The lockfile may have no `project_digest`, or its earlier form, so compute the digest.
        let archive = fetcher.fetch(&self.project).await?;
        Ok(check(archive.project_digest().await?))
    }
}
