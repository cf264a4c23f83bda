//! Auditing one release: its archive, against its entry and the manifests beside it.

use std::collections::BTreeSet;

use kerpin_core::internal::fetch::VerifiedArchive;
use kerpin_core::internal::index::{ARCHIVE_FILE, VERSIONS_FILE, VersionEntry};
use kerpin_core::internal::kpar::{Contents, ManifestFiles, Severity, validate};
use kerpin_core::internal::model::{INFO_FILE, META_FILE};
use kerpin_core::internal::signatures::Statement;
use kerpin_core::{ErrorKind, Iri, Result};

use super::Finding;
use super::audit::{Auditor, Fix};
use super::signatures::{StoredSignatures, statement};
use crate::backend::Links;
use crate::faults::catch_fault;

impl Auditor<'_> {
    /// Reads the archive at `key`, and warns of what keeps sysand from installing it.
    fn contents(&mut self, stored: &VerifiedArchive, key: &str) -> Result<Contents> {
        let validation = validate(stored.bytes()?, stored.origin(), None);
        for problem in validation.problems.iter().filter(|it| it.severity == Severity::BreaksSysand)
        {
            let message = format!(
                "{}; publish a corrected version, and yank this one",
                problem.error.one_line()
            );
            self.audit.warnings.push(Finding::new("breaks-sysand", key, message, None));
        }
        let is_safe = validation.at_least(Severity::Broken).next().is_none();
        match validation.contents {
            Some(contents) if is_safe => Ok(contents),
            // Reading it as a client would gives the client's own error.
            _ => Contents::verify(&mut stored.open()?),
        }
    }

    fn signatures(
        &mut self,
        folder: &str,
        entry: &VersionEntry,
        statement: &Statement,
    ) -> Result<()> {
        let StoredSignatures { signers, invalid } = self.index.stored_signatures(statement)?;
        let (listed, mut faults) = (&entry.release.signers, Vec::new());
        faults.extend(invalid.iter().map(|key| {
            (key.as_str(), "it is not that key's signature of this release".to_owned())
        }));
        faults.extend(
            listed
                .iter()
                .filter(|key| !signers.contains(key))
                .map(|key| (folder, format!("it lacks the signature by {key}"))),
        );
        faults.extend(
            signers
                .iter()
                .filter(|key| !listed.contains(key))
                .map(|key| (folder, format!("its signature by {key} is not listed"))),
        );
        for (key, message) in faults {
            let fix = Fix::Signatures(statement.iri.clone(), statement.version.clone());
            self.fault("signature", key, message, Some(fix));
        }
        Ok(())
    }

    pub(super) fn release(
        &mut self,
        folder: &str,
        entry: &VersionEntry,
        iri: Option<&Iri>,
    ) -> Result<()> {
        self.audit.releases += 1;
        self.readable(folder);
        for name in [ARCHIVE_FILE, INFO_FILE, META_FILE] {
            self.readable(&format!("{folder}/{name}"));
        }
        let (index, archive) = (self.index, format!("{folder}/{ARCHIVE_FILE}"));
        let stored = index.stored_archive(folder, entry);
        let contents = match stored.and_then(|stored| self.contents(&stored, &archive)) {
            Ok(contents) => contents,
            Err(error) => {
                let found = index.backend.stamp(&archive, Links::Follow)?;
                let code = match (error.kind(), found) {
                    (_, None) => "missing-file",
                    (ErrorKind::DigestMismatch(_), _) => "kpar-digest",
                    (_, Some(found)) if found.size != entry.archive.size => "kpar-size",
                    _ => "invalid-archive",
                };
                return self.error(code, &archive, &error);
            }
        };
        if let Some(listed) = entry.project_digest
            && let Err(error) = contents.check_digest(listed, &index.backend.location(&archive))
        {
            self.error("project-digest", &archive, &error)?;
        }
        for field in disagreements(entry, &contents, iri) {
            let version = &entry.release.version;
            let message = format!("its {field} is not what `{VERSIONS_FILE}` says of {version}");
            self.fault("entry", &archive, message, None);
        }
        if let Some(iri) = iri {
            self.signatures(
                folder,
                entry,
                &statement(iri, entry, contents.project_digest.current),
            )?;
        }
        let beside = catch_fault(index.stored_manifests(folder))?;
        if !beside.is_ok_and(|beside| says_the_same(&beside, &contents)) {
            let fix = Fix::Manifests(folder.to_owned(), entry.release.version.clone());
            let message =
                format!("its `{INFO_FILE}` or `{META_FILE}` is missing, or is not the archive's");
            self.fault("manifest", folder, message, Some(fix));
        }
        Ok(())
    }
}

fn says_the_same(beside: &ManifestFiles, contents: &Contents) -> bool {
    let digest =
        beside.manifest.project_digest(|name| contents.files.get(&name.parse().ok()?).copied());
    digest == Some(contents.project_digest)
}

fn disagreements(
    entry: &VersionEntry,
    contents: &Contents,
    iri: Option<&Iri>,
) -> Vec<&'static str> {
    let (info, exports) = (&contents.manifest().info, contents.manifest().meta.exports());
    let implied = iri.and_then(Iri::names).map(|(publisher, _)| {
        Iri::from_names(info.publisher.as_deref().unwrap_or(publisher), &info.name)
    });
    let are_exports = |listed: &Vec<_>| BTreeSet::from_iter(listed) == exports.iter().collect();
    let agreements = [
        ("`version`", info.version == entry.release.version.to_string()),
        ("`usage`", entry.usage.parse().is_ok_and(|usages| usages == info.usage)),
        ("`name`", entry.name.as_ref().is_none_or(|name| *name == info.name)),
        ("`publisher`", entry.name.is_none() || entry.publisher == info.publisher),
        ("`exports`", entry.exports.as_ref().is_none_or(are_exports)),
        ("IRI", implied.is_none_or(|implied| implied.as_ref() == iri)),
    ];
    agreements.into_iter().filter(|(_, agrees)| !agrees).map(|(field, _)| field).collect()
}
