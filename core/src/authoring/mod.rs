//! A project in its author's directory: what its files declare, and what would be packed of it.

mod draft;
mod listing;
mod release;

pub(crate) use draft::{Draft, ListedFile};
pub(crate) use listing::{
    Listing, describe_duplicate, model_files_in, names_in, new_meta, open_meta, open_or_new_meta,
    portable, project_files, record, warn_of_duplicates, without_ignored,
};
pub(crate) use release::{PendingRelease, clean_website};
