//! The rows of an answer, as JSON or as tab-separated text for shell scripts.

use axum::Json;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use serde_json::Value;

#[derive(Default, Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Format {
    #[default]
    Json,
    Tsv,
}

impl Format {
    /// `columns` are the keys of the `rows` that text has, and its first line.
    pub(super) fn table(self, columns: &str, rows: Vec<Value>) -> Response {
        if let Self::Json = self {
            return Json(rows).into_response();
        }
        let mut text = columns.replace(' ', "\t") + "\n";
        for row in rows {
            let cells: Vec<_> = columns.split(' ').map(|column| cell(&row[column])).collect();
            text += &(cells.join("\t") + "\n");
        }
        ([(header::CONTENT_TYPE, "text/tab-separated-values; charset=utf-8")], text).into_response()
    }
}

fn plain(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(plain).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}

/// Text that can end no cell or line, steer no terminal, and be no formula in a spreadsheet.
fn cell(value: &Value) -> String {
    let text = plain(value);
    // A shell's `read` takes two tabs for one.
    if text.is_empty() {
        return "-".to_owned();
    }
    let mut cell = String::new();
    if text.trim_start().starts_with(['=', '+', '-', '@', '"']) {
        cell.push('\'');
    }
    for character in text.chars() {
        let is_unsafe = character.is_control()
            || matches!(character, '\\' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if is_unsafe { cell.extend(character.escape_default()) } else { cell.push(character) }
    }
    cell
}
