//! Parses project names and versions on the command line, where more forms are accepted than in
//! files.

use std::collections::BTreeSet;

use semver::Version;

use super::constraint::Constraint;
use super::iri::Iri;
use super::selector::LATEST_TAG;
use super::shell_word;
use crate::{Error, Result};

const OPERATORS: [char; 5] = ['=', '<', '>', '^', '~'];
/// The maximum number of projects to suggest for an ambiguous name.
pub(crate) const MAX_SUGGESTIONS: usize = 5;

/// Splits `acme/units@1.2`, `acme/units==1.2.0` or `acme/units 1.2` into a name and a constraint.
///
/// An IRI other than `pkg:sysand` is split only at a space, because it may contain `@` or `=`.
pub(crate) fn split(typed: &str) -> (&str, Option<&str>) {
    if let Some((name, rest)) = typed.split_once(' ')
        && is_constraint_after_space(name, rest.trim())
    {
        return (name, Some(rest.trim()));
    }
    if typed.trim_start_matches("pkg:sysand/").contains(':') {
        return (typed, None);
    }
    match typed.find(|c| c == '@' || OPERATORS.contains(&c)) {
        Some(end @ 1..) => (typed[..end].trim_end(), Some(typed[end..].trim_start_matches('@'))),
        _ => (typed, None),
    }
}

/// Whether `rest`, which follows `name` and a space, is a constraint and not part of the name.
///
/// An IRI cannot contain a space, but a name such as `NASA/Apollo 11` or `OMG/Profile 2.0` can. So
/// after a name, only a number with a dot counts, and only if the name is in lower case.
fn is_constraint_after_space(name: &str, rest: &str) -> bool {
    if name.contains(':') {
        return is_constraint(rest);
    }
    let is_plain_name =
        !name.contains(|c: char| c.is_uppercase() || c == '@' || OPERATORS.contains(&c));
    is_plain_name && rest.contains(['.', '*']) && Constraint::from_argument(rest).is_ok()
}

/// Whether an argument that follows a project is meant as its constraint, even if it is invalid.
pub(crate) fn is_constraint(word: &str) -> bool {
    let number = word.trim_start_matches(['v', 'V']).split('.').next().unwrap_or_default();
    let is_numeric = !number.is_empty() && number.bytes().all(|digit| digit.is_ascii_digit());
    let is_version = is_numeric || word == LATEST_TAG || word.starts_with(OPERATORS);
    !word.contains(['/', ':']) && (is_version || Constraint::from_argument(word).is_ok())
}

/// Parses one version, which may start with `v` or `=`.
pub(crate) fn version(typed: &str) -> Result<Version> {
    let bare = Constraint::normalize_syntax(typed.trim());
    let bare = bare.trim_start_matches('=');
    Version::parse(bare).map_err(|cause| {
        let error = Error::input(format!("`{typed}` is not a version")).caused_by(cause);
        match [".0", ".0.0"].iter().find_map(|zeros| Version::parse(&format!("{bare}{zeros}")).ok())
        {
            Some(full_version) => {
                error.hint(format!("write all three numbers, as in `{full_version}`"))
            }
            None => error.hint("write three numbers, such as `1.2.0`"),
        }
    })
}

pub(crate) fn add_command(name: &str, constraint: Option<&str>) -> String {
    command("add", name, constraint)
}

/// Returns a `kerpin` command for a hint, with the constraint in the form that `verb` accepts.
pub(crate) fn command(verb: &str, name: &str, constraint: Option<&str>) -> String {
    let mut command = format!("kerpin {verb} {}", shell_word(name));
    match (verb, constraint) {
        (_, None) => {}
        ("add" | "env install", Some(constraint)) => {
            command += &format!(" {}", shell_word(constraint))
        }
        (_, Some(constraint)) => {
            command = format!("kerpin {verb} {}", shell_word(&format!("{name}@{constraint}")))
        }
    }
    command
}

/// Whether `typed` can only be a project's name or an export, and not a path or an IRI.
pub(crate) fn is_bare(typed: &str) -> bool {
    !typed.is_empty()
        && !typed.contains(['/', '\\', ':'])
        && !typed.starts_with('.')
        && !typed.ends_with(".kpar")
}

/// Returns the last segment of an IRI, which people use as the project's short name.
pub(crate) fn last_part(iri: &Iri) -> &str {
    iri.as_str().rsplit(['/', ':']).next().unwrap_or_default()
}

pub(crate) fn has_short_name(iri: &Iri, typed: &str) -> bool {
    last_part(iri).eq_ignore_ascii_case(&typed.replace(' ', "-"))
}

/// Finds the project in `known` that has the short name `typed`. If no project has that name,
/// `typed` is parsed as an IRI.
pub(crate) fn resolve_name<'a>(known: impl Iterator<Item = &'a Iri>, typed: &str) -> Result<Iri> {
    let matching: BTreeSet<_> =
        known.filter(|iri| is_bare(typed) && has_short_name(iri, typed)).collect();
    match Vec::from_iter(matching)[..] {
        [] => Iri::from_argument(typed),
        [only] => Ok(only.clone()),
        [first, second, ..] => Err(Error::input(format!(
            "`{typed}` matches more than one project"
        ))
        .hint(format!("write `{}` or `{}`", first.short(), second.short()))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_constraint_is_split_from_a_name_but_not_from_another_iri() {
        for (typed, name, constraint) in [
            ("acme/units", "acme/units", None),
            ("acme/units@1.2", "acme/units", Some("1.2")),
            ("acme/units >=1, <2", "acme/units", Some(">=1, <2")),
            ("acme/units 1.0", "acme/units", Some("1.0")),
            ("units  v1.0 ", "units", Some("v1.0")),
            ("acme/units>=1.0, <2.0", "acme/units", Some(">=1.0, <2.0")),
            ("urn:acme:units 1", "urn:acme:units", Some("1")),
            ("nasa/apollo 11", "nasa/apollo 11", None),
            ("OMG/Profile 2.0", "OMG/Profile 2.0", None),
            ("pkg:sysand/acme/units@beta", "pkg:sysand/acme/units", Some("beta")),
            ("urn:acme:units@1", "urn:acme:units@1", None),
            ("@1", "@1", None),
        ] {
            assert_eq!(split(typed), (name, constraint));
        }
    }

    #[test]
    fn a_word_is_a_constraint_only_if_it_cannot_be_a_project() {
        for word in ["1", "v1.2", "^1", "latest", "*", "1.2.x.y"] {
            assert!(is_constraint(word), "{word}");
        }
        for word in ["units", "acme/1", "urn:1", "3d-parts"] {
            assert!(!is_constraint(word), "{word}");
        }
    }
}
