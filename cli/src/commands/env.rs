//! `env`, `sources` and `print-root`. Their stdout is sysand's, since scripts read it.

use std::path::PathBuf;

use clap::{Args, Subcommand, ValueEnum};
use kerpin_core::Result;
use kerpin_core::ops::{self, InstallOptions, SourcesOptions};

use crate::context::{Context, ResolveArgs};
use crate::summary;

#[derive(Debug, Args)]
pub(crate) struct Env {
    #[command(subcommand)]
    command: Option<EnvCommand>,
}

#[derive(Debug, Subcommand)]
enum EnvCommand {
    /// Install a project and what it uses, without adding a usage
    Install(Install),
    /// Remove an installed project
    Uninstall {
        /// The project's IRI, or `publisher/name`
        iri: String,
        /// Only this version
        version: Option<String>,
    },
    /// List the installed projects
    List,
    /// List the model files of an installed project and of all that it uses
    Sources {
        /// The project's IRI, or `publisher/name`
        iri: String,
        /// A constraint on its version
        version: Option<String>,
        #[command(flatten)]
        sources: SourcesArgs,
    },
}

#[derive(Debug, Args)]
struct Install {
    /// The project's IRI, or `publisher/name`
    iri: String,
    /// A version or constraint [default: the newest stable]
    version: Option<String>,
    /// Install this directory or archive under the IRI
    #[arg(long)]
    path: Option<PathBuf>,
    /// Replace the same version, if it is installed
    #[arg(long)]
    allow_overwrite: bool,
    /// Install beside another version
    #[arg(long)]
    allow_multiple: bool,
    /// Do not install what it uses
    #[arg(long)]
    no_deps: bool,
    #[command(flatten)]
    resolve: ResolveArgs,
}

#[derive(Debug, Args)]
#[group(skip)]
pub(crate) struct SourcesArgs {
    /// Leave out the files of dependencies
    #[arg(long, conflicts_with = "only_deps")]
    no_deps: bool,
    /// Leave out the project's own files
    #[arg(long)]
    only_deps: bool,
    /// Also list the standard libraries that are installed
    #[arg(long)]
    include_std: bool,
    /// Whose files to list besides the project's own [default: deps]
    #[arg(long, value_enum, conflicts_with_all = ["no_deps", "include_std"])]
    deps: Option<Deps>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Deps {
    /// Nobody's
    None,
    /// Those of its dependencies, without the standard libraries
    #[value(name = "deps")]
    WithoutStd,
    /// Those of its dependencies and of the installed standard libraries
    #[value(name = "deps-std")]
    WithStd,
    /// Those of the installed standard libraries alone
    Std,
}

impl Env {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let (session, terminal) = (context.local_session()?, &context.terminal);
        match self.command {
            None => {
                let (directory, is_new) = ops::create_env(&session).await?;
                terminal.status(
                    if is_new { "Created" } else { "Kept" },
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
            Some(EnvCommand::List) => terminal.print(
                ops::installed(&session)?.iter().map(|(iri, version)| format!("`{iri}` {version}")),
            )?,
            Some(EnvCommand::Sources { iri, version, sources }) => {
                sources.run(context, Some(iri), version)?
            }
        }
        Ok(())
    }
}

impl SourcesArgs {
    pub(crate) fn run(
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
        let paths = ops::sources(&context.session(&resolve)?, &options)?;
        context.terminal.print(paths.iter().map(|path| path.to_string_lossy()))
    }
}

pub(crate) fn print_root(context: &Context) -> Result<()> {
    context.terminal.print([ops::project_root(&context.local_session()?)?.to_string_lossy()])
}
