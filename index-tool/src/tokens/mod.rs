//! Manages the tokens that a server accepts.
//!
//! Only a token's digest and prefix are stored, and the token file is never inside the index.

mod cache;
mod secret;
mod sessions;
mod storage;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use kerpin_core::internal::fs::{Keys, Text};
use kerpin_core::internal::model::shell_word;
use kerpin_core::{Digest, Error, NetworkSettings, Progress, Result};
use serde::{Deserialize, Serialize};

use self::cache::{CACHE_DURATION, CachedFile};
use self::secret::{PREFIX_LENGTH, TOKEN_MARKER, new_secret};
use self::storage::Storage;
use crate::access::{Rights, Scope, TokenDetails};
use crate::audit_log::{Actor, ActorKind};

pub(crate) use secret::without_tokens;
pub(crate) use sessions::{NotStarted, Session, SessionFile, Usage, UsedToken};

/// The version of a file in which no token has a read limit.
const FIRST_VERSION: u32 = 1;
/// The version of a file with read limits. An older Kerpin rejects this version, and so cannot give
/// a limited token access to everything.
const VERSION_WITH_LIMITS: u32 = 2;

const TOKEN_KEYS: Keys =
    Keys::plain("name prefix digest publishers projects read created_at expires_at");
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
    /// The publishers whose projects the token may publish.
    publishers: Vec<String>,
    /// The single projects that the token may publish. An older Kerpin ignores this field, and so
    /// grants no access to these projects.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    projects: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    read: Option<Scope>,
    pub(crate) created_at: Timestamp,
    pub(crate) expires_at: Option<Timestamp>,
}

impl ApiToken {
    pub(crate) fn actor(&self) -> Actor {
        Actor::new(ActorKind::Token, &self.name).with_id(&self.prefix)
    }

    pub(crate) fn details(&self) -> TokenDetails {
        let (name, prefix) = (self.name.clone(), self.prefix.clone());
        TokenDetails { name, prefix, expires_at: self.expires_at, lacks_second_factor: false }
    }

    pub(crate) fn rights(&self) -> Rights {
        let mut publish = Scope::default();
        for name in self.publishers.iter().chain(&self.projects) {
            publish.add(name);
        }
        Rights::new(publish, self.read.clone())
    }

    pub(crate) fn is_expired(&self) -> bool {
        self.expires_at.is_some_and(|expiry| expiry <= Timestamp::now())
    }
}

pub(crate) struct TokenFile {
    file: CachedFile<Vec<ApiToken>>,
}

/// Returns the current time, in whole seconds.
pub(crate) fn now() -> Timestamp {
    Timestamp::from_second(Timestamp::now().as_second()).unwrap_or_default()
}

fn parse(text: &Text) -> Result<Vec<ApiToken>> {
    let document: TokenDocument =
        if text.as_str().trim().is_empty() { TokenDocument::default() } else { text.toml()? };
    if document.version > VERSION_WITH_LIMITS {
        let message = format!("`{}` was written by a newer Kerpin", text.origin());
        return Err(Error::input(message).hint("upgrade Kerpin"));
    }
    if version_for(&document.token) > document.version.max(FIRST_VERSION) {
        let message =
            format!("`{}` has a `read` limit, which its version does not allow", text.origin());
        return Err(Error::input(message).hint(format!(
            "write `version = {VERSION_WITH_LIMITS}` in the file, so that an older Kerpin cannot ignore the limit"
        )));
    }
    Ok(document.token)
}

/// Returns the lowest version of the file that can store `tokens`.
fn version_for(tokens: &[ApiToken]) -> u32 {
    if tokens.iter().any(|token| token.read.is_some()) {
        VERSION_WITH_LIMITS
    } else {
        FIRST_VERSION
    }
}

impl TokenFile {
    pub(crate) fn at(address: &Path, network: &NetworkSettings) -> Result<Self> {
        Ok(Self { file: CachedFile::new(Storage::outside_any_index(address, network)?, parse) })
    }

    /// Returns the file of the sessions that belong to the same servers as these tokens.
    pub(crate) fn sessions(&self) -> SessionFile {
        SessionFile::beside(&self.file.storage)
    }

    /// Returns the `kerpin index token` command with `arguments` for this file, for use in a hint.
    fn command(&self, arguments: &str) -> String {
        format!(
            "kerpin index token {arguments} --tokens {}",
            shell_word(&self.file.storage.to_string())
        )
    }

    /// Warns about unknown keys. A misspelled `expires_at` would make a token valid forever.
    pub(crate) fn warn_about_unknown_keys(&self, progress: &dyn Progress) {
        if let Ok(Some(text)) = self.file.storage.read() {
            FILE_KEYS.warn_in_toml(&text, progress);
        }
    }

    /// Returns the tokens. A local file is read on every call, so that revocation is immediate.
    pub(crate) fn read(&self) -> Result<Arc<Vec<ApiToken>>> {
        self.read_within(if self.file.storage.is_remote() {
            CACHE_DURATION
        } else {
            Duration::ZERO
        })
    }

    fn read_within(&self, max_age: Duration) -> Result<Arc<Vec<ApiToken>>> {
        self.file.read(max_age)?.ok_or_else(|| {
            let create = self.command("create --publisher PUBLISHER");
            Error::input(format!("`{}` does not exist", self.file.storage))
                .hint(format!("check the path, or create the file with `{create}`"))
        })
    }

    /// Creates the file without any token, unless the file exists.
    pub(crate) fn create_if_missing(&self, progress: &dyn Progress) -> Result<()> {
        let empty = format!("version = {FIRST_VERSION}\n");
        self.file.storage.rewrite(progress, |old| Ok(old.is_none().then(|| empty.clone())))
    }

    /// Returns the token that has this secret, even if the token has expired.
    pub(crate) fn find(&self, secret: &str) -> Result<Option<ApiToken>> {
        // The comparison uses digests, so its timing reveals nothing about a secret.
        let digest = Digest::of(secret);
        let find_in = |tokens: Arc<Vec<ApiToken>>| {
            tokens.iter().find(|token| token.digest == digest).cloned()
        };
        match find_in(self.read()?) {
            // The token may have been created after the cached list was read.
            None if self.file.storage.is_remote() && secret.starts_with(TOKEN_MARKER) => {
                self.read_within(Duration::ZERO).map(find_in)
            }
            found => Ok(found),
        }
    }

    /// Creates a token, and returns it with its secret. The secret is not stored.
    pub(crate) fn create(
        &self,
        name: Option<String>,
        rights: &Rights,
        expires_at: Option<Timestamp>,
        progress: &dyn Progress,
    ) -> Result<(ApiToken, String)> {
        let (secret, prefix) = new_secret::<24>()?;
        let name = name.unwrap_or_else(|| "reader".to_owned());
        let (created_at, digest) = (now(), Digest::of(&secret));
        let token = ApiToken {
            name,
            prefix,
            digest,
            publishers: rights.publish.publishers(),
            projects: rights.publish.projects(),
            read: rights.read_limit().cloned(),
            created_at,
            expires_at,
        };
        self.update(progress, |tokens| {
            // If the response to a write was lost, the retry must not add the token twice.
            if tokens.iter().all(|other| other.digest != token.digest) {
                tokens.push(token.clone());
            }
            Ok(())
        })?;
        Ok((token, secret))
    }

    /// Removes the token whose prefix, name or secret is `selector`. Exactly one token must match.
    pub(crate) fn revoke(&self, selector: &str, progress: &dyn Progress) -> Result<ApiToken> {
        self.read()?;
        let is_match = |token: &ApiToken| {
            token.prefix == selector
                || token.name == selector
                || token.digest == Digest::of(selector)
        };
        let length = if selector.starts_with(TOKEN_MARKER) { PREFIX_LENGTH } else { usize::MAX };
        let shown: String = selector.chars().take(length).collect();
        let mut revoked = None::<ApiToken>;
        self.update(progress, |tokens| {
            // If the response to a write was lost, the retry finds that the token is already gone.
            if let Some(token) = &revoked {
                tokens.retain(|other| other.digest != token.digest);
                return Ok(token.clone());
            }
            let found: Vec<_> = (0..tokens.len()).filter(|at| is_match(&tokens[*at])).collect();
            if let [only] = found[..] {
                return Ok(revoked.insert(tokens.remove(only)).clone());
            }
            let message = match found.len() {
                0 => format!("no token in `{}` matches `{shown}`", self.file.storage),
                count => format!("{count} tokens in `{}` match `{shown}`", self.file.storage),
            };
            let hint = format!("use one of the prefixes that `{}` shows", self.command("list"));
            let error = Error::input(message).hint(hint);
            let has_sessions = found.is_empty() && self.sessions().has_any(selector);
            Err(if has_sessions {
                error.hint("to end the sessions that match, add `--sessions`")
            } else {
                error
            })
        })
    }

    /// Ends the sessions that `selector` names, and returns their number. At least one must match.
    pub(crate) fn revoke_sessions(&self, selector: &str, progress: &dyn Progress) -> Result<usize> {
        self.read()?;
        match self.sessions().revoke(selector, progress)? {
            0 => Err(Error::input(format!("no session matches `{}`", without_tokens(selector)))
                .hint(format!(
                    "to see who is signed in, run `{}`",
                    self.command("list --sessions")
                ))),
            count => Ok(count),
        }
    }

    fn update<T>(
        &self,
        progress: &dyn Progress,
        mut change: impl FnMut(&mut Vec<ApiToken>) -> Result<T>,
    ) -> Result<T> {
        let mut outcome = Err(Error::input("could not write the token file"));
        self.file.storage.rewrite(progress, |old| {
            let mut token = old.as_ref().map(parse).transpose()?.unwrap_or_default();
            let count = token.len();
            outcome = Ok(change(&mut token)?);
            // Every change adds or removes a token, unless an earlier attempt has already done so.
            if token.len() == count {
                return Ok(None);
            }
            toml::to_string(&TokenDocument { version: version_for(&token), token })
                .map(Some)
                .map_err(|cause| Error::input("could not write the token file").caused_by(cause))
        })?;
        outcome
    }
}
