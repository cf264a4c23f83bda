//! Asks the indexes whether a locked release has been withdrawn or deprecated.
//!
//! Resolving and downloading accept the first index that has the locked files, and skip an index
//! that fails. That is not enough for an audit, because a stale mirror would hide a yank. So this
//! module tries the same indexes in the same order, but continues to the origin, and accepts no
//! failure.

use super::indexes::Indexes;
use super::mirrors::{PinMatch, compare};
use super::pin_search::PinSearch;
use super::pins::Pin;
use crate::index::IndexUrl;
use crate::model::{Iri, Release};
use crate::{Error, Result};

/// What the indexes list for a locked release.
#[derive(Debug, Default)]
pub(crate) struct Standing {
    /// The release in each mirror, and then in the origin. It is empty if the release is not listed.
    pub(crate) listings: Vec<Release>,
    /// The mirror that was asked in place of the origin, because the origin is not configured.
    pub(crate) substitute: Option<IndexUrl>,
}

/// `indexes` must revalidate every version list.
pub(crate) async fn standing(indexes: &Indexes, iri: &Iri, pin: &Pin) -> Result<Standing> {
    if indexes.is_empty() {
        return Err(Error::input("no index may be queried, because of `--no-index`")
            .hint("run the command without `--no-index`, and with `SYSAND_NO_INDEX` unset"));
    }
    let search = PinSearch::for_versions(indexes, iri, pin);
    let mut standing = Standing::default();
    for place in search.places() {
        let Some(index) = search.index(place) else { continue };
        if standing.substitute.is_some() && !search.is_origin_configured() {
            break;
        }
        if indexes.is_offline && index.url().directory().is_none() {
            return Err(Error::offline(format!("`{}` cannot be queried offline", index.url())));
        }
        let listed = indexes.query(index, iri).await?;
        let release = listed.as_ref().and_then(|listed| listed.release(&pin.version)).cloned();
        if search.is_origin(place).await {
            let Some(release) = release else { return Ok(Standing::default()) };
            standing.listings.push(release);
            standing.substitute = None;
            break;
        }
        let Some(listed) = listed else { continue };
        match compare(&listed, pin).await {
            PinMatch::Same(_) | PinMatch::Removed(_) => {
                standing.listings.extend(release);
                standing.substitute = Some(index.url().clone());
            }
            PinMatch::Failed(error) => return Err(error),
            PinMatch::Other(_) | PinMatch::Nothing => {}
        }
    }
    Ok(standing)
}
