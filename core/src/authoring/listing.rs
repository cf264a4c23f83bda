//! Edits the list of model files in `.meta.json`, and finds the files that could be added to it.

use std::collections::{BTreeMap, HashSet};
use std::fmt::Display;
use std::path::Path;

use serde_json::Value;

use crate::fs::{self, Text, pretty_json};
use crate::kpar::{parse_lfs_pointer, parse_meta};
use crate::model::{INFO_FILE, META_FILE, ProjectMeta, RelPath};
use crate::symbols::{Language, Outline, is_model_file};
use crate::workspace::JsonFile;
use crate::{Error, Progress, Result, limits};

/// The data that `.meta.json` records about one file.
pub(crate) struct Listing {
    pub(crate) checksum: Value,
    /// The file's top-level names. `None` keeps the names that are already recorded.
    pub(crate) names: Option<Vec<String>>,
}

pub(crate) fn open_meta(directory: &Path) -> Result<JsonFile> {
    let meta = JsonFile::open(directory, META_FILE)?;
    parse_meta(&meta.edited()?)?;
    Ok(meta)
}

/// Returns the text of a new `.meta.json` that lists no files.
pub(crate) fn new_meta() -> Result<String> {
    let created = jiff::Timestamp::now().strftime("%Y-%m-%dT%H:%M:%SZ").to_string();
    pretty_json(&ProjectMeta { created, ..ProjectMeta::default() })
}

pub(crate) fn open_or_new_meta(directory: &Path) -> Result<JsonFile> {
    let path = directory.join(META_FILE);
    if fs::if_present(path.metadata(), &path)?.is_some() {
        return open_meta(directory);
    }
    let text = Text::decode(new_meta()?.as_bytes(), path.display())?;
    JsonFile::new(path, text)
}

pub(super) fn outline_of(path: &Path, language: Language) -> Result<Outline> {
    let missing = || Error::io("read", path, &std::io::ErrorKind::NotFound.into());
    let bytes = fs::read_bytes(path, limits::ARCHIVE)?.ok_or_else(missing)?;
    Outline::parse(&decode_model(&bytes, &path.display())?, language)
}

/// Decodes a model file. Errors refer to the file as `origin`.
pub(crate) fn decode_model(bytes: &[u8], origin: &dyn Display) -> Result<Text> {
    if parse_lfs_pointer(bytes).is_some() {
        let message = format!("`{origin}` is a Git LFS pointer, not a model");
        return Err(Error::input(message).hint("run `git lfs pull`"));
    }
    Text::decode(bytes, origin)
}

/// Returns the top-level names of a model file.
pub(crate) fn names_in(path: &Path, language: Language) -> Result<Vec<String>> {
    Ok(outline_of(path, language)?.top_level_names())
}

/// Records each file's checksum and names in `meta`. Existing entries keep their order.
///
/// Returns each name that several files declare, with those files. `.meta.json` maps the name to
/// the last file.
pub(crate) fn record_files(
    meta: &mut JsonFile,
    listings: &BTreeMap<RelPath, Listing>,
) -> Duplicates {
    meta.edit_map("checksum", |checksums| {
        let is_other_spelling = |name: &str| {
            RelPath::parse(name)
                .is_ok_and(|file| file.as_str() != name && listings.contains_key(&file))
        };
        checksums.retain(|name, _| !is_other_spelling(name));
        for (file, listing) in listings {
            checksums.insert(file.to_string(), listing.checksum.clone());
        }
    });
    let mut declared = Vec::new();
    for (file, listing) in listings {
        declared.extend(listing.names.iter().flatten().map(|name| (name.as_str(), file.as_str())));
    }
    let still_declared: HashSet<_> = declared.iter().copied().collect();
    let is_parsed = |file: &str| {
        RelPath::parse(file)
            .is_ok_and(|file| listings.get(&file).is_some_and(|listing| listing.names.is_some()))
    };
    meta.edit_map("index", |index| {
        let mut files_by_name = Duplicates::new();
        index.retain(|name, file| {
            let file = normalize_listed_path(file.as_str().unwrap_or_default());
            !is_parsed(&file) || still_declared.contains(&(name.as_str(), file.as_str()))
        });
        for (name, file) in declared {
            let earlier = index.insert(name.to_owned(), file.into());
            let files = files_by_name.entry(name.to_owned()).or_default();
            if let Some(Value::String(other)) = earlier
                && !is_parsed(&other)
            {
                files.push(other);
            }
            files.push(file.to_owned());
        }
        files_by_name.retain(|_, files| files.len() > 1);
        files_by_name
    })
}

type Duplicates = BTreeMap<String, Vec<String>>;

/// Returns the message for a name that several `files` declare. The last file takes precedence.
pub(crate) fn describe_duplicate(name: &str, files: &[String]) -> String {
    const MAX_SHOWN: usize = 3;
    let Some((winner, losers)) = files.split_last() else { return String::new() };
    let mut others: Vec<_> =
        losers.iter().take(MAX_SHOWN).map(|file| format!("`{file}`")).collect();
    others.extend((losers.len() > MAX_SHOWN).then(|| format!("{} more", losers.len() - MAX_SHOWN)));
    format!(
        "`{name}` is declared in {} files, and `{winner}` takes precedence over {}",
        files.len(),
        others.join(", ")
    )
}

pub(crate) fn warn_about_duplicates(duplicates: &Duplicates, progress: &dyn Progress) {
    const MAX_SHOWN: usize = 10;
    for (name, files) in duplicates.iter().take(MAX_SHOWN) {
        progress.warning(&describe_duplicate(name, files));
    }
    if duplicates.len() > MAX_SHOWN {
        let more = duplicates.len() - MAX_SHOWN;
        progress.warning(&format!(
            "{more} more names are declared in several files; run `kerpin check --format json` \
             to list them"
        ));
    }
}

/// Returns the normal form of a listed path. An invalid path is returned unchanged.
pub(crate) fn normalize_listed_path(name: &str) -> String {
    RelPath::parse(name).map_or_else(|_| name.to_owned(), |file| file.to_string())
}

/// Returns the `.sysml` and `.kerml` files among [`project_files`], sorted.
pub(crate) fn model_files_in(directory: &Path) -> Vec<String> {
    let mut files = project_files(directory);
    files.retain(|file| is_model_file(file));
    files.sort();
    files
}

/// Like [`model_files_in`], but includes the files of any projects under `directory`.
pub(crate) fn model_files_with_nested_projects(directory: &Path) -> Vec<String> {
    let mut files = files_of(directory, |_| false);
    files.retain(|file| is_model_file(file));
    files
}

/// Removes the `files` that a `.gitignore` or `.ignore` in or above `directory` excludes.
pub(crate) fn without_ignored(directory: &Path, mut files: Vec<String>) -> Vec<String> {
    if files.is_empty() {
        return files;
    }
    let mut walk = ignore::WalkBuilder::new(directory);
    // Use only the ignore files that are committed, so that every checkout gets the same result.
    walk.git_global(false).git_exclude(false);
    let kept: HashSet<_> =
        walk.build().flatten().map(|entry| fs::relative(directory, entry.path())).collect();
    files.retain(|file| kept.contains(file));
    files
}

/// Returns the files under `directory`. Skips nested projects and hidden files, such as `.sysand/`.
pub(crate) fn project_files(directory: &Path) -> Vec<String> {
    files_of(directory, |inner| inner.join(INFO_FILE).exists())
}

/// Returns the files under `directory` that are not hidden, installed or in a skipped directory.
fn files_of(directory: &Path, is_skipped: fn(&Path) -> bool) -> Vec<String> {
    let is_own = |entry: &walkdir::DirEntry| {
        let is_other_project = entry.file_type().is_dir()
            && (is_skipped(entry.path()) || entry.file_name() == "sysand_env");
        !is_other_project && !entry.file_name().to_string_lossy().starts_with('.')
    };
    let entries =
        walkdir::WalkDir::new(directory).min_depth(1).into_iter().filter_entry(is_own).flatten();
    entries
        .map(walkdir::DirEntry::into_path)
        .filter(|path| path.is_file())
        .map(|path| fs::relative(directory, &path))
        .collect()
}
