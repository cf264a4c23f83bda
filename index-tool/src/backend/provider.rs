//! Handles the differences between S3 and Azure: configuring a client from the standard environment
//! variables, and describing the client's errors.

use std::sync::Arc;
use std::time::Duration;

use http::{HeaderValue, Uri};
use kerpin_core::internal::fs::IoContext;
use kerpin_core::internal::model::redact_urls;
use kerpin_core::{Error, ErrorKind, NetworkSettings, Result};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::{Certificate, ClientOptions, ObjectStore, RetryConfig};

const RETRIES: usize = 5;
const RETRY_FOR: Duration = Duration::from_secs(30);
const MISSING_BUCKET: [&str; 2] = ["NoSuchBucket", "ContainerNotFound"];
const ENDPOINTS: [&str; 3] = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Provider {
    S3,
    Azure,
}

impl Provider {
    /// Creates a client for `bucket`, without sending any request.
    pub(super) fn client(
        self,
        bucket: &str,
        network: &NetworkSettings,
    ) -> Result<Arc<dyn ObjectStore>> {
        match self {
            Self::S3 => s3(bucket, network),
            Self::Azure => azure(bucket, network),
        }
    }

    /// Converts a client error. Only the response's status and error code are shown, because the
    /// body can contain keys and signatures.
    pub(super) fn failure(self, message: String, cause: &object_store::Error) -> Error {
        let text = cause.to_string();
        if text.contains("/latest/api/token") || text.contains("/metadata/identity/") {
            return Error::new(ErrorKind::Unauthorized, message)
                .detail("no credentials are set, and this machine has no role that provides any")
                .hint(self.credentials_hint());
        }
        let Some((status, code)) = response_of(cause) else {
            let error = Error::new(ErrorKind::Network, message).detail(root_cause(cause));
            if text.contains("redirect") {
                return error.hint(self.address_hint());
            }
            return error
                .hint(self.address_hint())
                .hint("check the network connection and any proxy");
        };
        let (kind, hint) = if MISSING_BUCKET.contains(&&*code) {
            (ErrorKind::Network, self.address_hint())
        } else if code == "RequestTimeTooSkewed" {
            (ErrorKind::Unauthorized, "set this machine's clock to the correct time")
        } else if status.starts_with("401") || status.starts_with("403") || code.contains("Token") {
            let hint = "check that the credentials may get and list objects, and also put and \
                        delete objects if the command changes the index";
            (ErrorKind::Unauthorized, hint)
        } else if status.starts_with("501") {
            (ErrorKind::Network, "use an object store that supports conditional writes")
        } else if status.starts_with('5') || status.starts_with("429") {
            (ErrorKind::Network, "run the command again, which also completes any partial change")
        } else {
            (ErrorKind::Network, self.address_hint())
        };
        let code = if code.is_empty() { code } else { format!(" ({code})") };
        Error::new(kind, message)
            .detail(format!("the object store returned {status}{code}"))
            .hint(hint)
    }

    fn credentials_hint(self) -> &'static str {
        match self {
            Self::S3 => {
                "set `AWS_ACCESS_KEY_ID` and `AWS_SECRET_ACCESS_KEY` (`aws configure \
                 export-credentials --format env` prints a profile's values)"
            }
            Self::Azure => "set `AZURE_STORAGE_ACCOUNT_NAME` and `AZURE_STORAGE_ACCOUNT_KEY`",
        }
    }

    fn address_hint(self) -> &'static str {
        match self {
            Self::S3 => "check the bucket's name, `AWS_REGION`, and any `AWS_ENDPOINT_URL`",
            Self::Azure => "check the container's name, and `AZURE_STORAGE_ACCOUNT_NAME`",
        }
    }
}

/// Whether `address` starts with `s3://` or `az://`.
pub(crate) fn is_bucket_address(address: &str) -> bool {
    split_scheme(address).is_some()
}

pub(super) fn split_scheme(address: &str) -> Option<(Provider, &str)> {
    let (scheme, rest) = address.trim().split_once("://")?;
    match scheme.to_ascii_lowercase().as_str() {
        "s3" => Some((Provider::S3, rest)),
        "az" => Some((Provider::Azure, rest)),
        _ => None,
    }
}

/// Returns the value of an environment variable, or `None` if it is unset or empty.
///
/// The value is trimmed, because a secret that was read from a file often ends with a newline.
fn env_var(name: &str) -> Option<String> {
    let value = std::env::var(name).ok()?.trim().to_owned();
    (!value.is_empty()).then_some(value)
}

fn is_on(name: &str) -> bool {
    env_var(name)
        .is_some_and(|value| ["1", "true", "on", "yes", "y"].contains(&&*value.to_lowercase()))
}

/// Returns the environment variables that start with `prefix` and that the client recognizes.
fn settings<K: std::str::FromStr>(prefix: &str) -> Result<Vec<(K, String)>> {
    let mut settings = Vec::new();
    for name in std::env::vars_os().filter_map(|(name, _)| name.into_string().ok()) {
        if name.starts_with(prefix)
            && let (Ok(key), Some(value)) = (name.to_ascii_lowercase().parse(), env_var(&name))
        {
            // The client panics if it puts such a value into a header or a URL.
            let is_in_url = name.ends_with("REGION") || name.ends_with("ACCOUNT_NAME");
            if value.contains(char::is_control) || is_in_url && !is_plain_name(&value) {
                let message = format!("`{name}` contains an invalid character");
                return Err(Error::input(message)
                    .hint("set the environment variable again, without any extra characters"));
            }
            settings.push((key, value));
        }
    }
    Ok(settings)
}

pub(super) fn is_plain_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|it| it.is_ascii_alphanumeric() || "-._".contains(it))
}

fn s3(bucket: &str, network: &NetworkSettings) -> Result<Arc<dyn ObjectStore>> {
    check_endpoint(&ENDPOINTS, "AWS_ALLOW_HTTP")?;
    let sources = [
        "AWS_ACCESS_KEY_ID",
        "AWS_WEB_IDENTITY_TOKEN_FILE",
        "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
        "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    ];
    let has_credentials = sources.into_iter().any(|name| env_var(name).is_some());
    // Without credentials, the client falls back to the machine's role. These two environment
    // variables show that the user does not want that role.
    let wants_no_role = env_var("AWS_PROFILE").is_some() || is_on("AWS_EC2_METADATA_DISABLED");
    if !has_credentials && wants_no_role && !is_on("AWS_SKIP_SIGNATURE") {
        let message = "`AWS_ACCESS_KEY_ID` is not set, and Kerpin does not read AWS profiles";
        let error = Error::new(ErrorKind::Unauthorized, message);
        return Err(error.hint(Provider::S3.credentials_hint()));
    }
    let mut builder = AmazonS3Builder::new().with_client_options(client_options(network)?);
    for (key, value) in settings::<AmazonS3ConfigKey>("AWS_")? {
        if key != AmazonS3ConfigKey::DefaultRegion || env_var("AWS_REGION").is_none() {
            builder = builder.with_config(key, value);
        }
    }
    // Not every S3-compatible store supports bulk deletion.
    let builder = builder.with_config(AmazonS3ConfigKey::DisableBulkDelete, "true");
    let built = builder.with_bucket_name(bucket).with_retry(retries()).build();
    Ok(Arc::new(built.map_err(|cause| configuration_error(&cause, Provider::S3))?))
}

fn azure(container: &str, network: &NetworkSettings) -> Result<Arc<dyn ObjectStore>> {
    check_endpoint(&["AZURE_STORAGE_ENDPOINT", "AZURE_ENDPOINT"], "AZURE_ALLOW_HTTP")?;
    let mut builder = MicrosoftAzureBuilder::new().with_client_options(client_options(network)?);
    for (key, value) in settings::<AzureConfigKey>("AZURE_")? {
        builder = builder.with_config(key, value);
    }
    if let Some(endpoint) = env_var("IDENTITY_ENDPOINT") {
        builder = builder.with_msi_endpoint(endpoint);
    }
    let built = builder.with_container_name(container).with_retry(retries()).build();
    Ok(Arc::new(built.map_err(|cause| configuration_error(&cause, Provider::Azure))?))
}

fn configuration_error(cause: &object_store::Error, provider: Provider) -> Error {
    let cause = std::error::Error::source(cause).unwrap_or(cause);
    Error::input(cause.to_string()).hint(provider.credentials_hint())
}

fn check_endpoint(names: &[&str], allow_http: &str) -> Result<()> {
    let Some((name, value)) = names.iter().find_map(|name| Some((name, env_var(name)?))) else {
        return Ok(());
    };
    let is_plain = url::Url::parse(&value).is_ok() && !value.contains(['@', '?', '#']);
    match value.parse::<Uri>().ok().filter(|_| is_plain).as_ref().and_then(Uri::scheme_str) {
        Some("https") => Ok(()),
        Some("http") if is_on(allow_http) => Ok(()),
        Some("http") => Err(Error::input(format!(
            "`{name}` uses plain HTTP, so others could read and change the traffic"
        ))
        .hint(format!("use `https://`, or set `{allow_http}=true`"))),
        _ => Err(Error::input(format!("`{name}` is not a valid endpoint URL"))
            .hint("use the form `https://storage.example:9000`, with no user name or query")),
    }
}

fn retries() -> RetryConfig {
    RetryConfig { max_retries: RETRIES, retry_timeout: RETRY_FOR, ..RetryConfig::default() }
}

/// Returns the options for the HTTP client.
///
/// A request has no total timeout, because an archive may be large. The read timeout is long,
/// because it also runs while an archive is being uploaded.
fn client_options(network: &NetworkSettings) -> Result<ClientOptions> {
    let mut options = ClientOptions::new()
        .with_user_agent(HeaderValue::from_static(concat!("kerpin/", env!("CARGO_PKG_VERSION"))))
        .with_connect_timeout(network.timeout)
        .with_read_timeout(network.timeout.saturating_mul(10))
        .with_timeout_disabled();
    for name in ["AWS_CA_BUNDLE", "SSL_CERT_FILE"] {
        let Some(path) = env_var(name) else { continue };
        let pem = std::fs::read(&path).at("read", path.as_ref())?;
        let certificates = Certificate::from_pem_bundle(&pem).map_err(|_| {
            Error::input(format!("`{path}` (`{name}`) does not contain valid certificates"))
                .hint(format!("set `{name}` to the path of a PEM file"))
        })?;
        options = certificates.into_iter().fold(options, ClientOptions::with_root_certificate);
    }
    Ok(options)
}

/// Returns a response's status, and its error code or an empty string.
///
/// Both are parsed from the error message, because the client does not expose them otherwise.
fn response_of(cause: &object_store::Error) -> Option<(String, String)> {
    let text = cause.to_string();
    let status = text.split_once("status code: ")?.1.split(':').next()?.to_owned();
    let code = text.split_once("<Code>").and_then(|(_, rest)| rest.split_once('<'));
    Some((status, code.unwrap_or_default().0.to_owned()))
}

pub(super) fn is_absent_object(cause: &object_store::Error) -> bool {
    matches!(cause, object_store::Error::NotFound { .. })
        && !response_of(cause).is_some_and(|(_, code)| MISSING_BUCKET.contains(&&*code))
}

fn root_cause(cause: &object_store::Error) -> String {
    let mut deepest: &dyn std::error::Error = cause;
    while let Some(deeper) = deepest.source() {
        deepest = deeper;
    }
    let text = deepest.to_string();
    redact_urls(text.split(['<', '\n']).next().unwrap_or_default()).into()
}
