//! Stores the sessions of the people and CI jobs that have signed in.
//!
//! The file is beside the tokens file, so every server of an index sees the same sessions. It also
//! lists the identity tokens that have been exchanged, so that no server accepts one a second time.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use kerpin_core::internal::auth::random_secret;
use kerpin_core::internal::fs::{Text, pretty_json};
use kerpin_core::internal::tasks::blocking;
use kerpin_core::{Digest, Error, Progress, Result, Silent};
use serde::{Deserialize, Serialize};

use super::cache::{CACHE_DURATION, CachedFile};
use super::secret::{TOKEN_MARKER, new_secret};
use super::storage::Storage;
use crate::audit_log::Actor;

const FILE_SUFFIX: &str = ".sessions.json";
const VERSION: u32 = 1;
/// A session's secret is longer than a token's secret, which tells the server where to look.
const SECRET_BYTES: usize = 32;
/// The limit on the sessions, and also on the remembered identity tokens.
const MAX_SESSIONS: usize = 10_000;
/// A further sign-in ends the account's oldest session, so that no account can fill the file.
const MAX_SESSIONS_PER_ACCOUNT: usize = 100;

/// Where a session's secret is accepted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Usage {
    /// The secret is a token for any number of requests.
    Api,
    /// The secret is in a browser's cookie, and allows only reading.
    Browser,
    /// The secret is a token for reading and for one upload, which is what sysand expects.
    OneUpload,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Session {
    pub(crate) prefix: String,
    pub(crate) usage: Usage,
    pub(crate) actor: Actor,
    /// The subject at the issuer, or a CI job's repository.
    pub(crate) account: String,
    /// The email address, or else the user name, which many providers write like an address.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) email: Option<String>,
    /// The identifiers of the rules that matched. The rights come from the current rules.
    pub(crate) rules: Vec<Digest>,
    /// Whether another rule would have matched after a multi-factor sign-in.
    #[serde(default)]
    pub(crate) lacks_second_factor: bool,
    pub(crate) created_at: Timestamp,
    pub(crate) expires_at: Timestamp,
    /// A random identifier of the upload that used up the session.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) used_by: Option<String>,
}

/// An identity token that is exchanged for a session.
pub(crate) struct UsedToken {
    pub(crate) digest: Digest,
    /// When the token stops being accepted anyway.
    pub(crate) expires_at: Timestamp,
}

/// Why a session was not started.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum NotStarted {
    Replayed,
    TooManySessions,
}

#[derive(Default, Serialize, Deserialize)]
struct Document {
    version: u32,
    /// The key is the digest of the session's secret.
    sessions: BTreeMap<Digest, Session>,
    used_identity_tokens: BTreeMap<Digest, Timestamp>,
}

pub(crate) struct SessionFile {
    file: CachedFile<Document>,
    /// Anyone can send an unknown secret, so all waiting requests share one read of the file.
    reading: tokio::sync::Mutex<()>,
}

impl Session {
    pub(crate) fn is_expired(&self) -> bool {
        self.expires_at <= Timestamp::now()
    }

    /// Whether `selector` is this session's prefix, account, email address or name.
    fn is_selected_by(&self, selector: &str) -> bool {
        [&self.prefix, &self.account, self.actor.name()].contains(&selector)
            || self.email.as_ref().is_some_and(|email| email.eq_ignore_ascii_case(selector))
    }
}

fn parse(text: &Text) -> Result<Document> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let reset =
        |error: Error| error.hint("or delete the file, which signs out every person and CI job");
    if text.json::<Versioned>().map_err(reset)?.version > VERSION {
        let message = format!("`{}` was written by a newer Kerpin", text.origin());
        return Err(Error::input(message).hint("upgrade Kerpin"));
    }
    text.json().map_err(reset)
}

impl Document {
    fn start(
        &mut self,
        digest: Digest,
        session: &Session,
        used: Option<&UsedToken>,
    ) -> Result<(), NotStarted> {
        // If the response to a write was lost, the retry finds the session.
        if self.sessions.contains_key(&digest) {
            return Ok(());
        }
        if used.is_some_and(|token| self.used_identity_tokens.contains_key(&token.digest)) {
            return Err(NotStarted::Replayed);
        }
        let own = self.sessions.iter().filter(|(_, other)| other.account == session.account);
        let mut own: Vec<_> = own.map(|(digest, other)| (other.created_at, *digest)).collect();
        own.sort();
        let is_at_own_limit = own.len() >= MAX_SESSIONS_PER_ACCOUNT;
        if (self.sessions.len() >= MAX_SESSIONS && !is_at_own_limit)
            || (used.is_some() && self.used_identity_tokens.len() >= MAX_SESSIONS)
        {
            return Err(NotStarted::TooManySessions);
        }
        if is_at_own_limit {
            self.sessions.remove(&own[0].1);
        }
        self.used_identity_tokens.extend(used.map(|token| (token.digest, token.expires_at)));
        self.sessions.insert(digest, session.clone());
        Ok(())
    }
}

impl SessionFile {
    pub(super) fn beside(tokens: &Storage) -> Self {
        Self {
            file: CachedFile::new(tokens.with_suffix(FILE_SUFFIX), parse),
            reading: Default::default(),
        }
    }

    /// Creates the file or removes its expired entries. Fails if the file cannot be written.
    pub(crate) fn prepare(&self, progress: &dyn Progress) -> Result<()> {
        self.update(progress, |_| ())
    }

    /// Returns the session that has this secret, even if the session has expired.
    pub(crate) async fn find(self: &Arc<Self>, secret: &str) -> Result<Option<Session>> {
        if secret.strip_prefix(TOKEN_MARKER).is_none_or(|rest| rest.len() != 2 * SECRET_BYTES) {
            return Ok(None);
        }
        let (digest, arrived) = (Digest::of(secret), Instant::now());
        let find_in = |document: Option<Arc<Document>>| document?.sessions.get(&digest).cloned();
        if let Some(session) = find_in(self.file.cached(CACHE_DURATION)) {
            return Ok(Some(session));
        }
        // Another server may have started the session after the cached file was read.
        let (_reading, this) = (self.reading.lock().await, self.clone());
        blocking(move || this.file.read(arrived.elapsed())).await.map(find_in)
    }

    /// Returns the sessions that can still be used, oldest first.
    pub(crate) fn list(&self) -> Result<Vec<Session>> {
        let document = self.file.read(Duration::ZERO)?.unwrap_or_default();
        let mut sessions: Vec<_> = document.sessions.values().cloned().collect();
        sessions.retain(|session| !session.is_expired() && session.used_by.is_none());
        sessions.sort_by_key(|session| session.created_at);
        Ok(sessions)
    }

    /// Stores `session` with a new secret and its prefix, and returns the secret.
    pub(crate) fn start(
        &self,
        session: &mut Session,
        used: Option<&UsedToken>,
    ) -> Result<Result<String, NotStarted>> {
        let secret;
        (secret, session.prefix) = new_secret::<SECRET_BYTES>()?;
        let digest = Digest::of(&secret);
        let outcome = self.update(&Silent, |document| document.start(digest, session, used))?;
        Ok(outcome.map(|()| secret))
    }

    /// Marks a session for one upload as used. Returns `false` if another upload has used it.
    pub(crate) fn use_up(&self, secret: &str) -> Result<bool> {
        // If the response to a write was lost, the retry recognizes its own identifier.
        let (digest, upload) = (Digest::of(secret), random_secret::<8>()?);
        self.update(&Silent, |document| {
            let session = document.sessions.get_mut(&digest);
            session.is_some_and(|it| *it.used_by.get_or_insert_with(|| upload.clone()) == upload)
        })
    }

    /// Ends the session that has this secret, if there is one.
    pub(crate) async fn end(self: Arc<Self>, secret: &str) -> Result<()> {
        if self.find(secret).await?.is_none() {
            return Ok(());
        }
        let digest = Digest::of(secret);
        blocking(move || self.update(&Silent, |document| drop(document.sessions.remove(&digest))))
            .await
    }

    /// Whether `selector` names any session.
    pub(super) fn has_any(&self, selector: &str) -> bool {
        self.list().is_ok_and(|all| all.iter().any(|session| session.is_selected_by(selector)))
    }

    /// Ends every session that `selector` names, and returns their number.
    pub(crate) fn revoke(&self, selector: &str, progress: &dyn Progress) -> Result<usize> {
        let selected = self.list()?.iter().filter(|it| it.is_selected_by(selector)).count();
        if selected > 0 {
            self.update(progress, |it| it.sessions.retain(|_, it| !it.is_selected_by(selector)))?;
        }
        Ok(selected)
    }

    fn update<T>(
        &self,
        progress: &dyn Progress,
        mut change: impl FnMut(&mut Document) -> T,
    ) -> Result<T> {
        let mut outcome = Err(Error::input("could not write the sessions file"));
        self.file.storage.rewrite(progress, |old| {
            let mut document = old.as_ref().map(parse).transpose()?.unwrap_or_default();
            let now = Timestamp::now();
            document.version = VERSION;
            document.sessions.retain(|_, session| session.expires_at > now);
            document.used_identity_tokens.retain(|_, expires_at| *expires_at > now);
            outcome = Ok(change(&mut document));
            let text = pretty_json(&document)?;
            Ok(old.is_none_or(|old| old.as_str() != text).then_some(text))
        })?;
        self.file.invalidate();
        outcome
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::audit_log::ActorKind;

    fn session(account: &str, second: usize) -> (Digest, Session) {
        let session = Session {
            prefix: String::new(),
            usage: Usage::Api,
            actor: Actor::new(ActorKind::Person, account),
            account: account.to_owned(),
            email: None,
            rules: Vec::new(),
            lacks_second_factor: false,
            created_at: Timestamp::from_second(second as i64).unwrap(),
            expires_at: Timestamp::MAX,
            used_by: None,
        };
        (Digest::of(format!("{account} {second}")), session)
    }

    #[test]
    fn an_account_at_its_limit_loses_only_its_own_oldest_session() {
        let mut document = Document::default();
        let own = (1..=MAX_SESSIONS_PER_ACCOUNT + 1).map(|second| session("busy", second));
        for (digest, session) in [session("other", 0)].into_iter().chain(own) {
            document.start(digest, &session, None).unwrap();
        }
        assert_eq!(document.sessions.len(), MAX_SESSIONS_PER_ACCOUNT + 1);
        assert!(document.sessions.contains_key(&session("other", 0).0));
        assert!(!document.sessions.contains_key(&session("busy", 1).0));
    }

    #[test]
    fn a_full_file_refuses_a_new_account() {
        let sessions = (0..MAX_SESSIONS).map(|number| session(&number.to_string(), 0)).collect();
        let (digest, new) = session("new", 0);
        let outcome = Document { sessions, ..Document::default() }.start(digest, &new, None);
        assert_eq!(outcome, Err(NotStarted::TooManySessions));
    }

    #[test]
    fn a_repeated_write_is_not_a_replay() {
        let used = UsedToken { digest: Digest::of("token"), expires_at: Timestamp::MAX };
        let (mut document, first, second) = (Document::default(), session("a", 0), session("a", 1));
        assert_eq!(document.start(first.0, &first.1, Some(&used)), Ok(()));
        assert_eq!(document.start(first.0, &first.1, Some(&used)), Ok(()));
        assert_eq!(document.start(second.0, &second.1, Some(&used)), Err(NotStarted::Replayed));
    }
}
