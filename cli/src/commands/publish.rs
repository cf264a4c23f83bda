//! Implements `publish`, and the commands that change a published release.
//!
//! These commands call the API of an index server. If the index is a directory or a bucket, they
//! change its files directly.

use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args, ValueEnum};
use kerpin_core::internal::fs::absolute;
use kerpin_core::internal::index::IndexUrl;
use kerpin_core::ops::{self, Publication, PublishOptions, ReviewOptions, TrustedPublishing};
use kerpin_core::{Error, Iri, Result};
use kerpin_index::{
    AddOptions, Target, add_directly, direct_root, read_sign_key, report_skipped, yank_directly,
};
use kerpin_terminal::Terminal;
use semver::Version;

use crate::context::Context;

#[derive(Debug, Args)]
pub(crate) struct Publish {
    /// The archive [default: the archive that `build` wrote for this project]
    path: Option<PathBuf>,
    /// The index: a server's URL, a directory, or an `s3://` or `az://` bucket
    #[arg(long, value_name = "URL")]
    index: String,
    /// Validate the archive and query the index, but do not upload
    #[arg(long)]
    dry_run: bool,
    /// Succeed if this version is already published, and warn if its contents differ
    #[arg(long)]
    skip_existing: bool,
    /// Fail unless the archive has this version; a git tag such as `v1.2.0` is accepted
    #[arg(long, value_name = "VERSION")]
    expect_version: Option<String>,
    /// Allow an archive without model files, even if the project's directory has some
    #[arg(long)]
    allow_empty: bool,
    /// Sign the release with this OpenSSH private key
    #[arg(long, value_name = "FILE")]
    sign_key: Option<PathBuf>,
    /// Publish from GitHub Actions or GitLab CI without a stored token. `auto` tries a configured
    /// token first, and `always` fails outside CI
    #[arg(long, value_enum, default_value_t, value_name = "MODE")]
    trusted_publishing: TrustedPublishingMode,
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
        let Context { network, terminal, .. } = context;
        let (session, root) = (context.local_session()?, direct_root(&self.index)?);
        let archive = self.path.map_or_else(|| ops::built_archive(&session), Ok)?;
        let mut review = ReviewOptions::default();
        review.allow_empty = self.allow_empty;
        review.expect_version = self.expect_version;
        let member_iri = ops::review(&session, &archive, &review)?;
        let sign_key = self.sign_key.as_deref().map(read_sign_key).transpose()?;
        if let Some(root) = root {
            if self.trusted_publishing == TrustedPublishingMode::Always {
                let message = "trusted publishing needs an index server, but `--index` is a directory or a bucket";
                return Err(Error::input(message).hint("remove `--trusted-publishing always`"));
            }
            let options =
                AddOptions { dry_run: self.dry_run, skip_existing: self.skip_existing, sign_key };
            let iri = member_iri.as_ref().map(Iri::as_str);
            return add_directly(&root, iri, &[archive], options, network, terminal).await;
        }
        let index = IndexUrl::parse(&self.index, &absolute(Path::new("."))?)?;
        let mut options = PublishOptions::default();
        options.sign_key = sign_key;
        options.dry_run = self.dry_run;
        options.skip_existing = self.skip_existing;
        options.trusted_publishing = match self.trusted_publishing {
            TrustedPublishingMode::Auto => TrustedPublishing::Auto,
            TrustedPublishingMode::Always => TrustedPublishing::Always,
            TrustedPublishingMode::Never => TrustedPublishing::Never,
        };
        let published = ops::publish_with(&session, &self.index, &archive, &options).await?;
        let release = format!("{} {}", published.iri.short(), published.version);
        if published.outcome == Publication::Skipped {
            report_skipped(&release, terminal);
            return Ok(());
        }
        let signed = options.sign_key.as_ref().map(|key| format!(", signed by {}", key.id()));
        let signed = signed.unwrap_or_default();
        let (verb, rest) = match published.outcome {
            Publication::NewProject => ("Published", format!("to `{index}` as a new project")),
            Publication::AlreadyThere => (
                if self.dry_run { "Would keep" } else { "Kept" },
                format!("at `{index}`, where it is already published with identical contents"),
            ),
            Publication::Ready => ("Would publish", format!("to `{index}`")),
            _ => ("Published", format!("to `{index}`")),
        };
        terminal.status(verb, format!("{release} {rest}{signed}"));
        Ok(())
    }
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
