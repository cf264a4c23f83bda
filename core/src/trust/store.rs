//! Stores signatures in `.sysand/`, and fetches required signatures that are not stored yet.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::policy::{covering_signers, required_signers, warn_about_unknown_publishers};
use super::record::{SignatureRecord, SignedRelease};
use super::requirement::SignatureRequirement;
use crate::download::Fetcher;
use crate::fs::{self, Text};
use crate::lockfile::LockedProject;
use crate::model::Iri;
use crate::workspace::Config;
use crate::{Result, Session, limits, tasks};

/// The file in `.sysand/` that stores signatures. It lets Kerpin verify installed projects without
/// the cache or an index.
pub(crate) const SIGNATURES_FILE: &str = "kerpin-signatures.json";
const MAX_CONCURRENT_CHECKS: usize = 32;

/// Signatures, keyed by [`SignedRelease::record_name`].
#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Signatures(BTreeMap<String, SignatureRecord>);

impl Signatures {
    /// Reads the signatures in the environment `directory`. A corrupt file is treated as empty, so
    /// its signatures are fetched again.
    pub(crate) fn read_from(directory: &Path) -> Result<Self> {
        let bytes = fs::read_bytes(&directory.join(SIGNATURES_FILE), limits::LISTING)?;
        let text = Text::decode(&bytes.unwrap_or_default(), SIGNATURES_FILE);
        Ok(text.and_then(|text| text.json()).unwrap_or_default())
    }

    /// Returns the signatures that `projects` require. Each is looked up in the cache, then in
    /// `self`, and then in the indexes.
    pub(crate) async fn required_for(
        self,
        session: &Session,
        config: &Config,
        projects: &[&LockedProject],
    ) -> Result<Self> {
        warn_about_unknown_publishers(config, projects, session.progress());
        let requirements = requirements(config, projects.iter().copied());
        if requirements.is_empty() {
            return Ok(Self::default());
        }
        let (stored, fetcher) =
            (Arc::new(self), Fetcher::new(session, config, projects.iter().copied()));
        let find_signature = |requirement: SignatureRequirement| {
            let (stored, fetcher) = (stored.clone(), fetcher.clone());
            async move {
                let cache = &fetcher.client.cache;
                let in_cache = |name: &str| cache.get_json(&format!("SIGNATURE {name}"));
                if let Some(found) = requirement.find_valid_signature(in_cache) {
                    return Ok(found);
                }
                let (name, record) = match requirement
                    .find_valid_signature(|name| stored.0.get(name).cloned())
                {
                    Some(found) => found,
                    None => match requirement.fetch_signature(&fetcher).await {
                        Ok(found) => found,
                        Err(error) => {
                            return Err(fetcher.with_contact(&requirement.project, error).await);
                        }
                    },
                };
                cache.put_json(&format!("SIGNATURE {name}"), &record);
                Ok((name, record))
            }
        };
        let checks: Vec<_> = requirements.into_iter().map(find_signature).collect();
        Ok(Self(
            tasks::all(checks, fs::max_open_files(MAX_CONCURRENT_CHECKS))
                .await?
                .into_iter()
                .collect(),
        ))
    }

    /// Returns a message for each required signature of `projects` that is not stored.
    pub(crate) fn describe_missing<'a>(
        &self,
        config: &Config,
        projects: impl IntoIterator<Item = &'a LockedProject>,
    ) -> Vec<String> {
        let mut lines = Vec::new();
        for requirement in requirements(config, projects) {
            if requirement.find_valid_signature(|name| self.0.get(name).cloned()).is_none() {
                let keys = requirement.signer.key_names();
                lines.push(format!(
                    "no signature of {} by {keys} has been fetched",
                    requirement.release()
                ));
            }
        }
        lines
    }

    /// Whether every required signature is stored for an installed project that is not in the
    /// lockfile. `release` is `None` if the project was not installed from an archive.
    pub(crate) fn has_all_required(
        &self,
        config: &Config,
        identifiers: &[Iri],
        publisher: Option<&str>,
        release: Option<&SignedRelease>,
    ) -> bool {
        let lookup = |name: &str| self.0.get(name).cloned();
        covering_signers(config, identifiers, publisher).into_iter().all(|signer| {
            release.is_some_and(|release| release.find_valid_signature(signer, lookup).is_some())
        })
    }

    /// Saves the signatures in `directory`. Existing signatures are kept only if `keeps_others`.
    pub(crate) fn save(self, directory: &Path, keeps_others: bool) -> Result<()> {
        if self.0.is_empty() {
            return Ok(());
        }
        let old = Self::read_from(directory)?;
        let mut new = if keeps_others { Self(old.0.clone()) } else { Self::default() };
        new.0.extend(self.0);
        if new == old {
            return Ok(());
        }
        fs::write_atomic(&directory.join(SIGNATURES_FILE), fs::pretty_json(&new)?.as_bytes())
    }
}

fn requirements<'a>(
    config: &Config,
    projects: impl IntoIterator<Item = &'a LockedProject>,
) -> Vec<SignatureRequirement> {
    let mut requirements = Vec::new();
    for project in projects {
        for signer in required_signers(config, project) {
            requirements
                .push(SignatureRequirement { project: project.clone(), signer: signer.clone() });
        }
    }
    requirements
}
