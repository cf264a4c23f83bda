//! Renders a publisher's README as HTML that cannot run scripts or load resources.
//!
//! A small README can expand to a huge page, so both the input and the output are limited.

use std::cell::RefCell;
use std::fmt;
use std::fs::File;
use std::io::Read;

use kerpin_core::internal::fs::Text;
use kerpin_core::internal::kpar::{Archive, ProjectFiles};
use maud::{Markup, PreEscaped, html};
use pulldown_cmark::{
    Alignment, CodeBlockKind, Event, HeadingLevel, LinkType, Options, Parser, Tag, TagEnd,
};

const MAX_MARKDOWN_SIZE: usize = 512 << 10;
const MAX_HTML_SIZE: usize = 2 << 20;
/// The parser pads each table row to the table's width, and stores all cells before it emits any.
const MAX_TABLE_CELLS: usize = 100_000;
const MAX_NESTING: usize = 64;
/// Escaping turns one byte into at most this many bytes.
const MAX_ESCAPED_LENGTH: usize = 6;
/// An upper bound on the size of the tags for one event, and of the tags that close a cut README.
const TAG_RESERVE: usize = 4 << 10;

/// Renders the README in `archive`, or returns `None` if the archive has no README.
pub(super) fn of(archive: File) -> Option<Markup> {
    let mut archive = Archive::open(archive, "the archive").ok()?;
    let mut bytes = Vec::new();
    let file = ProjectFiles::open(&mut archive, &"README.md".parse().ok()?).ok()??;
    file.take(MAX_MARKDOWN_SIZE as u64 + 1).read_to_end(&mut bytes).ok()?;
    let is_truncated = bytes.len() > MAX_MARKDOWN_SIZE;
    bytes.truncate(MAX_MARKDOWN_SIZE);
    let (rendered, is_cut) = match Text::decode(&bytes, "README.md") {
        Ok(text) => render(text.as_str()),
        Err(_) => render(&String::from_utf8_lossy(&bytes)),
    };
    Some(html! {
        (PreEscaped(rendered))
        @if is_truncated || is_cut {
            p.muted {
                "This README is too large to show in full, so it is cut here. The whole file is in \
                 the archive."
            }
        }
    })
}

pub(super) fn is_safe_link(target: &str) -> bool {
    ["https://", "http://", "mailto:"].iter().any(|scheme| {
        target.get(..scheme.len()).is_some_and(|start| start.eq_ignore_ascii_case(scheme))
    })
}

/// Returns the HTML for `markdown`, and whether a part at the end was left out.
fn render(markdown: &str) -> (String, bool) {
    let within_limit = before_too_many_cells(markdown);
    let mut is_cut = within_limit.len() < markdown.len();
    let options = Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH;
    let mut open_links = Vec::new();
    let mut events =
        Parser::new_ext(within_limit, options).filter_map(|event| sanitize(event, &mut open_links));

    let (html, mut open_tags, mut is_closing) = (RefCell::new(String::new()), Vec::new(), false);
    let limited = std::iter::from_fn(|| {
        if !is_closing {
            let event = events.next()?;
            let size = html.borrow().len() + text_length(&event) * MAX_ESCAPED_LENGTH + TAG_RESERVE;
            if size <= MAX_HTML_SIZE && open_tags.len() <= MAX_NESTING {
                match &event {
                    Event::Start(tag) => open_tags.push(tag.to_end()),
                    Event::End(_) => drop(open_tags.pop()),
                    _ => {}
                }
                return Some(event);
            }
            (is_closing, is_cut) = (true, true);
        }
        // The open elements are closed, so that the rest of the page stays outside them.
        open_tags.pop().map(Event::End)
    });
    // Writing to memory cannot fail.
    let _ = pulldown_cmark::html::write_html_fmt(SharedOutput(&html), limited);
    (html.into_inner(), is_cut)
}

/// An output whose length can be read while it is being written.
struct SharedOutput<'a>(&'a RefCell<String>);

impl fmt::Write for SharedOutput<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0.borrow_mut().write_str(text)
    }
}

fn text_length(event: &Event<'_>) -> usize {
    match event {
        Event::Text(text) | Event::Code(text) => text.len(),
        Event::Start(Tag::Link { dest_url, title, .. }) => dest_url.len() + title.len(),
        _ => 0,
    }
}

/// Returns the lines of `markdown` that cannot have more than [`MAX_TABLE_CELLS`] cells.
///
/// A table ends at a blank line, and has at most one more column than its header has `|`.
fn before_too_many_cells(markdown: &str) -> &str {
    let (mut end, mut columns, mut cells) = (0, 0, 0);
    let is_line_break = |character| character == '\n' || character == '\r';
    for line in markdown.split_inclusive(is_line_break) {
        let is_rest_of_crlf = line == "\n" && markdown[..end].ends_with('\r');
        if !is_rest_of_crlf {
            if line.trim_matches([' ', '\t', '\r', '\n']).is_empty() {
                columns = 0;
            } else if line.contains('|') {
                columns = columns.max(line.matches('|').count() + 1);
            }
            cells += columns;
        }
        if cells > MAX_TABLE_CELLS {
            break;
        }
        end += line.len();
    }
    &markdown[..end]
}

/// Replaces or drops a Markdown event that is unsafe.
///
/// `open` records, for each open link or image, whether it was rendered as a link.
fn sanitize<'a>(event: Event<'a>, open: &mut Vec<bool>) -> Option<Event<'a>> {
    let lower = |level: HeadingLevel| {
        HeadingLevel::try_from(level as usize + 1).unwrap_or(HeadingLevel::H6)
    };
    Some(match event {
        Event::Html(text) | Event::InlineHtml(text) => Event::Text(text),
        Event::Start(Tag::HtmlBlock | Tag::CodeBlock(_)) => {
            Event::Start(Tag::CodeBlock(CodeBlockKind::Indented))
        }
        Event::End(TagEnd::HtmlBlock) => Event::End(TagEnd::CodeBlock),
        // An image becomes a link, so that viewing the page sends no request to another host.
        Event::Start(
            Tag::Link { link_type, dest_url, title, id }
            | Tag::Image { link_type, dest_url, title, id },
        ) => {
            let is_link =
                (link_type == LinkType::Email || is_safe_link(&dest_url)) && !open.contains(&true);
            open.push(is_link);
            return is_link.then_some(Event::Start(Tag::Link { link_type, dest_url, title, id }));
        }
        Event::End(TagEnd::Link | TagEnd::Image) => {
            return open.pop()?.then_some(Event::End(TagEnd::Link));
        }
        // Headings move down a level, because the page has its own `<h1>`.
        Event::Start(Tag::Heading { level, .. }) => Event::Start(Tag::Heading {
            level: lower(level),
            id: None,
            classes: Vec::new(),
            attrs: Vec::new(),
        }),
        Event::End(TagEnd::Heading(level)) => Event::End(TagEnd::Heading(lower(level))),
        // Alignment needs inline styles, which the content security policy forbids.
        Event::Start(Tag::Table(columns)) => {
            Event::Start(Tag::Table(vec![Alignment::None; columns.len()]))
        }
        other => other,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_html_is_limited_and_its_elements_are_closed() {
        let table = format!("{}\n{}\n{}\n", "|a".repeat(500), "|-".repeat(500), "x\n".repeat(520));
        for markdown in [
            table.repeat(20),
            table.replace('\n', "\r\n").repeat(20),
            table.replace('\n', "\r").repeat(20),
            ">".repeat(100_000),
            "# a\n".repeat(100_000) + &"&".repeat(300_000),
            format!("> - **[a](https://h.example/{})**", "'".repeat(400_000)),
        ] {
            let (html, is_cut) = render(&markdown);
            assert!(is_cut && html.len() <= MAX_HTML_SIZE, "{}: {}", &markdown[..9], html.len());
            assert_eq!(html.matches('<').count(), 2 * html.matches("</").count());
        }
    }

    #[test]
    fn a_long_ordinary_readme_is_shown_in_full() {
        let section = "## Part\n\nSome *text*.\n\n| a | b | c |\n| - | - | - |\n| 1 | 2 | 3 |\n\n";
        let (html, is_cut) = render(&section.repeat(3_000));
        assert!(!is_cut && html.matches("<table>").count() == 3_000);
    }

    #[test]
    fn a_readme_cannot_run_scripts_or_load_resources() {
        let markdown = "# T\n\n<script>x</script>\n\na <img src=x onerror=y> [j](javascript:x) [d]( DATA:text/html,x) <vbscript:x> ![pic](https://h.example/p.png) [ok](https://h.example/\"a)";
        assert_eq!(
            render(markdown).0,
            "<h2>T</h2>\n<pre><code>&lt;script&gt;x&lt;/script&gt;\n</code></pre>\n<p>a &lt;img src=x onerror=y&gt; j d vbscript:x \
             <a href=\"https://h.example/p.png\">pic</a> <a href=\"https://h.example/%22a\">ok</a></p>\n"
        );
    }
}
