//! The fields of a project's manifests: what an index would say of them, and what authors forget.

use std::collections::HashSet;

use super::finding::{Level, Report, Spot};
use super::reach::Reach;
use crate::authoring::{Draft, PendingRelease, clean_website};
use crate::fs::files_under;
use crate::kpar::{LISTS, Problem, Severity, Topic, Validation};
use crate::model::{META_FILE, Usage, is_iri};
use crate::redaction::redact;
use crate::workspace::Workspace;

/// Reports what validation finds in the archive that `build` would make.
pub(super) fn check_release(draft: &Draft, workspace: &Workspace, report: &mut Report<'_>) {
    let mut release = match PendingRelease::of(draft, workspace.metamodel.as_deref(), false) {
        Ok(release) => release,
        Err(error) => {
            report
                .add(Level::Error, "invalid-field", Spot::Meta("metamodel"), error.one_line())
                .run(&["info", "metamodel", "--clear"], "");
            return;
        }
    };
    for problem in Validation::of_files(&mut release).problems {
        match problem.topic {
            // Those files have a finding each.
            Topic::Files if !draft.lacking.is_empty() => {}
            Topic::Identity if !workspace.iris_of(&draft.directory).is_empty() => {}
            _ => add_problem(draft, &problem, report),
        }
    }
}

fn add_problem(draft: &Draft, problem: &Problem, report: &mut Report<'_>) {
    let usage = |position: usize| draft.info.usage.get(position).map_or("usage", written);
    let set = |field| Some(["info", field, "--set", "VALUE"]);
    let (code, spot, command) = match problem.topic {
        Topic::Files => ("invalid-files", Spot::Line(META_FILE, 1), None),
        Topic::Identity if draft.info.publisher.is_none() => {
            ("no-identifier", Spot::Info("name"), set("publisher"))
        }
        Topic::Identity => ("no-identifier", Spot::Info("name"), set("name")),
        Topic::Info(key) => ("invalid-field", Spot::Info(key), set(key)),
        Topic::Meta(key @ "metamodel") => {
            ("invalid-field", Spot::Meta(key), Some(["info", key, "--set-custom", "VALUE"]))
        }
        Topic::Meta(key) => ("invalid-field", Spot::Meta(key), None),
        Topic::Usage(position) => ("invalid-usage", Spot::Info(usage(position)), None),
        Topic::PathUsage(position) => ("path-usage", Spot::Info(usage(position)), None),
    };
    // An IRI can be given when the archive is added.
    let is_error = problem.severity > Severity::Warning && problem.topic != Topic::Identity;
    let level = if is_error { Level::Error } else { Level::Warning };
    let advice = match problem.topic {
        Topic::Identity => "give the member `iris` in `.workspace.json`, or names of 3 to 50 letters, digits and inner hyphens".to_owned(),
        _ => problem.error.hints().join("; "),
    };
    // With a value still to be chosen, it is no command to run as it stands.
    let finding = report.add(level, code, spot, problem.error.one_line());
    let how = command.map(|words| format!(", with `{}`", finding.command_line(&words)));
    finding.advise(advice + &how.unwrap_or_default());
}

/// The text by which `.project.json` points at the project.
pub(super) fn written(usage: &Usage) -> &str {
    usage.target().text()
}

/// Reports what no index objects to.
pub(super) fn check_habits(draft: &Draft, reach: &Reach, report: &mut Report<'_>) {
    check_unclean(draft, report);
    check_licence_texts(draft, report);
    for usage in &draft.info.usage {
        if !usage.takes_constraint() || usage.constraint().is_some() || usage.local_path().is_some()
        {
            continue;
        }
        // The IRI of a standard library names one release of it.
        let Some(iri) = usage.iri().ok().filter(|iri| !iri.is_standard_library()) else { continue };
        let version = reach.version_of(&iri);
        let message = format!(
            "the usage of {} has no constraint, so any later version will be taken",
            iri.short()
        );
        report
            .warn("no-constraint", Spot::Info(written(usage)), message)
            .run(&["add", iri.short(), version.unwrap_or("VERSION")], "")
            .command
            .take_if(|_| version.is_none());
    }
}

/// `build` mends these in the archive, but sysand trips over them in the directory.
fn check_unclean(draft: &Draft, report: &mut Report<'_>) {
    let mut add = |key: &str, what: String, words: &[&str]| {
        let message =
            format!("{what}, which sysand cannot read; `kerpin build` writes the clean form");
        report.warn("unclean-field", Spot::Info(key), message).run(words, "");
    };
    if let Some(website) = draft.info.website.as_deref().filter(|website| !is_iri(website)) {
        let what = format!("`website` is `{}`", redact(website));
        match clean_website(website) {
            Some(url) => add("website", what, &["info", "website", "--set", &url]),
            None if website.trim().is_empty() => {
                add("website", what, &["info", "website", "--clear"])
            }
            None => {}
        }
    }
    for key in LISTS
        .into_iter()
        .filter(|key| draft.info_file.fields.get(*key).is_some_and(|it| it.is_null()))
    {
        let message =
            format!("`{key}` is `null`, which sysand cannot read; `kerpin build` leaves it out");
        report.warn("unclean-field", Spot::Info(key), message).advise("write `[]`");
    }
}

fn check_licence_texts(draft: &Draft, report: &mut Report<'_>) {
    let Some(Ok(expression)) = draft.info.license.as_deref().map(spdx::Expression::parse) else {
        return;
    };
    let texts = files_under(&draft.directory.join("LICENSES")).unwrap_or_default();
    let mut present = HashSet::new();
    for (name, _) in &texts {
        present.extend([name.as_str(), name.rsplit_once('.').map_or(name, |(stem, _)| stem)]);
    }
    let mut told = HashSet::new();
    for requirement in expression.requirements() {
        let text = requirement.req.to_string();
        for id in text.split(" WITH ").map(|id| id.trim_end_matches('+')) {
            if !present.contains(id) && told.insert(id.to_owned()) {
                let message =
                    format!("the licence `{id}` is declared, but its text would not be released");
                report
                    .warn("no-license-text", Spot::Info("license"), message)
                    .advise(format!("put the text into `LICENSES/{id}.txt`"));
            }
        }
    }
}
