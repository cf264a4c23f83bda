//! `[[signer]]` in `sysand.toml`: whose releases need a signature, and by which keys.

use serde::Deserialize;
use toml::Spanned;

use crate::fs::{Keys, Text};
use crate::model::publisher_part;
use crate::signatures::KeyId;
use crate::{Error, Result};

pub(super) const SIGNER_KEYS: Keys = Keys::plain("publisher keys");

#[derive(Deserialize)]
pub(super) struct SignerEntry {
    publisher: Spanned<String>,
    keys: Spanned<Vec<Spanned<String>>>,
}

#[derive(Debug, Clone)]
pub(crate) struct Signer {
    /// `None` for every project.
    pub(crate) publisher: Option<String>,
    /// Each with what messages call it. One of them has to have signed.
    pub(crate) keys: Vec<(KeyId, String)>,
    /// The file that says so.
    pub(crate) origin: String,
}

impl Signer {
    pub(super) fn of(entry: &SignerEntry, text: &Text) -> Result<Self> {
        let publisher = match entry.publisher.get_ref().trim() {
            "*" => None,
            name => Some(
                checked_publisher(name)
                    .map_err(|error| text.at_offset(entry.publisher.span().start, error))?,
            ),
        };
        let mut keys = Vec::new();
        for line in entry.keys.get_ref() {
            let key = KeyId::of_public_key(line.get_ref())
                .map_err(|error| text.at_offset(line.span().start, error))?;
            let comment: Vec<_> = line.get_ref().split_whitespace().skip(2).collect();
            keys.push((key, format!("{key} {}", comment.join(" ")).trim_end().to_owned()));
        }
        if keys.is_empty() {
            let error = Error::input("`keys` is empty, so nothing could be installed")
                .hint("list at least one public key");
            return Err(text.at_offset(entry.keys.span().start, error));
        }
        Ok(Self { publisher, keys, origin: text.origin().to_owned() })
    }

    /// Its keys, for a message.
    pub(crate) fn key_names(&self) -> String {
        self.keys.iter().map(|(_, name)| name.as_str()).collect::<Vec<_>>().join(" or ")
    }
}

pub(super) fn checked_publisher(written: &str) -> Result<String> {
    publisher_part(written.trim()).ok_or_else(|| {
        Error::input(format!("`{written}` is not the name of a publisher"))
            .hint("write the part before the slash of its projects' names, such as `acme`")
    })
}
