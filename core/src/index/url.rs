//! Parses the address of an index: a URL, a URL template, a directory or a custom index's name.

use std::fmt;
use std::path::Path;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use url::Url;

use crate::auth::{Credential, CredentialSource, Secret};
use crate::model::{Location, shell_word};
use crate::redaction::{
    ENCODING_HINT, has_broken_password, is_scheme, is_secret_parameter, redact_address,
};
use crate::{Error, ErrorKind, Result, fs};

pub(crate) const PUBLIC_INDEX: &str = "https://sysand.com/";

const SEGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const SEGMENTS: &AsciiSet = &SEGMENT.remove(b'/');
/// Replaces `{path}` or `{path_raw}` while a template is parsed as a URL.
const MARKER: &str = "kerpin-placeholder";

/// The address of an index. Credentials are stored separately, so the address is safe to display
/// and to write to a lockfile.
#[derive(Debug, Clone)]
pub struct IndexUrl {
    kind: AddressKind,
    embedded: Option<Box<Credential>>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum AddressKind {
    Directory(Location),
    Template {
        before: String,
        after: String,
        is_raw: bool,
    },
    /// The name of a [`CustomIndex`](crate::CustomIndex).
    Custom(String),
}

impl IndexUrl {
    /// Parses a URL, a template, or a path that is relative to `base`.
    pub fn parse(text: &str, base: &Path) -> Result<Self> {
        let text = text.trim();
        let directory =
            |path| Ok(Self { kind: AddressKind::Directory(Location::Path(path)), embedded: None });
        if text.get(..5).is_some_and(|scheme| scheme.eq_ignore_ascii_case("file:")) {
            let path = fs::from_file_url(text);
            return directory(fs::absolute(
                &path.ok_or_else(|| invalid(text, "it is not a path on this machine"))?,
            )?);
        }
        if text.split_once("://").is_some_and(|(scheme, _)| is_scheme(scheme)) {
            return Self::web(text);
        }
        // Messages do not redact paths. A URL that has a password but no scheme must therefore
        // not be treated as a path.
        let path = fs::resolve(base, text);
        if (text.contains("://") || redact_address(text) != text) && !path.exists() {
            return Err(invalid(text, "it is not a directory, and does not start with `https://`"));
        }
        directory(path)
    }

    pub(crate) fn custom(name: &str) -> Self {
        Self { kind: AddressKind::Custom(name.to_owned()), embedded: None }
    }

    pub(crate) fn custom_name(&self) -> Option<&str> {
        match &self.kind {
            AddressKind::Custom(name) => Some(name),
            _ => None,
        }
    }

    /// Returns the part of a hint that explains how to make a command use this index.
    pub(crate) fn how_to_select(&self) -> String {
        match self.custom_name() {
            Some(name) => format!("use the program that provides the custom index `{name}`"),
            None => format!("pass `--index {}`", shell_word(&self.to_string())),
        }
    }

    /// Parses an `http(s)` URL or template.
    pub(crate) fn web(text: &str) -> Result<Self> {
        if has_broken_password(text) {
            return Err(invalid(text, "its user name or password is not percent-encoded"));
        }
        let is_raw = text.contains("{path_raw}");
        let marked = text.replacen(if is_raw { "{path_raw}" } else { "{path}" }, MARKER, 1);
        if marked.contains(['{', '}']) {
            return Err(invalid(
                text,
                "a template must contain exactly one `{path}` or `{path_raw}`, and no other braces",
            ));
        }
        let mut url = Url::parse(&marked).map_err(|cause| invalid(text, cause))?;
        if matches!(url.scheme(), "s3" | "az") {
            return Err(invalid(
                text,
                "to read a bucket, use its `https://` URL, or serve it with `kerpin index serve`",
            ));
        }
        if !matches!(url.scheme(), "http" | "https") {
            return Err(invalid(text, "its scheme is not `https`, `http` or `file`"));
        }
        url.set_fragment(None);
        let secret = take_secret(&mut url);
        let is_in_path_or_query =
            url.path().contains(MARKER) || url.query().is_some_and(|query| query.contains(MARKER));
        let kind = match url.as_str().split_once(MARKER) {
            _ if marked == text => {
                AddressKind::Directory(Location::Url(url.clone()).into_directory())
            }
            Some((before, after)) if is_in_path_or_query => {
                AddressKind::Template { before: before.to_owned(), after: after.to_owned(), is_raw }
            }
            _ => return Err(invalid(text, "the placeholder must be in the path or the query")),
        };
        let mut index = Self { kind, embedded: None };
        index.embedded = secret.map(|secret| {
            Box::new(Credential::under(index.prefix(), secret, CredentialSource::IndexUrl))
        });
        Ok(index)
    }

    /// Returns the index in which the file `path` has this `location`. This is the inverse of
    /// [`Self::join`].
    pub(crate) fn from_file_location(location: &Location, path: &str) -> Option<Self> {
        let url = match location {
            Location::Url(url) => url,
            Location::Path(file) if file.ends_with(path) => {
                let directory = file.ancestors().nth(path.split('/').count())?.to_owned();
                return Some(Self {
                    kind: AddressKind::Directory(Location::Path(directory)),
                    embedded: None,
                });
            }
            Location::Path(_) => return None,
        };
        // The URL of a project directory has a trailing slash, which `path` does not have.
        let mut url = url.clone();
        url.path_segments_mut().ok()?.pop_if_empty();
        let text = url.as_str();

        if let Some((before, after)) = text.rsplit_once(&format!("/{path}"))
            && !before.contains('?')
            && (after.is_empty() || after.starts_with('?'))
        {
            return Self::web(&format!("{before}/{after}")).ok();
        }
        for (placeholder, escaped) in [("{path_raw}", SEGMENTS), ("{path}", SEGMENT)] {
            let encoded = utf8_percent_encode(path, escaped).to_string();
            if let Some((before, after)) = text.rsplit_once(&encoded) {
                return Self::web(&format!("{before}{placeholder}{after}")).ok();
            }
        }
        None
    }

    /// Whether this is sysand's public index, where anyone can publish under any unused name.
    pub(crate) fn is_public(&self) -> bool {
        self.prefix().starts_with(PUBLIC_INDEX)
    }

    /// Returns the location of the file `path` in this index.
    ///
    /// This function does not validate `path`. Parse any name that comes from index data as a
    /// `RelPath` first, to prevent path traversal.
    pub(crate) fn join(&self, path: &str) -> Result<Location> {
        match &self.kind {
            AddressKind::Directory(directory) => Ok(directory.join_trusted(path)),
            AddressKind::Template { before, after, is_raw } => {
                let path = utf8_percent_encode(path, if *is_raw { SEGMENTS } else { SEGMENT });
                Location::web(&format!("{before}{path}{after}"))
            }
            // This is reached only if the session was not given the custom index.
            AddressKind::Custom(name) => Err(unavailable_custom_index(name)),
        }
    }

    /// Returns the prefix that the URLs of all files in the index share.
    pub fn prefix(&self) -> String {
        match &self.kind {
            AddressKind::Directory(Location::Url(url)) => {
                url[..url::Position::AfterPath].to_owned()
            }
            AddressKind::Directory(Location::Path(path)) => path.display().to_string(),
            AddressKind::Template { before, .. } => before.clone(),
            AddressKind::Custom(_) => self.to_string(),
        }
    }

    /// Returns the directory of the index, if the index is on this machine.
    pub fn directory(&self) -> Option<&Path> {
        match &self.kind {
            AddressKind::Directory(Location::Path(path)) => Some(path),
            _ => None,
        }
    }

    /// Returns the credential that was written in the URL.
    pub(crate) fn embedded_credential(&self) -> Option<&Credential> {
        self.embedded.as_deref()
    }
}

/// Returns the error for a custom index that the session was not given. Its kind is `Network`, so
/// that Kerpin can fall back to a mirror.
pub(crate) fn unavailable_custom_index(name: &str) -> Error {
    Error::new(ErrorKind::Network, format!("the custom index `{name}` is not available"))
        .detail("a program that uses Kerpin as a library supplied that index")
        .hint("use that program, which lists the index in `Settings::custom_indexes`")
}

/// Removes the user name, the password and any secret query parameters from `url`.
fn take_secret(url: &mut Url) -> Option<Secret> {
    let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let has_user = !url.username().is_empty() || url.password().is_some();
    let basic = has_user.then(|| Secret::Basic {
        user: decoded(url.username()),
        password: decoded(url.password().unwrap_or_default()),
    });
    let _ = (url.set_username(""), url.set_password(None));

    let query = url.query().unwrap_or_default().to_owned();
    let (secret, public): (Vec<_>, Vec<_>) =
        query.split('&').partition(|pair| is_secret_parameter(pair));
    if secret.is_empty() {
        return basic;
    }
    url.set_query(Some(public.join("&")).filter(|query| !query.is_empty()).as_deref());
    basic.or(Some(Secret::Query(secret.join("&"))))
}

fn invalid(text: &str, reason: impl fmt::Display) -> Error {
    let redacted = redact_address(text);
    let error = Error::input(format!("`{redacted}` is not the address of an index"))
        .detail(reason)
        .hint("give a URL such as `https://index.example/`, or the path of a directory");
    if redacted.contains("***@") { error.hint(ENCODING_HINT) } else { error }
}

/// Two addresses are equal if they give the same file URLs. For example, `https://host/` equals
/// `https://host/{path_raw}`.
impl PartialEq for IndexUrl {
    fn eq(&self, other: &Self) -> bool {
        match (&self.kind, &other.kind) {
            (AddressKind::Directory(_), AddressKind::Directory(_))
            | (AddressKind::Custom(_), _)
            | (_, AddressKind::Custom(_)) => self.kind == other.kind,
            _ => self.join("a/b").ok() == other.join("a/b").ok(),
        }
    }
}

impl fmt::Display for IndexUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.kind {
            AddressKind::Directory(directory) => directory.fmt(f),
            AddressKind::Custom(name) => write!(f, "custom:{name}"),
            AddressKind::Template { before, after, is_raw: true } => {
                write!(f, "{before}{{path_raw}}{after}")
            }
            AddressKind::Template { before, after, is_raw: false } => {
                write!(f, "{before}{{path}}{after}")
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::IndexUrl;

    #[test]
    fn a_path_is_joined_to_an_address_and_the_address_can_be_recovered() {
        for (address, expected) in [
            ("https://h.example/i", "https://h.example/i/abc/x.y/versions.json"),
            ("https://h.example/i/", "https://h.example/i/abc/x.y/versions.json"),
            (
                "https://h.example/f/{path}/raw?ref=main",
                "https://h.example/f/abc%2Fx.y%2Fversions.json/raw?ref=main",
            ),
            ("https://h.example/get?f={path_raw}", "https://h.example/get?f=abc/x.y/versions.json"),
            ("https://me:pw@h.example/{path_raw}", "https://h.example/abc/x.y/versions.json"),
            (
                "https://h.example/{path_raw}?private_token=s&ref=a",
                "https://h.example/abc/x.y/versions.json?ref=a",
            ),
        ] {
            let joined = IndexUrl::web(address).unwrap().join("abc/x.y/versions.json").unwrap();
            assert_eq!(joined.to_string(), expected);
            let recovered = IndexUrl::from_file_location(&joined, "abc/x.y/versions.json");
            assert_eq!(recovered, IndexUrl::web(address).ok(), "{address}");
        }
    }

    #[test]
    fn invalid_templates_are_rejected() {
        for address in [
            "https://h/{path}/{path}",
            "https://h/{path}{path_raw}",
            "https://h/{file}",
            "https://{path}/x",
            "https://h/x#{path}",
            "https://h/}",
            "ftp://h/",
        ] {
            assert!(IndexUrl::web(address).is_err(), "{address}");
        }
    }
}
