//! Implements `init`, `clone`, `include`, `exclude` and `build`.

use std::path::PathBuf;

use clap::{ArgGroup, Args, ValueEnum};
use kerpin_core::internal::model::NAME_RULE;
use kerpin_core::internal::version::version_to_release;
use kerpin_core::internal::workspace::init_workspace;
use kerpin_core::ops::{self, BuildOptions, CloneOptions, IncludeOptions, InitOptions, Subject};
use kerpin_core::{Compression, Progress, Result};
use kerpin_terminal::{Format, count, size};

use crate::context::{Context, ResolveArgs};
use crate::{json, summary};

#[derive(Debug, Args)]
pub(crate) struct Init {
    /// The project's directory [default: the current directory]
    path: Option<PathBuf>,
    /// The project's name [default: the directory's name]
    #[arg(long)]
    name: Option<String>,
    /// The person, team or company that publishes the project
    #[arg(long, required_unless_present = "workspace")]
    publisher: Option<String>,
    /// The first version [default: 0.0.1]
    #[arg(long)]
    version: Option<String>,
    /// Allow a version that does not follow semantic versioning
    #[arg(long)]
    no_semver: bool,
    /// The licence, as an SPDX expression such as `MIT`
    #[arg(long, visible_alias = "licence")]
    license: Option<String>,
    /// Allow a licence that is not an SPDX expression
    #[arg(long)]
    no_spdx: bool,
    /// Create a workspace instead of a project. Projects that you create in it become its members
    #[arg(long, conflicts_with_all = ["name", "publisher", "version", "no_semver", "license", "no_spdx"])]
    workspace: bool,
}

impl Init {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        let path = self.path.unwrap_or_default();
        if self.workspace {
            let root = init_workspace(&context.local_session()?, &path)?;
            context.terminal.status("Created", format!("a workspace in `{}`", root.display()));
            return Ok(());
        }
        let mut options = InitOptions::default();
        (options.path, options.name, options.publisher) = (path, self.name, self.publisher);
        (options.version, options.license) = (self.version, self.license);
        (options.waivers.no_semver, options.waivers.no_spdx) = (self.no_semver, self.no_spdx);
        let (directory, info) = ops::init(&context.local_session()?, &options)?;
        context.terminal.status(
            "Created",
            format!("`{}` {} in `{}`", info.name, info.version, directory.display()),
        );
        if info.iri().is_none() {
            context.terminal.warning(&format!(
                "this project cannot be published under its name. The publisher and the name must \
                 each have {NAME_RULE}"
            ));
        }
        Ok(())
    }
}

#[derive(Debug, Args)]
#[command(group(ArgGroup::new("what").required(true).args(["locator", "iri", "path"])))]
pub(crate) struct CloneProject {
    /// The project to copy: an IRI, `publisher/name` or path
    locator: Option<String>,
    /// Copy the project with this IRI or `publisher/name`
    #[arg(short, long, visible_aliases = ["uri", "url"])]
    iri: Option<String>,
    /// Copy the project in this directory or archive
    #[arg(short = 's', long)]
    path: Option<PathBuf>,
    /// The empty or new directory to copy into [default: the current directory]
    #[arg(short, long)]
    target: Option<PathBuf>,
    /// A version, constraint or tag [default: the newest stable version]
    #[arg(short = 'V', long)]
    version: Option<String>,
    /// Do not lock or install the project's dependencies
    #[arg(long)]
    no_deps: bool,
    #[command(flatten)]
    resolve: ResolveArgs,
}

impl CloneProject {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let session = context.session(&self.resolve)?;
        let guessed = self.locator.map(|typed| Subject::guess(&session, &typed));
        let subject = guessed
            .or(self.iri.map(Subject::Named))
            .or(self.path.map(Subject::Path))
            .unwrap_or(Subject::Current);
        let mut options = CloneOptions::default();
        (options.target, options.version, options.no_deps) =
            (self.target.unwrap_or_default(), self.version, self.no_deps);
        let (project, synced) = ops::clone(&session, &subject, &options).await?;
        for synced in synced.iter() {
            summary::installed(&context.terminal, &synced.changes);
        }
        context.terminal.status("Cloned", format!("{} {}", project.label(), project.version));
        Ok(())
    }
}

#[derive(Debug, Args)]
pub(crate) struct Include {
    /// Files, directories, or globs such as `models/**/*.sysml`
    #[arg(required = true)]
    paths: Vec<String>,
    /// Record each file's SHA-256 checksum now, instead of during `build`
    #[arg(long)]
    compute_checksum: bool,
    /// Do not record the files' top-level names in `.meta.json`
    #[arg(long)]
    no_index_symbols: bool,
}

impl Include {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        let mut options = IncludeOptions::default();
        (options.compute_checksum, options.no_index_symbols) =
            (self.compute_checksum, self.no_index_symbols);
        let included = ops::include(&context.local_session()?, &self.paths, &options)?;
        context.terminal.status("Included", count(included.len(), "file"));
        for (file, names) in included {
            context.terminal.item(
                '+',
                if names.is_empty() { file } else { format!("{file}: {}", names.join(", ")) },
            );
        }
        Ok(())
    }
}

pub(crate) fn exclude(context: &Context, paths: &[String]) -> Result<()> {
    let excluded = ops::exclude(&context.local_session()?, paths)?;
    context.terminal.status("Excluded", count(excluded.len(), "file"));
    for file in excluded.iter() {
        context.terminal.item('-', file);
    }
    Ok(())
}

#[derive(Debug, Args)]
pub(crate) struct Build {
    /// The archive to write, or a directory for a workspace's archives [default: in `output/`]
    path: Option<PathBuf>,
    /// Build with this version, such as `1.2.3-dev.42`, without changing the project
    #[arg(long)]
    version: Option<String>,
    /// How to compress the files in the archive
    #[arg(short, long, value_enum, value_name = "METHOD", default_value_t)]
    compression: Method,
    /// Do not warn about dependencies on local paths
    #[arg(short, long)]
    allow_path_usage: bool,
    /// Use the top-level names in `.meta.json`, instead of reading them from the model files
    #[arg(long)]
    keep_index: bool,
    /// Print the files that the archive would contain, and write nothing
    #[arg(long, conflicts_with = "path")]
    list: bool,
    /// Accepted for compatibility with sysand; Kerpin does this by default
    #[arg(short, long, hide = true, conflicts_with = "keep_index")]
    update_meta: bool,
    /// The output format
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Debug, Clone, Copy, Default, ValueEnum)]
enum Method {
    Stored,
    #[default]
    Deflated,
}

impl Build {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        json::reported(&context.terminal, self.format, self.build_or_list(context))
    }

    fn build_or_list(self, context: &Context) -> Result<()> {
        let (session, terminal) = (context.local_session()?, &context.terminal);
        let mut options = BuildOptions::default();
        (options.output, options.keep_index, options.allow_path_usage) =
            (self.path, self.keep_index, self.allow_path_usage);
        options.version = self.version.as_deref().map(version_to_release).transpose()?;
        options.compression = match self.compression {
            Method::Stored => Compression::Stored,
            Method::Deflated => Compression::Deflated,
        };
        if self.list {
            let files = ops::build_list(&session, &options)?;
            return match self.format {
                Format::Text => terminal.print(files),
                Format::Json => terminal.json(&json::BuildListJson { files: &files }),
            };
        }
        let archives = ops::build(&session, &options)?;
        for built in &archives {
            let details = format!("{}, {}", size(built.pin.size), built.pin.digest);
            terminal.status("Built", format!("`{}` ({details})", built.path.display()));
        }
        if self.format == Format::Json {
            terminal.json(&json::BuildJson::of(&archives))?;
        }
        Ok(())
    }
}
