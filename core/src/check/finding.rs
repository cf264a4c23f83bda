//! One result of a check, and how to word the command that mends it.

use std::collections::HashMap;
use std::fmt;
use std::path::Path;

use jsonc_parser::Scanner;
use jsonc_parser::tokens::Token;

use crate::authoring::Draft;
use crate::fs::Text;
use crate::model::{INFO_FILE, META_FILE, shell_word};
use crate::{Error, fs};

/// How much a [`Finding`] matters.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Level {
    /// The release would be broken, or refused.
    Error,
    /// It may be meant.
    Warning,
}

/// One thing that is wrong with a project.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Finding {
    /// A stable name for its kind, such as `unlisted-file`.
    pub code: &'static str,
    /// How much it matters.
    pub level: Level,
    /// The file, by its path from the current directory.
    pub file: String,
    /// The line in that file, from 1.
    pub line: usize,
    /// What is wrong.
    pub message: String,
    /// What to do about it.
    pub fix: String,
    /// The command in `fix`, to run in the current directory, unless it takes an editor.
    pub command: Option<String>,
    /// The imported name that nothing was found for.
    pub(crate) sought: Option<String>,
    /// `kerpin`, with what it takes to run in the project.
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
    /// Says to run `kerpin` with `words` in the project; `otherwise` continues that sentence.
    pub(crate) fn run(&mut self, words: &[&str], otherwise: &str) -> &mut Self {
        let command = self.command_line(words);
        self.fix = format!("run `{command}`{otherwise}");
        self.command = Some(command);
        self
    }

    pub(super) fn command_line(&self, words: &[&str]) -> String {
        let words: Vec<_> = words.iter().map(|word| shell_word(word)).collect();
        format!("{} {}", self.program, words.join(" "))
    }

    pub(super) fn advise(&mut self, fix: impl Into<String>) {
        self.fix = fix.into();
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

/// Where in a project a finding is.
#[derive(Clone, Copy)]
pub(super) enum Spot<'a> {
    /// The first line of `.project.json` with this string.
    Info(&'a str),
    /// The same in `.meta.json`.
    Meta(&'a str),
    Line(&'a str, usize),
}

impl<'a> Report<'a> {
    /// For a command that was started in `directory`.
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
        spot: Spot<'_>,
        message: String,
    ) -> &mut Finding {
        let (file, line) = match spot {
            Spot::Info(string) => (INFO_FILE, self.info_lines.first(string)),
            Spot::Meta(string) => (META_FILE, self.meta_lines.first(string)),
            Spot::Line(file, line) => (file, line),
        };
        let file = fs::relative(self.working_dir, &self.directory.join(file));
        let program = match fs::relative(self.working_dir, self.directory).as_str() {
            "." => "kerpin".to_owned(),
            directory => format!("kerpin -C {}", shell_word(directory)),
        };
        let position = self.findings.len();
        self.findings.push(Finding {
            code,
            level,
            file,
            line,
            message,
            fix: String::new(),
            command: None,
            sought: None,
            program,
        });
        &mut self.findings[position]
    }

    pub(super) fn warn(
        &mut self,
        code: &'static str,
        spot: Spot<'_>,
        message: String,
    ) -> &mut Finding {
        self.add(Level::Warning, code, spot, message)
    }

    /// Adds an `error` that knows its line in `file`, if it has one.
    pub(super) fn add_error(&mut self, code: &'static str, file: &str, error: &Error) {
        let (line, message) = match error.line() {
            Some(line) => (line, error.details().join(": ")),
            None => (1, error.one_line()),
        };
        self.add(Level::Error, code, Spot::Line(file, line), message)
            .advise(error.hints().join("; "));
    }
}

/// The lines on which the strings of a JSON file stand.
#[derive(Default)]
struct JsonLines(HashMap<String, usize>);

impl JsonLines {
    fn of(text: &Text) -> Self {
        let text = text.as_str();
        let mut scanner = Scanner::new(text, &Default::default());
        let mut lines = HashMap::new();
        let (mut line, mut counted) = (1, 0);
        while let Ok(Some(token)) = scanner.scan() {
            line +=
                text.get(counted..scanner.token_start()).unwrap_or_default().matches('\n').count();
            counted = scanner.token_start();
            if let Token::String(string) = token {
                lines.entry(string.into_owned()).or_insert(line);
            }
        }
        Self(lines)
    }

    /// Of a key or a value; 1 if it is neither.
    fn first(&self, string: &str) -> usize {
        self.0.get(string).copied().unwrap_or(1)
    }
}
