//! Saves the indexes that `add` receives through `--index`, or warns that they were not used.

use std::sync::Arc;

use super::files::UsageEdit;
use crate::Result;
use crate::fs;
use crate::index::{Index, IndexUrl, ReadEnvironment, Refresh};
use crate::lockfile::Lockfile;
use crate::model::{Requirement, shell_word};
use crate::resolve::{Locked, WorkspaceContext};
use crate::sources::{PinMatch, PinOrigin, compare_in_index};
use crate::workspace::IndexRole;

/// Returns the indexes from `--index`, in order.
fn flag_indexes(context: &WorkspaceContext<'_>) -> Result<Vec<Arc<Index>>> {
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

/// Warns if `--index` was ignored for an added project that is already locked from another index.
///
/// The user probably expected the project to come from the index that they passed.
pub(crate) async fn warn_about_ignored_indexes(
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
        for index in flag_indexes(context)? {
            let url = index.url();
            if is_origin_index(&index, &pin.origin).await {
                break;
            }
            if url.is_public() || !indexes.allows(iri, url) {
                continue;
            }
            match compare_in_index(&index, iri, &pin).await {
                None | Some(PinMatch::Failed(_)) => continue,
                Some(PinMatch::Same(_)) => {}
                Some(_) => context.session.progress().warning(&format!(
                    "{} is still locked from {}. To switch to `{url}`, run \
                     `kerpin update {} --switch-index --index {}`",
                    iri.short(),
                    pin.origin,
                    iri.for_shell(),
                    shell_word(&url.to_string())
                )),
            }
            break;
        }
    }
    Ok(())
}

/// Saves each `--index` that an added project came from, unless a configuration file already lists
/// that index.
pub(crate) async fn save_indexes(
    edit: &mut UsageEdit<'_>,
    added: &[Requirement],
    locked: Option<&Locked>,
) -> Result<()> {
    let session = edit.context.session;
    for index in &flag_indexes(&edit.context)? {
        let url = index.url();
        let configured = &edit.context.config.indexes;
        if configured.iter().any(|index| index.url == *url && index.is_in_file) {
            continue;
        }
        let Some(locked) = locked else {
            session.progress().warning(&format!(
                "the index `{url}` was not saved, because `--no-lock` does not query indexes. Pass \
                 the same `--index` to the next `kerpin lock` or `kerpin sync`"
            ));
            continue;
        };
        let mut is_used = false;
        for project in &locked.lockfile.projects {
            if added.iter().any(|added| project.identifiers.contains(&added.iri))
                && let Some(pin) = project.pinned_release()
            {
                is_used |= is_origin_index(index, &pin.origin).await;
            }
        }
        if !is_used || session.settings.no_config {
            continue;
        }
        let written = match url.directory() {
            Some(directory) => fs::relative(&edit.directory, directory),
            None => url.to_string(),
        };
        // Normally the new index goes last, so that it cannot shadow projects of the other indexes.
        // It goes first if another index would otherwise shadow an added project.
        if is_in_saved_index(&edit.context, added).await {
            edit.own_config()?.prepend_index(&written);
        } else {
            edit.own_config()?.append_index(&written);
        }
        if url.embedded_credential().is_some() {
            session.progress().warning(&format!(
                "the credentials in the URL of `{url}` were not saved. Provide them with \
                 `kerpin auth login` or the `SYSAND_CRED_*` environment variables"
            ));
        }
        edit.saved_indexes.push(written);
    }
    Ok(())
}

/// Whether a saved `[[index]]` that is not a default index also has one of the `added` projects.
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

/// Whether `index` is the origin index `origin`.
async fn is_origin_index(index: &Index, origin: &PinOrigin) -> bool {
    let PinOrigin::Index(origin) = origin else { return false };
    index.is_at(origin) || index.has_root(origin).await
}
