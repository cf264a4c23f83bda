//! Implements `index settings`.

use clap::{Args, ValueEnum};
use kerpin_core::internal::index::IndexConfig;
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
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Switch {
    On,
    Off,
}

impl IndexSettings {
    pub(super) fn run(self, index: &TreeIndex, terminal: &Terminal) -> Result<()> {
        if self.catalog == Some(Switch::On) {
            index.require_valid_project_list()?;
        }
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
        lines.extend(config.contact().map(|text| format!("contact: {text}")));
        lines.extend(config.index_root.map(|url| format!("index_root: {url}")));
        lines.extend(config.api_root.map(|url| format!("api_root: {url}")));
        terminal.print(lines)
    }
}
