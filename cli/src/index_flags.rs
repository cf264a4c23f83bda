//! Repeats the user's `--index` and `--default-index` flags in the commands that hints suggest.
//!
//! Without those flags, a suggested command would query other indexes than the command that failed.

use clap::ArgMatches;
use clap::parser::ValueSource;
use kerpin_core::internal::model::shell_word;

/// The commands that hints suggest and that query indexes.
const QUERYING_COMMANDS: [&str; 10] =
    ["add", "clone", "diff", "env install", "info", "lock", "outdated", "search", "sync", "update"];

/// The index flags on the command line. Environment variables apply to the next command anyway.
pub(crate) struct IndexFlags(Vec<(&'static str, String)>);

impl IndexFlags {
    pub(crate) fn typed_in(mut matches: &ArgMatches) -> Self {
        while let Some((_, inner)) = matches.subcommand() {
            matches = inner;
        }
        let mut flags = Vec::new();
        for (id, flag) in [("index", "--index"), ("default_index", "--default-index")] {
            let is_typed = matches.ids().any(|present| present == id)
                && matches.value_source(id) == Some(ValueSource::CommandLine);
            if is_typed {
                let values = matches.get_raw(id).into_iter().flatten();
                flags.extend(values.map(|value| (flag, value.to_string_lossy().into_owned())));
            }
        }
        Self(flags)
    }

    pub(crate) fn has_index(&self) -> bool {
        self.0.iter().any(|(flag, _)| *flag == "--index")
    }

    /// Returns `command` with these flags, if it queries indexes and does not choose its own.
    pub(crate) fn add_to(&self, command: &str) -> String {
        let mut completed = command.to_owned();
        let queries_indexes =
            QUERYING_COMMANDS.iter().any(|name| command.starts_with(&format!("kerpin {name}")));
        // `kerpin info FIELD --set` edits the local project.
        if queries_indexes && !command.contains("-index ") && !command.contains(" --set ") {
            for (flag, value) in &self.0 {
                completed += &format!(" {flag} {}", shell_word(value));
            }
        }
        completed
    }
}
