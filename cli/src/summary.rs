//! Prints a summary of what a command changed.

use kerpin_core::ops::{Change, Locked};
use kerpin_terminal::{Terminal, count};

/// Prints a line such as "Locked 5 projects", and optionally the list of changes.
pub(crate) fn locked(terminal: &Terminal, locked: &Locked, verb: &str, with_changes: bool) {
    let dependencies = locked.lockfile.dependencies().count();
    if !locked.is_new {
        return terminal.status(
            "Checked",
            format!("{}; the lockfile is up to date", count(dependencies, "project")),
        );
    }
    terminal.status(verb, count(dependencies, "project"));
    if with_changes {
        list(terminal, &locked.changes);
    }
}

pub(crate) fn suggest_sync(terminal: &Terminal, locked: &Locked) {
    if locked.needs_sync {
        terminal.status("Run", "`kerpin sync` to install the locked versions into `.sysand`");
    }
}

pub(crate) fn installed(terminal: &Terminal, changes: &[Change]) {
    environment(terminal, "Synced", changes);
}

/// Prints what a dry run would change in the lockfile, and in `.sysand` unless syncing was skipped.
pub(crate) fn planned(terminal: &Terminal, lockfile: &Locked, changes: Option<&[Change]>) {
    locked(terminal, lockfile, "Would lock", true);
    if let Some(changes) = changes {
        environment(terminal, "Would sync", changes);
    }
}

fn environment(terminal: &Terminal, verb: &str, changes: &[Change]) {
    if changes.is_empty() {
        return terminal.status("Checked", "`.sysand`; nothing to do");
    }
    let number = |shape| {
        changes
            .iter()
            .filter(|change| (change.from.is_some(), change.to.is_some()) == shape)
            .count()
    };
    let added = number((false, true));
    let changed = number((true, true));
    let removed = number((true, false));
    terminal
        .status(verb, format!("`.sysand`: {added} added, {changed} changed, {removed} removed"));
    list(terminal, changes);
}

pub(crate) fn list(terminal: &Terminal, changes: &[Change]) {
    for Change { project, from, to, .. } in changes {
        match (from, to) {
            (Some(from), Some(to)) if from == to => terminal.item('~', format!("{project} {to}")),
            (Some(from), Some(to)) => terminal.item('~', format!("{project} {from} -> {to}")),
            (None, Some(to)) => terminal.item('+', format!("{project} {to}")),
            (Some(from), None) => terminal.item('-', format!("{project} {from}")),
            (None, None) => {}
        }
    }
}
