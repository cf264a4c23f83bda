//! Implements `index check` and `index repair`.

use clap::Args;
use kerpin_core::{Error, Progress, Result};
use kerpin_terminal::{Format, Terminal, count};
use serde::Serialize;

use crate::index::Index;
use crate::tree_index::{CheckReport, TreeIndex, UnfinishedUploads, Writer, repair};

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
        print_report(&report, terminal)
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
        print_report(&report, terminal)
    }
}

fn print_report(report: &CheckReport, terminal: &Terminal) -> Result<()> {
    const MAX_WARNINGS: usize = 10;
    report
        .warnings
        .iter()
        .take(MAX_WARNINGS)
        .for_each(|finding| terminal.warning(&finding.to_string()));
    if !report.warnings.is_empty() {
        let mended = match report.warnings.iter().filter(|finding| finding.repairable).count() {
            0 => String::new(),
            all if all == report.warnings.len() => "; `kerpin index repair` mends them".to_owned(),
            some => format!("; `kerpin index repair` mends {some} of them"),
        };
        terminal.notice(&format!("{} in all{mended}", count(report.warnings.len(), "warning")));
    }
    if report.faults.is_empty() {
        let releases = count(report.releases, "release");
        let projects = count(report.projects, "project");
        terminal.status("Checked", format!("{releases} of {projects}; no faults"));
        return Ok(());
    }
    let error = Error::integrity(format!("the index has {}", count(report.faults.len(), "fault")));
    let mut error = report.faults.iter().fold(error, Error::detail);
    let repairable = report.faults.iter().filter(|finding| finding.repairable).count();
    if repairable == report.faults.len() {
        error = error.hint("run `kerpin index repair`");
    } else if repairable > 0 {
        error = error.hint(format!("`kerpin index repair` mends {repairable} of them"));
    }
    if repairable < report.faults.len() {
        error = error.hint(
            "restore changed or missing files from a backup, or withdraw their versions with \
             `kerpin index remove`; a digest is never rewritten to match",
        );
    }
    Err(error)
}
