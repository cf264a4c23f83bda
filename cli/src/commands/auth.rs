//! `auth`.

use std::io::{self, IsTerminal};

use clap::Subcommand;
use kerpin_core::internal::fs::{IoContext, Text, read_limited};
use kerpin_core::internal::limits;
use kerpin_core::{Error, Progress, Result, ops};
use kerpin_terminal::table;

use crate::context::{Context, ResolveArgs};

#[derive(Debug, Subcommand)]
pub(crate) enum Auth {
    /// Check a token with an index, and keep it where only you can read it
    Login {
        /// [default: the default index]
        index_url: Option<String>,
        /// Read the token from standard input, in place of a hidden prompt
        #[arg(long)]
        token_stdin: bool,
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
            Self::Login { index_url, token_stdin } => {
                let index = ops::login_target(&session, index_url.as_deref())?;
                let token = read_token(&index, token_stdin)?;
                let identity = ops::login(&session, index_url.as_deref(), token.trim()).await?;
                let who = identity.map(|identity| format!(" as {}", identity.subject));
                terminal.status("Logged in", format!("to `{index}`{}", who.unwrap_or_default()));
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
                let file = status.file.unwrap_or_default().display().to_string();
                let variables = status
                    .variables
                    .into_iter()
                    .map(|(name, pattern)| ["variable".to_owned(), pattern, name]);
                let login_row = |index| ["login".to_owned(), index, file.clone()];
                let rows: Vec<_> =
                    variables.chain(status.logins.into_iter().map(login_row)).collect();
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
