//! Formats small pieces of text: counts, sizes, and text from untrusted sources.

use std::borrow::Cow;

use kerpin_core::{Release, Status};

/// Escapes each character that could control a terminal, in JSON's notation, such as `\u001b`.
/// Line breaks are escaped too, so that a name cannot forge a line of output.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    let needs_escape =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(needs_escape) {
        return text.into();
    }
    text.chars()
        .map(|c| if needs_escape(c) { format!("\\u{:04x}", u32::from(c)) } else { c.to_string() })
        .collect()
}

/// Formats a number with its noun, such as "1 project" or "2 projects".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub fn size(bytes: u64) -> String {
    indicatif::HumanBytes(bytes).to_string()
}

/// Describes a release's status, deprecation, tags and signatures, such as "yanked (the reason)".
pub fn release_notes(release: &Release) -> Vec<String> {
    let mut notes = Vec::new();
    if release.status != Status::Available {
        notes.push(release.standing());
    }
    notes.extend(release.deprecation.as_ref().map(ToString::to_string));
    if !release.tags.is_empty() {
        notes.push(format!("tagged {}", release.tags.join(", ")));
    }
    if !release.signers.is_empty() {
        notes.push(count(release.signers.len(), "signature"));
    }
    notes
}
