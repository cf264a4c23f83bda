//! `sign` and `index sign`.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::{ArgGroup, Args};
use kerpin_core::internal::api;
use kerpin_core::internal::fs::{IoContext, read_limited};
use kerpin_core::internal::limits;
use kerpin_core::internal::model::shell_word;
use kerpin_core::internal::signatures::{Signature, SigningKey, Statement};
use kerpin_core::{Error, Iri, Result};
use kerpin_terminal::Terminal;
use semver::Version;

use super::target::{Target, Way};
use crate::tree_index::Writer;

const PASSPHRASE: &str = "KERPIN_SIGN_PASSPHRASE";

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
    pub async fn run(self, Target(way): Target<'_>, terminal: &Terminal) -> Result<()> {
        let (iri, version) = (Iri::from_argument(&self.iri)?, self.version);
        let statement = match &way {
            Way::Direct(index) => index.statement_of(&iri, &version)??,
            Way::Api(session, address) => {
                api::statement_of(session, address, &iri, &version).await?
            }
        };
        let signature = match (&self.sign_key, &self.signature) {
            (Some(key), _) => read_sign_key(key)?.sign(&statement)?,
            (None, Some(file)) => read_signature(file, &statement)?,
            (None, None) => return terminal.print(statement.to_string().lines()),
        };
        let (label, key) = (format!("{} {version}", iri.short()), signature.key());
        match way {
            Way::Direct(index) => Writer::new(&index, terminal)?.sign(&iri, version, signature)?,
            Way::Api(session, address) => {
                api::sign(session, address, &iri, &version, &signature).await?;
            }
        }
        terminal.status(
            "Signed",
            format!("{label}, whose archive is {}, with {key}", statement.kpar_digest),
        );
        Ok(())
    }
}
