//! Implements `audit`.

use clap::{Args, ValueEnum};
use kerpin_core::internal::audit::{Audited, Verdict, audit};
use kerpin_core::internal::model::join_names;
use kerpin_core::{Error, Progress, Result};
use kerpin_terminal::{Format, Terminal, count};

use crate::context::{Context, ResolveArgs};
use crate::json;

/// The text shows only this many steps at each end of a longer path.
const STEPS_AT_EACH_END: usize = 6;

#[derive(Debug, Args)]
pub(crate) struct Audit {
    /// Also fail on this kind of problem, which is otherwise a warning
    #[arg(long, value_enum, value_name = "PROBLEM")]
    deny: Vec<Denied>,
    /// The output format
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    resolve: ResolveArgs,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Denied {
    Deprecated,
}

impl Audit {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let (session, terminal) = (context.session(&self.resolve)?, &context.terminal);
        let outcome = audit(&session, self.deny.contains(&Denied::Deprecated)).await;
        let audited = json::reported(terminal, self.format, outcome)?;
        let number =
            |verdict| audited.findings.iter().filter(|(_, it)| it.verdict == verdict).count();
        let (errors, warnings) = (number(Verdict::Error), number(Verdict::Warning));
        match self.format {
            Format::Text => terminal.print(lines(&audited))?,
            Format::Json => terminal.json(&json::AuditJson::of(&audited, errors == 0))?,
        }
        report_unchecked(terminal, &audited);
        let projects = count(audited.projects, "project");
        let totals = format!("{} and {}", count(errors, "error"), count(warnings, "warning"));
        if errors > 0 {
            return Err(audited.with_hints(Error::input(format!("found {totals} in {projects}"))));
        }
        let result = if audited.findings.is_empty() { "no problems found" } else { &totals };
        terminal.status("Audited", format!("{projects}; {result}"));
        Ok(())
    }
}

fn lines(audited: &Audited) -> Vec<String> {
    let mut lines = Vec::new();
    for (project, problem) in &audited.findings {
        let (level, label) = (json::level(&problem.verdict), audited.graph.label(*project));
        lines.push(format!("{level}[{}]: {label} {}", problem.kind, problem.predicate));
        lines.push(format!("  path: {}", path(audited, *project)));
        if let Verdict::Allowed(reason) = &problem.verdict {
            lines.push(format!("  exception: {reason}"));
        }
    }
    lines
}

fn path(audited: &Audited, project: usize) -> String {
    let join = |steps: &[usize]| {
        steps.iter().map(|at| audited.graph.label(*at)).collect::<Vec<_>>().join(" -> ")
    };
    let steps = audited.path_to(project);
    if steps.len() <= 2 * STEPS_AT_EACH_END + 1 {
        return join(&steps);
    }
    let (start, end) = (&steps[..STEPS_AT_EACH_END], &steps[steps.len() - STEPS_AT_EACH_END..]);
    format!("{} -> … -> {}", join(start), join(end))
}

/// Says what the audit did not cover, so that a pass is not mistaken for more than it is.
fn report_unchecked(terminal: &Terminal, audited: &Audited) {
    let projects = &audited.without_index;
    if !projects.is_empty() {
        let names =
            join_names(&projects.iter().map(|at| audited.graph.label(*at)).collect::<Vec<_>>());
        terminal.notice(&format!("Not checked for yanks, because no index supplies them: {names}"));
    }
    if !audited.checked_licenses {
        terminal.notice(
            "Licences were not checked. To check them, set `allowed_licenses` under `[audit]` in \
             `sysand.toml`",
        );
    }
}
