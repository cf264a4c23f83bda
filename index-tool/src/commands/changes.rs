//! Implements `sign`, `deprecate` and `tag`, which change an index directly or through its server.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::{ArgGroup, Args};
use kerpin_core::internal::api::{self, Amended, Amendment};
use kerpin_core::internal::fs::{IoContext, absolute, read_limited};
use kerpin_core::internal::index::IndexUrl;
use kerpin_core::internal::limits;
use kerpin_core::internal::model::shell_word;
use kerpin_core::internal::signatures::{Signature, SigningKey, Statement};
use kerpin_core::{Constraint, Day, Deprecation, Error, Iri, NetworkSettings, Result, Session};
use kerpin_terminal::Terminal;
use semver::Version;

use crate::backend::is_bucket_address;
use crate::index::Index;
use crate::tree_index::Writer;

const PASSPHRASE_VARIABLE: &str = "KERPIN_SIGN_PASSPHRASE";
/// The maximum number of versions that one message lists.
const MAX_LISTED_VERSIONS: usize = 10;

/// The index that a command changes.
pub enum Target<'a> {
    Direct(Index),
    Api(&'a Session, &'a str),
}

impl<'a> Target<'a> {
    /// Opens the index at the address that `--index` gives.
    pub fn at(address: &'a str, session: &'a Session, network: &NetworkSettings) -> Result<Self> {
        match direct_root(address)? {
            Some(root) => Index::open(root, network).map(Self::Direct),
            None => Ok(Self::Api(session, address)),
        }
    }

    async fn amend(self, iri: &Iri, change: Amendment, terminal: &Terminal) -> Result<Amended> {
        change.check()?;
        match self {
            Self::Direct(Index(index)) => Ok(Writer::new(&index, terminal)?.amend(iri, &change)??),
            Self::Api(session, address) => api::amend(session, address, iri, &change).await,
        }
    }
}

/// Returns the directory or bucket at `address`, or `None` if the address is a web URL.
pub fn direct_root(address: &str) -> Result<Option<PathBuf>> {
    if is_bucket_address(address) {
        return Ok(Some(address.into()));
    }
    Ok(index_url(address)?.directory().map(Path::to_owned))
}

/// Parses an index's address from the command line. A path is relative to the current directory.
pub(super) fn index_url(address: &str) -> Result<IndexUrl> {
    IndexUrl::parse(address, &absolute(Path::new("."))?)
}

#[derive(Debug, Args)]
pub struct DeprecateArgs {
    /// The project's IRI, or `publisher/name`
    iri: String,
    /// The versions to deprecate, such as `<2` or `*`. A bare `1.2.0` is a range, and `=1.2.0` is
    /// one version
    #[arg(long, value_name = "CONSTRAINT")]
    versions: Constraint,
    /// The first day on which the versions should no longer be used [default: today]
    #[arg(long)]
    date: Option<Day>,
    /// The reason, and what to use instead
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
    /// Remove the deprecation
    #[arg(long, conflicts_with_all = ["date", "reason"])]
    undo: bool,
}

#[derive(Debug, Args)]
pub struct TagArgs {
    /// The project's IRI, or `publisher/name`
    iri: String,
    /// The tag, such as `beta` or `approved`
    name: String,
    /// The version that the tag points to
    #[arg(long, required_unless_present = "delete", conflicts_with = "delete")]
    version: Option<Version>,
    /// Delete the tag
    #[arg(long)]
    delete: bool,
}

impl DeprecateArgs {
    pub async fn run(self, target: Target<'_>, terminal: &Terminal) -> Result<()> {
        let iri = Iri::from_argument(&self.iri)?;
        let deprecation = (!self.undo)
            .then(|| Deprecation::new(self.date.unwrap_or_else(Day::today), self.reason));
        let standing =
            deprecation.as_ref().map_or_else(|| "not deprecated".to_owned(), ToString::to_string);
        let change = Amendment::Deprecate { versions: self.versions, deprecation };
        let Amended { versions, changed } = target.amend(&iri, change, terminal).await?;
        let verb = if changed { "Marked" } else { "Kept" };
        terminal
            .status(verb, format!("{} {} as {standing}", iri.short(), list_versions(&versions)));
        Ok(())
    }
}

impl TagArgs {
    pub async fn run(self, target: Target<'_>, terminal: &Terminal) -> Result<()> {
        let (iri, tag) = (Iri::from_argument(&self.iri)?, self.name.clone());
        let change = Amendment::Tag { name: self.name, version: self.version };
        let Amended { versions, changed } = target.amend(&iri, change, terminal).await?;
        let (name, version) = (iri.short(), list_versions(&versions));
        let (verb, rest) = match (self.delete, changed) {
            (false, true) => ("Tagged", format!("{name} {version} as `{tag}`")),
            (false, false) => ("Kept", format!("the tag `{tag}` at {name} {version}")),
            (true, true) => ("Deleted", format!("the tag `{tag}` from {name} {version}")),
            (true, false) => ("Kept", format!("{name} unchanged, because it has no tag `{tag}`")),
        };
        terminal.status(verb, rest);
        Ok(())
    }
}

fn list_versions(versions: &[Version]) -> String {
    let names: Vec<_> =
        versions.iter().take(MAX_LISTED_VERSIONS).map(ToString::to_string).collect();
    match versions.len() - names.len() {
        0 => names.join(", "),
        more => format!("{} and {more} more", names.join(", ")),
    }
}

#[derive(Debug, Args)]
#[command(group(ArgGroup::new("how").required(true).args(["sign_key", "signature", "statement"])))]
pub struct SignArgs {
    /// The project's IRI, or `publisher/name`
    iri: String,
    /// The version to sign
    #[arg(long)]
    version: Version,
    /// Sign with this OpenSSH private key
    #[arg(long, value_name = "FILE")]
    sign_key: Option<PathBuf>,
    /// Add a signature that was made with `ssh-keygen -Y sign -n kerpin-release`
    #[arg(long, value_name = "FILE")]
    signature: Option<PathBuf>,
    /// Print the text to sign, for use with an SSH agent or a hardware key
    #[arg(long)]
    statement: bool,
}

/// Reads a private key, and prompts for its passphrase if the key is encrypted.
pub fn read_sign_key(path: &Path) -> Result<Arc<SigningKey>> {
    let passphrase = || match std::env::var(PASSPHRASE_VARIABLE) {
        Ok(passphrase) if !passphrase.is_empty() => Ok(passphrase),
        _ if std::io::stdin().is_terminal() => {
            let shown = path.display().to_string();
            rpassword::prompt_password(format!("Passphrase for {}: ", shell_word(&shown)))
                .at("read from", "the terminal".as_ref())
        }
        _ => Err(Error::input(format!(
            "cannot prompt for the passphrase of `{}`, because there is no terminal",
            path.display()
        ))
        .hint(format!("put the passphrase in the environment variable `{PASSPHRASE_VARIABLE}`"))),
    };
    SigningKey::read(path, passphrase).map(Arc::new)
}

fn read_signature(path: &Path, statement: &Statement) -> Result<Signature> {
    let bytes = read_limited(std::fs::File::open(path).at("read", path)?, limits::SIGNATURE, path)?;
    Signature::of(statement, &bytes).map_err(|error| {
        let release = format!("{} {}", statement.iri.short(), statement.version);
        let error = error.context(format!("`{}` cannot be added to {release}", path.display()));
        if !error.hints().is_empty() {
            return error;
        }
        error.hint(
            "save the output of `--statement` unchanged, and sign that file with \
             `ssh-keygen -Y sign -n kerpin-release -f KEY FILE`",
        )
    })
}

impl SignArgs {
    pub async fn run(self, target: Target<'_>, terminal: &Terminal) -> Result<()> {
        let (iri, version) = (Iri::from_argument(&self.iri)?, self.version);
        let statement = match &target {
            Target::Direct(Index(index)) => index.statement_of(&iri, &version)??,
            Target::Api(session, address) => {
                api::statement_of(session, address, &iri, &version).await?
            }
        };
        let signature = match (&self.sign_key, &self.signature) {
            (Some(key), _) => read_sign_key(key)?.sign(&statement)?,
            (None, Some(file)) => read_signature(file, &statement)?,
            (None, None) => return terminal.print(statement.to_string().lines()),
        };
        let (label, key) = (format!("{} {version}", iri.short()), signature.key());
        match target {
            Target::Direct(Index(index)) => {
                Writer::new(&index, terminal)?.sign(&iri, version, signature)??
            }
            Target::Api(session, address) => {
                api::sign(session, address, &iri, &version, &signature).await?;
            }
        }
        let digest = statement.kpar_digest;
        terminal.status("Signed", format!("{label} ({digest}) with the key {key}"));
        Ok(())
    }
}
