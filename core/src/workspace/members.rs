//! Finds the user's workspace, and reads or adds its members.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::{Value, json};

use super::json_edit::JsonFile;
use crate::fs::{self, Keys, Text, is_same};
use crate::kpar::{
    LICENCE_DIRECTORY, has_model_toml, read_editable, read_info, reject_model_toml,
    warn_about_unknown_keys,
};
use crate::model::{INFO_FILE, Iri, Manifest, Project, ProjectInfo, Source, shell_word};
use crate::{Error, Progress, Result};

const WORKSPACE_FILE: &str = ".workspace.json";
pub(crate) const ENV_DIRECTORY: &str = ".sysand";

const WORKSPACE_KEYS: Keys = Keys {
    plain: "",
    tables: &[("projects", Keys::plain("path iris")), ("meta", Keys::plain("metamodel"))],
};

#[derive(Deserialize)]
#[serde(expecting = "an object with `projects`")]
struct WorkspaceFile {
    projects: Vec<MemberEntry>,
    meta: Option<WorkspaceMeta>,
}

#[derive(Deserialize)]
#[serde(expecting = "an object with `path`")]
struct MemberEntry {
    path: String,
    #[serde(default)]
    iris: Vec<Iri>,
}

#[derive(Deserialize)]
struct WorkspaceMeta {
    metamodel: Option<String>,
}

/// A project that is used in place, instead of being installed.
#[derive(Debug, Clone)]
pub(crate) struct Member {
    pub(crate) directory: PathBuf,
    pub(crate) iris: Vec<Iri>,
    pub(crate) manifest: Manifest,
}

impl Member {
    pub(crate) fn read(directory: &Path, iris: Vec<Iri>) -> Result<Self> {
        Ok(Self { directory: directory.to_owned(), iris, manifest: read_editable(directory)? })
    }

    /// Returns the IRI that the member is published under, if the member has an IRI.
    pub(crate) fn published_iri(&self) -> Option<Iri> {
        published_iri(&self.manifest.info, &self.iris)
    }

    /// Returns the name to display: the member's IRI, or else the name in its manifest.
    pub(crate) fn label(&self) -> String {
        self.published_iri()
            .map_or_else(|| self.manifest.info.name.clone(), |iri| iri.short().to_owned())
    }

    pub(crate) fn project(&self) -> Project {
        Project::new(&self.manifest, Source::Editable(self.directory.clone()))
    }
}

/// Returns the IRI to publish a project under. `iris` comes from `.workspace.json`.
pub(crate) fn published_iri(info: &ProjectInfo, iris: &[Iri]) -> Option<Iri> {
    info.iri().or_else(|| iris.first().cloned())
}

/// The projects that share one lockfile and one `.sysand/`. A standalone project is a workspace
/// with one member.
#[derive(Debug, Clone)]
pub(crate) struct Workspace {
    pub(crate) root: PathBuf,
    /// Each member's directory, and the identifiers that `.workspace.json` gives it.
    pub(crate) members: Vec<(PathBuf, Vec<Iri>)>,
    /// Whether there is a `.workspace.json`.
    pub(crate) is_declared: bool,
    pub(crate) metamodel: Option<String>,
    /// The member that the command was started in.
    pub(crate) current: Option<PathBuf>,
}

impl Workspace {
    /// Searches `start` and its parents for a workspace, and warns about misspelt keys.
    pub(crate) fn find(start: &Path, progress: &dyn Progress) -> Result<Option<Self>> {
        let workspace = Self::search(start, progress)?;
        for (directory, _) in workspace.iter().flat_map(|workspace| &workspace.members) {
            warn_about_unknown_keys(directory, progress);
        }
        Ok(workspace)
    }

    fn search(start: &Path, progress: &dyn Progress) -> Result<Option<Self>> {
        // Skip `.sysand`. Installed projects have manifests too, but are not the user's projects.
        let directories = || {
            start
                .ancestors()
                .filter(|directory| !directory.iter().any(|name| name == ENV_DIRECTORY))
        };
        let nearest = directories().find(|directory| has_manifest(directory));
        let project = nearest.filter(|directory| directory.join(INFO_FILE).is_file());
        for root in directories() {
            let Some(text) = Text::read(&root.join(WORKSPACE_FILE))? else { continue };
            WORKSPACE_KEYS.warn_in_json(&text, progress);
            let mut workspace = Self::declared(root, &text)?;
            let mut directories = workspace.members.iter().map(|(path, _)| path);
            workspace.current = project
                .and_then(|project| directories.find(|path| is_same(path, project)))
                .cloned();
            if project.is_none() || workspace.current.is_some() {
                return Ok(Some(workspace));
            }
        }
        Ok(project.map(Self::standalone))
    }

    pub(crate) fn standalone(directory: &Path) -> Self {
        Self {
            root: directory.to_owned(),
            members: vec![(directory.to_owned(), Vec::new())],
            is_declared: false,
            metamodel: None,
            current: Some(directory.to_owned()),
        }
    }

    /// Like [`Self::require`], but also accepts a directory that contains only the file `lockfile`.
    /// The result then has no members.
    ///
    /// A container build copies the lockfile first, so that the install step stays cached until the
    /// lockfile changes.
    pub(crate) fn require_or_lockfile_only(
        start: &Path,
        lockfile: &str,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let has_any = |directory: &&Path| {
            [lockfile, INFO_FILE, WORKSPACE_FILE].iter().any(|name| directory.join(name).is_file())
        };
        let Some(root) =
            start.ancestors().find(has_any).filter(|root| root.join(lockfile).is_file())
        else {
            return Self::require(start, progress);
        };
        let is_declared = root.join(WORKSPACE_FILE).is_file();
        if !is_declared && root.join(INFO_FILE).is_file() {
            return Self::require(start, progress);
        }
        // The members of a declared workspace may not have been copied yet.
        let complete = if is_declared { Self::require(start, progress).ok() } else { None };
        Ok(complete.unwrap_or_else(|| Self {
            members: Vec::new(),
            current: None,
            ..Self::standalone(root)
        }))
    }

    pub(crate) fn require(start: &Path, progress: &dyn Progress) -> Result<Self> {
        // A `model.toml` project inside another project must not be mistaken for the outer project.
        let mut below_project = start.ancestors().take_while(|directory| !has_manifest(directory));
        if let Some(directory) = below_project.find(|directory| has_model_toml(directory)) {
            reject_model_toml(directory)?;
        }
        let message =
            format!("there is no `{INFO_FILE}` in `{}` or any parent directory", start.display());
        let hint = "run this command inside a project, pass the project's directory with `-C`, or \
                    create a project with `kerpin init --publisher NAME`";
        match Self::find(start, progress)? {
            Some(workspace) => Ok(workspace),
            None => {
                reject_model_toml(start)?;
                Err(Error::input(message).hint(hint))
            }
        }
    }

    fn declared(root: &Path, text: &Text) -> Result<Self> {
        let file: WorkspaceFile = text.json()?;
        let mut members = Vec::<(PathBuf, _)>::new();
        for entry in file.projects {
            let path = fs::resolve(root, &entry.path);
            reject_model_toml(&path)?;
            let problem = if !path.join(INFO_FILE).is_file() {
                format!("has no `{INFO_FILE}`")
            } else if members.iter().any(|(other, _)| *other == path) {
                "is listed twice".to_owned()
            } else {
                members.push((path, entry.iris));
                continue;
            };
            return Err(text.at_value(
                &entry.path,
                Error::input(format!("the member `{}` {problem}", entry.path))
                    .hint("fix or remove that entry"),
            ));
        }
        let metamodel = file.meta.and_then(|meta| meta.metamodel);
        Ok(Self { root: root.to_owned(), members, is_declared: true, metamodel, current: None })
    }

    /// Returns the directory of the current project. Fails if the command was not run in a member.
    pub(crate) fn current(&self) -> Result<&Path> {
        self.current.as_deref().ok_or_else(|| {
            let root = self.root.display();
            Error::input(format!(
                "`{root}` is a workspace, but this command needs a single project"
            ))
            .hint("run the command inside a member, or pass the member's directory with `-C`")
        })
    }

    /// Like [`Self::current`], for a command that has the flag `--workspace`.
    pub(crate) fn current_or_suggest_flag(&self) -> Result<&Path> {
        self.current().map_err(|error| error.hint("to include every member, pass `--workspace`"))
    }

    /// Returns the start of a suggested command that runs in the member in `directory`.
    pub(crate) fn command_prefix(&self, directory: &Path) -> String {
        if self.current.as_deref() == Some(directory) {
            return "kerpin".to_owned();
        }
        format!("kerpin -C {}", shell_word(&directory.to_string_lossy()))
    }

    pub(crate) fn require_members(&self) -> Result<()> {
        if !self.members.is_empty() {
            return Ok(());
        }
        Err(Error::input(format!("the workspace `{}` has no members", self.root.display()))
            .hint("to create a member, run `kerpin init DIRECTORY --publisher NAME`"))
    }

    /// Whether the command was started in the workspace itself. The root may also be a member.
    pub(crate) fn is_at_root(&self) -> bool {
        self.is_declared && self.current.as_ref().is_none_or(|current| is_same(current, &self.root))
    }

    /// Returns the directories of all members at the workspace's root, and otherwise the directory
    /// of the current project.
    pub(crate) fn selected(&self) -> Vec<&Path> {
        match &self.current {
            Some(directory) if !self.is_at_root() => vec![directory],
            _ => self.directories(),
        }
    }

    pub(crate) fn directories(&self) -> Vec<&Path> {
        self.members.iter().map(|(directory, _)| directory.as_path()).collect()
    }

    /// Returns the identifiers that `.workspace.json` assigns to the member in `directory`.
    pub(crate) fn iris_of(&self, directory: &Path) -> &[Iri] {
        self.members.iter().find(|(member, _)| member == directory).map_or(&[], |(_, iris)| iris)
    }

    /// Maps each IRI of each member to the member's position. An unreadable member has only the
    /// IRIs in `.workspace.json`.
    pub(crate) fn positions_by_iri(&self) -> HashMap<Iri, usize> {
        let mut positions = HashMap::new();
        for (position, (directory, iris)) in self.members.iter().enumerate() {
            let own_iri = read_info(directory).ok().and_then(|info| info.iri());
            positions.extend(iris.iter().cloned().chain(own_iri).map(|iri| (iri, position)));
        }
        positions
    }

    /// Returns the directory whose `LICENSES/` is released with the member in `directory`.
    pub(crate) fn licence_owner<'a>(&'a self, directory: &'a Path) -> &'a Path {
        if self.is_declared && !directory.join(LICENCE_DIRECTORY).exists() {
            &self.root
        } else {
            directory
        }
    }

    pub(crate) fn read_members(&self) -> Result<Vec<Member>> {
        self.members.iter().map(|(path, iris)| Member::read(path, iris.clone())).collect()
    }
}

fn has_manifest(directory: &Path) -> bool {
    directory.join(INFO_FILE).is_file() || directory.join(WORKSPACE_FILE).is_file()
}

/// Returns the nearest directory at or above `directory` that has a `.workspace.json`.
pub(crate) fn enclosing_root(directory: &Path) -> Option<PathBuf> {
    let mut directories =
        directory.ancestors().take_while(|directory| !directory.ends_with(ENV_DIRECTORY));
    directories.find(|root| root.join(WORKSPACE_FILE).is_file()).map(Path::to_owned)
}

/// Creates a `.workspace.json` in `root`. If `root` is a project, it becomes the first member.
pub(crate) fn create_workspace(root: &Path) -> Result<()> {
    let path = root.join(WORKSPACE_FILE);
    if fs::exists(&path)? {
        return Err(Error::input(format!("`{}` is already a workspace", root.display())).hint(
            "to add a member, run `kerpin init DIRECTORY --publisher NAME` in the workspace",
        ));
    }
    let mut members = Vec::new();
    if fs::is_file(&root.join(INFO_FILE))? {
        members.push(member_entry("."));
    }
    fs::write_atomic(&path, fs::pretty_json(&json!({"projects": members}))?.as_bytes())
}

fn member_entry(path: &str) -> Value {
    json!({"path": path, "iris": []})
}

/// Opens the `.workspace.json` in `root`, and adds `directory` as a member. The caller must save
/// the file.
pub(crate) fn with_member(root: &Path, directory: &Path) -> Result<JsonFile> {
    let mut file = JsonFile::open(root, WORKSPACE_FILE)?;
    file.edit_list("projects", |members| {
        let mut paths = members.iter().filter_map(|member| member["path"].as_str());
        if !paths.any(|path| fs::is_same(&fs::resolve(root, path), directory)) {
            members.push(member_entry(&fs::relative(root, directory)));
        }
    });
    file.require_writable()?;
    Ok(file)
}

#[cfg(test)]
mod tests;
