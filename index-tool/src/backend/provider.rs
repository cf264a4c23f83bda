//! Handles the differences between S3 and Azure: configuring a client from the standard environment
//! variables, and describing the client's errors.

use std::sync::Arc;

use kerpin_core::internal::model::redact_urls;
use kerpin_core::{Error, ErrorKind, NetworkSettings, Result};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::{ClientOptions, ObjectStore, RetryConfig};

use super::connector::{Connector, GaveUp};
use super::environment::{AZURE_CREDENTIALS_HINT, Environment, S3_CREDENTIALS_HINT};

/// How often the client resumes an interrupted download. Kerpin's transport does all other retries.
const RESUMPTIONS: usize = 5;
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
        let (environment, connector) = (Environment::of_process(), Connector(network.clone()));
        match self {
            Self::S3 => s3(bucket, &environment, connector),
            Self::Azure => azure(bucket, &environment, connector),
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
        if let Some(error) = cause_of_type::<Error>(cause) {
            return error.clone().context(message).hint(self.address_hint());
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
            (ErrorKind::Network, "run the command again when the object store has recovered")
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
            Self::S3 => S3_CREDENTIALS_HINT,
            Self::Azure => AZURE_CREDENTIALS_HINT,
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

fn s3(
    bucket: &str,
    environment: &Environment,
    connector: Connector,
) -> Result<Arc<dyn ObjectStore>> {
    environment.check_endpoint(&ENDPOINTS, "AWS_ALLOW_HTTP")?;
    environment.check_s3_credentials()?;
    let mut builder = AmazonS3Builder::new();
    for (key, value) in environment.settings::<AmazonS3ConfigKey>("AWS_")? {
        if key != AmazonS3ConfigKey::DefaultRegion || environment.get("AWS_REGION").is_none() {
            builder = builder.with_config(key, value);
        }
    }
    let built = builder
        // Not every S3-compatible store supports bulk deletion.
        .with_config(AmazonS3ConfigKey::DisableBulkDelete, "true")
        .with_client_options(client_options(environment.is_on("AWS_ALLOW_HTTP")))
        .with_http_connector(connector)
        .with_retry(retries())
        .with_bucket_name(bucket)
        .build();
    Ok(Arc::new(built.map_err(|cause| configuration_error(&cause, Provider::S3))?))
}

fn azure(
    container: &str,
    environment: &Environment,
    connector: Connector,
) -> Result<Arc<dyn ObjectStore>> {
    environment
        .check_endpoint(&["AZURE_STORAGE_ENDPOINT", "AZURE_ENDPOINT"], "AZURE_ALLOW_HTTP")?;
    environment.check_azure_credentials()?;
    let mut builder = MicrosoftAzureBuilder::new();
    for (key, value) in environment.settings::<AzureConfigKey>("AZURE_")? {
        builder = builder.with_config(key, value);
    }
    if let Some(endpoint) = environment.get("IDENTITY_ENDPOINT") {
        builder = builder.with_msi_endpoint(endpoint);
    }
    let built = builder
        .with_client_options(client_options(environment.is_on("AZURE_ALLOW_HTTP")))
        .with_http_connector(connector)
        .with_retry(retries())
        .with_container_name(container)
        .build();
    Ok(Arc::new(built.map_err(|cause| configuration_error(&cause, Provider::Azure))?))
}

fn configuration_error(cause: &object_store::Error, provider: Provider) -> Error {
    if let Some(error) = cause_of_type::<Error>(cause) {
        return error.clone();
    }
    let cause = std::error::Error::source(cause).unwrap_or(cause);
    Error::input(cause.to_string()).hint(provider.credentials_hint())
}

fn retries() -> RetryConfig {
    RetryConfig { max_retries: RESUMPTIONS, ..RetryConfig::default() }
}

/// Returns the options that the client passes to the [`Connector`].
fn client_options(allows_http: bool) -> ClientOptions {
    ClientOptions::new().with_connect_timeout_disabled().with_allow_http(allows_http)
}

/// Returns a response's status, and its error code or an empty string.
fn response_of(cause: &object_store::Error) -> Option<(String, String)> {
    let (status, body) = match cause_of_type::<GaveUp>(cause) {
        Some(GaveUp { status, body }) => (status.to_string(), body.clone()),
        None => {
            // The client exposes the response only in its error message.
            let text = cause.to_string();
            (text.split_once("status code: ")?.1.split(':').next()?.to_owned(), text)
        }
    };
    let code = body.split_once("<Code>").and_then(|(_, rest)| rest.split_once('<'));
    Some((status, code.unwrap_or_default().0.to_owned()))
}

pub(super) fn is_absent_object(cause: &object_store::Error) -> bool {
    matches!(cause, object_store::Error::NotFound { .. })
        && !response_of(cause).is_some_and(|(_, code)| MISSING_BUCKET.contains(&&*code))
}

fn causes(error: &object_store::Error) -> impl Iterator<Item = &(dyn std::error::Error + 'static)> {
    std::iter::successors(Some(error as &dyn std::error::Error), |cause| (*cause).source())
}

fn cause_of_type<T: std::error::Error + 'static>(error: &object_store::Error) -> Option<&T> {
    causes(error).find_map(|cause| cause.downcast_ref())
}

fn root_cause(error: &object_store::Error) -> String {
    let text = causes(error).last().map(ToString::to_string).unwrap_or_default();
    redact_urls(text.split(['<', '\n']).next().unwrap_or_default()).into()
}
