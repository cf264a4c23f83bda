//! Maps a request path to the resource that it names. No other path ever reaches the backend.

use kerpin_core::internal::index::{
    ARCHIVE_FILE, CATALOG_FILE, INDEX_FILE, ProjectDirectory, SETTINGS_FILE, VERSIONS_FILE,
};
use kerpin_core::internal::model::{INFO_FILE, META_FILE, listed_version};
use kerpin_core::internal::signatures::KeyId;
use semver::Version;

use crate::address::Address;

pub(super) enum Resource<'a> {
    Config,
    Projects,
    Catalog,
    Versions(ProjectDirectory),
    VersionFile(ProjectDirectory, Version, &'a str),
    Signature(ProjectDirectory, Version, &'a str),
    /// Any other path. It is a web page, a misspelling of a page's address, or nothing.
    Page,
}

pub(super) fn parse(path: &str) -> Resource<'_> {
    index_file(path).unwrap_or(Resource::Page)
}

fn index_file(path: &str) -> Option<Resource<'_>> {
    Some(match path.strip_prefix('/')?.split('/').collect::<Vec<_>>()[..] {
        [SETTINGS_FILE] => Resource::Config,
        [INDEX_FILE] => Resource::Projects,
        [CATALOG_FILE] => Resource::Catalog,
        [first, second, VERSIONS_FILE] => {
            Resource::Versions(ProjectDirectory::parse(first, second)?)
        }
        [first, second, version, name] => {
            let directory = ProjectDirectory::parse(first, second)?;
            let version = listed_version(version).ok()?;
            match name {
                ARCHIVE_FILE | INFO_FILE | META_FILE => {
                    Resource::VersionFile(directory, version, name)
                }
                _ if KeyId::is_file_name(name) => Resource::Signature(directory, version, name),
                _ => return None,
            }
        }
        _ => return None,
    })
}

/// Returns the metrics label for `path`. Using the path itself would create unlimited labels.
pub(super) fn kind_of(path: &str) -> &'static str {
    match parse(path) {
        Resource::Config => "settings",
        Resource::Projects => "projects",
        Resource::Catalog => "catalog",
        Resource::Versions(_) => "listing",
        Resource::VersionFile(_, _, ARCHIVE_FILE) => "archive",
        Resource::VersionFile(..) => "manifest",
        Resource::Signature(..) => "signature",
        Resource::Page if Address::intended(path).is_some() => "page",
        Resource::Page => "other",
    }
}
