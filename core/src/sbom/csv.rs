//! Writes a bill of materials as a table for a spreadsheet.

use super::bill::{Bill, Link};

const HEADER: &str = "id,name,version,relation,supplier,license,description,url,sha256,patched\n";

pub(crate) fn csv(bill: &Bill<'_>) -> String {
    let mut is_direct = vec![false; bill.components.len()];
    for root in bill.components.iter().filter(|component| component.is_root) {
        for dependency in &root.dependencies {
            is_direct[*dependency] = true;
        }
    }
    let mut table = HEADER.to_owned();
    for (component, is_direct) in bill.components.iter().zip(is_direct) {
        let relation = if component.is_root {
            "root"
        } else if is_direct {
            "direct"
        } else {
            "indirect"
        };
        let url = component.link().map(|(Link::Repository(url) | Link::Download(url))| url);
        let cells = [
            component.iri().as_str(),
            &component.project.name,
            &component.project.version,
            relation,
            component.publisher().unwrap_or_default(),
            component.license().unwrap_or_default(),
            component.description().unwrap_or_default(),
            &url.unwrap_or_default(),
            &component.digest().map(|digest| digest.hex()).unwrap_or_default(),
            if component.is_patched { "yes" } else { "no" },
        ]
        .map(cell);
        table += &cells.join(",");
        table.push('\n');
    }
    // Without a byte-order mark, Excel reads the file in the computer's legacy encoding.
    if table.is_ascii() { table } else { format!("\u{feff}{table}") }
}

/// Returns `text` as a cell that a spreadsheet shows as text, and never runs as a formula.
///
/// In many countries, Excel splits a line at semicolons and ignores the quotes around this cell. So
/// the text after a semicolon is treated as the start of a cell too.
fn cell(text: &str) -> String {
    let mut escaped = String::new();
    let mut starts_cell = true;
    for character in text.chars() {
        if starts_cell && "=+-@＝＋－＠".contains(character) {
            escaped.push('\'');
        }
        match character {
            '"' => escaped += "\"\"",
            _ if character.is_control() || character.is_whitespace() => escaped.push(' '),
            _ => escaped.push(character),
        }
        let is_skipped = character == '"' || character.is_control() || character.is_whitespace();
        starts_cell = character == ';' || (starts_cell && is_skipped);
    }
    if escaped.contains([',', ';', '"']) { format!("\"{escaped}\"") } else { escaped }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cell_is_one_line_of_text_that_cannot_start_a_formula() {
        for (text, expected) in [
            ("", ""),
            ("GPL-2.0+", "GPL-2.0+"),
            ("a, \"b\"", r#""a, ""b""""#),
            ("one\r\n=two\u{1b}", "one  =two "),
            ("=1+1", "'=1+1"),
            ("+1", "'+1"),
            ("-1", "'-1"),
            ("@SUM(A1)", "'@SUM(A1)"),
            ("＝1", "'＝1"),
            ("\t\r =1", "   '=1"),
            ("a;=1; \"@2", r#""a;'=1; ""'@2""#),
        ] {
            assert_eq!(cell(text), expected);
        }
    }
}
