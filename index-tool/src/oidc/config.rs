//! Reads the file that lists the trusted issuers and their rules.
//!
//! An unknown key is an error here, because a rule with a misspelt condition would match too much.

use std::path::Path;

use jiff::SignedDuration;
use kerpin_core::internal::fs::Text;
use kerpin_core::internal::model::redact_address;
use kerpin_core::{Error, Result};
use serde::Deserialize;
use toml::Spanned;
use url::Url;

use super::claims::IssuerKind;
use super::rules::{Rule, Strings, WrittenRule};
use crate::urls::{is_plain_url, is_secure};

const CLIENT_SECRET_VARIABLE: &str = "KERPIN_OIDC_CLIENT_SECRET";
/// sysand and Kerpin request this audience from GitHub Actions.
const DEFAULT_AUDIENCE: &str = "sysand";
const DEFAULT_SCOPES: [&str; 2] = ["profile", "email"];
const PERSON_LIFETIME: SignedDuration = SignedDuration::from_hours(8);
const JOB_LIFETIME: SignedDuration = SignedDuration::from_hours(1);
const MAX_LIFETIME: SignedDuration = SignedDuration::from_hours(7 * 24);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
    #[serde(default)]
    issuer: Vec<Spanned<WrittenIssuer>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenIssuer {
    url: String,
    kind: IssuerKind,
    client_id: Option<String>,
    scopes: Option<Strings>,
    groups_claim: Option<String>,
    acr_values: Option<Strings>,
    audience: Option<String>,
    lifetime: Option<String>,
    #[serde(default)]
    rule: Vec<Spanned<WrittenRule>>,
}

pub(super) struct IssuerSettings {
    /// The issuer's identifier, which a token's `iss` claim must equal.
    pub(super) url: String,
    pub(super) kind: IssuerKind,
    /// The value that a token's `aud` claim must have. For people, this is the client ID.
    pub(super) audience: String,
    pub(super) client_secret: Option<String>,
    /// The scopes to request, separated by spaces.
    pub(super) scope: String,
    /// The kinds of sign-in to request, separated by spaces.
    pub(super) acr_values: Option<String>,
    pub(super) groups_claim: String,
    /// How long a session lasts.
    pub(super) lifetime: SignedDuration,
    pub(super) rules: Vec<Rule>,
}

pub(super) fn read(path: &Path) -> Result<Vec<IssuerSettings>> {
    let text = Text::read(path)?.ok_or_else(|| {
        Error::input(format!("`{}` does not exist", path.display()))
            .hint("check the path that follows `--oidc`")
    })?;
    let mut issuers = Vec::<IssuerSettings>::new();
    for written in text.toml::<Document>()?.issuer {
        let locate = |error| text.at_offset(written.span().start, error);
        let mut issuer = written.get_ref().settings().map_err(locate)?;
        issuer.check_unique(&issuers).map_err(locate)?;
        for rule in &written.get_ref().rule {
            let checked = Rule::new(rule.get_ref(), &issuer.url, issuer.kind, &issuer.groups_claim);
            issuer.rules.push(checked.map_err(|error| text.at_offset(rule.span().start, error))?);
        }
        issuers.push(issuer);
    }
    if issuers.is_empty() {
        return Err(Error::input(format!("`{}` lists no issuer", text.origin()))
            .hint("add an `[[issuer]]` table with `url` and `kind`"));
    }
    Ok(issuers)
}

fn lifetime(text: &str) -> Result<SignedDuration> {
    let parsed = text.parse::<jiff::Span>().ok();
    let duration =
        parsed.and_then(|it| it.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok());
    duration.filter(|it| it.as_secs() > 0 && *it <= MAX_LIFETIME).ok_or_else(|| {
        Error::input(format!("`{text}` is not a valid `lifetime`"))
            .hint("write a duration of at most 7 days, such as `30m`, `8h` or `2d`")
    })
}

impl WrittenIssuer {
    /// Checks the issuer's own keys, and returns its settings without the rules.
    fn settings(&self) -> Result<IssuerSettings> {
        self.check_url()?;
        let is_for_people = self.kind == IssuerKind::People;
        for (key, is_present, is_allowed) in [
            ("client_id", self.client_id.is_some(), is_for_people),
            ("scopes", self.scopes.is_some(), is_for_people),
            ("groups_claim", self.groups_claim.is_some(), is_for_people),
            ("acr_values", self.acr_values.is_some(), is_for_people),
            ("audience", self.audience.is_some(), !is_for_people),
        ] {
            if is_present && !is_allowed {
                return Err(Error::input(format!("`{key}` does not apply to this kind of issuer"))
                    .hint(format!("remove `{key}`, or change `kind`")));
            }
        }
        if is_for_people && self.client_id.is_none() {
            return Err(Error::input("an issuer for people needs a `client_id`")
                .hint("register the index as a client at the provider, and add its `client_id`"));
        }
        if self.rule.is_empty() {
            return Err(Error::input("the issuer has no rule, so nobody could sign in with it")
                .hint("add an `[[issuer.rule]]` table below the issuer"));
        }
        let mut scopes = vec!["openid"];
        match &self.scopes {
            Some(listed) => scopes
                .extend(listed.as_slice().iter().map(String::as_str).filter(|it| *it != "openid")),
            None => scopes.extend(DEFAULT_SCOPES),
        }
        let audience = self.client_id.as_deref().or(self.audience.as_deref());
        let secret = std::env::var(CLIENT_SECRET_VARIABLE).unwrap_or_default().trim().to_owned();
        let default_lifetime = if is_for_people { PERSON_LIFETIME } else { JOB_LIFETIME };
        Ok(IssuerSettings {
            url: self.url.clone(),
            kind: self.kind,
            audience: audience.unwrap_or(DEFAULT_AUDIENCE).to_owned(),
            client_secret: (is_for_people && !secret.is_empty()).then_some(secret),
            scope: scopes.join(" "),
            acr_values: self.acr_values.as_ref().map(|values| values.as_slice().join(" ")),
            groups_claim: self.groups_claim.as_deref().unwrap_or("groups").to_owned(),
            lifetime: self.lifetime.as_deref().map_or(Ok(default_lifetime), lifetime)?,
            rules: Vec::new(),
        })
    }

    fn check_url(&self) -> Result<()> {
        if Url::parse(&self.url).is_ok_and(|url| is_secure(&url) && is_plain_url(&url)) {
            return Ok(());
        }
        let message = format!(
            "`{}` is not an `https` URL without a user name or query",
            redact_address(&self.url)
        );
        Err(Error::input(message)
            .hint("copy the value of `issuer` from the provider's OpenID configuration"))
    }
}

impl IssuerSettings {
    fn check_unique(&self, earlier: &[Self]) -> Result<()> {
        let is_for_people = |issuer: &Self| issuer.kind == IssuerKind::People;
        if is_for_people(self) && earlier.iter().any(is_for_people) {
            return Err(Error::input("only one issuer can have `kind = \"people\"`")
                .hint("let your own provider accept the accounts of the other provider"));
        }
        if !is_for_people(self) && earlier.iter().any(|it| !is_for_people(it) && it.url == self.url)
        {
            return Err(Error::input(format!("`{}` is listed twice", self.url))
                .hint("put all of its rules below one `[[issuer]]`"));
        }
        Ok(())
    }
}
