//! Implements `index settings`.

use std::collections::BTreeSet;

use clap::builder::PossibleValuesParser;
use clap::{Args, ValueEnum};
use kerpin_core::internal::fs::Text;
use kerpin_core::internal::index::IndexConfig;
use kerpin_core::internal::publish::{UploadRule, UploadRules, list_setting};
use kerpin_core::internal::signatures::{KeyId, unsupported_public_key};
use kerpin_core::{Error, Progress, Result};
use kerpin_terminal::Terminal;
use serde_json::Value;

use crate::tree_index::{TreeIndex, Writer};

#[derive(Debug, Args)]
pub(super) struct IndexSettings {
    /// Maintain a catalog, which lets `lock` read the whole index in one request
    #[arg(long, value_enum)]
    catalog: Option<Switch>,
    /// An email address or URL where users can get help; an empty value removes it
    #[arg(long, value_name = "TEXT")]
    contact: Option<String>,
    /// Record each change in the audit log, which `index log` shows; on by default
    #[arg(long, value_enum)]
    log: Option<Switch>,
    /// Reject a new release that breaks one of these rules. This replaces the earlier rules
    #[arg(long, value_name = "RULES", value_delimiter = ',', value_parser = rule_names())]
    require: Option<Vec<String>>,
    /// A key that the rule `signature` accepts: a `.pub` file or a fingerprint; may be repeated.
    /// This replaces the earlier keys
    #[arg(long, value_name = "KEY")]
    signer: Option<Vec<String>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Switch {
    On,
    Off,
}

/// The value of `--require` and `--signer` that clears the setting.
const NONE: &str = "none";

fn rule_names() -> PossibleValuesParser {
    PossibleValuesParser::new(UploadRule::ALL.map(UploadRule::name).into_iter().chain([NONE]))
}

/// Returns the fingerprint for a value of `--signer`. The settings are public, so they store no
/// whole key, whose comment is often an email address.
fn read_signer(value: &str) -> Result<KeyId> {
    if let Ok(fingerprint) = value.parse() {
        return Ok(fingerprint);
    }
    if let Ok(key) = KeyId::of_public_key(value) {
        return require_supported(value).map(|()| key);
    }
    let hint = "pass a `.pub` file, or a fingerprint that `ssh-keygen -l` prints";
    // The value is not shown, because it could be a private key.
    let missing =
        || Error::input("a value of `--signer` is not a key, a fingerprint or a file").hint(hint);
    let text = if value.contains('\n') { None } else { Text::read(value.as_ref())? }
        .ok_or_else(missing)?;
    let invalid =
        || Error::input(format!("`{value}` does not contain one OpenSSH public key")).hint(hint);
    require_supported(text.as_str())?;
    KeyId::of_public_key(text.as_str()).map_err(|_| invalid())
}

fn require_supported(line: &str) -> Result<()> {
    let Some(kind) = unsupported_public_key(line) else { return Ok(()) };
    Err(Error::input(format!("a value of `--signer` is {kind}, which Kerpin does not support"))
        .hint("use another key; `ssh-keygen -t ed25519` creates a suitable key"))
}

impl IndexSettings {
    /// Saves any new upload rules. Changes nothing if the result would reject every release.
    fn set_upload_rules(&self, index: &TreeIndex, terminal: &Terminal) -> Result<()> {
        if self.require.is_none() && self.signer.is_none() {
            return Ok(());
        }
        for (flag, values) in [("--require", &self.require), ("--signer", &self.signer)] {
            if values.as_ref().is_some_and(|it| it.len() > 1 && it.iter().any(|it| it == NONE)) {
                return Err(Error::input(format!(
                    "`{flag}` has `{NONE}` together with other values"
                ))
                .hint(format!("remove either `{NONE}` or the other values")));
            }
        }
        let required: BTreeSet<UploadRule> =
            self.require.iter().flatten().filter_map(|name| name.parse().ok()).collect();
        let keys = self.signer.iter().flatten().filter(|value| *value != NONE);
        let signers = keys.map(|value| read_signer(value)).collect::<Result<Vec<_>>>()?;
        let edit = |config: &mut IndexConfig| {
            if self.require.is_some() {
                config.require = list_setting(required.iter().map(|rule| rule.name()));
            }
            if self.signer.is_some() {
                config.signers = list_setting(&signers);
            }
        };
        let mut config = index.config()?;
        edit(&mut config);
        let rules = UploadRules::of(&config);
        if rules.has(UploadRule::Signature) && rules.signers.is_empty() {
            return Err(Error::input("the rule `signature` needs at least one key").hint(
                "add `--signer FILE` for each `.pub` file whose signatures the index accepts",
            ));
        }
        Writer::new(index, terminal)?.edit_settings(edit)
    }

    pub(super) fn run(self, index: &TreeIndex, terminal: &Terminal) -> Result<()> {
        if self.catalog == Some(Switch::On) {
            index.require_valid_project_list()?;
        }
        self.set_upload_rules(index, terminal)?;
        if let Some(text) = self.contact.as_deref().map(str::trim) {
            let contact = (!text.is_empty()).then(|| text.into());
            let probe = IndexConfig { contact: contact.clone(), ..IndexConfig::default() };
            if contact.is_some() && probe.contact().is_none() {
                let longest = IndexConfig::MAX_CONTACT_LENGTH;
                let hint = format!("use an email address or URL of at most {longest} characters");
                return Err(Error::input("`--contact` must be one short line").hint(hint));
            }
            Writer::new(index, terminal)?
                .edit_settings(|config| config.contact = contact.clone())?;
        }
        if let Some(switch) = self.log {
            let value = (switch == Switch::Off).then_some(Value::Bool(false));
            Writer::new(index, terminal)?
                .edit_settings(|config| config.audit_log = value.clone())?;
        }
        if let Some(switch) = self.catalog {
            Writer::new(index, terminal)?.set_catalog(switch == Switch::On)?;
        }
        if self.catalog == Some(Switch::On) {
            terminal.notice(&format!(
                "Only Kerpin updates the catalog. After another tool changes the index, run `{}`",
                index.command("repair")
            ));
        }
        let config = index.config()?;
        let word = |is_on: bool| if is_on { "on" } else { "off" };
        let mut lines = vec![
            format!("catalog: {}", word(config.catalog)),
            format!("project_digests: {}", word(config.project_digests)),
            format!("log: {}", word(config.has_audit_log())),
        ];
        let rules = UploadRules::of(&config);
        if !rules.required.is_empty() {
            let names: Vec<_> = rules.required.iter().map(|rule| rule.name()).collect();
            lines.push(format!("require: {}", names.join(",")));
        }
        lines.extend(rules.signers.iter().map(|key| format!("signer: {key}")));
        lines.extend(config.contact().map(|text| format!("contact: {text}")));
        lines.extend(config.index_root.map(|url| format!("index_root: {url}")));
        lines.extend(config.api_root.map(|url| format!("api_root: {url}")));
        terminal.print(lines)
    }
}
