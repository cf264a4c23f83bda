//! Finds all problems of a release in one pass. `build`, `publish`, `index add`, `mirror` and the
//! server all use this validation.

use std::io::{Read, Seek};

use super::archive::Archive;
use super::checksums::unsupported_checksum_warning;
use super::contents::{Contents, ManifestFiles};
use super::editable::{INFO_KEYS, META_KEYS};
use super::field_limits::{field_problems, size_problem};
use super::problem::{Problem, Severity, Topic};
use super::project_files::ProjectFiles;
use super::sysand;
use crate::model::{
    Constraint, INFO_FILE, Iri, META_FILE, NAME_RULE, ProjectInfo, publishable_version,
};
use crate::redaction::redact;
use crate::{Error, Result};

const EXPLICIT_IRI_HINT: &str = "for an index directory, you can give an IRI instead, as in \
                                 `kerpin index add urn:example:lib --kpar-path FILE`";

#[derive(Debug, Default)]
pub struct Validation {
    pub problems: Vec<Problem>,
    /// The verified files, or `None` if the files themselves are invalid.
    pub contents: Option<Contents>,
    /// The IRI under which an index would list the release, if the release has an IRI.
    pub iri: Option<Iri>,
}

/// Validates an archive that an index will list under `iri`. If `iri` is `None`, the IRI comes from
/// the project's publisher and name.
pub fn validate(archive: impl Read + Seek, origin: &str, iri: Option<&Iri>) -> Validation {
    let mut validation = Validation::default();
    if let Err(error) = validation.check_archive(archive, origin, iri) {
        validation.add_file_problem(Severity::Broken, error);
    }
    validation
}

impl Validation {
    /// Like [`validate`], for files that are about to be packed.
    pub(crate) fn of_files(files: &mut dyn ProjectFiles) -> Self {
        let mut validation = Self::default();
        if let Err(error) = validation.check_files(files, None) {
            validation.add_file_problem(Severity::Broken, error);
        }
        validation
    }

    /// Returns the IRI and the files, unless a problem is so severe that no index can store them.
    pub fn accepted(&self) -> Option<(&Iri, &Contents)> {
        match self.at_least(Severity::RefusedByIndex).next() {
            Some(_) => None,
            None => self.iri.as_ref().zip(self.contents.as_ref()),
        }
    }

    /// Returns the problems that are at least as severe as `severity`.
    pub fn at_least(&self, severity: Severity) -> impl Iterator<Item = &Problem> {
        self.problems.iter().filter(move |problem| problem.severity >= severity)
    }

    fn add_file_problem(&mut self, severity: Severity, error: Error) {
        self.problems.push(Problem { severity, topic: Topic::Files, error });
    }

    fn check_archive(
        &mut self,
        reader: impl Read + Seek,
        origin: &str,
        iri: Option<&Iri>,
    ) -> Result<()> {
        let (mut archive, errors) = Archive::inspect(reader, origin)?;
        for error in errors.into_iter() {
            self.add_file_problem(Severity::Broken, error);
        }
        if let Some(directory) = archive.top_directory() {
            let error = Error::input(format!(
                "the project is in `{directory}/`, not at the archive's root"
            ))
            .hint("zip the directory's contents, or use `kerpin build`");
            self.add_file_problem(Severity::RefusedByIndex, error);
        }
        // Only archives are checked for misspelt keys here. For a directory, reading the workspace
        // has already printed these warnings.
        let manifest_files = ManifestFiles::read(&mut archive)?;
        let misspelt = [
            INFO_KEYS.misspelled_keys_in_json(&manifest_files.info_text),
            META_KEYS.misspelled_keys_in_json(&manifest_files.meta_text),
        ];
        for warning in misspelt.concat() {
            self.add_file_problem(Severity::Warning, Error::input(warning));
        }
        if archive.top_directory().is_none() {
            self.problems.extend(sysand::packing_problems(&archive, &manifest_files.manifest.meta));
        }
        self.check_files(&mut archive, iri)
    }

    fn check_files(&mut self, files: &mut dyn ProjectFiles, iri: Option<&Iri>) -> Result<()> {
        let manifest_files = ManifestFiles::read(files)?;
        self.problems.extend(size_problem(INFO_FILE, &manifest_files.info_text));
        self.problems.extend(size_problem(META_FILE, &manifest_files.meta_text));
        self.problems.extend(field_problems(&manifest_files.manifest));
        self.problems.extend(info_problems(&manifest_files.manifest.info));
        match identity(&manifest_files.manifest.info, iri) {
            Ok(iri) => self.iri = Some(iri),
            Err((key, error)) => self.problems.push(Problem::of_key(
                Severity::RefusedByIndex,
                Topic::Identity,
                key,
                error,
            )),
        }
        self.problems.extend(sysand::manifest_problems(&manifest_files));
        if let Some(unchecked) = unsupported_checksum_warning(&manifest_files.manifest.meta) {
            let error = Error::input(unchecked)
                .hint("rebuild the archive with `kerpin build`, which writes SHA-256 checksums");
            let topic = Topic::Meta("checksum");
            self.problems.push(Problem { severity: Severity::Warning, topic, error });
        }
        match Contents::scan(manifest_files, files, None)? {
            Ok(contents) => self.contents = Some(contents),
            Err(errors) => {
                for error in errors {
                    self.add_file_problem(Severity::Broken, error);
                }
            }
        }
        Ok(())
    }
}

/// Returns the IRI under which to list the release. On failure, also returns the invalid field.
fn identity(info: &ProjectInfo, given: Option<&Iri>) -> Result<Iri, (&'static str, Error)> {
    let publisher = info.publisher.as_deref();
    let names =
        format!("the publisher `{}` and the name `{}`", publisher.unwrap_or_default(), info.name);
    match (given, info.iri()) {
        (Some(given), own) if given.contradicts(publisher, &info.name) => {
            let fix = match own {
                Some(own) => format!("use `{own}`"),
                None => "use another kind of IRI, such as a `urn:`".to_owned(),
            };
            Err(("IRI", Error::input(format!("`{given}` does not match {names}")).hint(fix)))
        }
        (Some(given), _) => Ok(given.clone()),
        (None, Some(own)) => Ok(own),
        (None, None) if publisher.is_none() => {
            let error = Error::input("the field is missing, so the project has no IRI");
            let fix = "run `kerpin info publisher --set NAME`, and build the archive again";
            Err(("publisher", error.hint(fix).hint(EXPLICIT_IRI_HINT)))
        }
        (None, None) => {
            let error = Error::input(format!("{names} do not form a valid `pkg:sysand` IRI"));
            let field = info.field_that_prevents_iri();
            let fix = format!(
                "run `kerpin info {field} --set NAME` with a name of {NAME_RULE}, and build the \
                 archive again"
            );
            Err(("name", error.hint(fix).hint(EXPLICIT_IRI_HINT)))
        }
    }
}

fn info_problems(info: &ProjectInfo) -> Vec<Problem> {
    let mut problems = Vec::new();
    let mut add = |severity, topic, key: &str, error| {
        problems.push(Problem::of_key(severity, topic, key, error))
    };
    if let Err(error) = publishable_version(&info.version) {
        add(Severity::RefusedByIndex, Topic::Info("version"), "version", error);
    }
    for (position, usage) in info.usage.iter().enumerate() {
        let key = format!("usage[{position}].{}", usage.target_key());
        if let Err(error) = usage.iri() {
            add(Severity::Broken, Topic::Usage(position), &key, error);
        }
        if let Some(path) = usage.local_path().map(redact) {
            let error =
                Error::input(format!("`{path}` is a local path, which other users do not have"))
                    .hint("publish that project, and depend on it by its IRI");
            add(Severity::RefusedByIndex, Topic::PathUsage(position), &key, error);
        }
        if let Some(Err(error)) = usage.constraint().map(str::parse::<Constraint>) {
            let key = format!("usage[{position}].versionConstraint");
            add(Severity::Broken, Topic::Usage(position), &key, error);
        }
    }
    if let Some(Err(error)) = info.license.as_deref().map(check_license) {
        add(Severity::Warning, Topic::Info("license"), "license", error);
    }
    problems
}

pub(crate) fn check_license(license: &str) -> Result<()> {
    let Err(cause) = spdx::Expression::parse(license) else { return Ok(()) };
    let fix = match spdx::Expression::canonicalize(license) {
        Ok(Some(canonical)) if spdx::Expression::parse(&canonical).is_ok() => {
            format!("write `{canonical}`")
        }
        _ => "write an identifier such as `MIT`, or `LicenseRef-<name>` for a custom licence"
            .to_owned(),
    };
    Err(Error::input(format!("`{license}` is not an SPDX expression"))
        .detail(cause.reason)
        .hint(fix))
}
