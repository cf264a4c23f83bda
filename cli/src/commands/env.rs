//! Implements `env`, `sources` and `print-root`. Their stdout matches sysand's, because scripts
//! read it.

use std::path::PathBuf;

use clap::{Args, Subcommand, ValueEnum};
use kerpin_core::Result;
use kerpin_core::internal::installed::{installed_projects, sources_by_project};
use kerpin_core::ops::{self, InstallOptions, SourcesOptions};
use kerpin_terminal::{Format, examples};

use crate::context::{Context, ResolveArgs};
use crate::{json, summary};

#[derive(Debug, Args)]
pub(crate) struct Env {
    #[command(subcommand)]
    command: Option<EnvCommand>,
}

#[derive(Debug, Subcommand)]
enum EnvCommand {
    /// Install a project and its dependencies, without adding it to `.project.json`
    #[command(after_help = examples(&["kerpin env install acme/units 1.2.0"]))]
    Install(Install),
    /// Remove an installed project
    #[command(after_help = examples(&["kerpin env uninstall acme/units"]))]
    Uninstall {
        /// The project's IRI, or `publisher/name`
        iri: String,
        /// Remove only this version
        version: Option<String>,
    },
    /// List the installed projects
    #[command(after_help = examples(&["kerpin env list"]))]
    List {
        /// The output format
        #[arg(long, value_enum, default_value_t)]
        format: Format,
    },
    /// List the model files of an installed project and its dependencies
    #[command(after_help = examples(&["kerpin env sources acme/units"]))]
    Sources {
        /// The project's IRI, or `publisher/name`
        iri: String,
        /// A version constraint, if several versions are installed
        version: Option<String>,
        #[command(flatten)]
        sources: SourcesArgs,
    },
}

#[derive(Debug, Args)]
struct Install {
    /// The project's IRI, or `publisher/name`
    iri: String,
    /// A version, constraint or tag [default: the newest stable version]
    version: Option<String>,
    /// Install from this directory or archive, instead of from an index
    #[arg(long)]
    path: Option<PathBuf>,
    /// Replace this version if it is already installed
    #[arg(long)]
    allow_overwrite: bool,
    /// Keep other installed versions of the project
    #[arg(long)]
    allow_multiple: bool,
    /// Do not install the project's dependencies
    #[arg(long)]
    no_deps: bool,
    #[command(flatten)]
    resolve: ResolveArgs,
}

#[derive(Debug, Args)]
pub(crate) struct Sources {
    /// List only the files of this dependency: an IRI, `publisher/name`, or a unique name
    project: Option<String>,
    #[command(flatten)]
    sources: SourcesArgs,
}

#[derive(Debug, Args)]
#[group(skip)]
struct SourcesArgs {
    /// List only the project's own files
    #[arg(long, conflicts_with = "only_deps")]
    no_deps: bool,
    /// List only the files of dependencies
    #[arg(long)]
    only_deps: bool,
    /// Also list the files of installed standard libraries
    #[arg(long)]
    include_std: bool,
    /// Which other files to list: those of dependencies (`deps`), of installed standard libraries
    /// (`std`), of both (`deps-std`), or `none` [default: deps, or none for `sources PROJECT`]
    #[arg(long, value_enum, conflicts_with_all = ["no_deps", "include_std"])]
    deps: Option<Deps>,
    /// The output format
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Deps {
    None,
    #[value(name = "deps")]
    WithoutStd,
    #[value(name = "deps-std")]
    WithStd,
    Std,
}

impl Env {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let (session, terminal) = (context.local_session()?, &context.terminal);
        match self.command {
            None => {
                let (directory, is_new) = ops::create_env(&session).await?;
                terminal.status(
                    if is_new { "Created" } else { "Kept the existing" },
                    format!("`{}`", directory.display()),
                );
            }
            Some(EnvCommand::Install(Install {
                iri,
                version,
                path,
                allow_overwrite,
                allow_multiple,
                no_deps,
                resolve,
            })) => {
                let mut options = InstallOptions::default();
                (options.version, options.path, options.no_deps) = (version, path, no_deps);
                (options.allow_overwrite, options.allow_multiple) =
                    (allow_overwrite, allow_multiple);
                summary::installed(
                    terminal,
                    &ops::install(&context.session(&resolve)?, &iri, &options).await?,
                );
            }
            Some(EnvCommand::Uninstall { iri, version }) => summary::installed(
                terminal,
                &ops::uninstall(&session, &iri, version.as_deref()).await?,
            ),
            Some(EnvCommand::List { format }) => {
                let projects = json::reported(terminal, format, installed_projects(&session))?;
                match format {
                    Format::Text => terminal
                        .print(projects.iter().map(|it| format!("`{}` {}", it.iri, it.version)))?,
                    Format::Json => terminal.json(&json::EnvListJson::of(&projects))?,
                }
            }
            Some(EnvCommand::Sources { iri, version, sources }) => {
                sources.run(context, Some(iri), version)?
            }
        }
        Ok(())
    }
}

impl Sources {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        let Self { project, mut sources } = self;
        let asks_for_more = sources.only_deps || sources.include_std || sources.deps.is_some();
        sources.no_deps |= project.is_some() && !asks_for_more;
        sources.run(context, project, None)
    }
}

impl SourcesArgs {
    fn run(
        self,
        context: &Context,
        installed: Option<String>,
        version: Option<String>,
    ) -> Result<()> {
        let (mut options, mut resolve) = (SourcesOptions::default(), ResolveArgs::default());
        options.installed = installed;
        options.version = version;
        options.no_deps = self.no_deps || self.deps == Some(Deps::None);
        options.only_deps = self.only_deps;
        options.only_std = self.deps == Some(Deps::Std);
        resolve.include_std = self.include_std || self.deps == Some(Deps::WithStd);
        let terminal = &context.terminal;
        let outcome = sources_by_project(&context.session(&resolve)?, &options);
        let projects = json::reported(terminal, self.format, outcome)?;
        match self.format {
            Format::Text => {
                let files = projects.iter().flat_map(|project| &project.files);
                terminal.print(files.map(|file| file.to_string_lossy()))
            }
            Format::Json => terminal.json(&json::SourcesJson::of(&projects)),
        }
    }
}

pub(crate) fn print_root(context: &Context) -> Result<()> {
    context.terminal.print([ops::project_root(&context.local_session()?)?.to_string_lossy()])
}
