//! `auth`.

use std::io::{self, IsTerminal};

use clap::Subcommand;
use clap::builder::FalseyValueParser;
use kerpin_core::internal::fs::{IoContext, Text, read_limited};
use kerpin_core::internal::limits;
use kerpin_core::{Error, Progress, Result, ops};
use kerpin_terminal::table;

use crate::context::{Context, ResolveArgs};

#[derive(Debug, Subcommand)]
pub(crate) enum Auth {
    /// Check a token with an index, and keep it in the system's keyring, or else in a private file
    Login {
        /// [default: the default index]
        index_url: Option<String>,
        /// Read the token from standard input, in place of a hidden prompt
        #[arg(long)]
        token_stdin: bool,
        /// Keep the token in the private file, even if there is a keyring
        #[arg(long, env = "KERPIN_NO_KEYRING", value_parser = FalseyValueParser::new())]
        no_keyring: bool,
    },
    /// Forget the token of an index
    Logout {
        /// [default: the default index]
        index_url: Option<String>,
    },
    /// List the credentials that are set, without their secrets
    Status,
    /// Ask an index who your credentials belong to
    Whoami {
        /// [default: the default index]
        index_url: Option<String>,
    },
}

impl Auth {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let (session, terminal) =
            (context.session(&ResolveArgs::default_index_only())?, &context.terminal);
        match self {
            Self::Login { index_url, token_stdin, no_keyring } => {
                let index = ops::login_target(&session, index_url.as_deref())?;
                let token = read_token(&index, token_stdin)?;
                let mut options = ops::LoginOptions::default();
                options.no_keyring = no_keyring;
                let identity =
                    ops::login_with(&session, index_url.as_deref(), token.trim(), &options).await?;
                let who = identity.map(|identity| format!(" as {}", identity.subject));
                terminal.status("Logged in", format!("to `{index}`{}", who.unwrap_or_default()));
                let place = place_of(&ops::auth_status()?, &index);
                terminal.status("Stored", format!("the token in {place}"));
            }
            Self::Logout { index_url } => match (
                ops::login_target(&session, index_url.as_deref())?,
                ops::logout(&session, index_url.as_deref())?,
            ) {
                (index, true) => terminal.status("Logged out", format!("of `{index}`")),
                (index, false) => {
                    return Err(Error::input(format!("there is no login for `{index}`"))
                        .hint("`kerpin auth status` lists the logins"));
                }
            },
            Self::Status => {
                let status = ops::auth_status()?;
                let mut rows = Vec::new();
                for (name, pattern) in &status.variables {
                    rows.push(["variable".to_owned(), pattern.clone(), name.clone()]);
                }
                for index in &status.logins {
                    rows.push(["login".to_owned(), index.clone(), place_of(&status, index)]);
                }
                for (path, host) in &status.netrc {
                    rows.push(["netrc".to_owned(), host.clone(), path.display().to_string()]);
                }
                if rows.is_empty() {
                    terminal.notice("No credentials are set");
                }
                terminal.print(table(&rows))?;
            }
            Self::Whoami { index_url } => {
                let identity = ops::whoami(&session, index_url.as_deref()).await?;
                let fields = [
                    ("Subject", Some(identity.subject)),
                    ("Token name", identity.token_name),
                    ("Token prefix", identity.token_prefix),
                    ("Expires", identity.expires_at),
                    ("From", Some(identity.origin)),
                ];
                let line = |(label, value): (_, Option<_>)| Some(format!("{label}: {}", value?));
                terminal.print(fields.into_iter().filter_map(line))?;
            }
        }
        Ok(())
    }
}

/// Where the token of `index` is kept.
fn place_of(status: &ops::AuthStatus, index: &str) -> String {
    if status.in_keyring.iter().any(|kept| kept == index) {
        return "the system's keyring".to_owned();
    }
    status.file.clone().unwrap_or_default().display().to_string()
}

fn read_token(index: &str, from_stdin: bool) -> Result<String> {
    if from_stdin {
        // PowerShell pipes text with a byte-order mark.
        let bytes = read_limited(io::stdin(), limits::MANIFEST, "stdin".as_ref())?;
        return Ok(Text::decode(&bytes, "stdin")?.as_str().to_owned());
    }
    if !io::stdin().is_terminal() {
        return Err(Error::input("there is no terminal to ask for the token on")
            .hint("pipe the token in, with `--token-stdin`"));
    }
    rpassword::prompt_password(format!("Token for {index}: "))
        .at("read from", "the terminal".as_ref())
}
