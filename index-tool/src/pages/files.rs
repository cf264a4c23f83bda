//! Builds the list of a release's files, and shows one file as source code, Markdown or an image.

use std::fmt::Write;

use base64::Engine;
use kerpin_core::internal::browse::{Highlight, highlight};
use kerpin_core::internal::fs::text_to_show;
use kerpin_terminal::{count, size};
use maud::{Markup, PreEscaped, html};

use super::contents::{Contents, FileStart, MAX_FILE_SIZE, Unavailable};
use super::context::Context;
use super::markdown::{self, MAX_ESCAPED_LENGTH, MAX_MARKDOWN_SIZE};
use super::markdown_events::{DocumentContext, heading_id};
use super::project::{Release, Tab};
use super::widgets::{cut, omitted_count};
use crate::address::ReleasePage;

const FILES_LISTED: usize = 2_000;
/// A file is cut once it has this many bytes of HTML.
const MAX_SOURCE_SIZE: usize = 4 << 20;

/// A Markdown file in an archive.
#[derive(Clone, Copy)]
pub(super) struct Document<'a> {
    pub(super) path: &'a str,
    pub(super) title: &'a str,
    /// The `id` of the document, which also starts the `id` of each of its headings.
    pub(super) id: &'static str,
}

pub(super) const README: Document<'_> =
    Document { path: "README.md", title: "README", id: "readme" };
pub(super) const CHANGELOG: Document<'_> =
    Document { path: "CHANGELOG.md", title: "Changelog", id: "changelog" };

impl<'a> Document<'a> {
    /// Returns the document at `path`, if that is the path of a Markdown file.
    fn at(path: &'a str) -> Option<Self> {
        let known = [README, CHANGELOG].into_iter().find(|it| it.path.eq_ignore_ascii_case(path));
        let other = Self { path, title: "File", id: "document" };
        known.map(|known| Self { path, ..known }).or((extension(path) == "md").then_some(other))
    }

    /// Whether the document is shown on the release's first page, and not on a page of its own.
    fn is_on_overview(self) -> bool {
        [README.id, CHANGELOG.id].contains(&self.id)
    }

    /// Returns this document's path in `contents`, which may have another letter case.
    pub(super) fn path_in(self, contents: &Contents) -> Option<String> {
        contents.files.keys().find(|path| path.eq_ignore_ascii_case(self.path)).cloned()
    }
}

/// Whether the file `path` needs the page that [`Contents`] reserves for it.
pub(super) fn has_own_page(path: &str) -> bool {
    !Document::at(path).is_some_and(Document::is_on_overview)
}

fn extension(path: &str) -> String {
    path.rsplit_once('.').unwrap_or_default().1.to_ascii_lowercase()
}

/// Returns a link to the file or directory `path` in the archive, if the archive has that path.
fn link_to(
    context: &Context<'_>,
    release: Release<'_>,
    contents: &Contents,
    (path, fragment): (&str, &str),
) -> Option<String> {
    let page = |page| context.frame.link(&release.address(page));
    if contents.file(path).is_none() {
        let directory = format!("{}/", path.trim_end_matches('/'));
        let next = contents.files.range(directory.clone()..).next();
        let is_directory =
            path.is_empty() || next.is_some_and(|(it, _)| it.starts_with(&directory));
        return is_directory.then(|| page(ReleasePage::Files));
    }
    let own_page = contents.link(context, release, path);
    Some(match (Document::at(path), own_page) {
        (Some(document), _) if document.is_on_overview() => {
            format!("{}#{}", page(ReleasePage::Overview), heading_id(document.id, fragment))
        }
        (_, None) => page(ReleasePage::Files),
        (Some(document), Some(link)) => format!("{link}#{}", heading_id(document.id, fragment)),
        // A range of lines, such as `L10-L20`, leads to its first line.
        (None, Some(link)) => match fragment.split('-').next().and_then(line_number) {
            Some(line) => format!("{link}#L{line}"),
            None => link,
        },
    })
}

fn line_number(fragment: &str) -> Option<usize> {
    fragment.strip_prefix('L')?.parse().ok()
}

/// Decodes the start of a text file. Returns `None` for a binary file.
fn text_of(FileStart { bytes, .. }: &FileStart) -> Option<String> {
    // The file may use a legacy code page, or be cut in the middle of a character.
    text_to_show(bytes).or_else(|| text_to_show(String::from_utf8_lossy(bytes).as_bytes()))
}

fn cut_notice(what: &str) -> Markup {
    html! {
        p.muted { "This " (what) " is too large to show in full, so it is cut here. The whole file is in the archive." }
    }
}

/// Renders a Markdown file, or returns `None` if the archive has no such text file.
pub(super) fn document(
    context: &Context<'_>,
    release: Release<'_>,
    contents: &mut Contents,
    document: Document<'_>,
) -> Option<Markup> {
    let start = contents.read(document.path, MAX_MARKDOWN_SIZE)?;
    let link = |path: &str, fragment: &str| link_to(context, release, contents, (path, fragment));
    let place = DocumentContext { path: document.path, id: document.id, link: &link };
    let (rendered, is_cut) = markdown::render(&text_of(&start)?, &place);
    Some(html! {
        article id=(document.id) aria-label=(document.title) {
            @if document.is_on_overview() { div.label.path { (document.path) } }
            (PreEscaped(rendered))
            @if is_cut || !start.is_whole {
                (cut_notice(if document.id == README.id { README.title } else { "file" }))
            }
        }
    })
}

pub(super) fn file_list(
    context: &Context<'_>,
    release: Release<'_>,
    contents: &Result<Contents, Unavailable>,
) -> String {
    let content = html! {
        h2 { "Files" }
        @match contents {
            Ok(contents) => {
                p.hint { "The archive has " (count(contents.files.len(), "file")) ". " (release.download_link(context)) "." }
                ul.rows {
                    @for (path, file) in contents.files.iter().take(FILES_LISTED) {
                        @let is_shown = file.page.is_some() || !has_own_page(path);
                        li {
                            @match link_to(context, release, contents, (path, "")).filter(|_| is_shown) {
                                Some(link) => a.path href=(link) { (cut(path)) },
                                None => span.path { (cut(path)) },
                            }
                            " " span.muted { (size(file.size)) }
                        }
                    }
                }
                (omitted_count(contents.files.len().saturating_sub(FILES_LISTED)))
                @if contents.files.values().any(|file| file.page.is_none()) {
                    p.muted { "Some files have no link, because the release is too large to show in full." }
                }
            },
            Err(reason) => { (reason.notice("the files")) p { (release.download_link(context)) } },
        }
    };
    release.page(context, Tab::Files, "Files", &content)
}

/// Renders the page of the file `path`. Without `show_contents`, the page only offers the archive.
pub(super) fn file_page(
    context: &Context<'_>,
    release: Release<'_>,
    contents: &mut Contents,
    path: &str,
    show_contents: bool,
) -> String {
    let shown = match Document::at(path) {
        _ if !show_contents => Err("The release is too large to show in full."),
        Some(markdown) => document(context, release, contents, markdown).ok_or(NOT_TEXT),
        None => match contents.read(path, MAX_FILE_SIZE) {
            Some(start) => image(path, &start).or_else(|| source(path, &start)).ok_or(NOT_TEXT),
            None => Err("The file is damaged."),
        },
    };
    let content = html! {
        h2.path { (cut(path)) }
        @match shown {
            Ok(shown) => (shown),
            Err(reason) => p { "This page cannot show the file. " (reason) " " (release.download_link(context)) "." },
        }
    };
    release.page(context, Tab::Files, &cut(path), &content)
}

const NOT_TEXT: &str = "The file is neither text nor a small image.";

/// Embeds an image in the page. In an `<img>`, even an SVG file cannot run scripts or load anything.
fn image(path: &str, start: &FileStart) -> Option<Markup> {
    let subtype = match extension(path).as_str() {
        "png" => "png",
        "gif" => "gif",
        "webp" => "webp",
        "jpg" | "jpeg" => "jpeg",
        "svg" => "svg+xml",
        _ => return None,
    };
    let data =
        start.is_whole.then(|| base64::engine::general_purpose::STANDARD.encode(&start.bytes))?;
    Some(
        html! { img src={ "data:image/" (subtype) ";base64," (data) } alt={ "The contents of " (cut(path)) }; },
    )
}

pub(super) fn highlighted(kind: Highlight, text: &str) -> Markup {
    html! {
        @match kind {
            _ if text.is_empty() => {},
            Highlight::Plain => (text),
            Highlight::Keyword => span.keyword { (text) },
            Highlight::Comment => span.comment { (text) },
            Highlight::Literal => span.literal { (text) },
        }
    }
}

/// Renders a text file with a link on each line. Returns `None` for a binary file.
fn source(path: &str, start: &FileStart) -> Option<Markup> {
    let text = text_of(start)?;
    let (mut lines, mut number, mut is_cut) = (String::new(), 1, !start.is_whole);
    let start_line = |lines: &mut String, number: usize| {
        // Writing to memory cannot fail.
        let _ = write!(
            lines,
            "<span class=\"line\" id=\"L{number}\"><a href=\"#L{number}\">{number}</a>"
        );
    };
    start_line(&mut lines, number);
    'parts: for (kind, part) in highlight(path, text.strip_suffix('\n').unwrap_or(&text)) {
        for (position, piece) in part.split('\n').enumerate() {
            if position > 0 {
                number += 1;
                lines += "\n</span>";
                start_line(&mut lines, number);
            }
            let room = MAX_SOURCE_SIZE.saturating_sub(lines.len()) / MAX_ESCAPED_LENGTH;
            lines += &highlighted(kind, &piece[..piece.floor_char_boundary(room)]).0;
            if piece.len() >= room {
                is_cut = true;
                break 'parts;
            }
        }
    }
    Some(html! {
        pre.source { (PreEscaped(lines + "\n</span>")) }
        @if is_cut { (cut_notice("file")) }
    })
}
