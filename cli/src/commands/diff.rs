//! Implements `diff`.

use clap::{Args, ValueEnum};
use kerpin_core::internal::diff::{Comparison, diff};
use kerpin_core::ops::Subject;
use kerpin_core::{Error, Result};
use kerpin_terminal::{Format, count};

use crate::context::{Context, ResolveArgs};
use crate::diff_report::{Style, comparison_lines};
use crate::json;

#[derive(Debug, Args)]
pub(crate) struct DiffArgs {
    /// A release such as `acme/units@1.2.0`, a directory or an archive. A locked project alone is
    /// compared with its update [default: the latest release of this project]
    old: Option<String>,
    /// A release, a directory or an archive [default: this project]
    new: Option<String>,
    /// Fail if the new version is too small for the change, or if one of your references would break
    #[arg(long)]
    check: bool,
    /// Also show a unified diff of the files
    #[arg(long)]
    text: bool,
    /// The output format
    #[arg(long, value_enum, default_value_t)]
    format: DiffFormat,
    #[command(flatten)]
    resolve: ResolveArgs,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
enum DiffFormat {
    #[default]
    Text,
    Json,
    Markdown,
}

impl DiffArgs {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let (terminal, session) = (&context.terminal, context.session(&self.resolve)?);
        let [old, new] = [&self.old, &self.new].map(|typed| {
            typed.as_ref().map_or(Subject::Current, |it| Subject::guess(&session, it))
        });
        let error_format =
            if self.format == DiffFormat::Json { Format::Json } else { Format::Text };
        let outcome = diff(&session, &old, &new, self.text).await;
        let comparison = json::reported(terminal, error_format, outcome)?;
        match self.format {
            DiffFormat::Text => {
                terminal.print_source(&comparison_lines(&comparison, Style::Text))?
            }
            DiffFormat::Markdown => {
                terminal.print_source(&comparison_lines(&comparison, Style::Markdown))?;
            }
            DiffFormat::Json => terminal.json(&json::ComparisonJson::of(&comparison))?,
        }
        if self.check { check(&comparison, self.new.is_none()) } else { Ok(()) }
    }
}

/// Applies `--check`. `is_implicit` says whether the command line left out the new side.
fn check(Comparison { diff, broken }: &Comparison, is_implicit: bool) -> Result<()> {
    if let Some(broken) = broken.as_ref().filter(|broken| !broken.is_empty()) {
        let references = count(broken.len(), "reference");
        return Err(Error::input(format!("{} would break {references}", diff.new.label))
            .hint("keep the locked version, or update and then change those references"));
    }
    if diff.new.invalid_files > 0 {
        let files = count(diff.new.invalid_files, "model file");
        return Err(Error::input(format!("{files} of {} could not be compared", diff.new.label))
            .hint("fix the syntax errors that the warnings describe"));
    }
    // A first release can have any version.
    let Some(old) = &diff.old else { return Ok(()) };
    let (Some(is_enough), Some(version), Some(minimum)) =
        (diff.is_version_enough(), &diff.new.version, diff.minimum_version())
    else {
        let label = if old.version.is_none() { &old.label } else { &diff.new.label };
        return Err(Error::input(format!("`--check` needs two versions, but {label} has none"))
            .hint("compare projects whose `.project.json` has a version such as `1.0.0`"));
    };
    if is_enough {
        return Ok(());
    }
    let error = Error::input(format!(
        "the version {version} is too small for the changes since {}",
        old.label
    ));
    Err(error.hint(if is_implicit && broken.is_none() {
        format!("run `kerpin version {minimum}`")
    } else {
        format!("the new side needs the version {minimum} or later")
    }))
}
