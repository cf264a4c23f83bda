//! Changes to a project's usages, made in memory and resolved before any file is written.

use std::path::PathBuf;

use serde_json::Value;

use super::dependency::{Dependency, NewUsage, file_iri};
use crate::fetch::SourceSpec;
use crate::fs::{self, LockPurpose};
use crate::index::Refresh;
use crate::kpar::checked_info;
use crate::lookup::{TypedProject, open_path};
use crate::model::{
    Constraint, INFO_FILE, Iri, PinnedProject, Requirement, Usage, VersionSelector, shell_word,
    typed,
};
use crate::resolve::{Locked, ResolveRequest, WorkspaceContext};
use crate::sources::explain_missing;
use crate::workspace::{CONFIG_FILE, Config, ConfigFile, JsonFile};
use crate::{Error, ErrorKind, Result, Session, Unsolvable};

pub(crate) struct UsageEdit<'a> {
    pub(crate) context: WorkspaceContext<'a>,
    pub(crate) folder: PathBuf,
    pub(crate) info: JsonFile,
    /// The file that overrides go into, and the folder that its paths start from.
    pub(crate) overrides: Option<(ConfigFile, PathBuf)>,
    /// The project's `sysand.toml`, if it is edited and is not the file of `overrides`.
    pub(crate) own_config: Option<ConfigFile>,
    pub(crate) saved_indexes: Vec<String>,
}

impl<'a> UsageEdit<'a> {
    pub(crate) async fn begin(session: &'a Session) -> Result<Self> {
        let context = WorkspaceContext::enter(session, LockPurpose::Write).await?;
        let folder = context.workspace.current()?.to_owned();
        let config = match &session.settings.config_file {
            Some(named) => Some((session.directory().join(named), context.workspace.root.clone())),
            None => {
                (!session.settings.no_config).then(|| (folder.join(CONFIG_FILE), folder.clone()))
            }
        };
        let config = config
            .map(|(path, root)| ConfigFile::open(path).map(|file| (file, root)))
            .transpose()?;
        let info = JsonFile::open(&folder, INFO_FILE)?;
        let saved_indexes = Vec::new();
        Ok(Self { info, context, folder, overrides: config, own_config: None, saved_indexes })
    }

    pub(crate) async fn usage_of(&self, new: &NewUsage) -> Result<Usage> {
        let session = self.context.session;
        let (name, attached) = match &new.dependency {
            Dependency::Named(text) => typed::split(text),
            _ => ("", None),
        };
        if let (Some(attached), Some(other)) = (attached, &new.constraint) {
            return Err(Error::input(format!(
                "`{name}` is given two constraints, `{attached}` and `{other}`"
            ))
            .hint(format!("run `{}`", typed::add_command(name, Some(other)))));
        }
        let constraint = match attached.or(new.constraint.as_deref()) {
            None => None,
            Some(text) if name.is_empty() => Some(Constraint::from_argument(text)?.to_string()),
            Some(text) => match parse_selector(name, text)? {
                VersionSelector::Constraint(constraint) => Some(constraint.to_string()),
                VersionSelector::Tag(_) => return self.usage_by_tag(name, text).await,
            },
        };
        let iri = match &new.dependency {
            Dependency::Named(_) => self.identify(name, constraint.as_deref()).await?,
            Dependency::AbsolutePath(path) => file_iri(&session.directory().join(path))?,
            Dependency::RelativePath(path) => {
                let PinnedProject { manifest, source } = open_path(session, path).await?;
                let lacks_publisher = || {
                    Error::input(format!(
                        "the project at `{source}` has no `publisher`, which a usage by path names"
                    ))
                    .hint("give it one, or use `--path`")
                };
                let (publisher, name) =
                    (manifest.info.publisher.ok_or_else(lacks_publisher)?, manifest.info.name);
                let path = SourceSpec::of(&source).to_key(&self.folder).1;
                return Ok(if source.pin().is_some() {
                    Usage::Kpar { kpar_path: path, publisher, name }
                } else {
                    Usage::Dir { dir: path, publisher, name }
                });
            }
        };
        Ok(Usage::Resource { resource: iri.to_string(), constraint })
    }

    /// A tag moves, so what is written is the exact version that it names now.
    async fn usage_by_tag(&self, name: &str, tag: &str) -> Result<Usage> {
        let iri = self.identify(name, Some(tag)).await?;
        let WorkspaceContext { session, config, .. } = &self.context;
        let indexes = session.indexes(config, self.context.pins(), Refresh::Everything);
        let Some(listed) = indexes.list(&iri).await? else {
            let error = Error::new(
                ErrorKind::Unsolvable(Unsolvable::NotFound),
                format!("no index has {}, so it has no tag `{tag}`", iri.short()),
            )
            .about([&iri]);
            return Err(explain_missing(error, &indexes, &[iri], &[]).await);
        };
        // In an old copy of the index, the tag may still name a version below the pin.
        if let Some(pin) = indexes.pin(&iri).filter(|_| listed.is_behind) {
            return Err(indexes.lag_error(&listed, pin));
        }
        let selector = VersionSelector::Tag(tag.to_owned());
        let version =
            &selector.choose(&iri, &listed.releases, indexes.exclude_newer, None)?.version;
        Ok(Usage::Resource { resource: iri.to_string(), constraint: Some(format!("={version}")) })
    }

    async fn identify(&self, name: &str, constraint: Option<&str>) -> Result<Iri> {
        let WorkspaceContext { session, config, lockfile_state, members, .. } = &self.context;
        let is_path = std::path::Path::new(name).is_absolute()
            || (!name.contains(':') && Iri::from_argument(name).is_err() && !typed::is_bare(name));
        if is_path && session.directory().join(name).exists() {
            return Err(Error::input(format!("`{name}` is a path, not the name of a project"))
                .hint(format!("run `kerpin add --dir {}`", shell_word(name))));
        }
        if typed::is_bare(name) {
            let mut own = Vec::new();
            for member in members.iter().filter(|member| member.folder != self.folder) {
                own.extend(member.iris.first().cloned().or(member.manifest.info.iri()));
            }
            own.extend(
                config.overrides.iter().filter_map(|given| given.identifiers.first().cloned()),
            );
            if own.iter().any(|iri| typed::is_called(iri, name)) {
                return typed::among(own.iter(), name);
            }
        }
        let indexes = session.indexes(config, self.context.pins(), Refresh::Everything);
        TypedProject { verb: "add", name, constraint }
            .identify(lockfile_state.projects(), &indexes)
            .await
    }

    /// Adds `usage`, or changes the one that there is. Gives what the manifest then says.
    pub(crate) fn write_usage(&mut self, usage: &Usage) -> Result<Requirement> {
        let iri = usage.iri()?;
        let written = serde_json::to_value(usage).unwrap_or_default();
        let standing = self.info.edit_list("usage", |usages| {
            let Some(old) = usages.iter_mut().find(|old| is_usage_of(old, &iri)) else {
                usages.push(written.clone());
                return written;
            };
            if !edit_in_place(old, usage) {
                *old = written;
            }
            old.clone()
        });
        serde_json::from_value(standing).unwrap_or_else(|_| usage.clone()).requirement()
    }

    /// Locks the workspace as it would be with the edits.
    pub(crate) async fn resolve(
        &mut self,
        no_lock: bool,
        added: Vec<Requirement>,
    ) -> Result<Option<Locked>> {
        let info = checked_info(&self.info.edited()?)?;
        let context = &mut self.context;
        if let Some(member) = context.members.iter_mut().find(|member| member.folder == self.folder)
        {
            member.manifest.info = info;
        }
        if no_lock {
            return Ok(None);
        }
        let edited =
            self.overrides.iter().map(|(file, _)| file.edited()).collect::<Result<Vec<_>>>()?;
        let (session, workspace) = (context.session, &context.workspace);
        context.config =
            Config::load(&session.settings, Some(workspace), &edited, session.progress())?;
        context.lock(&ResolveRequest { added, ..ResolveRequest::default() }).await.map(Some)
    }

    /// Fails before anything is saved, if one of the files could not be.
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

/// Makes the `written` usage say what `new` says, in its own form. Returns whether that form can.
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

/// Parses what was typed after `name`, and suggests the corrected command for a near miss.
fn parse_selector(name: &str, text: &str) -> Result<VersionSelector> {
    text.parse().map_err(|error: Error| match Constraint::likely_meant(text) {
        Some(meant) => error.hint(format!("run `{}`", typed::add_command(name, Some(&meant)))),
        None => error,
    })
}
