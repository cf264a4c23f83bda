//! What the sources can add to the solver's account of a failure.

use super::context::WorkspaceContext;
use super::request::ResolveRequest;
use super::typed;
use crate::Error;
use crate::index::ReadEnvironment;
use crate::model::{Constraint, Iri, Requirement, closest, shell_word};
use crate::settings::IndexStrategy;
use crate::solve::{self, Chosen, NoSolution, Policy};
use crate::sources::{Home, IndexMobility, IndexMoves, IndexRelation, Indexes, Sources};

/// How many projects get advice of their own.
const ADVISED: usize = 3;

/// Whatever fails on the way is left out, since the error is complete without it.
pub(super) async fn advise(
    context: &WorkspaceContext<'_>,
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
        error = explain_source(error, context, sources, iri).await;
    }
    if error.hints().is_empty() {
        error = error.hint(
            "drop or change one of these usages, or replace a project through `[[project]]` in \
             `sysand.toml`",
        );
    }
    match hint_of_other_index(context, sources, policy).await {
        Some(hint) => error.hint(hint),
        None => error,
    }
}

/// Says so if a project has fewer versions to offer than the user would find in its index.
pub(super) async fn explain_source(
    error: Error,
    context: &WorkspaceContext<'_>,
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
        let flag = format!("--index {}", shell_word(&home.to_string()));
        let hint = format!("if the mirror lags behind, update it, or pass `{flag}`");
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
    match context.config.overrides.iter().find(|given| given.identifiers.contains(iri)) {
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
async fn hint_of_other_index(
    context: &WorkspaceContext<'_>,
    sources: &Sources,
    policy: &Policy,
) -> Option<String> {
    let mut pooled = sources.indexes.clone();
    if !pooled.has_several() {
        return None;
    }
    pooled.strategy = IndexStrategy::Merge;
    pooled.moves = IndexMoves { mobility: IndexMobility::Anywhere, ..IndexMoves::default() };
    pooled.asks_public = false;
    let pooled = context.sources(&sources.locals, policy, pooled.with_remembered().await);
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

/// Names the indexes that were asked, and anything they have of a similar name.
pub(super) async fn explain_missing(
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
    let asked = indexes.in_order(missing.first()).await;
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
                error
                    .detail(format!("{name} is locked from {}, which `--switch-index` leaves out.", pin.home))
                    .hint("to keep it there, name only the other projects, or add that index to `--index`")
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
