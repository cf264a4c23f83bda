//! Projects and versions as people type them. Files are read strictly; a command line is not.

use std::collections::BTreeSet;

use semver::Version;

use super::summaries::exporters;
use crate::index::ReadEnvironment;
use crate::lockfile::{LockedProject, Lockfile};
use crate::model::{Constraint, Iri, LATEST_TAG, closest, did_you_mean, shell_word, standard};
use crate::redaction::redact;
use crate::sources::Indexes;
use crate::{Error, Result};

const OPERATORS: [char; 5] = ['=', '<', '>', '^', '~'];
/// How many projects an ambiguous name offers.
const CHOICES: usize = 5;

/// Parts `acme/units@1.2` or `acme/units==1.2.0`. In other IRIs those characters are no separators.
pub(crate) fn split(typed: &str) -> (&str, Option<&str>) {
    if typed.trim_start_matches("pkg:sysand/").contains(':') {
        return (typed, None);
    }
    match typed.find(|c| c == '@' || OPERATORS.contains(&c)) {
        Some(end @ 1..) => (typed[..end].trim_end(), Some(typed[end..].trim_start_matches('@'))),
        _ => (typed, None),
    }
}

/// Whether a word after a project is meant as its constraint, well formed or not.
pub(super) fn is_constraint(word: &str) -> bool {
    let number = word.trim_start_matches(['v', 'V']).split('.').next().unwrap_or_default();
    let is_numeric = !number.is_empty() && number.bytes().all(|digit| digit.is_ascii_digit());
    let is_version = is_numeric || word == LATEST_TAG || word.starts_with(OPERATORS);
    !word.contains(['/', ':']) && (is_version || Constraint::from_argument(word).is_ok())
}

/// One version, with or without `v` or `=` before it.
pub(crate) fn version(typed: &str) -> Result<Version> {
    let bare = Constraint::normalize_syntax(typed.trim());
    let bare = bare.trim_start_matches('=');
    Version::parse(bare).map_err(|cause| {
        let error = Error::input(format!("`{typed}` is not a version")).caused_by(cause);
        match [".0", ".0.0"].iter().find_map(|zeros| Version::parse(&format!("{bare}{zeros}")).ok())
        {
            Some(whole) => error.hint(format!("write all three numbers, as in `{whole}`")),
            None => error.hint("write three numbers, such as `1.2.0`"),
        }
    })
}

pub(crate) fn add_command(name: &str, constraint: Option<&str>) -> String {
    command("add", name, constraint)
}

fn command(verb: &str, name: &str, constraint: Option<&str>) -> String {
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

/// Whether `typed` can only be a project's name or an exported symbol.
pub(crate) fn is_bare(typed: &str) -> bool {
    !typed.is_empty()
        && !typed.contains(['/', '\\', ':'])
        && !typed.starts_with('.')
        && !typed.ends_with(".kpar")
}

/// The part of an IRI that people call the project by.
fn last_part(iri: &Iri) -> &str {
    iri.as_str().rsplit(['/', ':']).next().unwrap_or_default()
}

pub(super) fn is_called(iri: &Iri, typed: &str) -> bool {
    last_part(iri).eq_ignore_ascii_case(&typed.replace(' ', "-"))
}

/// The locked projects that `typed` can mean: by IRI, else by name, else by an export.
pub(super) fn locked_matches<'a>(
    projects: &'a [LockedProject],
    typed: &str,
) -> Vec<&'a LockedProject> {
    let iri = Iri::from_argument(typed).ok().map(standard::listed_spelling);
    let rules: [&dyn Fn(&LockedProject) -> bool; 3] = [
        &|project| iri.as_ref().is_some_and(|iri| project.identifiers.contains(iri)),
        &|project| {
            project.name.eq_ignore_ascii_case(typed)
                || project.identifiers.iter().any(|iri| is_called(iri, typed))
        },
        &|project| project.exports.iter().any(|symbol| symbol == typed),
    ];
    for rule in rules {
        let mut found: Vec<_> = projects.iter().filter(|project| rule(project)).collect();
        // In mid-merge a project is there twice.
        found.sort_by_key(|project| &project.identifiers);
        found.dedup_by_key(|project| &project.identifiers);
        if !found.is_empty() {
            return found;
        }
    }
    Vec::new()
}

/// The one locked project that `typed` means.
pub(crate) fn find_locked<'a>(
    projects: &'a [LockedProject],
    typed: &str,
) -> Result<&'a LockedProject> {
    let error =
        Error::input(format!("`{}` does not name one project of the lockfile", redact(typed)));
    match &locked_matches(projects, typed)[..] {
        [only] => Ok(only),
        [] => Err(error.hint(
            did_you_mean(typed, projects.iter().map(LockedProject::label))
                .unwrap_or_else(|| "`kerpin tree` shows what is locked".to_owned()),
        )),
        several => {
            let shown = several.iter().take(CHOICES);
            let names: Vec<_> = shown.map(|project| format!("`{}`", project.label())).collect();
            Err(error.hint(format!("write {}", names.join(" or "))))
        }
    }
}

/// The project that `typed` means among `known`, such as the installed ones, or else its IRI.
pub(crate) fn among<'a>(known: impl Iterator<Item = &'a Iri>, typed: &str) -> Result<Iri> {
    let called: BTreeSet<_> = known.filter(|iri| is_bare(typed) && is_called(iri, typed)).collect();
    match Vec::from_iter(called)[..] {
        [] => Iri::from_argument(typed),
        [only] => Ok(only.clone()),
        [first, second, ..] => Err(Error::input(format!("`{typed}` names more than one project"))
            .hint(format!("write `{}` or `{}`", first.short(), second.short()))),
    }
}

/// A project that a command is to look up, with what it takes to word a better command.
pub(super) struct TypedProject<'a> {
    /// The command, such as `add`.
    pub(crate) verb: &'a str,
    pub(crate) name: &'a str,
    pub(crate) constraint: Option<&'a str>,
}

impl TypedProject<'_> {
    fn command(&self, name: &str) -> String {
        command(self.verb, name, self.constraint)
    }

    /// Its IRI. A bare word is sought among the locked projects, then the standard libraries, then
    /// the names in the indexes, and last their exports.
    pub(crate) async fn identify(
        &self,
        locked: &[LockedProject],
        indexes: &Indexes,
    ) -> Result<Iri> {
        let typed = self.name;
        if !is_bare(typed) {
            return match Iri::from_argument(typed) {
                Ok(iri) => Ok(standard::listed_spelling(iri)),
                Err(error) => Err(match Iri::likely_meant(typed) {
                    Some(iri) => error.hint(format!("run `{}`", self.command(iri.short()))),
                    None => error,
                }),
            };
        }

        let mut found = BTreeSet::new();
        for project in locked_matches(locked, typed) {
            found.extend(project.identifiers.first().cloned().map(standard::listed_spelling));
        }
        if found.is_empty() {
            found.extend(standard::called(typed));
        }
        let mut listed = BTreeSet::new();
        if found.is_empty() {
            for index in indexes.in_order(None).await {
                listed.extend(
                    index.iris().await.map_err(|error| indexes.explain_failure(&index, error))?,
                );
            }
            found.extend(listed.iter().filter(|iri| is_called(iri, typed)).cloned());
        }
        if found.is_empty() {
            found.extend(exporters(indexes, typed).await?);
        }

        match &Vec::from_iter(found)[..] {
            [only] => Ok(standard::listed_spelling(only.clone())),
            [] => {
                let error = Error::input(format!(
                    "no project is called `{}`, or exports that name",
                    redact(typed)
                ));
                let similar = closest(&typed.to_lowercase(), listed.iter().map(last_part))
                    .and_then(|name| listed.iter().find(|iri| last_part(iri) == name));
                let Some(name) = similar.as_ref().map(|iri| iri.short()) else {
                    return Err(error
                        .hint("write `publisher/name` or an IRI; `kerpin search` finds projects"));
                };
                Err(error.hint(format!("did you mean `{name}`? run `{}`", self.command(name))))
            }
            several => {
                let mut error =
                    Error::input(format!("`{typed}` could mean {} projects", several.len()));
                for iri in several.iter().take(CHOICES) {
                    error = error.hint(format!("run `{}`", self.command(iri.short())));
                }
                Err(error)
            }
        }
    }
}

impl Lockfile {
    /// The project that a user means by `typed`: an IRI, `publisher/name`, or a name that only one has.
    pub fn find(&self, typed: &str) -> Result<&LockedProject> {
        find_locked(&self.projects, typed)
    }
}
