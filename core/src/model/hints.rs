//! Helps to write hints: quotes arguments for a shell, and suggests corrections for misspelt names.

/// Returns `text`, quoted if it contains a character that is special to a POSIX shell.
pub fn shell_word(text: &str) -> String {
    if text.chars().all(|c| c.is_alphanumeric() || "-_./:%+@".contains(c)) {
        text.to_owned()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}

/// Returns `path` in a form that a command cannot mistake for a flag.
pub(crate) fn as_argument(path: &str) -> String {
    if path.starts_with('-') { format!("./{path}") } else { path.to_owned() }
}

/// Returns a hint that suggests the name in `known` that is most similar to `typed`, if any is.
pub fn did_you_mean<'a>(typed: &str, known: impl Iterator<Item = &'a str>) -> Option<String> {
    closest(typed, known).map(|name| format!("did you mean `{name}`?"))
}

/// Returns the name in `known` that is most similar to `typed`, if any is.
pub fn closest<'a>(typed: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    fn last(name: &str) -> &str {
        name.rsplit(['/', ':']).next().unwrap_or_default()
    }
    let (allowed, length) = ((typed.len() / 4).clamp(1, 3), typed.chars().count());
    let distance = |name: &str| {
        // Comparing the lengths first avoids most of the slow comparisons.
        let edits = (name.chars().count().abs_diff(length) <= allowed)
            .then(|| strsim::damerau_levenshtein(typed, name));
        edits.filter(|edits| *edits <= allowed).or((last(name) == last(typed)).then_some(4))
    };
    let similar = known
        .filter(|name| *name != typed && name.len().max(typed.len()) < 300)
        .filter_map(|name| Some((distance(name)?, name)));
    similar.min().map(|(_, name)| name)
}
