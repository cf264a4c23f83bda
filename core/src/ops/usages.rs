//! `add` and `remove`. The edits are made in memory and resolved before any file is written.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::Value;
use url::Url;

use super::context::WorkspaceContext;
use super::resolve::ResolveRequest;
use super::typed::{self, TypedProject};
use super::unsolvable::did_you_mean;
use super::{Change, Locked, SyncOptions};
use crate::index::{Index, ReadEnvironment, Refresh};
use crate::lockfile::Lockfile;
use crate::model::{
    Constraint, INFO_FILE, Iri, Location, Requirement, Usage, UsageTarget, redact, shell_word,
    standard,
};
use crate::sources::{Home, PinMatch, offered_by, open_first, specs_of};
use crate::transport::{Freshness, IndexUrl, PinnedProject};
use crate::workspace::{
    CONFIG_FILE, Config, ConfigFile, IndexRole, JsonFile, SourceSpec, checked_info,
};
use crate::{Error, Result, Session, files};

/// The project to use, or to stop using.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Dependency {
    /// An IRI, `publisher/name`, or a name or export that only one project has. For `add`, the last
    /// three may end in `@constraint`.
    Named(String),
    /// A folder or archive, by its absolute `file:` IRI.
    AbsolutePath(PathBuf),
    /// A folder or archive, by its path from the project.
    RelativePath(PathBuf),
}

/// Where to get a project instead of asking an index.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Origin {
    /// A key of a source table, such as `src_path` or `remote_git`, and its value.
    Source(&'static str, String),
    /// A folder or an archive, whichever is there.
    Path(PathBuf),
    /// A web folder, an archive or a repository, whichever is there.
    Url(String),
}

#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct EditOptions {
    /// Only edit the files.
    pub no_lock: bool,
    /// Lock, but install nothing.
    pub no_sync: bool,
    /// For `add`: replaces the constraint that the usage has.
    pub constraint: Option<String>,
    /// For `add`: written into `sysand.toml`.
    pub origin: Option<Origin>,
    /// For `add`: if a new project comes from one of [`Settings::indexes`](crate::Settings), and no
    /// configuration file names that index, write it into the project's `sysand.toml`.
    pub save_index: bool,
    /// Keep installed projects that the lockfile no longer lists.
    pub no_prune: bool,
    /// Work out the changes, but fetch no archive and write nothing.
    pub dry_run: bool,
}

/// One usage for [`add_all`] to add.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct NewUsage {
    /// The project.
    pub dependency: Dependency,
    /// Replaces the constraint that the usage has.
    pub constraint: Option<String>,
}

impl NewUsage {
    /// A usage of `dependency`.
    pub fn new(dependency: Dependency, constraint: Option<String>) -> Self {
        Self { dependency, constraint }
    }

    /// Reads a command line such as `acme/units 1.2 acme/motor@3 ISQ`.
    pub fn from_words(words: &[String]) -> Vec<Self> {
        let mut usages = Vec::<Self>::new();
        for word in words {
            match usages.last_mut() {
                Some(Self { constraint: Some(constraint), .. }) if typed::is_constraint(word) => {
                    *constraint += &format!(" {word}");
                }
                Some(last) if typed::is_constraint(word) => last.constraint = Some(word.clone()),
                _ => usages.push(Self::new(Dependency::Named(word.clone()), None)),
            }
        }
        usages
    }
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Edited {
    /// The first of `usages`.
    pub usage: Requirement,
    /// The usages as they now stand, or stood.
    pub usages: Vec<Requirement>,
    /// The indexes that were written into the project's `sysand.toml`.
    pub saved_indexes: Vec<String>,
    pub locked: Option<Locked>,
    /// What was done to `.sysand/`.
    pub installed: Option<Vec<Change>>,
}

/// Adds a usage or changes its constraint, then locks and syncs.
pub async fn add(
    session: &Session,
    dependency: &Dependency,
    options: &EditOptions,
) -> Result<Edited> {
    add_all(session, &[NewUsage::new(dependency.clone(), options.constraint.clone())], options)
        .await
}

/// Like [`add`] for several projects, all or none. [`EditOptions::constraint`] is not read.
pub async fn add_all(
    session: &Session,
    usages: &[NewUsage],
    options: &EditOptions,
) -> Result<Edited> {
    if options.origin.is_some() && usages.len() > 1 {
        return Err(Error::input("a source can be given for only one project at a time")
            .hint("add that project with a command of its own"));
    }
    let mut edit = UsageEdit::begin(session)?;
    let mut added = Vec::<Requirement>::new();
    for new in usages {
        let usage = edit.usage_of(new).await?;
        let requirement = edit.write_usage(&usage)?;
        added.retain(|earlier| earlier.iri != requirement.iri);
        added.push(requirement);
    }
    if let (Some(origin), Some(only)) = (&options.origin, added.first()) {
        edit.set_override(&only.iri, origin).await?;
    }
    let locked = edit.resolve(options, added.clone()).await?;
    if let Some(locked) = &locked {
        edit.warn_of_passed_over_indexes(&added, &locked.lockfile).await?;
    }
    if options.save_index {
        edit.save_indexes(&added, locked.as_ref()).await?;
    }
    if !options.dry_run {
        // In this order, every moment in between is a project that resolves.
        edit.save_configs()?;
        edit.info.save()?;
    }
    edit.finish(added, locked, options).await
}

/// Drops a usage, and its override unless another project needs that; then locks and syncs.
pub async fn remove(
    session: &Session,
    dependency: &Dependency,
    options: &EditOptions,
) -> Result<Edited> {
    remove_all(session, std::slice::from_ref(dependency), options).await
}

/// Like [`remove`] for several projects, all or none.
pub async fn remove_all(
    session: &Session,
    dependencies: &[Dependency],
    options: &EditOptions,
) -> Result<Edited> {
    let mut edit = UsageEdit::begin(session)?;
    let mut removed = Vec::<Requirement>::new();
    for dependency in dependencies {
        let iri = edit.find_usage(dependency).await?;
        edit.info.edit_list("usage", |usages| usages.retain(|usage| !is_usage_of(usage, &iri)));
        removed.retain(|earlier| earlier.iri != iri);
        removed.push(Requirement::new(iri, None));
    }
    let locked = edit.resolve(options, Vec::new()).await?;
    for Requirement { iri, .. } in &removed {
        if !edit.may_be_needed(iri, locked.as_ref()).await
            && let Some((config, _)) = &mut edit.overrides
        {
            config.remove_override(iri);
        }
    }
    if !options.dry_run {
        edit.info.save()?;
        edit.save_configs()?;
    }
    edit.finish(removed, locked, options).await
}

fn is_usage_of(written: &Value, iri: &Iri) -> bool {
    serde_json::from_value::<Usage>(written.clone())
        .is_ok_and(|usage| usage.iri().is_ok_and(|used| used == *iri))
}

pub(super) fn file_iri(path: &Path) -> Result<Iri> {
    let url = Url::from_file_path(files::absolute(path)?).map_err(|()| {
        Error::input(format!("`{}` cannot be written as a URL", path.display()))
            .hint("give another path")
    })?;
    // A URL may hold these bare; an IRI may not.
    Iri::parse(&["[", "]", "|", "^"].iter().fold(url.to_string(), |text, bare| {
        text.replace(bare, &format!("%{:02X}", bare.as_bytes()[0]))
    }))
}

/// The project in the folder or archive at `path`.
pub(super) async fn open_path(session: &Session, path: &Path) -> Result<PinnedProject> {
    let path = files::absolute(&session.directory().join(path))?;
    let places = [
        SourceSpec::Archive(Location::Path(path.clone())),
        SourceSpec::Folder(Location::Path(path.clone())),
    ];
    let opened = open_first(&session.client, &places, None, Freshness::Recent).await?;
    opened.ok_or_else(|| {
        Error::input(format!("there is no project at `{}`", path.display()))
            .hint(format!("give a `.kpar` file, or a folder with a `{INFO_FILE}`"))
    })
}

struct UsageEdit<'a> {
    context: WorkspaceContext<'a>,
    folder: PathBuf,
    info: JsonFile,
    /// The file that overrides go into, and the folder that its paths start from.
    overrides: Option<(ConfigFile, PathBuf)>,
    /// The project's `sysand.toml`, if it is edited and is not the file of `overrides`.
    own_config: Option<ConfigFile>,
    saved_indexes: Vec<String>,
}

impl<'a> UsageEdit<'a> {
    fn begin(session: &'a Session) -> Result<Self> {
        let context = WorkspaceContext::enter(session)?;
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
        Ok(Self {
            info: JsonFile::open(&folder, INFO_FILE)?,
            context,
            folder,
            overrides: config,
            own_config: None,
            saved_indexes: Vec::new(),
        })
    }

    async fn usage_of(&self, new: &NewUsage) -> Result<Usage> {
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
            Some(text) => Some(checked_constraint(name, text)?),
            None => None,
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

    async fn identify(&self, name: &str, constraint: Option<&str>) -> Result<Iri> {
        let WorkspaceContext { session, config, lockfile_state, members, .. } = &self.context;
        let is_path =
            !name.contains(':') && Iri::from_argument(name).is_err() && !typed::is_bare(name);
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
        let indexes = session.indexes(config, self.context.origins(), Refresh::Everything);
        TypedProject { verb: "add", name, constraint }
            .identify(lockfile_state.pins(), &indexes)
            .await
    }

    /// Adds `usage`, or changes the one that there is. Gives what the manifest then says.
    fn write_usage(&mut self, usage: &Usage) -> Result<Requirement> {
        let iri = usage.iri()?;
        let written = serde_json::to_value(usage).unwrap_or_default();
        let standing = self.info.edit_list("usage", |usages| {
            let Some(old) = usages.iter_mut().find(|old| is_usage_of(old, &iri)) else {
                usages.push(written.clone());
                return written;
            };
            if old.get("resource").is_none() || written.get("resource").is_none() {
                *old = written;
            } else if let Some(constraint) = written.get("versionConstraint") {
                old["versionConstraint"] = constraint.clone();
            }
            old.clone()
        });
        serde_json::from_value(standing).unwrap_or_else(|_| usage.clone()).requirement()
    }

    /// The project that a usage of the current one names, as `dependency` means it.
    async fn find_usage(&self, dependency: &Dependency) -> Result<Iri> {
        let session = self.context.session;
        let member = self.context.members.iter().find(|member| member.folder == self.folder);
        let usages = member.map_or(&[][..], |member| &member.manifest.info.usage);
        let used: Vec<_> = usages.iter().filter_map(|usage| usage.iri().ok()).collect();
        let (shown, iri) = match dependency {
            Dependency::Named(text) => {
                let (name, _) = typed::split(text);
                let locked = typed::locked_matches(self.context.lockfile_state.pins(), name);
                let by_lockfile = match &locked[..] {
                    [only] => only.identifiers.iter().find(|iri| used.contains(iri)).cloned(),
                    _ => None,
                };
                let iri = match typed::among(used.iter(), name) {
                    Ok(iri) => Some(standard::listed_spelling(iri)),
                    Err(error) if used.iter().any(|iri| typed::is_called(iri, name)) => {
                        return Err(error);
                    }
                    Err(_) => by_lockfile.or(standard::called(name)),
                };
                (redact(text), iri)
            }
            Dependency::AbsolutePath(path) => {
                (path.display().to_string(), file_iri(&session.directory().join(path)).ok())
            }
            Dependency::RelativePath(path) => {
                // By its text first, since the folder may be gone.
                let wanted = files::absolute(&session.directory().join(path))?;
                let is_there = |usage: &&Usage| match usage.target() {
                    UsageTarget::Dir(path) | UsageTarget::Kpar(path) => {
                        files::resolve(&self.folder, path) == wanted
                    }
                    UsageTarget::Resource(_) => false,
                };
                let usage = match usages.iter().find(is_there) {
                    Some(usage) => Some(usage.clone()),
                    None => self.usage_of(&NewUsage::new(dependency.clone(), None)).await.ok(),
                };
                (path.display().to_string(), usage.and_then(|usage| usage.iri().ok()))
            }
        };
        iri.filter(|iri| used.contains(iri)).ok_or_else(|| {
            let similar =
                did_you_mean(shown.trim_start_matches("pkg:sysand/"), used.iter().map(Iri::short));
            Error::input(format!(
                "`{}` has no usage of `{shown}`",
                self.folder.join(INFO_FILE).display()
            ))
            .hint(similar.unwrap_or_else(|| "`kerpin info usage` lists its usages".to_owned()))
        })
    }

    /// Whether the edited workspace still uses `iri`. Without a new lockfile it may be impossible
    /// to tell, and then the answer is yes.
    async fn may_be_needed(&self, iri: &Iri, locked: Option<&Locked>) -> bool {
        let Ok(locals) = self.context.locals().await else { return true };
        let key = locals.key(iri);
        if let Some(locked) = locked {
            return locked
                .lockfile
                .projects
                .iter()
                .flat_map(|project| &project.usages)
                .any(|used| locals.key(used) == key);
        }
        let entries: std::collections::HashMap<_, _> = self.context.pins(&locals).collect();
        let mut pending: Vec<_> = locals.roots.iter().map(|root| root.iri.clone()).collect();
        let mut seen: HashSet<_> = pending.iter().cloned().collect();
        while let Some(user) = pending.pop() {
            let used = match (locals.local(&user), entries.get(&user)) {
                (Some(project), _) => {
                    project.usages.iter().filter_map(|usage| usage.iri().ok()).collect()
                }
                (None, Some(entry)) => entry.usages.clone(),
                (None, None) if user.is_standard_library() && !key.is_standard_library() => {
                    Vec::new()
                }
                (None, None) => return true,
            };
            for used in used.iter().map(|used| locals.key(used)) {
                if used == key {
                    return true;
                }
                if seen.insert(used.clone()) {
                    pending.push(used);
                }
            }
        }
        false
    }

    async fn set_override(&mut self, iri: &Iri, origin: &Origin) -> Result<()> {
        let place = self.spec_of(origin).await?;
        let Some((config, root)) = &mut self.overrides else {
            return Err(Error::input(
                "a source goes into `sysand.toml`, which `--no-config` turns off",
            )
            .hint("drop `--no-config`, or name a file with `--config-file`"));
        };
        config.set_override(iri, &place, root);
        Ok(())
    }

    /// The indexes of `--index`, in order.
    fn given_indexes(&self) -> Result<Vec<Arc<Index>>> {
        let session = self.context.session;
        let mut indexes = Vec::new();
        for text in session.settings.indexes.iter().filter(|text| !text.trim().is_empty()) {
            let url = IndexUrl::parse(text, session.directory())?;
            if self.context.config.indexes.iter().any(|configured| configured.url == url) {
                indexes.push(Arc::new(Index::new(
                    url,
                    session.client.clone(),
                    session.index_options(Refresh::Nothing),
                )));
            }
        }
        Ok(indexes)
    }

    /// Someone who names an index for a project that is locked from another expects it to count.
    async fn warn_of_passed_over_indexes(
        &self,
        added: &[Requirement],
        lockfile: &Lockfile,
    ) -> Result<()> {
        let origins = self.context.origins();
        for Requirement { iri, .. } in added {
            let entry = lockfile.projects.iter().find(|project| project.identifiers.contains(iri));
            let (Some(_), Some(pin)) = (origins.get(iri), entry.and_then(|entry| entry.pin()))
            else {
                continue;
            };
            let indexes = self.context.session.indexes(
                &self.context.config,
                Default::default(),
                Refresh::Nothing,
            );
            for index in self.given_indexes()? {
                let url = index.url();
                if is_home(&index, &pin.home).await {
                    break;
                }
                if !indexes.possible_mirrors(iri).iter().any(|allowed| allowed.url() == url) {
                    continue;
                }
                match offered_by(&index, iri, &pin).await {
                    None | Some(PinMatch::Failed(_)) => continue,
                    Some(PinMatch::Same(_)) => {}
                    Some(_) => self.context.session.progress().warning(&format!(
                        "{} stays with {}, which it is locked from; to take it from `{url}`, run \
                         `kerpin update {} --switch-index --index {}`",
                        iri.short(),
                        pin.home,
                        iri.for_shell(),
                        shell_word(&url.to_string())
                    )),
                }
                break;
            }
        }
        Ok(())
    }

    /// Writes down each `--index` that an added project came from, unless a file has it.
    async fn save_indexes(&mut self, added: &[Requirement], locked: Option<&Locked>) -> Result<()> {
        let session = self.context.session;
        for index in &self.given_indexes()? {
            let url = index.url();
            if self
                .context
                .config
                .indexes
                .iter()
                .any(|configured| configured.url == *url && configured.is_in_file)
            {
                continue;
            }
            let Some(locked) = locked else {
                session.progress().warning(&format!(
                    "`--no-lock` asks no index, so `{url}` is not saved; pass it to the next `lock` or `sync` too"
                ));
                continue;
            };
            let mut is_used = false;
            for project in &locked.lockfile.projects {
                if added.iter().any(|added| project.identifiers.contains(&added.iri))
                    && let Some(pin) = project.pin()
                {
                    is_used |= is_home(index, &pin.home).await;
                }
            }
            if !is_used || session.settings.no_config {
                continue;
            }
            let written = match url.folder() {
                Some(folder) => files::relative(&self.folder, folder),
                None => url.to_string(),
            };
            // Last, so that it cannot take over the pins of the others, unless one would take its own.
            if self.is_in_saved_index(added).await {
                self.own_config()?.prepend_index(&written);
            } else {
                self.own_config()?.append_index(&written);
            }
            if url.has_credentials() {
                session.progress().warning(&format!(
                    "the credentials in the URL of `{url}` are not saved; give them with `kerpin auth login` or `SYSAND_CRED_*`"
                ));
            }
            self.saved_indexes.push(written);
        }
        Ok(())
    }

    /// Whether an `[[index]]` that is no default has one of the `added` names too.
    async fn is_in_saved_index(&self, added: &[Requirement]) -> bool {
        let session = self.context.session;
        for saved in &self.context.config.indexes {
            if !saved.is_in_file || saved.role != IndexRole::Explicit || saved.url.is_public() {
                continue;
            }
            let index = Index::new(
                saved.url.clone(),
                session.client.clone(),
                session.index_options(Refresh::Nothing),
            );
            for added in added {
                let is_reserved = self.context.config.indexes.iter().any(|other| {
                    added.iri.names().is_some_and(|(publisher, _)| {
                        other.publishers.iter().any(|own| own == publisher)
                    })
                });
                if !is_reserved && matches!(index.versions(&added.iri).await, Ok(Some(_))) {
                    return true;
                }
            }
        }
        false
    }

    fn own_config(&mut self) -> Result<&mut ConfigFile> {
        let path = self.folder.join(CONFIG_FILE);
        match (&mut self.overrides, &mut self.own_config) {
            (Some((file, _)), _) if crate::workspace::is_same(&file.path, &path) => Ok(file),
            (_, Some(file)) => Ok(file),
            (_, unopened) => Ok(unopened.insert(ConfigFile::open(path)?)),
        }
    }

    async fn spec_of(&self, origin: &Origin) -> Result<SourceSpec> {
        let session = self.context.session;
        match origin {
            Origin::Source(key, value) => SourceSpec::from_key(key, value, session.directory())
                .unwrap_or_else(|| Err(Error::input(format!("`{key}` is not a kind of source")))),
            Origin::Path(path) => Ok(SourceSpec::of(&open_path(session, path).await?.source)),
            Origin::Url(url) => {
                let opened = open_first(
                    &session.client,
                    &specs_of(&Iri::parse(url)?)?,
                    None,
                    Freshness::Confirmed,
                )
                .await?;
                let absent = || {
                    Error::input(format!("there is no project at `{url}`")).hint(
                        "check the URL, or say what it is with `--as-remote-kpar`, \
                         `--as-remote-src` or `--as-remote-git`",
                    )
                };
                Ok(SourceSpec::of(&opened.ok_or_else(absent)?.source))
            }
        }
    }

    /// Locks the workspace as it would be with the edits.
    async fn resolve(
        &mut self,
        options: &EditOptions,
        added: Vec<Requirement>,
    ) -> Result<Option<Locked>> {
        let info = checked_info(&self.info.edited()?)?;
        let context = &mut self.context;
        if let Some(member) = context.members.iter_mut().find(|member| member.folder == self.folder)
        {
            member.manifest.info = info;
        }
        if options.no_lock {
            return Ok(None);
        }
        let edited =
            self.overrides.iter().map(|(file, _)| file.edited()).collect::<Result<Vec<_>>>()?;
        context.config = Config::load(
            &context.session.settings,
            Some(&context.workspace),
            &edited,
            context.session.progress(),
        )?;
        context.lock(&ResolveRequest { added, ..ResolveRequest::default() }).await.map(Some)
    }

    fn save_configs(&self) -> Result<()> {
        self.overrides
            .iter()
            .map(|(file, _)| file)
            .chain(&self.own_config)
            .try_for_each(ConfigFile::save)
    }

    /// Saves the lockfile and installs it.
    async fn finish(
        self,
        usages: Vec<Requirement>,
        locked: Option<Locked>,
        options: &EditOptions,
    ) -> Result<Edited> {
        let usage = usages
            .first()
            .cloned()
            .ok_or_else(|| Error::input("no project is named").hint("name one"))?;
        let mut installed = None;
        if let Some(locked) = &locked {
            if !options.dry_run {
                self.context.save(locked)?;
            }
            if !options.no_sync {
                let sync = SyncOptions {
                    no_prune: options.no_prune,
                    dry_run: options.dry_run,
                    ..SyncOptions::default()
                };
                installed =
                    Some(match self.context.install(locked.clone(), &sync).await {
                        Ok(synced) => synced.changes,
                        Err(error) if options.dry_run => return Err(error),
                        Err(error) => return Err(error.hint(
                            "the project and its lockfile are saved; `kerpin sync` installs them",
                        )),
                    });
            }
        }
        Ok(Edited { usage, usages, saved_indexes: self.saved_indexes, locked, installed })
    }
}

/// The constraint to write for what was typed after `name`.
fn checked_constraint(name: &str, text: &str) -> Result<String> {
    match typed::constraint(text) {
        Ok(constraint) => Ok(constraint.to_string()),
        Err(error) if name.is_empty() => Err(error),
        Err(error) => Err(match Constraint::likely_meant(text) {
            Some(meant) => error.hint(format!("run `{}`", typed::add_command(name, Some(&meant)))),
            None if text == "latest" => {
                error.hint(format!("for the newest, run `{}`", typed::add_command(name, None)))
            }
            None => error,
        }),
    }
}

/// Whether `index` keeps its files at `home`.
async fn is_home(index: &Index, home: &Home) -> bool {
    let Home::Index(home) = home else { return false };
    let is_public = index.url().is_public() && home.is_public();
    index.url() == home || is_public || index.root().await.is_ok_and(|root| root == home)
}
