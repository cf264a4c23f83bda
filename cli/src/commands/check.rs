//! Implements `check`.

use std::collections::HashMap;

use clap::Args;
use kerpin_core::ops::{self, CheckOptions, Finding, Level};
use kerpin_core::{Error, Result};
use kerpin_terminal::{Format, count};

use crate::context::{Context, ResolveArgs};
use crate::json;

/// The maximum number of findings with the same code in text output.
const MAX_FINDINGS_PER_CODE: usize = 20;

#[derive(Debug, Args)]
pub(crate) struct Check {
    /// Also fail if there is a warning
    #[arg(long)]
    strict: bool,
    /// First update `.meta.json`, list new model files, and add missing dependencies on members and
    /// standard libraries
    #[arg(long)]
    fix: bool,
    /// The output format
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    resolve: ResolveArgs,
}

impl Check {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let terminal = &context.terminal;
        let mut options = CheckOptions::default();
        options.fix = self.fix;
        let outcome = ops::check(&context.session(&self.resolve)?, &options).await;
        let checked = json::reported(terminal, self.format, outcome)?;
        for file in &checked.fixed {
            terminal.status("Refreshed", format!("`{file}`"));
        }
        for file in &checked.listed {
            terminal.item('+', file);
        }
        let errors = checked.findings.iter().filter(|it| it.level == Level::Error).count();
        let warnings = checked.findings.len() - errors;
        let is_ok = errors == 0 && (warnings == 0 || !self.strict);
        match self.format {
            Format::Text => terminal.print(lines(&checked.findings))?,
            Format::Json => terminal.json(&json::CheckJson::of(&checked, is_ok))?,
        }
        let projects = count(checked.projects, "project");
        let totals = format!("{} and {}", count(errors, "error"), count(warnings, "warning"));
        if !is_ok {
            return Err(Error::input(format!("found {totals} in {projects}")));
        }
        terminal.status(
            "Checked",
            format!("{projects}; {}", if warnings == 0 { "no problems found" } else { &totals }),
        );
        Ok(())
    }
}

fn lines(findings: &[Finding]) -> Vec<String> {
    let (mut lines, mut counts) = (Vec::new(), HashMap::<_, usize>::new());
    for Finding { code, level, file, line, message, fix, .. } in findings {
        let seen = counts.entry(*code).or_default();
        *seen += 1;
        if *seen <= MAX_FINDINGS_PER_CODE {
            // A line break in a name must not look like the start of another finding.
            lines.push(format!("{file}:{line}: {level}[{code}]: {message}").replace('\n', "\\n"));
            lines.push(format!("  fix: {fix}").replace('\n', "\\n"));
        }
    }
    let mut truncated: Vec<_> =
        counts.into_iter().filter(|(_, seen)| *seen > MAX_FINDINGS_PER_CODE).collect();
    truncated.sort();
    for (code, seen) in truncated {
        let hidden = seen - MAX_FINDINGS_PER_CODE;
        lines.push(format!("and {hidden} more `{code}` findings; use `--format json` to see all"));
    }
    lines
}
