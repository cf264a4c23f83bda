//! `include` and `exclude`: which files make up the model, and what they declare.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use globset::GlobBuilder;
use serde_json::{Value, json};

use crate::fs::{self, Text};
use crate::model::{Checksum, INFO_FILE, META_FILE, ProjectMeta, RelPath};
use crate::resolve::lock_workspace;
use crate::symbols::{Language, top_level_names};
use crate::workspace::JsonFile;
use crate::{Error, Progress, Result, Session, limits};

/// The options of [`include`](fn@include).
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct IncludeOptions {
    /// Record each file's SHA-256 now, instead of leaving it for `build`.
    pub compute_checksum: bool,
    /// List the files without reading the names that they declare.
    pub no_index_symbols: bool,
}

/// Lists files, folders and globs in `.meta.json`. Gives each file with its top-level names.
pub fn include(
    session: &Session,
    patterns: &[String],
    options: &IncludeOptions,
) -> Result<Vec<(String, Vec<String>)>> {
    let workspace = session.require_workspace()?;
    let _lock = lock_workspace(session, &workspace)?;
    let folder = workspace.current()?;
    let (mut chosen, mut on_disk) = (BTreeSet::new(), None);
    for pattern in patterns {
        let name = inside(session, folder, pattern)?;
        if folder.join(&name).is_file() {
            chosen.insert(name);
            continue;
        }
        let on_disk = on_disk.get_or_insert_with(|| project_files(folder));
        // A folder gives its model files; a glob may be meant for others, given the flag.
        let takes_any = options.no_index_symbols && !folder.join(&name).is_dir();
        let candidates = on_disk.iter().filter(|file| takes_any || Language::of(file).is_some());
        chosen.extend(matching(&name, candidates)?.ok_or_else(|| {
            Error::input(format!("`{pattern}` matches no model file"))
                .hint("name `.sysml` or `.kerml` files, or a folder of them")
        })?);
    }

    let mut entries = BTreeMap::new();
    for name in chosen {
        let file = RelPath::parse(&name)
            .map_err(|error| error.hint("rename it, since it could not be installed everywhere"))?;
        let names = match Language::of(&name) {
            _ if options.no_index_symbols => None,
            Some(language) => names_in(&file.under(folder), language)?,
            None => {
                return Err(Error::input(format!(
                    "`{name}` is neither a `.sysml` nor a `.kerml` file"
                ))
                .hint("use `--no-index-symbols` to include it as it is"));
            }
        };
        let checksum = if options.compute_checksum {
            json!(Checksum::sha256(fs::hash_file(&file.under(folder))?.digest))
        } else {
            json!({"value": "", "algorithm": "NONE"})
        };
        entries.insert(file, (checksum, names));
    }
    let mut meta = open_meta(folder)?;
    record(&mut meta, &entries, session.progress());
    meta.save()?;
    Ok(entries
        .into_iter()
        .map(|(file, (_, names))| (file.to_string(), names.unwrap_or_default()))
        .collect())
}

/// Drops files, folders and globs from `.meta.json`, and gives the files. None is deleted.
pub fn exclude(session: &Session, patterns: &[String]) -> Result<Vec<String>> {
    let workspace = session.require_workspace()?;
    let _lock = lock_workspace(session, &workspace)?;
    let folder = workspace.current()?;
    let mut meta = open_meta(folder)?;
    let parsed: ProjectMeta = meta.edited()?.json()?;
    let names = parsed.checksums().map(|(name, _)| name).chain(parsed.index.values());
    let listed: BTreeSet<_> = names.map(|name| portable(name)).collect();
    let mut dropped = BTreeSet::new();
    for pattern in patterns {
        let unlisted = || {
            Error::input(format!("`{pattern}` matches no file of the project"))
                .hint("`kerpin info checksum` lists its files")
        };
        dropped.extend(
            matching(&inside(session, folder, pattern)?, listed.iter())?.ok_or_else(unlisted)?,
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

pub(super) fn open_meta(folder: &Path) -> Result<JsonFile> {
    let meta = JsonFile::open(folder, META_FILE)?;
    meta.edited()?.json::<ProjectMeta>()?;
    Ok(meta)
}

/// The top-level names of a model file, or `None` if it does not exist.
pub(super) fn names_in(path: &Path, language: Language) -> Result<Option<Vec<String>>> {
    let text = fs::read_bytes(path, limits::ARCHIVE)?
        .map(|bytes| Text::decode(&bytes, path.display()))
        .transpose()?;
    text.map(|text| top_level_names(&text, language)).transpose()
}

/// Sets each file's checksum and, where they are given, its names. What stays keeps its place.
pub(super) fn record(
    meta: &mut JsonFile,
    entries: &BTreeMap<RelPath, (Value, Option<Vec<String>>)>,
    progress: &dyn Progress,
) {
    let entry = |name: &str| entries.get_key_value(&RelPath::parse(name).ok()?);
    meta.edit_map("checksum", |checksums| {
        checksums.retain(|name, _| entry(name).is_none_or(|(file, _)| file.as_str() == name));
        checksums.extend(
            entries.iter().map(|(file, (checksum, _))| (file.to_string(), checksum.clone())),
        );
    });
    meta.edit_map("index", |index| { let names_of = |file: &Value| entry(file.as_str()?).and_then(|(_, (_, names))| names.as_ref()); index.retain(|name, file| names_of(file).is_none_or(|names| names.contains(name))); for (file, (_, names)) in entries.iter() { for name in names.iter().flatten() { if let Some(Value::String(other)) = index.insert(name.clone(), file.as_str().into()) && portable(&other) != file.as_str() { progress.warning(&format!("`{name}` is declared in both `{other}` and `{file}`; only one of them can be \
                     indexed")); } } } });
}

fn portable(name: &str) -> String {
    RelPath::parse(name).map_or_else(|_| name.to_owned(), |file| file.to_string())
}

/// `typed`, which starts from the current folder, as a path from the project's.
fn inside(session: &Session, folder: &Path, typed: &str) -> Result<String> {
    let name = fs::relative(folder, &fs::resolve(session.directory(), typed));
    if name == ".." || name.starts_with("../") || Path::new(&name).is_absolute() {
        let message = format!("`{typed}` is outside the project in `{}`", folder.display());
        return Err(Error::input(message).hint("move it into the project"));
    }
    Ok(fs::as_on_disk(folder, name))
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

/// Every file, but for hidden ones (`.sysand/` among them) and those of other projects.
fn project_files(folder: &Path) -> Vec<String> {
    let is_own = |entry: &walkdir::DirEntry| {
        let is_foreign = entry.file_type().is_dir()
            && (entry.path().join(INFO_FILE).exists() || entry.file_name() == "sysand_env");
        !is_foreign && !entry.file_name().to_string_lossy().starts_with('.')
    };
    let entries =
        walkdir::WalkDir::new(folder).min_depth(1).into_iter().filter_entry(is_own).flatten();
    entries
        .map(walkdir::DirEntry::into_path)
        .filter(|path: &PathBuf| path.is_file())
        .map(|path| fs::relative(folder, &path))
        .collect()
}
