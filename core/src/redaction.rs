//! Finding passwords and tokens in URLs, so that they are never shown or locked.
//!
//! All of it works on text that is no valid URL: people paste passwords without encoding them, and a
//! `/`, `?` or `#` in one moves the rest of it into what a parser takes for the host and the path.

use std::borrow::Cow;
use std::net::Ipv4Addr;

pub(crate) const ENCODING_HINT: &str = "in a user name or password, write `/` as `%2F`, `?` as `%3F`, \
                                        `#` as `%23`, `@` as `%40` and a backslash as `%5C`";

/// Whether a query parameter is one that hosts use for tokens.
pub(crate) fn is_secret_parameter(pair: &str) -> bool {
    let name = pair.split('=').next().unwrap_or(pair).to_ascii_lowercase();
    let known = ["sig", "password", "secret", "apikey", "api_key", "x-amz-signature"];
    pair.contains('=') && (name.ends_with("token") || known.contains(&name.as_str()))
}

/// The URL `text` with any password or token starred out. Text with no scheme is left alone.
pub(crate) fn redact(text: &str) -> String {
    let Some((scheme, rest)) = text.split_once("://") else {
        return text.to_owned();
    };
    let end = spilled_password_end(rest).or_else(|| credentials_end(scheme, rest));
    format!("{scheme}://{}", starred(rest, end))
}

/// Like `redact`, for text that is meant as a path or a URL, whose scheme may be forgotten.
pub fn redact_address(text: &str) -> String {
    let scheme = text.split_once("://").map(|(scheme, _)| scheme.to_ascii_lowercase());
    if scheme.is_some_and(|scheme| {
        matches!(scheme.trim_start_matches("git+"), "http" | "https" | "file" | "ssh" | "git")
    }) {
        return redact(text);
    }
    // What stands before `//` may be a mistyped scheme, as in `https;//`.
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
    format!("{}{}", &text[..text.len() - rest.len()], starred(rest, end))
}

/// `message` with every URL in it redacted. All errors and all lines on a terminal pass through here.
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

/// Whether the URL `text` has a password or token in it.
pub(crate) fn holds_secret(text: &str) -> bool {
    text.split_once("://").is_some_and(|(scheme, rest)| {
        credentials_end(scheme, rest).is_some() || starred(rest, None) != rest
    })
}

/// Whether `url` has a password that a parser would not take for one. Where it could as well be a port
/// and a path, as in `http://files:8080/feed@Local`, the URL is used, and only messages hide that part.
pub(crate) fn has_broken_password(url: &str) -> bool {
    let Some((_, rest)) = url.split_once("://") else { return false };
    let start = authority(rest);
    if start.rsplit_once('@').is_some_and(|(user, _)| user.contains('\\')) {
        return true;
    }
    let (Some(end), Some((name, port))) = (spilled_password_end(rest), start.split_once(':'))
    else {
        return false;
    };
    // Without its port, which a parser drops if it is the default, `redact` could not tell it.
    let keeps_port = port.parse::<u16>().is_ok_and(|port| port != 80 && port != 443);
    let could_be_path = keeps_port
        && rest[start.len()..].starts_with('/')
        && !rest[..end].contains(['#', '?'])
        && (looks_like_host(name) || !looks_like_host(authority(&rest[end + 1..])));
    !could_be_path
}

/// Whether the address `text` may stop in the middle of a password or token.
pub(crate) fn may_end_in_secret(text: &str) -> bool {
    let rest = text.split_once("://").map_or(text, |(_, rest)| rest);
    let host = authority(rest).rsplit('@').next().unwrap_or_default();
    !looks_like_host(without_port(host))
}

pub(crate) fn is_scheme(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c))
}

/// `rest`, which follows a scheme, without what stands before `credentials_end` or in a secret parameter.
fn starred(rest: &str, credentials_end: Option<usize>) -> String {
    let (stars, rest) = credentials_end.map_or(("", rest), |end| ("***", &rest[end..]));
    let Some((path, query)) = rest.split_once('?') else {
        return format!("{stars}{rest}");
    };
    let star = |pair: &str| match pair.split_once('=') {
        Some((name, _)) if is_secret_parameter(pair) => format!("{name}=***"),
        _ => pair.to_owned(),
    };
    let query: Vec<_> = query.split('&').map(star).collect();
    format!("{stars}{path}?{}", query.join("&"))
}

fn authority(rest: &str) -> &str {
    rest.split(['/', '?', '#']).next().unwrap_or(rest)
}

/// Where the `@` is that ends the credentials of a well-formed URL.
fn credentials_end(scheme: &str, rest: &str) -> Option<usize> {
    let (user, _) = rest.split('/').next()?.rsplit_once('@')?;
    // `ssh://git@host` names an account; on the web a lone user name is often a token.
    (scheme.to_ascii_lowercase().contains("http") || user.contains(':')).then_some(user.len())
}

/// Where the `@` is that ends a password with `/`, `?` or `#` in it. A path may have an `@` too, so
/// this goes by which of the two readings has the likelier host.
fn spilled_password_end(rest: &str) -> Option<usize> {
    let start = authority(rest);
    let at = rest.rfind('@').filter(|at| !start.is_empty() && *at > start.len())?;
    let first_host = match start.rsplit_once('@') {
        Some((_, host)) => host,
        // What passes for a port may be the start of a password.
        None => without_port(start),
    };
    let is_first_a_host = looks_like_host(first_host);
    let is_last_a_host = looks_like_host(authority(&rest[at + 1..]));
    let is_spilled = if start.contains(':') {
        !is_first_a_host || is_last_a_host
    } else {
        !is_first_a_host && is_last_a_host
    };
    is_spilled.then_some(at)
}

fn without_port(host: &str) -> &str {
    host.rsplit_once(':')
        .filter(|(_, port)| port.parse::<u16>().is_ok())
        .map_or(host, |(name, _)| name)
}

/// Whether `text` is an IP address, or a name with a dot or a port. A bare word could be anything.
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
    fn a_password_is_hidden_however_it_breaks_the_url() {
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
    fn an_at_sign_that_hides_nothing_is_shown() {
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
            assert!(!holds_secret(text) && !has_broken_password(text), "{text}");
        }
    }
}
