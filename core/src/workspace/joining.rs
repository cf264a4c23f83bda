//! Making a new project a member of the workspace around it.

use std::path::{Path, PathBuf};

use serde_json::json;

use super::json_edit::JsonFile;
use super::{ENV_FOLDER, WORKSPACE_FILE};
use crate::{Result, fs};

/// The nearest folder at or above `folder` that has a `.workspace.json`.
pub(crate) fn enclosing_root(folder: &Path) -> Option<PathBuf> {
    let mut folders = folder.ancestors().take_while(|folder| !folder.ends_with(ENV_FOLDER));
    folders.find(|root| root.join(WORKSPACE_FILE).is_file()).map(Path::to_owned)
}

/// The `.workspace.json` in `root`, edited to list `folder`, and not yet saved.
pub(crate) fn with_member(root: &Path, folder: &Path) -> Result<JsonFile> {
    let mut file = JsonFile::open(root, WORKSPACE_FILE)?;
    file.edit_list("projects", |members| {
        let mut paths = members.iter().filter_map(|member| member["path"].as_str());
        if !paths.any(|path| fs::is_same(&fs::resolve(root, path), folder)) {
            members.push(json!({"path": fs::relative(root, folder), "iris": []}));
        }
    });
    file.require_writable()?;
    Ok(file)
}
