//! Reads and writes `credentials.toml`, which only the user can read. For each login, the file
//! contains the token, or records that the token is in the keyring.

use std::path::PathBuf;

use etcetera::BaseStrategy;
use serde::{Deserialize, Serialize};

use super::credential::{Credential, CredentialSource, Secret};
use crate::fs::{self, AtomicFile, DirectoryLock, LockPurpose, Text};
use crate::{Error, Progress, Result};

const VERSION: u32 = 1;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct LoginFile {
    version: u32,
    #[serde(default)]
    pub(crate) login: Vec<Login>,
    /// These logins have a separate list, so that versions without keyring support ignore them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) keyring_login: Vec<KeyringLogin>,
}

impl LoginFile {
    pub(crate) fn is_in_keyring(&self, index: &str) -> bool {
        self.keyring_login.iter().any(|login| login.index == index)
    }

    pub(crate) fn remove(&mut self, index: &str) {
        self.login.retain(|login| login.index != index);
        self.keyring_login.retain(|login| login.index != index);
    }
}

/// A login whose token is in the keyring. Its URLs are stored in the file, so that Kerpin reads
/// the keyring only for requests that the login applies to.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct KeyringLogin {
    pub(crate) index: String,
    pub(crate) prefixes: Vec<String>,
    /// Whether the index allowed anonymous reads at login. If so, Kerpin sends reads without the
    /// token until the index rejects a read.
    pub(crate) is_open: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Login {
    pub(crate) index: String,
    /// The URL prefixes that receive the token: the index's URL, and the roots that it advertised.
    pub(crate) prefixes: Vec<String>,
    pub(crate) token: String,
}

impl Login {
    pub(crate) fn credentials(&self) -> impl Iterator<Item = Credential> {
        let secret = || Secret::Bearer(self.token.clone());
        self.prefixes.iter().map(move |url| {
            Credential::under(url.clone(), secret(), CredentialSource::Login(self.index.clone()))
        })
    }
}

pub(crate) fn path() -> Option<PathBuf> {
    let directories = etcetera::base_strategy::choose_native_strategy().ok()?;
    Some(
        if cfg!(target_os = "macos") { directories.data_dir() } else { directories.config_dir() }
            .join("kerpin")
            .join("credentials.toml"),
    )
}

pub(crate) fn read() -> Result<LoginFile> {
    let Some((path, text)) = path()
        .map(|path| Text::read(&path).map(|text| text.map(|text| (path, text))))
        .transpose()?
        .flatten()
    else {
        return Ok(LoginFile::default());
    };
    // An empty file is valid, because a container may need a placeholder file to mount.
    if text.as_str().trim().is_empty() {
        return Ok(LoginFile::default());
    }
    // The parser's message is dropped, because it may quote a token.
    let unreadable = |why: &str| {
        Error::input(format!("`{}` {why}", path.display()))
            .hint("delete the file, and run `kerpin auth login INDEX_URL` for each of your indexes")
    };
    match toml::from_str::<LoginFile>(text.as_str())
        .map_err(|_| unreadable("is not a valid credentials file"))?
    {
        file if file.version > VERSION => Err(unreadable("was written by a newer Kerpin")),
        file => Ok(file),
    }
}

/// Applies `change` to the stored logins, while holding a lock that excludes other processes.
pub(crate) fn update(progress: &dyn Progress, change: impl FnOnce(&mut LoginFile)) -> Result<()> {
    let path = path().ok_or_else(|| {
        Error::input("could not store the login, because there is no home directory")
            .hint("use the `SYSAND_CRED_*` environment variables instead")
    })?;
    let directory = path.parent().unwrap_or(&path);
    fs::create_dir(directory)?;
    fs::set_mode(directory, 0o700);
    let _lock = DirectoryLock::acquire(directory, LockPurpose::Write, progress)?;
    let mut file = LoginFile { version: VERSION, ..read()? };
    change(&mut file);
    let text = toml::to_string(&file).map_err(|_| Error::input("could not write the logins"))?;
    AtomicFile::with_mode(&path, 0o600)?.with_contents(text.as_bytes())?.commit()
}
