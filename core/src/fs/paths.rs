//! Converts between paths and text that means the same on every platform, and inspects paths.

use std::io;
use std::path::{Component, Path, PathBuf};

use percent_encoding::percent_decode_str;
use url::Url;

use crate::error::IoContext;
use crate::{Error, Result};

/// Resolves `path` against the current directory, and removes its `.` and `..` components.
pub fn absolute(path: &Path) -> Result<PathBuf> {
    let path = if path.as_os_str().is_empty() { Path::new(".") } else { path };
    Ok(normalize(&std::path::absolute(path).at("find", path)?))
}

/// Resolves a path from a shared file against `base`. The path may use Windows separators.
pub(crate) fn resolve(base: &Path, written: &str) -> PathBuf {
    let native = if cfg!(windows) { written.to_owned() } else { written.replace('\\', "/") };
    let path = normalize(&base.join(native));
    if path.as_os_str().is_empty() { PathBuf::from(".") } else { path }
}

/// Converts a `file:` URL to an absolute path, if the URL is a valid path on this platform.
pub(crate) fn from_file_url(text: &str) -> Option<PathBuf> {
    let url = Url::parse(text).ok()?;
    // `to_file_path` accepts a drive without a root and a server without a share, so check first.
    if cfg!(windows) {
        let path = percent_decode_str(url.path()).decode_utf8_lossy();
        let mut names = path.split(['/', '\\']).skip(1);
        if names.next()?.is_empty() || (!url.has_host() && names.next().is_none()) {
            return None;
        }
    }
    url.to_file_path().ok()
}

/// Removes the `.` and `..` components. Symbolic links are not resolved, except that `..` after a
/// link leads to the parent of the link's target.
fn normalize(path: &Path) -> PathBuf {
    let mut normalized = PathBuf::new();
    for part in dunce::simplified(path).components() {
        match part {
            Component::CurDir => {}
            Component::ParentDir => {
                if normalized.is_symlink() {
                    normalized = dunce::canonicalize(&normalized).unwrap_or(normalized);
                }
                if normalized.file_name().is_some() {
                    normalized.pop();
                } else if !normalized.has_root() {
                    normalized.push(part);
                }
            }
            _ => normalized.push(part),
        }
    }
    normalized
}

/// Follows a chain of symbolic links, and returns the final path, which may not exist.
pub(super) fn follow_links(path: &Path) -> PathBuf {
    let mut path = path.to_owned();
    // Linux follows at most 40 links. The limit also ends a cycle of links.
    for _ in 0..40 {
        let Ok(target) = path.read_link() else { break };
        path = normalize(&path.with_file_name("").join(target));
    }
    path
}

/// Returns `path` relative to `base`, with `/` separators. A path on another drive stays absolute.
pub fn relative(base: &Path, path: &Path) -> String {
    let is_same_drive = base.components().next() == path.components().next();
    let mut difference = if is_same_drive { pathdiff::diff_paths(path, base) } else { None };
    if let Some(route) = &difference
        && route.starts_with("..")
        && !is_same(&normalize(&base.join(route)), path)
        && let Ok(real_base) = dunce::canonicalize(base)
    {
        // A `..` passes through a symbolic link, so start from the real location of `base`.
        difference = pathdiff::diff_paths(path, real_base);
    }
    match difference.as_deref().unwrap_or(path).to_string_lossy() {
        text if text.is_empty() => ".".to_owned(),
        text => text.replace(std::path::MAIN_SEPARATOR, "/"),
    }
}

/// Returns `name`, a path in `directory`, with the case that a case-insensitive file system stores.
pub(crate) fn with_case_on_disk(directory: &Path, name: String) -> String {
    let (Ok(directory), Ok(file)) =
        (directory.canonicalize(), directory.join(&name).canonicalize())
    else {
        return name;
    };
    let real = relative(&directory, &file);
    if real.to_lowercase() == name.to_lowercase() { real } else { name }
}

/// Whether the error only means that the path does not exist.
pub fn is_absent(cause: &io::Error) -> bool {
    matches!(cause.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

/// Returns the result of an attempt to read `path`, or `None` if the path does not exist.
pub(crate) fn if_present<T>(attempt: io::Result<T>, path: &Path) -> Result<Option<T>> {
    match attempt {
        Err(cause) if is_absent(&cause) => Ok(None),
        attempt => attempt.map(Some).at("read", path),
    }
}

/// Like [`Path::is_file`], but returns an error if the path cannot be inspected.
pub(crate) fn is_file(path: &Path) -> Result<bool> {
    Ok(if_present(path.metadata(), path)?.is_some_and(|metadata| metadata.is_file()))
}

/// Like [`Path::is_dir`], but returns an error if the path cannot be inspected.
pub(crate) fn is_dir(path: &Path) -> Result<bool> {
    Ok(if_present(path.metadata(), path)?.is_some_and(|metadata| metadata.is_dir()))
}

/// Whether `path` exists. A broken symbolic link counts as existing.
pub(crate) fn exists(path: &Path) -> Result<bool> {
    Ok(if_present(path.symlink_metadata(), path)?.is_some())
}

/// Whether `path` is a metadata file that Finder or Explorer creates, such as `.DS_Store`.
pub fn is_os_metadata_file(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or(path);
    matches!(name, ".DS_Store" | "Thumbs.db" | "desktop.ini") || name.starts_with("._")
}

/// Lists the files under `directory` recursively, sorted by relative name.
///
/// Symbolic links are listed, but not followed.
pub fn files_under(directory: &Path) -> Result<Vec<(String, std::fs::Metadata)>> {
    let (mut files, mut pending) = (Vec::new(), vec![(directory.to_owned(), String::new())]);
    while let Some((directory, prefix)) = pending.pop() {
        // `DirEntry::metadata` avoids a lookup of the whole path, which would slow down `sync`.
        let visit = |entry: io::Result<std::fs::DirEntry>| {
            let entry = entry?;
            let name = format!("{prefix}{}", entry.file_name().to_string_lossy());
            match entry.metadata() {
                Ok(metadata) if metadata.is_dir() => pending.push((entry.path(), name + "/")),
                Ok(metadata) => files.push((name, metadata)),
                Err(cause) if is_absent(&cause) => {}
                Err(cause) => return Err(cause),
            }
            Ok(())
        };
        match std::fs::read_dir(&directory).and_then(|mut entries| entries.try_for_each(visit)) {
            Err(cause) if !is_absent(&cause) => return Err(Error::io("read", &directory, &cause)),
            _ => {}
        }
    }
    files.sort_by(|a, b| a.0.cmp(&b.0));
    Ok(files)
}

/// Whether two paths refer to the same location, after resolving symbolic links and case.
pub fn is_same(a: &Path, b: &Path) -> bool {
    a == b || matches!((a.canonicalize(), b.canonicalize()), (Ok(a), Ok(b)) if a == b)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_url_names_an_absolute_path_or_none() {
        for (url, on_unix, on_windows) in [
            ("file:///C:/my%20lib", Some("/C:/my lib"), Some(r"C:\my lib")),
            ("file:///C:/", Some("/C:/"), Some(r"C:\")),
            ("file:///C:?/lib", Some("/C:/"), None),
            ("file:///srv/lib", Some("/srv/lib"), None),
            ("file://server/share", None, Some(r"\\server\share")),
            ("file://server/", None, None),
            ("file://server/%5C", None, None),
        ] {
            let expected = if cfg!(windows) { on_windows } else { on_unix };
            assert_eq!(from_file_url(url), expected.map(PathBuf::from), "{url}");
        }
    }
}
