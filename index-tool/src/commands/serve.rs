//! Implements `index serve` and `index site`.

use std::num::{NonZeroU16, NonZeroUsize};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use kerpin_core::internal::fs::{DirectoryLock, LockPurpose, is_same};
use kerpin_core::{Error, ErrorKind, NetworkSettings, Progress, Result};
use kerpin_terminal::{Terminal, count};
use url::Url;

use super::changes::index_url;
use crate::backend::Directory;
use crate::oidc::Oidc;
use crate::pages::{Hosting, SiteCounts, SiteTarget, write_site};
use crate::serve::{Options, Upstream};
use crate::tokens::TokenFile;
use crate::tree_index::{TreeIndex, Writer};
use crate::urls::is_plain_url;

#[derive(Debug, Args)]
pub(super) struct Serve {
    /// The address to listen on; port 0 selects a free port
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
    listen: String,
    /// The URL that clients use, if the server is behind a proxy
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
    /// Accept uploads with the tokens in this file or bucket object
    #[arg(long, value_name = "FILE", env = "KERPIN_TOKENS")]
    tokens: Option<PathBuf>,
    /// Let people and CI jobs sign in, with the OpenID Connect issuers and rules in this file
    #[arg(long, value_name = "FILE", requires = "tokens")]
    oidc: Option<PathBuf>,
    /// Require a token for every read
    #[arg(long, requires = "tokens")]
    private: bool,
    /// Fetch missing projects from this index when they are first requested
    #[arg(long, value_name = "URL")]
    upstream: Option<String>,
    /// Refresh a version list from the upstream index when it is older than this
    #[arg(long, value_name = "SECONDS", default_value_t = 60)]
    upstream_refresh: u32,
    /// Disconnect a client that is idle or stalled for this long
    #[arg(long, value_name = "SECONDS", default_value = "30")]
    client_timeout: NonZeroU16,
    /// The maximum number of connections; further clients wait
    #[arg(long, value_name = "N", default_value = "4096")]
    max_clients: NonZeroUsize,
}

#[derive(Debug, Args)]
pub(super) struct Site {
    /// The directory to write the pages to [default: the index itself]
    dir: Option<PathBuf>,
    /// The URL of the index, for commands and downloads; required with DIR
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
}

/// Checks the value of `--public-url`, and returns it with a trailing slash.
fn public_url(text: &str) -> Result<String> {
    let invalid = || {
        Error::input("`--public-url` must be an HTTP or HTTPS URL without a user name or query")
            .hint("use a URL such as `https://index.example/`")
    };
    let url = Url::parse(text).ok().filter(is_plain_url).ok_or_else(invalid)?;
    Ok(format!("{}/", url.as_str().trim_end_matches('/')))
}

/// Returns the error that a writer would get. The staging directory is not cleaned, because the
/// next writer needs it to detect a crash.
fn check_writable(index: &TreeIndex, progress: &dyn Progress) -> Result<()> {
    match index.backend.directory() {
        Some(root) => DirectoryLock::acquire(root, LockPurpose::WriteIndex, progress).map(drop),
        None => index.backend.writer(progress).map(drop),
    }
}

impl Serve {
    pub(super) async fn run(
        self,
        index: TreeIndex,
        terminal: Arc<Terminal>,
        network: &NetworkSettings,
    ) -> Result<()> {
        let public_url = self.public_url.as_deref().map(public_url).transpose()?;
        let source = self.upstream.as_deref().map(index_url).transpose()?;
        // An empty index is useful only if uploads or an upstream index can add releases to it.
        let accepts_releases = source.is_some() || self.tokens.is_some();
        let index = if accepts_releases {
            Writer::open_or_init(&index, &*terminal)?
        } else {
            index.existing()?
        };
        if accepts_releases && let Err(error) = check_writable(&index, &*terminal) {
            // This error means that the bucket ignores conditional writes, so no write is safe.
            if *error.kind() == ErrorKind::Input {
                return Err(error);
            }
            // A private server may need its tokens only for reading, so this is not an error.
            terminal.warning(&format!("no release can be added: {}", error.one_line()));
        }
        let tokens = self.tokens.as_deref().map(|path| TokenFile::at(path, network)).transpose()?;
        let mut oidc = None;
        if let Some(tokens) = &tokens {
            oidc =
                self.oidc.map(|path| Oidc::open(&path, tokens, network, &*terminal)).transpose()?;
            tokens.warn_about_unknown_keys(&*terminal);
            let has_limits = tokens.read()?.iter().any(|it| it.rights().read_limit().is_some());
            if !self.private && (has_limits || oidc.as_ref().is_some_and(Oidc::has_read_rules)) {
                terminal.warning(
                    "anyone can read every project, although some tokens or rules limit reading; to \
                     apply those limits, add `--private`",
                );
            }
        }
        let upstream = source.map(|source| {
            Upstream::new(source, network, Duration::from_secs(self.upstream_refresh.into()))
        });
        let options = Options {
            public_url,
            tokens,
            oidc,
            is_private: self.private,
            upstream,
            client_timeout: Duration::from_secs(self.client_timeout.get().into()),
            max_clients: self.max_clients.get(),
        };
        crate::serve::run(&self.listen, index, options, terminal).await
    }
}

impl Site {
    pub(super) fn run(self, index: &TreeIndex, terminal: &Terminal) -> Result<()> {
        let url = self.public_url.as_deref().map(public_url).transpose()?;
        let own_root = index.backend.directory().map(Path::to_owned);
        let root = self.dir.map(|dir| Directory::at(&dir)).transpose()?.map(|dir| dir.root);
        let is_in_index = root
            .as_ref()
            .is_none_or(|root| own_root.as_ref().is_some_and(|own| is_same(own, root)));
        let hosting = match (url.as_deref(), is_in_index) {
            (url, true) => Hosting::InIndex { url },
            (Some(url), false) => Hosting::Separate { url },
            (None, false) => {
                return Err(Error::input("pages outside the index need the index's URL, for their commands and downloads")
                    .hint("pass the URL at which users reach the index, as in `--public-url https://index.example`")
                    .hint("or omit the directory, to write the pages into the index itself"));
            }
        };
        let target = SiteTarget::open(index, root.or(own_root), terminal)?;
        let (SiteCounts { written, unchanged, deleted }, skipped) =
            write_site(index, &target, hosting, terminal)?;
        let location = target.backend().location("");
        let mut summary = format!("{} into `{location}`", count(written.into_inner(), "page"));
        for (number, outcome) in [(unchanged, "unchanged"), (deleted, "deleted")] {
            let number = number.into_inner();
            if number > 0 {
                summary += &format!("; {number} {outcome}");
            }
        }
        terminal.status("Wrote", summary);
        skipped.into_result()
    }
}
