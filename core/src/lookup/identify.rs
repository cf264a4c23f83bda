//! Finds the IRI of a project from a short name or an exported name that the user typed.

use std::collections::BTreeSet;

use super::summaries::find_exporters;
use crate::index::ReadEnvironment;
use crate::lockfile::{LockedProject, locked_matches};
use crate::model::typed::{MAX_SUGGESTIONS, command, has_short_name, is_bare, last_part};
use crate::model::{Iri, closest, shell_word, standard};
use crate::redaction::redact;
use crate::sources::{Indexes, indexes_in_order};
use crate::{Error, Result};

/// A project as the user typed it, with the rest of the command so that hints can repeat it.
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

    /// Returns the project's IRI.
    ///
    /// A bare name is looked up in this order: locked projects, standard libraries, project names
    /// in the indexes, and names that those projects export.
    pub(crate) async fn identify(
        &self,
        locked: &[LockedProject],
        indexes: &Indexes,
    ) -> Result<Iri> {
        let typed = self.name;
        if !is_bare(typed) {
            return match Iri::from_argument(typed) {
                Ok(iri) => Ok(standard::canonical_iri(iri)),
                Err(error) => Err(match Iri::suggest_correction(typed) {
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
            found.extend(standard::find_by_name_or_export(typed));
        }
        let mut listed = BTreeSet::new();
        if found.is_empty() {
            for index in indexes_in_order(indexes, None).await {
                listed.extend(
                    index
                        .iris()
                        .await
                        .map_err(|error| indexes.add_public_index_hint(&index, error))?,
                );
            }
            found.extend(listed.iter().filter(|iri| has_short_name(iri, typed)).cloned());
        }
        if found.is_empty() {
            found.extend(find_exporters(indexes, typed).await?);
        }

        match &Vec::from_iter(found)[..] {
            [only] => Ok(standard::canonical_iri(only.clone())),
            [] => {
                let error = Error::input(format!(
                    "no project is named `{}` or exports that name",
                    redact(typed)
                ));
                let similar = closest(&typed.to_lowercase(), listed.iter().map(last_part))
                    .and_then(|name| listed.iter().find(|iri| last_part(iri) == name));
                let Some(name) = similar.as_ref().map(|iri| iri.short()) else {
                    let search = format!("kerpin search {}", shell_word(&redact(typed)));
                    return Err(error
                        .hint("write `publisher/name` or an IRI")
                        .hint(format!("to search for the project, run `{search}`")));
                };
                Err(error.hint(format!("did you mean `{name}`? run `{}`", self.command(name))))
            }
            several => {
                let mut error =
                    Error::input(format!("`{typed}` could mean {} projects", several.len()));
                for iri in several.iter().take(MAX_SUGGESTIONS) {
                    error = error.hint(format!("run `{}`", self.command(iri.short())));
                }
                Err(error)
            }
        }
    }
}
