//! `include` and `exclude`: which files make up the model, and what they declare.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use globset::GlobBuilder;
use serde_json::json;

use crate::authoring::{
    Listing, names_in, open_meta, open_or_new_meta, portable, project_files, record,
    warn_of_duplicates,
};
use crate::fs;
use crate::model::{Checksum, ProjectMeta, RelPath};
use crate::resolve::lock_workspace;
use crate::symbols::Language;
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

/// Lists files, directories and globs in `.meta.json`. Gives each file with its top-level names.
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
        let name = inside(session, directory, pattern)?;
        if name.split('/').any(|part| part.eq_ignore_ascii_case(ENV_DIRECTORY)) {
            return Err(Error::input(format!(
                "`{pattern}` is in `{ENV_DIRECTORY}/`, which holds other people's projects"
            ))
            .hint("use that project with `kerpin add`, or copy the file into yours"));
        }
        if directory.join(&name).is_file() {
            chosen.insert(name);
            continue;
        }
        let on_disk = on_disk.get_or_insert_with(|| project_files(directory));
        // A directory gives its model files; a glob may be meant for others, given the flag.
        let takes_any = options.no_index_symbols && !directory.join(&name).is_dir();
        let candidates = on_disk.iter().filter(|file| takes_any || Language::of(file).is_some());
        chosen.extend(matching(&name, candidates)?.ok_or_else(|| {
            Error::input(format!("`{pattern}` matches no model file"))
                .hint("name `.sysml` or `.kerml` files, or a directory of them")
        })?);
    }

    let (mut listings, mut faults) = (BTreeMap::new(), Vec::new());
    for name in chosen {
        match listing_of(directory, &name, options) {
            Ok((file, listing)) => drop(listings.insert(file, listing)),
            Err(fault) => faults.push(fault),
        }
    }
    Error::of_files("nothing was included", faults)?;
    let mut meta = open_or_new_meta(directory)?;
    warn_of_duplicates(&record(&mut meta, &listings), session.progress());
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
    let file = RelPath::parse(name)
        .map_err(|error| error.hint("rename it, since it could not be installed everywhere"))?;
    let path = file.under(directory);
    let names = match Language::of(name) {
        _ if options.no_index_symbols => None,
        Some(language) => Some(names_in(&path, language)?),
        None => {
            return Err(Error::input(format!(
                "`{name}` is neither a `.sysml` nor a `.kerml` file"
            ))
            .hint("use `--no-index-symbols` to include it as it is"));
        }
    };
    let checksum = if options.compute_checksum {
        Checksum::sha256(fs::hash_file(&path)?.digest)
    } else {
        Checksum::none()
    };
    Ok((file, Listing { checksum: json!(checksum), names }))
}

/// Drops files, directories and globs from `.meta.json`, and gives the files. None is deleted.
pub fn exclude(session: &Session, patterns: &[String]) -> Result<Vec<String>> {
    let workspace = session.require_workspace()?;
    let _lock = lock_workspace(session, &workspace)?;
    let directory = workspace.current()?;
    let mut meta = open_meta(directory)?;
    let parsed: ProjectMeta = meta.edited()?.json()?;
    let listed: BTreeSet<_> = parsed.paths().map(|name| portable(name)).collect();
    let mut dropped = BTreeSet::new();
    for pattern in patterns {
        let unlisted = || {
            Error::input(format!("`{pattern}` matches no file of the project"))
                .hint("`kerpin info checksum` lists its files")
        };
        dropped.extend(
            matching(&inside(session, directory, pattern)?, listed.iter())?.ok_or_else(unlisted)?,
        );
    }
    meta.edit_map("index", |index| {
        index.retain(|_, file| !dropped.contains(&portable(file.as_str().unwrap_or_default())))
    });
    if parsed.checksum.is_some() {
        meta.edit_map("checksum", |checksums| {
            checksums.retain(|file, _| !dropped.contains(&portable(file)))
        });
    }
    meta.save()?;
    Ok(dropped.into_iter().collect())
}

/// `typed`, which starts from the current directory, as a path from the project's.
fn inside(session: &Session, directory: &Path, typed: &str) -> Result<String> {
    let name = fs::relative(directory, &fs::resolve(session.directory(), typed));
    if name == ".." || name.starts_with("../") || Path::new(&name).is_absolute() {
        let message = format!("`{typed}` is outside the project in `{}`", directory.display());
        return Err(Error::input(message).hint("move it into the project"));
    }
    Ok(fs::as_on_disk(directory, name))
}

/// The `files` that `pattern` names, holds or matches; `None` if there are none.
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
