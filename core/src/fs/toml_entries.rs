//! Reading a long list of TOML tables one at a time, on every core.
//!
//! The parser holds a whole document as a tree, which for thousands of entries costs more than the
//! parsing. A cut inside a multi-line string leaves a part that does not parse, so it is noticed.

use crate::tasks::in_background;

/// A thread costs about as much as this many entries.
const PER_THREAD: usize = 200;

/// The text before the first line that is `header`, and what `parse` makes of each part from one such
/// line to the next. On `None`, the caller reads the document whole, which also places any fault.
pub(crate) fn toml_entries<'a, T: Send>(
    text: &'a str,
    header: &str,
    parse: &(dyn Fn(&str) -> Option<T> + Sync),
) -> Option<(&'a str, Vec<T>)> {
    let starts =
        text.match_indices(header).map(|(at, _)| at).filter(|at| text[..*at].ends_with('\n'));
    let cuts: Vec<_> = starts.chain([text.len()]).collect();
    let parts: Vec<_> =
        cuts.iter().zip(&cuts[1..]).map(|(start, end)| &text[*start..*end]).collect();
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let mut shares = parts.chunks(parts.len().div_ceil(threads).max(PER_THREAD));
    let parse_all =
        |share: &[&str]| share.iter().map(|part| parse(part)).collect::<Option<Vec<_>>>();
    let entries = std::thread::scope(|scope| {
        let own = shares.next().unwrap_or_default();
        let others: Vec<_> =
            shares.map(|share| in_background(scope, move || parse_all(share))).collect();
        let mut entries = parse_all(own)?;
        for other in others {
            entries.extend(other()?);
        }
        Some(entries)
    })?;
    Some((&text[..cuts[0]], entries))
}
