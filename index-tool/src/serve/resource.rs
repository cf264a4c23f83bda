//! Maps a request path to the resource that it names. No other path ever reaches the backend.

use kerpin_core::internal::index::{
    ARCHIVE_FILE, CATALOG_FILE, INDEX_FILE, ProjectDirectory, SETTINGS_FILE, VERSIONS_FILE,
};
use kerpin_core::internal::model::{INFO_FILE, META_FILE, listed_version};
use kerpin_core::internal::signatures::KeyId;
use semver::Version;

use crate::tree_index::{PAGE_FILE, is_publisher_directory};

pub(super) enum Resource<'a> {
    Config,
    Projects,
    Catalog,
    Versions(ProjectDirectory),
    VersionFile(ProjectDirectory, Version, &'a str),
    Signature(ProjectDirectory, Version, &'a str),
    Page(Page),
    /// A page's path without its trailing slash. It is redirected, so that relative links work.
    MissingSlash(&'a str),
}

pub(super) enum Page {
    Front,
    Publisher(String),
    Project(ProjectDirectory),
}

pub(super) fn parse(path: &str) -> Option<Resource<'_>> {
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
        ["" | PAGE_FILE] => Resource::Page(Page::Front),
        [publisher, "" | PAGE_FILE] if is_publisher_directory(publisher) => {
            Resource::Page(Page::Publisher(publisher.to_owned()))
        }
        [first, second, "" | PAGE_FILE] => {
            Resource::Page(Page::Project(ProjectDirectory::parse(first, second)?))
        }
        [publisher] if is_publisher_directory(publisher) => Resource::MissingSlash(publisher),
        [first, second] => {
            ProjectDirectory::parse(first, second).map(|_| Resource::MissingSlash(second))?
        }
        _ => return None,
    })
}

/// Returns the metrics label for `path`. Using the path itself would create unlimited labels.
pub(super) fn kind_of(path: &str) -> &'static str {
    match parse(path) {
        Some(Resource::Config) => "settings",
        Some(Resource::Projects) => "projects",
        Some(Resource::Catalog) => "catalog",
        Some(Resource::Versions(_)) => "listing",
        Some(Resource::VersionFile(_, _, ARCHIVE_FILE)) => "archive",
        Some(Resource::VersionFile(..)) => "manifest",
        Some(Resource::Signature(..)) => "signature",
        Some(Resource::Page(_) | Resource::MissingSlash(_)) => "page",
        None => "other",
    }
}
