//! The tokens that a server accepts. Only their digests are stored, and never in the index.

mod place;

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use kerpin_core::internal::fs::{Keys, Text};
use kerpin_core::internal::tasks::guard;
use kerpin_core::{Digest, Error, ErrorKind, Iri, NetworkSettings, Progress, Result};
use serde::{Deserialize, Serialize};

use self::place::Place;

/// Lets people and secret scanners recognize a token.
const MARK: &str = "kerpin_";
/// How much of a token is kept to tell it by. The rest is 160 random bits, which is why a plain
/// SHA-256 needs no salt or stretching.
const PREFIX_LENGTH: usize = MARK.len() + 8;
const VERSION: u32 = 1;
/// How long tokens that were read from a bucket count, and so how long a revoked one may.
const TRUSTED_FOR: Duration = Duration::from_secs(2);

const TOKEN_KEYS: Keys =
    Keys::plain("name prefix digest publishers projects created_at expires_at");
const FILE_KEYS: Keys = Keys { plain: "version", tables: &[("token", TOKEN_KEYS)] };

#[derive(Default, Serialize, Deserialize)]
struct TokenDocument {
    version: u32,
    #[serde(default)]
    token: Vec<ApiToken>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct ApiToken {
    pub(crate) name: String,
    pub(crate) prefix: String,
    digest: Digest,
    #[serde(flatten)]
    pub(crate) rights: Rights,
    pub(crate) created_at: Timestamp,
    pub(crate) expires_at: Option<Timestamp>,
}

/// What a token may publish and yank; nothing if it is read-only.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Rights {
    /// All the projects of these.
    pub(crate) publishers: Vec<String>,
    /// Single projects, as `publisher/name`. A Kerpin that does not know them grants nothing for them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) projects: Vec<String>,
}

impl Rights {
    pub(crate) fn cover(&self, iri: &Iri) -> bool {
        let Some((publisher, _)) = iri.names() else { return false };
        self.publishers.iter().any(|own| own == publisher)
            || self.projects.iter().any(|own| own == iri.short())
    }

    /// Whether they cover any project of `publisher`.
    pub(crate) fn reach(&self, publisher: &str) -> bool {
        let mut granted = self.publishers.iter().chain(&self.projects);
        granted.any(|own| own.split('/').next() == Some(publisher))
    }

    /// `None` if there are none.
    pub(crate) fn names(&self) -> Option<String> {
        Some([&self.publishers[..], &self.projects].concat().join(", "))
            .filter(|names| !names.is_empty())
    }
}

impl ApiToken {
    pub(crate) fn is_expired(&self) -> bool {
        self.expires_at.is_some_and(|expiry| expiry <= Timestamp::now())
    }
}

pub(crate) struct TokenFile {
    place: Place,
    last_read: Mutex<Option<LastRead>>,
}

struct LastRead {
    started: Instant,
    text: String,
    tokens: Arc<[ApiToken]>,
}

fn parse(text: &Text) -> Result<Vec<ApiToken>> {
    let document: TokenDocument =
        if text.as_str().trim().is_empty() { TokenDocument::default() } else { text.toml()? };
    if document.version > VERSION {
        let message = format!("`{}` was written by a newer Kerpin", text.origin());
        return Err(Error::input(message).hint("upgrade Kerpin"));
    }
    Ok(document.token)
}

impl TokenFile {
    pub(crate) fn at(address: &Path, network: &NetworkSettings) -> Result<Self> {
        Ok(Self { place: Place::outside_any_index(address, network)?, last_read: Mutex::default() })
    }

    /// A misspelt `expires_at` would make a token last for ever.
    pub(crate) fn warn_of_misspelt_keys(&self, progress: &dyn Progress) {
        if let Ok(Some(text)) = self.place.read() {
            FILE_KEYS.warn_in_toml(&text, progress);
        }
    }

    /// Reads a local file at every call, which is what makes revoking take effect at once.
    pub(crate) fn read(&self) -> Result<Arc<[ApiToken]>> {
        if self.place.is_remote()
            && let Some(last) =
                guard(&self.last_read).as_ref().filter(|last| last.started.elapsed() < TRUSTED_FOR)
        {
            return Ok(last.tokens.clone());
        }
        self.read_now()
    }

    fn read_now(&self) -> Result<Arc<[ApiToken]>> {
        let missing = || {
            Error::input(format!("`{}` does not exist", self.place))
                .hint("make it with `kerpin index token create`")
        };
        let started = Instant::now();
        let text = self.place.read()?.ok_or_else(missing)?;
        let mut last_read = guard(&self.last_read);
        if let Some(last) = last_read.as_mut().filter(|last| last.text == text.as_str()) {
            last.started = started;
            return Ok(last.tokens.clone());
        }
        let (tokens, text) = (parse(&text)?.into(), text.as_str().to_owned());
        Ok(last_read.insert(LastRead { started, text, tokens }).tokens.clone())
    }

    /// The token whose secret this is, even if it has expired.
    pub(crate) fn find(&self, secret: &str) -> Result<Option<ApiToken>> {
        // Comparing digests leaks nothing of a secret through timing.
        let digest = Digest::of(secret);
        let among =
            |tokens: Arc<[ApiToken]>| tokens.iter().find(|token| token.digest == digest).cloned();
        match among(self.read()?) {
            // It may be newer than what was last read.
            None if self.place.is_remote() && secret.starts_with(MARK) => {
                self.read_now().map(among)
            }
            found => Ok(found),
        }
    }

    /// Adds a token, and gives its secret, which is kept nowhere.
    pub(crate) fn create(
        &self,
        name: Option<String>,
        rights: Rights,
        expires_at: Option<Timestamp>,
        progress: &dyn Progress,
    ) -> Result<(ApiToken, String)> {
        let mut random = [0; 24];
        getrandom::fill(&mut random).map_err(|cause| {
            Error::new(ErrorKind::Io, "the system gave no random bytes")
                .caused_by(cause)
                .hint("try again")
        })?;
        let secret = format!("{MARK}{}", hex::encode(random));
        let name = name.unwrap_or_else(|| "reader".to_owned());
        let created_at = Timestamp::from_second(Timestamp::now().as_second()).unwrap_or_default();
        let (prefix, digest) = (secret[..PREFIX_LENGTH].to_owned(), Digest::of(&secret));
        let token = ApiToken { name, prefix, digest, rights, created_at, expires_at };
        self.update(progress, |tokens| {
            // A write whose answer was lost is tried again.
            tokens.retain(|other| other.digest != token.digest);
            tokens.push(token.clone());
            Ok(())
        })?;
        Ok((token, secret))
    }

    /// Removes the one token that `which` names: by prefix, by name, or as the secret itself.
    pub(crate) fn revoke(&self, which: &str, progress: &dyn Progress) -> Result<ApiToken> {
        self.read()?;
        let is_meant = |token: &ApiToken| {
            token.prefix == which || token.name == which || token.digest == Digest::of(which)
        };
        let length = if which.starts_with(MARK) { PREFIX_LENGTH } else { usize::MAX };
        let shown: String = which.chars().take(length).collect();
        self.update(progress, |tokens| {
            let found: Vec<_> = (0..tokens.len()).filter(|at| is_meant(&tokens[*at])).collect();
            if let [only] = found[..] {
                return Ok(tokens.remove(only));
            }
            let message = format!("`{shown}` names {} tokens in `{}`", found.len(), self.place);
            Err(Error::input(message).hint("give a prefix from `kerpin index token list`"))
        })
    }

    fn update<T>(
        &self,
        progress: &dyn Progress,
        change: impl Fn(&mut Vec<ApiToken>) -> Result<T>,
    ) -> Result<T> {
        let mut outcome = Err(Error::input("could not write the tokens"));
        self.place.rewrite(progress, |old| {
            let mut token = old.as_ref().map(parse).transpose()?.unwrap_or_default();
            outcome = Ok(change(&mut token)?);
            toml::to_string(&TokenDocument { version: VERSION, token })
                .map_err(|cause| Error::input("could not write the tokens").caused_by(cause))
        })?;
        outcome
    }
}
