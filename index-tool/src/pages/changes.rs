//! Builds the page that shows what `kerpin diff` finds between a release and the previous release.

use kerpin_core::internal::diff::{Diff, NameChange, Section, code_span};
use kerpin_core::internal::model::shortened;
use kerpin_core::{Result, Status};
use kerpin_terminal::count;
use maud::{Markup, html};

use super::command::command;
use super::contents::{Contents, LargeModelPermit, Parsed, Unavailable};
use super::context::Context;
use super::project::{Release, Tab};
use super::widgets::{cut, omitted_count, with_code_spans};
use crate::address::ReleasePage;

/// The number of names in each section, and of changed dependencies.
const ITEMS_SHOWN: usize = 300;
const LINES_SHOWN: usize = 2_000;
const MAX_LINE_LENGTH: usize = 300;

/// Returns the page, and whether it is incomplete because an archive is damaged.
pub(super) fn changes(
    context: &Context<'_>,
    release: Release<'_>,
    new: &Result<Parsed, Unavailable>,
    permit: &mut LargeModelPermit,
) -> Result<(String, bool)> {
    let page = |content: Markup| release.page(context, Tab::Changes, "Changes", &content);
    let Some(previous) = release.previous() else {
        let content =
            html! { h2 { "Changes" } p { "This index has no earlier release to compare with." } };
        return Ok((page(content), false));
    };
    let old = Contents::open(context, previous)?;
    let report = new.as_ref().map_err(Clone::clone).and_then(|new| {
        let old = Parsed::read(old, previous, permit)?;
        let diff = new.model.changes_since(&old.model);
        let diff = diff.map_err(|error| Unavailable::Refused(error.one_line()))?;
        Ok(report(context, &diff, [(previous, &old), (release, new)]))
    });
    let iri = release.project.iri();
    let can_be_selected = |it: Release<'_>| it.entry.release.status == Status::Available;
    let content = html! {
        h2 {
            "Changes since "
            a href=(context.frame.link(&previous.address(ReleasePage::Overview))) { (previous.version()) }
        }
        @match &report {
            Ok(report) => (report),
            Err(reason) => (reason.notice("the changes")),
        }
        @if iri.names().is_some() && can_be_selected(previous) && can_be_selected(release) {
            h3 { "Compare the releases yourself" }
            p.hint { "This command has higher limits than this page, and can compare any two releases." }
            @let name = iri.short();
            (command(context, &format!("diff {name}@{} {name}@{} --text", previous.version(), release.version())))
        }
    };
    Ok((page(content), report.err() == Some(Unavailable::Damaged)))
}

fn report(context: &Context<'_>, diff: &Diff, [old, new]: [(Release<'_>, &Parsed); 2]) -> Markup {
    let [old_licence, new_licence] =
        [old, new].map(|(_, side)| cut(side.model.licence().unwrap_or("none")));
    let invalid_files = diff.new.invalid_files + diff.old.as_ref().map_or(0, |it| it.invalid_files);
    html! {
        p.notice.(if diff.is_version_enough() == Some(false) { "yanked" } else { "info" }) { (diff.verdict()) }
        @if old_licence != new_licence {
            p.notice.yanked { "The licence changed from " code { (old_licence) } " to " code { (new_licence) } "." }
        }
        @if invalid_files > 0 { p.notice.damaged { "The names in " (count(invalid_files, "invalid model file")) " were not compared." } }
        @if diff.has_hit_limit { p.notice.info { (Diff::LIMIT_NOTICE) } }
        @for Section { title, changes, is_in_old_files } in diff.sections() {
            @if !changes.is_empty() {
                @let (release, side) = if is_in_old_files { old } else { new };
                h3 { (title) }
                ul.changes {
                    @for (change, notes) in changes.iter().take(ITEMS_SHOWN) {
                        li { (name(change, notes, side.contents.link(context, release, &change.file))) }
                    }
                }
                (omitted_count(changes.len().saturating_sub(ITEMS_SHOWN)))
            }
        }
        @if !diff.dependencies.is_empty() {
            h3 { "Dependencies" }
            ul.changes {
                @for change in diff.dependencies.iter().take(ITEMS_SHOWN) {
                    li { (with_code_spans(&change.describe(|text| code_span(&cut(text))))) }
                }
            }
            (omitted_count(diff.dependencies.len().saturating_sub(ITEMS_SHOWN)))
        }
        @if let Some(lines) = diff.text.as_ref().filter(|lines| !lines.is_empty()) { (changed_lines(lines)) }
    }
}

fn name(change: &NameChange, notes: &[String], source: Option<String>) -> Markup {
    let place = shortened(&format!("{}:{}", change.file, change.line), MAX_LINE_LENGTH);
    html! {
        (change.kind) " " code { (shortened(&change.name, MAX_LINE_LENGTH)) } " ("
        @if let Some(source) = source { a href={ (source) "#L" (change.line) } { (place) } } @else { (place) }
        ")"
        @if !notes.is_empty() { ": " (with_code_spans(&cut(&notes.join("; ")))) }
    }
}

fn changed_lines(lines: &[String]) -> Markup {
    html! {
        h3 { "Changed lines" }
        pre.diff {
            @for line in lines.iter().take(LINES_SHOWN) {
                @let text = shortened(line, MAX_LINE_LENGTH);
                @if ["--- a/", "+++ b/", "--- /dev/null", "+++ /dev/null"].iter().any(|start| line.starts_with(start)) {
                    strong { (text) "\n" }
                } @else if line.starts_with('+') {
                    ins { (text) "\n" }
                } @else if line.starts_with('-') {
                    del { (text) "\n" }
                } @else {
                    span.muted[line.starts_with("@@")] { (text) "\n" }
                }
            }
        }
        @if lines.len() > LINES_SHOWN { p.muted { "The list is cut here. It has " (count(lines.len() - LINES_SHOWN, "further line")) "." } }
    }
}
