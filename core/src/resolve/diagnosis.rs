//! Adds details and hints about indexes and other sources to the solver's failure report.

use super::request::ResolveRequest;
use crate::model::{Iri, Requirement, shell_word, versions_hint};
use crate::settings::IndexStrategy;
use crate::solve::{
    self, Chosen, Dependent, MemberConflict, NoSolution, Policy, Suggestion, patch_steps,
};
use crate::sources::{
    IndexMobility, IndexMoves, IndexRelation, MAX_HINTED_PROJECTS, PinOrigin, Sources,
    explain_missing, switch_command, with_lockfile_indexes,
};
use crate::workspace::Override;
use crate::{Error, ErrorKind, Unsolvable};

/// The hint for an attempt to lock another version of one of the user's own projects.
pub(crate) const OWN_VERSION_HINT: &str = "your own project is always used in place, with the version in \
    its `.project.json`; to change that version, use the `version` command in that project";

/// Returns the error for `failure`. If a lookup for an extra hint fails, that hint is omitted.
pub(super) async fn explain_failure(
    overrides: &[Override],
    sources: &Sources,
    policy: &Policy,
    request: &ResolveRequest,
    command_prefixes: &[String],
    failure: NoSolution,
) -> Error {
    let NoSolution {
        mut error,
        missing,
        unsatisfied,
        suggestions,
        member_conflict,
        has_too_new_release,
    } = failure;
    for suggestion in suggestions {
        error = error.hint(suggestion_hint(sources, request, command_prefixes, suggestion));
    }
    if let Some(conflict) = member_conflict
        && let Some(hint) = member_hint(sources, request, command_prefixes, *conflict)
    {
        error = error.hint(hint);
    }
    for required in &policy.required_versions {
        error = error.detail(format!("`--precise` requires {required}."));
    }
    if let Some(cutoff) = policy.exclude_newer
        && has_too_new_release
    {
        error = error
            .detail(format!("Releases published after {cutoff} were excluded."))
            .hint("try a later date for `--exclude-newer`, or remove that setting");
    }
    if !missing.is_empty() {
        error = explain_missing(error, &sources.indexes, &missing, &request.added).await;
    }
    for iri in unsatisfied.iter().take(MAX_HINTED_PROJECTS) {
        error = explain_source(error, overrides, sources, iri).await;
    }
    if error.hints().is_empty() {
        error = add_fallback_hints(error, policy, &unsatisfied);
    }
    match other_index_hint(sources, policy).await {
        Some(hint) => error.hint(hint),
        None => error,
    }
}

/// Says how to apply `suggestion`. A failed `add` saves nothing, so the hint must also cover the
/// rest of that command.
fn suggestion_hint(
    sources: &Sources,
    request: &ResolveRequest,
    command_prefixes: &[String],
    Suggestion { root, reason, iri, constraint }: Suggestion,
) -> String {
    let Some(prefix) = command_prefixes.get(root) else { return reason };
    let mut arguments = vec![format!("{} {constraint}", iri.for_shell())];
    let is_target = |added: &Requirement| sources.locals.key(&added.iri) == iri;
    let is_being_added = request.edited_member == Some(root) && request.added.iter().any(is_target);
    if is_being_added && request.has_new_source {
        return format!("{reason}; run this command again with the constraint `{constraint}`");
    }
    for other in request.added.iter().filter(|added| is_being_added && !is_target(added)) {
        arguments.push(other.iri.for_shell());
        arguments.extend(other.constraint.iter().map(|constraint| shell_word(constraint.as_str())));
    }
    let hint = format!("{reason}; try `{prefix} add {}`", arguments.join(" "));
    if is_being_added || request.added.is_empty() {
        return hint;
    }
    format!("{hint}, and then run this command again")
}

/// Says how to make the dependents of one of the user's own projects accept its version.
fn member_hint(
    sources: &Sources,
    request: &ResolveRequest,
    command_prefixes: &[String],
    MemberConflict { member, version, constraint, dependent }: MemberConflict,
) -> Option<String> {
    let iri = sources.locals.roots.get(member)?.iri.clone();
    let (prefix, name) = (command_prefixes.get(member)?, iri.short());
    let is_being_added = request.added.iter().any(|added| sources.locals.key(&added.iri) == iri);
    Some(match dependent {
        Dependent::Member(root) if is_being_added && request.edited_member == Some(root) => {
            let reason = format!("{name} {version} would work");
            let suggestion = Suggestion { root, reason, iri, constraint };
            suggestion_hint(sources, request, command_prefixes, suggestion)
        }
        // Unlike `add`, this command changes the constraints of all members in one step.
        Dependent::Member(_) => {
            format!("to update the constraints of all members, run `{prefix} version {version}`")
        }
        Dependent::Other { iri: dependent, version: best, root } => format!(
            "until {} accepts {name} {version}, use a copy that does. With an absolute path as DIR, {}",
            dependent.short(),
            patch_steps(command_prefixes.get(root)?, &dependent, &best, &iri, &constraint)
        ),
    })
}

/// Adds the hints for a failure that has no more specific fix.
fn add_fallback_hints(error: Error, policy: &Policy, unsatisfied: &[Iri]) -> Error {
    let is_withdrawn = matches!(
        error.kind(),
        ErrorKind::Unsolvable(Unsolvable::OnlyYanked | Unsolvable::OnlyRemoved)
    );
    if let Some(required) = policy.required_versions.first() {
        error
            .hint("choose another version for `--precise`, or change the conflicting dependency")
            .hint(versions_hint(&required.iri))
    } else if let Some(iri) = unsatisfied.first().filter(|_| is_withdrawn) {
        error
            .hint(versions_hint(iri))
            .hint("if no version is suitable, contact the project's author, or use another project")
    } else {
        error.hint(
            "remove or change one of these dependencies, or override a project with `[[project]]` \
             in `sysand.toml`",
        )
    }
}

/// Explains why a project has fewer versions than the user would find in its index, if it does.
pub(super) async fn explain_source(
    error: Error,
    overrides: &[Override],
    sources: &Sources,
    iri: &Iri,
) -> Error {
    let name = iri.short();
    let quoted_iri = iri.for_shell();
    if let Ok(Some(listed)) = sources.listed(iri).await {
        let (IndexRelation::Mirror, Some(pin)) = (listed.first.relation, sources.indexes.pin(iri))
        else {
            return error;
        };
        let PinOrigin::Index(origin) = &pin.origin else { return error };
        let mirror = listed.first.index.url();
        let detail =
            format!("The versions of {name} were read from `{mirror}`, a mirror of `{origin}`.");
        let hint =
            format!("if the mirror is out of date, update it, or {}", origin.how_to_select());
        return error.detail(detail).hint(hint);
    }
    let Some(project) = sources.only_release(iri).await else { return error };
    let version = &project.version;
    let source = if sources.is_built_in(iri) { None } else { project.source.as_ref() };
    let Some(source) = source else {
        return error
            .detail(format!(
                "`{}` is a standard library that modelling tools include, so Kerpin assumes \
                 version {version} and does not look it up.",
                project.name
            ))
            .hint(format!(
                "for another version, pass `--include-std` to fetch the library from your indexes, \
                 or run `kerpin add {quoted_iri} --from-path PATH` to use a local copy"
            ));
    };
    if sources.locals.roots.iter().any(|root| root.iri == *iri) {
        return error.detail(format!(
            "{name} is your own project in `{source}`, and its version is {version}."
        ));
    }
    match overrides.iter().find(|entry| entry.identifiers.contains(iri)) {
        Some(entry) => error
            .detail(format!(
                "`{}` overrides {name} with `{source}`, which has version {version}, so no index \
                 is queried for this project.",
                entry.origin
            ))
            .hint(format!(
                "point the override at a matching version, or remove the override (its \
                 command-line flag, or its `[[project]]` in `{}`)",
                entry.origin
            )),
        None => error.detail(format!("{name} comes from `{source}`, which has only {version}.")),
    }
}

/// Solves again with all indexes merged, to find a version in an index that was not used.
async fn other_index_hint(sources: &Sources, policy: &Policy) -> Option<String> {
    let mut merged = sources.indexes.clone();
    if !merged.has_several() {
        return None;
    }
    merged.strategy = IndexStrategy::Merge;
    merged.moves = IndexMoves { mobility: IndexMobility::Anywhere, ..IndexMoves::default() };
    merged.may_query_public = false;
    let merged = sources.with_indexes(with_lockfile_indexes(merged).await);
    let roots = sources.locals.roots.clone();
    let solution = solve::solve(merged.clone(), roots, policy.clone()).await.ok()?.ok()?;

    for Chosen { iri, release, .. } in &solution.chosen {
        let version = &release.version;
        let Ok(Some(everywhere)) = merged.listed(iri).await else { continue };
        // Only consider projects that the failed solve looked up. A new lookup could leak a project
        // name to the public index.
        let Some(original) = sources.known_listing(iri) else { continue };
        if original.as_ref().is_some_and(|listed| listed.release(version).is_some()) {
            continue;
        }
        // A project with the same name in another index may be unrelated to the locked project.
        // Suggest it only if the user requested a different version.
        let moves = &sources.indexes.moves;
        let is_required = policy.required_versions.iter().any(|required| required.iri == *iri);
        if sources.indexes.pin(iri).is_some() && !moves.excluded_pins.contains(iri) && !is_required
        {
            return None;
        }
        let url = everywhere.listing(version).index.url();
        let found = format!("`{url}` has {} {version}", iri.short());
        let is_only_shadowed = everywhere.first.relation == IndexRelation::Origin
            && sources.indexes.strategy == IndexStrategy::First
            && sources.indexes.moves.of(iri) == IndexMobility::Stay;
        let pin = if is_only_shadowed { None } else { sources.indexes.pin(iri) };
        return Some(match (pin, original) {
            (Some(pin), _) => format!(
                "{found}, but that project is locked from {}. If it is the project that you want, \
                 set the new constraint with `add --no-lock`, then run `{}`",
                pin.origin,
                switch_command(iri, Some(url))
            ),
            (None, original) => format!(
                "{found}, but Kerpin uses only the first index that has the project, which is \
                 `{}`. Pass `--index-strategy merge` to use versions from all indexes",
                original?.first.index.url()
            ),
        });
    }
    None
}
