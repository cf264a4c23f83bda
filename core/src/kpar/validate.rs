//! Everything that can be wrong with a release, found in one pass. `build`, `publish`, `index add`,
//! `mirror` and the server all ask here.

use std::io::{Read, Seek};

use super::archive::Archive;
use super::checksums::unchecked_algorithms;
use super::contents::{Contents, ManifestFiles};
use super::editable::{INFO_KEYS, META_KEYS};
use super::problem::{Problem, Severity, Topic};
use super::project_files::ProjectFiles;
use super::sysand;
use crate::model::{Constraint, Iri, ProjectInfo, listed_version};
use crate::redaction::redact;
use crate::{Error, Result};

const NAME_AN_IRI: &str = "name an IRI, as in `kerpin index add urn:example:lib --kpar-path FILE`";

#[derive(Debug, Default)]
pub struct Validation {
    pub problems: Vec<Problem>,
    /// Present unless the files themselves are at fault.
    pub contents: Option<Contents>,
    /// The IRI to list it under, if it has one.
    pub iri: Option<Iri>,
}

/// Checks an archive that is to be listed under `iri`, or else under its publisher and name.
pub fn validate(archive: impl Read + Seek, origin: &str, iri: Option<&Iri>) -> Validation {
    let mut validation = Validation::default();
    if let Err(error) = validation.run(archive, origin, iri) {
        validation.note(Severity::Broken, error);
    }
    validation
}

impl Validation {
    /// The same checks, for files that are about to be packed.
    pub(crate) fn of_files(files: &mut dyn ProjectFiles) -> Self {
        let mut validation = Self::default();
        if let Err(error) = validation.check_files(files, None) {
            validation.note(Severity::Broken, error);
        }
        validation
    }

    /// The IRI and the files, unless no index could hold them.
    pub fn accepted(&self) -> Option<(&Iri, &Contents)> {
        match self.at_least(Severity::RefusedByIndex).next() {
            Some(_) => None,
            None => self.iri.as_ref().zip(self.contents.as_ref()),
        }
    }

    /// The problems of at least `severity`.
    pub fn at_least(&self, severity: Severity) -> impl Iterator<Item = &Problem> {
        self.problems.iter().filter(move |problem| problem.severity >= severity)
    }

    fn note(&mut self, severity: Severity, error: Error) {
        self.problems.push(Problem { severity, topic: Topic::Files, error });
    }

    fn field(&mut self, severity: Severity, topic: Topic, key: &str, error: Error) {
        self.problems.push(Problem::of_key(severity, topic, key, error));
    }

    fn run(&mut self, reader: impl Read + Seek, origin: &str, iri: Option<&Iri>) -> Result<()> {
        let (mut archive, faults) = Archive::inspect(reader, origin)?;
        for fault in faults.into_iter() {
            self.note(Severity::Broken, fault);
        }
        if let Some(folder) = archive.top_folder() {
            let error =
                Error::input(format!("the project is in `{folder}/`, not at the archive's root"))
                    .hint("zip the folder's contents, or use `kerpin build`");
            self.note(Severity::RefusedByIndex, error);
        }
        // For a folder that is being built, its workspace has told of these.
        let manifest_files = ManifestFiles::read(&mut archive)?;
        let misspelt = [
            INFO_KEYS.misspelt_in_json(&manifest_files.info_text),
            META_KEYS.misspelt_in_json(&manifest_files.meta_text),
        ];
        for warning in misspelt.concat() {
            self.note(Severity::Warning, Error::input(warning));
        }
        if archive.top_folder().is_none() {
            self.problems.extend(sysand::packing_problems(&archive, &manifest_files.manifest.meta));
        }
        self.check_files(&mut archive, iri)
    }

    fn check_files(&mut self, files: &mut dyn ProjectFiles, iri: Option<&Iri>) -> Result<()> {
        let manifest_files = ManifestFiles::read(files)?;
        self.check_info(&manifest_files.manifest.info);
        self.check_identity(&manifest_files.manifest.info, iri);
        self.problems.extend(sysand::manifest_problems(&manifest_files));
        if let Some(unchecked) = unchecked_algorithms(&manifest_files.manifest.meta) {
            let error = Error::input(unchecked).hint("`kerpin build` writes SHA-256");
            self.problems.push(Problem {
                severity: Severity::Warning,
                topic: Topic::Meta("checksum"),
                error,
            });
        }
        match Contents::scan(manifest_files, files, None)? {
            Ok(contents) => self.contents = Some(contents),
            Err(faults) => faults.into_iter().for_each(|fault| self.note(Severity::Broken, fault)),
        }
        Ok(())
    }

    fn check_info(&mut self, info: &ProjectInfo) {
        if let Err(error) = listed_version(&info.version) {
            self.field(Severity::RefusedByIndex, Topic::Info("version"), "version", error);
        } else if info.version.len() > 128 {
            let error = Error::input(format!("`{}` is too long to name a folder", info.version));
            self.field(
                Severity::RefusedByIndex,
                Topic::Info("version"),
                "version",
                error.hint("keep it within 128 characters"),
            );
        }
        for (position, usage) in info.usage.iter().enumerate() {
            let key = usage.target_key();
            if let Err(error) = usage.iri() {
                self.field(
                    Severity::Broken,
                    Topic::Usage(position),
                    &format!("usage[{position}].{key}"),
                    error,
                );
            }
            if let Some(path) = usage.local_path() {
                let error = Error::input(format!(
                    "`{}` is a local path, which nobody else has",
                    redact(path)
                ))
                .hint("publish that project, and use it by its IRI");
                self.field(
                    Severity::RefusedByIndex,
                    Topic::PathUsage(position),
                    &format!("usage[{position}].{key}"),
                    error,
                );
            }
            if let Some(Err(error)) = usage.constraint().map(str::parse::<Constraint>) {
                let field = format!("usage[{position}].versionConstraint");
                self.field(Severity::Broken, Topic::Usage(position), &field, error);
            }
        }
        if let Some(Err(error)) = info.license.as_deref().map(check_license) {
            self.field(Severity::Warning, Topic::Info("license"), "license", error);
        }
    }

    fn check_identity(&mut self, info: &ProjectInfo, given: Option<&Iri>) {
        let publisher = info.publisher.as_deref().unwrap_or_default();
        let names = format!("the publisher `{publisher}` and the name `{}`", info.name);
        let (field, error) = match (given, info.iri(), &info.publisher) {
            (None, Some(own), _) => return self.iri = Some(own),
            (None, None, None) => (
                "publisher",
                Error::input("it is missing, so the project has no IRI")
                    .hint(format!("set it, or {NAME_AN_IRI}")),
            ),
            (None, None, Some(_)) => (
                "name",
                Error::input(format!("{names} do not make a `pkg:sysand` IRI")).hint(format!("use 3 to 50 letters, digits and single inner spaces or hyphens in each, or {NAME_AN_IRI}")),
),
            (Some(given), own, publisher) if given.contradicts(publisher.as_deref(), &info.name) => {
                let fix = own.map_or_else(
                    || "use another kind of IRI, such as a `urn:`".to_owned(),
                    |own| format!("use `{own}`"),
                );
                ("IRI", Error::input(format!("`{given}` disagrees with {names}")).hint(fix))
            }
            (Some(given), ..) => return self.iri = Some(given.clone()),
        };
        self.field(Severity::RefusedByIndex, Topic::Identity, field, error);
    }
}

pub(crate) fn check_license(license: &str) -> Result<()> {
    let Err(cause) = spdx::Expression::parse(license) else { return Ok(()) };
    let fix = match spdx::Expression::canonicalize(license) {
        Ok(Some(right)) if spdx::Expression::parse(&right).is_ok() => format!("write `{right}`"),
        _ => "write an identifier such as `MIT`, or `LicenseRef-<name>` for your own".to_owned(),
    };
    Err(Error::input(format!("`{license}` is not an SPDX expression"))
        .detail(cause.reason)
        .hint(fix))
}
