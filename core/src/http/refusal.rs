//! Builds the error for a read request that the server rejected.

use url::Url;

use super::connection::Http;
use super::redirect::{FinalResponse, without_query};
use super::retry::{FailedAttempt, RetryClass, refused};
use crate::auth::advice;

const BUCKET_HINT: &str = "a storage bucket also returns 403 for a missing file, unless readers \
                           may list the bucket; check the URL, and ask the bucket's owner to \
                           allow listing (`s3:ListBucket` on S3)";

/// Converts an error response to the request for `url` into a failed attempt.
pub(super) async fn refusal(http: &Http, url: &Url, mut reply: FinalResponse) -> FailedAttempt {
    let status = reply.status();
    let is_permanent =
        RetryClass::of_response(status, &reply.head.headers) == RetryClass::Permanent;
    if !is_permanent || !matches!(status.as_u16(), 401 | 403) {
        let mut failure = FailedAttempt::status(url, status, &reply.head.headers);
        // nginx uses these statuses for a missing or invalid client certificate.
        if matches!(status.as_u16(), 400 | 495 | 496) {
            failure.error = http.client_certificate.explain(failure.error);
        }
        return failure;
    }
    let mut error = refused(url, status);
    if status == 403 && is_from_bucket(&mut reply).await {
        error = error.hint(BUCKET_HINT);
    }
    let last = &reply.head.url;
    if last != url {
        error = error.detail(format!("after a redirect to `{}`", without_query(last)));
        if let (Ok(Some(first)), Ok(None)) =
            (http.credentials.for_url(url), http.credentials.for_url(last))
        {
            error = error
                .detail(format!("the credentials from {} do not apply to that URL", first.source));
        }
    }
    http.client_certificate
        .explain(advice::add_refusal_hints(error, &http.credentials, last))
        .into()
}

async fn is_from_bucket(reply: &mut FinalResponse) -> bool {
    let bucket_headers = ["x-amz-request-id", "x-guploader-uploadid", "x-ms-request-id"];
    let headers = &reply.head.headers;
    if bucket_headers.iter().any(|name| headers.contains_key(*name))
        || headers.get("server").is_some_and(|name| name == "AmazonS3")
    {
        return true;
    }
    // A CDN may remove those headers, so check the body too.
    let start = reply.response.chunk().await.ok().flatten().unwrap_or_default();
    String::from_utf8_lossy(&start).contains("<Code>AccessDenied</Code>")
}
