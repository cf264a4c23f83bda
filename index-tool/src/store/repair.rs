//! Repairing what an audit found. Everything is worked out from archives that have their listed
//! digest, and a value that is present is never replaced.

use std::path::Path;

use kerpin_core::internal::index::{INDEX_FILE, ProjectEntry, VERSIONS_FILE};
use kerpin_core::{Result, Status};
use semver::Version;

use super::audit::Fix;
use super::release::{complete, is_incomplete, stored_contents};
use super::writer::{publish_tree, write_public};
use super::{Audit, Finding, Writer, read_versions};

impl Writer {
    /// Gives what was repaired, and an audit of what is left.
    pub(crate) fn repair(&self) -> Result<(Vec<Finding>, Audit)> {
        let before = self.audit()?;
        let findings = before.faults.iter().chain(&before.warnings);
        let mut fixes: Vec<_> = findings.filter_map(|finding| finding.fix.as_ref()).collect();
        fixes.sort();
        fixes.dedup();
        if fixes.is_empty() {
            return Ok((Vec::new(), before));
        }
        let mut projects = None;
        for fix in fixes {
            match fix {
                Fix::Listing(folder) => self.rewrite_listing(folder)?,
                Fix::Manifests(folder, version) => self.rewrite_manifests(folder, version)?,
                Fix::Register(iri) => {
                    let list = projects.take().map_or_else(|| self.projects(), Ok)?;
                    projects.insert(list).projects.push(ProjectEntry::available(iri));
                }
                Fix::Delete(path) => {
                    self.discard(path)?;
                    // Each goes only if that left it empty.
                    path.ancestors()
                        .skip(1)
                        .take_while(|folder| *folder != self.root())
                        .for_each(|folder| drop(std::fs::remove_dir(folder)));
                }
                Fix::Publish(path) => publish_tree(path),
                // It is rebuilt below, since any other repair may change it too.
                Fix::Catalog => {}
            }
        }
        if let Some(projects) = projects {
            self.put_json(&projects, &self.root().join(INDEX_FILE))?;
        }
        self.rebuild_catalog()?;
        self.clear_staging()?;
        let after = self.audit()?;
        let remaining = after.faults.iter().chain(&after.warnings);
        let left: std::collections::HashSet<_> = remaining.map(|it| (it.code, &it.path)).collect();
        let findings = before.faults.into_iter().chain(before.warnings);
        let fixed = findings.filter(|it| !left.contains(&(it.code, &it.path))).collect();
        Ok((fixed, after))
    }

    fn rewrite_listing(&self, folder: &Path) -> Result<()> {
        let Some(mut list) = read_versions(folder)? else { return Ok(()) };
        let mut completed = list.clone();
        for entry in completed.versions.iter_mut().filter(|entry| is_incomplete(entry)) {
            if let Ok(contents) =
                stored_contents(&folder.join(entry.release.version.to_string()), entry)
            {
                complete(entry, &contents);
            }
        }
        // With one archive damaged, digests for only the others would make clients reject them all.
        let lacks = |list: &kerpin_core::internal::index::VersionList, lacking: bool| {
            list.versions.iter().any(|entry| {
                entry.release.status != Status::Removed && entry.project_digest.is_none() == lacking
            })
        };
        if !lacks(&completed, true) || lacks(&list, false) {
            list = completed;
        }
        list.sort();
        self.put_json(&list, &folder.join(VERSIONS_FILE))
    }

    fn rewrite_manifests(&self, folder: &Path, version: &Version) -> Result<()> {
        let list = folder.parent().map(read_versions).transpose()?.flatten().unwrap_or_default();
        let Some(entry) = list.find(version) else { return Ok(()) };
        for (name, bytes) in stored_contents(folder, entry)?.manifest_files.files() {
            let staged = self.scratch()?;
            write_public(&staged, bytes, folder)?;
            self.move_in(&staged, &name.under(folder))?;
        }
        Ok(())
    }
}
