//! Implements `index token`.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use jiff::tz::TimeZone;
use jiff::{Span, Timestamp};
use kerpin_core::{Error, Iri, NetworkSettings, Progress, Result};
use kerpin_terminal::{Format, Row, Terminal, count, examples};
use serde_json::{Value, json};

use crate::access::{Rights, Scope, normalize_publisher};
use crate::tokens::{ApiToken, Session, TokenFile};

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
        "kerpin index token create --read acme/units --tokens tokens.toml",
    ]))]
    Create {
        /// Allow publishing under this publisher; may be repeated
        #[arg(
            long,
            value_name = "NAME",
            value_delimiter = ',',
            required_unless_present_any = ["read_only", "project", "read"]
        )]
        publisher: Vec<String>,
        /// Allow publishing only this project, given as `publisher/name`; may be repeated
        #[arg(long, value_name = "NAME", value_delimiter = ',')]
        project: Vec<String>,
        /// On a private server, allow reading only this publisher or project, and what the token
        /// can publish; may be repeated [default: everything]
        #[arg(long, value_name = "PUBLISHER|PROJECT", value_delimiter = ',')]
        read: Vec<String>,
        /// Allow no publishing. With `--publisher` or `--project`, allow reading only those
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
        /// List the sessions of the people and CI jobs that have signed in, instead of the tokens
        #[arg(long)]
        sessions: bool,
        /// The output format
        #[arg(long, value_enum, default_value_t)]
        format: Format,
    },
    /// Revoke a token, so that the server rejects it
    #[command(after_help = examples(&["kerpin index token revoke acme --tokens tokens.toml"]))]
    Revoke {
        /// The token's name or prefix, as `list` shows it
        token: String,
        /// End sessions instead: all with this name, email address, subject, repository or prefix
        #[arg(long)]
        sessions: bool,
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

/// Returns the projects that the two flags name. If there are `projects`, a publisher only qualifies
/// their names and grants nothing itself, so that a token never has more rights than intended.
fn granted(publishers: &[String], projects: &[String]) -> Result<Scope> {
    let publishers =
        publishers.iter().map(|name| normalize_publisher(name)).collect::<Result<Vec<_>>>()?;
    if projects.is_empty() {
        return Scope::parse(&publishers);
    }
    let mut scope = Scope::default();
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
        scope.add(iri.short());
    }
    let is_used = |publisher: &str| scope.names().any(|it| it.split('/').next() == Some(publisher));
    if let Some(unused) = publishers.iter().find(|publisher| !is_used(publisher)) {
        let message = format!("`--project` limits the token, but names no project of `{unused}`");
        let hint = "create one token for that publisher, and another token for the projects";
        return Err(Error::input(message).hint(hint));
    }
    Ok(scope)
}

/// Returns the rights for a token that may use `named`, and may read `read`.
fn rights_for(named: Scope, mut read: Scope, is_read_only: bool) -> Rights {
    let mut publish = named;
    if is_read_only {
        read.add_all(&std::mem::take(&mut publish));
    }
    let is_limited = read.names().next().is_some();
    Rights::new(publish, is_limited.then_some(read))
}

fn lifetime(token: &ApiToken) -> String {
    let Some(moment) = token.expires_at else { return "never expires".to_owned() };
    format!("{} {moment}", if token.is_expired() { "expired" } else { "expires" })
}

/// Returns a token as JSON, without the digest of its secret.
fn token_json(token: &ApiToken) -> Value {
    let rights = token.rights();
    json!({
        "name": token.name,
        "prefix": token.prefix,
        "publishers": rights.publish.publishers(),
        "projects": rights.publish.projects(),
        "read": rights.read_limit(),
        "created_at": token.created_at,
        "expires_at": token.expires_at,
    })
}

fn list_sessions(file: &TokenFile, format: Format, terminal: &Terminal) -> Result<()> {
    // A mistyped path must not look like an index without sessions.
    file.read()?;
    let sessions = file.sessions().list()?;
    let as_json = |it: &Session| {
        json!({
            "prefix": it.prefix,
            "usage": it.usage,
            "actor": it.actor,
            "email": it.email,
            "created_at": it.created_at,
            "expires_at": it.expires_at,
        })
    };
    let as_row = |it: &Session| {
        let who = it.email.as_ref().unwrap_or(&it.account);
        Row::new([&it.prefix, who, &it.actor.to_string()], &[format!("expires {}", it.expires_at)])
    };
    match format {
        Format::Json => {
            terminal.json(&json!({"sessions": Vec::from_iter(sessions.iter().map(as_json))}))
        }
        Format::Text if sessions.is_empty() => {
            terminal.notice("Nobody is signed in");
            Ok(())
        }
        Format::Text => terminal.print_table(&Vec::from_iter(sessions.iter().map(as_row))),
    }
}

impl TokenCommand {
    pub(super) fn run(self, terminal: &Terminal, network: &NetworkSettings) -> Result<()> {
        let missing_flag = || Error::input("no tokens file was given").hint("add `--tokens FILE`");
        let file = TokenFile::at(&self.tokens.ok_or_else(missing_flag)?, network)?;
        file.warn_about_unknown_keys(terminal);
        match self.action {
            TokenAction::Create { publisher, project, read, read_only, name, expires } => {
                let (named, read) = (granted(&publisher, &project)?, Scope::parse(&read)?);
                let name =
                    name.or_else(|| named.names().chain(read.names()).next().map(str::to_owned));
                let rights = rights_for(named, read, read_only);
                let (token, secret) = file.create(name, &rights, expires, terminal)?;
                let terms = format!("{} and {}", lifetime(&token), rights.describe());
                terminal.status("Created", format!("the token `{}`, which {terms}", token.name));
                terminal.print([secret])
            }
            TokenAction::List { sessions: true, format } => list_sessions(&file, format, terminal),
            TokenAction::Revoke { sessions: true, token } => {
                let ended = count(file.revoke_sessions(&token, terminal)?, "session");
                terminal.status("Revoked", format!("{ended} of `{token}`"));
                Ok(())
            }
            TokenAction::List { format: Format::Text, .. } => {
                let row = |token: &ApiToken| {
                    Row::new(
                        [&token.prefix, &token.name, &token.rights().describe()],
                        &[lifetime(token)],
                    )
                };
                terminal.print_table(&file.read()?.iter().map(row).collect::<Vec<_>>())
            }
            TokenAction::List { format: Format::Json, .. } => {
                let tokens: Vec<_> = file.read()?.iter().map(token_json).collect();
                terminal.json(&json!({"tokens": tokens}))
            }
            TokenAction::Revoke { token, .. } => {
                let token = file.revoke(&token, terminal)?;
                terminal
                    .status("Revoked", format!("the token `{}` ({})", token.name, token.prefix));
                Ok(())
            }
        }
    }
}
