//! Repairing what an audit found. Everything is worked out from archives that have their listed
//! digest, and a value that is present is never replaced.

use std::collections::HashSet;

use kerpin_core::internal::index::{VERSIONS_FILE, VersionList};
use kerpin_core::{Result, Status};
use semver::Version;

use super::audit::Fix;
use super::listing::Edit;
use super::release::{complete, is_incomplete};
use super::{Audit, Finding, Remains, Writer, listing_key};
use crate::backend::publish_tree;
use crate::faults::catch_fault;

impl Writer {
    /// Gives what was repaired, and an audit of what is left.
    pub(crate) fn repair(&self, remains: Remains) -> Result<(Vec<Finding>, Audit)> {
        let before = self.audit(remains)?;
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
                Fix::Listing(folder) => {
                    changed.push(format!("{folder}/{VERSIONS_FILE}"));
                    // A listing that cannot be made to fit stays a fault, and does not stop the others.
                    drop(catch_fault(self.rewrite_listing(folder))?);
                }
                Fix::Manifests(folder, version) => self.rewrite_manifests(folder, version)?,
                Fix::Register(iri) => {
                    changed.push(listing_key(iri));
                    unlisted.push(iri);
                }
                Fix::Signatures(iri, version) => {
                    changed.push(listing_key(iri));
                    self.mend_signatures(iri, version)?;
                }
                Fix::Delete(key) => self.delete(key)?,
                Fix::DeleteRemains(key) => self.delete_remains(key, remains)?,
                Fix::Publish(key) => {
                    if let Some(root) = self.backend.folder() {
                        publish_tree(&root.join(key));
                    }
                }
                // It is rebuilt below, since any other repair may change it too.
                Fix::Catalog => {}
            }
        }
        if !unlisted.is_empty() {
            self.edit_projects(|projects| projects.with(unlisted.iter().copied()))?;
        }
        if self.config()?.catalog {
            self.rebuild_catalog()?;
        }
        self.session.announce(&changed)?;
        let after = self.audit(remains)?;
        let remaining = after.faults.iter().chain(&after.warnings);
        let left: HashSet<_> = remaining.map(|it| (it.code, &it.path)).collect();
        let findings = before.faults.into_iter().chain(before.warnings);
        let fixed = findings.filter(|it| !left.contains(&(it.code, &it.path))).collect();
        Ok((fixed, after))
    }

    /// In a bucket, the audit may be long past, so it looks once more.
    fn delete_remains(&self, key: &str, remains: Remains) -> Result<()> {
        let (folder, version) = key.rsplit_once('/').unwrap_or_default();
        let list = self.listing_in(folder)?.0.unwrap_or_default();
        let is_listed = version.parse().is_ok_and(|version| list.find(&version).is_some());
        if is_listed || self.may_be_arriving(key, remains)? { Ok(()) } else { self.delete(key) }
    }

    fn rewrite_listing(&self, folder: &str) -> Result<()> {
        self.edit_listing(folder, |list| {
            let Some(list) = list else { return Ok((Edit::Keep, ())) };
            let mut completed = list.clone();
            for entry in completed.versions.iter_mut().filter(|entry| is_incomplete(entry)) {
                let key = format!("{folder}/{}", entry.release.version);
                if let Ok(contents) = catch_fault(self.stored_contents(&key, entry))? {
                    complete(entry, &contents);
                }
            }
            // With one archive damaged, digests for only the others would make clients reject them all.
            let lacks = |list: &VersionList, lacking: bool| {
                list.versions.iter().any(|entry| {
                    entry.release.status != Status::Removed
                        && entry.project_digest.is_none() == lacking
                })
            };
            if !lacks(&completed, true) || lacks(list, false) {
                *list = completed;
            }
            Ok((Edit::Save, ()))
        })
    }

    fn rewrite_manifests(&self, folder: &str, version: &Version) -> Result<()> {
        let (project, _) = folder.rsplit_once('/').unwrap_or_default();
        let list = self.listing_in(project)?.0.unwrap_or_default();
        let Some(entry) = list.find(version).filter(|it| it.release.status != Status::Removed)
        else {
            return Ok(());
        };
        for (name, bytes) in self.stored_contents(folder, entry)?.manifest_files.files() {
            self.put(&format!("{folder}/{name}"), bytes)?;
        }
        Ok(())
    }
}
