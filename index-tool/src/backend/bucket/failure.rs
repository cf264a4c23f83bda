//! Wording what a bucket refused. Its answers can quote keys and signatures, so only their code is shown.

use kerpin_core::internal::model::redact_urls;
use kerpin_core::{Error, ErrorKind};

use super::Bucket;
use super::connect::Provider;
use crate::backend::Backend;

const MISSING_BUCKET: [&str; 2] = ["NoSuchBucket", "ContainerNotFound"];

impl Provider {
    pub(super) fn credentials_hint(self) -> &'static str {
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

/// The client keeps an answer's status and body only as text.
fn answer_of(cause: &object_store::Error) -> Option<(String, Option<String>)> {
    let text = cause.to_string();
    let status = text.split_once("status code: ")?.1.split(':').next()?.to_owned();
    let code = text.split_once("<Code>").and_then(|(_, rest)| rest.split_once('<'));
    Some((status, code.map(|(code, _)| code.to_owned())))
}

fn is_missing_bucket(cause: &object_store::Error) -> bool {
    answer_of(cause).and_then(|(_, code)| code).is_some_and(|code| MISSING_BUCKET.contains(&&*code))
}

pub(super) fn is_absent_object(cause: &object_store::Error) -> bool {
    matches!(cause, object_store::Error::NotFound { .. }) && !is_missing_bucket(cause)
}

fn deepest_cause(cause: &object_store::Error) -> String {
    let mut deepest: &dyn std::error::Error = cause;
    while let Some(deeper) = deepest.source() {
        deepest = deeper;
    }
    let text = deepest.to_string();
    redact_urls(text.split(['<', '\n']).next().unwrap_or_default()).into()
}

impl Bucket {
    pub(super) fn failure(&self, action: &str, key: &str, cause: &object_store::Error) -> Error {
        let error = |kind| Error::new(kind, format!("could not {action} `{}`", self.location(key)));
        let text = cause.to_string();
        if text.contains("/latest/api/token") || text.contains("/metadata/identity/") {
            return error(ErrorKind::Unauthorized)
                .detail("no credentials are set, and this machine has no role that gives any")
                .hint(self.provider.credentials_hint());
        }
        let Some((status, code)) = answer_of(cause) else {
            let error = error(ErrorKind::Network).detail(deepest_cause(cause));
            if text.contains("redirect") {
                return error.hint(self.provider.address_hint());
            }
            return error.hint(format!(
                "{}; then the network, and any proxy",
                self.provider.address_hint()
            ));
        };
        let answer = match &code {
            Some(code) => format!("the store answered {status} ({code})"),
            None => format!("the store answered {status}"),
        };
        let code = code.unwrap_or_default();
        if is_missing_bucket(cause) {
            error(ErrorKind::Network).detail(answer).hint(self.provider.address_hint())
        } else if code == "RequestTimeTooSkewed" {
            error(ErrorKind::Unauthorized).detail(answer).hint("set this machine's clock")
        } else if status.starts_with("401") || status.starts_with("403") || code.contains("Token") {
            error(ErrorKind::Unauthorized).detail(answer).hint(
                "check the credentials; reading an index takes the rights to get and list objects, and changing it those to put and delete them",
            )
        } else if status.starts_with("501") {
            error(ErrorKind::Network).detail(answer).hint("use a store that has conditional writes")
        } else if status.starts_with('5') || status.starts_with("429") {
            error(ErrorKind::Network)
                .detail(answer)
                .hint("run the command again, which finishes what it began")
        } else {
            error(ErrorKind::Network).detail(answer).hint(self.provider.address_hint())
        }
    }
}
