//! Which index answers for a project that is not locked.
//!
//! The explicit indexes are asked first, then those that only the lockfile remembers, then the
//! defaults. A later one never hears a name that an earlier one has.

use std::sync::Arc;

use super::indexes::{Indexes, ListedProject, LockfileIndex, StandIn};
use super::mirrors::{stand_in, unreachable_home};
use super::pins::Home;
use crate::Result;
use crate::index::Index;
use crate::model::{Iri, shell_word};
use crate::settings::IndexStrategy;
use crate::workspace::IndexRole;

enum LookupStep<'a> {
    Configured(&'a Arc<Index>),
    LockfileIndex(&'a LockfileIndex),
}

/// The order in which to look for `iri`, or for any project.
fn steps<'a>(indexes: &'a Indexes, iri: Option<&Iri>) -> Vec<LookupStep<'a>> {
    let configured = match iri {
        Some(iri) => indexes.allowed(iri),
        None => indexes.configured.iter().collect(),
    };
    let mut steps = Vec::new();
    for entry in configured {
        if indexes.asks_public || !entry.is_public {
            let rank = if entry.role == IndexRole::Explicit { 0 } else { 3 };
            steps.push((rank, LookupStep::Configured(&entry.index)));
        }
    }
    let is_reserved = iri.is_some_and(|iri| indexes.is_reserved(iri));
    for entry in indexes.remembered.iter() {
        let is_public = entry.index.url().is_public();
        let is_left = entry.projects.iter().all(|locked| indexes.moves.of(locked).is_switch());
        if is_reserved || is_left || (is_public && !indexes.asks_public) {
            continue;
        }
        // Ahead of the user's defaults, the public index could shadow a private name.
        let rank = if is_public {
            4
        } else if iri.is_some_and(|iri| entry.has_publisher_of(iri)) {
            1
        } else {
            2
        };
        steps.push((rank, LookupStep::LockfileIndex(entry)));
    }
    steps.sort_by_key(|(rank, _)| *rank);
    steps.into_iter().map(|(_, step)| step).collect()
}

pub(super) async fn list_new(indexes: &Indexes, iri: &Iri) -> Result<Option<ListedProject>> {
    let mut found = None::<ListedProject>;
    for step in steps(indexes, Some(iri)) {
        let listed = match step {
            LookupStep::Configured(index) => indexes.ask(index, iri).await?,
            LookupStep::LockfileIndex(entry) => {
                Box::pin(list_remembered(indexes, entry, iri)).await?
            }
        };
        match (&mut found, listed) {
            (_, None) => {}
            (Some(found), Some(later)) => found.pool(&later),
            (None, first) if indexes.strategy == IndexStrategy::First => return Ok(first),
            (None, first) => found = first,
        }
    }
    Ok(found)
}

async fn list_remembered(
    indexes: &Indexes,
    entry: &LockfileIndex,
    iri: &Iri,
) -> Result<Option<ListedProject>> {
    let home = entry.index.url();
    let mirror = match stand_in(indexes, entry).await {
        StandIn::SameIndex => return Ok(None),
        StandIn::Mirror(mirror) => mirror,
        StandIn::Nothing => {
            let listed = ListedProject::by(&entry.index, iri).await;
            return listed.map_err(|error| unreachable_home(error, &entry.projects[0], home));
        }
    };
    if let Some(listed) = ListedProject::by(mirror, iri).await? {
        return Ok(Some(listed));
    }
    let switch =
        format!("kerpin lock --switch-index --index {}", shell_word(&mirror.url().to_string()));
    // A mirror may lag or be partial, so what it lacks is not yet left to the defaults.
    match ListedProject::by(&entry.index, iri).await {
            Err(error) if entry.has_publisher_of(iri) => Err(error
                .detail(format!(
                    "{} may be in that index, like others of its publisher; its mirror `{}` does not list it",
                    iri.short(),
                    mirror.url()
                ))
                .hint("check the name, or bring the mirror up to date")
                .hint(format!("to stop asking that index, run `{switch}`"))),
            Err(_) => {
                indexes.progress.warning(&format!(
                    "`{home}`, which the lockfile uses, could not be asked, so its mirror `{}` answers \
                     alone; `{switch}` stops asking it",
                    mirror.url()
                ));
                Ok(None)
            }
            listed => listed,
        }
}

/// The indexes to ask for `iri`, or for any project, in order.
pub(crate) async fn indexes_in_order(indexes: &Indexes, iri: Option<&Iri>) -> Vec<Arc<Index>> {
    let pin = iri.filter(|iri| !indexes.moves.of(iri).is_switch()).and_then(|iri| indexes.pin(iri));
    let mut ordered = Vec::<Arc<Index>>::new();
    for step in steps(indexes, iri) {
        let index = match step {
            LookupStep::Configured(index) => index,
            LookupStep::LockfileIndex(entry) => match stand_in(indexes, entry).await {
                StandIn::SameIndex => continue,
                StandIn::Mirror(mirror) => mirror,
                StandIn::Nothing => &entry.index,
            },
        };
        let is_barred = index.url().is_public()
            && pin.is_some_and(|pin| !matches!(&pin.home, Home::Index(home) if home.is_public()));
        if !is_barred && ordered.iter().all(|known| known.url() != index.url()) {
            ordered.push(index.clone());
        }
    }
    ordered
}
