//! `index check` and `index repair`.

use clap::Args;
use kerpin_core::{Error, Progress, Result};
use kerpin_terminal::{Format, Terminal, count};
use serde::Serialize;

use crate::tree_index::{Audit, Finding, Remains, TreeIndex};

#[derive(Debug, Args)]
pub(super) struct IndexCheck {
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Serialize)]
struct AuditJson<'a> {
    ok: bool,
    projects: usize,
    releases: usize,
    faults: Vec<FindingJson<'a>>,
    warnings: Vec<FindingJson<'a>>,
}

#[derive(Serialize)]
struct FindingJson<'a> {
    code: &'a str,
    path: &'a str,
    message: &'a str,
    repairable: bool,
}

impl<'a> FindingJson<'a> {
    fn of(finding: &'a Finding) -> Self {
        let Finding { code, path, message, repairable, .. } = finding;
        Self { code, path, message, repairable: *repairable }
    }
}

impl IndexCheck {
    pub(super) fn run(self, index: &TreeIndex, terminal: &Terminal) -> Result<()> {
        // A writer at work would look like a crash.
        let _index_lock = index.lock_for_reading(terminal)?;
        let audit = index.check()?;
        if self.format == Format::Json {
            terminal.json(&AuditJson {
                ok: audit.faults.is_empty(),
                projects: audit.projects,
                releases: audit.releases,
                faults: audit.faults.iter().map(FindingJson::of).collect(),
                warnings: audit.warnings.iter().map(FindingJson::of).collect(),
            })?;
        }
        conclude(&audit, terminal)
    }
}

#[derive(Debug, Args)]
pub(super) struct IndexRepair {
    /// In a bucket, also clear unfinished uploads of the last hour; only while nobody publishes
    #[arg(long)]
    unfinished: bool,
}

impl IndexRepair {
    pub(super) fn run(self, index: &TreeIndex, terminal: &Terminal) -> Result<()> {
        let writer = index.writer(terminal)?;
        if writer.found_leftovers() {
            terminal.status("Repaired", "what a killed command had left half-written");
        }
        let (fixed, audit) =
            writer.repair(if self.unfinished { Remains::All } else { Remains::Old })?;
        for finding in &fixed {
            terminal.status("Repaired", line(finding));
        }
        conclude(&audit, terminal)
    }
}

fn line(finding: &Finding) -> String {
    if finding.names_path {
        finding.message.clone()
    } else {
        format!("`{}`: {}", finding.path, finding.message)
    }
}

fn conclude(audit: &Audit, terminal: &Terminal) -> Result<()> {
    const SHOWN: usize = 10;
    audit.warnings.iter().take(SHOWN).for_each(|finding| terminal.warning(&line(finding)));
    if !audit.warnings.is_empty() {
        let mended = match audit.warnings.iter().filter(|finding| finding.repairable).count() {
            0 => String::new(),
            all if all == audit.warnings.len() => "; `kerpin index repair` mends them".to_owned(),
            some => format!("; `kerpin index repair` mends {some} of them"),
        };
        terminal.notice(&format!("{} in all{mended}", count(audit.warnings.len(), "warning")));
    }
    if audit.faults.is_empty() {
        let releases = count(audit.releases, "release");
        let projects = count(audit.projects, "project");
        terminal.status("Checked", format!("{releases} of {projects}; no faults"));
        return Ok(());
    }
    let mut error = audit.faults.iter().map(line).fold(
        Error::integrity(format!("the index has {}", count(audit.faults.len(), "fault"))),
        Error::detail,
    );
    let repairable = audit.faults.iter().filter(|finding| finding.repairable).count();
    if repairable == audit.faults.len() {
        error = error.hint("run `kerpin index repair`");
    } else if repairable > 0 {
        error = error.hint(format!("`kerpin index repair` mends {repairable} of them"));
    }
    if repairable < audit.faults.len() {
        error = error.hint(
            "restore changed or missing files from a backup, or withdraw their versions with \
             `kerpin index remove`; a digest is never rewritten to match",
        );
    }
    Err(error)
}
