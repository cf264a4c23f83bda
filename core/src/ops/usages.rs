//! Implements `add` and `remove`. Both make their edits in memory, and resolve the result before
//! they write any file.

use super::sync::{SyncOptions, install_locked, should_install};
use crate::edit::{
    Dependency, GitOptions, Needed, NewUsage, Origin, UsageEdit, find_usage, is_usage_of,
    override_source, report_overrides, save_indexes, usage_of, warn_about_ignored_indexes,
};
use crate::lockfile::{Change, Lockfile};
use crate::model::{Requirement, VersionSelector, shell_word, standard};
use crate::resolve::{Locked, WorkspaceContext};
use crate::{Error, ErrorKind, Result, Session};

/// The options of [`add_all`] and [`remove_all`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct EditOptions {
    /// Only edit the manifest and configuration, without locking or installing.
    pub no_lock: bool,
    /// Lock, but install nothing.
    pub no_sync: bool,
    /// The new constraint of the dependency. Only [`add`] reads this field.
    #[deprecated(note = "use `NewUsage::constraint` with `add_all`")]
    pub constraint: Option<String>,
    /// For `add`: the source of the dependency, which is saved as an override in `sysand.toml`.
    pub origin: Option<Origin>,
    /// For `add`: which part of a git repository to use. The repository comes from the first of
    /// these that exists: `origin`, the project's override, and the project's IRI.
    pub git: GitOptions,
    /// For `add`: if a new project comes from one of [`Settings::indexes`](crate::Settings), and no
    /// configuration file names that index, save the index in the project's `sysand.toml`.
    pub save_index: bool,
    /// Keep installed projects that the lockfile no longer lists.
    pub no_prune: bool,
    /// Compute the changes, but do not download archives or write files.
    pub dry_run: bool,
}

/// What [`add_all`] or [`remove_all`] did.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Edited {
    /// The first of `usages`.
    pub usage: Requirement,
    /// The dependencies that were added, changed or removed.
    pub usages: Vec<Requirement>,
    /// The indexes that were written into the project's `sysand.toml`.
    pub saved_indexes: Vec<String>,
    /// The new lockfile, unless locking was turned off.
    pub locked: Option<Locked>,
    /// The changes to `.sysand/`, unless syncing was turned off.
    pub installed: Option<Vec<Change>>,
}

/// Calls [`add_all`] for one dependency.
#[deprecated(note = "use `add_all`")]
#[expect(deprecated, reason = "the field is deprecated with this function")]
pub async fn add(
    session: &Session,
    dependency: &Dependency,
    options: &EditOptions,
) -> Result<Edited> {
    add_all(session, &[NewUsage::new(dependency.clone(), options.constraint.clone())], options)
        .await
}

/// Adds dependencies or changes their constraints, then locks and syncs.
///
/// If any of them cannot be resolved, no file changes.
pub async fn add_all(
    session: &Session,
    usages: &[NewUsage],
    options: &EditOptions,
) -> Result<Edited> {
    let has_source = options.origin.is_some() || !options.git.is_empty();
    if has_source && usages.len() > 1 {
        return Err(Error::input("a source can be given for only one project at a time")
            .hint("add that project with a separate `kerpin add` command"));
    }
    let mut edit = UsageEdit::begin(session).await?;
    let mut added = Vec::<Requirement>::new();
    for new in usages {
        let usage = usage_of(&edit.context, &edit.directory, new)
            .await
            .map_err(|error| add_tag_hint(error, added.last(), new))?;
        let requirement = edit.write_usage(&usage)?;
        added.retain(|earlier| earlier.iri != requirement.iri);
        added.push(requirement);
    }
    if let Some(only) = added.first().filter(|_| has_source) {
        let EditOptions { origin, git, .. } = options;
        let source = override_source(&edit.context, &only.iri, origin.as_ref(), git).await?;
        edit.set_override(&only.iri, &source)?;
    }
    let locked = edit.resolve(options.no_lock, added.clone(), has_source).await?;
    if let Some(locked) = &locked {
        warn_about_ignored_indexes(&edit.context, &added, &locked.lockfile).await?;
        report_standard_libraries(&edit.context, &added, &locked.lockfile);
    }
    if options.save_index {
        save_indexes(&mut edit, &added, locked.as_ref()).await?;
    }
    if !options.dry_run {
        edit.require_writable(locked.as_ref())?;
        // Save the configuration first, so that the project still resolves if Kerpin is
        // interrupted between the two writes.
        edit.save_configs()?;
        edit.info.save()?;
    }
    finish(edit, added, locked, options).await
}

/// Explains why no files are installed for the standard libraries among `added`.
fn report_standard_libraries(
    context: &WorkspaceContext<'_>,
    added: &[Requirement],
    lockfile: &Lockfile,
) {
    for Requirement { iri, .. } in added {
        let Some(name) = standard::library_name(iri) else { continue };
        let canonical = standard::canonical_iri(iri.clone());
        let entry = lockfile.projects.iter().find(|it| it.identifiers.contains(&canonical));
        if entry.is_some_and(|entry| !should_install(context, entry)) {
            context.session.progress().notice(&format!(
                "The {name} is not installed, because modelling tools include the standard \
                 libraries. To install its files too, pass `--include-std`"
            ));
        }
    }
}

/// Adds a hint for a command such as `add acme/units approved`. Kerpin reads the last word as a
/// second project, but the user may have meant a tag.
fn add_tag_hint(error: Error, previous: Option<&Requirement>, new: &NewUsage) -> Error {
    match (previous, &new.dependency) {
        (Some(previous), Dependency::Named(word))
            if *error.kind() == ErrorKind::Input
                && matches!(word.parse(), Ok(VersionSelector::Tag(_))) =>
        {
            let tagged = shell_word(&format!("{}@{word}", previous.iri.short()));
            error.hint(format!("if `{word}` is a tag, write {tagged}"))
        }
        _ => error,
    }
}

/// Calls [`remove_all`] for one dependency.
#[deprecated(note = "use `remove_all`")]
pub async fn remove(
    session: &Session,
    dependency: &Dependency,
    options: &EditOptions,
) -> Result<Edited> {
    remove_all(session, std::slice::from_ref(dependency), options).await
}

/// Removes dependencies, then locks and syncs.
///
/// The override of a removed project is also removed, unless another project needs the override.
pub async fn remove_all(
    session: &Session,
    dependencies: &[Dependency],
    options: &EditOptions,
) -> Result<Edited> {
    let mut edit = UsageEdit::begin(session).await?;
    let mut removed = Vec::<Requirement>::new();
    for dependency in dependencies {
        let iri = find_usage(&edit.context, &edit.directory, dependency).await?;
        edit.info.edit_list("usage", |usages| usages.retain(|usage| !is_usage_of(usage, &iri)));
        removed.retain(|earlier| earlier.iri != iri);
        removed.push(Requirement::new(iri, None));
    }
    let locked = edit.resolve(options.no_lock, Vec::new(), false).await?;
    let needed = Needed::of(&edit.context, locked.as_ref());
    for Requirement { iri, .. } in &removed {
        if !needed.may_contain(iri)
            && let Some((config, _)) = &mut edit.overrides
        {
            config.remove_override(iri);
        }
    }
    let earlier_overrides = edit.context.config.overrides.clone();
    if let Some((file, _)) = &edit.overrides {
        edit.context.use_edited_config(file)?;
    }
    if !options.dry_run {
        edit.require_writable(locked.as_ref())?;
        edit.info.save()?;
        edit.save_configs()?;
    }
    report_overrides(&edit.context, &earlier_overrides, &removed, &needed);
    finish(edit, removed, locked, options).await
}

/// Saves the lockfile and installs it.
async fn finish(
    edit: UsageEdit<'_>,
    usages: Vec<Requirement>,
    mut locked: Option<Locked>,
    options: &EditOptions,
) -> Result<Edited> {
    let unnamed = || Error::input("no project was given").hint("give at least one project");
    let usage = usages.first().cloned().ok_or_else(unnamed)?;
    let mut installed = None;
    if let Some(locked) = &mut locked {
        if !options.dry_run {
            edit.context.save(locked)?;
        }
        if !options.no_sync {
            let sync = SyncOptions {
                no_prune: options.no_prune,
                dry_run: options.dry_run,
                ..SyncOptions::default()
            };
            let hint = "the manifest and lockfile are saved, so after you fix this problem, run \
                        `kerpin sync` to finish installing";
            let synced = install_locked(&edit.context, locked.clone(), &sync).await;
            let explain = |error: Error| if options.dry_run { error } else { error.hint(hint) };
            let synced = synced.map_err(explain)?;
            *locked = synced.locked;
            installed = Some(synced.changes);
        }
    }
    Ok(Edited { usage, usages, saved_indexes: edit.saved_indexes, locked, installed })
}
