//! Explaining why no index has a project.

use super::indexes::Indexes;
use super::new_project::indexes_in_order;
use super::pins::Home;
use crate::Error;
use crate::index::ReadEnvironment;
use crate::model::{Constraint, Iri, Requirement, closest, typed};

/// How many projects get advice of their own.
pub(crate) const ADVISED: usize = 3;

/// Names the indexes that were asked, and anything they have of a similar name.
pub(crate) async fn explain_missing(
    mut error: Error,
    indexes: &Indexes,
    missing: &[Iri],
    added: &[Requirement],
) -> Error {
    if indexes.is_empty() {
        return error.detail("No index was asked.").hint(
            "drop `--no-index`, or give the project's source with `[[project]]` in `sysand.toml`",
        );
    }
    let asked = indexes_in_order(indexes, missing.first()).await;
    let names: Vec<_> = asked.iter().map(|index| format!("`{}`", index.url())).collect();
    error = error.detail(format!(
        "Indexes asked: {}.",
        if names.is_empty() { "none".to_owned() } else { names.join(", ") }
    ));
    let mut known = Vec::new();
    for index in &asked {
        known.extend(index.iris().await.unwrap_or_default());
        for (iri, reason) in index.removed_projects().await.unwrap_or_default() {
            if missing.contains(&iri) {
                let reason = reason.map(|reason| format!(" ({reason})")).unwrap_or_default();
                error =
                    error.detail(format!("`{iri}` was removed from `{}`{reason}.", index.url()));
            }
        }
    }

    for iri in missing.iter().take(ADVISED) {
        let name = iri.short();
        if indexes.is_reserved(iri) {
            error = error.detail(format!("`publishers` in `sysand.toml` keeps {name} to those."));
        }
        if let Some(pin) = indexes.pin(iri) {
            error = if indexes.moves.of(iri).is_switch() {
                let mut hint = "to keep it there, name only the other projects".to_owned();
                if let Home::Index(home) = &pin.home {
                    hint += &format!(", or {}", home.how_to_ask());
                }
                error
                    .detail(format!(
                        "{name} is locked from {}, which `--switch-index` leaves out.",
                        pin.home
                    ))
                    .hint(hint)
            } else {
                error.detail(format!("{name} is locked from {}, which no longer has it.", pin.home)).hint(format!(
                    "name a mirror with `--index`, or take it from another index with `kerpin update {} --switch-index`",
                    iri.for_shell()
                ))
            };
        }
        let usage = added.iter().find(|added| added.iri == *iri);
        if let (Some(_), Some((bare, version))) = (usage, iri.as_str().rsplit_once('@'))
            && Constraint::from_argument(version).is_ok()
        {
            error = error.hint(format!(
                "`@` is part of such an IRI; run `{}`",
                typed::add_command(bare, Some(version))
            ));
        } else if let Some(similar) = closest(name, known.iter().map(Iri::short)) {
            let mut hint = format!("did you mean `{similar}`?");
            if let Some(usage) = usage {
                let constraint = usage.constraint.as_ref().map(Constraint::as_str);
                hint += &format!(" run `{}`", typed::add_command(similar, constraint));
            }
            error = error.hint(hint);
        }
    }
    error = error.hint("check the name, or add the index that has it with `--index` or `[[index]]` in `sysand.toml`");
    for index in &asked {
        if let Some(contact) = index.contact().await {
            error = error.hint(format!("to have it added to `{}`, ask {contact}", index.url()));
        }
    }
    error
}
