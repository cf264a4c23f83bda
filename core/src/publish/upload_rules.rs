//! Decides whether a new release meets the upload rules in its index's settings.
//!
//! Each rule turns a release check that is usually a warning into an error. `publish`, `index add`
//! and the server all call [`UploadRules::violations`]. No rule uses the publisher's project
//! directory, because an index has only the archive, and all three must get the same result.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use semver::Version;
use serde_json::{Value, json};

use super::dependencies::check_dependencies;
use super::review::check_standalone;
use crate::check::Level;
use crate::comparison::{Snapshot, compare};
use crate::diff::{NameChange, code_span, previous_compatible};
use crate::index::{IndexConfig, VersionEntry, VersionList};
use crate::kpar::{Archive, ManifestFiles};
use crate::model::Iri;
use crate::outlines::{LockedOutlines, ProjectText};
use crate::signatures::KeyId;
use crate::{Error, ErrorKind, Result, Session, Settings, Silent};

const MAX_CHECK_ERRORS: usize = 10;

/// Something that an index can require of every new release.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum UploadRule {
    /// The manifest names a licence.
    License,
    /// One of the index's keys has signed the release.
    Signature,
    /// `kerpin check` finds no error in the archive.
    Check,
    /// The index has a release for each dependency.
    Dependencies,
    /// The version is large enough for the changes since the previous release.
    Semver,
}

/// The upload rules of one index.
#[derive(Debug, Clone, Default)]
pub struct UploadRules {
    /// The rules that the index applies.
    pub required: BTreeSet<UploadRule>,
    /// The keys that [`UploadRule::Signature`] accepts.
    pub signers: Vec<KeyId>,
    /// The values in the settings that are neither a known rule nor a key's fingerprint.
    pub unknown: Vec<String>,
}

/// A new release, with the data that the rules need.
pub struct Submission<'a> {
    /// The release's project.
    pub iri: &'a Iri,
    /// The release's entry.
    pub entry: &'a VersionEntry,
    /// The key of the release's verified signature.
    pub signer: Option<KeyId>,
    /// The release's archive.
    pub archive: Archive,
    /// The version and the archive of the release that [`baseline`] selects. It is needed only for
    /// [`UploadRule::Semver`].
    pub baseline: Option<(Version, Result<Archive>)>,
}

/// Returns the release among `entries` that `entry` claims to be compatible with.
pub fn baseline<'a>(
    entries: impl IntoIterator<Item = &'a VersionEntry> + Clone,
    entry: &VersionEntry,
) -> Option<&'a VersionEntry> {
    let previous = previous_compatible(
        entries.clone().into_iter().map(|it| &it.release),
        &entry.release.version,
    )?;
    entries.into_iter().find(|it| it.release.version == previous.version)
}

impl UploadRule {
    /// Every rule.
    pub const ALL: [Self; 5] =
        [Self::License, Self::Signature, Self::Check, Self::Dependencies, Self::Semver];

    /// Returns the name that the settings and `--require` use.
    pub fn name(self) -> &'static str {
        match self {
            Self::License => "license",
            Self::Signature => "signature",
            Self::Check => "check",
            Self::Dependencies => "dependencies",
            Self::Semver => "semver",
        }
    }
}

impl FromStr for UploadRule {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        Self::ALL.into_iter().find(|rule| rule.name() == text).ok_or(())
    }
}

/// Parses each item of a setting, and adds the invalid items to `unknown`.
fn parse_list<T: FromStr>(setting: Option<&Value>, unknown: &mut Vec<String>) -> Vec<T> {
    let items = match setting {
        None => &[][..],
        Some(Value::Array(items)) => items,
        Some(single) => std::slice::from_ref(single),
    };
    let mut parsed = Vec::new();
    for item in items {
        match item.as_str().and_then(|text| text.parse().ok()) {
            Some(value) => parsed.push(value),
            None => unknown.push(item.to_string()),
        }
    }
    parsed
}

/// Returns the value of a setting that lists `items`. An empty list is omitted from the settings.
pub fn list_setting(items: impl IntoIterator<Item = impl fmt::Display>) -> Option<Value> {
    let texts: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    (!texts.is_empty()).then(|| json!(texts))
}

impl UploadRules {
    /// Reads the rules from an index's settings.
    pub fn of(config: &IndexConfig) -> Self {
        let mut unknown = Vec::new();
        let required = parse_list(config.require.as_ref(), &mut unknown).into_iter().collect();
        let signers = parse_list(config.signers.as_ref(), &mut unknown);
        Self { required, signers, unknown }
    }

    /// Whether the index applies `rule`.
    pub fn has(&self, rule: UploadRule) -> bool {
        self.required.contains(&rule)
    }

    /// Returns an error for each way in which `release` breaks a rule.
    ///
    /// `versions_of` is as for [`check_dependencies`]. The outer error means that a rule could not
    /// be checked.
    pub fn violations<'a>(
        &self,
        mut release: Submission<'_>,
        versions_of: impl Fn(&Iri) -> Option<&'a VersionList>,
    ) -> Result<Vec<Error>> {
        let label = format!("{} {}", release.iri.short(), release.entry.release.version);
        let mut violations = Vec::new();
        for rule in &self.required {
            let found = match rule {
                UploadRule::License => Vec::from_iter(check_license(&mut release.archive)?),
                UploadRule::Signature => Vec::from_iter(self.check_signer(release.signer)),
                UploadRule::Check => check_model(&mut release.archive)?,
                UploadRule::Dependencies => check_published(&release, &versions_of),
                UploadRule::Semver => Vec::from_iter(check_version(&mut release)?),
            };
            let context = format!("{label} breaks the index's rule `{}`", rule.name());
            violations.extend(found.into_iter().map(|error| error.context(&context)));
        }
        Ok(violations)
    }

    fn check_signer(&self, signer: Option<KeyId>) -> Option<Error> {
        let message = match signer {
            Some(key) if self.signers.contains(&key) => return None,
            Some(key) => format!("it is signed by the key {key}, which the index does not accept"),
            None => "it is not signed".to_owned(),
        };
        Some(Error::input(message).hint(
            "pass `--sign-key FILE` with a key that the index's maintainer has added with `kerpin index settings --signer`",
        ))
    }
}

fn check_license(archive: &mut Archive) -> Result<Option<Error>> {
    let info = ManifestFiles::read(archive)?.manifest.info;
    if info.license.is_some_and(|license| !license.trim().is_empty()) {
        return Ok(None);
    }
    Ok(Some(Error::input("it has no licence").hint(
        "run `kerpin info license --set LICENCE` with an SPDX identifier such as `MIT`, or with \
         `LicenseRef-Proprietary`, and build again",
    )))
}

fn check_model(archive: &mut Archive) -> Result<Vec<Error>> {
    let session = Session::new(Settings::default(), Arc::new(Silent))?;
    let findings = match check_standalone(&session, archive) {
        Ok(findings) => findings,
        Err(error) if *error.kind() == ErrorKind::Io => return Err(error),
        Err(error) => return Ok(vec![error.context("its model files could not be checked")]),
    };
    let mut errors = findings.iter().filter(|finding| finding.level == Level::Error).peekable();
    if errors.peek().is_none() {
        return Ok(Vec::new());
    }
    let error = Error::input("`kerpin check` finds errors in it")
        .listing(errors.take(MAX_CHECK_ERRORS).map(|finding| finding.one_line()))
        .hint("fix the errors that `kerpin check` reports, and build again");
    Ok(vec![error])
}

fn check_published<'a>(
    release: &Submission<'_>,
    versions_of: impl Fn(&Iri) -> Option<&'a VersionList>,
) -> Vec<Error> {
    let unpublished = check_dependencies(release.iri, release.entry, versions_of).unpublished;
    let violation = |(requirement, _)| {
        Error::input(format!("it depends on {requirement}, but no release in the index matches"))
            .hint("publish or mirror the dependency first")
    };
    unpublished.into_iter().map(violation).collect()
}

fn check_version(release: &mut Submission<'_>) -> Result<Option<Error>> {
    let Some((previous, archive)) = release.baseline.take() else { return Ok(None) };
    let snapshot = |label: &Version, archive: &mut Archive| {
        Snapshot::new(label.to_string(), ProjectText::read(archive)?, &Silent)
    };
    let compared = archive.and_then(|mut archive| {
        let old = snapshot(&previous, &mut archive)?;
        let new = snapshot(&release.entry.release.version, &mut release.archive)?;
        let dependencies = LockedOutlines::new(None, &[]);
        compare([&old, &new], [&dependencies, &dependencies])
    });
    let diff = match compared {
        Ok(diff) => diff,
        Err(error) if *error.kind() == ErrorKind::Input => {
            let hint =
                format!("use a version that does not claim to be compatible with {previous}");
            let context = format!("it could not be compared with {previous}");
            return Ok(Some(error.without_hints().context(context).hint(hint)));
        }
        Err(error) => return Err(error),
    };
    let (Some(false), Some(minimum)) = (diff.is_version_enough(), diff.minimum_version()) else {
        return Ok(None);
    };
    let names = &diff.names;
    let breaking = names.changed.iter().filter(|change| change.is_breaking());
    let mut error =
        Error::input(format!("its changes since {previous} need at least the version {minimum}"));
    for (verb, changes) in [
        ("removes", some_names(names.removed.iter())),
        ("changes", some_names(breaking)),
        ("adds", some_names(names.added.iter())),
    ] {
        if let Some(changes) = changes {
            error = error.detail(format!("it {verb} {changes}"));
        }
    }
    Ok(Some(error.hint(format!("run `kerpin version {minimum}`, and build again"))))
}

/// Names the first few `changes`, or returns `None` if there is no change.
pub(super) fn some_names<'a>(changes: impl Iterator<Item = &'a NameChange>) -> Option<String> {
    const MAX_SHOWN: usize = 3;
    let changes: Vec<_> = changes.filter(|change| !change.is_consequence).collect();
    let shown = changes.iter().take(MAX_SHOWN).map(|change| code_span(&change.name));
    let shown = shown.collect::<Vec<_>>().join(", ");
    match changes.len() {
        0 => None,
        1 => Some(format!("the public name {shown}")),
        2..=MAX_SHOWN => Some(format!("the public names {shown}")),
        count => Some(format!("{count} public names, such as {shown}")),
    }
}
