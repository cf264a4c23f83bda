//! Finding the IRI of a project that a user has named by a short name or an export.

use std::collections::BTreeSet;

use super::summaries::exporters;
use crate::index::ReadEnvironment;
use crate::lockfile::{LockedProject, locked_matches};
use crate::model::typed::{CHOICES, command, is_bare, is_called, last_part};
use crate::model::{Iri, closest, standard};
use crate::redaction::redact;
use crate::sources::{Indexes, indexes_in_order};
use crate::{Error, Result};

/// A project that a command is to look up, with what it takes to word a better command.
pub(crate) struct TypedProject<'a> {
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
            found.extend(project.listed_iri());
        }
        if found.is_empty() {
            found.extend(standard::called(typed));
        }
        let mut listed = BTreeSet::new();
        if found.is_empty() {
            for index in indexes_in_order(indexes, None).await {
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
