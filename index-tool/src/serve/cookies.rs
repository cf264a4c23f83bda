//! Reads and writes the two cookies of the website's sign-in.

use axum::http::{HeaderMap, HeaderName, header};
use headers::HeaderMapExt;
use kerpin_core::Digest;

#[derive(Debug, Clone, Copy)]
pub(super) enum Cookie {
    /// Describes a sign-in that has not finished, and ties that sign-in to one browser.
    Login,
    Session,
}

impl Cookie {
    /// Returns the cookie's name for the index at `base_url`.
    fn name(self, base_url: &str) -> String {
        // With this prefix, a browser lets no other host in the same domain set the cookie.
        let prefix = if base_url.starts_with("https:") { "__Host-" } else { "" };
        let purpose = match self {
            Self::Login => "login",
            Self::Session => "session",
        };
        // Indexes on the same host share their cookies, so each index needs its own names.
        format!("{prefix}kerpin-{purpose}-{:.8}", Digest::of(base_url).hex())
    }

    pub(super) fn read(self, base_url: &str, headers: &HeaderMap) -> Option<String> {
        headers.typed_get::<headers::Cookie>()?.get(&self.name(base_url)).map(str::to_owned)
    }

    /// Returns the header that stores `value`, which must need no quoting, for `seconds`.
    pub(super) fn set(self, base_url: &str, value: &str, seconds: i64) -> (HeaderName, String) {
        let (name, secure) =
            (self.name(base_url), if base_url.starts_with("https:") { "; Secure" } else { "" });
        let cookie =
            format!("{name}={value}; Max-Age={seconds}; Path=/; HttpOnly; SameSite=Lax{secure}");
        (header::SET_COOKIE, cookie)
    }

    pub(super) fn delete(self, base_url: &str) -> (HeaderName, String) {
        self.set(base_url, "", 0)
    }
}
