//! Reads a bucket's settings from environment variables, and rejects incomplete credentials.
//!
//! The object store's client ignores incomplete credentials, and asks the machine's metadata service
//! instead. It would then act with the machine's role, which the user did not choose.

use std::collections::BTreeMap;
use std::str::FromStr;

use http::Uri;
use kerpin_core::{Error, ErrorKind, Result};

pub(super) const S3_CREDENTIALS_HINT: &str = "set `AWS_ACCESS_KEY_ID` and `AWS_SECRET_ACCESS_KEY` \
    (`aws configure export-credentials --format env` prints a profile's values)";
pub(super) const AZURE_CREDENTIALS_HINT: &str =
    "set `AZURE_STORAGE_ACCOUNT_NAME` and `AZURE_STORAGE_ACCOUNT_KEY`";

/// The environment variables that have a value.
pub(super) struct Environment(BTreeMap<String, String>);

impl Environment {
    pub(super) fn of_process() -> Self {
        let text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        };
        Self::new(std::env::vars_os().filter_map(text))
    }

    fn new(variables: impl Iterator<Item = (String, String)>) -> Self {
        let mut values = BTreeMap::new();
        for (name, value) in variables {
            let name = if cfg!(windows) { name.to_ascii_uppercase() } else { name };
            // A secret that was read from a file often ends with a newline.
            if !value.trim().is_empty() {
                values.insert(name, value.trim().to_owned());
            }
        }
        Self(values)
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    pub(super) fn is_on(&self, name: &str) -> bool {
        self.get(name).is_some_and(is_true)
    }

    /// Returns the variables that start with `prefix` and that the client recognizes.
    pub(super) fn settings<K: FromStr>(&self, prefix: &str) -> Result<Vec<(K, &str)>> {
        let mut settings = Vec::new();
        for (name, value) in self.0.iter().filter(|(name, _)| name.starts_with(prefix)) {
            let Ok(key) = name.to_ascii_lowercase().parse() else { continue };
            // The client panics if it puts such a value into a header or a URL.
            let is_in_url = name.ends_with("REGION") || name.ends_with("ACCOUNT_NAME");
            if value.contains(char::is_control) || is_in_url && !is_plain_name(value) {
                return Err(Error::input(format!("`{name}` contains an invalid character"))
                    .hint("set the environment variable again, without any extra characters"));
            }
            settings.push((key, value.as_str()));
        }
        Ok(settings)
    }

    /// Checks the first of the variables `names` that is set.
    pub(super) fn check_endpoint(&self, names: &[&str], allow_http: &str) -> Result<()> {
        let Some((name, value)) = names.iter().find_map(|name| Some((name, self.get(name)?)))
        else {
            return Ok(());
        };
        let is_plain = url::Url::parse(value).is_ok() && !value.contains(['@', '?', '#']);
        match value.parse::<Uri>().ok().filter(|_| is_plain).as_ref().and_then(Uri::scheme_str) {
            Some("https") => Ok(()),
            Some("http") if self.is_on(allow_http) => Ok(()),
            Some("http") => Err(Error::input(format!(
                "`{name}` uses plain HTTP, so others could read and change the traffic"
            ))
            .hint(format!("use `https://`, or set `{allow_http}=true`"))),
            _ => Err(Error::input(format!("`{name}` is not a valid endpoint URL"))
                .hint("use the form `https://storage.example:9000`, with no user name or query")),
        }
    }

    /// Fails if the S3 client would use the machine's role, although the variables show that the
    /// user does not want that role.
    pub(super) fn check_s3_credentials(&self) -> Result<()> {
        let pairs = [
            ("AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"),
            ("AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"),
        ];
        if self.is_on("AWS_SKIP_SIGNATURE")
            || self.has("AWS_ACCESS_KEY_ID")
            || self.has("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI")
            || pairs.iter().any(|(first, second)| self.has(first) && self.has(second))
        {
            return Ok(());
        }
        let message = if let Some((set, missing)) = pairs.iter().find(|(first, _)| self.has(first))
        {
            format!("`{set}` is set, but Kerpin can use it only together with `{missing}`")
        } else if self.has("AWS_PROFILE") {
            "`AWS_ACCESS_KEY_ID` is not set, and Kerpin does not read AWS profiles".to_owned()
        } else if self.is_on("AWS_EC2_METADATA_DISABLED") {
            "`AWS_ACCESS_KEY_ID` is not set, and `AWS_EC2_METADATA_DISABLED` rules out this \
             machine's role"
                .to_owned()
        } else {
            return Ok(());
        };
        Err(Error::new(ErrorKind::Unauthorized, message).hint(S3_CREDENTIALS_HINT))
    }

    /// Fails if the Azure client would use the machine's identity, because the credentials of a
    /// service principal are incomplete.
    pub(super) fn check_azure_credentials(&self) -> Result<()> {
        use object_store::azure::AzureConfigKey as Key;

        // Most of these settings have several names.
        let settings = self.settings::<Key>("AZURE_")?;
        let has = |wanted: Key| settings.iter().any(|(key, _)| *key == wanted);
        let is_on = |wanted: Key| settings.iter().any(|(key, it)| *key == wanted && is_true(it));
        let has_other_credentials = [Key::AccessKey, Key::Token, Key::SasKey].into_iter().any(has)
            || [Key::UseAzureCli, Key::SkipSignature, Key::UseEmulator].into_iter().any(is_on);
        let is_started = has(Key::ClientSecret) || has(Key::FederatedTokenFile);
        if has_other_credentials || !is_started || (has(Key::ClientId) && has(Key::AuthorityId)) {
            return Ok(());
        }
        let message = "the credentials of the service principal are incomplete";
        Err(Error::new(ErrorKind::Unauthorized, message)
            .hint("also set `AZURE_CLIENT_ID` and `AZURE_TENANT_ID`"))
    }
}

pub(super) fn is_true(value: &str) -> bool {
    ["1", "true", "on", "yes", "y"].contains(&&*value.to_lowercase())
}

pub(super) fn is_plain_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|it| it.is_ascii_alphanumeric() || "-._".contains(it))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sets each of the space-separated `names`, after `prefix`, to `true`.
    fn environment(prefix: &str, names: &str) -> Environment {
        Environment::new(
            names.split(' ').map(|name| (format!("{prefix}{name}"), "true".to_owned())),
        )
    }

    #[test]
    fn incomplete_s3_credentials_never_fall_back_to_the_machines_role() {
        for (names, problem) in [
            ("REGION", None),
            ("ACCESS_KEY_ID PROFILE EC2_METADATA_DISABLED CONTAINER_CREDENTIALS_FULL_URI", None),
            ("CONTAINER_CREDENTIALS_RELATIVE_URI EC2_METADATA_DISABLED", None),
            ("CONTAINER_CREDENTIALS_FULL_URI CONTAINER_AUTHORIZATION_TOKEN_FILE PROFILE", None),
            ("WEB_IDENTITY_TOKEN_FILE ROLE_ARN EC2_METADATA_DISABLED", None),
            ("SKIP_SIGNATURE EC2_METADATA_DISABLED", None),
            ("CONTAINER_CREDENTIALS_FULL_URI EC2_METADATA_DISABLED", Some("_TOKEN_FILE`")),
            ("CONTAINER_CREDENTIALS_FULL_URI CONTAINER_AUTHORIZATION_TOKEN", Some("_TOKEN_FILE`")),
            ("WEB_IDENTITY_TOKEN_FILE", Some("`AWS_ROLE_ARN`")),
            ("ROLE_ARN EC2_METADATA_DISABLED", Some("rules out")),
            ("PROFILE", Some("does not read AWS profiles")),
        ] {
            match (environment("AWS_", names).check_s3_credentials(), problem) {
                (Ok(()), None) => {}
                (Err(error), Some(problem)) if error.message().contains(problem) => {}
                (outcome, _) => panic!("{names}: {outcome:?}"),
            }
        }
    }

    #[test]
    fn an_incomplete_service_principal_never_falls_back_to_the_machines_identity() {
        for (names, is_accepted) in [
            ("CLIENT_ID", true),
            ("CLIENT_SECRET CLIENT_ID TENANT_ID", true),
            ("FEDERATED_TOKEN_FILE STORAGE_CLIENT_ID AUTHORITY_ID", true),
            ("CLIENT_SECRET STORAGE_ACCOUNT_KEY", true),
            ("CLIENT_SECRET CLIENT_ID", false),
            ("FEDERATED_TOKEN_FILE TENANT_ID", false),
        ] {
            let outcome = environment("AZURE_", names).check_azure_credentials();
            assert_eq!(outcome.is_ok(), is_accepted, "{names}");
        }
    }
}
