//! Makes git ignore the directories that Kerpin generates.

use std::path::Path;

use ignore::gitignore::GitignoreBuilder;

use crate::{Error, Result, fs, limits};

/// Adds each of `directories` to the `.gitignore` in `root`, and creates that file if necessary.
///
/// A directory is skipped if the file already has a rule for it, even a rule that starts with `!`.
pub(crate) fn ignore_in_git(root: &Path, directories: &[&str]) -> Result<()> {
    let path = root.join(".gitignore");
    // git reads this file as bytes, so the existing lines are not decoded.
    let mut bytes = fs::read_bytes(&path, limits::MANIFEST)?.unwrap_or_default();
    if bytes.contains(&0) {
        return Err(Error::input(format!(
            "`{}` is not in an encoding that git can read, such as UTF-8",
            path.display()
        )));
    }
    let text = String::from_utf8_lossy(&bytes).into_owned();
    let mut builder = GitignoreBuilder::new(root);
    for line in text.trim_start_matches('\u{feff}').lines() {
        // git also skips a pattern that is malformed.
        let _ = builder.add_line(None, line);
    }
    let rules = builder.build().ok();
    let newline = if text.contains("\r\n") { "\r\n" } else { "\n" };
    for directory in directories {
        if rules.as_ref().is_some_and(|rules| !rules.matched(directory, true).is_none()) {
            continue;
        }
        if !bytes.is_empty() && !bytes.ends_with(b"\n") {
            bytes.extend(newline.as_bytes());
        }
        // Without the first slash, git would also ignore a directory of models with the same name.
        bytes.extend(format!("/{directory}/{newline}").as_bytes());
    }
    if bytes.is_empty() { Ok(()) } else { fs::write_if_changed(&path, &bytes).map(drop) }
}
