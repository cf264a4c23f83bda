//! Implements `auth`.

use std::io::{self, IsTerminal};

use clap::Subcommand;
use clap::builder::FalseyValueParser;
use kerpin_core::internal::fs::{IoContext, Text, read_limited};
use kerpin_core::internal::limits;
use kerpin_core::{Error, Progress, Result, ops};
use kerpin_terminal::{Row, examples};

use crate::context::{Context, ResolveArgs};

#[derive(Debug, Subcommand)]
pub(crate) enum Auth {
    /// Check a token with an index, and store it in the system keyring or in a private file
    #[command(after_help = examples(&["kerpin auth login https://index.example"]))]
    Login {
        /// The URL of the index [default: the default index]
        index_url: Option<String>,
        /// Read the token from standard input, instead of prompting for it
        #[arg(long)]
        token_stdin: bool,
        /// Store the token in the private file, even if there is a keyring
        #[arg(long, env = "KERPIN_NO_KEYRING", value_parser = FalseyValueParser::new())]
        no_keyring: bool,
    },
    /// Delete the stored token of an index
    #[command(after_help = examples(&["kerpin auth logout https://index.example"]))]
    Logout {
        /// The URL of the index [default: the default index]
        index_url: Option<String>,
    },
    /// List the configured credentials, without their secrets
    #[command(after_help = examples(&["kerpin auth status"]))]
    Status,
    /// Show which account an index associates with your credentials
    #[command(after_help = examples(&["kerpin auth whoami https://index.example"]))]
    Whoami {
        /// The URL of the index [default: the default index]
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
                let account = identity.map(|identity| format!(" as {}", identity.subject));
                terminal
                    .status("Logged in", format!("to `{index}`{}", account.unwrap_or_default()));
                let location = token_location(&ops::auth_status()?, &index);
                terminal.status("Stored", format!("the token in {location}"));
            }
            Self::Logout { index_url } => match (
                ops::login_target(&session, index_url.as_deref())?,
                ops::logout(&session, index_url.as_deref())?,
            ) {
                (index, true) => terminal.status("Logged out", format!("of `{index}`")),
                (index, false) => {
                    return Err(Error::input(format!("you are not logged in to `{index}`"))
                        .hint("run `kerpin auth status` to list your logins"));
                }
            },
            Self::Status => {
                let status = ops::auth_status()?;
                let mut rows = Vec::new();
                for (name, pattern) in &status.variables {
                    rows.push(Row::new(["variable", pattern], &[name]));
                }
                for index in &status.logins {
                    rows.push(Row::new(["login", index], &[token_location(&status, index)]));
                }
                for (path, host) in &status.netrc {
                    rows.push(Row::new(["netrc", host], &[path.to_string_lossy()]));
                }
                if rows.is_empty() {
                    terminal.notice("No credentials are set");
                }
                terminal.print_table(&rows)?;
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

/// Describes where the token for `index` is stored.
fn token_location(status: &ops::AuthStatus, index: &str) -> String {
    if status.in_keyring.iter().any(|stored| stored == index) {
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
        return Err(Error::input("cannot prompt for the token, because there is no terminal")
            .hint("add `--token-stdin`, and pipe the token to the command"));
    }
    rpassword::prompt_password(format!("Token for {index}: "))
        .at("read from", "the terminal".as_ref())
}
