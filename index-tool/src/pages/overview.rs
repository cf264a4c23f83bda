//! Builds the first page of a release, and the page of a project, which shows its latest release.

use kerpin_core::internal::index::VersionEntry;
use kerpin_core::internal::limits;
use kerpin_core::internal::model::{LATEST_TAG, leading_items, short_reason, shortened};
use kerpin_core::{Manifest, Moment, Result, Status};
use kerpin_terminal::size;
use maud::{Markup, PreEscaped, html};

use super::command::command;
use super::contents::{Contents, Unavailable};
use super::context::Context;
use super::files::{CHANGELOG, Document, README, document, has_own_page};
use super::lists::search_query;
use super::model::export_link;
use super::project::{Project, Release, Tab};
use super::widgets::{
    MAX_TEXT_LENGTH, badges, constraint, cut, link_if_safe, omitted_count, publisher_title,
    with_code_spans,
};
use crate::address::{Address, publisher_of};
use crate::audit_log::ActorKind;
use crate::faults::if_readable;
use crate::tree_index::version_key;

const DEPENDENCIES_SHOWN: usize = 500;
const DOCUMENTS_SHOWN: usize = 10;
const MAX_EXPORTS_LENGTH: usize = 8_000;
/// No further version is added once the list of versions has this many bytes of HTML.
const MAX_VERSIONS_SIZE: usize = 1 << 20;

/// Whether a page stands for one release, or for the project and whichever release is its latest.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Subject {
    Release,
    Project,
}

pub(super) fn overview(
    context: &Context<'_>,
    release: Release<'_>,
    subject: Subject,
    contents: &mut Result<Contents, Unavailable>,
) -> Result<String> {
    let (project, iri) = (release.project, release.project.iri());
    let manifests = context.index.stored_manifests(&version_key(iri, release.version()));
    let manifest = if_readable(manifests)?.map(|files| files.manifest);
    let description = manifest.as_ref().and_then(|it| it.info.description.as_ref());
    let documents = match contents {
        Ok(contents) => documents(context, release, contents),
        Err(reason) => reason.notice("the README"),
    };
    let content = html! {
        (project.heading(context, Some(release), Tab::Overview))
        @if let Some(description) = description { p.lead { (shortened(description, limits::DESCRIPTION.max as usize)) } }
        (release.notices(context))
        (key_facts(context, release, manifest.as_ref())?)
        @if release.entry.release.status == Status::Available { (installation(context, release, subject)) }
        div.columns {
            div {
                (documents)
                @if subject == Subject::Project { (versions(context, project)) }
            }
            aside aria-label="About this release" { (details(context, release, manifest.as_ref(), contents.as_ref().ok())) }
        }
    };
    let title = match subject {
        Subject::Release => release.label(),
        Subject::Project => cut(project.summary.title()),
    };
    Ok(context.frame.page(&title, &content))
}

/// Renders the page of a project whose releases are all removed.
pub(super) fn removed_project(context: &Context<'_>, project: &Project<'_>) -> String {
    let content = html! {
        (project.heading(context, None, Tab::Overview))
        p.notice.removed { "Every release of " code { (cut(project.iri().short())) } " was removed from this index." }
        (versions(context, project))
    };
    context.frame.page(&cut(project.summary.title()), &content)
}

fn documents(context: &Context<'_>, release: Release<'_>, contents: &mut Contents) -> Markup {
    let mut render = |wanted: Document<'_>| {
        let path = wanted.path_in(contents)?;
        let rendered = document(context, release, contents, Document { path: &path, ..wanted });
        Some(rendered.unwrap_or_else(
            || html! { p.notice.damaged { code { (path) } " is damaged, or is not text." } },
        ))
    };
    let (readme, changelog) = (render(README), render(CHANGELOG));
    html! {
        @if let Some(readme) = readme { (readme) } @else { p.muted { "This release has no " code { (README.path) } "." } }
        @if let Some(changelog) = changelog { (changelog) }
    }
}

fn date(moment: Moment) -> Markup {
    html! { time datetime=(moment) { (moment.day()) } }
}

fn key_facts(
    context: &Context<'_>,
    release: Release<'_>,
    manifest: Option<&Manifest>,
) -> Result<Markup> {
    let listed = &release.entry.release;
    let actor = (context.published_by)(release.project.iri(), release.version())?;
    let licence =
        manifest.map_or("Unknown", |it| it.info.license.as_deref().unwrap_or("Not specified"));
    Ok(html! {
        dl.facts {
            div { dt { "Licence" } dd { (cut(licence)) } }
            div { dt { "Status" } dd { (listed.status) @if listed.deprecation.as_ref().is_some_and(|it| it.is_in_effect()) { ", deprecated" } } }
            div { dt { "Published on" } dd { @if let Some(moment) = listed.published { (date(moment)) } @else { "Not recorded" } } }
            div {
                dt {
                    @match actor.as_ref().map(|actor| actor.kind) {
                        Some(ActorKind::Upstream) => "Copied from",
                        Some(ActorKind::Mirror) => "Copied by",
                        _ => "Published by",
                    }
                }
                dd { @if let Some(actor) = actor { (with_code_spans(&actor.without_id().to_string())) } @else { "Not recorded" } }
            }
        }
    })
}

fn installation(context: &Context<'_>, release: Release<'_>, subject: Subject) -> Markup {
    let (iri, version) = (release.project.iri(), release.version());
    // Some shells change `^` and a leading `=`. Double quotes work in all of them, and a bare
    // version means the same as `^`.
    let constraint = match subject {
        Subject::Release => format!("\"={version}\""),
        Subject::Project => version.to_string(),
    };
    let flag = if iri.is_standard_library() { " --include-std" } else { "" };
    html! {
        (command(context, &format!("add {} {constraint}{flag}", iri.for_shell())))
        p.hint {
            "Run this command in your project's directory. "
            @match subject {
                Subject::Release => "The command adds exactly this version.",
                Subject::Project => "The command adds this version, and allows compatible updates.",
            }
        }
        @if iri.is_standard_library() {
            p.notice.info {
                "This is a standard library. Modelling tools include the standard libraries, so you \
                 rarely need to install them. Without " code { "--include-std" } ", Kerpin records the \
                 dependency and installs no files. With that flag, Kerpin also installs the other \
                 standard libraries that your project depends on."
            }
        }
    }
}

fn details(
    context: &Context<'_>,
    release: Release<'_>,
    manifest: Option<&Manifest>,
    contents: Option<&Contents>,
) -> Markup {
    let VersionEntry { release: listed, archive, project_digest, .. } = release.entry;
    let (iri, requirements) = (release.project.iri(), release.entry.requirements());
    let publisher = publisher_of(iri);
    let written_publisher = manifest.and_then(|it| it.info.publisher.as_deref());
    html! {
        h2 { "About" }
        dl {
            dt { "Publisher" }
            dd {
                a href=(context.frame.link(&Address::Publisher(publisher.to_owned()))) {
                    (cut(written_publisher.unwrap_or(publisher_title(publisher))))
                }
            }
            dt { "Identifier" } dd { code { (cut(iri.as_str())) } }
            @if let Some(manifest) = manifest { (about(context, manifest)) }
            @if !listed.tags.is_empty() { dt { "Tags" } dd { (cut(&listed.tags.join(", "))) } }
            @if let Some(contents) = contents { (document_links(context, release, contents)) }
        }
        @if let Some(manifest) = manifest {
            h2 { "Exports" }
            @let exports = manifest.meta.exports();
            @let first = leading_items(&exports, MAX_EXPORTS_LENGTH);
            @if exports.is_empty() { p.muted { "None" } }
            ul.chips { @for name in first { li { a href=(export_link(context, release, name)) { (name) } } } }
            (omitted_count(exports.len() - first.len()))
        }
        h2 { "Dependencies" }
        @if requirements.is_empty() { p.muted { "None" } }
        ul.pairs {
            @for requirement in requirements.iter().take(DEPENDENCIES_SHOWN) {
                li { (context.project_name(&requirement.iri)) " " (constraint(requirement)) }
            }
        }
        (omitted_count(requirements.len().saturating_sub(DEPENDENCIES_SHOWN)))
        h2 { "Signatures" }
        @if listed.signers.is_empty() { p.muted { "None" } } @else {
            @for key in listed.signers.iter().take(limits::SIGNERS.max as usize) { p { code { (cut(key)) } } }
            p.muted {
                "The index lists these signers, but they are unverified by your browser. Kerpin \
                 verifies a signature if your " code { "sysand.toml" } " requires it."
            }
        }
        h2 { "Archive" }
        p { (release.download_link(context)) " (" (size(archive.size)) ")" }
        dl {
            dt { "Archive digest" } dd { code { (archive.digest) } }
            @if let Some(digest) = project_digest { dt { "Project digest" } dd { code { (digest) } } }
        }
    }
}

fn about(context: &Context<'_>, Manifest { info, meta, .. }: &Manifest) -> Markup {
    html! {
        @if let Some(website) = &info.website { dt { "Website" } dd { (link_if_safe(&cut(website))) } }
        @if !info.maintainer.is_empty() { dt { "Maintainers" } dd { (cut(&info.maintainer.join(", "))) } }
        @if !info.topic.is_empty() { dt { "Topics" } dd {
            ul.chips {
                @for topic in leading_items(&info.topic, MAX_TEXT_LENGTH) {
                    li { a href={ (context.frame.link(&Address::Front)) (search_query(topic)) } { (topic) } }
                }
            }
        } }
        @if let Ok(created) = meta.created.parse() { dt { "Project created on" } dd { (date(created)) } }
    }
}

/// Links to the changelog, which may be far down the page, and to the texts of the licences.
fn document_links(context: &Context<'_>, release: Release<'_>, contents: &Contents) -> Markup {
    let mut links = Vec::new();
    if CHANGELOG.path_in(contents).is_some() {
        links.push((CHANGELOG.title, format!("#{}", CHANGELOG.id)));
    }
    // Other tools also pack files such as `LICENSE` and `README.txt`.
    let is_document = |path: &&String| ["LICENSE", "README"].iter().any(|it| path.starts_with(it));
    for path in contents
        .files
        .keys()
        .filter(is_document)
        .filter(|it| has_own_page(it))
        .take(DOCUMENTS_SHOWN)
    {
        links.extend(contents.link(context, release, path).map(|link| (path.as_str(), link)));
    }
    html! {
        @if !links.is_empty() {
            dt { "Documents" }
            dd { @for (label, link) in links { div { a href=(link) { (label) } } } }
        }
    }
}

fn versions(context: &Context<'_>, project: &Project<'_>) -> Markup {
    let latest = project.best().filter(|it| it.entry.release.status == Status::Available);
    let (mut rows, mut left_out) = (String::new(), 0);
    for entry in &project.entries {
        if rows.len() < MAX_VERSIONS_SIZE {
            let is_latest = latest.is_some_and(|it| *it.version() == entry.release.version);
            rows += &version_row(context, project, entry, is_latest).0;
        } else {
            left_out += 1;
        }
    }
    html! { h2 #versions { "Versions" } ul.rows { (PreEscaped(rows)) } (omitted_count(left_out)) }
}

fn version_row(
    context: &Context<'_>,
    project: &Project<'_>,
    entry: &VersionEntry,
    is_latest: bool,
) -> Markup {
    let release = &entry.release;
    html! {
        li {
            @if release.status == Status::Removed { strong { (release.version) } } @else {
                a href=(context.frame.link(&Address::release(project.iri(), &release.version))) { strong { (release.version) } }
            }
            span.marks {
                (badges(release))
                @if is_latest { " " span.badge.tag { (LATEST_TAG) } }
                @for tag in leading_items(&release.tags, MAX_TEXT_LENGTH) { " " span.badge.tag { (tag) } }
                @if !release.signers.is_empty() { " " span.badge.plain { "signed (unverified)" } }
                @if let Some(reason) = &release.reason { " " span.muted { (short_reason(reason)) } }
            }
            span.muted { @if let Some(moment) = release.published { (date(moment)) " · " } (size(entry.archive.size)) }
        }
    }
}
