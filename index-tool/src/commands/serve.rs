//! `index serve` and `index site`.

use std::num::{NonZeroU16, NonZeroUsize};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use kerpin_core::internal::fs::{DirectoryLock, LockPurpose};
use kerpin_core::{Error, ErrorKind, NetworkSettings, Progress, Result};
use kerpin_terminal::{Terminal, count};
use url::Url;

use super::changes::index_url;
use crate::backend::Directory;
use crate::pages::write_site;
use crate::serve::{Options, Upstream};
use crate::tokens::TokenFile;
use crate::tree_index::{TreeIndex, Writer};

#[derive(Debug, Args)]
pub(super) struct Serve {
    /// The address to listen on; port 0 takes any free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
    listen: String,
    /// The URL at which clients reach it, behind a proxy
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
    /// Take uploads from the holders of the tokens in this file, or object of a bucket
    #[arg(long, value_name = "FILE", env = "KERPIN_TOKENS")]
    tokens: Option<PathBuf>,
    /// Require a token for every read
    #[arg(long, requires = "tokens")]
    private: bool,
    /// Fetch what this index lacks from another, on first use
    #[arg(long, value_name = "URL")]
    upstream: Option<String>,
    /// How old a listing from the upstream may get before a request refreshes it
    #[arg(long, value_name = "SECONDS", default_value_t = 60)]
    upstream_refresh: u32,
    /// How long a client may take over its headers, stall in a body, or stay idle
    #[arg(long, value_name = "SECONDS", default_value = "30")]
    client_timeout: NonZeroU16,
    /// The most connections at once, if the limit on open files allows; others wait
    #[arg(long, value_name = "N", default_value = "4096")]
    max_clients: NonZeroUsize,
}

#[derive(Debug, Args)]
pub(super) struct Site {
    /// Where to write the pages [default: into the index]
    dir: Option<PathBuf>,
    /// The URL of the index, for download links and the `kerpin add` line
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
}

/// With its last slash.
fn public_url(text: &str) -> Result<String> {
    let is_plain = |url: &Url| {
        matches!(url.scheme(), "http" | "https")
            && url.username().is_empty()
            && url.password().is_none()
            && url.query().is_none()
            && url.fragment().is_none()
    };
    let invalid = || {
        Error::input("`--public-url` is not a plain web URL")
            .hint("write it like `https://index.example/`, with no user name or query")
    };
    let url = Url::parse(text).ok().filter(is_plain).ok_or_else(invalid)?;
    Ok(format!("{}/", url.as_str().trim_end_matches('/')))
}

/// Fails as a writer would. It leaves the staging directory, which tells the next writer of a crash.
fn can_write(index: &TreeIndex, progress: &dyn Progress) -> Result<()> {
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
        // Only a server that can be filled has a use for an empty directory.
        let can_be_filled = source.is_some() || self.tokens.is_some();
        let index = if can_be_filled {
            Writer::open_or_init(&index, &*terminal)?
        } else {
            index.existing()?
        };
        if can_be_filled && let Err(error) = can_write(&index, &*terminal) {
            // This is a bucket that ignores conditional writes, on which no write would be safe.
            if *error.kind() == ErrorKind::Input {
                return Err(error);
            }
            // A server with tokens may be only for reading.
            terminal.warning(&format!("no release can be added: {}", error.one_line()));
        }
        let tokens = self.tokens.as_deref().map(|path| TokenFile::at(path, network)).transpose()?;
        if let Some(tokens) = &tokens {
            tokens.warn_of_misspelt_keys(&*terminal);
            tokens.read()?;
        }
        let upstream = source.map(|source| {
            Upstream::new(source, network, Duration::from_secs(self.upstream_refresh.into()))
        });
        let options = Options {
            public_url,
            tokens,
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
        let directory = match &self.dir {
            Some(dir) => Some(Directory::at(dir)?.root),
            None => index.backend.directory().map(Path::to_owned),
        };
        let (pages, left_out) = write_site(index, directory.as_deref(), url.as_deref(), terminal)?;
        let target =
            directory.map_or_else(|| index.root(), |directory| directory.display().to_string());
        terminal.status("Wrote", format!("{} into `{target}`", count(pages, "page")));
        left_out.into_result()
    }
}
