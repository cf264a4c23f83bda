//! What the indexes can add to the solver's account of a failure.

use super::scene::Scene;
use crate::Error;
use crate::index::ReadEnvironment;
use crate::model::{Iri, Status};
use crate::solve::{self, Failure, Policy};
use crate::sources::{IndexStrategy, Indexes, Sources};

/// Whatever fails on the way is left out, since the error is complete without it.
pub(super) async fn advise(
    scene: &Scene<'_>,
    sources: &Sources,
    policy: &Policy,
    failure: Failure,
) -> Error {
    let Failure { mut error, missing } = failure;
    let indexes = &sources.indexes;
    if !missing.is_empty() {
        error = explain_missing(error, indexes, &missing).await;
    }
    if indexes.strategy == IndexStrategy::First && indexes.all.len() > 1 {
        let mut merged = indexes.clone();
        merged.strategy = IndexStrategy::Merge;
        // A failure is no reason to tell the public index the names of private projects.
        merged.asked = scene.config.own_indexes().len();
        let pooled = scene.sources(&sources.locals, policy, merged.clone());
        if let Ok(Ok(solution)) =
            solve::solve(pooled, sources.locals.roots.clone(), policy.clone()).await
        {
            for chosen in &solution.chosen {
                if let Some(hint) =
                    shadowed(indexes, &merged, sources, &chosen.iri, &chosen.release.version).await
                {
                    return error.hint(hint);
                }
            }
        }
    }
    error
}

async fn shadowed(
    indexes: &Indexes,
    merged: &Indexes,
    sources: &Sources,
    iri: &Iri,
    version: &semver::Version,
) -> Option<String> {
    sources.is_listed(iri).await.ok()?.then_some(())?;
    let (first, pooled) = (indexes.list(iri).await.ok()??, merged.list(iri).await.ok()??);
    let holder =
        merged.holder(&pooled, version).filter(|_| indexes.holder(&first, version).is_none())?.0;
    let shadow =
        first.releases.first().and_then(|release| indexes.holder(&first, &release.version));
    let shadow = shadow
        .map_or_else(|| "an earlier index".to_owned(), |(index, _)| format!("`{}`", index.url()));
    Some(format!(
        "`{}` has {} {version}, but {shadow} lists that project first, and only the first index \
         counts; `--index-strategy merge` pools them",
        holder.url(),
        iri.short()
    ))
}

/// Names the indexes that were asked, and anything they have of a similar name.
pub(super) async fn explain_missing(mut error: Error, indexes: &Indexes, missing: &[Iri]) -> Error {
    if indexes.all.is_empty() {
        return error.detail("No index was asked.").hint(
            "drop `--no-index`, or give the project's source with `[[project]]` in `sysand.toml`",
        );
    }
    error = error.detail(format!("Indexes asked: {}.", indexes.names()));
    let mut known = Vec::new();
    for index in indexes.all.iter() {
        known.extend(index.iris().await.unwrap_or_default());
        let listed = index.project_list().await.ok().flatten().unwrap_or_default().projects;
        for project in listed.iter().filter(|project| {
            project.status == Status::Removed
                && missing.iter().any(|iri| iri.as_str() == project.iri)
        }) {
            let reason =
                project.reason.as_ref().map(|reason| format!(" ({reason})")).unwrap_or_default();
            error = error.detail(format!(
                "`{}` was removed from `{}`{reason}.",
                project.iri,
                index.url()
            ));
        }
    }
    error = missing
        .iter()
        .take(3)
        .filter_map(|iri| did_you_mean(iri.short(), known.iter().map(Iri::short)))
        .fold(error, Error::hint);
    error.hint(
        "check the name, or add the index that has it with `--index` or `[[index]]` in \
         `sysand.toml`",
    )
}

/// Suggests the closest of `known`, if it is close.
pub fn did_you_mean<'a>(typed: &str, known: impl Iterator<Item = &'a str>) -> Option<String> {
    let last = |name: &'_ str| name.rsplit(['/', ':']).next().unwrap_or_default().to_owned();
    let distance = |name: &str| match strsim::damerau_levenshtein(typed, name) {
        distance if distance <= (typed.len() / 4).clamp(1, 3) => Some(distance),
        _ => (last(name) == last(typed)).then_some(4),
    };
    let similar = known
        .filter(|name| *name != typed && name.len().max(typed.len()) < 300)
        .filter_map(|name| Some((distance(name)?, name)));
    similar.min().map(|(_, name)| format!("did you mean `{name}`?"))
}
