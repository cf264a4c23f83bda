//! `publish`, and changes to what is published: through an index's API, or directly if it is a directory or a bucket.

use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args, ValueEnum};
use kerpin_core::internal::fs::absolute;
use kerpin_core::internal::index::IndexUrl;
use kerpin_core::ops::{self, Publication, PublishOptions, ReviewOptions, TrustedPublishing};
use kerpin_core::{Error, Iri, Result};
use kerpin_index::{
    AddOptions, Target, add_directly, direct_root, read_sign_key, tell_of_skipping, yank_directly,
};
use kerpin_terminal::Terminal;
use semver::Version;

use crate::context::Context;

#[derive(Debug, Args)]
pub(crate) struct Publish {
    /// The archive [default: the one that `build` made of this project]
    path: Option<PathBuf>,
    /// The index: a URL, or a directory or `s3://` or `az://` bucket to add to directly
    #[arg(long, value_name = "URL")]
    index: String,
    /// Validate and ask the index, but upload nothing
    #[arg(long)]
    dry_run: bool,
    /// Succeed if the index has this version already, and say if its bytes differ
    #[arg(long)]
    skip_existing: bool,
    /// Fail unless this is the version; a git tag such as `v1.2.0` will do
    #[arg(long, value_name = "VERSION")]
    expect_version: Option<String>,
    /// Allow an archive with no model file, although the project's directory has some
    #[arg(long)]
    allow_empty: bool,
    /// Sign the release with this OpenSSH private key
    #[arg(long, value_name = "FILE")]
    sign_key: Option<PathBuf>,
    /// When to upload as this GitHub Actions or GitLab job, with no stored token
    #[arg(long, value_enum, default_value_t, value_name = "MODE")]
    trusted_publishing: Trust,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
enum Trust {
    /// In such a job, unless a configured token works
    #[default]
    Auto,
    /// Only so; outside such a job, fail
    Always,
    /// Use the configured credentials alone
    Never,
}

#[derive(Debug, Args)]
#[command(group(ArgGroup::new("which").required(true).args(["release", "version"])))]
pub(crate) struct Yank {
    /// The project's IRI, or `publisher/name`
    iri: String,
    /// The version to yank
    #[arg(value_name = "VERSION")]
    release: Option<Version>,
    /// The same, as `index yank` takes it
    #[arg(long)]
    version: Option<Version>,
    /// The index: a URL, or a directory or `s3://` or `az://` bucket to change directly
    #[arg(long, value_name = "URL")]
    index: String,
    /// Why, for clients to show
    #[arg(long)]
    reason: Option<String>,
}

/// A command that `kerpin index` has too, with `--index` in place of `--index-root`.
#[derive(Debug, Args)]
pub(crate) struct AtIndex<T: Args> {
    #[command(flatten)]
    what: T,
    /// The index: a URL, or a directory or `s3://` or `az://` bucket to change directly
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
        run(self.what, Target::at(&self.index, &session, &context.network)?, &context.terminal)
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
            if self.trusted_publishing == Trust::Always {
                let message =
                    "`--index` is a directory or a bucket, which has no trusted publishing";
                return Err(Error::input(message).hint("drop `--trusted-publishing always`"));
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
            Trust::Auto => TrustedPublishing::Auto,
            Trust::Always => TrustedPublishing::Always,
            Trust::Never => TrustedPublishing::Never,
        };
        let published = ops::publish_with(&session, &self.index, &archive, &options).await?;
        let mut release = format!("{} {}", published.iri.short(), published.version);
        if published.outcome == Publication::Skipped {
            tell_of_skipping(&release, terminal);
            return Ok(());
        }
        if let Some(key) = &options.sign_key {
            release += &format!(", signed by {},", key.id());
        }
        let identical = ", which already has these very bytes";
        let (verb, place) = match published.outcome {
            Publication::NewProject => ("Published", format!("to `{index}`, as a new project")),
            Publication::AlreadyThere if self.dry_run => {
                ("Would keep", format!("in `{index}`{identical}"))
            }
            Publication::AlreadyThere => ("Published", format!("to `{index}`{identical}")),
            Publication::Ready => ("Would publish", format!("to `{index}`")),
            _ => ("Published", format!("to `{index}`")),
        };
        terminal.status(verb, format!("{release} {place}"));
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
