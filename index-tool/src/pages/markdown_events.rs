//! Rewrites parsed Markdown, so that its links work and it cannot run scripts or load resources.

use std::collections::{HashMap, HashSet, VecDeque};

use percent_encoding::percent_decode_str;
use pulldown_cmark::{CodeBlockKind, Event, HeadingLevel, LinkType, Parser, Tag, TagEnd};
use url::Url;

use super::markdown_html::WithoutHtml;
use super::widgets::is_safe_link;

/// How many events are read ahead to find the text of a heading or a link.
const MAX_LOOKAHEAD: usize = 200;
const MAX_SLUG_LENGTH: usize = 200;

/// Where a Markdown file is in its archive and on its page.
pub(super) struct DocumentContext<'a> {
    /// The file's path, which relative links start from.
    pub(super) path: &'a str,
    /// The `id` of the element that contains the file.
    pub(super) id: &'a str,
    /// Returns the link for a path in the archive and a fragment, if the archive has that path.
    pub(super) link: &'a dyn Fn(&str, &str) -> Option<String>,
}

/// Returns the `id` of a heading in the element `document`, from the heading's text or its fragment.
///
/// The prefix keeps a heading from taking an `id` of the page. The rest is formed as on GitHub,
/// because that is what the links in READMEs expect.
pub(super) fn heading_id(document: &str, text: &str) -> String {
    let lower = text.trim().to_lowercase().replace(' ', "-");
    let kept = lower.chars().filter(|it| it.is_alphanumeric() || matches!(it, '-' | '_'));
    let slug: String = kept.take(MAX_SLUG_LENGTH).collect();
    if slug.is_empty() { document.to_owned() } else { format!("{document}-{slug}") }
}

/// What an open link or image is rendered as.
#[derive(Clone, Copy)]
enum OpenLink {
    Link,
    Text,
    MissingImage,
}

pub(super) struct SafeEvents<'a> {
    parser: WithoutHtml<'a>,
    context: &'a DocumentContext<'a>,
    /// The events that were read ahead, and the events that are ready.
    unread: VecDeque<Event<'a>>,
    ready: VecDeque<Event<'a>>,
    open_links: Vec<OpenLink>,
    is_in_link: bool,
    /// The written levels of the headings that enclose the current position.
    sections: Vec<HeadingLevel>,
    used_ids: HashSet<String>,
    /// How many headings had each `id` before it was made unique.
    repetitions: HashMap<String, usize>,
}

impl<'a> SafeEvents<'a> {
    pub(super) fn new(parser: Parser<'a>, context: &'a DocumentContext<'a>) -> Self {
        Self {
            parser: WithoutHtml::new(parser, |name| heading_id(context.id, name)),
            is_in_link: false,
            context,
            unread: VecDeque::new(),
            ready: VecDeque::new(),
            open_links: Vec::new(),
            sections: Vec::new(),
            used_ids: HashSet::from([context.id.to_owned()]),
            repetitions: HashMap::new(),
        }
    }

    fn read(&mut self) -> Option<Event<'a>> {
        self.unread.pop_front().or_else(|| self.parser.next())
    }

    /// Returns the start of the text in the element that has just started, without consuming it.
    /// Also returns whether the element contains an image.
    fn peek_text(&mut self) -> (String, bool) {
        let (mut text, mut has_image, mut depth) = (String::new(), false, 0);
        for position in 0..MAX_LOOKAHEAD {
            if position == self.unread.len() {
                self.unread.extend(self.parser.next());
            }
            match self.unread.get(position) {
                Some(Event::Text(part) | Event::Code(part)) => {
                    text.extend(part.chars().take(MAX_SLUG_LENGTH));
                }
                Some(Event::Start(tag)) => {
                    has_image |= matches!(tag, Tag::Image { .. });
                    depth += 1;
                }
                Some(Event::End(_)) if depth > 0 => depth -= 1,
                Some(Event::End(_)) | None => break,
                Some(_) => {}
            }
        }
        (text, has_image)
    }

    /// Returns the level of the current heading. It is below the page's `<h1>`, and skips no level.
    fn heading_level(&self) -> HeadingLevel {
        HeadingLevel::try_from(self.sections.len() + 1).unwrap_or(HeadingLevel::H6)
    }

    fn start_heading(&mut self, written: HeadingLevel) -> Event<'a> {
        self.sections.retain(|outer| *outer < written);
        self.sections.push(written);
        let base = heading_id(self.context.id, &self.peek_text().0);
        let mut id = base.clone();
        while !self.used_ids.insert(id.clone()) {
            let count = self.repetitions.entry(base.clone()).or_default();
            *count += 1;
            id = format!("{base}-{count}");
        }
        let (classes, attrs) = Default::default();
        Event::Start(Tag::Heading {
            level: self.heading_level(),
            id: Some(id.into()),
            classes,
            attrs,
        })
    }

    fn footnote_id(&self, label: &str) -> String {
        let label = label.to_lowercase().split_whitespace().collect::<Vec<_>>().join("-");
        format!("{}:note-{label}", self.context.id)
    }

    /// Returns the safe link for the written `target`, if there is one.
    fn resolve(&self, target: &str) -> Option<String> {
        let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        if is_safe_link(target) {
            return Some(target.to_owned());
        }
        if let Some(fragment) = target.strip_prefix('#') {
            // In a browser, `#top` needs no heading.
            let fragment = if fragment == "top" { "" } else { fragment };
            return Some(format!("#{}", heading_id(self.context.id, &decode(fragment))));
        }
        let mut base = Url::parse("archive://release/").ok()?;
        base.path_segments_mut().ok()?.clear().extend(self.context.path.split('/'));
        let url =
            base.join(target).ok().filter(|url| url.as_str().starts_with("archive://release/"))?;
        let path = decode(url.path().trim_start_matches('/'));
        (self.context.link)(&path, &decode(url.fragment().unwrap_or_default()))
    }

    /// Starts a link. An image also becomes a link, so that the page sends no request to any host.
    fn start_link(&mut self, link_type: LinkType, target: &str, title: &str, is_image: bool) {
        let is_email = link_type == LinkType::Email;
        let link = if is_email { Some(target.to_owned()) } else { self.resolve(target) };
        let open = match link {
            _ if self.is_in_link => OpenLink::Text,
            Some(_) => OpenLink::Link,
            None if is_image => OpenLink::MissingImage,
            None => OpenLink::Text,
        };
        self.open_links.push(open);
        if let (OpenLink::Link, Some(link)) = (open, link) {
            self.is_in_link = true;
            let (dest_url, title, id) = (link.into(), title.to_owned().into(), "".into());
            self.ready.push_back(Event::Start(Tag::Link { link_type, dest_url, title, id }));
        }
        let (text, has_image) = self.peek_text();
        let is_empty = text.trim().is_empty() && !has_image;
        if is_image {
            let path = target.split(['?', '#']).next().unwrap_or_default();
            let name = path.rsplit('/').next().filter(|_| is_empty && !target.starts_with("data:"));
            self.ready
                .push_back(Event::Text(format!("Image: {}", name.unwrap_or_default()).into()));
        } else if is_empty {
            self.ready.push_back(Event::Text(target.to_owned().into()));
        }
    }

    fn rewrite(&mut self, event: Event<'a>) {
        let safe = match event {
            Event::Start(Tag::CodeBlock(_)) => {
                Event::Start(Tag::CodeBlock(CodeBlockKind::Indented))
            }
            Event::Start(Tag::Link { link_type, dest_url, title, .. }) => {
                return self.start_link(link_type, &dest_url, &title, false);
            }
            Event::Start(Tag::Image { link_type, dest_url, title, .. }) => {
                return self.start_link(link_type, &dest_url, &title, true);
            }
            Event::End(TagEnd::Link | TagEnd::Image) => match self.open_links.pop() {
                Some(OpenLink::Link) => {
                    self.is_in_link = false;
                    Event::End(TagEnd::Link)
                }
                Some(OpenLink::MissingImage) => Event::Text(" (not a file in the archive)".into()),
                Some(OpenLink::Text) | None => return,
            },
            Event::Start(Tag::Heading { level, .. }) => self.start_heading(level),
            Event::End(TagEnd::Heading(_)) => Event::End(TagEnd::Heading(self.heading_level())),
            Event::FootnoteReference(label) => {
                Event::FootnoteReference(self.footnote_id(&label).into())
            }
            Event::Start(Tag::FootnoteDefinition(label)) => {
                Event::Start(Tag::FootnoteDefinition(self.footnote_id(&label).into()))
            }
            // A screen reader needs a label, which the parser's own checkbox does not have.
            Event::TaskListMarker(true) => Event::InlineHtml(
                r#"<input type="checkbox" aria-label="Done" checked disabled> "#.into(),
            ),
            Event::TaskListMarker(false) => Event::InlineHtml(
                r#"<input type="checkbox" aria-label="Not done" disabled> "#.into(),
            ),
            other => other,
        };
        self.ready.push_back(safe);
    }
}

impl<'a> Iterator for SafeEvents<'a> {
    type Item = Event<'a>;

    fn next(&mut self) -> Option<Event<'a>> {
        while self.ready.is_empty() {
            let event = self.read()?;
            self.rewrite(event);
        }
        self.ready.pop_front()
    }
}
