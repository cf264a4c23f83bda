//! The `SYSAND_CRED_*` variables.

use std::collections::BTreeMap;

use super::credential::{Credential, CredentialSource, Secret, UrlScope};
use crate::{Error, Result};

pub(super) const PREFIX: &str = "SYSAND_CRED_";
pub(super) const BEARER: &str = "_BEARER_TOKEN";
pub(super) const USER: &str = "_BASIC_USER";
pub(super) const PASSWORD: &str = "_BASIC_PASS";

#[derive(Default)]
pub(crate) struct Variables {
    pub(crate) credentials: Vec<Credential>,
    /// The URLs that get nothing because their secret is empty, as in the CI of a fork, and its variable.
    pub(super) empty: Vec<(UrlScope, String)>,
}

impl Variables {
    pub(crate) fn read() -> Result<Self> {
        let text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        };
        let all: BTreeMap<_, _> = std::env::vars_os()
            .filter_map(text)
            .filter(|(name, _)| name.starts_with(PREFIX))
            .collect();
        let is_set = |name: &str| all.get(name).is_some_and(|value| !value.trim().is_empty());
        let mut variables = Self::default();
        for (name, value) in all.iter().filter(|(name, _)| is_set(name)) {
            match [BEARER, USER, PASSWORD].iter().find_map(|suffix| name.strip_suffix(suffix)) {
                Some(group) if is_set(group) => {}
                Some(group) => {
                    return Err(Error::input(format!("`{name}` is set, but `{group}` is not")).hint(format!(
                        "set `{group}` to the URLs that it is for, such as `https://index.example/**`"
                    )));
                }
                None => variables.add(name, value, &all)?,
            }
        }
        Ok(variables)
    }

    fn add(&mut self, name: &str, pattern: &str, all: &BTreeMap<String, String>) -> Result<()> {
        let part = |suffix: &str| all.get(&format!("{name}{suffix}"));
        let filled = |suffix| part(suffix).filter(|value| !value.trim().is_empty());
        let scope = UrlScope::glob(name, pattern)?;
        let secret = match (filled(BEARER), filled(PASSWORD)) {
            (Some(token), _) => Secret::Bearer(token.trim().to_owned()),
            // Windows' shells cannot set an empty variable, so a user that is unset is an empty one.
            (None, Some(password)) => Secret::Basic {
                user: part(USER).cloned().unwrap_or_default(),
                password: password.clone(),
            },
            (None, None) => {
                let Some(suffix) =
                    [BEARER, PASSWORD].into_iter().find(|suffix| part(suffix).is_some())
                else {
                    return Err(Error::input(format!(
                        "`{name}` is set, but has no complete secret"
                    ))
                    .hint(format!(
                        "set `{name}{BEARER}`, or both `{name}{USER}` and `{name}{PASSWORD}`"
                    )));
                };
                self.empty.push((scope, format!("{name}{suffix}")));
                return Ok(());
            }
        };
        self.credentials.push(Credential {
            scope,
            secret,
            source: CredentialSource::Variable(name.to_owned()),
        });
        Ok(())
    }
}
