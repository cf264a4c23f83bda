//! Lays out `--help` and usage errors in the same way for both programs.

use std::fmt::Write;

use clap::Command;
use clap::builder::{StyledStr, Styles};

/// The heading of the options that every command accepts.
pub const GLOBAL_OPTIONS: &str = "Global options";

/// A heading in the top-level help, and the names of the commands under that heading.
pub type CommandGroup = (&'static str, &'static [&'static str]);

/// Formats example commands for the end of a command's help.
pub fn examples(commands: &[&str]) -> StyledStr {
    let mut text = heading(if commands.len() == 1 { "Example" } else { "Examples" });
    for command in commands {
        text += "\n  ";
        text += command;
    }
    text.into()
}

/// Prepares a program's definition for printing help or a usage error.
///
/// The result accepts the same arguments as `program`. Preparing it builds every subcommand, which
/// a successful run should not wait for.
pub fn with_help_layout(mut program: Command, groups: &[CommandGroup]) -> Command {
    program = program.max_term_width(100);
    program.build();
    if !groups.is_empty() {
        let template = grouped_template(&program, groups);
        program = program.help_template(template);
    }
    let name = program.get_name().to_owned();
    with_plain_usage(program).mut_subcommands(|command| subcommand_layout(command, &name))
}

/// Replaces the global options in a subcommand's help with a pointer to the top-level help.
fn subcommand_layout(command: Command, program: &str) -> Command {
    let mut footer = command.get_after_help().map(|text| text.ansi().to_string());
    if program == "kerpin-index" {
        footer = footer.map(|text| text.replace("kerpin index", program));
    }
    let pointer =
        format!("Run `{program} --help` for the global options, such as -C and --offline.");
    let footer = match footer {
        Some(examples) => format!("{examples}\n\n{pointer}"),
        None => pointer,
    };
    with_plain_usage(command)
        .mut_args(|argument| match argument.get_help_heading() {
            Some(GLOBAL_OPTIONS) => argument.hide(true),
            _ => argument,
        })
        .after_help(footer)
        .mut_subcommands(|command| subcommand_layout(command, program))
}

/// Keeps the environment out of the usage line and the help.
///
/// In an error, clap would write a usage line from the arguments that were given. An option that
/// came from an environment variable would then look required. In the help, clap would print the
/// variable's value, which can contain a password.
fn with_plain_usage(mut command: Command) -> Command {
    let usage = command.render_usage().to_string();
    let usage = usage.trim_start_matches("Usage: ").to_owned();
    command.override_usage(usage).mut_args(|argument| argument.hide_env_values(true))
}

/// Returns a help template that lists the commands by group, which clap cannot do itself.
fn grouped_template(program: &Command, groups: &[CommandGroup]) -> String {
    let literal = *Styles::default().get_literal();
    let names = groups.iter().flat_map(|(_, names)| names.iter());
    let width = names.map(|name| name.len()).max().unwrap_or_default();
    let mut template = "{about-with-newline}\n{usage-heading} {usage}\n".to_owned();
    for (title, names) in groups {
        let _ = writeln!(template, "\n{}", heading(title));
        for command in names.iter().filter_map(|name| program.find_subcommand(name)) {
            let name = command.get_name();
            let about = command.get_about().cloned().unwrap_or_default();
            let _ = writeln!(template, "  {literal}{name:width$}{literal:#}  {about}");
        }
    }
    format!("{template}\n{}\n{{options}}{{after-help}}", heading(GLOBAL_OPTIONS))
}

fn heading(title: &str) -> String {
    let style = *Styles::default().get_header();
    format!("{style}{title}:{style:#}")
}
