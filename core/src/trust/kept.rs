//! The signatures that are kept in `.sysand/`, and finding those that are still needed.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::demand::Demand;
use super::evidence::{Evidence, SignedRelease};
use super::policy::{covering_signers, required_signers, warn_of_misspelt_publishers};
use crate::download::Fetcher;
use crate::fs::{self, Text};
use crate::lockfile::LockedProject;
use crate::model::Iri;
use crate::workspace::Config;
use crate::{Result, Session, limits, tasks};

/// In `.sysand/`, so that what is installed can be checked again with no cache and no index.
pub(crate) const SIGNATURES_FILE: &str = "kerpin-signatures.json";
const CHECKS: usize = 32;

/// By release and key.
#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Signatures(BTreeMap<String, Evidence>);

impl Signatures {
    /// Those in the environment `folder`. A damaged file only means that they are sought again.
    pub(crate) fn kept_in(directory: &Path) -> Result<Self> {
        let bytes = fs::read_bytes(&directory.join(SIGNATURES_FILE), limits::LISTING)?;
        let text = Text::decode(&bytes.unwrap_or_default(), SIGNATURES_FILE);
        Ok(text.and_then(|text| text.json()).unwrap_or_default())
    }

    /// The signatures that `projects` need: from among these, the cache, or an index.
    pub(crate) async fn required_for(
        self,
        session: &Session,
        config: &Config,
        projects: &[&LockedProject],
    ) -> Result<Self> {
        warn_of_misspelt_publishers(config, projects, session.progress());
        let demands = demands(config, projects.iter().copied());
        if demands.is_empty() {
            return Ok(Self::default());
        }
        let (kept, fetcher) =
            (Arc::new(self), Fetcher::new(session, config, projects.iter().copied()));
        let meet = |demand: Demand| {
            let (kept, fetcher) = (kept.clone(), fetcher.clone());
            async move {
                let cache = &fetcher.client.cache;
                let in_cache = |name: &str| cache.recall_json(&format!("SIGNATURE {name}"));
                if let Some(found) = demand.met_by(in_cache) {
                    return Ok(found);
                }
                let (name, evidence) = match demand.met_by(|name| kept.0.get(name).cloned()) {
                    Some(found) => found,
                    None => match demand.seek(&fetcher).await {
                        Ok(found) => found,
                        Err(error) => {
                            return Err(fetcher.with_contact(&demand.project, error).await);
                        }
                    },
                };
                cache.remember_json(&format!("SIGNATURE {name}"), &evidence);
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
        let mut lines = Vec::new();
        for demand in demands(config, projects) {
            if demand.met_by(|name| self.0.get(name).cloned()).is_none() {
                let keys = demand.signer.key_names();
                lines.push(format!(
                    "no signature of {} by {keys} has been fetched",
                    demand.release()
                ));
            }
        }
        lines
    }

    /// Whether these cover an installed project that the lockfile does not describe. `release` is
    /// `None` if the project was not installed from an archive.
    pub(crate) fn cover(
        &self,
        config: &Config,
        identifiers: &[Iri],
        publisher: Option<&str>,
        release: Option<&SignedRelease>,
    ) -> bool {
        let recall = |name: &str| self.0.get(name).cloned();
        covering_signers(config, identifiers, publisher).into_iter().all(|signer| {
            release.is_some_and(|release| release.find_evidence(signer, recall).is_some())
        })
    }

    /// Adds them to those in `folder`, and drops the rest unless `keeps_others`.
    pub(crate) fn save(self, directory: &Path, keeps_others: bool) -> Result<()> {
        if self.0.is_empty() {
            return Ok(());
        }
        let old = Self::kept_in(directory)?;
        let mut new = if keeps_others { Self(old.0.clone()) } else { Self::default() };
        new.0.extend(self.0);
        if new == old {
            return Ok(());
        }
        fs::write_atomic(&directory.join(SIGNATURES_FILE), fs::pretty_json(&new)?.as_bytes())
    }
}

fn demands<'a>(
    config: &Config,
    projects: impl IntoIterator<Item = &'a LockedProject>,
) -> Vec<Demand> {
    let mut demands = Vec::new();
    for project in projects {
        for signer in required_signers(config, project) {
            demands.push(Demand { project: project.clone(), signer: signer.clone() });
        }
    }
    demands
}
