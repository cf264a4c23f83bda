//! Telling a web page, such as a sign-in page, from the file that was asked for.

/// Whether a body starts like a web page, which no file of an index does.
pub(crate) fn is_html(body: &[u8]) -> bool {
    let start = String::from_utf8_lossy(&body[..body.len().min(512)]).to_ascii_lowercase();
    let start = start.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    start.starts_with('<')
        && ["<!doctype html", "<html", "<head", "<body", "<form", "<script"]
            .iter()
            .any(|tag| start.contains(tag))
}

pub(crate) const HTML_DETAIL: &str = "the server answered with an HTML page, such as a sign-in \
                                      page, so this is not an index or not open to you";
