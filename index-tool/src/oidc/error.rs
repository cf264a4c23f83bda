//! Defines the ways in which a sign-in can fail.

use kerpin_core::Error;
use kerpin_core::internal::index::SignInMethod;

/// Why a sign-in gave no session.
#[derive(Debug)]
pub(crate) enum SignInError {
    /// The server has no issuer for this kind of caller.
    NotOffered(SignInMethod),
    Malformed(String),
    Refused(String),
    /// The person has not entered the device code yet.
    Pending {
        must_slow_down: bool,
    },
    Busy,
    /// The issuer is down, or sent an invalid response.
    Provider(Error),
    Storage(Error),
}
