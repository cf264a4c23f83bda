//! The tokens that a server accepts. Only their digests are stored, and never in the index's folder.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use jiff::Timestamp;
use kerpin_core::internal::fs::{
    AtomicFile, FolderLock, Keys, LockPurpose, Text, absolute, create_dir,
};
use kerpin_core::internal::tasks::guard;
use kerpin_core::{Digest, Error, ErrorKind, Iri, Progress, Result};
use serde::{Deserialize, Serialize};

use crate::store::Store;

/// Lets people and secret scanners recognize a token.
const MARK: &str = "kerpin_";
/// How much of a token is kept to tell it by. The rest is 160 random bits, which is why a plain
/// SHA-256 needs no salt or stretching.
const PREFIX_LENGTH: usize = MARK.len() + 8;
const VERSION: u32 = 1;

const TOKEN_KEYS: Keys = Keys::plain("name prefix digest publishers created_at expires_at");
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
    /// Whom it may publish for; nobody if it is read-only.
    pub(crate) publishers: Vec<String>,
    pub(crate) created_at: Timestamp,
    pub(crate) expires_at: Option<Timestamp>,
}

impl ApiToken {
    pub(crate) fn is_expired(&self) -> bool {
        self.expires_at.is_some_and(|expiry| expiry <= Timestamp::now())
    }

    pub(crate) fn may_publish(&self, iri: &Iri) -> bool {
        iri.names().is_some_and(|(publisher, _)| self.publishers.iter().any(|own| own == publisher))
    }
}

pub(crate) struct TokenFile {
    path: PathBuf,
    /// The text last read, and what it said.
    parsed: Mutex<Option<(String, Arc<[ApiToken]>)>>,
}

impl TokenFile {
    pub(crate) fn at(path: &Path) -> Result<Self> {
        let path = absolute(path)?;
        let real = path
            .canonicalize()
            .or_else(|_| path.parent().unwrap_or(&path).canonicalize())
            .unwrap_or_else(|_| path.clone());
        if let Some(index) = real
            .ancestors()
            .find(|folder| Store::open(folder).is_ok_and(|store| store.projects().is_ok()))
        {
            return Err(Error::input(format!(
                "`{}` is inside the index `{}`, where a static server would hand it out",
                path.display(),
                index.display()
            ))
            .hint("keep the tokens in a file outside that folder"));
        }
        Ok(Self { path, parsed: Mutex::default() })
    }

    /// A misspelt `expires_at` would make a token last for ever.
    pub(crate) fn warn_of_misspelt_keys(&self, progress: &dyn Progress) {
        if let Ok(Some(text)) = Text::read(&self.path) {
            FILE_KEYS.warn_in_toml(&text, progress);
        }
    }

    /// Reads the file at every call, which is what makes revoking take effect at once.
    pub(crate) fn read(&self) -> Result<Arc<[ApiToken]>> {
        let missing = || {
            Error::input(format!("`{}` does not exist", self.path.display()))
                .hint("make it with `kerpin index token create`")
        };
        let text = Text::read(&self.path)?.ok_or_else(missing)?;
        let mut parsed = guard(&self.parsed);
        if let Some((_, tokens)) = parsed.as_ref().filter(|(last, _)| last == text.as_str()) {
            return Ok(tokens.clone());
        }
        let document: TokenDocument =
            if text.as_str().trim().is_empty() { TokenDocument::default() } else { text.toml()? };
        if document.version > VERSION {
            let message = format!("`{}` was written by a newer Kerpin", self.path.display());
            return Err(Error::input(message).hint("upgrade Kerpin"));
        }
        Ok(parsed.insert((text.as_str().to_owned(), document.token.into())).1.clone())
    }

    /// The token whose secret this is, even if it has expired.
    pub(crate) fn find(&self, secret: &str) -> Result<Option<ApiToken>> {
        // Comparing digests leaks nothing of a secret through timing.
        let digest = Digest::of(secret);
        Ok(self.read()?.iter().find(|token| token.digest == digest).cloned())
    }

    /// Adds a token, and gives its secret, which is kept nowhere.
    pub(crate) fn create(
        &self,
        name: Option<String>,
        publishers: Vec<String>,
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
        let token = ApiToken {
            name,
            prefix: secret[..PREFIX_LENGTH].to_owned(),
            digest: Digest::of(&secret),
            publishers,
            created_at,
            expires_at,
        };
        self.update(progress, |tokens| {
            tokens.push(token.clone());
            Ok((token, secret))
        })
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
            let message =
                format!("`{shown}` names {} tokens in `{}`", found.len(), self.path.display());
            Err(Error::input(message).hint("give a prefix from `kerpin index token list`"))
        })
    }

    fn update<T>(
        &self,
        progress: &dyn Progress,
        change: impl FnOnce(&mut Vec<ApiToken>) -> Result<T>,
    ) -> Result<T> {
        let folder = self.path.parent().unwrap_or(&self.path);
        create_dir(folder)?;
        let _lock = FolderLock::acquire(folder, LockPurpose::Write, progress)?;
        let exists = self.path.exists();
        let mut document = TokenDocument {
            version: VERSION,
            token: if exists { self.read()?.to_vec() } else { Vec::new() },
        };
        let outcome = change(&mut document.token)?;
        let text = toml::to_string(&document)
            .map_err(|cause| Error::input("could not write the tokens").caused_by(cause))?;
        // An existing file keeps its mode, which may let the server's group read it.
        let file = if exists {
            AtomicFile::create(&self.path)?
        } else {
            AtomicFile::with_mode(&self.path, 0o600)?
        };
        file.holding(text.as_bytes())?.commit().map(|()| outcome)
    }
}
