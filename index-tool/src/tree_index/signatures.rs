//! Signatures: files beside an archive, which its entry lists by key.

use kerpin_core::internal::index::VersionEntry;
use kerpin_core::internal::limits;
use kerpin_core::internal::signatures::{KeyId, Signature, Statement};
use kerpin_core::{Digest, Error, Iri, Result, Status};
use semver::Version;

use super::listing::Edit;
use super::status::no_such_version;
use super::{TreeIndex, Writer, version_key};
use crate::faults::catch_fault;

pub(crate) fn statement(iri: &Iri, entry: &VersionEntry, project_digest: Digest) -> Statement {
    let (iri, version) = (iri.clone(), entry.release.version.clone());
    Statement { iri, version, kpar_digest: entry.archive.digest, project_digest }
}

/// The signature files of one release.
#[derive(Default)]
pub(super) struct StoredSignatures {
    /// The keys of those that are valid, sorted.
    pub(super) signers: Vec<String>,
    pub(super) invalid: Vec<String>,
}

impl TreeIndex {
    /// What signing a release would vouch for, worked out from its very archive. The inner error says
    /// that there is no such release.
    pub(crate) fn statement_of(&self, iri: &Iri, version: &Version) -> Result<Result<Statement>> {
        let Some(list) = self.versions(iri)? else { return Ok(Err(self.not_listed(iri))) };
        let Some(entry) = list.find(version) else {
            return Ok(Err(no_such_version(iri, version, &list)));
        };
        if entry.release.status == Status::Removed {
            let message = format!("{} {version} is {}", iri.short(), entry.release.standing());
            return Ok(Err(Error::input(message).hint("sign a release that has files")));
        }
        let contents = self.stored_contents(&version_key(iri, version), entry)?;
        Ok(Ok(statement(iri, entry, contents.project_digest.current)))
    }

    pub(super) fn stored_signatures(&self, statement: &Statement) -> Result<StoredSignatures> {
        let (folder, mut found) =
            (version_key(&statement.iri, &statement.version), StoredSignatures::default());
        for child in
            self.backend.children(&folder)?.iter().filter(|child| KeyId::is_file_name(&child.name))
        {
            let key = format!("{folder}/{}", child.name);
            let file = catch_fault(self.backend.read(&key, limits::SIGNATURE))?.ok().flatten();
            match file.and_then(|(_, bytes)| Signature::of(statement, &bytes).ok()) {
                Some(signature) if signature.key().file_name() == child.name => {
                    found.signers.push(signature.key().to_string())
                }
                _ => found.invalid.push(key),
            }
        }
        found.signers.sort();
        Ok(found)
    }
}

impl Writer {
    /// Stores signatures of releases of `iri`, and then lists them. Says whether any was not listed yet.
    pub(crate) fn add_signatures(
        &self,
        iri: &Iri,
        signatures: &[(Version, Signature)],
    ) -> Result<bool> {
        self.each(signatures, |(version, signature)| {
            let key = format!("{}/{}", version_key(iri, version), signature.key().file_name());
            self.put(&key, signature.as_str().as_bytes())
        })?;
        self.edit_listing(&iri.index_folder(), |list| {
            let entries = list.as_mut().map_or(&mut [][..], |list| &mut list.versions);
            let mut is_new = false;
            for (version, signature) in signatures {
                let Ok(position) =
                    entries.binary_search_by(|entry| version.cmp(&entry.release.version))
                else {
                    continue;
                };
                let (signers, key) =
                    (&mut entries[position].release.signers, signature.key().to_string());
                if !signers.contains(&key) {
                    signers.push(key);
                    signers.sort();
                    is_new = true;
                }
            }
            Ok((Edit::save_if(is_new), is_new))
        })
    }

    /// Makes a release's entry list the valid signatures that it has, and deletes the others.
    pub(super) fn mend_signatures(&self, iri: &Iri, version: &Version) -> Result<()> {
        let Ok(statement) = self.statement_of(iri, version)? else { return Ok(()) };
        let invalid = self.edit_listing(&iri.index_folder(), |list| {
            let StoredSignatures { signers, invalid } = self.stored_signatures(&statement)?;
            let mut entries = list.iter_mut().flat_map(|list| &mut list.versions);
            if let Some(entry) = entries.find(|entry| entry.release.version == *version) {
                entry.release.signers = signers;
            }
            Ok((Edit::Save, invalid))
        })?;
        invalid.iter().try_for_each(|key| self.delete(key))
    }
}
