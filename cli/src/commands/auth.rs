//! Implements `auth`.

use clap::Subcommand;
use clap::builder::FalseyValueParser;
use kerpin_core::{Error, Progress, Result, ops};
use kerpin_terminal::{Row, examples};

use super::login::LoginMethod;
use crate::context::{Context, ResolveArgs};

#[derive(Debug, Subcommand)]
pub(crate) enum Auth {
    /// Sign in to an index or enter a token, and store the token in the system keyring or in a private file
    #[command(after_help = examples(&[
        "kerpin auth login https://index.example",
        "kerpin auth login https://index.example --device-code",
    ]))]
    Login {
        /// The URL of the index [default: the default index]
        index_url: Option<String>,
        #[command(flatten)]
        method: LoginMethod,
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
            Self::Login { index_url, method, no_keyring } => {
                let index = ops::login_target(&session, index_url.as_deref())?;
                let token = method.token(&session, &index, terminal).await?;
                let mut options = ops::LoginOptions::default();
                options.no_keyring = no_keyring;
                let identity =
                    ops::login_with(&session, index_url.as_deref(), token.trim(), &options).await?;
                let account = identity.as_ref().map(|identity| format!(" as {}", identity.subject));
                terminal
                    .status("Logged in", format!("to `{index}`{}", account.unwrap_or_default()));
                let location = token_location(&ops::auth_status()?, &index);
                let expiry =
                    identity.and_then(|it| it.expires_at).map(|at| format!("; it expires at {at}"));
                terminal.status(
                    "Stored",
                    format!("the token in {location}{}", expiry.unwrap_or_default()),
                );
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
