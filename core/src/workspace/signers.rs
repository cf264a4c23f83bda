//! Parses `[[signer]]` in `sysand.toml`, which says which keys must sign a publisher's releases.

use serde::Deserialize;
use toml::Spanned;

use crate::fs::{Keys, Text};
use crate::model::publisher_part;
use crate::signatures::{KeyId, unsupported_public_key};
use crate::{Error, Result};

pub(super) const SIGNER_KEYS: Keys = Keys::plain("publisher keys");

#[derive(Deserialize)]
pub(super) struct SignerEntry {
    publisher: Spanned<String>,
    keys: Spanned<Vec<Spanned<String>>>,
}

#[derive(Debug, Clone)]
pub(crate) struct Signer {
    /// The publisher that the rule applies to, or `None` if the rule applies to every project.
    pub(crate) publisher: Option<String>,
    /// The accepted keys, with their display names. A release needs a signature by one of the keys.
    pub(crate) keys: Vec<(KeyId, String)>,
    /// The file that defines the rule.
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
            let mut name = format!("{key} {}", comment.join(" ")).trim_end().to_owned();
            // This is not an error, because another key in the list may be enough.
            if let Some(kind) = unsupported_public_key(line.get_ref()) {
                name += &format!(" ({kind}, which Kerpin does not support)");
            }
            keys.push((key, name));
        }
        if keys.is_empty() {
            let error = Error::input("`keys` is empty, so nothing could be installed")
                .hint("list at least one public key");
            return Err(text.at_offset(entry.keys.span().start, error));
        }
        Ok(Self { publisher, keys, origin: text.origin().to_owned() })
    }

    /// Lists the accepted keys for a message.
    pub(crate) fn key_names(&self) -> String {
        self.keys.iter().map(|(_, name)| name.as_str()).collect::<Vec<_>>().join(" or ")
    }
}

pub(super) fn checked_publisher(written: &str) -> Result<String> {
    publisher_part(written.trim()).ok_or_else(|| {
        Error::input(format!("`{written}` is not the name of a publisher"))
            .hint("write the part of a project's name before the slash, such as `acme`")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEY: &str =
        "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIK8TpZ/ZLwbJykZumviT3/X/646iSM9iDx35e48YC+an";
    /// The SHA-256 digest of `KEY`, in the form that `ssh-keygen -l` prints.
    const FINGERPRINT: &str = "SHA256:0WCTRhD4B9+o4Xk1qvcnx/pH0IwW+n8vjyWo65nyWgE";

    fn signer(publisher: &str, keys: &[&str]) -> Result<Signer> {
        let content = format!("publisher = {publisher:?}\nkeys = {keys:#?}").replace("KEY", KEY);
        let text = Text::decode(content.as_bytes(), "sysand.toml")?;
        Signer::of(&text.toml()?, &text)
    }

    #[test]
    fn a_signer_covers_one_publisher_or_all() {
        for (written, expected) in
            [("acme", Some("acme")), (" Acme Corp ", Some("acme-corp")), ("*", None), (" * ", None)]
        {
            assert_eq!(signer(written, &["KEY"]).unwrap().publisher.as_deref(), expected);
        }
    }

    #[test]
    fn a_key_is_named_by_its_fingerprint_and_comment() {
        for (keys, expected) in [
            (&["KEY"][..], "FINGERPRINT"),
            (&[" KEY the old key\n"], "FINGERPRINT the old key"),
            (&["KEY\tme@host"], "FINGERPRINT me@host"),
            (&[&KEY.replace(' ', "\t")], "FINGERPRINT"),
            (&[&KEY.replace(' ', "   ")], "FINGERPRINT"),
            (&["KEY new", "KEY old"], "FINGERPRINT new or FINGERPRINT old"),
        ] {
            let names = signer("acme", keys).unwrap().key_names();
            assert_eq!(names, expected.replace("FINGERPRINT", FINGERPRINT));
        }
    }

    /// Ignoring an invalid signer would either skip the signature check or block every release.
    #[test]
    fn an_invalid_signer_is_an_error_at_its_line() {
        for (publisher, keys, line, cause) in [
            ("", &["KEY"][..], 1, "not the name of a publisher"),
            ("acme/units", &["KEY"], 1, "not the name of a publisher"),
            ("acme*", &["KEY"], 1, "not the name of a publisher"),
            ("acme", &[], 2, "`keys` is empty"),
            ("acme", &["KEY new\nKEY old"], 3, "more than one public key"),
            ("acme", &["KEY new,KEY"], 3, "more than one public key"),
            ("acme", &["ssh-ed25519-cert-v01@openssh.com AAAA"], 3, "an OpenSSH certificate"),
            ("acme", &[FINGERPRINT], 3, "not an OpenSSH public key"),
            ("acme", &["KEY", "~/.ssh/id_ed25519.pub"], 4, "not an OpenSSH public key"),
        ] {
            let error = signer(publisher, keys).unwrap_err().one_line();
            assert!(error.contains(&format!("line {line},")) && error.contains(cause), "{error}");
        }
    }
}
