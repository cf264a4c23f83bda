//! `sign`, `deprecate` and `tag`, which change an index directly or through its server.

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

const PASSPHRASE: &str = "KERPIN_SIGN_PASSPHRASE";
/// How many versions one message names.
const NAMED: usize = 10;

/// The index that a command changes.
pub enum Target<'a> {
    Direct(Index),
    Api(&'a Session, &'a str),
}

impl<'a> Target<'a> {
    /// What `--index` names.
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

/// The directory or bucket that `--index` names; `None` if it is a web URL.
pub fn direct_root(address: &str) -> Result<Option<PathBuf>> {
    if is_bucket_address(address) {
        return Ok(Some(address.into()));
    }
    Ok(index_url(address)?.directory().map(Path::to_owned))
}

/// An index's address as a user typed it, in which a path is relative to the current directory.
pub(super) fn index_url(address: &str) -> Result<IndexUrl> {
    IndexUrl::parse(address, &absolute(Path::new("."))?)
}

#[derive(Debug, Args)]
pub struct DeprecateArgs {
    /// The project's IRI, or `publisher/name`
    iri: String,
    /// Which of its versions, such as `<2`, `=1.2.0` or `*`
    #[arg(long, value_name = "CONSTRAINT")]
    versions: Constraint,
    /// The first day on which they should not be used [default: today]
    #[arg(long)]
    date: Option<Day>,
    /// Why, and what to use instead
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
    /// Take it back
    #[arg(long, conflicts_with_all = ["date", "reason"])]
    undo: bool,
}

#[derive(Debug, Args)]
pub struct TagArgs {
    /// The project's IRI, or `publisher/name`
    iri: String,
    /// The tag, such as `beta` or `approved`
    name: String,
    /// The version that it is to name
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
        terminal.status(verb, format!("{} {} as {standing}", iri.short(), named(&versions)));
        Ok(())
    }
}

impl TagArgs {
    pub async fn run(self, target: Target<'_>, terminal: &Terminal) -> Result<()> {
        let (iri, tag) = (Iri::from_argument(&self.iri)?, self.name.clone());
        let change = Amendment::Tag { name: self.name, version: self.version };
        let Amended { versions, changed } = target.amend(&iri, change, terminal).await?;
        let (name, version) = (iri.short(), named(&versions));
        let (verb, rest) = match (self.delete, changed) {
            (false, true) => ("Tagged", format!("{name} {version} as `{tag}`")),
            (false, false) => ("Kept", format!("the tag `{tag}` at {name} {version}")),
            (true, true) => ("Deleted", format!("the tag `{tag}`, which named {name} {version}")),
            (true, false) => ("Kept", format!("{name} as it is: it has no tag `{tag}`")),
        };
        terminal.status(verb, rest);
        Ok(())
    }
}

fn named(versions: &[Version]) -> String {
    let names: Vec<_> = versions.iter().take(NAMED).map(ToString::to_string).collect();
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
    /// Add this signature of the statement, made by `ssh-keygen -Y sign -n kerpin-release`
    #[arg(long, value_name = "FILE")]
    signature: Option<PathBuf>,
    /// Only print the statement, to sign with an agent or a hardware key
    #[arg(long)]
    statement: bool,
}

/// Reads a private key, asking for its passphrase if it has one.
pub fn read_sign_key(path: &Path) -> Result<Arc<SigningKey>> {
    let passphrase = || match std::env::var(PASSPHRASE) {
        Ok(passphrase) if !passphrase.is_empty() => Ok(passphrase),
        _ if std::io::stdin().is_terminal() => {
            let shown = path.display().to_string();
            rpassword::prompt_password(format!("Passphrase for {}: ", shell_word(&shown)))
                .at("read from", "the terminal".as_ref())
        }
        _ => Err(Error::input(format!(
            "`{}` is encrypted, and there is no terminal to ask for its passphrase on",
            path.display()
        ))
        .hint(format!("set `{PASSPHRASE}`"))),
    };
    SigningKey::read(path, passphrase).map(Arc::new)
}

fn read_signature(path: &Path, statement: &Statement) -> Result<Signature> {
    let bytes = read_limited(std::fs::File::open(path).at("read", path)?, limits::SIGNATURE, path)?;
    Signature::of(statement, &bytes).map_err(|error| {
        error
            .context(format!("`{}` cannot be added to {} {}", path.display(), statement.iri.short(), statement.version))
            .hint("sign the very bytes that `--statement` prints, with `ssh-keygen -Y sign -n kerpin-release`")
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
                Writer::new(&index, terminal)?.sign(&iri, version, signature)?
            }
            Target::Api(session, address) => {
                api::sign(session, address, &iri, &version, &signature).await?;
            }
        }
        let digest = statement.kpar_digest;
        terminal.status("Signed", format!("{label}, whose archive is {digest}, with {key}"));
        Ok(())
    }
}
