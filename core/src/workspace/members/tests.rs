//! Tests which workspace and members a command finds, depending on its starting directory.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::{Workspace, enclosing_root, with_member};
use crate::Silent;
use crate::model::Iri;

const MEMBERS: &str =
    r#"{"projects": [{"path": "base", "iris": ["urn:example:base"]}, {"path": "./apps/rover/"}]}"#;

/// A workspace in `work` with two members and an unlisted project, and a project in `lone`.
struct Directories {
    _directory: tempfile::TempDir,
    root: PathBuf,
}

impl Directories {
    fn new() -> Self {
        let directory = tempfile::tempdir().unwrap();
        let directories =
            Self { root: dunce::canonicalize(directory.path()).unwrap(), _directory: directory };
        directories.write("work/.workspace.json", MEMBERS);
        for project in
            ["work/base", "work/apps/rover", "work/unlisted", "lone", "lone/.sysand/lib/a"]
        {
            directories
                .write(&format!("{project}/.project.json"), r#"{"name": "a", "version": "1.0.0"}"#);
        }
        directories
    }

    fn path(&self, name: &str) -> PathBuf {
        name.split('/').fold(self.root.clone(), |path, part| path.join(part))
    }

    fn write(&self, name: &str, content: &str) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }
}

#[test]
fn a_command_selects_the_nearest_project_or_else_all_members() {
    let directories = Directories::new();
    let both = &["work/base", "work/apps/rover"][..];
    for (start, root, selected) in [
        ("work", "work", both),
        ("work/apps", "work", both),
        ("work/base", "work", &["work/base"]),
        ("work/apps/rover/models", "work", &["work/apps/rover"]),
        ("work/unlisted", "work/unlisted", &["work/unlisted"]),
        ("lone/models", "lone", &["lone"]),
        // An installed project is not the user's own.
        ("lone/.sysand/lib/a", "lone", &["lone"]),
    ] {
        let workspace = Workspace::require(&directories.path(start), &Silent).unwrap();
        let selected: Vec<_> = selected.iter().map(|name| directories.path(name)).collect();
        assert_eq!(workspace.root, directories.path(root), "{start}");
        assert_eq!(workspace.is_declared, root == "work", "{start}");
        assert_eq!(workspace.selected(), selected, "{start}");
        assert_eq!(workspace.current().is_ok(), selected.len() == 1, "{start}");
    }
    assert!(Workspace::find(&directories.root, &Silent).unwrap().is_none());
}

#[test]
fn a_member_has_the_iris_that_the_workspace_gives_it() {
    let directories = Directories::new();
    let workspace = Workspace::require(&directories.path("work"), &Silent).unwrap();
    for (directory, expected) in
        [("work/base", &["urn:example:base"][..]), ("work/apps/rover", &[]), ("lone", &[])]
    {
        let iris = workspace.iris_of(&directories.path(directory));
        assert_eq!(iris.iter().map(Iri::as_str).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn an_invalid_list_of_members_is_an_error() {
    let directories = Directories::new();
    for (content, cause) in [
        ("{}", "missing field `projects`"),
        (r#"{"projects": ["base"]}"#, "an object with `path`"),
        (r#"{"projects": [{"path": "apps"}]}"#, "`apps` has no `.project.json`"),
        (r#"{"projects": [{"path": "base"}, {"path": "./base"}]}"#, "`./base` is listed twice"),
        (r#"{"projects": [{"path": "base", "iris": ["no iri"]}]}"#, "no iri"),
    ] {
        directories.write("work/.workspace.json", content);
        let error =
            Workspace::find(&directories.path("work/base"), &Silent).unwrap_err().one_line();
        assert!(error.contains(".workspace.json") && error.contains(cause), "{error}");
    }
}

#[test]
fn a_new_project_joins_the_enclosing_workspace_once() {
    let directories = Directories::new();
    let root = directories.path("work");
    for (directory, expected) in
        [("work/apps/new", Some(&root)), ("work/.sysand/lib/a", None), ("lone/new", None)]
    {
        assert_eq!(enclosing_root(&directories.path(directory)).as_ref(), expected, "{directory}");
    }
    let added = |directory: &Path| -> Vec<Value> {
        with_member(&root, directory).unwrap().fields["projects"].as_array().unwrap()[2..].to_vec()
    };
    assert_eq!(
        added(&directories.path("work/apps/new")),
        [json!({"path": "apps/new", "iris": []})]
    );
    assert!(added(&directories.path("work/apps/rover")).is_empty());
}
