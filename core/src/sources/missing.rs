//! Explains why a project was not found in any index.

use super::indexes::Indexes;
use super::new_project::indexes_in_order;
use super::pins::{Pin, PinOrigin, switch_command};
use crate::Error;
use crate::index::ReadEnvironment;
use crate::model::{Constraint, Iri, Requirement, closest, typed};

/// The maximum number of projects that get their own hints.
pub(crate) const MAX_HINTED_PROJECTS: usize = 3;

/// Adds the indexes that were searched to `error`, and suggests projects with similar names.
pub(crate) async fn explain_missing(
    mut error: Error,
    indexes: &Indexes,
    missing: &[Iri],
    added: &[Requirement],
) -> Error {
    if indexes.is_empty() {
        return error.detail("No index was searched.").hint(
            "remove `--no-index`, or set the project's source with `[[project]]` in `sysand.toml`",
        );
    }
    let searched = indexes_in_order(indexes, missing.first()).await;
    let names: Vec<_> = searched.iter().map(|index| format!("`{}`", index.url())).collect();
    error = error.detail(format!(
        "Indexes searched: {}.",
        if names.is_empty() { "none".to_owned() } else { names.join(", ") }
    ));
    let mut known = Vec::new();
    for index in &searched {
        known.extend(index.iris().await.unwrap_or_default());
        for (iri, reason) in index.removed_projects().await.unwrap_or_default() {
            if missing.contains(&iri) {
                let reason = reason.map(|reason| format!(" ({reason})")).unwrap_or_default();
                error =
                    error.detail(format!("`{iri}` was removed from `{}`{reason}.", index.url()));
            }
        }
    }

    for iri in missing.iter().take(MAX_HINTED_PROJECTS) {
        let name = iri.short();
        if indexes.is_reserved(iri) {
            error = error.detail(format!(
                "`publishers` in `sysand.toml` restricts {name} to these indexes."
            ));
        }
        if let Some(pin) = indexes.pin(iri) {
            error = explain_locked(error, indexes, iri, pin);
        }
        let usage = added.iter().find(|added| added.iri == *iri);
        if let (Some(_), Some((bare, version))) = (usage, iri.as_str().rsplit_once('@'))
            && Constraint::from_argument(version).is_ok()
        {
            error = error.hint(format!(
                "Kerpin read `@{version}` as part of the IRI. To use it as a constraint, run `{}`",
                typed::add_command(bare, Some(version))
            ));
        } else if let (Some(_), Some((bare, version))) = (usage, name.rsplit_once('-'))
            && typed::is_constraint(version)
            && known.iter().any(|iri| iri.short() == bare)
        {
            // In `"acme/units 1"`, the space became a hyphen.
            error = error.hint(format!(
                "Kerpin read `{version}` as part of the name. To use it as a constraint, run `{}`",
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
    error = error.hint(if missing.iter().all(|iri| indexes.is_reserved(iri)) {
        "check the name, or add its publisher to the `publishers` of the index that has it"
    } else {
        "check the name, or add the index that has it with `--index` or `[[index]]` in \
         `sysand.toml`"
    });
    for index in &searched {
        if let Some(contact) = index.contact().await {
            error = error
                .hint(format!("to have the project added to `{}`, contact {contact}", index.url()));
        }
    }
    error
}

/// Explains why a project that is locked was not found.
fn explain_locked(error: Error, indexes: &Indexes, iri: &Iri, pin: &Pin) -> Error {
    let name = iri.short();
    let locked = format!("{name} is locked from {}", pin.origin);
    let is_reserved = indexes.is_reserved(iri);
    if let PinOrigin::Index(origin) = &pin.origin
        && indexes.moves.of(iri).is_switch()
        && !indexes.allows(iri, origin)
    {
        let error = error.detail(format!("{locked}, which `--switch-index` does not search."));
        if is_reserved {
            return error;
        }
        return error.hint(format!(
            "to keep its current index, switch only the other projects, or {}",
            origin.how_to_select()
        ));
    }
    let error = error.detail(format!("{locked}, which no longer has it."));
    // `--index` has no effect on a project that `publishers` restricts.
    if is_reserved {
        return error;
    }
    error
        .hint("to use a mirror, pass `--index URL`")
        .hint(format!("to switch to another index, run `{}`", switch_command(iri, None)))
}
