//! Project identifiers, in their normal form.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::hints::shell_word;
use super::location::refuse_secrets;
use crate::redaction::redact;
use crate::{Error, Result};

const PURL: &str = "pkg:sysand/";
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// A project's identifier. Two spellings with one normal form are equal.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Iri(Arc<str>);

impl Error {
    /// The projects that an [`Unsolvable`](crate::ErrorKind::Unsolvable) error is about.
    ///
    /// For [`NotFound`](crate::Unsolvable::NotFound), they are the projects that no index has. For
    /// the other reasons, they are the projects for which no version could be chosen.
    pub fn projects(&self) -> Vec<Iri> {
        self.project_texts().iter().filter_map(|text| Iri::parse(text).ok()).collect()
    }
}

impl Iri {
    /// Parses and normalizes an IRI.
    pub fn parse(text: &str) -> Result<Self> {
        if text.strip_prefix(PURL).and_then(split_purl).is_some() {
            return Ok(Self(text.into()));
        }
        let parsed = fluent_uri::Iri::parse(text).map_err(|cause| malformed(text, &cause))?;
        let normal = with_ascii_host(&parsed.normalize())?;
        if let Some(rest) = sysand_package(text).or_else(|| sysand_package(&normal)) {
            return Err(misspelt_purl(text, rest));
        }
        refuse_secrets(&normal)?;
        Ok(Self(normal.into()))
    }

    /// Like [`Iri::parse`], and also takes `publisher/name` in any case, as typed on a command line.
    pub fn from_argument(text: &str) -> Result<Self> {
        if !text.contains(':') && text.matches('/').count() == 1 && !text.starts_with(['.', '/']) {
            let named = text
                .split_once('/')
                .and_then(|(publisher, name)| Self::from_names(publisher, name));
            return named.map_or_else(|| Self::parse(&format!("{PURL}{text}")), Ok);
        }
        Self::parse(text)
    }

    /// The `pkg:sysand` identifier that `text`, which is none, was probably meant as.
    pub(crate) fn likely_meant(text: &str) -> Option<Self> {
        let rest = sysand_package(text).unwrap_or(text);
        let bare = rest.split(['@', '?', '#']).next().unwrap_or(rest).trim_end_matches('/');
        let bare = bare.replace("%20", "-").replace('_', "-");
        let (publisher, name) = bare.split_once('/')?;
        Self::from_names(publisher, name)
    }

    /// The `pkg:sysand` identifier for a manifest's publisher and name, if they fit that form.
    pub fn from_names(publisher: &str, name: &str) -> Option<Self> {
        let rest = format!("{}/{}", purl_part(publisher), purl_part(name));
        split_purl(&rest)?;
        Some(Self(format!("{PURL}{rest}").into()))
    }

    /// The identifier of a project that is used by its path.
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

    /// For constants that are already in normal form.
    pub(super) fn known(text: &str) -> Self {
        Self(text.into())
    }

    /// The normal form.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The form to show to people: `publisher/name` where there is one.
    pub fn short(&self) -> &str {
        self.0.strip_prefix(PURL).unwrap_or(&self.0)
    }

    /// [`Iri::short`] as one word of a command that people may paste; an IRI can hold `;` and `$(`.
    #[doc(hidden)]
    pub fn for_shell(&self) -> String {
        shell_word(self.short())
    }

    /// The publisher and name of a `pkg:sysand` identifier.
    pub fn names(&self) -> Option<(&str, &str)> {
        self.0.strip_prefix(PURL)?.split_once('/')
    }

    /// Whether this is a `pkg:sysand` identifier that a manifest with these names cannot have.
    pub(crate) fn contradicts(&self, publisher: Option<&str>, name: &str) -> bool {
        let Some((implied, _)) = self.names() else { return false };
        Self::from_names(publisher.unwrap_or(implied), name).as_ref() != Some(self)
    }

    pub(crate) fn scheme(&self) -> &str {
        self.0.split(':').next().unwrap_or_default()
    }
}

/// A publisher as `pkg:sysand` identifiers spell it, if it can be one.
pub fn publisher_part(written: &str) -> Option<String> {
    Some(Iri::from_names(written, "any")?.names()?.0.to_owned())
}

fn purl_part(text: &str) -> String {
    text.to_ascii_lowercase().replace(' ', "-")
}

fn split_purl(rest: &str) -> Option<(&str, &str)> {
    let fits = |part: &str, separators: &[char]| {
        let is_word = |word: &str| {
            !word.is_empty() && word.bytes().all(|b| b.is_ascii_lowercase() || b.is_ascii_digit())
        };
        (3..=50).contains(&part.len()) && part.split(separators).all(is_word)
    };
    rest.split_once('/')
        .filter(|(publisher, name)| fits(publisher, &['-']) && fits(name, &['-', '.']))
}

/// What follows `pkg:sysand/`, however that is cased.
fn sysand_package(text: &str) -> Option<&str> {
    let (head, rest) = text.split_at_checked(PURL.len())?;
    head.eq_ignore_ascii_case(PURL).then_some(rest)
}

fn misspelt_purl(text: &str, rest: &str) -> Error {
    let error = Error::input(format!("`{text}` is not a valid `pkg:sysand` identifier"));
    match Iri::likely_meant(rest) {
        Some(right) => error.hint(format!("write `{right}`")),
        None => error.hint(
            "write `pkg:sysand/<publisher>/<name>`, each part 3 to 50 characters of `a-z` and \
             `0-9` with single inner hyphens (and, in the name, dots)",
        ),
    }
}

fn malformed(text: &str, cause: &dyn fmt::Display) -> Error {
    if let Some(rest) = sysand_package(text) {
        return misspelt_purl(text, rest);
    }
    let error = Error::input(format!("`{}` is not an IRI", redact(text))).detail(cause);
    match text.trim().split_once('/').and_then(|(publisher, name)| Iri::from_names(publisher, name))
    {
        Some(right) => error.hint(format!("write `{right}`")),
        None => error.hint(
            "write an IRI such as `pkg:sysand/acme/units` or `urn:acme:units`, without spaces",
        ),
    }
}

/// Applies the two rules that `normalize` leaves out: Punycode, and `/` for an empty web path.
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
    // IDNA mapping can yield characters that no IRI may hold.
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

/// Whether `text` is an IRI by RFC 3987, which allows less than a browser's URL does.
pub(crate) fn is_iri(text: &str) -> bool {
    fluent_uri::Iri::parse(text).is_ok()
}

/// `url` with each character percent-encoded that an IRI cannot hold where it stands.
pub(crate) fn url_as_iri(url: &str) -> String {
    let authority = url.find("://").map_or(0, |at| at + 3);
    let path = url[authority..].find(['/', '?', '#']).map_or(url.len(), |at| authority + at);
    let fragment = url.find('#');
    let mut iri = String::new();
    for (at, character) in url.char_indices() {
        let is_allowed = match character {
            '[' | ']' => at < path,
            '#' => Some(at) == fragment,
            '%' => url
                .get(at + 1..at + 3)
                .is_some_and(|hex| hex.bytes().all(|it| it.is_ascii_hexdigit())),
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
    fn spellings_meet_in_a_normal_form_that_is_stable() {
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
    fn what_has_no_stable_normal_form_is_refused() {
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
    fn a_pasted_command_cannot_be_extended() {
        assert_eq!(Iri::parse("urn:x:a';$(b)").unwrap().for_shell(), r"'urn:x:a'\'';$(b)'");
    }

    #[test]
    fn every_character_is_made_to_fit_and_a_fitting_url_stays() {
        for character in ('\0'..='\u{ff}').chain(['\u{e000}']) {
            let iri = url_as_iri(&format!("http://[::1]:8/a{character}?b{character}#c{character}"));
            assert!(is_iri(&iri), "{iri}");
            assert_eq!(url_as_iri(&iri), iri);
        }
        assert_eq!(url_as_iri("ssh://git@[::1]/a[1]|%20%"), "ssh://git@[::1]/a%5B1%5D%7C%20%25");
    }
}
