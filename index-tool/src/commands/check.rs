//! Implements `index check` and `index repair`.

use clap::Args;
use kerpin_core::{Error, Progress, Result};
use kerpin_terminal::{Format, Terminal, count};
use semver::Version;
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
            terminal
                .status("Fixed", format!("a problem in `{}`: {}", finding.path, finding.message));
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
    let unrepairable = report.faults.iter().filter(|finding| !finding.repairable);
    let (orphans, damaged): (Vec<_>, Vec<_>) = unrepairable.partition(|it| it.code == "orphan");
    if !damaged.is_empty() {
        error = error.hint("restore changed or missing files from a backup");
    }
    if damaged.into_iter().any(is_in_release) {
        error = error.hint(format!(
            "if a release cannot be restored, permanently delete it with `{}`",
            index.command("remove PROJECT --version VERSION")
        ));
    }
    if !orphans.is_empty() {
        error = error.hint("if no version list refers to a path, move that path out of the index");
    }
    Err(error)
}

/// Whether `finding` is about a release's files, which are in `PUBLISHER/NAME/VERSION`.
fn is_in_release(finding: &Finding) -> bool {
    finding.path.split('/').nth(2).is_some_and(|name| Version::parse(name).is_ok())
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
