//! Lays out tables, so that they fit the width of the terminal.

use textwrap::core::display_width;
use textwrap::{Options, WordSplitter};

use crate::text::printable;

/// The widest that a column is padded to. Otherwise one very long name would widen every row.
const MAX_COLUMN_WIDTH: usize = 100;
const GAP: &str = "  ";
const NOTE_INDENT: &str = "    ";

/// One row of a table.
pub struct Row {
    cells: Vec<String>,
    /// The contents of the last column, which move below the row if they do not fit beside it.
    notes: Vec<String>,
}

impl Row {
    pub fn new<const COLUMNS: usize>(cells: [&str; COLUMNS], notes: &[impl AsRef<str>]) -> Self {
        // Escaping changes the width of the text, so it has to come before the layout.
        let escape = |text: &str| printable(text).into_owned();
        Self {
            cells: cells.map(escape).into(),
            notes: notes.iter().map(|note| escape(note.as_ref())).collect(),
        }
    }
}

/// Returns the lines of a table. Without a `width`, each row is one line, which suits scripts.
pub(crate) fn layout(rows: &[Row], width: Option<usize>) -> Vec<String> {
    let width = width.unwrap_or(usize::MAX);
    let column_widths = column_widths(rows, MAX_COLUMN_WIDTH.min(width / 2));
    let mut lines = Vec::new();
    for row in rows {
        let mut cells = String::new();
        for (cell, column_width) in row.cells.iter().zip(&column_widths) {
            let padding = " ".repeat(column_width.saturating_sub(display_width(cell)));
            cells += &format!("{cell}{padding}{GAP}");
        }
        let whole_row = format!("{cells}{}", row.notes.join("; "));
        if display_width(whole_row.trim_end()) <= width {
            lines.push(whole_row.trim_end().to_owned());
            continue;
        }
        lines.extend(wrap(&cells, "", width));
        for note in row.notes.iter().filter(|note| !note.is_empty()) {
            lines.extend(wrap(note, NOTE_INDENT, width));
        }
    }
    lines
}

/// Returns the width of each column's widest cell. A cell wider than `limit` is not counted.
fn column_widths(rows: &[Row], limit: usize) -> Vec<usize> {
    let mut widths = vec![0; rows.first().map_or(0, |row| row.cells.len())];
    for row in rows {
        for (cell, widest) in row.cells.iter().zip(&mut widths) {
            let width = display_width(cell);
            if width <= limit {
                *widest = width.max(*widest);
            }
        }
    }
    widths
}

/// Breaks `text` only at spaces, so that a name or URL can still be copied whole.
fn wrap(text: &str, first_indent: &str, width: usize) -> Vec<String> {
    let next_indent = format!("{first_indent}  ");
    let options = Options::new(width)
        .initial_indent(first_indent)
        .subsequent_indent(&next_indent)
        .word_splitter(WordSplitter::NoHyphenation)
        .break_words(false);
    textwrap::wrap(text, options).into_iter().map(String::from).collect()
}
