//! Implements `index token`.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use jiff::tz::TimeZone;
use jiff::{Span, Timestamp};
use kerpin_core::internal::model::{NAME_RULE, publisher_part};
use kerpin_core::{Error, Iri, NetworkSettings, Result};
use kerpin_terminal::{Format, Row, Terminal, examples};
use serde_json::{Value, json};

use crate::tokens::{ApiToken, Rights, TokenFile};

#[derive(Debug, Args)]
pub(super) struct TokenCommand {
    /// The tokens file, or an object such as `s3://bucket/tokens.toml`. It must be outside the index
    #[arg(long, global = true, value_name = "FILE", env = "KERPIN_TOKENS")]
    tokens: Option<PathBuf>,
    #[command(subcommand)]
    action: TokenAction,
}

#[derive(Debug, Subcommand)]
enum TokenAction {
    /// Create a token and print it; it cannot be shown again
    #[command(after_help = examples(&[
        "kerpin index token create --publisher acme --tokens tokens.toml",
    ]))]
    Create {
        /// Allow publishing under this publisher; may be repeated
        #[arg(
            long,
            value_name = "NAME",
            value_delimiter = ',',
            required_unless_present_any = ["read_only", "project"]
        )]
        publisher: Vec<String>,
        /// Allow publishing only this project, given as `publisher/name`; may be repeated
        #[arg(long, value_name = "NAME", value_delimiter = ',')]
        project: Vec<String>,
        /// Allow only reading, for a server that runs with `--private`
        #[arg(long)]
        read_only: bool,
        /// A name for the token [default: the first publisher or project]
        #[arg(long)]
        name: Option<String>,
        /// A duration such as `90d` or `12h`, or a UTC date such as `2027-06-30` [default: never]
        #[arg(long, value_name = "WHEN", aliases = ["expires-in", "expires-at"], value_parser = expiry)]
        expires: Option<Timestamp>,
    },
    /// List the tokens, without their secrets
    #[command(after_help = examples(&["kerpin index token list --tokens tokens.toml"]))]
    List {
        /// The output format
        #[arg(long, value_enum, default_value_t)]
        format: Format,
    },
    /// Revoke a token, so that the server rejects it
    #[command(after_help = examples(&["kerpin index token revoke acme --tokens tokens.toml"]))]
    Revoke {
        /// The token's name or prefix, as `list` shows it
        token: String,
    },
}

fn expiry(text: &str) -> Result<Timestamp, &'static str> {
    let after = |span: Span| {
        Some(Timestamp::now().to_zoned_datetime(TimeZone::UTC).checked_add(span).ok()?.timestamp())
    };
    let on_day = || {
        let date: jiff::civil::Date = text.parse().ok()?;
        Some(date.to_zoned_datetime(TimeZone::UTC).ok()?.timestamp())
    };
    let moment = text.parse().ok().or_else(|| text.parse().ok().and_then(after)).or_else(on_day);
    moment
        .and_then(|moment: Timestamp| moment.round(jiff::Unit::Second).ok())
        .ok_or("expected a duration such as `90d`, or a date such as `2027-06-30`")
}

fn normalize_publisher(publisher: &str) -> Result<String> {
    publisher_part(publisher).ok_or_else(|| {
        Error::input(format!("`{publisher}` is not a valid publisher name"))
            .hint(format!("use {NAME_RULE}"))
    })
}

/// Returns the rights for the given flags. If there are `projects`, a publisher only qualifies
/// their names and grants nothing itself, so that a token never has more rights than intended.
fn granted(publishers: &[String], projects: &[String]) -> Result<Rights> {
    let publishers =
        publishers.iter().map(|name| normalize_publisher(name)).collect::<Result<Vec<_>>>()?;
    if projects.is_empty() {
        return Ok(Rights { publishers, projects: Vec::new() });
    }
    let mut rights = Rights::default();
    for project in projects {
        let iri = match &publishers[..] {
            [only] if !project.contains(['/', ':']) => {
                Iri::from_argument(&format!("{only}/{project}"))?
            }
            _ if project.matches('/').count() == 1 => Iri::from_argument(project)?,
            // The usual error suggests an IRI such as `urn:…`, which a token cannot be limited to.
            _ => Iri::parse(project).map_err(|_| {
                Error::input(format!("`{project}` does not name a publisher and a project"))
                    .hint("write `--project publisher/name`")
            })?,
        };
        let is_granted = |own: &str| publishers.is_empty() || publishers.iter().any(|it| it == own);
        if !iri.names().is_some_and(|(publisher, _)| is_granted(publisher)) {
            let message =
                format!("`{project}` does not belong to a publisher that this token is for");
            let hint = "use `--project publisher/name`, without `--publisher`";
            return Err(Error::input(message).hint(hint));
        }
        rights.projects.push(iri.short().to_owned());
    }
    if let Some(unused) =
        publishers.iter().find(|publisher| !rights.includes_any_project_of(publisher))
    {
        let message = format!("`--project` limits the token, but names no project of `{unused}`");
        let hint = "create one token for that publisher, and another token for the projects";
        return Err(Error::input(message).hint(hint));
    }
    Ok(rights)
}

fn rights(token: &ApiToken) -> String {
    token.rights.describe().map_or("can only read".to_owned(), |it| format!("can publish {it}"))
}

fn lifetime(token: &ApiToken) -> String {
    let Some(moment) = token.expires_at else { return "never expires".to_owned() };
    format!("{} {moment}", if token.is_expired() { "expired" } else { "expires" })
}

/// Returns a token as JSON, without the digest of its secret.
fn token_json(token: &ApiToken) -> Value {
    json!({
        "name": token.name,
        "prefix": token.prefix,
        "publishers": token.rights.publishers,
        "projects": token.rights.projects,
        "created_at": token.created_at,
        "expires_at": token.expires_at,
    })
}

impl TokenCommand {
    pub(super) fn run(self, terminal: &Terminal, network: &NetworkSettings) -> Result<()> {
        let missing_flag = || Error::input("no tokens file was given").hint("add `--tokens FILE`");
        let file = TokenFile::at(&self.tokens.ok_or_else(missing_flag)?, network)?;
        file.warn_about_unknown_keys(terminal);
        match self.action {
            TokenAction::Create { publisher, project, read_only, name, expires } => {
                let granted = granted(&publisher, &project)?;
                let name = name
                    .or_else(|| granted.publishers.iter().chain(&granted.projects).next().cloned());
                let granted = if read_only { Rights::default() } else { granted };
                let (token, secret) = file.create(name, granted, expires, terminal)?;
                let terms = format!("{} and {}", rights(&token), lifetime(&token));
                terminal.status("Created", format!("the token `{}`, which {terms}", token.name));
                terminal.print([secret])
            }
            TokenAction::List { format: Format::Text } => {
                let row = |token: &ApiToken| {
                    Row::new([&token.prefix, &token.name, &rights(token)], &[lifetime(token)])
                };
                terminal.print_table(&file.read()?.iter().map(row).collect::<Vec<_>>())
            }
            TokenAction::List { format: Format::Json } => {
                let tokens: Vec<_> = file.read()?.iter().map(token_json).collect();
                terminal.json(&json!({"tokens": tokens}))
            }
            TokenAction::Revoke { token } => {
                let token = file.revoke(&token, terminal)?;
                terminal
                    .status("Revoked", format!("the token `{}` ({})", token.name, token.prefix));
                Ok(())
            }
        }
    }
}
