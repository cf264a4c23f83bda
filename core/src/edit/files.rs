//! Edits a project's dependencies in memory, and resolves them before any file is written.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::fetch::SourceSpec;
use crate::fs::{self, LockPurpose, is_same};
use crate::kpar::parse_and_check_info;
use crate::model::{INFO_FILE, Iri, Requirement, Usage};
use crate::resolve::{Locked, ResolveRequest, WorkspaceContext};
use crate::workspace::{CONFIG_FILE, ConfigFile, JsonFile};
use crate::{Error, Result, Session};

pub(crate) struct UsageEdit<'a> {
    pub(crate) context: WorkspaceContext<'a>,
    pub(crate) directory: PathBuf,
    pub(crate) info: JsonFile,
    /// The file that overrides are written to, and the base directory for its relative paths.
    pub(crate) overrides: Option<(ConfigFile, PathBuf)>,
    /// The project's `sysand.toml`, if it is being edited and is not the file in `overrides`.
    pub(crate) own_config: Option<ConfigFile>,
    pub(crate) saved_indexes: Vec<String>,
}

impl<'a> UsageEdit<'a> {
    pub(crate) async fn begin(session: &'a Session) -> Result<Self> {
        let context = WorkspaceContext::enter(session, LockPurpose::Write).await?;
        let directory = context.workspace.current()?.to_owned();
        let config = open_override_file(&context, &directory)?;
        let info = JsonFile::open(&directory, INFO_FILE)?;
        let saved_indexes = Vec::new();
        Ok(Self { info, context, directory, overrides: config, own_config: None, saved_indexes })
    }

    /// Adds `usage`, or updates the existing dependency on the same project. Returns the
    /// requirement that the manifest then contains.
    pub(crate) fn write_usage(&mut self, usage: &Usage) -> Result<Requirement> {
        let iri = usage.iri()?;
        let written = serde_json::to_value(usage).unwrap_or_default();
        let updated = self.info.edit_list("usage", |usages| {
            let Some(old) = usages.iter_mut().find(|old| is_usage_of(old, &iri)) else {
                usages.push(written.clone());
                return written;
            };
            if !edit_in_place(old, usage) {
                *old = written;
            }
            old.clone()
        });
        serde_json::from_value(updated).unwrap_or_else(|_| usage.clone()).requirement()
    }

    pub(crate) fn set_override(&mut self, iri: &Iri, spec: &SourceSpec) -> Result<()> {
        let (config, root) = self.overrides.as_mut().ok_or_else(no_override_file)?;
        config.set_override(iri, spec, root);
        Ok(())
    }

    /// Returns the project's own `sysand.toml`, and opens it if necessary.
    pub(super) fn own_config(&mut self) -> Result<&mut ConfigFile> {
        let path = self.directory.join(CONFIG_FILE);
        match (&mut self.overrides, &mut self.own_config) {
            (Some((file, _)), _) if is_same(&file.path, &path) => Ok(file),
            (_, Some(file)) => Ok(file),
            (_, unopened) => Ok(unopened.insert(ConfigFile::open(path)?)),
        }
    }

    /// Resolves the workspace with the unsaved edits applied.
    pub(crate) async fn resolve(
        &mut self,
        no_lock: bool,
        added: Vec<Requirement>,
        has_new_source: bool,
    ) -> Result<Option<Locked>> {
        let info = parse_and_check_info(&self.info.edited()?)?;
        let context = &mut self.context;
        let edited_member =
            context.members.iter().position(|member| member.directory == self.directory);
        if let Some(position) = edited_member {
            context.members[position].manifest.info = info;
        }
        if no_lock {
            return Ok(None);
        }
        if let Some((file, _)) = &self.overrides {
            context.use_edited_config(file)?;
        }
        let request =
            ResolveRequest { added, edited_member, has_new_source, ..ResolveRequest::default() };
        context.lock(&request).await.map(Some)
    }

    /// Fails if any edited file is not writable. Call this before saving the first file.
    pub(crate) fn require_writable(&self, locked: Option<&Locked>) -> Result<()> {
        self.info.require_writable()?;
        for config in self.overrides.iter().map(|(file, _)| file).chain(&self.own_config) {
            config.require_writable()?;
        }
        if locked.is_some_and(|locked| locked.is_new) {
            fs::require_writable(&self.context.lock_path())?;
        }
        Ok(())
    }

    pub(crate) fn save_configs(&self) -> Result<()> {
        let overriding = self.overrides.iter().map(|(file, _)| file);
        overriding.chain(&self.own_config).try_for_each(ConfigFile::save)
    }
}

/// Opens the file that a new override goes into: `--config-file`, or else the file in `directory`.
/// Also returns the base directory for its relative paths. Returns `None` under `--no-config`.
pub(crate) fn open_override_file(
    context: &WorkspaceContext<'_>,
    directory: &Path,
) -> Result<Option<(ConfigFile, PathBuf)>> {
    let session = context.session;
    let (path, base) = match &session.settings.config_file {
        Some(named) => (session.directory().join(named), context.workspace.root.as_path()),
        None if session.settings.no_config => return Ok(None),
        None => (directory.join(CONFIG_FILE), directory),
    };
    Ok(Some((ConfigFile::open(path)?, base.to_owned())))
}

pub(crate) fn no_override_file() -> Error {
    Error::input("the source cannot be saved, because `--no-config` disables `sysand.toml`")
        .hint("remove `--no-config`, or pass an existing file with `--config-file`")
}

/// Updates the `written` dependency to match `new`, and keeps its JSON form. Returns `false` if
/// that form cannot express `new`.
fn edit_in_place(written: &mut Value, new: &Usage) -> bool {
    let Ok(old) = serde_json::from_value::<Usage>(written.clone()) else { return false };
    match (&old, new) {
        (Usage::KparUrl { .. }, Usage::Resource { constraint: None, .. }) => {}
        (_, Usage::Resource { constraint, .. }) if old.takes_constraint() => {
            if let Some(constraint) = constraint {
                written["versionConstraint"] = constraint.as_str().into();
            }
        }
        (Usage::KparPath { .. }, Usage::Kpar { kpar_path, publisher, name }) => {
            written["kparPath"] = kpar_path.as_str().into();
            written["publisher"] = publisher.as_str().into();
            written["name"] = name.as_str().into();
        }
        _ => return false,
    }
    true
}

pub(crate) fn is_usage_of(written: &Value, iri: &Iri) -> bool {
    serde_json::from_value::<Usage>(written.clone())
        .is_ok_and(|usage| usage.iri().is_ok_and(|used| used == *iri))
}
