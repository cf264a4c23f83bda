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

    fn run(&mut self, reader: impl Read + Seek, origin: &str, iri: Option<&Iri>) -> Result<()> {
        let (mut archive, faults) = Archive::inspect(reader, origin)?;
        for fault in faults.into_iter() {
            self.note(Severity::Broken, fault);
        }
        if let Some(directory) = archive.top_directory() {
            let error = Error::input(format!(
                "the project is in `{directory}/`, not at the archive's root"
            ))
            .hint("zip the directory's contents, or use `kerpin build`");
            self.note(Severity::RefusedByIndex, error);
        }
        // For a directory that is being built, its workspace has told of these.
        let manifest_files = ManifestFiles::read(&mut archive)?;
        let misspelt = [
            INFO_KEYS.misspelt_in_json(&manifest_files.info_text),
            META_KEYS.misspelt_in_json(&manifest_files.meta_text),
        ];
        for warning in misspelt.concat() {
            self.note(Severity::Warning, Error::input(warning));
        }
        if archive.top_directory().is_none() {
            self.problems.extend(sysand::packing_problems(&archive, &manifest_files.manifest.meta));
        }
        self.check_files(&mut archive, iri)
    }

    fn check_files(&mut self, files: &mut dyn ProjectFiles, iri: Option<&Iri>) -> Result<()> {
        let manifest_files = ManifestFiles::read(files)?;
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
        if let Some(unchecked) = unchecked_algorithms(&manifest_files.manifest.meta) {
            let error = Error::input(unchecked).hint("`kerpin build` writes SHA-256");
            let topic = Topic::Meta("checksum");
            self.problems.push(Problem { severity: Severity::Warning, topic, error });
        }
        match Contents::scan(manifest_files, files, None)? {
            Ok(contents) => self.contents = Some(contents),
            Err(faults) => faults.into_iter().for_each(|fault| self.note(Severity::Broken, fault)),
        }
        Ok(())
    }
}

/// The IRI to list the release under, or else the field that is wrong.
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
            Err(("IRI", Error::input(format!("`{given}` disagrees with {names}")).hint(fix)))
        }
        (Some(given), _) => Ok(given.clone()),
        (None, Some(own)) => Ok(own),
        (None, None) if publisher.is_none() => {
            let error = Error::input("it is missing, so the project has no IRI");
            Err(("publisher", error.hint(format!("set it, or {NAME_AN_IRI}"))))
        }
        (None, None) => {
            let error = Error::input(format!("{names} do not make a `pkg:sysand` IRI"));
            let fix = "use 3 to 50 letters, digits and single inner spaces or hyphens in each";
            Err(("name", error.hint(format!("{fix}, or {NAME_AN_IRI}"))))
        }
    }
}

fn info_problems(info: &ProjectInfo) -> Vec<Problem> {
    let mut problems = Vec::new();
    let mut add = |severity, topic, key: &str, error| {
        problems.push(Problem::of_key(severity, topic, key, error))
    };
    if let Err(error) = check_version(&info.version) {
        add(Severity::RefusedByIndex, Topic::Info("version"), "version", error);
    }
    for (position, usage) in info.usage.iter().enumerate() {
        let key = format!("usage[{position}].{}", usage.target_key());
        if let Err(error) = usage.iri() {
            add(Severity::Broken, Topic::Usage(position), &key, error);
        }
        if let Some(path) = usage.local_path().map(redact) {
            let error = Error::input(format!("`{path}` is a local path, which nobody else has"))
                .hint("publish that project, and use it by its IRI");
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

fn check_version(version: &str) -> Result<()> {
    listed_version(version)?;
    if version.len() > 128 {
        return Err(Error::input(format!("`{version}` is too long to name a directory"))
            .hint("keep it within 128 characters"));
    }
    Ok(())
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
