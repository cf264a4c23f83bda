//! Signs in people and CI jobs through OpenID Connect, and gives each a short-lived session.
//!
//! An issuer confirms an identity, and the operator's rules map that identity to rights. The server
//! contacts the issuer only during the sign-in, so a session keeps working while the issuer is down.

mod claims;
mod config;
mod error;
mod identity_token;
mod people;
mod provider;
mod rules;

use std::path::Path;
use std::sync::Arc;

use jiff::SignedDuration;
use kerpin_core::internal::index::{ProjectDirectory, SignInMethod};
use kerpin_core::internal::tasks::blocking;
use kerpin_core::{NetworkSettings, Progress, Result};
use serde_json::Value;
use url::Url;

use self::claims::{Claims, IssuerKind};
use self::identity_token::IdentityToken;
use self::provider::{Provider, quoted};
use self::rules::{Match, Rule};
use crate::access::Rights;
use crate::tokens::{self, NotStarted, Session, SessionFile, TokenFile, Usage, UsedToken};

pub(crate) use error::SignInError;
pub(crate) use people::{Grant, provider_error};

const ONE_UPLOAD_LIFETIME: SignedDuration = SignedDuration::from_mins(15);

/// A new session, and its secret.
pub(crate) struct SignedIn {
    pub(crate) secret: String,
    pub(crate) session: Session,
}

pub(crate) struct Oidc {
    providers: Vec<Provider>,
    pub(crate) sessions: Arc<SessionFile>,
}

impl Provider {
    fn method(&self) -> SignInMethod {
        match self.settings.kind {
            IssuerKind::People => SignInMethod::People,
            IssuerKind::GitHub | IssuerKind::GitLab => SignInMethod::Ci,
        }
    }

    async fn verify(&self, token: &IdentityToken<'_>) -> Result<Claims, SignInError> {
        // An unknown key may be one that the issuer has just started to use.
        let discovery = self.discovery(|it| it.keys.iter().any(|key| token.names_key(key))).await;
        token.verify(&discovery?.keys, &self.settings)
    }

    /// Applies the rules to `claims`, and returns a session that is not stored yet.
    fn session_for(&self, claims: &Claims, usage: Usage) -> Result<Session, SignInError> {
        let settings = &self.settings;
        let (mut rules, mut lacks_second_factor) = (Vec::new(), false);
        for rule in &settings.rules {
            match rule.check(claims) {
                Match::Yes => rules.push(rule.id),
                Match::NeedsSecondFactor => lacks_second_factor = true,
                Match::No => {}
            }
        }
        let actor = claims.actor(settings.kind, &settings.url);
        if rules.is_empty() {
            let reason = match settings.kind.job_claims() {
                Some(names) => format!(
                    "no rule of this index matches {actor} on `{}`",
                    quoted(claims.text(names.git_ref).unwrap_or_default())
                ),
                None if lacks_second_factor => {
                    format!("{actor} must sign in with a second factor to use this index")
                }
                None => format!(
                    "{actor} has no access, because no rule of this index matches; {}",
                    self.describe_person(claims)
                ),
            };
            return Err(SignInError::Refused(reason));
        }
        let lifetime = match usage {
            Usage::OneUpload => settings.lifetime.min(ONE_UPLOAD_LIFETIME),
            Usage::Api | Usage::Browser => settings.lifetime,
        };
        let created_at = tokens::now();
        Ok(Session {
            prefix: String::new(),
            usage,
            actor,
            account: quoted(claims.account(settings.kind)),
            email: claims.text("email").or(claims.text("preferred_username")).map(quoted),
            rules,
            lacks_second_factor,
            created_at,
            expires_at: created_at.checked_add(lifetime).unwrap_or(created_at),
            used_by: None,
        })
    }

    /// Describes what the provider sent, because a missing claim is the usual cause of a refusal.
    fn describe_person(&self, claims: &Claims) -> String {
        let groups = claims.values(&self.settings.groups_claim);
        let groups = if groups.is_empty() {
            format!("no `{}` claim", self.settings.groups_claim)
        } else {
            format!("the groups `{}`", quoted(&groups.join("`, `")))
        };
        let article = if claims.verified_email().is_some() { "a" } else { "no" };
        format!("the provider sent {groups}, and {article} verified email address")
    }
}

impl Oidc {
    /// Reads the issuers from `path`, and prepares the sessions file. No issuer is contacted.
    pub(crate) fn open(
        path: &Path,
        tokens: &TokenFile,
        network: &NetworkSettings,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let issuers = config::read(path)?.into_iter();
        let providers = issuers.map(|it| Provider::new(it, network)).collect::<Result<_>>()?;
        // With sign-in, an index may never need a long-lived token.
        tokens.create_if_missing(progress)?;
        let sessions = Arc::new(tokens.sessions());
        sessions.prepare(progress)?;
        Ok(Self { providers, sessions })
    }

    pub(crate) fn offers(&self, method: SignInMethod) -> bool {
        self.providers.iter().any(|provider| provider.method() == method)
    }

    /// Warns about each issuer that cannot be used now, so that a wrong URL is noticed early.
    pub(crate) async fn check_issuers(&self, progress: &dyn Progress) {
        for provider in &self.providers {
            if let Err(SignInError::Provider(error)) = provider.discovery(|_| true).await {
                let issuer = &provider.settings.url;
                progress.warning(&format!(
                    "nobody can sign in with `{issuer}` now: {}",
                    error.one_line()
                ));
            }
        }
    }

    fn rules(&self) -> impl Iterator<Item = &Rule> {
        self.providers.iter().flat_map(|provider| &provider.settings.rules)
    }

    /// Returns the rights of `session`, or `None` if all of its rules have been changed or removed.
    pub(crate) fn rights_of(&self, session: &Session) -> Option<Rights> {
        let matched = self.rules().filter(|rule| session.rules.contains(&rule.id));
        matched.map(|rule| rule.rights.clone()).reduce(Rights::union)
    }

    /// Whether any rule has `read`, which has an effect only on a private server.
    pub(crate) fn has_read_rules(&self) -> bool {
        self.rules().any(|rule| rule.has_read_key)
    }

    /// Whether any rule allows publishing the project.
    pub(crate) fn can_publish(&self, project: &ProjectDirectory) -> bool {
        self.rules().any(|rule| rule.rights.publish.includes(project))
    }

    fn people(&self) -> Result<&Provider, SignInError> {
        let found = self.providers.iter().find(|it| it.method() == SignInMethod::People);
        found.ok_or(SignInError::NotOffered(SignInMethod::People))
    }

    /// Returns the URL of the page on which a person signs in.
    pub(crate) async fn authorization_url(
        &self,
        redirect_uri: &str,
        state: &str,
        challenge: &str,
    ) -> Result<Url, SignInError> {
        self.people()?.authorization_url(redirect_uri, state, challenge).await
    }

    pub(crate) async fn device_authorization(&self) -> Result<Value, SignInError> {
        self.people()?.device_authorization().await
    }

    pub(crate) async fn sign_in_person(
        &self,
        grant: Grant<'_>,
        usage: Usage,
    ) -> Result<SignedIn, SignInError> {
        let provider = self.people()?;
        let claims = provider.identify(grant).await?;
        self.start(provider.session_for(&claims, usage)?, None).await
    }

    /// Exchanges a CI job's identity token for a session. This succeeds only once for each token.
    pub(crate) async fn sign_in_job(
        &self,
        token: &str,
        usage: Usage,
    ) -> Result<SignedIn, SignInError> {
        let token = IdentityToken::parse(token)?;
        let issuer = token.claimed_issuer();
        let is_issuer =
            |it: &&Provider| it.method() == SignInMethod::Ci && it.settings.url == issuer;
        let provider = self.providers.iter().find(is_issuer).ok_or_else(|| {
            SignInError::Refused(format!(
                "this index does not trust the issuer `{}` for CI jobs",
                quoted(issuer)
            ))
        })?;
        let claims = provider.verify(&token).await?;
        self.start(provider.session_for(&claims, usage)?, Some(token.as_used(&claims))).await
    }

    async fn start(
        &self,
        mut session: Session,
        used: Option<UsedToken>,
    ) -> Result<SignedIn, SignInError> {
        let sessions = self.sessions.clone();
        let stored = blocking(move || {
            let outcome = sessions.start(&mut session, used.as_ref())?;
            Ok(outcome.map(|secret| SignedIn { secret, session }))
        });
        stored.await.map_err(SignInError::Storage)?.map_err(|reason| match reason {
            NotStarted::Replayed => SignInError::Refused(
                "the identity token has already been used; if a job has several commands, run `kerpin auth login` first"
                    .to_owned(),
            ),
            NotStarted::TooManySessions => SignInError::Busy,
        })
    }
}
