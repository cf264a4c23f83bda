//! Tests the `clap` definitions, and generates the manual's command reference from them.

use std::fmt::Write;
use std::path::Path;

use clap::{Arg, Command, CommandFactory};
use kerpin_terminal::with_help_layout;

use crate::commands::{COMMAND_GROUPS, Cli};

/// The heading of options that many commands share. The reference lists these options only once.
const RESOLUTION_OPTIONS: &str = "Resolution options";

const INTRODUCTION: &str = "\
# Commands

<!-- This page is generated from the help. To update it, run `KERPIN_UPDATE_DOCS=1 cargo test`. -->

This page lists every command and option. `kerpin COMMAND --help` prints the same information.
[Using the command line](cli.md) has the rules that apply to all commands, and the exit codes.
";

fn program() -> Command {
    with_help_layout(Cli::command(), COMMAND_GROUPS)
}

fn subcommands(command: &Command) -> impl Iterator<Item = &Command> {
    command.get_subcommands().filter(|child| !child.is_hide_set() && child.get_name() != "help")
}

/// Returns `command` and every command below it.
fn with_descendants(command: &Command) -> Vec<&Command> {
    let mut commands = vec![command];
    commands.extend(subcommands(command).flat_map(with_descendants));
    commands
}

fn full_name(command: &Command) -> &str {
    command.get_bin_name().unwrap_or(command.get_name())
}

fn examples_of(command: &Command) -> Vec<String> {
    let footer = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    let examples = footer.lines().filter_map(|line| line.strip_prefix("  "));
    examples.map(str::to_owned).collect()
}

fn is_shared(argument: &Arg) -> bool {
    argument.get_help_heading() == Some(RESOLUTION_OPTIONS)
}

fn reference() -> String {
    let program = program();
    let mut page = INTRODUCTION.to_owned();
    let mut sections = String::new();
    page += "\n| Purpose | Commands |\n| --- | --- |\n";
    for (title, names) in COMMAND_GROUPS {
        let links: Vec<_> =
            names.iter().map(|name| format!("[`{name}`](#kerpin-{name})")).collect();
        writeln!(page, "| {title} | {} |", links.join(", ")).unwrap();
        writeln!(sections, "\n## {title}").unwrap();
        for name in *names {
            for command in with_descendants(program.find_subcommand(name).unwrap()) {
                sections += &command_section(command);
            }
        }
    }
    page += "\n## Global options\n\nEvery command accepts these options.\n";
    page += &argument_table(program.get_arguments());
    writeln!(page, "\n## {RESOLUTION_OPTIONS}\n").unwrap();
    page += "The commands that query indexes accept these options.\n";
    let update = program.find_subcommand("update").unwrap();
    page += &argument_table(update.get_arguments().filter(|argument| is_shared(argument)));
    page + &sections
}

fn command_section(command: &Command) -> String {
    let usage = command.clone().render_usage().to_string();
    let usage = usage.trim_start_matches("Usage: ");
    let mut section = format!("\n### `{}`\n\n", full_name(command));
    writeln!(section, "{}.\n\n```text\n{usage}\n```", command.get_about().unwrap()).unwrap();
    section += &argument_table(command.get_arguments().filter(|argument| !is_shared(argument)));
    if command.get_arguments().any(is_shared) {
        section += "\nThis command also accepts the [resolution options](#resolution-options).\n";
    }
    section + &format!("\n```sh\n{}\n```\n", examples_of(command).join("\n"))
}

fn argument_table<'a>(arguments: impl Iterator<Item = &'a Arg>) -> String {
    let mut rows = String::new();
    for argument in arguments {
        if !argument.is_hide_set() && argument.get_id() != "help" {
            writeln!(rows, "| `{}` | {} |", syntax(argument), description(argument)).unwrap();
        }
    }
    if rows.is_empty() { rows } else { format!("\n| Argument | Meaning |\n| --- | --- |\n{rows}") }
}

fn syntax(argument: &Arg) -> String {
    match argument.get_short() {
        Some(short) => format!("-{short}, {argument}"),
        None => argument.to_string(),
    }
}

fn description(argument: &Arg) -> String {
    let help = argument.get_help().unwrap_or_else(|| panic!("{argument} has no help")).to_string();
    let mut text = match help.split_once(" [default: ") {
        Some((meaning, default)) => {
            format!("{meaning}. Default: {}.", default.trim_end_matches(']'))
        }
        None => format!("{help}."),
    };
    let mut add = |label: &str, values: Vec<String>| {
        if !values.is_empty() {
            write!(text, " {label}: `{}`.", values.join("`, `")).unwrap();
        }
    };
    if argument.get_action().takes_values() {
        let values = argument.get_possible_values();
        add("Values", values.iter().map(|value| value.get_name().to_owned()).collect());
        let defaults = argument.get_default_values().iter();
        add("Default", defaults.map(|value| value.display().to_string()).collect());
    }
    let aliases = argument.get_visible_aliases().unwrap_or_default();
    add("Also spelled", aliases.iter().map(|alias| format!("--{alias}")).collect());
    let variable = argument.get_env().map(|name| name.display().to_string());
    add("Environment variable", variable.into_iter().collect());
    text
}

#[test]
fn the_definitions_are_consistent() {
    Cli::command().debug_assert();
}

#[test]
fn the_command_reference_is_current() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/reference/commands.md");
    if std::env::var_os("KERPIN_UPDATE_DOCS").is_some() {
        std::fs::write(&path, reference()).unwrap();
    }
    let saved = std::fs::read_to_string(path).unwrap().replace("\r\n", "\n");
    assert!(saved == reference(), "run `KERPIN_UPDATE_DOCS=1 cargo test` to update the page");
}

#[test]
fn every_top_level_command_is_in_exactly_one_group() {
    let program = program();
    let mut defined: Vec<_> = subcommands(&program).map(Command::get_name).collect();
    let mut grouped: Vec<_> = COMMAND_GROUPS.iter().flat_map(|(_, names)| names.to_vec()).collect();
    defined.sort_unstable();
    grouped.sort_unstable();
    assert_eq!(defined, grouped);
}

#[test]
fn every_command_has_one_or_two_valid_examples() {
    for command in with_descendants(&program()) {
        let examples = examples_of(command);
        assert!(matches!(examples.len(), 1 | 2), "{}: {examples:?}", full_name(command));
        for example in examples {
            assert!(example.starts_with(full_name(command)), "{example}");
            if let Err(error) = Cli::command().try_get_matches_from(shlex::split(&example).unwrap())
            {
                assert_eq!(error.exit_code(), 0, "{example}: {error}");
            }
        }
    }
}
