//! Implements `publish`, and the commands that change a published release.
//!
//! These commands call the API of an index server. If the index is a directory or a bucket, they
//! change its files directly.

use std::path::PathBuf;
use std::sync::Mutex;

use clap::{ArgGroup, Args, ValueEnum};
use kerpin_core::internal::publish::{
    Destination, PublishRequest, Selection, ServerDestination, publish_to,
};
use kerpin_core::internal::tasks::guard;
use kerpin_core::ops::{
    self, Publication, PublishOptions, Published, ReviewOptions, TrustedPublishing,
};
use kerpin_core::{Error, Iri, Progress, Result};
use kerpin_index::{DirectDestination, Index, Target, direct_root, read_sign_key, yank_directly};
use kerpin_terminal::{Format, Terminal};
use semver::Version;

use crate::context::{Context, ResolveArgs};
use crate::json;

#[derive(Debug, Args)]
pub(crate) struct Publish {
    /// Archives, or directories of archives [default: the archive that `build` wrote for this project]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Publish every member in dependency order, after building any missing or outdated archives
    #[arg(long, conflicts_with = "paths")]
    workspace: bool,
    /// The index: a server's URL, a directory, or an `s3://` or `az://` bucket
    #[arg(long, value_name = "URL")]
    index: String,
    /// Run every check, but do not change the index
    #[arg(long)]
    dry_run: bool,
    /// Publish nothing if `kerpin check --strict` would fail in this project, or if an archive is outdated
    #[arg(long)]
    strict: bool,
    /// Skip a version that is already published, and warn if its contents differ
    #[arg(long)]
    skip_existing: bool,
    /// Fail unless every archive has this version; a git tag such as `v1.2.0` is accepted
    #[arg(long, value_name = "VERSION")]
    expect_version: Option<String>,
    /// Allow an archive without model files, even if the project's directory has some
    #[arg(long)]
    allow_empty: bool,
    /// Sign each release with this OpenSSH private key
    #[arg(long, value_name = "FILE")]
    sign_key: Option<PathBuf>,
    /// Publish from GitHub Actions or GitLab CI without a stored token. `auto` tries a configured
    /// token first, and `always` fails outside CI
    #[arg(long, value_enum, default_value_t, value_name = "MODE")]
    trusted_publishing: TrustedPublishingMode,
    /// The output format
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
enum TrustedPublishingMode {
    #[default]
    Auto,
    Always,
    Never,
}

#[derive(Debug, Args)]
// clap would list the version before the project.
#[command(override_usage = "kerpin yank [OPTIONS] --index <URL> <IRI> <VERSION>")]
#[command(group(ArgGroup::new("which").required(true).args(["release", "version"])))]
pub(crate) struct Yank {
    /// The project's IRI, or `publisher/name`
    iri: String,
    /// The version to yank
    #[arg(value_name = "VERSION")]
    release: Option<Version>,
    /// The version to yank, as an option instead of an argument
    #[arg(long)]
    version: Option<Version>,
    /// The index: a server's URL, a directory, or an `s3://` or `az://` bucket
    #[arg(long, value_name = "URL")]
    index: String,
    /// The reason, which users of the release will see
    #[arg(long)]
    reason: Option<String>,
}

/// A command that `kerpin index` also has, with `--index` instead of `--index-root`.
#[derive(Debug, Args)]
pub(crate) struct AtIndex<T: Args> {
    #[command(flatten)]
    arguments: T,
    /// The index: a server's URL, a directory, or an `s3://` or `az://` bucket
    #[arg(long, value_name = "URL")]
    index: String,
}

impl<T: Args> AtIndex<T> {
    pub(crate) async fn run(
        self,
        context: &Context,
        run: impl AsyncFnOnce(T, Target<'_>, &Terminal) -> Result<()>,
    ) -> Result<()> {
        let session = context.local_session()?;
        run(self.arguments, Target::at(&self.index, &session, &context.network)?, &context.terminal)
            .await
    }
}

impl Publish {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let releases = Mutex::default();
        let outcome = self.publish(context, &releases).await;
        if self.format == Format::Json {
            let error = outcome.as_ref().err();
            context.terminal.json(&json::PublishJson::of(
                &guard(&releases),
                self.dry_run,
                error,
            ))?;
        }
        outcome
    }

    /// Publishes, and adds each release to `releases` as soon as its outcome is known.
    async fn publish(&self, context: &Context, releases: &Mutex<Vec<Published>>) -> Result<()> {
        let Context { network, terminal, .. } = context;
        // `--strict` resolves the dependencies as `check` does, and so needs the same indexes.
        let session = if self.strict {
            context.session(&ResolveArgs::from_environment()?)?
        } else {
            context.local_session()?
        };
        let request = self.request()?;
        let mut destination: Box<dyn Destination> = match direct_root(&self.index)? {
            Some(_) if self.trusted_publishing == TrustedPublishingMode::Always => {
                let message = "trusted publishing needs an index server, but `--index` is a directory or a bucket";
                return Err(Error::input(message).hint("remove `--trusted-publishing always`"));
            }
            Some(root) => Box::new(DirectDestination {
                index: Index::open(root, network)?,
                progress: &**terminal,
            }),
            None => Box::new(ServerDestination::new(&session, &self.index, &request.options)?),
        };
        let address = destination.address();
        let report = |published: &Published| {
            report(published, &address, &request.options, terminal);
            guard(releases).push(published.clone());
        };
        publish_to(&session, &mut *destination, &request, &report).await
    }

    fn request(&self) -> Result<PublishRequest> {
        let selection = if self.workspace {
            Selection::Workspace
        } else if self.paths.is_empty() {
            Selection::CurrentProject
        } else {
            Selection::Paths(self.paths.clone())
        };
        let mut review = ReviewOptions::default();
        review.allow_empty = self.allow_empty;
        review.expect_version.clone_from(&self.expect_version);
        let mut options = PublishOptions::default();
        options.sign_key = self.sign_key.as_deref().map(read_sign_key).transpose()?;
        options.dry_run = self.dry_run;
        options.skip_existing = self.skip_existing;
        options.trusted_publishing = match self.trusted_publishing {
            TrustedPublishingMode::Auto => TrustedPublishing::Auto,
            TrustedPublishingMode::Always => TrustedPublishing::Always,
            TrustedPublishingMode::Never => TrustedPublishing::Never,
        };
        Ok(PublishRequest { selection, review, strict: self.strict, options })
    }
}

fn report(published: &Published, index: &str, options: &PublishOptions, terminal: &Terminal) {
    let release = format!("{} {}", published.iri.short(), published.version);
    let (verb, rest) = match published.outcome {
        Publication::Skipped => {
            terminal.warning(&format!(
                "{release} is already published with different contents, or was removed. To publish \
                 these files, increase the version"
            ));
            return terminal
                .status(if options.dry_run { "Would skip" } else { "Skipped" }, release);
        }
        Publication::NewProject => ("Published", format!("to `{index}` as a new project")),
        Publication::AlreadyThere => (
            if options.dry_run { "Would keep" } else { "Kept" },
            format!("at `{index}`, where it is already published with identical contents"),
        ),
        Publication::Ready => ("Would publish", format!("to `{index}`")),
        _ => ("Published", format!("to `{index}`")),
    };
    let signed = options.sign_key.as_ref().map(|key| format!(", signed by {}", key.id()));
    terminal.status(verb, format!("{release} {rest}{}", signed.unwrap_or_default()));
}

impl Yank {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let (iri, reason) = (Iri::from_argument(&self.iri)?, self.reason.as_deref());
        for version in self.release.iter().chain(&self.version) {
            if let Some(root) = direct_root(&self.index)? {
                let Context { network, terminal, .. } = context;
                return yank_directly(&root, &iri, version, reason, network, terminal);
            }
            ops::yank(&context.local_session()?, &self.index, &iri, version, reason).await?;
            context.terminal.status("Yanked", format!("{} {version}", iri.short()));
        }
        Ok(())
    }
}
