//! Small pieces of wording and layout.

use std::borrow::Cow;

use kerpin_core::{Release, Status};

/// `text` with everything that a terminal would obey written out as `\u001b`, which is also how
/// JSON spells it. Line breaks are among those, so that no name can forge a line.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_obeyed =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_obeyed) {
        return text.into();
    }
    text.chars()
        .map(|c| if is_obeyed(c) { format!("\\u{:04x}", u32::from(c)) } else { c.to_string() })
        .collect()
}

/// "1 project", "2 projects".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub fn size(bytes: u64) -> String {
    indicatif::HumanBytes(bytes).to_string()
}

/// Lines with their cells aligned.
pub fn table<const COLUMNS: usize>(rows: &[[String; COLUMNS]]) -> Vec<String> {
    let width = |column: usize| {
        rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0).min(100)
    };
    let widths: [usize; COLUMNS] = std::array::from_fn(width);
    let line = |row: &[String; COLUMNS]| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  "));
        cells.collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}

/// What is worth saying of a release besides its version, such as "yanked (the reason); tagged beta".
pub fn remarks(release: &Release) -> String {
    let mut remarks = Vec::new();
    if release.status != Status::Available {
        remarks.push(release.standing());
    }
    remarks.extend(release.deprecation.as_ref().map(ToString::to_string));
    if !release.tags.is_empty() {
        remarks.push(format!("tagged {}", release.tags.join(", ")));
    }
    if !release.signers.is_empty() {
        remarks.push(count(release.signers.len(), "signature"));
    }
    remarks.join("; ")
}
