//! Defines the short form of a project's texts, which catalogs, search results and web pages use.
//!
//! These places combine many projects, so no single project may make them large.

use super::manifest::ProjectInfo;
use crate::limits;

const MAX_DESCRIPTION_LENGTH: usize = 1_000;
const MAX_TOPICS_LENGTH: usize = 1_000;
const MAX_EXPORTS_LENGTH: usize = 32_000;

/// Cuts `text` to at most `length` characters. A text that is cut ends with `…`.
pub fn shortened(text: &str, length: usize) -> String {
    if text.chars().nth(length).is_none() {
        return text.to_owned();
    }
    text.chars().take(length.saturating_sub(1)).chain(['…']).collect()
}

/// Lists `names` for a message. After the first ten, it only counts the rest.
pub fn join_names(names: &[String]) -> String {
    const MAX_NAMES: usize = 10;
    if names.len() <= MAX_NAMES {
        return names.join(", ");
    }
    format!("{} and {} more", names[..MAX_NAMES].join(", "), names.len() - MAX_NAMES)
}

/// Returns the first `items` that fit into `length` characters, with one separator for each item.
pub fn leading_items(items: &[String], mut length: usize) -> &[String] {
    for (position, item) in items.iter().enumerate() {
        match length.checked_sub(item.chars().count() + 1) {
            Some(left) => length = left,
            None => return &items[..position],
        }
    }
    items
}

/// Returns the short form of a project's name, description, topics and exports. The other fields of
/// the result are empty.
pub fn short_form(info: &ProjectInfo, exports: &[String]) -> (ProjectInfo, Vec<String>) {
    let short = ProjectInfo {
        name: shortened(&info.name, limits::NAME.max as usize),
        description: info.description.as_ref().map(|text| shortened(text, MAX_DESCRIPTION_LENGTH)),
        topic: leading_items(&info.topic, MAX_TOPICS_LENGTH).to_vec(),
        ..ProjectInfo::default()
    };
    (short, short_exports(exports).to_vec())
}

pub(crate) fn short_exports(exports: &[String]) -> &[String] {
    leading_items(exports, MAX_EXPORTS_LENGTH)
}

/// Returns the short form of the reason for a yank, a removal or a deprecation.
pub fn short_reason(reason: &str) -> String {
    shortened(reason, limits::REASON.max as usize)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shortening_counts_characters_and_changes_a_short_form_no_further() {
        assert_eq!(["éé", "ééé", "éééé"].map(|text| shortened(text, 3)), ["éé", "ééé", "éé…"]);
        assert_eq!(shortened("éé…", 3), "éé…");
        let items = ["ab", "", "cd"].map(str::to_owned);
        assert_eq!([2, 3, 4, 7].map(|length| leading_items(&items, length).len()), [0, 1, 2, 3]);
    }
}
