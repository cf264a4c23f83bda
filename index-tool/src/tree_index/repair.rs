//! Repairing what an audit found. Everything is worked out from archives that have their listed
//! digest, and a value that is present is never replaced.

use std::collections::HashSet;

use kerpin_core::internal::index::VERSIONS_FILE;
use kerpin_core::{Iri, Result, Status};
use semver::Version;

use super::audit::{CheckReport, Finding, Fix, Remains, audit, may_be_arriving};
use super::edits::entry_of;
use super::listing::{listing_key, live_entries};
use super::release::{complete, is_incomplete};
use super::writer::Writer;
use crate::backend::publish_tree;
use crate::faults::{catch_fault, if_readable};

/// Returns what was repaired, and an audit of what is left.
pub(crate) fn repair(writer: &Writer, remains: Remains) -> Result<(Vec<Finding>, CheckReport)> {
    let before = audit(writer, remains)?;
    let findings = before.faults.iter().chain(&before.warnings);
    let mut fixes: Vec<_> = findings.filter_map(|finding| finding.fix.as_ref()).collect();
    fixes.sort();
    fixes.dedup();
    if fixes.is_empty() {
        return Ok((Vec::new(), before));
    }
    let (mut unlisted, mut changed) = (Vec::new(), Vec::new());
    for fix in fixes {
        match fix {
            Fix::Listing(directory) => {
                changed.push(format!("{directory}/{VERSIONS_FILE}"));
                // A listing that cannot be made to fit stays a fault, and does not stop the others.
                drop(catch_fault(rewrite_listing(writer, directory))?);
            }
            Fix::Manifests(directory, version) => rewrite_manifests(writer, directory, version)?,
            Fix::Register(iri) => {
                changed.push(listing_key(iri));
                unlisted.push(iri);
            }
            Fix::Signatures(iri, version) => {
                changed.push(listing_key(iri));
                mend_signatures(writer, iri, version)?;
            }
            Fix::Delete(key) => writer.delete(key)?,
            Fix::DeleteRemains(key) => delete_remains(writer, key, remains)?,
            Fix::Publish(key) => {
                if let Some(root) = writer.backend.directory() {
                    publish_tree(&root.join(key));
                }
            }
            // It is rebuilt below, since any other repair may change it too.
            Fix::Catalog => {}
        }
    }
    writer.register(&unlisted)?;
    if writer.config()?.catalog {
        writer.rebuild_catalog()?;
    }
    writer.session.announce(&changed)?;
    let after = audit(writer, remains)?;
    let remaining = after.faults.iter().chain(&after.warnings);
    let left: HashSet<_> = remaining.map(|it| (it.code, &it.path)).collect();
    let findings = before.faults.into_iter().chain(before.warnings);
    let fixed = findings.filter(|it| !left.contains(&(it.code, &it.path))).collect();
    Ok((fixed, after))
}

/// In a bucket, the audit may be long past, so it looks once more.
fn delete_remains(writer: &Writer, key: &str, remains: Remains) -> Result<()> {
    let (directory, version) = key.rsplit_once('/').unwrap_or_default();
    let list = writer.listing_in(directory)?.0.unwrap_or_default();
    let is_listed = version.parse().is_ok_and(|version| list.find(&version).is_some());
    if is_listed || may_be_arriving(writer, key, remains)? { Ok(()) } else { writer.delete(key) }
}

fn rewrite_listing(writer: &Writer, directory: &str) -> Result<bool> {
    writer.edit_listing(directory, |list| {
        let mut completed = list.clone();
        for entry in completed.versions.iter_mut().filter(|entry| is_incomplete(entry)) {
            let key = format!("{directory}/{}", entry.release.version);
            if let Some(contents) = if_readable(writer.stored_contents(&key, entry))? {
                complete(entry, &contents);
            }
        }
        // With one archive damaged, digests for only the others would make clients reject them all.
        if live_entries(&completed).all(|entry| entry.project_digest.is_some())
            || live_entries(list).any(|entry| entry.project_digest.is_some())
        {
            *list = completed;
        }
        Ok(!list.versions.is_empty())
    })
}

fn rewrite_manifests(writer: &Writer, directory: &str, version: &Version) -> Result<()> {
    let (project, _) = directory.rsplit_once('/').unwrap_or_default();
    let list = writer.listing_in(project)?.0.unwrap_or_default();
    let Some(entry) = list.find(version).filter(|it| it.release.status != Status::Removed) else {
        return Ok(());
    };
    for (name, bytes) in writer.stored_contents(directory, entry)?.manifest_files.files() {
        writer.put(&format!("{directory}/{name}"), bytes)?;
    }
    Ok(())
}

/// Makes a release's entry list the valid signatures that it has, and deletes the others.
fn mend_signatures(writer: &Writer, iri: &Iri, version: &Version) -> Result<()> {
    let Ok(statement) = writer.statement_of(iri, version)? else { return Ok(()) };
    let mut invalid = Vec::new();
    writer.edit_listing(&iri.index_folder(), |list| {
        let Ok(entry) = entry_of(iri, list, version) else { return Ok(false) };
        let stored = writer.stored_signatures(&statement)?;
        (entry.release.signers, invalid) = (stored.signers, stored.invalid);
        Ok(true)
    })?;
    invalid.iter().try_for_each(|key| writer.delete(key))
}
