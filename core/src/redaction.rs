//! Finds passwords and tokens in URLs, so that they never appear in output or in the lockfile.
//!
//! These functions also accept invalid URLs, because users paste passwords without percent-encoding
//! them. If a password contains `/`, `?` or `#`, a URL parser treats parts of the password as the
//! host and the path.

use std::borrow::Cow;
use std::net::Ipv4Addr;

pub(crate) const ENCODING_HINT: &str = "in a user name or password, write `/` as `%2F`, `?` as `%3F`, \
                                        `#` as `%23`, `@` as `%40` and a backslash as `%5C`";

/// Whether the query parameter `pair` has a name that servers commonly use for tokens.
pub(crate) fn is_secret_parameter(pair: &str) -> bool {
    let name = pair.split('=').next().unwrap_or(pair).to_ascii_lowercase();
    let known = ["sig", "password", "secret", "apikey", "api_key", "x-amz-signature"];
    pair.contains('=') && (name.ends_with("token") || known.contains(&name.as_str()))
}

/// Replaces any password or token in the URL `text` with `***`. Text without a scheme is unchanged.
pub(crate) fn redact(text: &str) -> String {
    let Some((scheme, rest)) = text.split_once("://") else {
        return text.to_owned();
    };
    let end = unencoded_password_end(rest).or_else(|| credentials_end(scheme, rest));
    format!("{scheme}://{}", mask_secrets(rest, end))
}

/// Like `redact`, for a path or URL that a user typed. The scheme may be missing or mistyped.
pub fn redact_address(text: &str) -> String {
    let scheme = text.split_once("://").map(|(scheme, _)| scheme.to_ascii_lowercase());
    if scheme.is_some_and(|scheme| {
        matches!(scheme.trim_start_matches("git+"), "http" | "https" | "file" | "ssh" | "git")
    }) {
        return redact(text);
    }
    // The text before `//` may be a mistyped scheme, as in `https;//`.
    let is_scheme_like =
        |start: &str| start.trim_end_matches([':', ';', '.']).chars().all(char::is_alphanumeric);
    let rest = text
        .split_once("//")
        .filter(|(start, _)| is_scheme_like(start))
        .map_or(text, |(_, rest)| rest);
    let first = authority(rest);
    let has_drive = matches!(rest.as_bytes(), [_, b':', b'/' | b'\\', ..]);
    let end = rest.rfind('@').filter(|at| {
        let has_password = first.find(':').is_some_and(|colon| colon < *at && !has_drive);
        has_password || (*at < first.len() && looks_like_host(&first[at + 1..]))
    });
    format!("{}{}", &text[..text.len() - rest.len()], mask_secrets(rest, end))
}

/// Redacts every URL in `message`. This function is applied to all errors and all terminal output.
pub fn redact_urls(message: &str) -> Cow<'_, str> {
    if !message.contains("://") {
        return message.into();
    }
    let is_boundary = |c: char| c.is_whitespace() || c == '`';
    let mut shown = String::with_capacity(message.len());
    for piece in message.split_inclusive(is_boundary) {
        let word = piece.trim_end_matches(is_boundary);
        shown.extend([&redact(word), &piece[word.len()..]]);
    }
    shown.into()
}

/// Whether the URL `text` contains a password or token.
pub(crate) fn contains_secret(text: &str) -> bool {
    text.split_once("://").is_some_and(|(scheme, rest)| {
        credentials_end(scheme, rest).is_some() || mask_secrets(rest, None) != rest
    })
}

/// Whether `url` contains a password that a URL parser would not recognize.
///
/// Returns `false` if the text could also be a port and a path, as in
/// `http://files:8080/feed@Local`. Kerpin uses such a URL, but hides that part in messages.
pub(crate) fn has_broken_password(url: &str) -> bool {
    let Some((_, rest)) = url.split_once("://") else { return false };
    let start = authority(rest);
    if start.rsplit_once('@').is_some_and(|(user, _)| user.contains('\\')) {
        return true;
    }
    let (Some(end), Some((name, port))) = (unencoded_password_end(rest), start.split_once(':'))
    else {
        return false;
    };
    // A parser removes a default port, and `redact` could not detect the password without the port.
    let keeps_port = port.parse::<u16>().is_ok_and(|port| port != 80 && port != 443);
    let could_be_path = keeps_port
        && rest[start.len()..].starts_with('/')
        && !rest[..end].contains(['#', '?'])
        && (looks_like_host(name) || !looks_like_host(authority(&rest[end + 1..])));
    !could_be_path
}

/// Whether the address `text` may end in the middle of a password or token.
pub(crate) fn may_end_in_secret(text: &str) -> bool {
    let rest = text.split_once("://").map_or(text, |(_, rest)| rest);
    let host = authority(rest).rsplit('@').next().unwrap_or_default();
    !looks_like_host(without_port(host))
}

pub(crate) fn is_scheme(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c))
}

/// Masks the secrets in `rest`, which is a URL without its scheme. The secrets are the text before
/// `credentials_end`, and the values of secret query parameters.
fn mask_secrets(rest: &str, credentials_end: Option<usize>) -> String {
    let (stars, rest) = credentials_end.map_or(("", rest), |end| ("***", &rest[end..]));
    let Some((path, query)) = rest.split_once('?') else {
        return format!("{stars}{rest}");
    };
    let mask = |pair: &str| match pair.split_once('=') {
        Some((name, _)) if is_secret_parameter(pair) => format!("{name}=***"),
        _ => pair.to_owned(),
    };
    let query: Vec<_> = query.split('&').map(mask).collect();
    format!("{stars}{path}?{}", query.join("&"))
}

fn authority(rest: &str) -> &str {
    rest.split(['/', '?', '#']).next().unwrap_or(rest)
}

/// Returns the position of the `@` that ends the credentials in a well-formed URL.
fn credentials_end(scheme: &str, rest: &str) -> Option<usize> {
    let (user, _) = rest.split('/').next()?.rsplit_once('@')?;
    // In `ssh://git@host`, the user name is not secret. In an HTTP URL, a user name without a
    // password is often a token.
    (scheme.to_ascii_lowercase().contains("http") || user.contains(':')).then_some(user.len())
}

/// Returns the position of the `@` that ends a password that contains `/`, `?` or `#`. A path may
/// also contain `@`, so this function picks the interpretation with the more plausible host.
fn unencoded_password_end(rest: &str) -> Option<usize> {
    let start = authority(rest);
    let at = rest.rfind('@').filter(|at| !start.is_empty() && *at > start.len())?;
    let first_host = match start.rsplit_once('@') {
        Some((_, host)) => host,
        // The apparent port may be the start of a password.
        None => without_port(start),
    };
    let is_first_a_host = looks_like_host(first_host);
    let is_last_a_host = looks_like_host(authority(&rest[at + 1..]));
    let is_password = if start.contains(':') {
        !is_first_a_host || is_last_a_host
    } else {
        !is_first_a_host && is_last_a_host
    };
    is_password.then_some(at)
}

fn without_port(host: &str) -> &str {
    host.rsplit_once(':')
        .filter(|(_, port)| port.parse::<u16>().is_ok())
        .map_or(host, |(name, _)| name)
}

/// Whether `text` is an IP address, `localhost`, or a name with a dot or a port. Any other single
/// word is ambiguous.
fn looks_like_host(text: &str) -> bool {
    let name = without_port(text);
    let is_name = name.starts_with(char::is_alphabetic)
        && name.chars().all(|c| c.is_alphanumeric() || "-._".contains(c));
    let ends_in_domain = name
        .rsplit_once('.')
        .is_some_and(|(_, last)| last.len() > 1 && last.chars().all(char::is_alphabetic));
    name == "localhost"
        || name.parse::<Ipv4Addr>().is_ok()
        || (name.starts_with('[') && name.ends_with(']'))
        || (is_name && (ends_in_domain || name != text))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_is_hidden_even_if_it_makes_the_url_invalid() {
        for (text, shown) in [
            ("http://me:Sesame/Open@host/", "http://***@host/"),
            ("http://me:123/Open@host/", "http://***@host/"),
            ("http://me:a#b?c@d@host/x", "http://***@host/x"),
            ("http://me:a@b/c@host/x?sig=1&ref=2", "http://***@host/x?sig=***&ref=2"),
            ("https://to/ken@index.example/", "https://***@index.example/"),
            ("me:Sesame@host/index", "***@host/index"),
            ("//me:a://b@host", "//***@host"),
            ("http:/me:Sesame@host", "***@host"),
            ("token@index.example/x", "***@index.example/x"),
            ("index.example/x?private_token=s", "index.example/x?private_token=***"),
        ] {
            assert_eq!(redact_address(text), shown);
        }
    }

    #[test]
    fn an_at_sign_that_does_not_follow_a_secret_is_not_redacted() {
        for text in [
            "https://cdn.example/gh/acme/index@main/",
            "http://127.0.0.1:8080/units@1.0.kpar",
            "http://files/feed@Local/",
            "ssh://git@host:22/acme/units@2.git",
            "file:///home/me@corp.example/index",
            "/home/me@corp.example/index",
            r"C:\Users\me@corp.example\index",
            "index@2",
        ] {
            assert_eq!(redact_address(text), text);
            assert!(!contains_secret(text) && !has_broken_password(text), "{text}");
        }
    }
}
