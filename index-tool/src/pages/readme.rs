//! Renders a publisher's README as HTML that cannot run scripts or load resources.

use std::fs::File;
use std::io::Read;

use kerpin_core::internal::fs::Text;
use kerpin_core::internal::kpar::{Archive, ProjectFiles};
use maud::{Markup, PreEscaped};
use pulldown_cmark::{
    Alignment, CodeBlockKind, Event, HeadingLevel, LinkType, Options, Parser, Tag, TagEnd,
};

/// A README is truncated after this many bytes.
const MAX_README_SIZE: u64 = 512 << 10;

/// Renders the README in `archive`, or returns `None` if the archive has no README.
pub(super) fn of(archive: File) -> Option<Markup> {
    let mut archive = Archive::open(archive, "the archive").ok()?;
    let mut bytes = Vec::new();
    let file = ProjectFiles::open(&mut archive, &"README.md".parse().ok()?).ok()??;
    file.take(MAX_README_SIZE).read_to_end(&mut bytes).ok()?;
    Some(match Text::decode(&bytes, "README.md") {
        Ok(text) => render(text.as_str()),
        Err(_) => render(&String::from_utf8_lossy(&bytes)),
    })
}

pub(super) fn is_safe_link(target: &str) -> bool {
    ["https://", "http://", "mailto:"].iter().any(|scheme| {
        target.get(..scheme.len()).is_some_and(|start| start.eq_ignore_ascii_case(scheme))
    })
}

fn render(markdown: &str) -> Markup {
    let (mut open, mut html) = (Vec::new(), String::new());
    let events = Parser::new_ext(markdown, Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH);
    pulldown_cmark::html::push_html(
        &mut html,
        events.filter_map(|event| sanitize(event, &mut open)),
    );
    PreEscaped(html)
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
    #[test]
    fn a_readme_cannot_run_scripts_or_load_resources() {
        let markdown = "# T\n\n<script>x</script>\n\na <img src=x onerror=y> [j](javascript:x) [d]( DATA:text/html,x) <vbscript:x> ![pic](https://h.example/p.png) [ok](https://h.example/\"a)";
        assert_eq!(
            super::render(markdown).0,
            "<h2>T</h2>\n<pre><code>&lt;script&gt;x&lt;/script&gt;\n</code></pre>\n<p>a &lt;img src=x onerror=y&gt; j d vbscript:x \
             <a href=\"https://h.example/p.png\">pic</a> <a href=\"https://h.example/%22a\">ok</a></p>\n"
        );
    }
}
