//! Reads credentials from `.netrc`, in the same way as curl.
//!
//! Many programs share this file, so it may contain keywords that Kerpin does not know. This parser
//! ignores them. The existing crates for the format reject the whole file instead.

use std::path::{Path, PathBuf};

use super::credential::{Credential, CredentialSource, Secret, UrlScope};
use crate::Progress;
use crate::fs::Text;

/// Returns the credentials in the user's `.netrc`, in file order. An unreadable file causes a
/// warning, and provides no credentials.
pub(crate) fn read(progress: &dyn Progress) -> Vec<Credential> {
    for path in paths() {
        match Text::read(&path) {
            Ok(None) => {}
            Ok(Some(text)) => return parse(text.as_str(), &path),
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

fn parse(text: &str, path: &Path) -> Vec<Credential> {
    let mut entries = Vec::<Entry>::new();
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let mut words = Words(&text);
    while let Some(word) = words.keyword() {
        match (word.to_ascii_lowercase().as_str(), entries.last_mut()) {
            ("machine", _) => entries.push(Entry { host: words.next(), ..Entry::default() }),
            ("default", _) => entries.push(Entry::default()),
            ("login" | "user", Some(entry)) => entry.user = words.next().unwrap_or_default(),
            ("password", Some(entry)) => entry.password = words.next(),
            ("account", _) => drop(words.next()),
            ("macdef", _) => words.skip_past("\n\n"),
            _ => {}
        }
    }
    let credential = |Entry { host, user, password }| {
        Some(Credential {
            scope: UrlScope::Host(host?),
            secret: Secret::Basic { user, password: password? },
            source: CredentialSource::Netrc(path.to_owned()),
        })
    };
    entries.into_iter().filter_map(credential).collect()
}

/// A tokenizer that contains the text that has not been parsed yet.
struct Words<'a>(&'a str);

impl Words<'_> {
    /// Skips comments, and returns the next word. In a value, `#` does not start a comment.
    fn keyword(&mut self) -> Option<String> {
        while self.0.trim_start().starts_with('#') {
            self.0 = self.0.trim_start();
            self.skip_past("\n");
        }
        self.next()
    }

    fn next(&mut self) -> Option<String> {
        let text = self.0.trim_start();
        let Some(quoted) = text.strip_prefix('"') else {
            let (word, rest) = text.split_at(text.find(char::is_whitespace).unwrap_or(text.len()));
            self.0 = rest;
            return (!word.is_empty()).then(|| word.to_owned());
        };
        let mut word = String::new();
        let mut characters = quoted.chars();
        while let Some(character) = characters.next().filter(|character| *character != '"') {
            word.extend(if character == '\\' { characters.next() } else { Some(character) });
        }
        self.0 = characters.as_str();
        Some(word)
    }

    fn skip_past(&mut self, end: &str) {
        self.0 = self.0.split_once(end).map_or("", |(_, rest)| rest);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parser_skips_comments_macros_and_unknown_keywords() {
        let text = "# machine no password no\r\nmachine a login me password #p\\w # mine\r\n\
                    macdef init\r\nmachine no password no\r\n\r\n\
                    machine b\n  protocol https\n  password \"x \\\"y\"\n  login \"\"\n\
                    machine c login alone\ndefault login any password where";
        let shown = |credential: Credential| match &credential.secret {
            Secret::Basic { user, password } => {
                format!("{} {user}:{password}", credential.pattern())
            }
            _ => String::new(),
        };
        let found: Vec<_> = parse(text, Path::new("")).into_iter().map(shown).collect();
        assert_eq!(found, ["a me:#p\\w", "b :x \"y"]);
    }
}
