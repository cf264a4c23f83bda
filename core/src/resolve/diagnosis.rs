//! What the sources can add to the solver's account of a failure.

use super::request::ResolveRequest;
use crate::Error;
use crate::model::{Iri, shell_word};
use crate::settings::IndexStrategy;
use crate::solve::{self, Chosen, NoSolution, Policy};
use crate::sources::{
    ADVISED, Home, IndexMobility, IndexMoves, IndexRelation, Sources, explain_missing,
    with_remembered,
};
use crate::workspace::Override;

/// Whatever fails on the way is left out, since the error is complete without it.
pub(super) async fn advise(
    overrides: &[Override],
    sources: &Sources,
    policy: &Policy,
    request: &ResolveRequest,
    failure: NoSolution,
) -> Error {
    let NoSolution { mut error, missing, unmet } = failure;
    for demand in &policy.demands {
        error = error.detail(format!("`--precise` asks for {demand}."));
    }
    if let Some(cutoff) = policy.exclude_newer {
        error = error
            .detail(format!("Releases published after {cutoff} were left out."))
            .hint("try a later `--exclude-newer`, or none");
    }
    if !missing.is_empty() {
        error = explain_missing(error, &sources.indexes, &missing, &request.added).await;
    }
    for iri in unmet.iter().take(ADVISED) {
        error = explain_source(error, overrides, sources, iri).await;
    }
    if error.hints().is_empty() {
        error = error.hint(
            "drop or change one of these usages, or replace a project through `[[project]]` in \
             `sysand.toml`",
        );
    }
    match hint_of_other_index(sources, policy).await {
        Some(hint) => error.hint(hint),
        None => error,
    }
}

/// Says so if a project has fewer versions to offer than the user would find in its index.
pub(super) async fn explain_source(
    error: Error,
    overrides: &[Override],
    sources: &Sources,
    iri: &Iri,
) -> Error {
    let name = iri.short();
    let word = iri.for_shell();
    if let Ok(Some(listed)) = sources.listed(iri).await {
        let (IndexRelation::Mirror, Some(pin)) = (listed.first.relation, sources.indexes.pin(iri))
        else {
            return error;
        };
        let Home::Index(home) = &pin.home else { return error };
        let mirror = listed.first.index.url();
        let detail =
            format!("The versions of {name} are those of `{mirror}`, a mirror of `{home}`.");
        let hint = format!("if the mirror lags behind, update it, or {}", home.how_to_ask());
        return error.detail(detail).hint(hint);
    }
    let Some(project) = sources.only_release(iri).await else { return error };
    let version = &project.version;
    let source = if sources.is_built_in(iri) { None } else { project.source.as_ref() };
    let Some(source) = source else {
        return error
            .detail(format!(
                "That is the standard library `{}`, which modelling tools ship, so it is taken at {version} and not looked up.",
                project.name
            ))
            .hint(format!(
                "for another version, pass `--include-std` to fetch it from your indexes, or name a copy \
                 with `kerpin add {word} --from-path PATH`"
            ));
    };
    if sources.locals.roots.iter().any(|root| root.iri == *iri) {
        return error
            .detail(format!("{name} is your own project in `{source}`, which is at {version}."));
    }
    match overrides.iter().find(|given| given.identifiers.contains(iri)) {
        Some(given) => error
            .detail(format!(
                "{name} is overridden by `{}` with `{source}`, which is at {version}, so no index is asked for it.",
                given.origin
            ))
            .hint(format!(
                "point the override at a version that fits, or do without it: drop the flag that \
                 sets it, or its `[[project]]` in `{}`",
                given.origin
            )),
        None => error.detail(format!("{name} comes from `{source}`, which has only {version}.")),
    }
}

/// Solves again with every configured index pooled, to find a version that is out of reach.
async fn hint_of_other_index(sources: &Sources, policy: &Policy) -> Option<String> {
    let mut pooled = sources.indexes.clone();
    if !pooled.has_several() {
        return None;
    }
    pooled.strategy = IndexStrategy::Merge;
    pooled.moves = IndexMoves { mobility: IndexMobility::Anywhere, ..IndexMoves::default() };
    pooled.asks_public = false;
    let pooled = sources.with_indexes(with_remembered(pooled).await);
    let roots = sources.locals.roots.clone();
    let solution = solve::solve(pooled.clone(), roots, policy.clone()).await.ok()?.ok()?;

    for Chosen { iri, release, .. } in &solution.chosen {
        let version = &release.version;
        let Ok(Some(everywhere)) = pooled.listed(iri).await else { continue };
        // Only what the failed solve has asked, so that the public index hears no new name.
        let Some(asked) = sources.known_listing(iri) else { continue };
        if asked.as_ref().is_some_and(|listed| listed.release(version).is_some()) {
            continue;
        }
        // Unless the user asked for another version of it, that would only suggest an unrelated project.
        let moves = &sources.indexes.moves;
        let is_demanded = policy.demands.iter().any(|demand| demand.iri == *iri);
        if sources.indexes.pin(iri).is_some() && !moves.outgrown.contains(iri) && !is_demanded {
            return None;
        }
        let holder = everywhere.holder(version).index.url();
        let has = format!("`{holder}` has {} {version}", iri.short());
        let is_only_behind = everywhere.first.relation == IndexRelation::Own
            && sources.indexes.strategy == IndexStrategy::First
            && sources.indexes.moves.of(iri) == IndexMobility::Stay;
        let pin = if is_only_behind { None } else { sources.indexes.pin(iri) };
        return Some(match (pin, asked) {
            (Some(pin), _) => format!(
                "{has}, but that project is locked from {}; if it is the one that you mean, \
                 `kerpin update {} --switch-index --index {}` takes it from there (write a new \
                 constraint first, with `add --no-lock`)",
                pin.home,
                iri.for_shell(),
                shell_word(&holder.to_string())
            ),
            (None, asked) => format!(
                "{has}, but `{}` lists that project first, and only the first index counts; \
                 `--index-strategy merge` pools them",
                asked?.first.index.url()
            ),
        });
    }
    None
}
