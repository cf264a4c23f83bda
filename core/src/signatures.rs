//! Signs releases and verifies signatures, in OpenSSH's format. The `ssh-key` crate does all of the
//! cryptography.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use semver::Version;
use ssh_key::{Fingerprint, HashAlg, LineEnding, PrivateKey, PublicKey, SshSig};

use crate::digest::Digest;
use crate::fs::{Text, read_bytes};
use crate::model::{Iri, shell_word};
use crate::{Error, Result, limits};

/// Prevents a signature for another purpose, such as a git commit, from being accepted here.
const NAMESPACE: &str = "kerpin-release";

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
    /// Parses a line of a `.pub` file. Errors never quote the line, which could be a private key.
    pub(crate) fn of_public_key(line: &str) -> Result<Self> {
        match PublicKey::from_openssh(line.trim()) {
            Ok(key) => Ok(Self(key.fingerprint(HashAlg::Sha256))),
            Err(_) => Err(Error::input("that is not an OpenSSH public key")
                .hint("paste the line of a `.pub` file, such as `ssh-ed25519 AAAA…`")),
        }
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
        let signature = parsed.ok_or_else(|| Error::integrity("it is not an OpenSSH signature"))?;
        if signature.namespace() != NAMESPACE {
            return Err(Error::integrity(format!(
                "it was not made with the namespace `{NAMESPACE}`"
            )));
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
            let hint = if PublicKey::from_openssh(&text).is_ok() {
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
