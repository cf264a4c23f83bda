//! Defines the findings of a check, and formats the commands that fix them.

use std::collections::HashMap;
use std::fmt;
use std::path::Path;

use jsonc_parser::Scanner;
use jsonc_parser::tokens::Token;

use crate::authoring::Draft;
use crate::fs::{Text, count_line_breaks};
use crate::model::{INFO_FILE, META_FILE, shell_word};
use crate::{Error, Progress, fs};

/// The severity of a [`Finding`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Level {
    /// The release would be broken, or an index would reject it.
    Error,
    /// The release would work, and the author may have intended this.
    Warning,
}

/// A problem that a check found in a project.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Finding {
    /// A stable name for the kind of problem, such as `unlisted-file`.
    pub code: &'static str,
    /// The severity of the problem.
    pub level: Level,
    /// The path of the file, relative to the current directory.
    pub file: String,
    /// The line number in the file, starting at 1.
    pub line: usize,
    /// A description of the problem.
    pub message: String,
    /// A description of how to fix the problem.
    pub fix: String,
    /// The command in `fix`, to run in the current directory. This is `None` if the user has to
    /// edit a file or make a choice.
    pub command: Option<String>,
    /// The imported name, if no file or project is known to provide it.
    pub(crate) missing_name: Option<String>,
    /// The imported name, if a new direct dependency that exports the name would fix the problem.
    pub(super) undeclared_name: Option<String>,
    /// The start of a command that runs in the project: `kerpin` or `kerpin -C DIRECTORY`.
    program: String,
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Error => "error",
            Self::Warning => "warning",
        })
    }
}

impl Finding {
    pub(crate) fn one_line(&self) -> String {
        let Self { code, file, line, message, fix, .. } = self;
        format!("{file}:{line}: {}; {fix} [{code}]", message.trim_end_matches('.'))
    }

    /// Sets the fix to running `kerpin` with `words` in the project. `suffix` ends the sentence.
    pub(crate) fn suggest_command(&mut self, words: &[&str], suffix: &str) -> &mut Self {
        let command = self.command_line(words);
        self.fix = format!("run `{command}`{suffix}");
        self.command = Some(command);
        self
    }

    /// Sets the fix to running `kerpin lock`, unless that command is known to fail.
    pub(super) fn suggest_lock(&mut self, can_lock: bool) {
        if can_lock {
            self.suggest_command(&["lock"], "");
        } else {
            self.set_fix("first fix the problem that prevents resolving the dependencies");
        }
    }

    pub(super) fn command_line(&self, words: &[&str]) -> String {
        let words: Vec<_> = words.iter().map(|word| shell_word(word)).collect();
        format!("{} {}", self.program, words.join(" "))
    }

    pub(super) fn set_fix(&mut self, fix: impl Into<String>) {
        self.fix = fix.into();
    }
}

/// Prints `findings` as warnings, for a command other than `check`. Each starts with `prefix`.
pub(crate) fn warn_about(mut findings: Vec<Finding>, prefix: &str, progress: &dyn Progress) {
    const MAX_WARNINGS_PER_CODE: usize = 10;
    findings.sort_by_key(|finding| finding.level);
    let mut counts = HashMap::<_, usize>::new();
    for finding in findings {
        let count = counts.entry(finding.code).or_default();
        *count += 1;
        if *count <= MAX_WARNINGS_PER_CODE {
            progress.warning(&format!("{prefix}{}", finding.one_line()));
        } else if *count == MAX_WARNINGS_PER_CODE + 1 {
            progress.warning(&format!(
                "there are more warnings of this kind, which `kerpin check` lists [{}]",
                finding.code
            ));
        }
    }
}

/// The findings of one project.
pub(super) struct Report<'a> {
    working_dir: &'a Path,
    directory: &'a Path,
    pub(super) findings: Vec<Finding>,
    info_lines: JsonLines,
    meta_lines: JsonLines,
}

/// The position of a finding in a project.
#[derive(Clone, Copy)]
pub(super) enum Position<'a> {
    /// The first line of `.project.json` that contains this JSON string.
    Info(&'a str),
    /// The first line of `.meta.json` that contains this JSON string.
    Meta(&'a str),
    /// A file and a line number.
    Line(&'a str, usize),
}

impl<'a> Report<'a> {
    /// Creates a report on the project in `directory`, with paths relative to `working_dir`.
    pub(super) fn new(working_dir: &'a Path, directory: &'a Path, draft: Option<&Draft>) -> Self {
        let info_lines =
            draft.map(|draft| JsonLines::of(draft.info_file.text())).unwrap_or_default();
        let meta_lines =
            draft.map(|draft| JsonLines::of(draft.meta_file.text())).unwrap_or_default();
        Self { working_dir, directory, findings: Vec::new(), info_lines, meta_lines }
    }

    pub(super) fn add(
        &mut self,
        level: Level,
        code: &'static str,
        position: Position<'_>,
        message: String,
    ) -> &mut Finding {
        let (file, line) = match position {
            Position::Info(string) => (INFO_FILE, self.info_lines.first(string)),
            Position::Meta(string) => (META_FILE, self.meta_lines.first(string)),
            Position::Line(file, line) => (file, line),
        };
        let file = fs::relative(self.working_dir, &self.directory.join(file));
        let program = match fs::relative(self.working_dir, self.directory).as_str() {
            "." => "kerpin".to_owned(),
            directory => format!("kerpin -C {}", shell_word(directory)),
        };
        let index = self.findings.len();
        self.findings.push(Finding {
            code,
            level,
            file,
            line,
            message,
            fix: String::new(),
            command: None,
            missing_name: None,
            undeclared_name: None,
            program,
        });
        &mut self.findings[index]
    }

    pub(super) fn warn(
        &mut self,
        code: &'static str,
        position: Position<'_>,
        message: String,
    ) -> &mut Finding {
        self.add(Level::Warning, code, position, message)
    }

    /// Adds `error` as a finding in `file`, at the error's line if it has a line.
    pub(super) fn add_error(&mut self, code: &'static str, file: &str, error: &Error) {
        let (line, message) = match error.line() {
            Some(line) => (line, error.details().join(": ")),
            None => (1, error.one_line()),
        };
        self.add(Level::Error, code, Position::Line(file, line), message)
            .set_fix(error.hints().join("; "));
    }
}

/// The first line on which each string of a JSON file appears.
#[derive(Default)]
struct JsonLines(HashMap<String, usize>);

impl JsonLines {
    fn of(text: &Text) -> Self {
        let text = text.as_str();
        let mut scanner = Scanner::new(text, &Default::default());
        let mut lines = HashMap::new();
        let (mut line, mut counted) = (1, 0);
        while let Ok(Some(token)) = scanner.scan() {
            line += count_line_breaks(text.get(counted..scanner.token_start()).unwrap_or_default());
            counted = scanner.token_start();
            if let Token::String(string) = token {
                lines.entry(string.into_owned()).or_insert(line);
            }
        }
        Self(lines)
    }

    /// Returns the first line that has `string` as a key or a value, or 1 if no line does.
    fn first(&self, string: &str) -> usize {
        self.0.get(string).copied().unwrap_or(1)
    }
}
