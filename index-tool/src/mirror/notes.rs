//! Copying what a source says about releases that are here: signatures, tags and deprecations.

use std::collections::HashMap;
use std::sync::Arc;

use kerpin_core::internal::fs::open_at_once;
use kerpin_core::internal::index::VersionList;
use kerpin_core::internal::signatures::{KeyId, Signature, Statement};
use kerpin_core::internal::tasks::all;
use kerpin_core::{Error, ErrorKind, Iri, Result, Status};

use super::copy::DOWNLOADS;
use super::follow::{follow_notes, has_notes_to_follow};
use super::{Mirror, MirrorReport};
use crate::faults::is_outage;
use crate::tree_index::{statement, version_key};

impl Mirror {
    pub(super) async fn follow(
        &self,
        iri: Iri,
        source: Arc<VersionList>,
        report: &mut MirrorReport,
    ) -> Result<()> {
        let Some(ours) = self.index.versions(&iri)? else { return Ok(()) };
        let mut lacking = Vec::new();
        for (statement, key, is_listed) in offered_signatures(&iri, &ours, &source) {
            let file = format!("{}/{}", version_key(&iri, &statement.version), key.file_name());
            // A server refreshes too often to look for lost files.
            if !is_listed || !(self.is_read_through || self.index.has(&file)?) {
                lacking.push((statement, key));
            }
        }
        let fetches: Vec<_> = lacking
            .into_iter()
            .map(|(statement, key)| {
                let mirror = self.clone();
                async move {
                    Ok((mirror.fetch_signature(&statement, key).await, statement.version, key))
                }
            })
            .collect();
        let mut signatures = Vec::new();
        for (fetched, version, key) in all(fetches, open_at_once(DOWNLOADS)).await? {
            let label = format!("{} {version}", iri.short());
            match fetched {
                Ok(signature) => {
                    report.advanced.push(format!("{label} is now signed by {key}"));
                    signatures.push((version, signature));
                }
                Err(error) if is_outage(&error) && !self.is_read_through => return Err(error),
                Err(why) => {
                    report.skipped.push((format!("the signature of {label} by {key}"), why))
                }
            }
        }
        if signatures.is_empty() && !has_notes_to_follow(&ours, &source) {
            return Ok(());
        }
        let changes = self.write(move |writer| {
            writer.add_signatures(&iri, &signatures)?;
            let mut changes = None;
            writer.edit_listing(&iri.index_folder(), |list| {
                changes = follow_notes(&iri, list, &source);
                Ok(changes.is_some())
            })?;
            Ok(changes.unwrap_or_default())
        });
        report.advanced.extend(changes.await?);
        Ok(())
    }

    async fn fetch_signature(&self, statement: &Statement, key: KeyId) -> Result<Signature> {
        let bytes = self.source.signature(&statement.iri, &statement.version, key).await?;
        let missing = || Error::new(ErrorKind::Gone, "it is listed, but its file is missing");
        Signature::by(key, statement, &bytes.ok_or_else(missing)?)
    }
}

/// The source's signatures of releases that are here, each with whether it is listed here too.
fn offered_signatures(
    iri: &Iri,
    ours: &VersionList,
    source: &VersionList,
) -> Vec<(Statement, KeyId, bool)> {
    let theirs: HashMap<_, _> =
        source.versions.iter().map(|entry| (&entry.release.version, entry)).collect();
    let mut offered = Vec::new();
    for here in ours.versions.iter().filter(|entry| entry.release.status != Status::Removed) {
        let same = theirs.get(&here.release.version).filter(|there| there.archive == here.archive);
        let Some((there, project_digest)) =
            same.and_then(|there| Some((there, there.project_digest.or(here.project_digest)?)))
        else {
            continue;
        };
        for name in &there.release.signers {
            if let Ok(key) = name.parse() {
                offered.push((
                    statement(iri, here, project_digest),
                    key,
                    here.release.signers.contains(name),
                ));
            }
        }
    }
    offered
}
