//! Implements `init`, and sets the fields of a project's manifests.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::authoring::{OUTPUT_DIRECTORY, new_meta, normalize_website};
use crate::fs::{self, DirectoryLock, LockPurpose, pretty_json};
use crate::kpar::check_license;
use crate::model::{INFO_FILE, META_FILE, ProjectInfo, is_iri};
use crate::resolve::lock_workspace;
use crate::workspace::{
    ENV_DIRECTORY, JsonFile, create_workspace, enclosing_root, ignore_in_git, with_member,
};
use crate::{Error, Result, Session};

const GENERATED_DIRECTORIES: [&str; 2] = [ENV_DIRECTORY, OUTPUT_DIRECTORY];

/// The checks to skip when a field is set.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Waivers {
    /// Accept a version that is not semver.
    pub no_semver: bool,
    /// Accept a licence that is not an SPDX expression.
    pub no_spdx: bool,
}

/// The options of [`init`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct InitOptions {
    /// The project's directory. The default is the current directory.
    pub path: PathBuf,
    /// The project's name. The default is the name of the directory.
    pub name: Option<String>,
    /// The project's publisher.
    pub publisher: Option<String>,
    /// The project's version. The default is `0.0.1`.
    pub version: Option<String>,
    /// The project's licence, as an SPDX expression.
    pub license: Option<String>,
    /// Checks to skip.
    pub waivers: Waivers,
}

/// Creates a project, and adds it to the enclosing workspace if there is one.
///
/// Also adds `.sysand/` and `output/` to the `.gitignore` of the project or of its workspace.
///
/// Returns the project's directory and the contents of its `.project.json`.
pub fn init(session: &Session, options: &InitOptions) -> Result<(PathBuf, ProjectInfo)> {
    let directory = fs::absolute(&session.directory().join(&options.path))?;
    let InitOptions { name, publisher, version, license, waivers, .. } = options.clone();
    let name = name.unwrap_or_else(|| {
        directory.file_name().unwrap_or_default().to_string_lossy().into_owned()
    });
    let info = ProjectInfo {
        name,
        publisher,
        version: version.unwrap_or_else(|| "0.0.1".to_owned()),
        license,
        ..ProjectInfo::default()
    };
    for (field, value) in [
        (Field::Name, Some(&info.name)),
        (Field::Publisher, info.publisher.as_ref()),
        (Field::Version, Some(&info.version)),
        (Field::License, info.license.as_ref()),
    ] {
        value.map(|value| field.parse_value(value, waivers)).transpose()?;
    }
    fs::create_dir(&directory)?;
    let root = enclosing_root(&directory);
    let _lock = DirectoryLock::acquire(
        root.as_ref().unwrap_or(&directory),
        LockPurpose::Write,
        session.progress(),
    )?;
    if directory.join(INFO_FILE).exists() {
        return Err(Error::input(format!("`{}` is already a project", directory.display()))
            .hint("to change a field, run `kerpin info FIELD --set VALUE` in that directory"));
    }
    let workspace_file = root.as_ref().map(|root| with_member(root, &directory)).transpose()?;
    // Write `.project.json` last, because that file makes the directory a project.
    if !directory.join(META_FILE).exists() {
        fs::write_atomic(&directory.join(META_FILE), new_meta()?.as_bytes())?;
    }
    fs::write_atomic(&directory.join(INFO_FILE), pretty_json(&info)?.as_bytes())?;
    match workspace_file.zip(root) {
        Some((file, root)) => {
            file.save()?;
            session.progress().notice(&format!("Joining the workspace in `{}`", root.display()));
            // If a workspace has such a directory and does not ignore it, it may be committed.
            let mut unused = GENERATED_DIRECTORIES.to_vec();
            unused.retain(|name| !root.join(name).exists());
            ignore_or_warn(session, &root, &unused);
        }
        None => ignore_or_warn(session, &directory, &GENERATED_DIRECTORIES),
    }
    Ok((directory, info))
}

/// Creates a workspace at `path`, and returns the workspace's directory.
pub fn init_workspace(session: &Session, path: &Path) -> Result<PathBuf> {
    let root = fs::absolute(&session.directory().join(path))?;
    fs::create_dir(&root)?;
    let _lock = DirectoryLock::acquire(&root, LockPurpose::Write, session.progress())?;
    create_workspace(&root)?;
    ignore_or_warn(session, &root, &GENERATED_DIRECTORIES);
    Ok(root)
}

/// Edits `.gitignore`. A failure is only a warning, because the project has already been created.
fn ignore_or_warn(session: &Session, root: &Path, directories: &[&str]) {
    if let Err(error) = ignore_in_git(root, directories) {
        session.progress().warning(&format!(
            "{}; add `{ENV_DIRECTORY}/` and `{OUTPUT_DIRECTORY}/` to `.gitignore` yourself",
            error.one_line()
        ));
    }
}

/// A field that an author sets directly.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Field {
    /// `name`, in `.project.json`.
    Name,
    /// `publisher`, in `.project.json`.
    Publisher,
    /// `description`, in `.project.json`.
    Description,
    /// `version`, in `.project.json`.
    Version,
    /// `license`, in `.project.json`.
    License,
    /// `maintainer`, a list in `.project.json`.
    Maintainer,
    /// `website`, in `.project.json`.
    Website,
    /// `topic`, a list in `.project.json`.
    Topic,
    /// `metamodel`, in `.meta.json`.
    Metamodel,
    /// `includesDerived`, in `.meta.json`.
    IncludesDerived,
    /// `includesImplied`, in `.meta.json`.
    IncludesImplied,
}

/// What to do to a [`Field`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum FieldEdit {
    /// Sets the value. For a list, this replaces the list with this one item.
    Set(String),
    /// Removes the field. The name and the version cannot be removed.
    Clear,
    /// Appends to a list.
    Add(String),
    /// Removes the list item at this position, starting at 1.
    Remove(usize),
}

impl Field {
    /// Returns the file that contains the field, and the field's key in that file.
    fn file_and_key(self) -> (&'static str, &'static str) {
        match self {
            Self::Name => (INFO_FILE, "name"),
            Self::Publisher => (INFO_FILE, "publisher"),
            Self::Description => (INFO_FILE, "description"),
            Self::Version => (INFO_FILE, "version"),
            Self::License => (INFO_FILE, "license"),
            Self::Maintainer => (INFO_FILE, "maintainer"),
            Self::Website => (INFO_FILE, "website"),
            Self::Topic => (INFO_FILE, "topic"),
            Self::Metamodel => (META_FILE, "metamodel"),
            Self::IncludesDerived => (META_FILE, "includesDerived"),
            Self::IncludesImplied => (META_FILE, "includesImplied"),
        }
    }

    fn parse_value(self, text: &str, waivers: Waivers) -> Result<Value> {
        let invalid = |expected: &str, fix: &str| {
            Err(Error::input(format!("`{text}` is not {expected}")).hint(fix))
        };
        let not_a_url =
            || invalid("a URL", "write a URL such as `https://example.org/`, without spaces");
        match self {
            Self::Name | Self::Publisher | Self::Version if text.trim().is_empty() => {
                Err(Error::input(format!("`{}` cannot be empty", self.file_and_key().1))
                    .hint("give it a value"))
            }
            Self::Version if !waivers.no_semver && semver::Version::parse(text).is_err() => {
                invalid(
                    "a semver version",
                    "write three numbers, such as `1.0.0`, or pass `--no-semver`",
                )
            }
            Self::License if !waivers.no_spdx => check_license(text)
                .map(|()| text.into())
                .map_err(|error| error.hint("or pass `--no-spdx`")),
            Self::Website => normalize_website(text).map_or_else(not_a_url, |url| Ok(url.into())),
            Self::Metamodel if !is_iri(text) => not_a_url(),
            Self::IncludesDerived | Self::IncludesImplied => text.parse().map_or_else(
                |_| invalid("a boolean", "write `true` or `false`"),
                |flag| Ok(Value::Bool(flag)),
            ),
            Self::Maintainer | Self::Topic => Ok(json!([text])),
            _ => Ok(text.into()),
        }
    }
}

/// Changes one field of the current project, and leaves the rest of the file unchanged.
pub fn set_field(
    session: &Session,
    field: Field,
    edit: &FieldEdit,
    waivers: Waivers,
) -> Result<()> {
    let workspace = session.require_workspace()?;
    let _lock = lock_workspace(session, &workspace)?;
    let (name, key) = field.file_and_key();
    let mut file = JsonFile::open(workspace.current()?, name)?;
    let is_list = matches!(field, Field::Maintainer | Field::Topic);
    match edit {
        FieldEdit::Set(text) => {
            file.fields.insert(key.to_owned(), field.parse_value(text, waivers)?);
        }
        FieldEdit::Clear if !matches!(field, Field::Name | Field::Version) => {
            file.fields.shift_remove(key);
        }
        FieldEdit::Add(text) if is_list => {
            file.edit_list(key, |items| items.push(text.as_str().into()))
        }
        FieldEdit::Remove(number) if is_list => file.edit_list(key, |items| {
            let length = items.len();
            if !(1..=length).contains(number) {
                let message =
                    format!("there is no {key} number {number}, because the list has {length}");
                return Err(Error::input(message)
                    .hint(format!("run `kerpin info {key} --numbered` to see the list")));
            }
            items.remove(number - 1);
            Ok(())
        })?,
        _ => {
            return Err(
                Error::input(format!("`{key}` cannot be changed in that way")).hint("use `--set`")
            );
        }
    }
    file.save()
}
