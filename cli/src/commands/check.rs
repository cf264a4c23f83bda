//! `check`.

use std::collections::HashMap;

use clap::Args;
use kerpin_core::ops::{self, CheckOptions, Finding, Level};
use kerpin_core::{Error, Result};
use kerpin_terminal::{Format, count};

use crate::context::{Context, ResolveArgs};
use crate::json;

/// How many findings of one code are printed as text.
const SHOWN: usize = 20;

#[derive(Debug, Args)]
pub(crate) struct Check {
    /// Fail on a warning too
    #[arg(long)]
    strict: bool,
    /// First refresh `.meta.json`, and list the unlisted model files in it
    #[arg(long)]
    fix: bool,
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
        let tally = format!("{} and {}", count(errors, "error"), count(warnings, "warning"));
        if !is_ok {
            return Err(Error::input(format!("the check of {projects} found {tally}")));
        }
        terminal.status(
            "Checked",
            format!("{projects}; {}", if warnings == 0 { "nothing is wrong" } else { &tally }),
        );
        Ok(())
    }
}

fn lines(findings: &[Finding]) -> Vec<String> {
    let (mut lines, mut counts) = (Vec::new(), HashMap::<_, usize>::new());
    for Finding { code, level, file, line, message, fix, .. } in findings {
        let seen = counts.entry(*code).or_default();
        *seen += 1;
        if *seen <= SHOWN {
            // A line break in a name must not pass for another finding.
            lines.push(format!("{file}:{line}: {level}[{code}]: {message}").replace('\n', "\\n"));
            lines.push(format!("  fix: {fix}").replace('\n', "\\n"));
        }
    }
    let mut cut: Vec<_> = counts.into_iter().filter(|(_, seen)| *seen > SHOWN).collect();
    cut.sort();
    for (code, seen) in cut {
        lines.push(format!("and {} more of `{code}`, which `--format json` lists", seen - SHOWN));
    }
    lines
}
