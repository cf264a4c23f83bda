//! Turns the HTML that READMEs commonly use into Markdown, and any other HTML into text.
//!
//! No tag or attribute of a publisher reaches the page. A recognized tag only becomes the Markdown
//! element with the same meaning, which is then checked like any other element.

use std::collections::VecDeque;

use pulldown_cmark::{CodeBlockKind, Event, HeadingLevel, LinkType, Parser, Tag, TagEnd};
use quick_xml::events::{BytesStart, Event as XmlEvent};

/// These tags separate paragraphs.
const BLOCK_TAGS: &str = "blockquote center details div figcaption figure li ol p summary ul";
/// The contents of these tags are shown without them.
const IGNORED_TAGS: &str = "code ins mark picture small source span tt u";
const MAX_OPEN_TAGS: usize = 16;

/// A piece of HTML, as Markdown.
enum Piece<'a> {
    Events(Vec<Event<'a>>),
    Start(String, Tag<'a>),
    End(String),
    /// A target for links, with its name.
    Anchor(String),
    /// The start of a paragraph, or of a heading of this level.
    Block(Option<HeadingLevel>),
    Rule,
}

pub(super) struct WithoutHtml<'a> {
    parser: Parser<'a>,
    /// Returns the `id` for the name of an anchor. The `id` must need no escaping.
    anchor_id: Box<dyn Fn(&str) -> String + 'a>,
    ready: VecDeque<Event<'a>>,
    /// For each open Markdown element, the HTML tags that were opened directly inside it.
    open: Vec<Vec<(String, TagEnd)>>,
    open_tags: usize,
}

fn lower_name(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).to_ascii_lowercase()
}

fn unescaped(bytes: &[u8]) -> String {
    let text = String::from_utf8_lossy(bytes).into_owned();
    quick_xml::escape::unescape(&text).map_or_else(|_| text.clone(), String::from)
}

fn is_among(tags: &str, name: &str) -> bool {
    tags.split(' ').any(|tag| tag == name)
}

/// Returns the element that the paired tag `name` stands for, unless that tag is a link or a block.
fn formatting(name: &str) -> Option<Tag<'static>> {
    match name {
        "b" | "strong" | "kbd" => Some(Tag::Strong),
        "i" | "em" => Some(Tag::Emphasis),
        "s" | "del" => Some(Tag::Strikethrough),
        "sub" => Some(Tag::Subscript),
        "sup" => Some(Tag::Superscript),
        _ => None,
    }
}

fn heading_level(name: &str) -> Option<HeadingLevel> {
    name.strip_prefix('h')?.parse::<usize>().ok()?.try_into().ok()
}

/// Converts a start tag, or returns `None` if the tag is not supported.
fn start_tag(tag: &BytesStart<'_>) -> Option<Vec<Piece<'static>>> {
    let attribute = |wanted: &str| {
        let mut attributes = tag.html_attributes();
        let mut valid = attributes.with_checks(false).map_while(Result::ok);
        valid.find(|it| lower_name(it.key.as_ref()) == wanted).map(|it| unescaped(&it.value))
    };
    let (name, link_type) = (lower_name(tag.name().as_ref()), LinkType::Inline);
    let (title, id) = ("".into(), "".into());
    let mut pieces = match name.as_str() {
        "br" => vec![Piece::Events(vec![Event::HardBreak])],
        "hr" => vec![Piece::Rule],
        "img" => vec![Piece::Events(vec![
            Event::Start(Tag::Image { link_type, dest_url: attribute("src")?.into(), title, id }),
            Event::Text(attribute("alt").unwrap_or_default().into()),
            Event::End(TagEnd::Image),
        ])],
        "a" => Vec::from_iter(attribute("href").map(|target| {
            Piece::Start(name.clone(), Tag::Link { link_type, dest_url: target.into(), title, id })
        })),
        other if is_among(IGNORED_TAGS, other) => Vec::new(),
        other if is_among(BLOCK_TAGS, other) || heading_level(other).is_some() => {
            vec![Piece::Block(heading_level(other))]
        }
        other => vec![Piece::Start(name.clone(), formatting(other)?)],
    };
    pieces.extend(attribute("id").or_else(|| attribute("name")).map(Piece::Anchor));
    Some(pieces)
}

/// Converts an end tag, or returns `None` if the tag is not supported.
fn end_tag(name: String) -> Option<Piece<'static>> {
    if is_among(BLOCK_TAGS, &name) || heading_level(&name).is_some() {
        return Some(Piece::Block(None));
    }
    let is_known = name == "a" || formatting(&name).is_some() || is_among(IGNORED_TAGS, &name);
    is_known.then_some(Piece::End(name))
}

/// Returns the character that `&name;` stands for. Markdown has the same entities as HTML.
fn entity(name: &[u8]) -> String {
    let written = format!("&{};", String::from_utf8_lossy(name));
    let mut events = Parser::new(&written).skip(1);
    match (events.next(), events.next()) {
        (Some(Event::Text(text)), Some(Event::End(_))) => text.into_string(),
        _ => written.clone(),
    }
}

/// Converts `html`, or returns `None` if any part of it is malformed or not supported.
fn pieces(html: &str) -> Option<Vec<Piece<'static>>> {
    let mut reader = quick_xml::Reader::from_str(html);
    let config = reader.config_mut();
    (config.check_end_names, config.allow_unmatched_ends, config.allow_dangling_amp) =
        (false, true, true);
    let (mut pieces, text) =
        (Vec::new(), |text: String| Piece::Events(vec![Event::Text(text.into())]));
    loop {
        match reader.read_event().ok()? {
            XmlEvent::Start(tag) | XmlEvent::Empty(tag) => pieces.extend(start_tag(&tag)?),
            XmlEvent::End(tag) => pieces.push(end_tag(lower_name(tag.name().as_ref()))?),
            XmlEvent::Text(bytes) => {
                pieces.push(text(String::from_utf8_lossy(&bytes).into_owned()))
            }
            XmlEvent::GeneralRef(name) => pieces.push(text(entity(&name))),
            XmlEvent::Eof => return Some(pieces),
            _ => return None,
        }
    }
}

fn without_comments(html: &str) -> String {
    let (mut shown, mut rest) = (String::new(), html);
    while let Some((before, comment)) = rest.split_once("<!--") {
        shown += before;
        rest = comment.split_once("-->").unwrap_or_default().1;
    }
    shown + rest
}

impl<'a> WithoutHtml<'a> {
    pub(super) fn new(parser: Parser<'a>, anchor_id: impl Fn(&str) -> String + 'a) -> Self {
        let anchor_id = Box::new(anchor_id);
        Self { parser, anchor_id, ready: VecDeque::new(), open: Vec::new(), open_tags: 0 }
    }

    fn add_pieces(&mut self, pieces: Vec<Piece<'a>>) {
        let Some(open) = self.open.last_mut() else { return };
        for piece in pieces {
            match piece {
                Piece::Events(events) => self.ready.extend(events),
                Piece::Anchor(name) => {
                    let id = (self.anchor_id)(&name);
                    self.ready
                        .push_back(Event::InlineHtml(format!("<span id=\"{id}\"></span>").into()));
                }
                Piece::Start(name, tag) if self.open_tags < MAX_OPEN_TAGS => {
                    self.open_tags += 1;
                    open.push((name, tag.to_end()));
                    self.ready.push_back(Event::Start(tag));
                }
                Piece::Start(..) => {}
                // A paragraph cannot contain a block.
                Piece::Block(_) | Piece::Rule => self.ready.push_back(Event::SoftBreak),
                Piece::End(name) => {
                    if let Some((_, end)) = open.pop_if(|(started, _)| *started == name) {
                        self.open_tags -= 1;
                        self.ready.push_back(Event::End(end));
                    }
                }
            }
        }
    }

    /// Passes on a Markdown event. The end of an element also closes the tags inside that element.
    fn add_markdown(&mut self, event: Event<'a>) {
        match event {
            Event::Start(_) => self.open.push(Vec::new()),
            Event::End(_) => {
                let unclosed = self.open.pop().unwrap_or_default();
                self.open_tags -= unclosed.len();
                self.ready.extend(unclosed.into_iter().rev().map(|(_, end)| Event::End(end)));
            }
            _ => {}
        }
        self.ready.push_back(event);
    }

    fn add_block(&mut self) {
        let mut html = String::new();
        while let Some(Event::Html(line) | Event::Text(line)) = self.parser.next() {
            html += &line;
        }
        let html = without_comments(&html);
        if html.trim().is_empty() {
            return;
        }
        let Some(pieces) = pieces(&html) else {
            let code = Piece::Events(vec![Event::Text(html.into())]);
            return self.add_element(Tag::CodeBlock(CodeBlockKind::Indented), vec![code]);
        };
        let (mut level, mut contents) = (None, Vec::new());
        for piece in pieces.into_iter().chain([Piece::Block(None)]) {
            let next_level = match piece {
                Piece::Block(level) => level,
                Piece::Rule => None,
                inline => {
                    contents.push(inline);
                    continue;
                }
            };
            let (id, classes, attrs) = Default::default();
            let heading = level.map(|level| Tag::Heading { level, id, classes, attrs });
            self.add_element(heading.unwrap_or(Tag::Paragraph), std::mem::take(&mut contents));
            if matches!(piece, Piece::Rule) {
                self.ready.push_back(Event::Rule);
            }
            level = next_level;
        }
    }

    /// Adds the element `tag` around `pieces`, unless it would be empty.
    fn add_element(&mut self, tag: Tag<'a>, pieces: Vec<Piece<'a>>) {
        let has_effect = |piece: &Piece<'_>| match piece {
            Piece::Events(events) => {
                !matches!(&events[..], [Event::Text(it)] if it.trim().is_empty())
            }
            other => matches!(other, Piece::Anchor(_)),
        };
        if pieces.iter().any(has_effect) {
            let end = tag.to_end();
            self.add_markdown(Event::Start(tag));
            self.add_pieces(pieces);
            self.add_markdown(Event::End(end));
        }
    }
}

impl<'a> Iterator for WithoutHtml<'a> {
    type Item = Event<'a>;

    fn next(&mut self) -> Option<Event<'a>> {
        while self.ready.is_empty() {
            match self.parser.next()? {
                Event::Start(Tag::HtmlBlock) => self.add_block(),
                Event::Html(html) | Event::InlineHtml(html) => {
                    match pieces(&without_comments(&html)) {
                        Some(pieces) => self.add_pieces(pieces),
                        None => self.ready.push_back(Event::Text(html)),
                    }
                }
                event => self.add_markdown(event),
            }
        }
        self.ready.pop_front()
    }
}
