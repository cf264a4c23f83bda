//! Renders a publisher's Markdown as HTML, within limits.
//!
//! A small file can expand to a huge page, so both the input and the output are limited.

use std::cell::RefCell;
use std::fmt;

use pulldown_cmark::{Event, Options, Parser, Tag};

use super::markdown_events::{DocumentContext, SafeEvents};

pub(super) const MAX_MARKDOWN_SIZE: usize = 512 << 10;
const MAX_HTML_SIZE: usize = 2 << 20;
/// The parser pads each table row to the table's width, and stores all cells before it emits any.
const MAX_TABLE_CELLS: usize = 100_000;
const MAX_NESTING: usize = 64;
/// Escaping turns one byte into at most this many bytes.
pub(super) const MAX_ESCAPED_LENGTH: usize = 6;
/// An upper bound on the size of the tags for one event, and of the tags that close a cut file.
const TAG_RESERVE: usize = 4 << 10;

/// Returns the HTML for `markdown`, and whether a part at the end was left out.
pub(super) fn render(markdown: &str, context: &DocumentContext<'_>) -> (String, bool) {
    let markdown = without_front_matter(markdown);
    let within_limit = before_too_many_cells(markdown);
    let mut is_cut = within_limit.len() < markdown.len();
    let options = Options::ENABLE_TABLES
        | Options::ENABLE_STRIKETHROUGH
        | Options::ENABLE_GFM
        | Options::ENABLE_TASKLISTS
        | Options::ENABLE_FOOTNOTES;
    let mut events = SafeEvents::new(Parser::new_ext(within_limit, options), context);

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

/// Removes the YAML or TOML metadata that site generators allow at the start of a file.
fn without_front_matter(markdown: &str) -> &str {
    let mut lines = markdown.split_inclusive('\n');
    let Some(first) = lines.next().filter(|line| ["---", "+++"].contains(&line.trim_end())) else {
        return markdown;
    };
    let mut end = first.len();
    for (position, line) in lines.enumerate() {
        end += line.len();
        // Unless a key follows `---`, the first line is a horizontal rule.
        if position == 0 && !line.contains([':', '=']) {
            break;
        }
        if [first.trim_end(), "..."].contains(&line.trim_end()) {
            return &markdown[end..];
        }
    }
    markdown
}

/// An output whose length can be read while it is being written. It also adjusts some tags.
struct SharedOutput<'a>(&'a RefCell<String>);

impl fmt::Write for SharedOutput<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        // A publisher's text cannot match these tags, because its `<` and `>` are escaped.
        let text = match text {
            // The content security policy forbids inline styles.
            " style=\"text-align: left\">" => ">",
            " style=\"text-align: center\">" => " class=\"center\">",
            " style=\"text-align: right\">" => " class=\"right\">",
            // These can be wider than the page, and a keyboard must be able to scroll them.
            "<table>" => "<table tabindex=\"0\">",
            "<pre><code>" => "<pre tabindex=\"0\"><code>",
            other => other,
        };
        self.0.borrow_mut().write_str(text)
    }
}

fn text_length(event: &Event<'_>) -> usize {
    match event {
        Event::Text(text) | Event::Code(text) | Event::FootnoteReference(text) => text.len(),
        Event::Start(Tag::Heading { id: Some(id), .. } | Tag::FootnoteDefinition(id)) => id.len(),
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

#[cfg(test)]
mod tests {
    use insta::assert_snapshot;

    use super::*;

    fn rendered(markdown: &str) -> (String, bool) {
        let link = |path: &str, fragment: &str| {
            ["docs/a b.md", "logo.png"].contains(&path).then(|| format!("/{path}/{fragment}"))
        };
        render(markdown, &DocumentContext { path: "docs/guide.md", id: "doc", link: &link })
    }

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
            let (html, is_cut) = rendered(&markdown);
            assert!(is_cut && html.len() <= MAX_HTML_SIZE, "{}: {}", &markdown[..9], html.len());
            assert_eq!(html.matches('<').count(), 2 * html.matches("</").count());
        }
    }

    #[test]
    fn a_long_ordinary_readme_is_shown_in_full() {
        let section = "## Part\n\nSome *text*.\n\n| a | b | c |\n| - | - | - |\n| 1 | 2 | 3 |\n\n";
        let (html, is_cut) = rendered(&section.repeat(3_000));
        assert!(!is_cut && html.matches("<table ").count() == 3_000);
    }

    #[test]
    fn a_readme_cannot_run_scripts_or_load_resources() {
        let markdown = "# T\n\n<script>x</script>\n\n<a href=javascript:x onclick=y>k</a> <a name='\"><x>'></a> <img src=x onerror=y> [j](javascript:x) [d]( DATA:text/html,x) <vbscript:x> [h](//h.example/logo.png) ![pic](https://h.example/p.png) [ok](https://h.example/\"a)";
        assert_snapshot!(rendered(markdown).0);
    }

    #[test]
    fn links_lead_to_headings_and_files_and_an_image_always_has_a_label() {
        let markdown = "## Größe & `Mass`\n\n##### Größe & Mass\n\n[a](#gr%C3%B6%C3%9Fe--mass-1) [b](a%20b.md#Setup) [c](./missing.md) [top](#)\n\n\
            ![](../logo.png) ![The logo](/logo.png?raw=1) ![](none.png) [![](https://h.example/badge.svg)](https://h.example/ci) [](https://h.example/)";
        assert_snapshot!(rendered(markdown).0);
    }

    #[test]
    fn common_html_becomes_markdown_and_is_always_closed() {
        let markdown = "---\n\n<p align=\"center\">\n<a href=https://h.example/?a&amp;b><IMG src=\"../logo.png\" alt=\"A &amp; B\"></a>\n</p>\n<h1 id=top-title>R&D &middot; models</h1><p>one</p><hr><p><del>two</del></p>\n\n\
            <details><summary>More</summary>\n\n<a name=\"Area\"></a>m<sup>2</sup>, CO<sub>2, *a <b>b* c</i> List<Part>\n\n</details>\n\n> [!NOTE]\n> Text\n\n---";
        assert_snapshot!(rendered(markdown).0);
    }

    #[test]
    fn the_extensions_of_github_are_supported_and_metadata_is_hidden() {
        let markdown = "---\ntitle: hidden\n---\n<!-- hidden\n\nhidden -->\n\nA<!-- hidden --> note[^First One].\n\n<table><!-- hidden -->shown</table>\n\n\
            - [x] done\n- [ ] open\n\n| a | b | c |\n|:--|:-:|--:|\n| 1<br>one | 2 | 3 |\n\n---\nNot metadata\n---\n\n`<!-- shown -->`\n\n[^first one]: The note.";
        assert_snapshot!(rendered(markdown).0);
    }
}
