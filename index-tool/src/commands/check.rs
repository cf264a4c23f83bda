//! Implements `index check` and `index repair`.

use clap::Args;
use kerpin_core::{Error, Progress, Result};
use kerpin_terminal::{Format, Terminal, count};
use serde::Serialize;

use crate::index::Index;
use crate::tree_index::{CheckReport, Finding, TreeIndex, UnfinishedUploads, Writer, repair};

#[derive(Debug, Args)]
pub(super) struct IndexCheck {
    /// The output format
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Serialize)]
struct CheckJson<'a> {
    ok: bool,
    #[serde(flatten)]
    report: &'a CheckReport,
}

impl IndexCheck {
    pub(super) fn run(self, index: &Index, terminal: &Terminal) -> Result<()> {
        let report = index.check(terminal)?;
        if self.format == Format::Json {
            terminal.json(&CheckJson { ok: report.faults.is_empty(), report: &report })?;
        }
        print_report(&index.0, &report, terminal)
    }
}

#[derive(Debug, Args)]
pub(super) struct IndexRepair {
    /// In a bucket, also delete unfinished uploads that are less than an hour old. Use this only
    /// while nobody is publishing
    #[arg(long)]
    unfinished: bool,
}

impl IndexRepair {
    pub(super) fn run(self, index: &TreeIndex, terminal: &Terminal) -> Result<()> {
        let writer = Writer::new(index, terminal)?;
        if writer.session.found_leftovers() {
            terminal.status("Removed", "the temporary files of an interrupted command");
        }
        let (fixed, report) = repair(
            &writer,
            if self.unfinished { UnfinishedUploads::All } else { UnfinishedUploads::Old },
        )?;
        for finding in &fixed {
            terminal.status("Repaired", finding.to_string());
        }
        print_report(index, &report, terminal)
    }
}

fn print_report(index: &TreeIndex, report: &CheckReport, terminal: &Terminal) -> Result<()> {
    const MAX_WARNINGS: usize = 10;
    for finding in report.warnings.iter().take(MAX_WARNINGS) {
        terminal.warning(&finding.to_string());
    }
    if !report.warnings.is_empty() {
        let total = count(report.warnings.len(), "warning");
        terminal.notice(&match repair_hint(index, &report.warnings) {
            Some(hint) => format!("Found {total}; {hint}"),
            None => format!("Found {total}"),
        });
    }
    if report.faults.is_empty() {
        let releases = count(report.releases, "release");
        let projects = count(report.projects, "project");
        terminal.status("Checked", format!("{releases} of {projects}; no errors found"));
        return Ok(());
    }
    let error = Error::integrity(format!("the index has {}", count(report.faults.len(), "error")));
    let mut error = report.faults.iter().fold(error, Error::detail);
    if let Some(hint) = repair_hint(index, &report.faults) {
        error = error.hint(hint);
    }
    // `repair` never changes a digest to match a file, because that would hide tampering.
    if report.faults.iter().any(|finding| !finding.repairable) {
        error = error.hint(format!(
            "restore changed or missing files from a backup, or withdraw each affected release \
             with `{}`",
            index.command("remove PROJECT --version VERSION")
        ));
    }
    Err(error)
}

/// Suggests `index repair`, if that command fixes any of `findings`.
fn repair_hint(index: &TreeIndex, findings: &[Finding]) -> Option<String> {
    let command = index.command("repair");
    match findings.iter().filter(|finding| finding.repairable).count() {
        0 => None,
        all if all == findings.len() => Some(format!("run `{command}`")),
        some => Some(format!("run `{command}` to fix {some} of them")),
    }
}
