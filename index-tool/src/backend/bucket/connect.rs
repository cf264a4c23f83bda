//! From a bucket's URL and the usual variables to a client for it.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use axum::http::{HeaderValue, Uri};
use kerpin_core::internal::fs::IoContext;
use kerpin_core::internal::model::redact_address;
use kerpin_core::{Error, ErrorKind, NetworkSettings, Result};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::path::Path as ObjectPath;
use object_store::{Certificate, ClientOptions, ObjectStore, RetryConfig};
use tokio::runtime::{Builder, Runtime};

use super::Bucket;

const RETRIES: usize = 5;
const RETRY_FOR: Duration = Duration::from_secs(30);
const ENDPOINTS: [&str; 3] = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"];

static RUNTIME: LazyLock<std::io::Result<Runtime>> =
    LazyLock::new(|| Builder::new_multi_thread().worker_threads(2).enable_all().build());

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Provider {
    S3,
    Azure,
}

/// Whether `address` starts with `s3://` or `az://`.
pub(crate) fn is_bucket_address(address: &str) -> bool {
    split_scheme(address).is_some()
}

fn split_scheme(address: &str) -> Option<(Provider, &str)> {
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
                return Err(Error::input(format!(
                    "`{name}` holds a character that it cannot have"
                ))
                .hint("set it again, to the value alone"));
            }
            settings.push((key, value));
        }
    }
    Ok(settings)
}

fn is_plain_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|it| it.is_ascii_alphanumeric() || "-._".contains(it))
}

impl Bucket {
    /// Makes no request yet.
    pub(crate) fn connect(address: &str, network: &NetworkSettings) -> Result<Self> {
        let invalid = || {
            Error::input(format!("`{}` is not the address of a bucket", redact_address(address)))
                .hint("write it like `s3://bucket/prefix`; credentials come from variables")
        };
        let (provider, rest) = split_scheme(address).ok_or_else(invalid)?;
        let (name, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        let prefix = ObjectPath::parse(prefix.trim_end_matches('/')).map_err(|_| invalid())?;
        if !is_plain_name(name) || rest.contains(['?', '#']) {
            return Err(invalid());
        }
        let url = address.trim().trim_end_matches('/').to_owned();
        if network.offline {
            return Err(Error::new(
                ErrorKind::Offline,
                format!("`{url}` is a bucket, and `--offline` is on"),
            )
            .hint("drop `--offline`"));
        }
        let runtime = RUNTIME.as_ref().map_err(|cause| {
            Error::new(ErrorKind::Io, format!("could not start threads: {cause}"))
                .hint("close some programs, and try again")
        })?;
        let objects = match provider {
            Provider::S3 => s3(name, network),
            Provider::Azure => azure(name, network),
        };
        let objects = objects.map_err(|error| error.context(format!("could not use `{url}`")))?;
        let runtime = runtime.handle().clone();
        Ok(Self { objects, provider, prefix, url, runtime, has_proven_conditions: Arc::default() })
    }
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
        return Err(Error::new(
            ErrorKind::Unauthorized,
            "`AWS_ACCESS_KEY_ID` is not set, and profiles are not read",
        )
        .hint(Provider::S3.credentials_hint()));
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
