//! Defines the result of running a command, and assertions on that result.

use serde_json::Value;

/// The exit code and the output of a command.
#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    #[track_caller]
    pub fn ok(self) -> Self {
        self.fails(0)
    }

    #[track_caller]
    pub fn fails(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{self}");
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "expected {text:?} in:\n{self}");
        self
    }

    #[track_caller]
    pub fn never_says(self, text: &str) -> Self {
        assert!(
            !self.stderr.contains(text) && !self.stdout.contains(text),
            "did not expect {text:?} in:\n{self}"
        );
        self
    }

    /// Returns the arguments of the first `kerpin` command that the output suggests in backticks.
    #[track_caller]
    pub fn suggested_arguments(&self) -> Vec<String> {
        let output = format!("{}{}", self.stderr, self.stdout);
        let (_, rest) =
            output.split_once("`kerpin ").unwrap_or_else(|| panic!("no command in:\n{self}"));
        shlex::split(rest.split('`').next().unwrap()).unwrap()
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|cause| panic!("{cause} in:\n{self}"))
    }
}

impl std::fmt::Display for Ran {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        writeln!(f, "exit {}", self.code)?;
        for (name, text) in [("stdout", &self.stdout), ("stderr", &self.stderr)]
            .iter()
            .filter(|(_, text)| !text.is_empty())
        {
            write!(f, "--- {name}\n{text}")?;
        }
        Ok(())
    }
}
