//! The address of an index: a URL, a URL template, a directory or the name of a custom index.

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
/// Stands in for the placeholder while a template is parsed as a URL.
const MARKER: &str = "kerpin-placeholder";

/// Where an index is. Credentials in the text are split off, so showing or locking it is safe.
#[derive(Debug, Clone)]
pub struct IndexUrl {
    shape: Shape,
    embedded: Option<Box<Credential>>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Shape {
    Directory(Location),
    Template {
        before: String,
        after: String,
        raw: bool,
    },
    /// The name of a [`CustomIndex`](crate::CustomIndex).
    Custom(String),
}

impl IndexUrl {
    /// Parses a URL, a template, or a path taken from `base`.
    pub fn parse(text: &str, base: &Path) -> Result<Self> {
        let text = text.trim();
        let directory =
            |path| Ok(Self { shape: Shape::Directory(Location::Path(path)), embedded: None });
        if text.get(..5).is_some_and(|scheme| scheme.eq_ignore_ascii_case("file:")) {
            let path = fs::from_file_url(text);
            return directory(fs::absolute(
                &path.ok_or_else(|| invalid(text, "it does not name a path on this machine"))?,
            )?);
        }
        if text.split_once("://").is_some_and(|(scheme, _)| is_scheme(scheme)) {
            return Self::web(text);
        }
        // A path is shown whole in messages, so a URL without its scheme must not pass for one.
        let path = fs::resolve(base, text);
        if (text.contains("://") || redact_address(text) != text) && !path.exists() {
            return Err(invalid(text, "it is no directory, and does not start with `https://`"));
        }
        directory(path)
    }

    pub(crate) fn custom(name: &str) -> Self {
        Self { shape: Shape::Custom(name.to_owned()), embedded: None }
    }

    pub(crate) fn custom_name(&self) -> Option<&str> {
        match &self.shape {
            Shape::Custom(name) => Some(name),
            _ => None,
        }
    }

    /// How a user makes a command ask this index, to continue a hint.
    pub(crate) fn how_to_ask(&self) -> String {
        match self.custom_name() {
            Some(name) => format!("use the program that has the custom index `{name}`"),
            None => format!("pass `--index {}`", shell_word(&self.to_string())),
        }
    }

    /// Parses an `http(s)` URL or template.
    pub(crate) fn web(text: &str) -> Result<Self> {
        if has_broken_password(text) {
            return Err(invalid(text, "its user name or password is not percent-encoded"));
        }
        let raw = text.contains("{path_raw}");
        let marked = text.replacen(if raw { "{path_raw}" } else { "{path}" }, MARKER, 1);
        if marked.contains(['{', '}']) {
            return Err(invalid(
                text,
                "a template takes exactly one `{path}` or `{path_raw}`, and no other braces",
            ));
        }
        let mut url = Url::parse(&marked).map_err(|cause| invalid(text, cause))?;
        if matches!(url.scheme(), "s3" | "az") {
            return Err(invalid(
                text,
                "a bucket is read through its `https://` URL, or through `kerpin index serve`",
            ));
        }
        if !matches!(url.scheme(), "http" | "https") {
            return Err(invalid(text, "its scheme is not `https`, `http` or `file`"));
        }
        url.set_fragment(None);
        let secret = take_secret(&mut url);
        let in_place =
            url.path().contains(MARKER) || url.query().is_some_and(|query| query.contains(MARKER));
        let shape = match url.as_str().split_once(MARKER) {
            _ if marked == text => Shape::Directory(Location::Url(url.clone()).into_directory()),
            Some((before, after)) if in_place => {
                Shape::Template { before: before.to_owned(), after: after.to_owned(), raw }
            }
            _ => return Err(invalid(text, "the placeholder must be in the path or the query")),
        };
        let mut index = Self { shape, embedded: None };
        index.embedded = secret.map(|secret| {
            Box::new(Credential::under(index.prefix(), secret, CredentialSource::IndexUrl))
        });
        Ok(index)
    }

    /// The index whose file at `path` is at `location`; the reverse of [`Self::join`].
    pub(crate) fn holding(location: &Location, path: &str) -> Option<Self> {
        let url = match location {
            Location::Url(url) => url,
            Location::Path(file) if file.ends_with(path) => {
                let directory = file.ancestors().nth(path.split('/').count())?.to_owned();
                return Some(Self {
                    shape: Shape::Directory(Location::Path(directory)),
                    embedded: None,
                });
            }
            Location::Path(_) => return None,
        };
        // The URL of a project directory has gained a last slash.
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

    /// Whether this is sysand's public index, where anyone can publish under any free name.
    pub(crate) fn is_public(&self) -> bool {
        self.prefix().starts_with(PUBLIC_INDEX)
    }

    /// The location of the index's file at `path`, which is not checked here. A name that comes from
    /// a listing has to pass as a `RelPath` first, or it could lead out of the index.
    pub(crate) fn join(&self, path: &str) -> Result<Location> {
        match &self.shape {
            Shape::Directory(directory) => Ok(directory.join_trusted(path)),
            Shape::Template { before, after, raw } => {
                let path = utf8_percent_encode(path, if *raw { SEGMENTS } else { SEGMENT });
                Location::web(&format!("{before}{path}{after}"))
            }
            // Only a session that lacks the custom index tries to read its files by path.
            Shape::Custom(name) => Err(unavailable_custom_index(name)),
        }
    }

    /// What the URL of every file in the index starts with.
    pub fn prefix(&self) -> String {
        match &self.shape {
            Shape::Directory(Location::Url(url)) => url[..url::Position::AfterPath].to_owned(),
            Shape::Directory(Location::Path(path)) => path.display().to_string(),
            Shape::Template { before, .. } => before.clone(),
            Shape::Custom(_) => self.to_string(),
        }
    }

    /// The directory, if the index is on this machine.
    pub fn directory(&self) -> Option<&Path> {
        match &self.shape {
            Shape::Directory(Location::Path(path)) => Some(path),
            _ => None,
        }
    }

    pub(crate) fn embedded(&self) -> Option<&Credential> {
        self.embedded.as_deref()
    }
}

/// It counts as unreachable, so that a mirror can stand in for the index.
pub(crate) fn unavailable_custom_index(name: &str) -> Error {
    Error::new(ErrorKind::Network, format!("the custom index `{name}` is not available"))
        .detail("a program that uses Kerpin as a library supplied that index")
        .hint("do this with that program, which has the index in `Settings::custom_indexes`")
}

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

fn invalid(text: &str, why: impl fmt::Display) -> Error {
    let shown = redact_address(text);
    let error = Error::input(format!("`{shown}` is not the address of an index"))
        .detail(why)
        .hint("give a URL such as `https://index.example/`, or the path of a directory");
    if shown.contains("***@") { error.hint(ENCODING_HINT) } else { error }
}

/// Equal if their files are at the same places, as for `https://host/` and `https://host/{path_raw}`.
impl PartialEq for IndexUrl {
    fn eq(&self, other: &Self) -> bool {
        match (&self.shape, &other.shape) {
            (Shape::Directory(_), Shape::Directory(_))
            | (Shape::Custom(_), _)
            | (_, Shape::Custom(_)) => self.shape == other.shape,
            _ => self.join("a/b").ok() == other.join("a/b").ok(),
        }
    }
}

impl fmt::Display for IndexUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.shape {
            Shape::Directory(directory) => directory.fmt(f),
            Shape::Custom(name) => write!(f, "custom:{name}"),
            Shape::Template { before, after, raw: true } => {
                write!(f, "{before}{{path_raw}}{after}")
            }
            Shape::Template { before, after, raw: false } => write!(f, "{before}{{path}}{after}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::IndexUrl;

    #[test]
    fn paths_land_where_the_address_says() {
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
            let recovered = IndexUrl::holding(&joined, "abc/x.y/versions.json");
            assert_eq!(recovered, IndexUrl::web(address).ok(), "{address}");
        }
    }

    #[test]
    fn wrong_templates_are_refused() {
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
