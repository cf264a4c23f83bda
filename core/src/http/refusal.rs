//! Wording an answer that refuses a read.

use url::Url;

use super::connection::Http;
use super::redirect::{LastAnswer, without_query};
use super::retry::{FailedAttempt, RetryClass, refused};
use crate::auth::advice;

const BUCKET_HINT: &str = "this is a storage bucket, which also answers 403 for a file that does not \
                           exist, unless readers may list it; check the URL, and ask its owner to \
                           grant that (`s3:ListBucket` on S3)";

/// The failure for an `answer` to the request for `url`.
pub(super) async fn refusal(http: &Http, url: &Url, mut answer: LastAnswer) -> FailedAttempt {
    let status = answer.status();
    let is_permanent = RetryClass::of_answer(status, &answer.head.headers) == RetryClass::Permanent;
    if !is_permanent || !matches!(status.as_u16(), 401 | 403) {
        let mut failure = FailedAttempt::status(url, status, &answer.head.headers);
        // nginx's ways to say that it lacks a client certificate.
        if matches!(status.as_u16(), 400 | 495 | 496) {
            failure.error = http.client_certificate.explain(failure.error);
        }
        return failure;
    }
    let mut error = refused(url, status);
    if status == 403 && is_from_bucket(&mut answer).await {
        error = error.hint(BUCKET_HINT);
    }
    let last = &answer.head.url;
    if last != url {
        error = error.detail(format!("after a redirect to `{}`", without_query(last)));
        if let (Ok(Some(first)), Ok(None)) =
            (http.credentials.for_url(url), http.credentials.for_url(last))
        {
            error = error
                .detail(format!("the credentials from {} do not cover that URL", first.source));
        }
    }
    http.client_certificate
        .explain(error.hint(advice::hint_for_refusal(&http.credentials, last)))
        .into()
}

async fn is_from_bucket(answer: &mut LastAnswer) -> bool {
    let marks = ["x-amz-request-id", "x-guploader-uploadid", "x-ms-request-id"];
    let headers = &answer.head.headers;
    if marks.iter().any(|name| headers.contains_key(*name))
        || headers.get("server").is_some_and(|name| name == "AmazonS3")
    {
        return true;
    }
    // Behind a CDN, only the body is left to tell by.
    let start = answer.response.chunk().await.ok().flatten().unwrap_or_default();
    String::from_utf8_lossy(&start).contains("<Code>AccessDenied</Code>")
}
