//! A signature as Kerpin keeps it, and the check that it covers a release.

use semver::Version;
use serde::{Deserialize, Serialize};

use crate::digest::Digest;
use crate::lockfile::LockedProject;
use crate::model::{Iri, standard};
use crate::signatures::{KeyId, Signature, Statement};
use crate::workspace::Signer;

/// A signature, with the parts of its statement that a lockfile may lack or spell differently.
/// It is verified at every use, so it does not matter where it was kept.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Evidence {
    pub(super) iri: Iri,
    pub(super) project_digest: Digest,
    pub(super) signature: String,
}

/// A release that can have a signature: one archive, with an IRI and a semantic version.
pub(crate) struct SignedRelease {
    pub(crate) iri: Iri,
    pub(crate) version: Version,
    pub(crate) kpar_digest: Digest,
}

impl SignedRelease {
    /// Returns `None` unless every source of `project` is the same archive.
    pub(super) fn of(project: &LockedProject) -> Option<Self> {
        let archive = project.sources.first()?.pin()?;
        if project.sources.iter().any(|source| source.pin() != Some(archive)) {
            return None;
        }
        let iri = project.identifiers.first()?.clone();
        Some(Self { iri, version: project.semver()?, kpar_digest: archive.digest })
    }

    /// The spellings under which an index may list the release, and a key may have signed it.
    pub(super) fn iris(&self) -> Vec<Iri> {
        standard::spellings(&self.iri)
    }

    pub(super) fn statement(&self, iri: &Iri, project_digest: Digest) -> Statement {
        let (version, kpar_digest) = (self.version.clone(), self.kpar_digest);
        Statement { iri: iri.clone(), version, kpar_digest, project_digest }
    }

    /// The name under which the signature by `key` is kept, in `.sysand/` and in the cache.
    pub(super) fn record_name(&self, key: KeyId) -> String {
        format!("{} {} {} {key}", self.iri.short(), self.version, self.kpar_digest.hex())
    }

    /// Returns the first valid signature by a key of `signer`, among those that `recall` finds.
    pub(super) fn find_evidence(
        &self,
        signer: &Signer,
        recall: impl Fn(&str) -> Option<Evidence>,
    ) -> Option<(String, Evidence)> {
        for (key, _) in &signer.keys {
            let name = self.record_name(*key);
            if let Some(evidence) = recall(&name)
                && self.iris().contains(&evidence.iri)
            {
                let statement = self.statement(&evidence.iri, evidence.project_digest);
                if Signature::by(*key, &statement, evidence.signature.as_bytes()).is_ok() {
                    return Some((name, evidence));
                }
            }
        }
        None
    }
}
