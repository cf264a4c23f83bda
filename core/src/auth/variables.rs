//! Reads credentials from the `SYSAND_CRED_*` environment variables.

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
    /// The URL patterns whose secret is empty, each with the name of the empty variable. This is
    /// common in CI jobs for a fork. No credentials are sent to these URLs.
    pub(super) empty: Vec<(UrlScope, String)>,
}

impl Variables {
    pub(crate) fn read() -> Result<Self> {
        let to_utf8 = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        };
        let all: BTreeMap<_, _> = std::env::vars_os()
            .filter_map(to_utf8)
            .filter(|(name, _)| name.starts_with(PREFIX))
            .collect();
        let is_set = |name: &str| all.get(name).is_some_and(|value| !value.trim().is_empty());
        let mut variables = Self::default();
        for (name, value) in all.iter().filter(|(name, _)| is_set(name)) {
            match [BEARER, USER, PASSWORD].iter().find_map(|suffix| name.strip_suffix(suffix)) {
                Some(group) if is_set(group) => {}
                Some(group) => {
                    return Err(Error::input(format!("`{name}` is set, but `{group}` is not"))
                        .hint(format!(
                            "set `{group}` to a pattern for the URLs that need the credentials, \
                         such as `https://index.example/**`"
                        )));
                }
                None => variables.add(name, value, &all)?,
            }
        }
        Ok(variables)
    }

    fn add(&mut self, name: &str, pattern: &str, all: &BTreeMap<String, String>) -> Result<()> {
        let part = |suffix: &str| all.get(&format!("{name}{suffix}"));
        let non_empty = |suffix| part(suffix).filter(|value| !value.trim().is_empty());
        let scope = UrlScope::glob(name, pattern)?;
        let secret = match (non_empty(BEARER), non_empty(PASSWORD)) {
            (Some(token), _) => Secret::Bearer(token.trim().to_owned()),
            // Windows shells cannot set an empty variable, so an unset user name counts as empty.
            (None, Some(password)) => Secret::Basic {
                user: part(USER).cloned().unwrap_or_default(),
                password: password.clone(),
            },
            (None, None) => {
                let Some(suffix) =
                    [BEARER, PASSWORD].into_iter().find(|suffix| part(suffix).is_some())
                else {
                    return Err(Error::input(format!(
                        "`{name}` is set, but its token or password is missing"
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
