//! What one `[[signer]]` demands of one project, and finding the signature that meets it.

use std::collections::{BTreeSet, HashSet};

use futures_util::future::join_all;
use serde::{Deserialize, Serialize};

use crate::digest::Digest;
use crate::download::Fetcher;
use crate::error::Hint;
use crate::index::{IndexUrl, ProjectFolder};
use crate::kpar::Contents;
use crate::lockfile::LockedProject;
use crate::model::{Iri, Location, Source, closest, publisher_part, standard};
use crate::signatures::{KeyId, Signature, Statement};
use crate::sources::{Home, Offer, Pin, PinSearch, Place, Step};
use crate::workspace::{Config, Signer};
use crate::{Error, ErrorKind, Progress, Result, limits, tasks};

/// A signature, and what of its statement a lockfile may lack or spell otherwise. It is verified at
/// every use, so nothing rests on where it was kept.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Evidence {
    iri: Iri,
    project_digest: Digest,
    signature: String,
}

/// One `[[signer]]`, as it applies to one project.
pub(super) struct Demand {
    pub(super) project: LockedProject,
    signer: Signer,
}

pub(super) fn demands<'a>(
    config: &Config,
    projects: impl IntoIterator<Item = &'a LockedProject>,
) -> Vec<Demand> {
    let mut demands = Vec::new();
    for project in projects {
        for signer in &config.signers {
            if covers(signer, project) && !is_users_own_choice(config, project) {
                demands.push(Demand { project: project.clone(), signer: signer.clone() });
            }
        }
    }
    demands
}

/// A misspelt publisher would require nothing.
pub(super) fn warn_of_misspelt_publishers(
    config: &Config,
    projects: &[&LockedProject],
    progress: &dyn Progress,
) {
    let identifiers = projects.iter().flat_map(|project| &project.identifiers);
    let publishers: BTreeSet<_> = identifiers.filter_map(|iri| Some(iri.names()?.0)).collect();
    for Signer { publisher, origin, .. } in &config.signers {
        if let Some(named) = publisher.as_deref().filter(|named| !publishers.contains(named))
            && let Some(similar) = closest(named, publishers.iter().copied())
        {
            progress.warning(&format!("the `[[signer]]` for `{named}` in `{origin}` covers no project; did you mean `{similar}`?"));
        }
    }
}

fn covers(signer: &Signer, project: &LockedProject) -> bool {
    let Some(publisher) = &signer.publisher else { return true };
    project.identifiers.iter().filter_map(Iri::names).any(|(own, _)| own == publisher)
        || project.publisher.as_deref().and_then(publisher_part).as_ref() == Some(publisher)
}

/// A member, an override or a local path, which no index vouches for and none can change.
fn is_users_own_choice(config: &Config, project: &LockedProject) -> bool {
    let is_overridden = config
        .overrides
        .iter()
        .flat_map(|given| &given.identifiers)
        .any(|iri| project.identifiers.contains(iri));
    let is_local = |source: &Source| {
        matches!(source.location(), Some(Location::Path(_))) && !project.is_from_index(source)
    };
    project.is_editable() || is_overridden || project.sources.iter().all(is_local)
}

impl Demand {
    /// `None` unless every source of the project is one archive.
    fn archive_digest(&self) -> Option<Digest> {
        let first = self.project.sources.first()?.pin()?;
        self.project
            .sources
            .iter()
            .all(|source| source.pin() == Some(first))
            .then_some(first.digest)
    }

    fn locked_digest(&self) -> Option<Digest> {
        self.project.sources.first()?.project_digest()
    }

    fn iris(&self) -> Vec<Iri> {
        self.project.identifiers.first().map(standard::spellings).unwrap_or_default()
    }

    fn statement(&self, iri: &Iri, project_digest: Digest) -> Option<Statement> {
        let (version, kpar_digest) = (self.project.semver()?, self.archive_digest()?);
        Some(Statement { iri: iri.clone(), version, kpar_digest, project_digest })
    }

    fn record_name(&self, key: KeyId) -> String {
        let digest = self.archive_digest().map(|digest| digest.hex()).unwrap_or_default();
        format!("{} {} {digest} {key}", self.project.label(), self.project.version)
    }

    /// The first valid signature among those that `recall` has.
    pub(super) fn met_by(
        &self,
        recall: impl Fn(&str) -> Option<Evidence>,
    ) -> Option<(String, Evidence)> {
        self.signer.keys.iter().find_map(|(key, _)| {
            let name = self.record_name(*key);
            let evidence = recall(&name).filter(|evidence| self.iris().contains(&evidence.iri))?;
            let statement = self.statement(&evidence.iri, evidence.project_digest)?;
            Signature::by(*key, &statement, evidence.signature.as_bytes()).ok()?;
            Some((name, evidence))
        })
    }

    pub(super) fn release(&self) -> String {
        format!("{} {}", self.project.label(), self.project.version)
    }

    pub(super) fn key_names(&self) -> String {
        self.signer.keys.iter().map(|(_, name)| name.as_str()).collect::<Vec<_>>().join(" or ")
    }

    fn unmet(&self, notes: Vec<String>) -> Error {
        let publisher = self.signer.publisher.as_deref().unwrap_or("*");
        Error::integrity(format!(
            "{} has no valid signature by {}",
            self.release(),
            self.key_names()
        ))
        .detail(format!("`[[signer]]` in `{}` requires one for `{publisher}`", self.signer.origin))
        .listing(notes)
    }

    /// Asks the indexes that could have the release. Any of them may supply the signature, because
    /// the signature is verified here.
    pub(super) async fn seek(&self, fetcher: &Fetcher) -> Result<(String, Evidence)> {
        let pinned = fetcher.pin_of(&self.project).filter(|_| self.archive_digest().is_some());
        let Some((iri, pin @ Pin { home: Home::Index(home), .. })) = pinned else {
            let why = "it is not locked as an archive of an index, and only those are signed";
            return Err(self.unmet(vec![why.to_owned()]).hint(
                "take it from an index, or name its source with `[[project]]` in `sysand.toml`",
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
                    self.ask(fetcher, root, &mut notes).await?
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
        root: &IndexUrl,
        notes: &mut Vec<String>,
    ) -> Result<Result<Option<(String, Evidence)>>> {
        let mut requests = Vec::new();
        for iri in self.iris() {
            for (key, _) in &self.signer.keys {
                let path =
                    ProjectFolder::of(&iri).release_file(&self.project.version, &key.file_name());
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
                    match self.examine(fetcher, iri, key, &bytes).await? {
                        Ok(evidence) => return Ok(Ok(Some((self.record_name(key), evidence)))),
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
                .advise(Hint::ToOwner(
                    "ask the key's owner to run `kerpin sign`, or whoever runs the index",
                    " to mirror it again; if the key was replaced, add the new one to `keys`",
                )),
        }
    }

    /// The inner error says why `bytes` are not the signature that is wanted.
    async fn examine(
        &self,
        fetcher: &Fetcher,
        iri: Iri,
        key: KeyId,
        bytes: &[u8],
    ) -> Result<Result<Evidence>> {
        let check = |project_digest| {
            let statement = self
                .statement(&iri, project_digest)
                .ok_or_else(|| Error::integrity("the version is not semver"))?;
            let signature = Signature::by(key, &statement, bytes)?.as_str().to_owned();
            Ok(Evidence { iri: iri.clone(), project_digest, signature })
        };
        if let Some(Ok(evidence)) = self.locked_digest().map(check) {
            return Ok(Ok(evidence));
        }
        // The lockfile may lack `project_digest`, or have its earlier form.
        let archive = fetcher.fetch(&self.project).await?;
        let digest = tasks::blocking(move || {
            Ok(Contents::verify(&mut archive.open()?)?.project_digest.current)
        })
        .await?;
        Ok(check(digest))
    }
}
