//! Repairs the problems that an audit found.
//!
//! Repairs use only archives that match their listed digest. A value that is present in a version
//! list is never replaced.

use std::collections::HashSet;

use kerpin_core::internal::index::VERSIONS_FILE;
use kerpin_core::{Iri, Result, Status};
use semver::Version;

use super::audit::{CheckReport, Finding, Fix, UnfinishedUploads, audit, may_be_uploading};
use super::edits::entry_of;
use super::listing::{listing_key, live_entries};
use super::release::is_incomplete;
use super::writer::Writer;
use crate::backend::make_tree_public;
use crate::faults::{catch_invalid, if_readable};

/// Repairs the index. Returns the findings that were fixed, and a report of the remaining findings.
pub(crate) fn repair(
    writer: &Writer,
    unfinished: UnfinishedUploads,
) -> Result<(Vec<Finding>, CheckReport)> {
    let before = audit(writer, unfinished)?;
    let findings = before.faults.iter().chain(&before.warnings);
    let mut fixes: Vec<_> = findings.filter_map(|finding| finding.fix.as_ref()).collect();
    fixes.sort();
    fixes.dedup();
    if fixes.is_empty() {
        return Ok((Vec::new(), before));
    }
    let (mut unlisted, mut changed, mut unlogged) = (Vec::new(), Vec::new(), Vec::new());
    for fix in fixes {
        match fix {
            Fix::Listing(directory) => {
                changed.push(format!("{directory}/{VERSIONS_FILE}"));
                // A version list that is still too large stays in the report. Other fixes continue.
                drop(catch_invalid(rewrite_listing(writer, directory))?);
            }
            Fix::Manifests(directory, version) => rewrite_manifests(writer, directory, version)?,
            Fix::Register(iri) => {
                changed.push(listing_key(iri));
                unlisted.push(iri);
            }
            Fix::Signatures(iri, version) => {
                changed.push(listing_key(iri));
                unlogged.push(iri.clone());
                repair_signatures(writer, iri, version)?;
            }
            Fix::Log(iri) => unlogged.extend(iri.clone()),
            Fix::Delete(key) => writer.delete(key)?,
            Fix::DeleteAbandoned(key) => delete_abandoned(writer, key, unfinished)?,
            Fix::MakePublic(key) => {
                if let Some(root) = writer.backend.directory() {
                    make_tree_public(&root.join(key));
                }
            }
            // The catalog is rebuilt below, because any other repair may also change it.
            Fix::Catalog => {}
        }
    }
    writer.register(&unlisted)?;
    if writer.config()?.catalog {
        writer.rebuild_catalog()?;
    }
    writer.session.record_changes(&changed)?;
    unlogged.sort();
    unlogged.dedup();
    writer.log_changes(&unlogged)?;
    let after = audit(writer, unfinished)?;
    let remaining = after.faults.iter().chain(&after.warnings);
    let unfixed: HashSet<_> = remaining.map(|it| (it.code, &it.path)).collect();
    let findings = before.faults.into_iter().chain(before.warnings);
    let fixed = findings.filter(|it| !unfixed.contains(&(it.code, &it.path))).collect();
    Ok((fixed, after))
}

/// Deletes an abandoned version directory. In a bucket, another writer may have started to use the
/// directory since the audit, so this checks again.
fn delete_abandoned(writer: &Writer, key: &str, unfinished: UnfinishedUploads) -> Result<()> {
    let (directory, version) = key.rsplit_once('/').unwrap_or_default();
    let list = writer.listing_in(directory)?.0.unwrap_or_default();
    let is_listed = version.parse().is_ok_and(|version| list.find(&version).is_some());
    if is_listed || may_be_uploading(writer, key, unfinished)? {
        Ok(())
    } else {
        writer.delete(key)
    }
}

fn rewrite_listing(writer: &Writer, directory: &str) -> Result<bool> {
    writer.rewrite_listing(directory, |list| {
        let mut completed = list.clone();
        for entry in completed.versions.iter_mut().filter(|entry| is_incomplete(entry)) {
            let key = format!("{directory}/{}", entry.release.version);
            if let Some(contents) = if_readable(writer.stored_contents(&key, entry))? {
                entry.complete(&contents);
            }
        }
        // Clients reject a list in which only some entries have a digest. So a corrupt archive must
        // not cause digests to be added for the other releases only.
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

/// Lists exactly the valid signatures in a release's entry, and deletes invalid signature files.
fn repair_signatures(writer: &Writer, iri: &Iri, version: &Version) -> Result<()> {
    let Ok(statement) = writer.statement_of(iri, version)? else { return Ok(()) };
    let mut invalid = Vec::new();
    writer.edit_listing(iri, |list| {
        let Ok(entry) = entry_of(iri, list, version) else { return Ok(false) };
        let stored = writer.stored_signatures(&statement)?;
        (entry.release.signers, invalid) = (stored.signers, stored.invalid);
        Ok(true)
    })?;
    invalid.iter().try_for_each(|key| writer.delete(key))
}
