//! The file of logins, which only the user can read. It holds each token, or says that the keyring does.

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
    /// In a list of their own, which a Kerpin that knows no keyring passes over.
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

/// All of a login but its token, so that the keyring is asked only for URLs that it is for.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct KeyringLogin {
    pub(crate) index: String,
    pub(crate) prefixes: Vec<String>,
    /// Whether the index could be read without the token. Reads then go without until one is refused.
    pub(crate) is_open: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Login {
    pub(crate) index: String,
    /// What a URL has to start with to get the token: the index, and the roots that it advertised.
    pub(crate) prefixes: Vec<String>,
    pub(crate) token: String,
}

impl Login {
    pub(crate) fn credentials(&self) -> impl Iterator<Item = Credential> {
        let secret = || Secret::Bearer(self.token.clone());
        self.prefixes
            .iter()
            .map(move |url| Credential::under(url.clone(), secret(), CredentialSource::Login))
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
    // An empty file is what a container needs to mount.
    if text.as_str().trim().is_empty() {
        return Ok(LoginFile::default());
    }
    // The parser's message is dropped, because it may quote a token.
    let unreadable = |why: &str| {
        Error::input(format!("`{}` {why}", path.display()))
            .hint("delete it, and run `kerpin auth login` again")
    };
    match toml::from_str::<LoginFile>(text.as_str())
        .map_err(|_| unreadable("is not a valid file of logins"))?
    {
        file if file.version > VERSION => Err(unreadable("was written by a newer Kerpin")),
        file => Ok(file),
    }
}

/// Changes the stored logins, under a lock against other processes.
pub(crate) fn update(progress: &dyn Progress, change: impl FnOnce(&mut LoginFile)) -> Result<()> {
    let path = path().ok_or_else(|| {
        Error::input("there is no home directory to keep a login in")
            .hint("use the `SYSAND_CRED_*` variables instead")
    })?;
    let directory = path.parent().unwrap_or(&path);
    fs::create_dir(directory)?;
    fs::set_mode(directory, 0o700);
    let _lock = DirectoryLock::acquire(directory, LockPurpose::Write, progress)?;
    let mut file = LoginFile { version: VERSION, ..read()? };
    change(&mut file);
    let text = toml::to_string(&file).map_err(|_| Error::input("could not write the logins"))?;
    AtomicFile::with_mode(&path, 0o600)?.holding(text.as_bytes())?.commit()
}
