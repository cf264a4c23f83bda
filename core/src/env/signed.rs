//! Requiring the signatures that `[[signer]]` asks for, and keeping them beside what is installed.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use futures_util::future::join_all;
use serde::{Deserialize, Serialize};

use super::fetcher::{Fetcher, PossibleIndex};
use crate::digest::Digest;
use crate::fetch::Client;
use crate::fs::{self, Text};
use crate::index::ProjectFolder;
use crate::kpar::Contents;
use crate::lockfile::LockedProject;
use crate::model::{Iri, Location, Source, publisher_part, standard};
use crate::signatures::{KeyId, Signature, Statement};
use crate::sources::Home;
use crate::workspace::{Config, Signer};
use crate::{Error, ErrorKind, Result, Session, limits, tasks};

/// In `.sysand/`, so that what is installed can be checked again with no cache and no index.
pub(super) const SIGNATURES_FILE: &str = "kerpin-signatures.json";
const CHECKS: usize = 32;

/// A signature, and what of its statement a lockfile may lack or spell otherwise. It is verified at
/// every use, so nothing rests on where it was kept.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Evidence {
    iri: Iri,
    project_digest: Digest,
    signature: String,
}

/// By release and key.
#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Signatures(BTreeMap<String, Evidence>);

/// One `[[signer]]`, as it applies to one project.
struct Demand {
    project: LockedProject,
    signer: Signer,
}

fn demands<'a>(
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
    fn met_by(&self, recall: impl Fn(&str) -> Option<Evidence>) -> Option<(String, Evidence)> {
        self.signer.keys.iter().find_map(|(key, _)| {
            let name = self.record_name(*key);
            let evidence = recall(&name).filter(|evidence| self.iris().contains(&evidence.iri))?;
            let statement = self.statement(&evidence.iri, evidence.project_digest)?;
            Signature::by(*key, &statement, evidence.signature.as_bytes()).ok()?;
            Some((name, evidence))
        })
    }

    fn release(&self) -> String {
        format!("{} {}", self.project.label(), self.project.version)
    }

    fn unmet(&self, notes: Vec<String>) -> Error {
        let keys: Vec<_> = self.signer.keys.iter().map(|(_, name)| name.as_str()).collect();
        let publisher = self.signer.publisher.as_deref().unwrap_or("*");
        Error::integrity(format!(
            "{} has no valid signature by {}",
            self.release(),
            keys.join(" or ")
        ))
        .detail(format!("`[[signer]]` in `{}` requires one for `{publisher}`", self.signer.origin))
        .listing(notes)
    }

    /// Asks each index that could have the release. Any may answer, since the signature speaks for itself.
    async fn seek(&self, fetcher: &Fetcher, client: &Client) -> Result<(String, Evidence)> {
        let is_in_index = self.project.pinned_release().is_some_and(|pin| pin.home != Home::OwnUrl);
        if self.archive_digest().is_none() || !is_in_index {
            return Err(self
                .unmet(vec![
                    "it is not locked as an archive of an index, and only those are signed"
                        .to_owned(),
                ])
                .hint(
                    "take it from an index, or name its source with `[[project]]` in `sysand.toml`",
                ));
        }
        let (mut notes, mut outage) = (Vec::new(), None);
        for index in fetcher.indexes_for(&self.project) {
            let root = match index {
                PossibleIndex::Locked(root) => Ok(root),
                PossibleIndex::Configured(index) => index.root().await.cloned(),
            };
            let mut asked = Vec::new();
            for iri in self.iris() {
                for (key, _) in &self.signer.keys {
                    let path = ProjectFolder::of(&iri)
                        .release_file(&self.project.version, &key.file_name());
                    let (iri, location) =
                        (iri.clone(), root.clone().and_then(|root| root.join(&path)));
                    asked.push(async move {
                        let location = location?;
                        let bytes = client.bytes(&location, limits::SIGNATURE).await?;
                        Ok::<_, Error>(bytes.map(|bytes| (iri, *key, location, bytes)))
                    });
                }
            }
            for answer in join_all(asked).await {
                match answer {
                    Ok(None) => notes.extend(root.iter().map(|root| format!("`{root}` has none"))),
                    Ok(Some((iri, key, location, bytes))) => {
                        match self.examine(fetcher, iri, key, &bytes).await? {
                            Ok(evidence) => return Ok((self.record_name(key), evidence)),
                            Err(why) => notes.push(format!("`{location}`: {}", why.message())),
                        }
                    }
                    Err(error) if *error.kind() == ErrorKind::Network => outage = Some(error),
                    Err(error) if *error.kind() == ErrorKind::Offline => {
                        notes.push("the cache has none, and `--offline` is on".to_owned())
                    }
                    Err(error) => notes.push(error.one_line()),
                }
            }
        }
        let mut seen = HashSet::new();
        notes.retain(|note| seen.insert(note.clone()));
        Err(match outage {
            Some(error) if notes.is_empty() => error.context(format!("could not fetch the signature of {}", self.release())),
            _ => self.unmet(notes.into_iter().chain(outage.map(|error| error.one_line())).collect()).hint(
                "ask the key's owner to run `kerpin sign`, or whoever runs the index to mirror it again; if the key was replaced, add the new one to `keys`",
            ),
        })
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

impl Signatures {
    /// Those in the environment `folder`. A damaged file only means that they are sought again.
    pub(crate) fn kept_in(folder: &Path) -> Self {
        let text = Text::read(&folder.join(SIGNATURES_FILE)).ok().flatten();
        text.and_then(|text| text.json().ok()).unwrap_or_default()
    }

    /// The signatures that `projects` need: from among these, the cache, or an index.
    pub(crate) async fn required_for(
        self,
        session: &Session,
        config: &Config,
        projects: &[&LockedProject],
    ) -> Result<Self> {
        let demands = demands(config, projects.iter().copied());
        if demands.is_empty() {
            return Ok(Self::default());
        }
        let (kept, fetcher) =
            (Arc::new(self), Fetcher::new(session, config, projects.iter().copied()));
        let meet = |demand: Demand| {
            let (kept, fetcher, client) = (kept.clone(), fetcher.clone(), session.client.clone());
            async move {
                let in_cache = |name: &str| {
                    serde_json::from_slice(&client.cache.recall(&format!("SIGNATURE {name}"))?).ok()
                };
                if let Some(found) = demand.met_by(in_cache) {
                    return Ok(found);
                }
                let (name, evidence) = match demand.met_by(|name| kept.0.get(name).cloned()) {
                    Some(found) => found,
                    None => match demand.seek(&fetcher, &client).await {
                        Ok(found) => found,
                        Err(error) => {
                            return Err(fetcher.with_contact(&demand.project, error).await);
                        }
                    },
                };
                client.cache.remember(
                    &format!("SIGNATURE {name}"),
                    serde_json::to_vec(&evidence).unwrap_or_default(),
                );
                Ok((name, evidence))
            }
        };
        let checks: Vec<_> = demands.into_iter().map(meet).collect();
        Ok(Self(tasks::all(checks, fs::open_at_once(CHECKS)).await?.into_iter().collect()))
    }

    /// A line for each of `projects` whose signature is not among these.
    pub(crate) fn lacking<'a>(
        &self,
        config: &Config,
        projects: impl IntoIterator<Item = &'a LockedProject>,
    ) -> Vec<String> {
        let mut unmet = demands(config, projects);
        unmet.retain(|demand| demand.met_by(|name| self.0.get(name).cloned()).is_none());
        unmet.iter().map(|demand| demand.unmet(Vec::new()).message().to_owned()).collect()
    }

    /// Adds them to those in `folder`, and drops the rest unless `keeps_others`.
    pub(super) fn save(self, folder: &Path, keeps_others: bool) -> Result<()> {
        if self.0.is_empty() {
            return Ok(());
        }
        let old = Self::kept_in(folder);
        let mut new = if keeps_others { Self(old.0.clone()) } else { Self::default() };
        new.0.extend(self.0);
        if new == old {
            return Ok(());
        }
        fs::write_atomic(&folder.join(SIGNATURES_FILE), fs::pretty_json(&new)?.as_bytes())
    }
}
