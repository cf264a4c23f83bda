//! Builds the small parts that several kinds of page use.

use kerpin_core::internal::index::{HASHED_DIRECTORY, ProjectDirectory, VersionEntry};
use kerpin_core::internal::model::{as_range, shortened};
use kerpin_core::{Release, Requirement, Status};
use maud::{Markup, html};

use crate::address::slug;

/// An older release may have longer texts than a new release may have. A page cuts such a text, or
/// a list of texts, after this many characters.
pub(super) const MAX_TEXT_LENGTH: usize = 2_000;
const MAX_DOWNLOAD_STEM_LENGTH: usize = 101;

pub(super) fn cut(text: &str) -> String {
    shortened(text, MAX_TEXT_LENGTH)
}

/// Says how many items of a list are not shown.
pub(super) fn omitted_count(left_out: usize) -> Markup {
    html! { @if left_out > 0 { p.muted { "and " (left_out) " more" } } }
}

pub(super) fn publisher_title(publisher: &str) -> &str {
    if publisher == HASHED_DIRECTORY { "Other projects" } else { publisher }
}

/// Returns a file name such as `acme-units-1.2.0.kpar`, which needs no quoting in a header.
pub(crate) fn download_name(directory: &ProjectDirectory, entry: &VersionEntry) -> String {
    let name = match directory {
        ProjectDirectory::Named(iri) => iri.short(),
        ProjectDirectory::Hashed(_) => entry.name.as_deref().unwrap_or_default(),
    };
    let mut stem = slug(name);
    stem.truncate(MAX_DOWNLOAD_STEM_LENGTH);
    format!("{}-{}.kpar", if stem.is_empty() { "project" } else { &stem }, entry.release.version)
}

/// Renders a badge for any status other than available, and for a deprecation.
pub(super) fn badges(release: &Release) -> Markup {
    html! {
        @if release.status != Status::Available { " " span.badge.(release.status.to_string()) { (release.status) } }
        @if let Some(deprecation) = &release.deprecation {
            " " span.badge.deprecated { @if deprecation.is_in_effect() { "deprecated" } @else { "to be deprecated on " (deprecation.date) } }
        }
    }
}

pub(super) fn constraint(requirement: &Requirement) -> Markup {
    let range = requirement.constraint.as_ref().map(|it| cut(&as_range(it.as_str())));
    html! { @if let Some(range) = range { code { (range) } } @else { span { "any version" } } }
}

/// Renders the links to the previous and the next page. `link` takes a page number.
pub(super) fn pager(page: usize, pages: usize, link: impl Fn(usize) -> String) -> Markup {
    html! {
        @if pages > 1 {
            nav.pager aria-label="Pages" {
                @if page > 1 { a href=(link(page - 1)) rel="prev" { "Previous" } }
                span { "Page " (page) " of " (pages) }
                @if page < pages { a href=(link(page + 1)) rel="next" { "Next" } }
            }
        }
    }
}

pub(super) fn is_safe_link(target: &str) -> bool {
    ["https://", "http://", "mailto:"].iter().any(|scheme| {
        target.get(..scheme.len()).is_some_and(|start| start.eq_ignore_ascii_case(scheme))
    })
}

/// Renders `text` as a link if it is an HTTP, HTTPS or `mailto:` URL, and as plain text otherwise.
pub(super) fn link_if_safe(text: &str) -> Markup {
    html! { @if is_safe_link(text) { a href=(text) rel="nofollow" { (text) } } @else { (text) } }
}

/// Renders one of Kerpin's messages, in which backticks enclose code.
pub(super) fn with_code_spans(message: &str) -> Markup {
    let (mut parts, mut rest) = (Vec::new(), message);
    while let Some(start) = rest.find('`') {
        let after = rest[start..].trim_start_matches('`');
        let fence = &rest[start..rest.len() - after.len()];
        let Some((code, next)) = after.split_once(fence) else { break };
        parts.push((&rest[..start], code.trim_matches(' ')));
        rest = next;
    }
    html! { @for (text, code) in parts { (text) code { (code) } } (rest) }
}

/// Renders one of Kerpin's messages, which start in lower case, as a sentence.
pub(super) fn as_sentence(message: &str) -> Markup {
    let mut characters = message.chars();
    let first: String = characters.next().into_iter().flat_map(char::to_uppercase).collect();
    with_code_spans(&format!("{first}{}.", characters.as_str()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_backticks_of_a_message_become_markup() {
        assert_eq!(
            as_sentence("the `<a>` and `` b`c `` *are* `open").0,
            "The <code>&lt;a&gt;</code> and <code>b`c</code> *are* `open."
        );
    }
}
