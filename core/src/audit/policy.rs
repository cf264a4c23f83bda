//! Parses `[audit]` in `sysand.toml`, which lists the allowed licences and the exceptions.

use serde::Deserialize;
use spdx::Licensee;
use toml::Spanned;

use super::problem::{Problem, ProblemKind};
use crate::fs::Text;
use crate::kpar::check_license;
use crate::lockfile::LockedProject;
use crate::model::{Iri, LICENSE_SYNTAX, license_expression, shortened, standard, typed};
use crate::{Error, Result};

/// A longer licence is shortened in a message.
const MAX_SHOWN_LICENSE: usize = 200;

#[derive(Deserialize)]
struct ConfigDocument {
    audit: Option<AuditTable>,
}

/// An unknown key is an error, because a misspelt key would turn a check off.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with `allowed_licenses`")]
struct AuditTable {
    allowed_licenses: Option<Vec<Spanned<String>>>,
    #[serde(default)]
    exception: Vec<ExceptionEntry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with `project`, `version` and `reason`")]
struct ExceptionEntry {
    project: Spanned<String>,
    version: Spanned<String>,
    reason: Spanned<String>,
    allow: Option<Vec<ProblemKind>>,
}

#[derive(Default)]
pub(crate) struct Policy {
    /// A release must satisfy every list, so that one file cannot weaken another file's rule.
    allow_lists: Vec<AllowList>,
    pub(crate) exceptions: Vec<Exception>,
}

struct AllowList {
    licenses: Vec<Licensee>,
    /// The file that has the list.
    origin: String,
}

pub(crate) struct Exception {
    pub(crate) project: Iri,
    pub(crate) version: String,
    pub(crate) reason: String,
    pub(crate) kinds: Vec<ProblemKind>,
    /// The file that has the exception.
    pub(crate) origin: String,
}

impl Policy {
    pub(crate) fn parse(files: &[Text]) -> Result<Self> {
        let mut policy = Self::default();
        for text in files {
            reject_misplaced_list(text)?;
            let ConfigDocument { audit: Some(audit) } = text.toml()? else { continue };
            if let Some(written) = &audit.allowed_licenses {
                let licenses = written.iter().map(|it| parse_at(text, it, allowed_license));
                let (licenses, origin) = (licenses.collect::<Result<_>>()?, text.origin().into());
                policy.allow_lists.push(AllowList { licenses, origin });
            }
            for entry in audit.exception {
                policy.exceptions.push(Exception {
                    project: standard::canonical_iri(parse_at(
                        text,
                        &entry.project,
                        Iri::from_argument,
                    )?),
                    version: parse_at(text, &entry.version, exact_version)?,
                    reason: parse_at(text, &entry.reason, reason)?,
                    kinds: entry.allow.unwrap_or_else(|| vec![ProblemKind::License]),
                    origin: text.origin().to_owned(),
                });
            }
        }
        Ok(policy)
    }

    pub(crate) fn checks_licenses(&self) -> bool {
        !self.allow_lists.is_empty()
    }

    /// Returns the problem of a release that declares `license`, unless every list allows it.
    pub(crate) fn license_problem(&self, license: Option<&str>) -> Option<Problem> {
        let problem = |predicate| Some(Problem::error(ProblemKind::License, predicate));
        let Some(license) = license.filter(|text| !text.trim().is_empty()) else {
            return problem("declares no licence".to_owned());
        };
        let has_license = format!("has the licence `{}`", shortened(license, MAX_SHOWN_LICENSE));
        let Some(expression) = license_expression(license) else {
            return problem(format!("{has_license}, which is not an SPDX expression"));
        };
        for AllowList { licenses, origin } in &self.allow_lists {
            if !expression.evaluate(|term| licenses.iter().any(|allowed| allowed.satisfies(term))) {
                return problem(format!("{has_license}, which `{origin}` does not allow"));
            }
        }
        None
    }
}

impl Exception {
    pub(crate) fn allows(&self, project: &LockedProject, kind: ProblemKind) -> bool {
        self.version == project.version
            && self.kinds.contains(&kind)
            && project
                .identifiers
                .iter()
                .any(|iri| standard::canonical_iri(iri.clone()) == self.project)
    }
}

/// Fails if the list of licences is outside `[audit]`, where it would be ignored. That happens if
/// the header is missing or misspelt.
fn reject_misplaced_list(text: &Text) -> Result<()> {
    let mut document: toml::Table = text.toml()?;
    document.remove("audit");
    let mut pending = vec![&document];
    while let Some(table) = pending.pop() {
        for (key, value) in table {
            if key == "allowed_licenses" || key == "allowed_licences" {
                let message =
                    format!("`{}` has `{key}` outside the table `[audit]`", text.origin());
                return Err(Error::input(message).hint("put the line `[audit]` above that key"));
            }
            let items = value.as_array().into_iter().flatten();
            pending.extend(items.chain([value]).filter_map(toml::Value::as_table));
        }
    }
    Ok(())
}

/// Parses a value of `text`, and adds the value's line to any error.
fn parse_at<T>(text: &Text, value: &Spanned<String>, parse: fn(&str) -> Result<T>) -> Result<T> {
    parse(value.get_ref()).map_err(|error| text.at_offset(value.span().start, error))
}

fn allowed_license(written: &str) -> Result<Licensee> {
    Licensee::parse_mode(written, LICENSE_SYNTAX).map_err(|_| {
        check_license(written).err().unwrap_or_else(|| {
            Error::input(format!("`{written}` is not a single SPDX licence"))
                .hint("list each licence separately, without `AND`, `OR` or `+`")
        })
    })
}

fn exact_version(written: &str) -> Result<String> {
    let version = typed::version(written).map_err(|error| {
        error
            .without_hints()
            .hint("an exception is for one release, so write a version such as `1.2.0`")
    })?;
    Ok(version.to_string())
}

fn reason(written: &str) -> Result<String> {
    if written.trim().is_empty() {
        return Err(Error::input("the exception has an empty `reason`")
            .hint("say why the release is acceptable, and who approved it"));
    }
    Ok(written.trim().to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn policy(files: &[&str]) -> Result<Policy> {
        let decode = |text: &&str| Text::decode(text.as_bytes(), "sysand.toml").unwrap();
        Policy::parse(&files.iter().map(decode).collect::<Vec<_>>())
    }

    #[test]
    fn a_licence_is_evaluated_as_an_spdx_expression() {
        let list = r#"audit.allowed_licenses = [
            "MIT", "EPL-2.0", "GPL-2.0-only WITH Classpath-exception-2.0", "LicenseRef-Acme", "LGPL-2.1",
        ]"#;
        let policy = policy(&[list]).unwrap();
        for (license, is_allowed) in [
            ("MIT", true),
            ("GPL-3.0-only", false),
            ("GPL-3.0-only OR MIT", true),
            ("GPL-3.0 OR MIT", true),
            ("GPL-3.0-only AND MIT", false),
            ("(Apache-2.0 OR MIT) AND EPL-2.0", true),
            ("Apache-2.0 OR MIT AND Zlib", false),
            ("EPL-1.0", false),
            ("EPL-1.0+", true),
            ("GPL-2.0-only", false),
            ("GPL-2.0-only WITH Classpath-exception-2.0", true),
            ("LicenseRef-Acme", true),
            ("LicenseRef-Other", false),
            ("LGPL-2.1", true),
            ("MIT, but not for Acme", false),
            ("NOASSERTION", false),
            (" ", false),
        ] {
            assert_eq!(policy.license_problem(Some(license)).is_none(), is_allowed, "{license}");
        }
        assert!(policy.license_problem(None).is_some());
    }

    #[test]
    fn a_licence_must_be_allowed_by_every_file() {
        let lists =
            ["audit.allowed_licenses = ['MIT', 'Zlib']", "audit.allowed_licenses = ['MIT']"];
        let policy = policy(&lists).unwrap();
        assert!(policy.license_problem(Some("MIT")).is_none());
        assert!(policy.license_problem(Some("Zlib")).is_some());
    }

    #[test]
    fn a_mistake_in_the_table_is_an_error_at_its_line() {
        let exception =
            "[[audit.exception]]\nproject = 'acme/units'\nversion = '1.0.0'\nreason = 'x'";
        for (text, line, cause) in [
            ("[audit]\nallowed_licences = []".to_owned(), 2, "`allowed_licenses`"),
            ("[audit]\nallowed_licenses = ['MIT OR Zlib']".to_owned(), 2, "not a single SPDX"),
            ("[audit]\nallowed_licenses = ['mit']".to_owned(), 2, "not an SPDX"),
            (exception.replace("acme/units", "units"), 2, "`units`"),
            (exception.replace("1.0.0", "^1"), 3, "`^1`"),
            (exception.replace("'x'", "' '"), 4, "empty `reason`"),
            (exception.replace("reason = 'x'", ""), 1, "`reason`"),
            (format!("{exception}\nallow = ['all']"), 5, "`yanked`"),
        ] {
            let error = policy(&[&text]).err().unwrap().one_line();
            assert!(error.contains(&format!("line {line},")) && error.contains(cause), "{error}");
        }
    }
}
