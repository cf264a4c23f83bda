//! Implements `include` and `exclude`, which edit the list of model files in `.meta.json`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use globset::GlobBuilder;
use serde_json::json;

use crate::authoring::{
    Listing, names_in, normalize_listed_path, open_meta, open_or_new_meta, project_files,
    record_files, warn_about_duplicates,
};
use crate::fs;
use crate::model::{Checksum, ProjectMeta, RelPath};
use crate::resolve::lock_workspace;
use crate::symbols::{Language, is_model_file};
use crate::workspace::ENV_DIRECTORY;
use crate::{Error, Result, Session};

/// The options of [`include`](fn@include).
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct IncludeOptions {
    /// Record each file's SHA-256 now, instead of leaving it for `build`.
    pub compute_checksum: bool,
    /// List the files without reading the names that they declare.
    pub no_index_symbols: bool,
}

/// Adds the files that match `patterns` to `.meta.json`. A pattern is a file, directory or glob.
///
/// Returns each added file with its top-level names.
pub fn include(
    session: &Session,
    patterns: &[String],
    options: &IncludeOptions,
) -> Result<Vec<(String, Vec<String>)>> {
    let workspace = session.require_workspace()?;
    let _lock = lock_workspace(session, &workspace)?;
    let directory = workspace.current()?;
    let (mut chosen, mut on_disk) = (BTreeSet::new(), None);
    for pattern in patterns {
        let name = path_in_project(session, directory, pattern)?;
        if name.split('/').any(|part| part.eq_ignore_ascii_case(ENV_DIRECTORY)) {
            return Err(Error::input(format!(
                "`{pattern}` is in `{ENV_DIRECTORY}/`, which contains the installed dependencies"
            ))
            .hint("run `kerpin add PROJECT` to depend on it, or copy the file into your project"));
        }
        if directory.join(&name).is_file() {
            chosen.insert(name);
            continue;
        }
        let on_disk = on_disk.get_or_insert_with(|| project_files(directory));
        // A directory matches only model files. With `--no-index-symbols`, a glob matches any file.
        let matches_any_file = options.no_index_symbols && !directory.join(&name).is_dir();
        let candidates = on_disk.iter().filter(|file| matches_any_file || is_model_file(file));
        chosen.extend(matching(&name, candidates)?.ok_or_else(|| {
            Error::input(format!("`{pattern}` matches no model file"))
                .hint("name `.sysml` or `.kerml` files, or a directory of them")
        })?);
    }

    let (mut listings, mut errors) = (BTreeMap::new(), Vec::new());
    for name in chosen {
        match listing_of(directory, &name, options) {
            Ok((file, listing)) => drop(listings.insert(file, listing)),
            Err(error) => errors.push(error),
        }
    }
    Error::combine_file_errors("nothing was included", errors)?;
    let mut meta = open_or_new_meta(directory)?;
    warn_about_duplicates(&record_files(&mut meta, &listings), session.progress());
    meta.save()?;
    Ok(listings
        .into_iter()
        .map(|(file, listing)| (file.to_string(), listing.names.unwrap_or_default()))
        .collect())
}

fn listing_of(
    directory: &Path,
    name: &str,
    options: &IncludeOptions,
) -> Result<(RelPath, Listing)> {
    let file = RelPath::parse(name).map_err(|error| {
        error.hint("rename the file, so that it can be installed on every operating system")
    })?;
    let path = file.under(directory);
    let names = match Language::of(name) {
        _ if options.no_index_symbols => None,
        Some(language) => Some(names_in(&path, language)?),
        None => {
            return Err(Error::input(format!(
                "`{name}` is neither a `.sysml` nor a `.kerml` file"
            ))
            .hint("pass `--no-index-symbols` to include the file without parsing it"));
        }
    };
    let checksum = if options.compute_checksum {
        Checksum::sha256(fs::hash_file(&path)?.digest)
    } else {
        Checksum::none()
    };
    Ok((file, Listing { checksum: json!(checksum), names }))
}

/// Removes the files that match `patterns` from `.meta.json`, and returns them.
///
/// A pattern is a file, directory or glob. No file is deleted from disk.
pub fn exclude(session: &Session, patterns: &[String]) -> Result<Vec<String>> {
    let workspace = session.require_workspace()?;
    let _lock = lock_workspace(session, &workspace)?;
    let directory = workspace.current()?;
    let mut meta = open_meta(directory)?;
    let parsed: ProjectMeta = meta.edited()?.json()?;
    let listed: BTreeSet<_> = parsed.paths().map(|name| normalize_listed_path(name)).collect();
    let mut excluded = BTreeSet::new();
    for pattern in patterns {
        let unlisted = || {
            Error::input(format!("`{pattern}` matches no file of the project"))
                .hint("run `kerpin info checksum` to list the project's files")
        };
        excluded.extend(
            matching(&path_in_project(session, directory, pattern)?, listed.iter())?
                .ok_or_else(unlisted)?,
        );
    }
    meta.edit_map("index", |index| {
        index.retain(|_, file| {
            !excluded.contains(&normalize_listed_path(file.as_str().unwrap_or_default()))
        })
    });
    if parsed.checksum.is_some() {
        meta.edit_map("checksum", |checksums| {
            checksums.retain(|file, _| !excluded.contains(&normalize_listed_path(file)))
        });
    }
    meta.save()?;
    Ok(excluded.into_iter().collect())
}

/// Converts `typed`, which is relative to the current directory, to a path within the project.
fn path_in_project(session: &Session, directory: &Path, typed: &str) -> Result<String> {
    let name = fs::relative(directory, &fs::resolve(session.directory(), typed));
    if name == ".." || name.starts_with("../") || Path::new(&name).is_absolute() {
        let message = format!("`{typed}` is outside the project in `{}`", directory.display());
        return Err(Error::input(message).hint("move it into the project"));
    }
    Ok(fs::with_case_on_disk(directory, name))
}

/// Returns the `files` that match `pattern` as a file, directory or glob, or `None` if none match.
fn matching<'a>(
    pattern: &str,
    files: impl Iterator<Item = &'a String> + Clone,
) -> Result<Option<Vec<String>>> {
    let mut found: Vec<_> = files
        .clone()
        .filter(|file| pattern == "." || Path::new(file).starts_with(pattern))
        .cloned()
        .collect();
    if found.is_empty() {
        let invalid = |cause: globset::Error| {
            Error::input(format!("`{pattern}` is neither a file nor a glob"))
                .detail(cause.kind())
                .hint("write a glob such as `models/**/*.sysml`")
        };
        let glob = GlobBuilder::new(pattern).literal_separator(true).build();
        let glob = glob.map_err(invalid)?.compile_matcher();
        found.extend(files.filter(|file| glob.is_match(file)).cloned());
    }
    Ok((!found.is_empty()).then_some(found))
}
