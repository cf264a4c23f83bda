//! Checks the fields of a project's manifests for invalid values and common mistakes.

use std::collections::HashSet;

use super::dependencies::Dependencies;
use super::finding::{Level, Position, Report};
use crate::authoring::{Draft, PendingRelease, normalize_website};
use crate::fs::files_under;
use crate::kpar::{LICENCE_DIRECTORY, LIST_FIELDS, Problem, Severity, Topic, Validation};
use crate::model::{META_FILE, NAME_RULE, Usage, is_iri};
use crate::redaction::redact;
use crate::workspace::Workspace;

/// Reports what validation finds in the archive that `build` would make.
pub(super) fn check_release(draft: &Draft, workspace: &Workspace, report: &mut Report<'_>) {
    let mut release = match PendingRelease::of(draft, workspace, false) {
        Ok(release) => release,
        Err(error) => {
            report
                .add(Level::Error, "invalid-field", Position::Meta("metamodel"), error.one_line())
                .suggest_command(&["info", "metamodel", "--clear"], "");
            return;
        }
    };
    for problem in Validation::of_files(&mut release).problems {
        match problem.topic {
            // Each missing file already has its own finding.
            Topic::Files if !draft.invalid_paths.is_empty() => {}
            Topic::Identity if !workspace.iris_of(&draft.directory).is_empty() => {}
            _ => add_problem(draft, workspace, &problem, report),
        }
    }
}

fn add_problem(draft: &Draft, workspace: &Workspace, problem: &Problem, report: &mut Report<'_>) {
    let usage = |position: usize| draft.info.usage.get(position).map_or("usage", target_text);
    let set = |field| Some(["info", field, "--set", "VALUE"]);
    let (code, position, command) = match problem.topic {
        Topic::Files => ("invalid-files", Position::Line(META_FILE, 1), None),
        Topic::Identity => {
            ("no-identifier", Position::Info("name"), set(draft.info.field_that_prevents_iri()))
        }
        Topic::Info(key) => ("invalid-field", Position::Info(key), set(key)),
        Topic::Meta(key @ "metamodel") => {
            ("invalid-field", Position::Meta(key), Some(["info", key, "--set-custom", "VALUE"]))
        }
        Topic::Meta(key) => ("invalid-field", Position::Meta(key), None),
        Topic::Usage(position) => ("invalid-usage", Position::Info(usage(position)), None),
        Topic::PathUsage(position) => ("path-usage", Position::Info(usage(position)), None),
    };
    // A missing IRI is only a warning, because `kerpin index add` accepts an IRI as an argument.
    let is_error = problem.severity > Severity::Warning && problem.topic != Topic::Identity;
    let level = if is_error { Level::Error } else { Level::Warning };
    let advice = match problem.topic {
        Topic::Identity => {
            format!("set the {} to {NAME_RULE}", draft.info.field_that_prevents_iri())
        }
        _ => problem.error.hints().join("; "),
    };
    // The user has to choose the value, so this command is not stored in `finding.command`.
    let finding = report.add(level, code, position, problem.error.one_line());
    let command_hint = command.map(|words| format!(" (run `{}`)", finding.command_line(&words)));
    let mut fix = advice + &command_hint.unwrap_or_default();
    if problem.topic == Topic::Identity && workspace.is_declared {
        fix += ", or add an IRI to this member's `iris` list in `.workspace.json`";
    }
    finding.set_fix(fix);
}

/// Returns the text that identifies the dependency in `.project.json`.
pub(super) fn target_text(usage: &Usage) -> &str {
    usage.target().text()
}

/// Reports the mistakes that an index would accept.
pub(super) fn check_common_mistakes(
    draft: &Draft,
    workspace: &Workspace,
    dependencies: &Dependencies,
    report: &mut Report<'_>,
) {
    check_sysand_compatibility(draft, report);
    check_licence_texts(draft, workspace, report);
    for usage in &draft.info.usage {
        if !usage.takes_constraint() || usage.constraint().is_some() || usage.local_path().is_some()
        {
            continue;
        }
        // The IRI of a standard library already identifies one release.
        let Some(iri) = usage.iri().ok().filter(|iri| !iri.is_standard_library()) else { continue };
        let version = dependencies.version_of(&iri);
        let message = format!(
            "the dependency on {} has no version constraint, so any future version can be selected",
            iri.short()
        );
        report
            .warn("no-constraint", Position::Info(target_text(usage)), message)
            .suggest_command(&["add", iri.short(), version.unwrap_or("VERSION")], "")
            .command
            .take_if(|_| version.is_none());
    }
}

/// Reports the fields that sysand cannot read. `build` fixes these fields in the archive, but
/// sysand still fails when it reads the directory.
fn check_sysand_compatibility(draft: &Draft, report: &mut Report<'_>) {
    let mut add = |key: &str, description: String, words: &[&str]| {
        let message = format!(
            "{description}, which sysand cannot read (`kerpin build` fixes it only in the archive)"
        );
        report.warn("unclean-field", Position::Info(key), message).suggest_command(words, "");
    };
    if let Some(website) = draft.info.website.as_deref().filter(|website| !is_iri(website)) {
        let description = format!("`website` is `{}`", redact(website));
        match normalize_website(website) {
            Some(url) => add("website", description, &["info", "website", "--set", &url]),
            None if website.trim().is_empty() => {
                add("website", description, &["info", "website", "--clear"])
            }
            None => {}
        }
    }
    for key in LIST_FIELDS
        .into_iter()
        .filter(|key| draft.info_file.fields.get(*key).is_some_and(|value| value.is_null()))
    {
        let message = format!(
            "`{key}` is `null`, which sysand cannot read \
             (`kerpin build` fixes it only in the archive)"
        );
        report
            .warn("unclean-field", Position::Info(key), message)
            .set_fix("replace `null` with `[]`");
    }
}

fn check_licence_texts(draft: &Draft, workspace: &Workspace, report: &mut Report<'_>) {
    let Some(Ok(expression)) = draft.info.license.as_deref().map(spdx::Expression::parse) else {
        return;
    };
    let owner = workspace.licence_owner(&draft.directory);
    let texts = files_under(&owner.join(LICENCE_DIRECTORY)).unwrap_or_default();
    let place = if owner == draft.directory { "" } else { " in the workspace's root" };
    let mut present = HashSet::new();
    for (name, _) in &texts {
        present.extend([name.as_str(), name.rsplit_once('.').map_or(name, |(stem, _)| stem)]);
    }
    let mut reported = HashSet::new();
    for requirement in expression.requirements() {
        let text = requirement.req.to_string();
        for id in text.split(" WITH ").map(|id| id.trim_end_matches('+')) {
            if !present.contains(id) && reported.insert(id.to_owned()) {
                let message =
                    format!("the licence `{id}` is declared, but its text would not be released");
                report
                    .warn("no-license-text", Position::Info("license"), message)
                    .set_fix(format!("save the licence text as `LICENSES/{id}.txt`{place}"));
            }
        }
    }
}
