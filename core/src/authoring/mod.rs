//! Reads a project in its author's directory, and works out what `build` would pack.

mod draft;
mod listing;
mod output;
mod release;

pub(crate) use draft::{Draft, ListedFile};
pub(crate) use listing::{
    Listing, decode_model, describe_duplicate, model_files_in, model_files_with_nested_projects,
    names_in, new_meta, normalize_listed_path, open_meta, open_or_new_meta, project_files,
    record_files, warn_about_duplicates, without_ignored,
};
pub(crate) use output::{
    ArchiveNames, OUTPUT_DIRECTORY, contents_of, find_archive, info_in_archive, open_archive,
};
pub(crate) use release::{PendingRelease, VerifiedRelease, is_built_from, normalize_website};
