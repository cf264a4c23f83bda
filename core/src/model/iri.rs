//! Parses and normalizes IRIs, which identify projects.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::hints::shell_word;
use super::location::reject_secrets;
use crate::redaction::redact;
use crate::{Error, Result};

const PURL_PREFIX: &str = "pkg:sysand/";
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// A project's identifier. Two IRIs are equal if they have the same normalized form.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Iri(Arc<str>);

impl Error {
    /// Returns the projects that an [`Unsolvable`](crate::ErrorKind::Unsolvable) error is about.
    ///
    /// For [`NotFound`](crate::Unsolvable::NotFound), they are the projects that no index has. For
    /// the other reasons, they are the projects for which no version could be chosen.
    pub fn projects(&self) -> Vec<Iri> {
        self.project_iris().iter().filter_map(|text| Iri::parse(text).ok()).collect()
    }
}

impl Iri {
    /// Parses and normalizes an IRI.
    pub fn parse(text: &str) -> Result<Self> {
        if text.strip_prefix(PURL_PREFIX).and_then(split_purl).is_some() {
            return Ok(Self(text.into()));
        }
        let parsed = fluent_uri::Iri::parse(text).map_err(|cause| malformed(text, &cause))?;
        let normal = with_ascii_host(&parsed.normalize())?;
        if let Some(rest) = strip_purl_prefix(text).or_else(|| strip_purl_prefix(&normal)) {
            return Err(invalid_purl(text, rest));
        }
        reject_secrets(&normal)?;
        Ok(Self(normal.into()))
    }

    /// Like [`Iri::parse`], but also accepts the command-line form `publisher/name`, ignoring case.
    pub fn from_argument(text: &str) -> Result<Self> {
        if !text.contains(':') && text.matches('/').count() == 1 && !text.starts_with(['.', '/']) {
            let named = text
                .split_once('/')
                .and_then(|(publisher, name)| Self::from_names(publisher, name));
            return named.map_or_else(|| Self::parse(&format!("{PURL_PREFIX}{text}")), Ok);
        }
        Self::parse(text)
    }

    /// Suggests a valid `pkg:sysand` identifier in place of the invalid identifier `text`.
    pub(crate) fn suggest_correction(text: &str) -> Option<Self> {
        let rest = strip_purl_prefix(text).unwrap_or(text);
        let bare = rest.split(['@', '?', '#']).next().unwrap_or(rest).trim_end_matches('/');
        let bare = bare.replace("%20", "-").replace('_', "-");
        let (publisher, name) = bare.split_once('/')?;
        Self::from_names(publisher, name)
    }

    /// Returns the `pkg:sysand` identifier for a manifest's publisher and name, if both are valid
    /// in such an identifier.
    pub fn from_names(publisher: &str, name: &str) -> Option<Self> {
        let rest = format!("{}/{}", purl_part(publisher), purl_part(name));
        split_purl(&rest)?;
        Some(Self(format!("{PURL_PREFIX}{rest}").into()))
    }

    /// Returns the identifier of a path dependency.
    pub fn for_local(publisher: &str, name: &str) -> Self {
        Self::from_names(publisher, name).unwrap_or_else(|| {
            let [publisher, name] =
                [publisher, name].map(|part| utf8_percent_encode(part, RESERVED));
            let text = format!("urn:sysand:{publisher}/{name}");
            Self::parse(&text).unwrap_or_else(|_| Self(text.into()))
        })
    }

    /// Whether this is the `urn:sysand:` form of [`Iri::for_local`].
    pub(crate) fn is_for_local(&self) -> bool {
        self.0.starts_with("urn:sysand:")
    }

    /// Wraps a constant that is already normalized.
    pub(super) fn known(text: &str) -> Self {
        Self(text.into())
    }

    /// Returns the normalized IRI.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Returns the form to display: `publisher/name` for a `pkg:sysand` IRI, or else the full IRI.
    pub fn short(&self) -> &str {
        self.0.strip_prefix(PURL_PREFIX).unwrap_or(&self.0)
    }

    /// Returns [`Iri::short`], quoted for a suggested command. An IRI can contain `;` and `$(`.
    #[doc(hidden)]
    pub fn for_shell(&self) -> String {
        shell_word(self.short())
    }

    /// Returns the publisher and name of a `pkg:sysand` identifier.
    pub fn names(&self) -> Option<(&str, &str)> {
        self.0.strip_prefix(PURL_PREFIX)?.split_once('/')
    }

    /// Whether this is a `pkg:sysand` identifier that does not match the given publisher and name.
    pub(crate) fn contradicts(&self, publisher: Option<&str>, name: &str) -> bool {
        let Some((implied, _)) = self.names() else { return false };
        Self::from_names(publisher.unwrap_or(implied), name).as_ref() != Some(self)
    }

    pub(crate) fn scheme(&self) -> &str {
        self.0.split(':').next().unwrap_or_default()
    }
}

/// Describes a publisher or name that can be part of a `pkg:sysand` identifier, for use in a hint.
pub const NAME_RULE: &str =
    "3 to 50 characters: letters A to Z, digits, and single spaces or hyphens between them";

/// Returns a publisher as it appears in `pkg:sysand` identifiers, or `None` if it is not valid.
pub fn publisher_part(written: &str) -> Option<String> {
    Some(Iri::from_names(written, "any")?.names()?.0.to_owned())
}

fn purl_part(text: &str) -> String {
    text.to_ascii_lowercase().replace(' ', "-")
}

fn split_purl(rest: &str) -> Option<(&str, &str)> {
    let is_valid = |part: &str, separators: &[char]| {
        let is_word = |word: &str| {
            !word.is_empty() && word.bytes().all(|b| b.is_ascii_lowercase() || b.is_ascii_digit())
        };
        (3..=50).contains(&part.len()) && part.split(separators).all(is_word)
    };
    rest.split_once('/')
        .filter(|(publisher, name)| is_valid(publisher, &['-']) && is_valid(name, &['-', '.']))
}

/// Returns the text after the prefix `pkg:sysand/`, ignoring the case of the prefix.
pub(crate) fn strip_purl_prefix(text: &str) -> Option<&str> {
    let (head, rest) = text.split_at_checked(PURL_PREFIX.len())?;
    head.eq_ignore_ascii_case(PURL_PREFIX).then_some(rest)
}

fn invalid_purl(text: &str, rest: &str) -> Error {
    let error = Error::input(format!("`{text}` is not a valid `pkg:sysand` identifier"));
    match Iri::suggest_correction(rest) {
        Some(suggestion) => error.hint(format!("write `{suggestion}`")),
        None => error.hint(
            "write `pkg:sysand/<publisher>/<name>`. Each part has 3 to 50 characters: `a-z`, \
             `0-9`, and single hyphens between words. The name may also use dots",
        ),
    }
}

fn malformed(text: &str, cause: &dyn fmt::Display) -> Error {
    if let Some(rest) = strip_purl_prefix(text) {
        return invalid_purl(text, rest);
    }
    let error = Error::input(format!("`{}` is not an IRI", redact(text))).detail(cause);
    match text.trim().split_once('/').and_then(|(publisher, name)| Iri::from_names(publisher, name))
    {
        Some(suggestion) => error.hint(format!("write `{suggestion}`")),
        None => error.hint(
            "write an IRI such as `pkg:sysand/acme/units` or `urn:acme:units`, without spaces",
        ),
    }
}

/// Applies two rules that `normalize` omits: the host is converted to Punycode, and an empty
/// `http(s)` path becomes `/`.
fn with_ascii_host(iri: &fluent_uri::Iri<String>) -> Result<String> {
    let Some(authority) = iri.authority() else {
        return Ok(iri.to_string());
    };
    let scheme = iri.scheme().as_str();
    let host = match authority.host() {
        host if host.is_ascii() => host.to_owned(),
        host => idna::domain_to_ascii_cow(host.as_bytes(), idna::AsciiDenyList::URL)
            .map(String::from)
            .map_err(|_| malformed(iri.as_str(), &"its host is not a valid domain name"))?,
    };
    let path = match iri.path().as_str() {
        "" if matches!(scheme, "http" | "https") => "/",
        path => path,
    };
    let user = authority.userinfo().map(|user| format!("{user}@")).unwrap_or_default();
    let port = authority.port().map(|port| format!(":{port}")).unwrap_or_default();
    let query = iri.query().map(|query| format!("?{query}")).unwrap_or_default();
    let fragment = iri.fragment().map(|fragment| format!("#{fragment}")).unwrap_or_default();
    let text = format!("{scheme}://{user}{host}{port}{path}{query}{fragment}");
    // IDNA mapping can produce characters that are not allowed in an IRI.
    fluent_uri::Iri::parse(text.as_str()).map_err(|cause| malformed(iri.as_str(), &cause))?;
    Ok(text)
}

impl FromStr for Iri {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text)
    }
}

impl fmt::Display for Iri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Whether `text` is an IRI according to RFC 3987, which is stricter than browsers are with URLs.
pub(crate) fn is_iri(text: &str) -> bool {
    fluent_uri::Iri::parse(text).is_ok()
}

/// Converts `url` to an IRI, by percent-encoding each character that is invalid at its position.
pub(crate) fn url_as_iri(url: &str) -> String {
    let authority = url.find("://").map_or(0, |offset| offset + 3);
    let path =
        url[authority..].find(['/', '?', '#']).map_or(url.len(), |offset| authority + offset);
    let fragment = url.find('#');
    let mut iri = String::new();
    for (offset, character) in url.char_indices() {
        let is_allowed = match character {
            '[' | ']' => offset < path,
            '#' => Some(offset) == fragment,
            '%' => url
                .get(offset + 1..offset + 3)
                .is_some_and(|hex| hex.bytes().all(|digit| digit.is_ascii_hexdigit())),
            _ => character.is_ascii_alphanumeric() || "-._~:/?@!$&'()*+,;=".contains(character),
        };
        if is_allowed {
            iri.push(character);
        } else {
            iri.extend(character.to_string().bytes().map(|byte| format!("%{byte:02X}")));
        }
    }
    iri
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equivalent_spellings_have_one_stable_normalized_form() {
        for (text, normal) in [
            ("URN:kpar:Systems-Library", "urn:kpar:Systems-Library"),
            (
                "HTTPS://Example.ORG:443/a/./b/../%7eproject.kpar",
                "https://example.org/a/~project.kpar",
            ),
            ("http://example.org:80?x=1", "http://example.org/?x=1"),
            ("https://bücher.example/a", "https://xn--bcher-kva.example/a"),
        ] {
            assert_eq!(
                [text, normal].map(|text| Iri::parse(text).unwrap().to_string()),
                [normal; 2]
            );
        }
    }

    #[test]
    fn text_without_a_stable_normalized_form_is_rejected() {
        for text in [
            "https://hü%3E/",
            "https://a／b.example/",
            "pkg:sysand/Lab/aaa",
            "pkg:sysand/lab/../aaa",
            "lab/aaa",
        ] {
            assert!(Iri::parse(text).is_err(), "{text}");
        }
    }

    #[test]
    fn an_iri_cannot_inject_shell_commands_into_a_hint() {
        assert_eq!(Iri::parse("urn:x:a';$(b)").unwrap().for_shell(), r"'urn:x:a'\'';$(b)'");
    }

    #[test]
    fn any_url_converts_to_an_iri_and_the_conversion_is_idempotent() {
        for character in ('\0'..='\u{ff}').chain(['\u{e000}']) {
            let iri = url_as_iri(&format!("http://[::1]:8/a{character}?b{character}#c{character}"));
            assert!(is_iri(&iri), "{iri}");
            assert_eq!(url_as_iri(&iri), iri);
        }
        assert_eq!(url_as_iri("ssh://git@[::1]/a[1]|%20%"), "ssh://git@[::1]/a%5B1%5D%7C%20%25");
    }
}
