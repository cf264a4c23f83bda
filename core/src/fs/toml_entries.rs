//! Reading a long list of TOML tables one at a time.
//!
//! The parser holds a whole document as a tree, which for thousands of entries costs more than the
//! parsing. A cut inside a multi-line string leaves a part that does not parse, so it is noticed.

/// The text before the first line that is `header`, and what `parse` makes of each part from one such
/// line to the next. On `None`, the caller reads the document whole, which also places any fault.
pub(crate) fn toml_entries<'a, T>(
    text: &'a str,
    header: &str,
    parse: impl Fn(&str) -> Option<T>,
) -> Option<(&'a str, Vec<T>)> {
    let starts =
        text.match_indices(header).map(|(at, _)| at).filter(|at| text[..*at].ends_with('\n'));
    let cuts: Vec<_> = starts.chain([text.len()]).collect();
    let mut entries = Vec::new();
    for (start, end) in cuts.iter().zip(&cuts[1..]) {
        entries.push(parse(&text[*start..*end])?);
    }
    Some((&text[..cuts[0]], entries))
}
