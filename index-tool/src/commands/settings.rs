//! `index settings`.

use clap::{Args, ValueEnum};
use kerpin_core::{Progress, Result};
use kerpin_terminal::Terminal;

use crate::store::Store;

#[derive(Debug, Args)]
pub(super) struct IndexSettings {
    /// Whether to keep a catalog, with which `lock` needs one request; other tools leave it stale
    #[arg(long, value_enum)]
    catalog: Option<Switch>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Switch {
    On,
    Off,
}

impl IndexSettings {
    pub(super) fn run(self, store: &Store, terminal: &Terminal) -> Result<()> {
        if let Some(switch) = self.catalog {
            store.writer(terminal)?.set_catalog(switch == Switch::On)?;
        }
        if self.catalog == Some(Switch::On) {
            terminal.notice("Only Kerpin keeps the catalog current; after any other tool, run `kerpin index repair`");
        }
        let config = store.config()?;
        let word = |is_on: bool| if is_on { "on" } else { "off" };
        let mut lines = vec![
            format!("catalog: {}", word(config.catalog)),
            format!("project_digests: {}", word(config.project_digests)),
        ];
        lines.extend(config.index_root.map(|url| format!("index_root: {url}")));
        lines.extend(config.api_root.map(|url| format!("api_root: {url}")));
        terminal.print(lines)
    }
}
