//! `add` and `remove`.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use kerpin_core::ops::{self, Dependency, EditOptions, Edited, Origin};
use kerpin_core::{Iri, Result};

use crate::context::{Context, ResolveArgs};
use crate::summary;

#[derive(Debug, Args)]
pub(crate) struct Add {
    #[command(flatten)]
    which: Which,
    /// The versions allowed, in Cargo's syntax; it replaces any that the usage has
    constraint: Option<String>,
    #[command(flatten)]
    origin: OriginArgs,
    #[command(flatten)]
    then: Then,
}

#[derive(Debug, Args)]
pub(crate) struct Remove {
    #[command(flatten)]
    which: Which,
    #[command(flatten)]
    then: Then,
}

/// sysand's spellings of `add --dir`, `add --kpar-path` and their removal.
#[derive(Debug, Subcommand)]
pub(crate) enum Experimental {
    Add(Box<Add>),
    Remove {
        publisher: String,
        name: String,
        #[command(flatten)]
        then: Then,
    },
}

#[derive(Debug, Args)]
#[group(required = true, multiple = false)]
struct Which {
    /// The project's IRI, or `publisher/name`
    iri: Option<String>,
    /// A folder or archive, used by its absolute `file:` IRI
    #[arg(short, long)]
    path: Option<PathBuf>,
    /// A folder or archive, used by its path from this project
    #[arg(long, visible_alias = "kpar-path", value_name = "PATH")]
    dir: Option<PathBuf>,
}

#[derive(Debug, Args)]
#[group(multiple = false)]
#[command(next_help_heading = "Where to get it, in place of an index (written to `sysand.toml`)")]
struct OriginArgs {
    /// A folder or archive, whichever is there
    #[arg(long, value_name = "PATH")]
    from_path: Option<PathBuf>,
    /// A web folder, archive or repository, whichever is there
    #[arg(long, value_name = "URL")]
    from_url: Option<String>,
    /// A folder that is used in place
    #[arg(long, value_name = "PATH")]
    as_editable: Option<String>,
    /// A folder that is copied in
    #[arg(long, value_name = "PATH")]
    as_local_src: Option<String>,
    /// An archive
    #[arg(long, value_name = "PATH")]
    as_local_kpar: Option<String>,
    /// A folder on the web
    #[arg(long, value_name = "URL")]
    as_remote_src: Option<String>,
    /// An archive on the web
    #[arg(long, value_name = "URL")]
    as_remote_kpar: Option<String>,
    /// A git repository
    #[arg(long, value_name = "URL")]
    as_remote_git: Option<String>,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Afterwards")]
pub(crate) struct Then {
    /// Only edit the project's files
    #[arg(long)]
    no_lock: bool,
    /// Lock, but install nothing
    #[arg(long)]
    no_sync: bool,
    #[command(flatten)]
    resolve: ResolveArgs,
}

impl Which {
    fn dependency(self) -> Dependency {
        let by_path =
            self.path.map(Dependency::AbsolutePath).or(self.dir.map(Dependency::RelativePath));
        by_path.unwrap_or(Dependency::Named(self.iri.unwrap_or_default()))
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

impl Then {
    fn options(&self) -> EditOptions {
        let mut options = EditOptions::default();
        (options.no_lock, options.no_sync) = (self.no_lock, self.no_sync);
        options
    }

    async fn remove(&self, context: &Context, dependency: &Dependency) -> Result<()> {
        report(
            context,
            "Removed",
            &ops::remove(&context.session(&self.resolve)?, dependency, &self.options()).await?,
        );
        Ok(())
    }
}

impl Add {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let mut options = self.then.options();
        (options.constraint, options.origin) = (self.constraint, self.origin.origin());
        report(
            context,
            "Added",
            &ops::add(&context.session(&self.then.resolve)?, &self.which.dependency(), &options)
                .await?,
        );
        Ok(())
    }
}

impl Remove {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        self.then.remove(context, &self.which.dependency()).await
    }
}

impl Experimental {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        match self {
            Self::Add(add) => add.run(context).await,
            Self::Remove { publisher, name, then } => {
                then.remove(
                    context,
                    &Dependency::Named(Iri::for_local(&publisher, &name).to_string()),
                )
                .await
            }
        }
    }
}

fn report(Context { terminal, .. }: &Context, verb: &str, edited: &Edited) {
    match (&edited.locked, &edited.installed) {
        (_, Some(changes)) => summary::installed(terminal, changes),
        (Some(locked), None) => summary::locked(terminal, locked, "Locked", true),
        (None, None) => {}
    }
    terminal.status(verb, format!("the usage {}", edited.usage));
}
