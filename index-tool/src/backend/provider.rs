//! What differs between S3 and Azure: making a client from the usual variables, and wording its errors.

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
    /// Makes no request yet.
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

    /// An answer can quote keys and signatures, so only its status and code are shown.
    pub(super) fn failure(self, message: String, cause: &object_store::Error) -> Error {
        let text = cause.to_string();
        if text.contains("/latest/api/token") || text.contains("/metadata/identity/") {
            return Error::new(ErrorKind::Unauthorized, message)
                .detail("no credentials are set, and this machine has no role that gives any")
                .hint(self.credentials_hint());
        }
        let Some((status, code)) = answer_of(cause) else {
            let error = Error::new(ErrorKind::Network, message).detail(deepest_cause(cause));
            if text.contains("redirect") {
                return error.hint(self.address_hint());
            }
            return error.hint(format!("{}; then the network, and any proxy", self.address_hint()));
        };
        let (kind, hint) = if MISSING_BUCKET.contains(&&*code) {
            (ErrorKind::Network, self.address_hint())
        } else if code == "RequestTimeTooSkewed" {
            (ErrorKind::Unauthorized, "set this machine's clock")
        } else if status.starts_with("401") || status.starts_with("403") || code.contains("Token") {
            let hint = "check the credentials; reading an index takes the rights to get and list \
                        objects, and changing it those to put and delete them";
            (ErrorKind::Unauthorized, hint)
        } else if status.starts_with("501") {
            (ErrorKind::Network, "use a store that has conditional writes")
        } else if status.starts_with('5') || status.starts_with("429") {
            (ErrorKind::Network, "run the command again, which finishes what it began")
        } else {
            (ErrorKind::Network, self.address_hint())
        };
        let code = if code.is_empty() { code } else { format!(" ({code})") };
        Error::new(kind, message).detail(format!("the store answered {status}{code}")).hint(hint)
    }

    fn credentials_hint(self) -> &'static str {
        match self {
            Self::S3 => {
                "set `AWS_ACCESS_KEY_ID` and `AWS_SECRET_ACCESS_KEY`; `aws configure \
                 export-credentials --format env` prints those of a profile"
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

/// Its value, without the line end that a secret from a file tends to have. An empty one is unset.
fn variable(name: &str) -> Option<String> {
    let value = std::env::var(name).ok()?.trim().to_owned();
    (!value.is_empty()).then_some(value)
}

fn is_on(name: &str) -> bool {
    variable(name)
        .is_some_and(|value| ["1", "true", "on", "yes", "y"].contains(&&*value.to_lowercase()))
}

/// The variables that start with `prefix` and that the client knows.
fn settings<K: std::str::FromStr>(prefix: &str) -> Result<Vec<(K, String)>> {
    let mut settings = Vec::new();
    for name in std::env::vars_os().filter_map(|(name, _)| name.into_string().ok()) {
        if name.starts_with(prefix)
            && let (Ok(key), Some(value)) = (name.to_ascii_lowercase().parse(), variable(&name))
        {
            // The client would panic on putting such a value into a header or a URL.
            let is_in_url = name.ends_with("REGION") || name.ends_with("ACCOUNT_NAME");
            if value.contains(char::is_control) || is_in_url && !is_plain_name(&value) {
                let message = format!("`{name}` holds a character that it cannot have");
                return Err(Error::input(message).hint("set it again, to the value alone"));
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
    let has_credentials = sources.into_iter().any(|name| variable(name).is_some());
    // What is left is the machine's role, which is not what these ask for.
    let wants_no_role = variable("AWS_PROFILE").is_some() || is_on("AWS_EC2_METADATA_DISABLED");
    if !has_credentials && wants_no_role && !is_on("AWS_SKIP_SIGNATURE") {
        let message = "`AWS_ACCESS_KEY_ID` is not set, and profiles are not read";
        let error = Error::new(ErrorKind::Unauthorized, message);
        return Err(error.hint(Provider::S3.credentials_hint()));
    }
    let mut builder = AmazonS3Builder::new().with_client_options(client_options(network)?);
    for (key, value) in settings::<AmazonS3ConfigKey>("AWS_")? {
        if key != AmazonS3ConfigKey::DefaultRegion || variable("AWS_REGION").is_none() {
            builder = builder.with_config(key, value);
        }
    }
    // Not every store that speaks S3 can delete in bulk.
    let builder = builder.with_config(AmazonS3ConfigKey::DisableBulkDelete, "true");
    let built = builder.with_bucket_name(bucket).with_retry(retries()).build();
    Ok(Arc::new(built.map_err(|cause| unusable(&cause, Provider::S3))?))
}

fn azure(container: &str, network: &NetworkSettings) -> Result<Arc<dyn ObjectStore>> {
    check_endpoint(&["AZURE_STORAGE_ENDPOINT", "AZURE_ENDPOINT"], "AZURE_ALLOW_HTTP")?;
    let mut builder = MicrosoftAzureBuilder::new().with_client_options(client_options(network)?);
    for (key, value) in settings::<AzureConfigKey>("AZURE_")? {
        builder = builder.with_config(key, value);
    }
    if let Some(endpoint) = variable("IDENTITY_ENDPOINT") {
        builder = builder.with_msi_endpoint(endpoint);
    }
    let built = builder.with_container_name(container).with_retry(retries()).build();
    Ok(Arc::new(built.map_err(|cause| unusable(&cause, Provider::Azure))?))
}

fn unusable(cause: &object_store::Error, provider: Provider) -> Error {
    let cause = std::error::Error::source(cause).unwrap_or(cause);
    Error::input(cause.to_string()).hint(provider.credentials_hint())
}

fn check_endpoint(names: &[&str], allow_http: &str) -> Result<()> {
    let Some((name, value)) = names.iter().find_map(|name| Some((name, variable(name)?))) else {
        return Ok(());
    };
    let is_plain = url::Url::parse(&value).is_ok() && !value.contains(['@', '?', '#']);
    match value.parse::<Uri>().ok().filter(|_| is_plain).as_ref().and_then(Uri::scheme_str) {
        Some("https") => Ok(()),
        Some("http") if is_on(allow_http) => Ok(()),
        Some("http") => {
            Err(Error::input(format!("`{name}` is plain HTTP, which others can read and change"))
                .hint(format!("use `https://`, or set `{allow_http}=true`")))
        }
        _ => Err(Error::input(format!("`{name}` is not a plain web URL"))
            .hint("write it like `https://storage.example:9000`")),
    }
}

fn retries() -> RetryConfig {
    RetryConfig { max_retries: RETRIES, retry_timeout: RETRY_FOR, ..RetryConfig::default() }
}

/// A whole request has no time limit, since an archive may be large. The limit on silence also runs
/// while one is sent, so it is generous.
fn client_options(network: &NetworkSettings) -> Result<ClientOptions> {
    let mut options = ClientOptions::new()
        .with_user_agent(HeaderValue::from_static(concat!("kerpin/", env!("CARGO_PKG_VERSION"))))
        .with_connect_timeout(network.timeout)
        .with_read_timeout(network.timeout.saturating_mul(10))
        .with_timeout_disabled();
    for name in ["AWS_CA_BUNDLE", "SSL_CERT_FILE"] {
        let Some(path) = variable(name) else { continue };
        let pem = std::fs::read(&path).at("read", path.as_ref())?;
        let certificates = Certificate::from_pem_bundle(&pem).map_err(|_| {
            Error::input(format!("`{path}` (`{name}`) does not hold certificates"))
                .hint("name a PEM file")
        })?;
        options = certificates.into_iter().fold(options, ClientOptions::with_root_certificate);
    }
    Ok(options)
}

/// The status of an answer, and its error code or an empty string. The client keeps both only as text.
fn answer_of(cause: &object_store::Error) -> Option<(String, String)> {
    let text = cause.to_string();
    let status = text.split_once("status code: ")?.1.split(':').next()?.to_owned();
    let code = text.split_once("<Code>").and_then(|(_, rest)| rest.split_once('<'));
    Some((status, code.unwrap_or_default().0.to_owned()))
}

pub(super) fn is_absent_object(cause: &object_store::Error) -> bool {
    matches!(cause, object_store::Error::NotFound { .. })
        && !answer_of(cause).is_some_and(|(_, code)| MISSING_BUCKET.contains(&&*code))
}

fn deepest_cause(cause: &object_store::Error) -> String {
    let mut deepest: &dyn std::error::Error = cause;
    while let Some(deeper) = deepest.source() {
        deepest = deeper;
    }
    let text = deepest.to_string();
    redact_urls(text.split(['<', '\n']).next().unwrap_or_default()).into()
}
