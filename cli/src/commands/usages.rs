//! Implements `add` and `remove`.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use kerpin_core::ops::{self, Dependency, EditOptions, Edited, NewUsage, Origin};
use kerpin_core::{Iri, Result, Session};
use kerpin_terminal::Format;

use super::lock::LockArgs;
use crate::context::Context;
use crate::{json, summary};

#[derive(Debug, Args)]
#[command(mut_arg("projects", |argument| argument.help(
    "An IRI, `publisher/name`, a name alone, or a top-level name such as `ISQ`. A version \
     constraint or a tag may follow each project"
)))]
pub(crate) struct Add {
    #[command(flatten)]
    dependencies: DependencyArgs,
    #[command(flatten)]
    origin: OriginArgs,
    #[command(flatten)]
    git: GitArgs,
    #[command(flatten)]
    edit: EditArgs,
}

#[derive(Debug, Args)]
pub(crate) struct Remove {
    #[command(flatten)]
    dependencies: DependencyArgs,
    #[command(flatten)]
    edit: EditArgs,
}

/// The names that sysand uses for adding and removing a dependency on a local path.
#[derive(Debug, Subcommand)]
pub(crate) enum Experimental {
    Add(Box<Add>),
    Remove {
        publisher: String,
        name: String,
        #[command(flatten)]
        edit: EditArgs,
    },
}

#[derive(Debug, Args)]
#[group(required = true, multiple = false)]
struct DependencyArgs {
    /// An IRI, `publisher/name`, or a unique name
    #[arg(value_name = "PROJECT")]
    projects: Vec<String>,
    /// A dependency that `.project.json` names by this absolute path
    #[arg(short, long)]
    path: Option<PathBuf>,
    /// A dependency that `.project.json` names by this relative path
    #[arg(long, visible_alias = "kpar-path", value_name = "PATH")]
    dir: Option<PathBuf>,
}

#[derive(Debug, Args)]
#[group(multiple = false)]
#[command(next_help_heading = "Sources other than an index (saved in `sysand.toml`)")]
struct OriginArgs {
    /// A local directory or archive
    #[arg(long, value_name = "PATH")]
    from_path: Option<PathBuf>,
    /// A directory, archive or git repository at a URL
    #[arg(long, value_name = "URL")]
    from_url: Option<String>,
    /// A local directory, used in place
    #[arg(long, value_name = "PATH")]
    as_editable: Option<String>,
    /// A local directory, copied into `.sysand`
    #[arg(long, value_name = "PATH")]
    as_local_src: Option<String>,
    /// A local archive
    #[arg(long, value_name = "PATH")]
    as_local_kpar: Option<String>,
    /// A directory on a web server
    #[arg(long, value_name = "URL")]
    as_remote_src: Option<String>,
    /// An archive on a web server
    #[arg(long, value_name = "URL")]
    as_remote_kpar: Option<String>,
    /// A git repository
    #[arg(long, value_name = "URL")]
    as_remote_git: Option<String>,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Git options")]
struct GitArgs {
    /// Use this tag
    #[arg(long, group = "reference")]
    tag: Option<String>,
    /// Use this branch, instead of the default branch
    #[arg(long, group = "reference")]
    branch: Option<String>,
    /// Use this commit, or any other ref
    #[arg(long, group = "reference")]
    rev: Option<String>,
    /// Use the project in this directory of the repository
    #[arg(long, value_name = "PATH")]
    subdirectory: Option<String>,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Lock and sync options")]
pub(crate) struct EditArgs {
    /// Edit the project's files, but do not lock or install
    #[arg(long)]
    no_lock: bool,
    /// Lock, but do not install
    #[arg(long)]
    no_sync: bool,
    /// Keep installed projects that are no longer locked
    #[arg(long)]
    no_prune: bool,
    #[command(flatten)]
    shared: LockArgs,
}

impl DependencyArgs {
    fn by_path(&self) -> Option<Dependency> {
        self.path
            .clone()
            .map(Dependency::AbsolutePath)
            .or(self.dir.clone().map(Dependency::RelativePath))
    }
}

impl OriginArgs {
    fn origin(self) -> Option<Origin> {
        let sources = [
            ("editable", self.as_editable),
            ("src_path", self.as_local_src),
            ("kpar_path", self.as_local_kpar),
            ("remote_src", self.as_remote_src),
            ("remote_kpar", self.as_remote_kpar),
            ("remote_git", self.as_remote_git),
        ];
        let named = sources.into_iter().find_map(|(key, value)| Some(Origin::Source(key, value?)));
        named.or(self.from_path.map(Origin::Path)).or(self.from_url.map(Origin::Url))
    }
}

impl EditArgs {
    fn options(&self) -> EditOptions {
        let mut options = EditOptions::default();
        options.no_lock = self.no_lock;
        options.no_sync = self.no_sync;
        options.no_prune = self.no_prune;
        options.dry_run = self.shared.dry_run;
        options
    }

    async fn remove(&self, context: &Context, dependencies: &[Dependency]) -> Result<()> {
        let session = context.session(&self.shared.resolve)?;
        let outcome = ops::remove_all(&session, dependencies, &self.options()).await;
        self.report(
            context,
            &session,
            if self.shared.dry_run { "Would remove" } else { "Removed" },
            outcome,
        )
    }

    fn report(
        &self,
        context: &Context,
        session: &Session,
        verb: &str,
        outcome: Result<Edited>,
    ) -> Result<()> {
        let terminal = &context.terminal;
        let edited = json::reported(terminal, self.shared.format, outcome)?;
        match (&edited.locked, &edited.installed) {
            (Some(locked), changes) if self.shared.dry_run => {
                summary::planned(terminal, locked, changes.as_deref())
            }
            (_, Some(changes)) => summary::installed(terminal, changes),
            (Some(locked), None) => summary::locked(terminal, locked, "Locked", true),
            (None, None) => {}
        }
        for usage in &edited.usages {
            terminal.status(verb, format!("the dependency {usage}"));
        }
        for index in &edited.saved_indexes {
            terminal.status(verb, format!("the index `{index}` to `sysand.toml`"));
        }
        if self.shared.format == Format::Text {
            return Ok(());
        }
        terminal.json(&json::EditJson::of(session, &edited, self.shared.dry_run))
    }
}

impl Add {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let usages = match self.dependencies.by_path() {
            Some(dependency) => vec![NewUsage::new(dependency, None)],
            None => NewUsage::from_words(&self.dependencies.projects),
        };
        let mut options = self.edit.options();
        options.origin = self.origin.origin();
        options.git.tag = self.git.tag;
        options.git.branch = self.git.branch;
        options.git.rev = self.git.rev;
        options.git.subdirectory = self.git.subdirectory;
        options.save_index = context.has_index_flag;
        let session = context.session(&self.edit.shared.resolve)?;
        let outcome = ops::add_all(&session, &usages, &options).await;
        self.edit.report(
            context,
            &session,
            if options.dry_run { "Would add" } else { "Added" },
            outcome,
        )
    }
}

impl Remove {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let dependencies = match self.dependencies.by_path() {
            Some(dependency) => vec![dependency],
            None => self.dependencies.projects.into_iter().map(Dependency::Named).collect(),
        };
        self.edit.remove(context, &dependencies).await
    }
}

impl Experimental {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        match self {
            Self::Add(add) => add.run(context).await,
            Self::Remove { publisher, name, edit } => {
                let named = Dependency::Named(Iri::for_local(&publisher, &name).to_string());
                edit.remove(context, &[named]).await
            }
        }
    }
}
