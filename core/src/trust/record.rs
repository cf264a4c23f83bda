//! Defines a stored signature, and checks that it is valid for a release.

use semver::Version;
use serde::{Deserialize, Serialize};

use crate::digest::Digest;
use crate::lockfile::LockedProject;
use crate::model::{Iri, standard};
use crate::signatures::{KeyId, Signature, Statement};
use crate::workspace::Signer;

/// A signature, with the parts of its statement that a lockfile may omit or spell differently.
///
/// The signature is verified every time it is used, so its storage does not have to be trusted.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct SignatureRecord {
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

    /// Returns the spellings of the IRI under which the release may be listed and signed.
    pub(super) fn iris(&self) -> Vec<Iri> {
        standard::spellings(&self.iri)
    }

    pub(super) fn statement(&self, iri: &Iri, project_digest: Digest) -> Statement {
        let (version, kpar_digest) = (self.version.clone(), self.kpar_digest);
        Statement { iri: iri.clone(), version, kpar_digest, project_digest }
    }

    /// Returns the name under which the signature by `key` is stored, in `.sysand/` and the cache.
    pub(super) fn record_name(&self, key: KeyId) -> String {
        format!("{} {} {} {key}", self.iri.short(), self.version, self.kpar_digest.hex())
    }

    /// Returns the first valid signature by a key of `signer`, among those that `lookup` finds.
    pub(super) fn find_valid_signature(
        &self,
        signer: &Signer,
        lookup: impl Fn(&str) -> Option<SignatureRecord>,
    ) -> Option<(String, SignatureRecord)> {
        for (key, _) in &signer.keys {
            let name = self.record_name(*key);
            if let Some(record) = lookup(&name)
                && self.iris().contains(&record.iri)
            {
                let statement = self.statement(&record.iri, record.project_digest);
                if Signature::by(*key, &statement, record.signature.as_bytes()).is_ok() {
                    return Some((name, record));
                }
            }
        }
        None
    }
}
