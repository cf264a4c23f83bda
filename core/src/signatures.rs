//! Signs releases and verifies signatures, in OpenSSH's format. The `ssh-key` crate does all of the
//! cryptography.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use semver::Version;
use ssh_key::public::KeyData;
use ssh_key::{Cipher, Fingerprint, HashAlg, LineEnding, PrivateKey, PublicKey, SshSig};

use crate::digest::Digest;
use crate::fs::{Text, read_bytes};
use crate::model::{Iri, shell_word};
use crate::{Error, Result, limits};

/// Prevents a signature for another purpose, such as a git commit, from being accepted here.
const NAMESPACE: &str = "kerpin-release";
/// The largest RSA key that the `rsa` crate accepts.
const MAX_RSA_BITS: u32 = 8192;
/// The length of the data in the shortest `.pub` line, which is that of an Ed25519 key.
const MIN_KEY_DATA: usize = 68;
const NEW_KEY_HINT: &str = "sign with another key; `ssh-keygen -t ed25519` creates a suitable key";

/// Describes `key` for a message if Kerpin cannot verify its signatures.
fn unsupported_kind(key: &KeyData) -> Option<String> {
    match key {
        KeyData::Ed25519(_)
        | KeyData::Ecdsa(_)
        | KeyData::SkEd25519(_)
        | KeyData::SkEcdsaSha2NistP256(_) => None,
        KeyData::Rsa(key) if key.key_size() <= MAX_RSA_BITS => None,
        KeyData::Rsa(_) => Some(format!("an RSA key of more than {MAX_RSA_BITS} bits")),
        KeyData::Dsa(_) => Some("a DSA key".to_owned()),
        other => Some(format!("a key of the type `{}`", other.algorithm())),
    }
}

/// Parses a line of a `.pub` file. Errors never quote the line, which could be a private key.
fn parse_public_key(line: &str) -> Result<PublicKey> {
    // OpenSSH separates the fields with any number of spaces and tabs.
    let words: Vec<_> = line.split_whitespace().collect();
    let parse = |kind: &str, data: &str| PublicKey::from_openssh(&format!("{kind} {data}")).ok();
    if words.first().is_some_and(|kind| kind.ends_with("-cert-v01@openssh.com")) {
        return Err(Error::input("that is an OpenSSH certificate, not a public key")
            .hint("paste the line of the key's own `.pub` file, whose name has no `-cert`"));
    }
    let key = words.first_chunk().and_then(|[kind, data]| parse(kind, data));
    let Some(key) = key else {
        return Err(Error::input("that is not an OpenSSH public key")
            .hint("paste the line of a `.pub` file, such as `ssh-ed25519 AAAA…`"));
    };
    // The data of every key starts with `AAAA`, which encodes the length of the key's type.
    if words.iter().skip(2).any(|word| word.starts_with("AAAA") && word.len() >= MIN_KEY_DATA) {
        return Err(Error::input("that string contains more than one public key")
            .hint("write each key as its own string, as in `keys = [\"KEY\", \"KEY\"]`"));
    }
    Ok(key)
}

/// Describes the key in a line of a `.pub` file, if Kerpin cannot verify the key's signatures.
pub fn unsupported_public_key(line: &str) -> Option<String> {
    unsupported_kind(parse_public_key(line).ok()?.key_data())
}

/// The facts about a release that a signature covers.
#[derive(Debug, Clone)]
pub struct Statement {
    /// The project.
    pub iri: Iri,
    /// The release.
    pub version: Version,
    /// The digest of the release's archive.
    pub kpar_digest: Digest,
    /// The digest of the release's manifests.
    pub project_digest: Digest,
}

/// Formats the exact text that is signed.
impl fmt::Display for Statement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { iri, version, kpar_digest, project_digest } = self;
        writeln!(f, "{NAMESPACE} 1")?;
        writeln!(f, "iri {iri}")?;
        writeln!(f, "version {version}")?;
        writeln!(f, "kpar_digest {kpar_digest}")?;
        writeln!(f, "project_digest {project_digest}")
    }
}

/// The fingerprint of a public key, as printed by `ssh-keygen -l`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct KeyId(Fingerprint);

impl KeyId {
    /// Returns the fingerprint of the key in a line of a `.pub` file.
    pub fn of_public_key(line: &str) -> Result<Self> {
        Ok(Self(parse_public_key(line)?.fingerprint(HashAlg::Sha256)))
    }

    /// Returns the name of this key's signature file, which is stored next to the archive.
    pub fn file_name(self) -> String {
        format!("{}.sig", &hex::encode(self.0.as_bytes())[..32])
    }

    /// Whether `name` has the form of a signature file's name.
    pub fn is_file_name(name: &str) -> bool {
        let is_digit = |byte: u8| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
        name.strip_suffix(".sig").is_some_and(|stem| stem.len() == 32 && stem.bytes().all(is_digit))
    }
}

impl FromStr for KeyId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parsed = text.parse::<Fingerprint>().ok().filter(|it| it.is_sha256());
        parsed.map(Self).ok_or_else(|| Error::input(format!("`{text}` is not a key fingerprint")))
    }
}

impl fmt::Display for KeyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A signature that has been checked against a statement.
#[derive(Debug, Clone)]
pub struct Signature {
    key: KeyId,
    armored: String,
}

impl Signature {
    /// Parses `bytes`, and verifies that they are a signature of `statement` by any key.
    pub fn of(statement: &Statement, bytes: &[u8]) -> Result<Self> {
        let text = Text::decode(bytes, "the signature").ok();
        let parsed = text.and_then(|text| SshSig::from_pem(text.normalized_pem()).ok());
        let parsed = parsed.and_then(without_certificate);
        let signature = parsed.ok_or_else(|| Error::integrity("it is not an OpenSSH signature"))?;
        if signature.namespace() != NAMESPACE {
            return Err(Error::integrity(format!(
                "it was not made with the namespace `{NAMESPACE}`"
            )));
        }
        if let Some(kind) = unsupported_kind(signature.public_key()) {
            let message = format!("it was made with {kind}, which Kerpin does not support");
            return Err(Error::integrity(message).hint(NEW_KEY_HINT));
        }
        let key = PublicKey::from(signature.public_key().clone());
        if key.verify(NAMESPACE, statement.to_string().as_bytes(), &signature).is_err() {
            return Err(Error::integrity("it is not a signature of this release"));
        }
        let armored = signature
            .to_pem(LineEnding::LF)
            .map_err(|cause| Error::integrity(cause.to_string()))?;
        Ok(Self { key: KeyId(key.fingerprint(HashAlg::Sha256)), armored })
    }

    /// Like [`Self::of`], but also requires that `key` made the signature.
    pub fn by(key: KeyId, statement: &Statement, bytes: &[u8]) -> Result<Self> {
        let signature = Self::of(statement, bytes)?;
        if signature.key == key {
            Ok(signature)
        } else {
            Err(Error::integrity("it was made with a different key"))
        }
    }

    /// Returns the key that made the signature.
    pub fn key(&self) -> KeyId {
        self.key
    }

    /// Returns the signature in the format that `ssh-keygen -Y sign` writes.
    pub fn as_str(&self) -> &str {
        &self.armored
    }
}

/// Replaces the certificate in `signature`, if it has one, with the key that was certified.
///
/// The signed data does not include the certificate, so the signature stays valid.
fn without_certificate(signature: SshSig) -> Option<SshSig> {
    let Some(certificate) = signature.public_key().certificate() else { return Some(signature) };
    let (key, value) = (certificate.public_key().clone(), signature.signature().clone());
    SshSig::new(key, signature.namespace(), signature.hash_alg(), value).ok()
}

/// A private key, ready to sign.
pub struct SigningKey(PrivateKey);

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.id(), f)
    }
}

impl SigningKey {
    /// Reads a key in OpenSSH's format. `passphrase` is called only if the key is encrypted.
    pub fn read(path: &Path, passphrase: impl FnOnce() -> Result<String>) -> Result<Self> {
        let shown = path.display().to_string();
        let Some(bytes) = read_bytes(path, limits::SIGNATURE)? else {
            return Err(Error::input(format!("the key `{shown}` does not exist"))
                .hint("check the path, or create a key with `ssh-keygen -t ed25519`"));
        };
        let text =
            Text::decode(&bytes, &shown).map(|text| text.normalized_pem()).unwrap_or_default();
        let Ok(mut key) = PrivateKey::from_openssh(&text) else {
            let hint = if shown.ends_with("-cert.pub") {
                "this is a certificate, so pass the private key: the file without `-cert.pub`"
                    .to_owned()
            } else if parse_public_key(&text).is_ok() || shown.ends_with(".pub") {
                "this is a public key, so pass the private key: the file without `.pub`".to_owned()
            } else if text.contains("PRIVATE KEY") {
                format!(
                    "if the key has an older format, convert it with `ssh-keygen -p -f {}`",
                    shell_word(&shown)
                )
            } else {
                "check the path, or create a key with `ssh-keygen -t ed25519`".to_owned()
            };
            return Err(Error::input(format!("`{shown}` is not an OpenSSH private key")).hint(hint));
        };
        if let Some(kind) = unsupported_kind(key.public_key().key_data()) {
            let message = format!("`{shown}` is {kind}, which Kerpin does not support");
            return Err(Error::input(message).hint(NEW_KEY_HINT));
        }
        if key.cipher() == Cipher::TdesCbc {
            let cipher = key.cipher();
            let message =
                format!("`{shown}` is encrypted with `{cipher}`, which Kerpin does not support");
            let command = format!("ssh-keygen -p -Z aes256-ctr -f {}", shell_word(&shown));
            return Err(
                Error::input(message).hint(format!("encrypt the key again with `{command}`"))
            );
        }
        if key.is_encrypted() {
            key = key.decrypt(passphrase()?).map_err(|_| {
                Error::input(format!("wrong passphrase for `{shown}`"))
                    .hint("try again, and check `KERPIN_SIGN_PASSPHRASE` if it is set")
            })?;
        }
        Ok(Self(key))
    }

    /// Returns the fingerprint of the public key.
    pub fn id(&self) -> KeyId {
        KeyId(self.0.fingerprint(HashAlg::Sha256))
    }

    /// Signs `statement`, and verifies the new signature.
    pub fn sign(&self, statement: &Statement) -> Result<Signature> {
        let signed = self.0.sign(NAMESPACE, HashAlg::Sha512, statement.to_string().as_bytes());
        let armored = signed.and_then(|signature| signature.to_pem(LineEnding::LF));
        let armored = armored.map_err(|cause| {
            Error::input(format!("could not sign with this `{}` key: {cause}", self.0.algorithm()))
                .hint(format!(
                    "save the output of `kerpin sign --statement`, sign that file with \
                     `ssh-keygen -Y sign -n {NAMESPACE} -f <KEY> <FILE>`, and pass `<FILE>.sig` to \
                     `kerpin sign --signature`"
                ))
        })?;
        Signature::of(statement, armored.as_bytes())
    }
}

#[cfg(test)]
mod tests {
    use ssh_key::Mpint;
    use ssh_key::public::RsaPublicKey;

    use super::*;

    /// Generating a real key of this size can take a minute.
    #[test]
    fn only_an_rsa_key_above_the_limit_is_unsupported() {
        for (bytes, expected) in [(1024, None), (1025, Some("an RSA key of more than 8192 bits"))] {
            let exponent = Mpint::from_bytes(&[1, 0, 1]).unwrap();
            let key = RsaPublicKey::new(exponent, Mpint::from_bytes(&vec![127; bytes]).unwrap());
            assert_eq!(unsupported_kind(&key.unwrap().into()).as_deref(), expected);
        }
    }
}
