//! What `add` does about `--index`: saving it, or saying that it does not count.

use std::sync::Arc;

use super::files::UsageEdit;
use crate::Result;
use crate::fs;
use crate::index::{Index, IndexUrl, ReadEnvironment, Refresh};
use crate::lockfile::Lockfile;
use crate::model::{Requirement, shell_word};
use crate::resolve::{Locked, WorkspaceContext};
use crate::sources::{Home, PinMatch, offered_by};
use crate::workspace::IndexRole;

/// The indexes of `--index`, in order.
fn given_indexes(context: &WorkspaceContext<'_>) -> Result<Vec<Arc<Index>>> {
    let session = context.session;
    let mut indexes = Vec::new();
    for text in session.settings.indexes.iter().filter(|text| !text.trim().is_empty()) {
        let url = IndexUrl::parse(text, session.directory())?;
        if context.config.indexes.iter().any(|configured| configured.url == url) {
            indexes.push(Arc::new(session.open_index(&url, Refresh::Nothing)));
        }
    }
    Ok(indexes)
}

/// Someone who names an index for a project that is locked from another expects it to count.
pub(crate) async fn warn_of_passed_over_indexes(
    context: &WorkspaceContext<'_>,
    added: &[Requirement],
    lockfile: &Lockfile,
) -> Result<()> {
    let pins = context.pins();
    for Requirement { iri, .. } in added {
        let entry = lockfile.projects.iter().find(|project| project.identifiers.contains(iri));
        let (Some(_), Some(pin)) = (pins.get(iri), entry.and_then(|entry| entry.pinned_release()))
        else {
            continue;
        };
        let session = &context.session;
        let indexes = session.indexes(&context.config, Default::default(), Refresh::Nothing);
        for index in given_indexes(context)? {
            let url = index.url();
            if is_home(&index, &pin.home).await {
                break;
            }
            if url.is_public() || !indexes.allows(iri, url) {
                continue;
            }
            match offered_by(&index, iri, &pin).await {
                None | Some(PinMatch::Failed(_)) => continue,
                Some(PinMatch::Same(_)) => {}
                Some(_) => context.session.progress().warning(&format!(
                    "{} stays with {}, which it is locked from; to take it from `{url}`, run \
                         `kerpin update {} --switch-index --index {}`",
                    iri.short(),
                    pin.home,
                    iri.for_shell(),
                    shell_word(&url.to_string())
                )),
            }
            break;
        }
    }
    Ok(())
}

/// Writes down each `--index` that an added project came from, unless a file has it.
pub(crate) async fn save_indexes(
    edit: &mut UsageEdit<'_>,
    added: &[Requirement],
    locked: Option<&Locked>,
) -> Result<()> {
    let session = edit.context.session;
    for index in &given_indexes(&edit.context)? {
        let url = index.url();
        let configured = &edit.context.config.indexes;
        if configured.iter().any(|index| index.url == *url && index.is_in_file) {
            continue;
        }
        let Some(locked) = locked else {
            session.progress().warning(&format!(
                    "`--no-lock` asks no index, so `{url}` is not saved; pass it to the next `lock` or `sync` too"
                ));
            continue;
        };
        let mut is_used = false;
        for project in &locked.lockfile.projects {
            if added.iter().any(|added| project.identifiers.contains(&added.iri))
                && let Some(pin) = project.pinned_release()
            {
                is_used |= is_home(index, &pin.home).await;
            }
        }
        if !is_used || session.settings.no_config {
            continue;
        }
        let written = match url.directory() {
            Some(directory) => fs::relative(&edit.directory, directory),
            None => url.to_string(),
        };
        // Last, so that it cannot take over the pins of the others, unless one would take its own.
        if is_in_saved_index(&edit.context, added).await {
            edit.own_config()?.prepend_index(&written);
        } else {
            edit.own_config()?.append_index(&written);
        }
        if url.embedded().is_some() {
            session.progress().warning(&format!(
                    "the credentials in the URL of `{url}` are not saved; give them with `kerpin auth login` or `SYSAND_CRED_*`"
                ));
        }
        edit.saved_indexes.push(written);
    }
    Ok(())
}

/// Whether an `[[index]]` that is no default has one of the `added` names too.
async fn is_in_saved_index(context: &WorkspaceContext<'_>, added: &[Requirement]) -> bool {
    let session = context.session;
    let indexes = session.indexes(&context.config, Default::default(), Refresh::Nothing);
    for saved in &context.config.indexes {
        if !saved.is_in_file || saved.role != IndexRole::Explicit || saved.url.is_public() {
            continue;
        }
        let index = session.open_index(&saved.url, Refresh::Nothing);
        for added in added {
            if !indexes.is_reserved(&added.iri)
                && matches!(index.versions(&added.iri).await, Ok(Some(_)))
            {
                return true;
            }
        }
    }
    false
}

/// Whether `index` keeps its files at `home`.
async fn is_home(index: &Index, home: &Home) -> bool {
    let Home::Index(home) = home else { return false };
    index.is_at(home) || index.has_root(home).await
}
