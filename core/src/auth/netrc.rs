//! Reads credentials from `.netrc`, in the same way as curl.
//!
//! Many programs share this file, so it may contain keywords that Kerpin does not know. This parser
//! ignores them. The existing crates for the format reject the whole file instead.

use std::path::{Path, PathBuf};

use super::credential::{Credential, CredentialSource, Secret, UrlScope};
use crate::fs::{Text, read_bytes};
use crate::{Error, Progress, Result, limits};

/// Returns the credentials in the user's `.netrc`, in order of precedence. An unreadable file
/// causes a warning, and provides no credentials.
pub(crate) fn read(progress: &dyn Progress) -> Vec<Credential> {
    for path in paths() {
        let Some(bytes) = read_bytes(&path, limits::LISTING).transpose() else { continue };
        match bytes.and_then(|bytes| parse(&decode(&bytes), &path)) {
            Ok(credentials) => return credentials,
            Err(error) => {
                progress.warning(&format!(
                    "ignoring the credentials in `{}`: {}",
                    path.display(),
                    error.one_line()
                ));
                break;
            }
        }
    }
    Vec::new()
}

/// Decodes the file. A comment may use any encoding, so invalid bytes are replaced.
fn decode(bytes: &[u8]) -> String {
    match Text::decode(bytes, ".netrc") {
        Ok(text) => text.as_str().to_owned(),
        Err(_) => String::from_utf8_lossy(bytes).into_owned(),
    }
}

fn paths() -> Vec<PathBuf> {
    if let Some(path) = std::env::var_os("NETRC").filter(|path| !path.is_empty()) {
        return vec![path.into()];
    }
    let Ok(home) = etcetera::home_dir() else { return Vec::new() };
    vec![home.join(".netrc"), home.join("_netrc")]
}

#[derive(Default)]
struct Entry {
    /// `None` for the `default` entry. Kerpin ignores that entry, because its password would be
    /// sent to any host that a dependency names.
    host: Option<String>,
    user: String,
    password: Option<String>,
}

fn parse(text: &str, path: &Path) -> Result<Vec<Credential>> {
    let mut entries = Vec::<Entry>::new();
    let text = crate::fs::normalize_line_endings(text);
    let mut words = Words(&text);
    while let Some(word) = words.keyword()? {
        match (word.to_ascii_lowercase().as_str(), entries.last_mut()) {
            ("machine", _) => entries.push(Entry { host: words.next()?, ..Entry::default() }),
            ("default", _) => entries.push(Entry::default()),
            ("login" | "user", Some(entry)) => entry.user = words.next()?.unwrap_or_default(),
            ("password", Some(entry)) => entry.password = words.next()?,
            ("account", _) => drop(words.next()?),
            ("macdef", _) => words.skip_past("\n\n"),
            _ => {}
        }
    }
    // An entry without a password is used only if no entry for the host has a password.
    entries.sort_by_key(|entry| entry.password.is_none());
    let mut credentials = Vec::new();
    for Entry { host, user, password } in entries {
        if let Some(host) = host
            && (password.is_some() || !user.is_empty())
        {
            let password = password.unwrap_or_default();
            // Sending a wrongly decoded password could lock the user's account.
            if [&user, &password].iter().any(|text| text.contains(char::REPLACEMENT_CHARACTER)) {
                return Err(Error::input(format!("the entry for `{host}` is not valid UTF-8")));
            }
            credentials.push(Credential {
                scope: UrlScope::Host(host),
                secret: Secret::Basic { user, password },
                source: CredentialSource::Netrc(path.to_owned()),
            });
        }
    }
    Ok(credentials)
}

/// A tokenizer that contains the text that has not been parsed yet.
struct Words<'a>(&'a str);

impl<'a> Words<'a> {
    /// Skips comments, and returns the next word. In a value, `#` does not start a comment.
    fn keyword(&mut self) -> Result<Option<String>> {
        while self.0.trim_ascii_start().starts_with('#') {
            self.0 = self.0.trim_ascii_start();
            self.skip_past("\n");
        }
        self.next()
    }

    fn next(&mut self) -> Result<Option<String>> {
        let text = self.0.trim_ascii_start();
        if let Some(quoted) = text.strip_prefix('"') {
            return self.quoted(quoted).map(Some);
        }
        let end = text.find(|it: char| it.is_ascii_whitespace()).unwrap_or(text.len());
        let (word, rest) = text.split_at(end);
        self.0 = rest;
        Ok((!word.is_empty()).then(|| word.to_owned()))
    }

    /// Reads a quoted word. `text` starts after the opening quote.
    fn quoted(&mut self, text: &'a str) -> Result<String> {
        let (mut word, mut characters) = (String::new(), text.chars());
        loop {
            let character = match characters.next() {
                Some('"') => break,
                Some('\\') => characters.next().map(unescape),
                Some('\n') => None,
                other => other,
            };
            // The error does not quote the line, which may contain a password.
            word.push(character.ok_or_else(|| Error::input("a quoted value has no closing `\"`"))?);
        }
        self.0 = characters.as_str();
        Ok(word)
    }

    fn skip_past(&mut self, end: &str) {
        self.0 = self.0.split_once(end).map_or("", |(_, rest)| rest);
    }
}

/// Returns the character that a backslash followed by `escaped` stands for.
fn unescape(escaped: char) -> char {
    match escaped {
        'n' => '\n',
        'r' => '\r',
        't' => '\t',
        other => other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(text: &str) -> Vec<String> {
        let shown = |credential: Credential| match &credential.secret {
            Secret::Basic { user, password } => {
                format!("{} {user}:{password}", credential.pattern())
            }
            _ => String::new(),
        };
        parse(text, Path::new("")).unwrap().into_iter().map(shown).collect()
    }

    #[test]
    fn the_parser_skips_comments_macros_and_unknown_keywords() {
        let text = "# machine no password no\r\nmachine a login me password #p\\w # mine\r\n\
                    macdef init\r\nmachine no password no\r\n\r\n\
                    machine b\n  protocol https\n  password \"x \\\"y\"\n  login \"\"\n\
                    default login any password where";
        assert_eq!(parsed(text), ["a me:#p\\w", "b :x \"y"]);
    }

    /// The expected values are what curl 7.88 sends for the same file.
    #[test]
    fn the_first_credential_is_the_one_that_curl_sends() {
        for (entry, expected) in [
            ("login alone", Some("h alone:")),
            ("password only", Some("h :only")),
            ("", None),
            ("login a\nmachine h login b password c", Some("h b:c")),
            (r#"login a password "x\ny\tz\rq\\w\"e\a""#, Some("h a:x\ny\tz\rq\\w\"ea")),
            (r"login a password x\ny", Some(r"h a:x\ny")),
            ("login a password b\u{a0}c", Some("h a:b\u{a0}c")),
        ] {
            let found = parsed(&format!("machine h {entry}\n"));
            assert_eq!(found.first().map(String::as_str), expected, "{entry}");
        }
    }

    #[test]
    fn an_unclosed_quote_does_not_make_later_entries_part_of_a_password() {
        let text = "machine a password \"one\nmachine b password \"two\"";
        assert!(parse(text, Path::new("")).is_err());
    }
}
