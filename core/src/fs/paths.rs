//! Turning paths into text that reads the same on every platform, and back.

use std::io;
use std::path::{Component, Path, PathBuf};

use percent_encoding::percent_decode_str;
use url::Url;

use crate::error::IoContext;
use crate::{Error, Result};

/// `path` from the current directory, without `.` and `..`.
pub fn absolute(path: &Path) -> Result<PathBuf> {
    let path = if path.as_os_str().is_empty() { Path::new(".") } else { path };
    Ok(without_dots(&std::path::absolute(path).at("find", path)?))
}

/// A path from a shared file, where it may have been written on Windows, taken from `base`.
pub(crate) fn resolve(base: &Path, written: &str) -> PathBuf {
    let native = if cfg!(windows) { written.to_owned() } else { written.replace('\\', "/") };
    let path = without_dots(&base.join(native));
    if path.as_os_str().is_empty() { PathBuf::from(".") } else { path }
}

/// The absolute path that a `file:` URL names on this platform, if it names one.
pub(crate) fn from_file_url(text: &str) -> Option<PathBuf> {
    let url = Url::parse(text).ok()?;
    // `to_file_path` does not refuse a drive with no root, or a server with no share.
    if cfg!(windows) {
        let path = percent_decode_str(url.path()).decode_utf8_lossy();
        let mut names = path.split(['/', '\\']).skip(1);
        if names.next()?.is_empty() || (!url.has_host() && names.next().is_none()) {
            return None;
        }
    }
    url.to_file_path().ok()
}

/// Links stay as they are written, except that `..` from one leads to the parent of its target.
fn without_dots(path: &Path) -> PathBuf {
    let mut plain = PathBuf::new();
    for part in dunce::simplified(path).components() {
        match part {
            Component::CurDir => {}
            Component::ParentDir => {
                if plain.is_symlink() {
                    plain = dunce::canonicalize(&plain).unwrap_or(plain);
                }
                if plain.file_name().is_some() {
                    plain.pop();
                } else if !plain.has_root() {
                    plain.push(part);
                }
            }
            _ => plain.push(part),
        }
    }
    plain
}

/// The file that a chain of links ends at, whether or not it exists.
pub(super) fn final_target(path: &Path) -> PathBuf {
    let mut path = path.to_owned();
    // As many as Linux follows; a loop of links ends here too.
    for _ in 0..40 {
        let Ok(target) = path.read_link() else { break };
        path = without_dots(&path.with_file_name("").join(target));
    }
    path
}

/// `path` from `base`, with `/`. It stays absolute if it is on another drive.
pub fn relative(base: &Path, path: &Path) -> String {
    let on_one_drive = base.components().next() == path.components().next();
    let mut difference = if on_one_drive { pathdiff::diff_paths(path, base) } else { None };
    if let Some(way) = &difference
        && way.starts_with("..")
        && !is_same(&without_dots(&base.join(way)), path)
        && let Ok(real_base) = dunce::canonicalize(base)
    {
        // The way up passes through a link.
        difference = pathdiff::diff_paths(path, real_base);
    }
    match difference.as_deref().unwrap_or(path).to_string_lossy() {
        text if text.is_empty() => ".".to_owned(),
        text => text.replace(std::path::MAIN_SEPARATOR, "/"),
    }
}

/// `name`, a path in `folder`, in the case that it has on a volume that ignores case.
pub(crate) fn as_on_disk(directory: &Path, name: String) -> String {
    let (Ok(directory), Ok(file)) =
        (directory.canonicalize(), directory.join(&name).canonicalize())
    else {
        return name;
    };
    let real = relative(&directory, &file);
    if real.to_lowercase() == name.to_lowercase() { real } else { name }
}

/// Whether the failure only says that nothing is at the path.
pub fn is_absent(cause: &io::Error) -> bool {
    matches!(cause.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

/// The result of an attempt to read `path`, or `None` if nothing is there.
pub(crate) fn if_present<T>(attempt: io::Result<T>, path: &Path) -> Result<Option<T>> {
    match attempt {
        Err(cause) if is_absent(&cause) => Ok(None),
        attempt => attempt.map(Some).at("read", path),
    }
}

/// Like [`Path::is_file`], but a failure to find out is an error.
pub(crate) fn is_file(path: &Path) -> Result<bool> {
    Ok(if_present(path.metadata(), path)?.is_some_and(|found| found.is_file()))
}

/// Like [`Path::is_dir`], but a failure to find out is an error.
pub(crate) fn is_dir(path: &Path) -> Result<bool> {
    Ok(if_present(path.metadata(), path)?.is_some_and(|found| found.is_dir()))
}

/// Whether anything is at `path`, even a broken link.
pub(crate) fn exists(path: &Path) -> Result<bool> {
    Ok(if_present(path.symlink_metadata(), path)?.is_some())
}

/// Whether a file is one that Finder or Explorer drop wherever they look.
pub fn is_litter(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or(path);
    matches!(name, ".DS_Store" | "Thumbs.db" | "desktop.ini") || name.starts_with("._")
}

/// Everything below `folder` that is not itself a directory, by relative name, in order.
/// Links are listed and not followed.
pub fn files_under(directory: &Path) -> Result<Vec<(String, std::fs::Metadata)>> {
    let (mut files, mut pending) = (Vec::new(), vec![(directory.to_owned(), String::new())]);
    while let Some((directory, prefix)) = pending.pop() {
        // Asking the entry spares the system a lookup of the whole path, which `sync` would feel.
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

/// Whether two paths name one directory, through links and whatever their case.
pub(crate) fn is_same(a: &Path, b: &Path) -> bool {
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
