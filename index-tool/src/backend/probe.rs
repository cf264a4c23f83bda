//! Tests an object store's conditional writes, before a command relies on them.
//!
//! Each test has its own object, because Cloudflare R2 allows one write per second to an object.

use bytes::Bytes;
use kerpin_core::{Error, ErrorKind, Result};

use super::batch::Backoff;
use super::interface::{Backend, Links};

/// The objects for the three tests, in the order in which the tests run.
const KEYS: [&str; 3] = [".kerpin/probe", ".kerpin/probe-match", ".kerpin/probe-mismatch"];
const TEXT: Bytes = Bytes::from_static(b"Kerpin tests conditional writes on this object.\n");

/// An object store that claims to support conditional writes.
pub(super) trait ConditionalStore: Backend {
    /// Writes an object if its ETag is `e_tag`, or if `e_tag` is `None` and the object is missing.
    fn send_put(&self, key: &str, bytes: Bytes, e_tag: Option<&str>) -> Result<PutOutcome>;
}

/// The store's response to a conditional write.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum PutOutcome {
    Written,
    Rejected,
    /// An earlier attempt failed, but the store may have applied that attempt.
    RejectedOnRetry,
}

/// How a store wants an ETag to be written in `If-Match`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ETagForm {
    /// The ETag is written as the store sent it. HTTP requires this form.
    AsReceived,
    /// Some versions of Ceph reject an ETag that has its quotes.
    Unquoted,
}

impl ETagForm {
    pub(super) fn apply(self, e_tag: &str) -> &str {
        if self == Self::Unquoted { e_tag.trim_matches('"') } else { e_tag }
    }
}

/// Checks that the store applies a conditional write if and only if the condition is true.
pub(super) fn probe(bucket: &dyn ConditionalStore) -> Result<ETagForm> {
    match run_tests(bucket, KEYS) {
        // Kerpin 0.1.0 used only the first object, so a bucket's policy may allow no other.
        Err(error) if *error.kind() == ErrorKind::Unauthorized => run_tests(bucket, [KEYS[0]; 3]),
        outcome => outcome,
    }
}

fn run_tests(
    bucket: &dyn ConditionalStore,
    [existing, matching, mismatching]: [&str; 3],
) -> Result<ETagForm> {
    let is_written =
        |key, e_tag| Ok::<_, Error>(bucket.send_put(key, TEXT, e_tag)? == PutOutcome::Written);
    if is_written(existing, None)? && is_written(existing, None)? {
        return Err(ignores_condition(bucket, existing, "If-None-Match"));
    }
    let form = accepted_form(bucket, matching)?;
    current_e_tag(bucket, mismatching)?;
    let wrong = format!("\"{}\"", "0".repeat(32));
    if is_written(mismatching, Some(form.apply(&wrong)))? {
        return Err(ignores_condition(bucket, mismatching, "If-Match"));
    }
    Ok(form)
}

/// Returns the first form of the current ETag with which the store replaces the object `key`.
fn accepted_form(bucket: &dyn ConditionalStore, key: &str) -> Result<ETagForm> {
    let mut backoff = Backoff::default();
    let mut e_tag = current_e_tag(bucket, key)?;
    for form in [ETagForm::AsReceived, ETagForm::Unquoted] {
        loop {
            let outcome = bucket.send_put(key, TEXT, Some(form.apply(&e_tag)))?;
            if outcome == PutOutcome::Written {
                return Ok(form);
            }
            let sent = std::mem::replace(&mut e_tag, current_e_tag(bucket, key)?);
            if sent == e_tag {
                break;
            }
            // The ETag has changed, either by this write's first attempt or by another probe.
            if outcome == PutOutcome::RejectedOnRetry {
                return Ok(form);
            }
            backoff.wait(&bucket.location(key))?;
        }
    }
    let detail =
        format!("the store refused to replace `{key}`, although `If-Match` had the current ETag");
    Err(unusable(bucket, "rejects valid", detail))
}

/// Returns the ETag of the object `key`, and first creates the object if it is missing.
fn current_e_tag(bucket: &dyn ConditionalStore, key: &str) -> Result<String> {
    let mut stamp = bucket.stamp(key, Links::Follow)?;
    if stamp.is_none() {
        bucket.send_put(key, TEXT, None)?;
        stamp = bucket.stamp(key, Links::Follow)?;
    }
    let missing =
        || unusable(bucket, "does not support", format!("the store returned no ETag for `{key}`"));
    stamp.and_then(|stamp| stamp.e_tag).ok_or_else(missing)
}

fn ignores_condition(bucket: &dyn ConditionalStore, key: &str, header: &str) -> Error {
    let detail = format!(
        "the store overwrote `{key}` despite `{header}`, so concurrent publishing could lose a release"
    );
    unusable(bucket, "ignores", detail)
}

fn unusable(bucket: &dyn ConditionalStore, verb: &str, detail: String) -> Error {
    Error::input(format!(
        "the object store for `{}` {verb} conditional writes",
        bucket.location("")
    ))
    .detail(detail)
    .hint("upgrade the object store, or keep the index in a directory")
}
