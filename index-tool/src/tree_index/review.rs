//! Checks the new releases of a plan against the index's other releases and its upload rules.

use std::collections::HashMap;

use kerpin_core::internal::index::VersionList;
use kerpin_core::internal::kpar::Archive;
use kerpin_core::internal::publish::{
    Submission, UploadRule, baseline, check_dependencies, projects_to_check,
};
use kerpin_core::internal::signatures::Signature;
use kerpin_core::{Error, Iri, Result};
use semver::Version;

use super::listing::version_key;
use super::plan::AddPlan;
use super::reader::TreeIndex;
use super::release::NewRelease;
use crate::faults::catch_invalid;

#[derive(Default)]
pub(crate) struct Review {
    pub(crate) warnings: Vec<String>,
    /// The ways in which the releases break the upload rules. If there are any, the plan must not
    /// be committed.
    pub(crate) violations: Vec<Error>,
}

/// Reviews each new release of `plan`.
///
/// A dependency that the publisher may not read counts as absent, so that no message reveals it.
pub(crate) fn review(
    index: &TreeIndex,
    plan: &AddPlan,
    may_read: &dyn Fn(&Iri) -> bool,
) -> Result<Review> {
    let new: Vec<_> =
        plan.releases.iter().filter(|(_, it)| it.is_new()).map(|(it, _)| it).collect();
    let (mut stored, mut review) = (HashMap::new(), Review::default());
    if new.is_empty() {
        return Ok(review);
    }
    let rules = index.upload_rules()?;
    let by_version: HashMap<_, _> = new.iter().map(|it| ((&it.iri, it.version()), *it)).collect();
    for release in &new {
        for iri in projects_to_check(&release.entry) {
            if !plan.listings.contains_key(&iri) && !stored.contains_key(&iri) {
                let mut list = None;
                if may_read(&iri) {
                    list = catch_invalid(index.versions(&iri))?.ok().flatten();
                }
                stored.insert(iri, list.unwrap_or_default());
            }
        }
        let versions_of = |iri: &Iri| plan.listings.get(iri).map(|it| &it.list).or(stored.get(iri));
        let found = check_dependencies(&release.iri, &release.entry, versions_of);
        if !rules.has(UploadRule::Dependencies) {
            review.warnings.extend(found.unpublished.into_iter().map(|(_, message)| message));
        }
        review.warnings.extend(found.clashes);
        if rules.required.is_empty() {
            continue;
        }
        let Some(archive) = release.open().transpose()? else { continue };
        let mut baseline = None;
        if let Some(list) = versions_of(&release.iri).filter(|_| rules.has(UploadRule::Semver)) {
            baseline = open_baseline(index, release, list, &by_version);
        }
        let signer = release.signature.as_ref().map(Signature::key);
        let submission =
            Submission { iri: &release.iri, entry: &release.entry, signer, archive, baseline };
        review.violations.extend(rules.violations(submission, versions_of)?);
    }
    Ok(review)
}

/// Opens the release that `release` claims to be compatible with. It may be one of the `new` releases.
fn open_baseline(
    index: &TreeIndex,
    release: &NewRelease,
    list: &VersionList,
    new: &HashMap<(&Iri, &Version), &NewRelease>,
) -> Option<(Version, Result<Archive>)> {
    let entry = baseline(&list.versions, &release.entry)?;
    let version = &entry.release.version;
    let archive = match new.get(&(&release.iri, version)) {
        Some(sibling) => sibling.open()?,
        None => index
            .stored_archive(&version_key(&release.iri, version), entry)
            .and_then(|it| it.into_files(version)),
    };
    Some((version.clone(), archive))
}
